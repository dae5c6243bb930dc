"""What the page at `/` asks for: the present state several times a second, and the map about once."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from hardware.earth import Place
from hardware.files.text import printable
from hardware.units import format_hz
from receiver.outputs.logbook import Line, Logbook, Signal, far_ends
from receiver.results import Record
from receiver.station.options import StationOptions

_MAX_DRAWN, _MIN_DRAWN_EACH = 400, 10  # more lines than this only darken a phone's map
_FIT_S = 0.3
_REST = 5  # times as long as a fit took, so that fitting leaves the processor to the samples


class PageData:
    """Positions are fitted in the thread that asks for the map, and so only while somebody looks."""

    def __init__(self, options: StationOptions) -> None:
        self._options, self._logbook = options, Logbook()
        self._last: tuple[Record, float] | None = None
        self._due_s = 0.0
        self._fitting = threading.Lock()

    def add(self, record: Record) -> None:
        """Note a record."""
        self._logbook.add(record)
        self._last = record, time.monotonic()

    def now(self) -> bytes:
        """The last slot, and each frequency's last `ok` bearings with the latest first."""
        options, signals, last, now_s = self._options, self._logbook.signals, self._last, time.monotonic()
        keys = ("status", "reason", "latitude_deg", "longitude_deg", "heading_deg")
        host = options.tiles_origin.partition("//")[2]
        return msgspec.json.encode(
            {
                "station": printable(options.station),
                "tiles": {
                    "url": printable(options.tiles_url),
                    "host": host,
                    "credit": options.tiles_credit and printable(options.tiles_credit),
                },
                "slot": last and {key: getattr(last[0], key) for key in keys} | {"age_s": now_s - last[1]},
                "signals": [
                    {
                        "key": signal.key,
                        "name": _name(signal),
                        "age_s": now_s - signal.heard_s,
                        "sources": signal.latest,
                    }
                    for signal in sorted(signals, key=lambda each: -each.heard_s)
                ],
            }
        )

    def map(self) -> bytes:
        """The path, and an emitter for each position and for each frequency's lines that have none."""
        with self._fitting:
            started_s = time.monotonic()
            if started_s >= self._due_s:
                self._logbook.fit(_FIT_S)
                self._due_s = time.monotonic() + _REST * (time.monotonic() - started_s)
        signals = self._logbook.signals
        groups = sum(len(each.plot.numbers) + 1 for each in signals if each.plot.lines)
        drawn = max(_MAX_DRAWN // max(groups, 1), _MIN_DRAWN_EACH)
        emitters = [emitter for signal in signals for emitter in _emitters(signal, drawn)]
        return msgspec.json.encode({"path": _rounded(self._logbook.path), "emitters": emitters})


def _name(signal: Signal) -> str:
    if signal.frequency_hz:
        return format_hz(round(signal.frequency_hz, -3 if signal.frequency_hz > 1e6 else 0))
    offset_hz = round(signal.offset_hz, -2)
    return f"{'+' * (offset_hz > 0)}{format_hz(offset_hz)}" if offset_hz else "Signal"


def _emitters(signal: Signal, drawn: int) -> list[dict[str, Any]]:
    plot, solution, emitters = signal.plot, signal.plot.solution, []
    for owner in (*range(len(plot.numbers)), -1):
        lines = [line for line, each in zip(plot.lines, solution.owners, strict=True) if each == owner]
        emitter: dict[str, Any] = {"signal": signal.key, "number": None, "lines": _segments(lines, drawn)}
        # Where many lines have no position, they are more than strays: another transmitter is among them.
        if lines and (owner >= 0 or len(lines) > len(plot.lines) / 3):
            last = lines[-1]
            emitter |= {
                "sources": [{"bearing_deg": last.bearing_deg, "bearing_sigma_deg": last.bearing_sigma_deg}],
                "age_s": time.monotonic() - last.heard_s,
            }
        if lines and owner >= 0:
            fix = solution.fixes[owner]
            emitter |= {
                "number": plot.numbers[owner],
                "place": fix.place,
                "rim": _rounded(fix.rim()),
                "major_m": fix.major_m,
                "mounting_error_deg": solution.mounting_error_deg,
                "mounting_sigma_deg": solution.mounting_sigma_deg,
            }
        emitters.append(emitter)
    return emitters


def _segments(lines: list[Line], most: int) -> list[Any]:
    """The two ends of some of the lines. The same ones are chosen each time, so that they do not flicker."""
    if not lines:
        return []
    older = sorted(lines[:-3], key=lambda each: each.bearing_deg * 1e4 % 1)
    chosen = [*older[: most - 3], *lines[-3:]]
    return [_rounded([each[:2], end]) for each, end in zip(chosen, far_ends(chosen), strict=True)]


def _rounded(places: Sequence[Place]) -> list[Any]:
    rounded: list[Any] = np.round(places, 6).tolist()
    return rounded
