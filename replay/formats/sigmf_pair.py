"""One SigMF recording: where its metadata says that the samples lie, and what it says of them."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import msgspec

from hardware.errors import InputError
from hardware.frontend import Station
from hardware.units import wrap_deg
from replay.dataset import Dataset, Marks, Segment, Timeline, Tuning
from replay.limits import MAX_PIECES, check_count
from replay.recording import journal
from replay.recording.recorded import Recorded, recorded_tuning
from replay.recording.schema import Setup
from replay.recording.sigmf_schema import DATA, META, Capture, Global, Meta, Point, read_metadata
from replay.storage.disk import Blob
from replay.storage.encoding import Encoding
from replay.storage.stores import Joined, Store, Strided, interleaved

log = logging.getLogger(__name__)

# Gives a file of the recording's own folder or archive, by its bare name.
Finder = Callable[[str], Blob | None]

_UNDERSTOOD = ("core", "spatial", "antenna", "signal", "hdoa")
_MAX_HASHED_BYTES = 1 << 26
# Times of captures usually come from the host's clock.
_CLOCK_JITTER_S = 0.01


def open_pair(
    place: str, stem: str, find: Finder, geometry: Sequence[Point] = (), number: int = 0
) -> Dataset:
    """The recording `stem` of the folder or archive `place`; in a collection, its stream `number`."""
    if (meta_blob := find(stem + META)) is None:
        raise InputError(
            f"{stem}{META} is missing from {place}; put it back, or read the samples alone with --format "
            "and --channels"
        )
    name, meta = meta_blob.name, read_metadata(meta_blob, Meta)
    overall, captures = meta.overall, meta.captures or [Capture()]
    check_count(len(captures), MAX_PIECES, name, "captures")
    for extension in overall.listed_extensions:
        if not extension.optional and extension.name not in _UNDERSTOOD:
            raise InputError(
                f"{name} needs the SigMF extension {extension.name!r}, which is not supported; if it does "
                'not bear on the samples, mark it "optional": true'
            )
    encoding, channels = _encoding(name, overall.datatype), overall.channels or 1
    data = _data(name, stem, overall, encoding, find)
    starts = _starts(name, overall, captures)
    store = _store(data.part(0, data.size - overall.trailing_bytes), encoding, channels, captures, starts)
    timeline: Timeline = Marks(_marks(overall, captures, starts), store.length)
    if any(capture.calibration for capture in captures):
        log.warning("%s marks some captures as calibration signals; they are played like the rest", name)
    if len(overall.setup):
        timeline, store.length = _own_timeline(name, stem, overall, store, find)
    first = number if overall.channel_index is None else overall.channel_index
    return Dataset(
        name,
        "SigMF, recorded by hdoa" if len(overall.setup) else "SigMF",
        store,
        timeline,
        _points_m(name, captures, geometry, first, channels),
        overall.channel_index,
        captures[0].global_index,
        annotations=tuple(
            msgspec.structs.replace(
                each, start=each.start - (overall.offset if each.start >= overall.offset else 0)
            )
            for each in meta.sound_annotations()
        ),
        hint="name its .sigmf-collection, or one recording for each channel",
    )


def _encoding(name: str, datatype: str) -> Encoding:
    if (encoding := Encoding.named(datatype)) is None:
        raise InputError(f"{name}: core:datatype {datatype!r} is not a SigMF type such as cf32_le or ci16_le")
    return encoding


def _data(name: str, stem: str, overall: Global, encoding: Encoding, find: Finder) -> Blob:
    wanted = overall.dataset or stem + DATA
    if (data := find(wanted)) is None:
        said = f"{overall.channels or 1} channel(s) of {encoding}"
        if overall.metadata_only:
            raise InputError(f"{name} describes {said}, but is marked as metadata only: it has no samples")
        raise InputError(
            f"{name} describes {said}, but its data file {wanted!r} is missing; put it beside it"
        )
    if overall.sha512 and data.size <= _MAX_HASHED_BYTES:
        digest = hashlib.sha512()
        for piece in data.pieces():
            digest.update(piece)
        if digest.hexdigest() != overall.sha512.strip().lower():
            log.warning("%s does not match its core:sha512: it was changed, damaged or cut short", data.name)
    return data


def _starts(name: str, overall: Global, captures: Sequence[Capture]) -> list[int]:
    """Each capture's first snapshot, counted from the file's."""
    starts = [capture.start or 0 for capture in captures]
    if starts != sorted(starts):
        raise InputError(f"{name}: the captures are not in the order of their core:sample_start")
    # The indices should include core:offset, but many writers count from the file's start.
    offset = overall.offset if starts[0] >= overall.offset else 0
    return [start - offset for start in starts]


def _store(
    data: Blob, encoding: Encoding, channels: int, captures: Sequence[Capture], starts: list[int]
) -> Store:
    step = channels * encoding.parts * encoding.dtype.itemsize
    stores: list[Store] = []
    at = position = 0
    for capture, start in zip(captures, starts, strict=True):
        if not capture.header_bytes:
            continue
        if at + (start - position) * step > data.size:
            break
        stores.append(Strided(data.part(at), encoding, channels, start - position))
        at, position = at + (start - position) * step + capture.header_bytes, start
    stores.append(interleaved(data.part(at), encoding, channels))
    store = stores[0] if len(stores) == 1 else Joined(data.name, stores)
    if starts[-1] > store.length:
        log.warning("%s is cut short: it ends before its last capture begins", data.name)
    return store


def _marks(overall: Global, captures: Sequence[Capture], starts: Sequence[int]) -> list[Segment]:
    rate_hz = _positive(overall.sample_rate_hz)
    marks: list[Segment] = []
    for number, (capture, start) in enumerate(zip(captures, starts, strict=True)):
        jump = _jump(captures[number - 1], capture, start - starts[number - 1], rate_hz) if number else 0
        azimuth = capture.bearing.azimuth if capture.bearing else None
        marks.append(
            Segment(
                start if number else 0,
                Tuning(_positive(capture.frequency_hz), rate_hz),
                gap=max(jump, 0),
                restart=jump < 0,
                truth_deg=None if azimuth is None else wrap_deg(azimuth),
                phase_deg=(capture.phase_offset_deg,) if capture.phase_offset_deg else (),
                unix_time_s=_unix_time_s(capture.datetime),
                station=_station(capture.geolocation or overall.geolocation, capture.heading_deg),
            )
        )
        # A capture with no time of its own follows on from the one before.
        if (
            number
            and marks[-1].unix_time_s is None
            and (before_s := marks[-2].unix_time_s)
            and rate_hz
            and jump >= 0
        ):
            marks[-1] = replace(marks[-1], unix_time_s=before_s + (start - marks[-2].start + jump) / rate_hz)
    return marks


def _unix_time_s(text: Any) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        return None


def _station(geolocation: Any, heading_deg: Any) -> Station | None:
    """From a GeoJSON point, which has the longitude first. What cannot be read is unknown."""
    place = geolocation.get("coordinates") if isinstance(geolocation, dict) else None
    latitude_deg = longitude_deg = None
    match place:
        case [int() | float() as east, int() | float() as north, *_] if abs(east) <= 180 and abs(north) <= 90:
            latitude_deg, longitude_deg = float(north), float(east)
    known = isinstance(heading_deg, int | float) and abs(heading_deg) <= 360
    station = Station(latitude_deg, longitude_deg, heading_deg % 360.0 if known else None)
    return None if station == Station() else station


def _positive(value: float | None) -> float | None:
    return value if value is not None and value >= 1e-3 else None


def _jump(before: Capture, after: Capture, stored: int, rate_hz: float | None) -> int:
    """Snapshots lost between two captures that begin `stored` snapshots apart in the file."""
    if before.global_index is not None or after.global_index is not None:
        # Where it is left out, core:global_index is core:sample_start.
        first, second = (
            (c.start or 0) if c.global_index is None else c.global_index for c in (before, after)
        )
        return second - first - stored
    try:
        elapsed = datetime.fromisoformat(after.datetime) - datetime.fromisoformat(before.datetime)
    except (TypeError, ValueError):
        return 0
    whole_seconds = "." not in after.datetime or "." not in before.datetime
    if rate_hz is None or elapsed.total_seconds() - stored / rate_hz <= whole_seconds + _CLOCK_JITTER_S:
        return 0
    return round(elapsed.total_seconds() * rate_hz) - stored


def _points_m(
    name: str, captures: Sequence[Capture], shared: Sequence[Point], first: int, channels: int
) -> tuple[tuple[float, ...], ...]:
    """(forward, right, up) of this file's channels, which begin at element `first` of the array."""
    stated = [capture.geometry for capture in captures if capture.geometry]
    if any(geometry != stated[0] for geometry in stated):
        log.warning("%s changes its element geometry; the first is used throughout", name)
    geometry = stated[0] if stated else shared
    if geometry and len(geometry) != channels:
        if len(geometry) < first + channels:
            raise InputError(f"{name}: spatial:element_geometry has only {len(geometry)} of its elements")
        geometry = geometry[first : first + channels]
    points = [each.point for each in geometry if each.point is not None]
    return tuple((x, 0.0 - y, z) for x, y, z in points) if len(points) == channels else ()


def _own_timeline(name: str, stem: str, overall: Global, store: Store, find: Finder) -> tuple[Timeline, int]:
    """The slots of a recording of ours, and the snapshots that they cover."""
    version = next(
        (each.version for each in overall.listed_extensions if each.name == "hdoa"), journal.VERSION
    )
    if version.split(".")[0] != journal.VERSION.split(".")[0]:
        raise InputError(f"{name} is a recording of version {version!r}; upgrade hybrid-doa to read it")
    try:
        setup = Setup.decode(overall.setup)
    except msgspec.DecodeError as error:
        raise InputError(f"{name}: hdoa:setup is damaged: {error}") from error
    pages = find(stem + journal.SUFFIX) if overall.journal is None else Blob.of(name, overall.journal)
    if pages is not None:
        recorded = Recorded(setup, pages, store.channels, store.length)
        return recorded, recorded.length
    if setup.source.layout.elements > 1:
        raise InputError(f"the weights of {name} are in {stem}{journal.SUFFIX}; put that file beside it")
    log.warning("%s%s is missing, so gaps and later settings are not known", stem, journal.SUFFIX)
    return Marks(
        [Segment(0, recorded_tuning(name, setup, store.channels, "", 0))], store.length
    ), store.length
