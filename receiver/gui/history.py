"""The recent slots, in a fixed amount of memory."""

import math
from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from receiver.estimation import MAX_SHARING
from receiver.gui.widgets.figures import round_up
from receiver.pipeline.control.messages import Reading

CAPACITY = 20_000
SPAN_S = 20.0
ANGLE_BINS = 256
NO_POWER = np.iinfo(np.int16).min

_FEWEST_SLOTS = 200  # kept in view however slowly they came
_EXPORT_BYTES = 32 << 20

# The columns of `History.rows`. An angle is in OK or in DOUBTFUL, by its status; what is absent is NaN.
CAPTURED, SLOT, OK, DOUBTFUL, SIGMA, TRACK, TRUTH, OTHERS = range(8)
_WIDTH = OTHERS + MAX_SHARING - 1


class History:
    """`rows` (n, columns) and `power` (n, ANGLE_BINS) of the slots in view, oldest first.

    `power` is in hundredths of a dB, on even bins across ±`reach_deg`. A radio's slots are placed by
    their age in seconds (`by_clock`), and those of a source that can wait by their age in slots.
    `encoded` holds whole records, as MessagePack, for export.
    """

    def __init__(self, *, reach_deg: float = 90.0, by_clock: bool = False) -> None:
        self.reach_deg, self.by_clock = reach_deg, by_clock
        self.fov_deg = reach_deg
        self.count = 0
        self.span = 5.0 if by_clock else 20.0
        self.encoded: deque[bytes] = deque()
        self._encoded_bytes = 0
        self._encoder = msgspec.msgpack.Encoder()
        # Twice the room, so that the newest slots are always in one piece and seldom moved.
        self._rows = np.empty((2 * CAPACITY, _WIDTH))
        self._power = np.empty((2 * CAPACITY, ANGLE_BINS), np.int16)
        self._start = self._end = 0
        self._bin_deg = (2 * np.arange(ANGLE_BINS) + 1 - ANGLE_BINS) / ANGLE_BINS * reach_deg
        self._sector_deg: tuple[float, ...] = ()
        self._sector_of = np.zeros(ANGLE_BINS, np.intp)

    @property
    def rows(self) -> NDArray[np.float64]:
        return self._rows[self._start : self._end]

    @property
    def power(self) -> NDArray[np.int16]:
        return self._power[self._start : self._end]

    def ages(self) -> NDArray[np.float64]:
        """Each row's place on the time axis: from −`span` up to 0, the newest."""
        if self.by_clock and self.count:
            return np.asarray(self.rows[:, CAPTURED] - self.rows[-1, CAPTURED])
        return np.arange(1.0 - len(self.rows), 1.0)

    def column_starts(self, most: int) -> NDArray[np.intp]:
        """The first row of each of about `most` columns. A slot keeps its column as they scroll."""
        length = len(self.rows)
        stride = max(math.ceil(min(round_up(max(length, 1)), CAPACITY) / most), 1)
        return np.unique(np.arange(-((self.count - length) % stride), length, stride).clip(0))

    def add(self, readings: Sequence[Reading]) -> None:
        """Take in new slots."""
        for reading in readings:
            if self._end == len(self._rows):
                self._rows[:CAPACITY], self._power[:CAPACITY] = self._rows[CAPACITY:], self._power[CAPACITY:]
                self._start, self._end = max(self._start - CAPACITY, 0), CAPACITY
            self._write(reading)
            self._end += 1
            self.encoded.append(self._encoder.encode(reading.record))
            self._encoded_bytes += len(self.encoded[-1])
        self.count += len(readings)
        while self._encoded_bytes > _EXPORT_BYTES:
            self._encoded_bytes -= len(self.encoded.popleft())
        if readings:
            self._trim()

    def _write(self, reading: Reading) -> None:
        record = reading.record
        ok = record.status == "ok"
        others = [source.angle_deg for source in record.sources[1:MAX_SHARING]]
        self._rows[self._end] = (
            reading.captured_s,
            record.slot,
            record.angle_deg if ok else None,
            None if ok else record.angle_deg,
            record.sigma_deg,
            record.track_deg,
            record.truth_deg,
            *others,
            *[math.nan] * (MAX_SHARING - 1 - len(others)),
        )
        if not record.sector_deg or len(record.sector_deg) != len(record.sector_power_db):
            self._power[self._end] = NO_POWER
            return
        if record.sector_deg != self._sector_deg:
            self._sector_deg = record.sector_deg
            edges = sector_edges(record.sector_deg, self.fov_deg)
            self._sector_of = np.searchsorted(edges, self._bin_deg)
        # Bins beyond the outermost sectors take the padding.
        centi_db = np.array((-math.inf, *record.sector_power_db, -math.inf)) * 100
        self._power[self._end] = np.fmin(np.fmax(centi_db, NO_POWER), 32000)[self._sector_of]

    def _trim(self) -> None:
        """Keep the last `SPAN_S` in view, on an axis that seldom changes."""
        captured = self._rows[max(self._start, self._end - CAPACITY) : self._end, CAPTURED]
        # A little short for slots, or a round slot rate would tip the axis over to its next size.
        span_s = SPAN_S if self.by_clock else 0.9 * SPAN_S
        recent = len(captured) - int(np.searchsorted(captured, captured[-1] - span_s))
        if self.by_clock:
            kept, wanted = recent, max(captured[-1] - captured[-recent], 5.0)
        else:
            wanted = min(max(recent, _FEWEST_SLOTS), max(len(captured), 20))
        if wanted > self.span or wanted < self.span / 4:
            self.span = round_up(wanted)
        if not self.by_clock:
            kept = min(len(captured), round(self.span) + 1)
        self._start = self._end - kept


def sector_edges(sector_deg: Sequence[float], fov_deg: float) -> NDArray[np.float64]:
    """The n + 1 edges of n rising sectors, half-way between neighbours.

    The outermost reach the edge of the field, unless that leaves room for sectors yet to be visited.
    """
    centres = np.array(sector_deg)
    between = (centres[1:] + centres[:-1]) / 2
    if not len(between):
        return np.asarray(centres[0] + np.array([-0.05, 0.05]) * fov_deg)
    first, last = 2 * centres[0] - between[0], 2 * centres[-1] - between[-1]
    if first + fov_deg < 1.5 * (between[0] - first):
        first = min(first, -fov_deg)
    if fov_deg - last < 1.5 * (last - between[-1]):
        last = max(last, fov_deg)
    return np.concatenate([[first], between, [last]])
