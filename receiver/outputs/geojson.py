"""Lines of bearing, and the positions where they cross, as GeoJSON (RFC 7946)."""

import json
import logging
import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hardware.errors import RunError
from hardware.files.atomic import write_atomically
from receiver.results import Record, Source
from receiver.sink import Output
from receiver.station.fix import CONFIDENCE, Fix, destination, locate

log = logging.getLogger(__name__)

_LINE_M = 10_000.0
_MAX_LINES, _MAX_SIGNALS = 1000, 64  # past the first, every other line of a signal is dropped
_MIN_MOVE_DEG, _MIN_PAUSE_S, _MIN_PAUSE_SLOTS = 1e-4, 1.0, 1000  # one of them must pass between two lines
_REWRITE_S = 10.0
_SAME_FREQUENCY_HZ = 1000.0


@dataclass(frozen=True, slots=True)
class _Line:
    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    sigma_deg: float
    slot: int
    time_s: float | None
    time_utc: str | None


@dataclass(slots=True)
class _Signal:
    """The lines of one frequency. An emitter's id would change as the station moves during its pauses."""

    frequency_hz: float | None
    offset_hz: float
    bandwidth_hz: float
    lines: list[_Line] = field(default_factory=list)


class GeoJson(Output):
    """The file is whole at any moment, and is rewritten now and then and at the end."""

    def __init__(self, path: Path, station: str) -> None:
        self._path, self._station = path, station
        self._signals: list[_Signal] = []
        self._due_s, self._changed, self._unplaced = time.monotonic() + _REWRITE_S, False, False
        self._save()

    def write(self, record: Record, line: bytes) -> None:
        for source in record.sources:
            if source.status != "ok":
                continue
            if record.latitude_deg is None or record.longitude_deg is None or source.bearing_deg is None:
                self._unplaced = True
                continue
            new = _Line(
                *(record.latitude_deg, record.longitude_deg, source.bearing_deg, source.sigma_deg),
                *(record.slot, record.time_s, record.time_utc),
            )
            signal = self._signal(record, source)
            if signal and (not signal.lines or _is_new(new, signal.lines[-1])):
                signal.lines = [*signal.lines[:: 1 + (len(signal.lines) >= _MAX_LINES)], new]
                self._changed = True

    def flush(self) -> None:
        if self._changed and time.monotonic() > self._due_s:
            self._save()

    def close(self) -> None:
        self._save()
        if self._unplaced and not self._signals:
            log.warning("%s has no lines; give --position and --heading, or --gpsd", self._path)

    def _signal(self, record: Record, source: Source) -> _Signal | None:
        offset_hz, bandwidth_hz = source.offset_hz or 0.0, source.bandwidth_hz or 0.0
        frequency_hz = record.frequency_hz and record.frequency_hz + offset_hz - (
            record.sources[0].offset_hz or 0
        )
        for signal in self._signals:
            apart_hz = abs((frequency_hz or offset_hz) - (signal.frequency_hz or signal.offset_hz))
            if apart_hz <= min(bandwidth_hz, signal.bandwidth_hz) / 2 + _SAME_FREQUENCY_HZ:
                return signal
        if len(self._signals) >= _MAX_SIGNALS:
            return None
        self._signals.append(_Signal(frequency_hz, offset_hz, bandwidth_hz))
        return self._signals[-1]

    def _save(self) -> None:
        features = [feature for signal in self._signals for feature in self._features(signal)]
        try:
            write_atomically(
                self._path,
                [
                    json.dumps(
                        {"type": "FeatureCollection", "generator": "hybrid-doa", "features": features}
                    ).encode()
                ],
            )
        except OSError as error:
            raise RunError(f"cannot write the results to {self._path}: {error.strerror}") from None
        self._due_s, self._changed = time.monotonic() + _REWRITE_S, False

    def _features(self, signal: _Signal) -> list[dict[str, Any]]:
        common = {"station": self._station, "frequency_hz": signal.frequency_hz}
        features = [
            _feature(
                "LineString",
                _path(
                    [
                        (each.latitude_deg, each.longitude_deg),
                        destination(each.latitude_deg, each.longitude_deg, each.bearing_deg, _LINE_M),
                    ]
                ),
                {
                    "kind": "bearing",
                    "bearing_deg": each.bearing_deg,
                    "sigma_deg": each.sigma_deg,
                    "slot": each.slot,
                    "time_utc": each.time_utc,
                }
                | common,
            )
            for each in signal.lines
        ]
        columns = np.array(
            [(n.latitude_deg, n.longitude_deg, n.bearing_deg, n.sigma_deg) for n in signal.lines]
        ).T
        if fix := locate(*columns):
            facts = common | {
                "semi_major_m": fix.major_m,
                "semi_minor_m": fix.minor_m,
                "major_bearing_deg": fix.major_bearing_deg,
                "confidence": CONFIDENCE,
                "bearings": fix.bearings,
            }
            features.append(
                _feature("Point", [fix.longitude_deg, fix.latitude_deg], {"kind": "emitter"} | facts)
            )
            features.append(_feature("Polygon", [_ellipse(fix)], {"kind": "ellipse"} | facts))
        return features


def _is_new(line: _Line, last: _Line) -> bool:
    moved_deg = math.hypot(line.latitude_deg - last.latitude_deg, line.longitude_deg - last.longitude_deg)
    if line.time_s is None or last.time_s is None:
        return moved_deg >= _MIN_MOVE_DEG or abs(line.slot - last.slot) >= _MIN_PAUSE_SLOTS
    return moved_deg >= _MIN_MOVE_DEG or abs(line.time_s - last.time_s) >= _MIN_PAUSE_S


def _feature(kind: str, coordinates: object, properties: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }


def _path(points: list[tuple[float, float]]) -> list[list[float]]:
    """[longitude, latitude] of each point.

    Longitudes run on past ±180°, so that no line circles the globe.
    """
    first_deg = points[0][1]
    return [
        [round(first_deg + (east - first_deg + 180) % 360 - 180, 7), round(north, 7)]
        for north, east in points
    ]


def _ellipse(fix: Fix) -> list[list[float]]:
    """A closed ring, counter-clockwise as the format asks."""
    turns = -np.linspace(0, 2 * np.pi, 48, endpoint=False)
    rim = (fix.major_m * np.cos(turns) + 1j * fix.minor_m * np.sin(turns)) * np.exp(
        1j * math.radians(fix.major_bearing_deg)
    )
    ring = _path(
        [
            destination(fix.latitude_deg, fix.longitude_deg, math.degrees(np.angle(each)), abs(each))
            for each in rim
        ]
    )
    return [*ring, ring[0]]
