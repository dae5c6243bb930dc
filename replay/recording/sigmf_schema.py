"""The SigMF metadata that we read and write. Keys not named here are passed over."""

import json
import logging
import re
from contextlib import suppress
from difflib import get_close_matches
from itertools import islice
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import field

from hardware.errors import InputError
from hardware.files.text import decode_text, text_encoding
from replay.limits import MAX_METADATA_BYTES
from replay.storage.disk import Blob

log = logging.getLogger(__name__)

META, DATA = ".sigmf-meta", ".sigmf-data"

_T = TypeVar("_T")
_Count = Annotated[int, msgspec.Meta(ge=0)]
_Finite = Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]
_VITAL = frozenset(
    {
        *("core:datatype", "core:num_channels", "core:sample_rate", "core:trailing_bytes"),
        *("core:sample_start", "core:header_bytes", "core:frequency", "core:global_index"),
        *("spatial:element_geometry", "spatial:phase_offset"),
    }
)


class Point(msgspec.Struct, omit_defaults=True):
    """Metres: +x is boresight, +y left and +z up."""

    point: tuple[_Finite, _Finite, _Finite] | None = None
    unknown: bool = False


class Bearing(msgspec.Struct, omit_defaults=True):
    """Degrees clockwise from boresight, as θ is."""

    azimuth: _Finite | None = None


class Extension(msgspec.Struct):
    name: str
    version: str = ""
    optional: bool = True


class Global(msgspec.Struct, omit_defaults=True, kw_only=True):
    datatype: str = field(name="core:datatype")
    version: Any = field(default=None, name="core:version")
    channels: Annotated[int, msgspec.Meta(ge=1)] | None = field(default=None, name="core:num_channels")
    sample_rate_hz: _Finite | None = field(default=None, name="core:sample_rate")
    recorder: Any = field(default=None, name="core:recorder")
    hardware: Any = field(default=None, name="core:hw")
    offset: _Count = field(default=0, name="core:offset")
    dataset: str | None = field(default=None, name="core:dataset")
    trailing_bytes: _Count = field(default=0, name="core:trailing_bytes")
    metadata_only: bool = field(default=False, name="core:metadata_only")
    sha512: str | None = field(default=None, name="core:sha512")
    collection: str | None = field(default=None, name="core:collection")
    extensions: tuple[Extension, ...] | dict[str, Any] = field(default=(), name="core:extensions")
    num_elements: _Count | None = field(default=None, name="spatial:num_elements")
    channel_index: _Count | None = field(default=None, name="spatial:channel_index")
    geolocation: Any = field(default=None, name="core:geolocation")
    # Read only once the extension's version is known to be one that we understand.
    setup: msgspec.Raw = field(default=msgspec.Raw(), name="hdoa:setup")
    journal: bytes | None = field(default=None, name="hdoa:journal")

    @property
    def listed_extensions(self) -> tuple[Extension, ...]:
        """Before SigMF 1.0 they were an object of names and versions, none of which bears on the samples."""
        return () if isinstance(self.extensions, dict) else self.extensions


class Capture(msgspec.Struct, omit_defaults=True, kw_only=True):
    start: _Count | None = field(default=None, name="core:sample_start")
    global_index: _Count | None = field(default=None, name="core:global_index")
    frequency_hz: _Finite | None = field(default=None, name="core:frequency")
    datetime: Any = field(default=None, name="core:datetime")
    header_bytes: _Count = field(default=0, name="core:header_bytes")
    geometry: tuple[Point, ...] = field(default=(), name="spatial:element_geometry")
    bearing: Bearing | None = field(default=None, name="spatial:emitter_bearing")
    phase_offset_deg: _Finite = field(default=0.0, name="spatial:phase_offset")
    calibration: Any = field(default=None, name="spatial:calibration")
    heading_deg: Any = field(default=None, name="spatial:aperture_azimuth")
    geolocation: Any = field(default=None, name="core:geolocation")


class Annotation(msgspec.Struct, omit_defaults=True, kw_only=True):
    start: _Count = field(name="core:sample_start")
    count: _Count | None = field(default=None, name="core:sample_count")
    label: str | None = field(default=None, name="core:label")
    low_hz: _Finite | None = field(default=None, name="core:freq_lower_edge")
    high_hz: _Finite | None = field(default=None, name="core:freq_upper_edge")
    bearing: Bearing | None = field(default=None, name="spatial:signal_bearing")


class Meta(msgspec.Struct):
    overall: Global = field(name="global")
    captures: list[Capture] = []
    # Read one by one, since a faulty annotation does not bear on the samples.
    annotations: msgspec.Raw = msgspec.Raw()

    def sound_annotations(self) -> tuple[Annotation, ...]:
        """Those that can be read."""
        sound = []
        with suppress(msgspec.DecodeError):
            for text in msgspec.json.decode(self.annotations, type=list[msgspec.Raw]):
                with suppress(msgspec.DecodeError):
                    sound.append(msgspec.json.decode(text, type=Annotation))
        return tuple(sound)


class Stream(msgspec.Struct):
    name: str


class Collection(msgspec.Struct):
    streams: list[Stream | list[str]] = field(name="core:streams")
    geometry: tuple[Point, ...] = field(default=(), name="spatial:element_geometry")


class CollectionFile(msgspec.Struct):
    collection: Collection


class _Keys(msgspec.Struct):
    overall: dict[str, msgspec.Raw] = field(default={}, name="global")
    captures: list[msgspec.Raw] = []


def read_metadata(blob: Blob, kind: type[_T]) -> _T:
    """Parse a metadata or collection file, however it was saved."""
    if blob.size > MAX_METADATA_BYTES:
        raise InputError(f"{blob.name} is past the limit of {MAX_METADATA_BYTES >> 20} MiB of metadata")
    data = blob.read(0, blob.size)
    try:
        return _read(blob.name, data, kind)
    except InputError:
        # In Shift-JIS, GBK and Big5 a character's second byte may be a backslash, which JSON misreads.
        if text_encoding(data) != "utf-8" or not re.search(rb"[\x81-\xfe]\\", data):
            raise
    found = _read(blob.name, re.sub(rb"[\x81-\xfe][\x40-\xfe]", b"?", data), kind)
    log.warning(
        "%s is not UTF-8, and seems to be Shift-JIS, GBK or Big5; its names may be garbled", blob.name
    )
    return found


def _read(name: str, data: bytes, kind: type[_T]) -> _T:
    if not (data.startswith(b"{") and data.isascii()) or data[1:2] == b"\0" or data.endswith(b"\x1a"):
        data = decode_text(data).encode(errors="replace")
    try:
        try:
            return _parse(name, data, kind)
        except msgspec.ValidationError:
            raise
        except msgspec.DecodeError:
            # Python's own parser names the line of a fault, and takes the NaN that its writer allows.
            loaded = json.loads(data, parse_constant=lambda _: None)
            return _parse(name, json.dumps(loaded).encode(), kind)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except msgspec.DecodeError as error:
        raise InputError(f"{name} is not valid SigMF metadata: {error}") from error


def _parse(name: str, data: bytes, kind: type[_T]) -> _T:
    keys = msgspec.json.decode(data, type=_Keys)
    _refuse_slips(name, keys.overall, Global)
    for capture in keys.captures[:100]:
        _refuse_slips(name, msgspec.json.decode(capture, type=dict[str, msgspec.Raw]), Capture)
    return msgspec.json.decode(data, type=kind, strict=False)


def _refuse_slips(name: str, keys: dict[str, msgspec.Raw], kind: type[msgspec.Struct]) -> None:
    """A misspelt key that bears on the samples would otherwise be passed over in silence."""
    absent = [key for key in kind.__struct_encode_fields__ if key in _VITAL and key not in keys]
    for key in islice(keys, 1000):
        if key not in kind.__struct_encode_fields__:
            for right in get_close_matches(key.strip().lower(), absent, n=1, cutoff=0.92):
                raise InputError(f"{name} has the unknown key {key!r}; did you mean {right!r}?")
