"""The recent slots, in a fixed amount of memory."""

import math
from collections import deque
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from receiver.gui.emitters import Heard
from receiver.gui.widgets.figures import round_up

CAPACITY = 20_000
SPAN_S = 20.0

_FEWEST_SLOTS = 200  # kept in view however slowly they came
_EXPORT_BYTES = 32 << 20

# The columns of `History.rows`. An angle is in OK or in DOUBTFUL, by its status; what is absent is NaN.
CAPTURED, INDEX, SLOT, EMITTER, COLOUR, OK, DOUBTFUL, SIGMA, TRACK, TRUTH, _WIDTH = range(11)


class History:
    """`rows` (n, columns) has a row for each emitter of each slot in view, or an empty one; oldest first.

    Angles are true bearings where the heading is known. A radio's slots are placed by their age in
    seconds (`by_clock`), and those of a source that can wait by their age in slots.
    `encoded` holds whole records, as MessagePack, for export.
    """

    def __init__(self, *, by_clock: bool = False) -> None:
        self.by_clock = by_clock
        self.count = 0
        self.span = 5.0 if by_clock else 20.0
        self.encoded: deque[bytes] = deque()
        self._encoded_bytes = 0
        self._encoder = msgspec.msgpack.Encoder()
        # Twice the room, so that the newest rows are always in one piece and seldom moved.
        self._rows = np.empty((2 * CAPACITY, _WIDTH))
        self._start = self._end = 0

    @property
    def rows(self) -> NDArray[np.float64]:
        return self._rows[self._start : self._end]

    def ages(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """The place of some rows on the time axis: from −`span` up to 0, the newest."""
        column = CAPTURED if self.by_clock else INDEX
        return np.asarray(rows[:, column] - self.rows[-1, column])

    def add(self, slots: Sequence[Heard]) -> None:
        for heard in slots:
            record, when = heard.record, (heard.reading.captured_s, self.count, heard.record.slot)
            turn_deg = record.heading_deg or 0.0
            truth_deg = record.truth_deg if len(heard.sources) == 1 else None
            for emitter, one in heard.sources.items():
                angles = (one.angle_deg, None) if one.status == "ok" else (None, one.angle_deg)
                ok, doubtful, track, truth = (
                    None if each is None else each + turn_deg for each in (*angles, one.track_deg, truth_deg)
                )
                sigma_deg = one.bearing_sigma_deg or one.sigma_deg
                self._write(*when, emitter.number, emitter.colour, ok, doubtful, sigma_deg, track, truth)
            if not heard.sources:
                self._write(*when, -1, *[math.nan] * (_WIDTH - COLOUR))
            self.count += 1
            self.encoded.append(self._encoder.encode(record))
            self._encoded_bytes += len(self.encoded[-1])
        while self._encoded_bytes > _EXPORT_BYTES:
            self._encoded_bytes -= len(self.encoded.popleft())
        if slots:
            self._trim()

    def _write(self, *row: float | None) -> None:
        if self._end == len(self._rows):
            self._rows[:CAPACITY] = self._rows[CAPACITY:]
            self._start, self._end = max(self._start - CAPACITY, 0), CAPACITY
        self._rows[self._end] = row
        self._end += 1

    def _trim(self) -> None:
        """Keep the last `SPAN_S` in view, on an axis that seldom changes."""
        rows = self._rows[max(self._start, self._end - CAPACITY) : self._end]
        # A little short for slots, or a round slot rate would tip the axis over to its next size.
        span_s = SPAN_S if self.by_clock else 0.9 * SPAN_S
        first = int(np.searchsorted(rows[:, CAPTURED], rows[-1, CAPTURED] - span_s))
        if self.by_clock:
            wanted = max(rows[-1, CAPTURED] - rows[first, CAPTURED], 5.0)
        else:
            recent, every = self.count - rows[[first, 0], INDEX]
            wanted = min(max(recent, _FEWEST_SLOTS), max(every, 20))
        if wanted > self.span or wanted < self.span / 4:
            self.span = round_up(wanted)
        if not self.by_clock:
            first = int(np.searchsorted(rows[:, INDEX], self.count - 1 - self.span))
        self._start = self._end - len(rows) + first
