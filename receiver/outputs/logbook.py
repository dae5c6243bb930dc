"""What a hunt has gathered: the vehicle's path, and each frequency's lines of bearing and positions."""

import itertools
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hardware.earth import Place, apart_m, destinations, projected
from receiver.results import Record, Source
from receiver.station.fix import Fix, Solution, locate

_MAX_LINES, _MAX_SIGNALS, _MAX_PATH = 1000, 64, 2000
_STEP_DEG = 1e-4  # about 10 m
_PAUSE_S, _PAUSE_SLOTS = 1.0, 1000  # a step or one of these must pass between two lines
_SAME_FREQUENCY_HZ = 1000.0
_LINE_M = 10_000.0


class Line(NamedTuple):
    """An `ok` bearing and where it was taken. `heard_s` is by `time.monotonic`."""

    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    bearing_sigma_deg: float
    sigma_deg: float
    slot: int
    time_s: float | None
    time_utc: str | None
    heard_s: float


def far_ends(lines: Sequence[Line]) -> list[Place]:
    """Where the lines are drawn to."""
    latitudes_deg, longitudes_deg, bearings_deg = np.array([each[:3] for each in lines]).T
    latitudes_deg, longitudes_deg = destinations(latitudes_deg, longitudes_deg, bearings_deg, _LINE_M)
    return list(zip(latitudes_deg.tolist(), longitudes_deg.tolist(), strict=True))


@dataclass(frozen=True)
class Plot:
    """Lines and the positions fitted to them. Each position keeps its number from one fit to the next."""

    lines: tuple[Line, ...] = ()
    solution: Solution = field(default_factory=Solution)
    numbers: tuple[int, ...] = ()


@dataclass(slots=True, eq=False)
class Signal:
    """One frequency. Emitters' ids cannot tell its transmitters apart, as they change during pauses.

    The fields are replaced whole, so any thread may read them. `latest` is of its last `ok` slot, which came
    at `heard_s` by `time.monotonic`.
    """

    key: int
    frequency_hz: float | None
    offset_hz: float
    bandwidth_hz: float
    latest: tuple[Source, ...] = ()
    heard_s: float = 0.0
    count: int = 1
    lines: tuple[Line, ...] = ()
    plot: Plot = field(default_factory=Plot)
    fitted: tuple[Line, ...] = ()
    fitted_s: float = 0.0
    opening: Line | None = None  # the first of the present step


class Logbook:
    """One thread adds records, and any other may call `fit`."""

    def __init__(self) -> None:
        self.signals: tuple[Signal, ...] = ()
        self.path: tuple[Place, ...] = ()
        self._numbers, self._keys = itertools.count(1), itertools.count(1)
        self._fitting = threading.Lock()

    def add(self, record: Record) -> None:
        """Note a record's place and its `ok` bearings."""
        now_s, heard = time.monotonic(), dict[Signal, list[Source]]()
        for source in record.sources:
            if source.status == "ok":
                heard.setdefault(self._signal(record, source, now_s), []).append(source)
        for signal, sources in heard.items():
            signal.latest, signal.heard_s = tuple(sources), now_s
        if record.latitude_deg is None or record.longitude_deg is None:
            return
        self._extend_path(place := (record.latitude_deg, record.longitude_deg))
        for signal, sources in heard.items():
            if new := tuple(
                Line(
                    *place,
                    each.bearing_deg,
                    each.bearing_sigma_deg or each.sigma_deg,
                    each.sigma_deg,
                    record.slot,
                    record.time_s,
                    record.time_utc,
                    now_s,
                )
                for each in sources
                if each.bearing_deg is not None
            ):
                _enter(signal, new)

    def fit(self, budget_s: float = math.inf) -> bool:
        """Bring each signal's `plot` up to date, the longest waiting first. Returns whether there was time.

        Once the time is spent, the others get their new lines with their old positions.
        """
        with self._fitting:
            deadline_s, signals = time.monotonic() + budget_s, self.signals
            for signal in sorted(signals, key=lambda each: each.fitted_s):
                lines, old = signal.lines, signal.plot
                if lines is signal.fitted:
                    continue
                if time.monotonic() < deadline_s:
                    solution = locate(*np.array([each[:4] for each in lines]).T)
                    signal.plot = Plot(lines, solution, self._numbered(solution.fixes, old))
                    signal.fitted, signal.fitted_s = lines, time.monotonic()
                elif lines is not old.lines:
                    known = dict(zip(old.lines, old.solution.owners, strict=True))
                    owners = tuple(known.get(each, -1) for each in lines)
                    signal.plot = Plot(lines, replace(old.solution, owners=owners), old.numbers)
            return all(each.plot.lines is each.fitted for each in signals)

    def _numbered(self, fixes: tuple[Fix, ...], old: Plot) -> tuple[int, ...]:
        """Each takes the number of the nearest earlier position that its ellipse allows, or a new one."""
        pairs = sorted(
            (distance_m, index, number)
            for index, fix in enumerate(fixes)
            for before, number in zip(old.solution.fixes, old.numbers, strict=True)
            if (distance_m := apart_m(fix.place, before.place)) < 2 * (fix.major_m + before.major_m)
        )
        numbers: dict[int, int] = {}
        for _, index, number in pairs:
            if index not in numbers and number not in numbers.values():
                numbers[index] = number
        return tuple(numbers.get(index) or next(self._numbers) for index in range(len(fixes)))

    def _signal(self, record: Record, source: Source, now_s: float) -> Signal:
        offset_hz, bandwidth_hz = source.offset_hz or 0.0, source.bandwidth_hz or 0.0
        shift_hz = offset_hz - (record.sources[0].offset_hz or 0.0)
        frequency_hz = record.frequency_hz and record.frequency_hz + shift_hz
        for signal in self.signals:
            apart_hz = abs((frequency_hz or offset_hz) - (signal.frequency_hz or signal.offset_hz))
            if apart_hz <= min(bandwidth_hz, signal.bandwidth_hz) / 2 + _SAME_FREQUENCY_HZ:
                signal.count += 1  # the frequency is the mean of those measured
                signal.offset_hz += (offset_hz - signal.offset_hz) / signal.count
                if frequency_hz and signal.frequency_hz:
                    signal.frequency_hz += (frequency_hz - signal.frequency_hz) / signal.count
                return signal
        kept = self.signals
        if len(kept) >= _MAX_SIGNALS:
            least = min(kept, key=lambda each: (len(each.lines), each.heard_s))
            kept = tuple(each for each in kept if each is not least)
        self.signals = (
            *kept,
            Signal(next(self._keys), frequency_hz, offset_hz, bandwidth_hz, (source,), now_s),
        )
        return self.signals[-1]

    def _extend_path(self, place: Place) -> None:
        if self.path and math.dist(place, self.path[-1]) < _STEP_DEG:
            return
        if len(self.path) >= _MAX_PATH:
            # The points where the path bends least go first, so that its corners stay.
            points = projected(place, *np.array(self.path).T)
            areas = np.abs(((points[1:-1] - points[:-2]) * (points[2:] - points[1:-1]).conj()).imag)
            dropped = set((1 + 2 * np.argsort(areas[::2])[: _MAX_PATH // 4]).tolist())
            self.path = tuple(each for index, each in enumerate(self.path) if index not in dropped)
        self.path = (*self.path, place)


def _enter(signal: Signal, new: tuple[Line, ...]) -> None:
    """Keep one slot's lines for each step: those whose heading is surest, as just after a GPS fix."""
    lines = signal.lines
    if signal.opening is None or _is_new_step(new[0], signal.opening):
        signal.opening = new[0]
        signal.lines = (_thinned(lines) if len(lines) + len(new) > _MAX_LINES else lines) + new
        return
    last = [
        each
        for each in lines[-_MAX_SIGNALS:]
        if (each.slot, each.heard_s) == (lines[-1].slot, lines[-1].heard_s)
    ]
    if new[0].bearing_sigma_deg < 0.8 * last[0].bearing_sigma_deg:
        signal.lines = lines[: -len(last)] + new


def _is_new_step(line: Line, last: Line) -> bool:
    if math.dist(line[:2], last[:2]) >= _STEP_DEG:
        return True
    if line.time_s is None or last.time_s is None:
        return abs(line.slot - last.slot) >= _PAUSE_SLOTS
    return abs(line.time_s - last.time_s) >= _PAUSE_S


def _thinned(lines: tuple[Line, ...]) -> tuple[Line, ...]:
    """Four fifths of them, thinned where they are densest, so that a long stop does not oust the drive."""
    places = projected(lines[-1][:2], *np.array([each[:2] for each in lines]).T)
    cell_m = 25.0
    while len(np.unique(cells := np.round(places / cell_m))) > len(lines) // 4:
        cell_m *= 2
    # In random order, since every other line might be one transmitter's.
    shuffled = np.random.default_rng(lines[-1].slot).permutation(len(lines))
    by_cell = shuffled[np.argsort(cells[shuffled], kind="stable")]
    rank = np.empty(len(lines))
    rank[by_cell] = np.arange(len(lines)) - np.searchsorted(cells[by_cell], cells[by_cell])
    rank[-30:] = 0  # the newest are the ones that a driver looks at
    kept = shuffled[np.argsort(rank[shuffled], kind="stable")[: len(lines) * 4 // 5]]
    return tuple(lines[index] for index in np.sort(kept).tolist())
