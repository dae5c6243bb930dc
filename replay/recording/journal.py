"""What a recording says of each slot, in a form that is only ever appended to.

The journal is a run of pages. Each has a fixed header and then a zlib stream, flushed after every
entry so that whatever was written can be read. A page stands alone, so a reader can seek, and
compression makes the weights that tracking repeats from slot to slot nearly free.
docs/recording.md gives the layout.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from hardware.errors import InputError
from hardware.frontend import Beams
from hardware.limits import MAX_SNAPSHOTS
from replay.limits import MAX_PIECES, check_count
from replay.recording.schema import Setup
from replay.storage.disk import Blob

VERSION = "1.2.0"
SUFFIX = ".hdoa-journal"

# Kind, the size of the stream (0 while it is being written), and the first snapshot that it is about.
_PAGE = struct.Struct("<4sIQ")
_SETUP, _SLOTS = b"hdSU", b"hdSL"
_SIZE = struct.Struct("<I")
_PAGE_SLOTS = 1024
_PAGE_BYTES = 1 << 21
_MAX_PAGE_BYTES = 1 << 24

_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 53)]
_Finite = Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]


class Weights(msgspec.Struct, frozen=True, array_like=True):
    """`Beams`, with its arrays as little-endian bytes."""

    weights: bytes
    look_deg: bytes
    plan: str
    coherent: _Count

    @classmethod
    def of(cls, beams: Beams) -> "Weights":
        weights, look_deg = np.asarray(beams.weights, "<c8"), np.asarray(beams.look_deg, "<f8")
        return cls(weights.tobytes(), look_deg.tobytes(), beams.plan, beams.coherent)


class Entry(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True):
    """One slot. Its weights are left out if they are those of the entry before it in the page."""

    index: _Count
    snapshots: Annotated[int, msgspec.Meta(ge=1, le=MAX_SNAPSHOTS)]
    time_s: _Finite | None
    truth_deg: _Finite | None
    lost: _Count
    restart: bool
    clipped: tuple[_Count, ...]
    by_channel: bool
    weights: Weights | None
    # Since 1.1.0.
    unix_time_s: _Finite | None = None
    # Latitude, longitude and heading.
    station: tuple[_Finite | None, _Finite | None, _Finite | None] | None = None
    truths: tuple[tuple[_Finite, _Finite], ...] = ()  # angle and offset of each of several simulated emitters
    # Since 1.2.0.
    caveat: Annotated[str, msgspec.Meta(max_length=1000)] | None = None
    heading_sigma_deg: _Finite | None = None


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Entry).decode


class JournalWriter:
    """Appends through `write(offset, data)`, keeping nothing that grows."""

    def __init__(self, write: Callable[[int, bytes], None]) -> None:
        self.size = 0
        self._write = write
        self._page_at: int | None = None
        self._deflater = zlib.compressobj(1)
        self._slots = self._plain_bytes = 0

    @property
    def starts_page(self) -> bool:
        """Whether the next entry is a page's first, and so must carry its weights."""
        return self._page_at is None or self._slots >= _PAGE_SLOTS or self._plain_bytes >= _PAGE_BYTES

    def add_setup(self, position: int, setup: Setup) -> None:
        """From snapshot `position` on, this setup holds."""
        self._end_page()
        stream = zlib.compress(setup.encoded(), 1)
        self._append(_PAGE.pack(_SETUP, len(stream), position) + stream)

    def add(self, position: int, entry: Entry) -> None:
        """The slot whose first snapshot is `position`."""
        header = b""
        if self.starts_page:
            self._end_page()
            header, self._page_at = _PAGE.pack(_SLOTS, 0, position), self.size
            self._deflater, self._slots, self._plain_bytes = zlib.compressobj(1), 0, 0
        plain = _encode(entry)
        packed = self._deflater.compress(_SIZE.pack(len(plain)) + plain)
        self._append(header + packed + self._deflater.flush(zlib.Z_SYNC_FLUSH))
        self._slots += 1
        self._plain_bytes += len(plain)

    def _append(self, data: bytes) -> None:
        self._write(self.size, data)
        self.size += len(data)

    def _end_page(self) -> None:
        if self._page_at is not None:
            self._write(self._page_at + len(_SLOTS), _SIZE.pack(self.size - self._page_at - _PAGE.size))
            self._page_at = None


@dataclass(frozen=True, slots=True)
class Page:
    """A setup, or some slots, from snapshot `position` on."""

    is_setup: bool
    position: int
    stream: Blob

    def _plain(self) -> bytes:
        try:
            return zlib.decompressobj().decompress(self.stream.read(0, _MAX_PAGE_BYTES), _MAX_PAGE_BYTES)
        except zlib.error as error:
            raise damaged(self.stream.name, error) from error

    def setup(self) -> Setup:
        """What a setup page holds."""
        try:
            return Setup.decode(self._plain())
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise damaged(self.stream.name, error) from error

    def entries(self) -> Iterator[Entry]:
        """The whole entries of a page of slots. One that a crash cut short was never reported."""
        plain, at = memoryview(self._plain()), 0
        while at + _SIZE.size <= len(plain):
            start = at + _SIZE.size
            if (at := start + _SIZE.unpack_from(plain, at)[0]) > len(plain):
                return
            try:
                yield _decode(plain[start:at])
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise damaged(self.stream.name, error) from error


def read_pages(journal: Blob) -> list[Page]:
    """The pages, found from their headers alone."""
    pages: list[Page] = []
    at = 0
    while at + _PAGE.size < journal.size:
        kind, size, position = _PAGE.unpack(journal.read(at, _PAGE.size))
        if kind not in (_SETUP, _SLOTS) or (position < pages[-1].position if pages else position):
            raise damaged(journal.name, f"no page begins at byte {at}")
        pages.append(Page(kind == _SETUP, position, journal.part(at + _PAGE.size, size or None)))
        check_count(len(pages), MAX_PIECES, journal.name, "pages of slots")
        at += _PAGE.size + pages[-1].stream.size
    return pages


def damaged(name: str, cause: object) -> InputError:
    """The error for a journal that cannot be read."""
    return InputError(f"the slot journal of {name} is damaged ({cause}); copy the recording again")
