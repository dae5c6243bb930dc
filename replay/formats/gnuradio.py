"""Files of GNU Radio's meta file sink, with the headers among the samples or in NAME.hdr."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

from hardware.errors import InputError
from hardware.protocols import pmt
from replay.dataset import Dataset, Marks, Request, Segment, Tuning
from replay.limits import MAX_PIECES, check_count
from replay.storage.disk import Blob, find_beside
from replay.storage.encoding import Encoding
from replay.storage.stores import Deinterleaved, Joined, Store, interleaved

log = logging.getLogger(__name__)

HEADER_SUFFIX = ".hdr"
_HEADER_BYTES = 149
_MAX_EXTRAS_BYTES = 1 << 20
_LONGEST_GAP_S = 86_400
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}


@dataclass(frozen=True)
class _Header:
    encoding: Encoding
    item_bytes: int
    own_bytes: int
    data_bytes: int
    tuning: Tuning
    time: tuple[int, float] | None


def open_gnuradio(request: Request) -> Dataset:
    """An item is one snapshot, so a vector stream is an array. A jump in rx_time is a gap."""
    headers, data = _files(request)
    stores: list[Store] = []
    marks: list[Segment] = []
    clock = _Clock()
    items, turns = 0, 1
    for header, samples in _segments(headers, data):
        check_count(len(stores), MAX_PIECES, data.name, "segments")
        in_item = header.item_bytes // (header.encoding.parts * header.encoding.dtype.itemsize)
        stores.append(interleaved(samples, header.encoding, in_item))
        # A stream of single samples may be channels that were interleaved before the sink.
        if in_item == 1 and header.encoding.is_complex:
            turns = request.options.channels or 1
        rate_hz, jump = header.tuning.sample_rate_hz, clock.jump(header, stores[-1].length)
        tuning = replace(header.tuning, sample_rate_hz=rate_hz and rate_hz / turns)
        gap = round((jump or 0) / turns) if items else 0
        marks.append(Segment(items // turns, tuning, gap=gap, restart=jump is None and items > 0))
        items += stores[-1].length
    store: Store = Joined(data.name, stores)
    if turns > 1:
        store = Deinterleaved(data.name, store, turns)
    return Dataset(
        data.name,
        "GNU Radio meta file",
        store,
        Marks(marks, store.length),
        origin=clock.origin,
        hint="give --channels N if it is interleaved, or name one file for each channel",
    )


class _Clock:
    """Follows rx_time from header to header.

    A tag other than rx_time starts a segment with the time of the one before, and the sink counts on from
    there. So its clock lags until the radio next gives the true time.
    """

    def __init__(self) -> None:
        self.origin: int | None = None
        self._last: tuple[tuple[int, float], float, int] | None = None
        self._lag = 0

    def jump(self, header: _Header, items: int) -> int | None:
        """The items lost before a segment; None where the clock was set."""
        if (rate_hz := header.tuning.sample_rate_hz) is None or header.time is None:
            return 0
        last, self._last = self._last, (header.time, rate_hz, items)
        if last is None:
            self.origin = pmt.samples_between((0, 0.0), header.time, rate_hz)
            return 0
        time, rate_hz, stored = last
        if time == header.time:
            self._lag += stored
            return 0
        if abs(jump := pmt.samples_between(time, header.time, rate_hz) - stored) <= 1:
            return 0
        jump, self._lag = jump - self._lag, 0
        if abs(jump) <= 1:
            return 0
        return jump if 0 < jump < _LONGEST_GAP_S * rate_hz else None


def _files(request: Request) -> tuple[Blob, Blob]:
    """The headers and the samples, which may be one file."""
    name = request.path.name
    if not name.lower().endswith(HEADER_SUFFIX):
        detached = find_beside(request.path, name + HEADER_SUFFIX)
        return request.disk.open(detached) if detached else request.blob, request.blob
    wanted = name[: -len(HEADER_SUFFIX)]
    if (path := find_beside(request.path, wanted)) is None:
        header = _header(request.blob, 0)
        raise InputError(
            f"{request.path} is a GNU Radio header for {header.encoding} samples, but its data file "
            f"{wanted!r} is missing; put it beside it"
        )
    return request.blob, request.disk.open(path)


def _segments(headers: Blob, data: Blob) -> Iterator[tuple[_Header, Blob]]:
    inline = headers is data
    header, at, data_at = _header(headers, 0), 0, 0
    while True:
        at += header.own_bytes
        data_at = at if inline else data_at
        following_at = at + header.data_bytes * inline
        try:
            following = _header(headers, following_at)
        except InputError:
            break
        yield header, data.part(data_at, header.data_bytes)
        header, at, data_at = following, following_at, data_at + header.data_bytes
    # A flowgraph that was killed never came back to write the last segment's size.
    samples = data.part(data_at, header.data_bytes or None)
    if header.data_bytes and data_at + header.data_bytes != data.size:
        log.warning("%s is cut short or damaged; only what comes before the fault is used", data.name)
    yield header, samples


def _header(blob: Blob, at: int) -> _Header:
    try:
        reader = pmt.PmtReader(blob.read(at, 2 * _HEADER_BYTES))
        fields = reader.dictionary()
        match [fields.get(key) for key in ("type", "size", "strt", "bytes")]:
            case [int(kind), int(size), int(own_bytes), int(data_bytes)] if (
                kind in _TYPES and data_bytes >= 0
            ):
                encoding = Encoding.of(_TYPES[kind], is_complex=fields.get("cplx") is True)
            case _:
                raise ValueError("its type or a size is missing")
        if size <= 0 or size % (encoding.parts * encoding.dtype.itemsize):
            raise ValueError(f"an item of {size} bytes cannot hold {encoding} samples")
        if not 0 <= own_bytes - reader.at <= _MAX_EXTRAS_BYTES:
            raise ValueError("its length is wrong")
        extras = blob.read(at + reader.at, own_bytes - reader.at)
        frequency = pmt.PmtReader(extras).dictionary().get("rx_freq") if extras else None
    except ValueError as error:
        raise InputError(
            f"{blob.name} has no valid GNU Radio header ({error}); it may need --format"
        ) from error
    tuning = Tuning(pmt.positive(frequency), pmt.positive(fields.get("rx_rate")))
    return _Header(encoding, size, own_bytes, data_bytes, tuning, pmt.rx_time(fields.get("rx_time")))
