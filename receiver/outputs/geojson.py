"""Lines of bearing, and the positions where they cross, as GeoJSON (RFC 7946)."""

import logging
import math
import threading
import time
from pathlib import Path
from typing import Any

import msgspec

from hardware.earth import Place
from hardware.errors import RunError
from hardware.files.atomic import write_atomically
from hardware.files.text import printable
from receiver.outputs.logbook import Logbook, Plot, far_ends
from receiver.results import Record
from receiver.sink import Output
from receiver.station.fix import CONFIDENCE

log = logging.getLogger(__name__)

_REWRITE_S = 10.0
_FIT_S = 1.5
_REST = 5  # times as long as a save took, so that fitting leaves the processor to the samples


class GeoJson(Output):
    """The file is whole at any moment. A thread rewrites it now and then, and `close` a last time."""

    def __init__(self, path: Path, station: str) -> None:
        self._path, self._station = path, printable(station)
        self._logbook, self._changed = Logbook(), False
        self._save()
        self._closed = threading.Event()
        self._saver = threading.Thread(target=self._keep_saving, name="geojson", daemon=True)
        self._saver.start()

    def write(self, record: Record, line: bytes) -> None:
        self._logbook.add(record)
        self._changed = True

    def close(self) -> None:
        self._closed.set()
        self._saver.join()
        # The lines are saved first, in case the run is cut short while many frequencies are fitted.
        if not self._save():
            self._save(math.inf)
        signals = self._logbook.signals
        if signals and not any(signal.lines for signal in signals):
            log.warning("%s has no lines; give --position and --heading, or --gpsd", self._path)
        for plot in (signal.plot for signal in signals):
            solution = plot.solution
            for number, fix in zip(plot.numbers, solution.fixes, strict=True):
                log.info("position %d: %.5f,%.5f within %.0f m", number, *fix.place, fix.major_m)
            if solution.mounting_error_deg is not None:
                errors_deg = solution.mounting_error_deg, solution.mounting_sigma_deg
                log.info("those bearings have a mounting error of %+.1f° ± %.1f°", *errors_deg)

    def _keep_saving(self) -> None:
        took_s, failing = 0.0, False
        while not self._closed.wait(max(_REWRITE_S, _REST * took_s)):
            if not (self._changed or failing):
                continue
            started_s, self._changed = time.monotonic(), False
            try:
                if not self._save():
                    self._changed = True
            except RunError as error:  # on Windows, for as long as a map program holds the file open
                if not failing:
                    log.warning("%s; trying again every %g s", error, _REWRITE_S)
                failing = True
            else:
                failing = False
            took_s = time.monotonic() - started_s

    def _save(self, budget_s: float = _FIT_S) -> bool:
        """Returns whether every position is up to date."""
        fitted = self._logbook.fit(budget_s)
        features = [
            feature
            for signal in self._logbook.signals
            if signal.plot.lines
            for feature in _features(signal.plot, station=self._station, frequency_hz=signal.frequency_hz)
        ]
        # This start, with its spaces, is how a later run knows that it may replace the file.
        start = b'{"type": "FeatureCollection", "generator": "hybrid-doa", "features": '
        try:
            write_atomically(self._path, [start, msgspec.json.encode(features), b"}"])
        except OSError as error:
            raise RunError(f"cannot write the results to {self._path}: {error.strerror}") from None
        return fitted


def _features(plot: Plot, **common: object) -> list[dict[str, Any]]:
    solution, features = plot.solution, []
    for line, end, owner in zip(plot.lines, far_ends(plot.lines), solution.owners, strict=True):
        facts = common | {
            "bearing_deg": line.bearing_deg,
            "sigma_deg": line.sigma_deg,
            "bearing_sigma_deg": line.bearing_sigma_deg,
            "slot": line.slot,
            "time_utc": line.time_utc,
            "emitter": plot.numbers[owner] if owner >= 0 else None,
        }
        features.append(_feature("bearing", "LineString", _path([line[:2], end]), facts))
    for fix, number in zip(solution.fixes, plot.numbers, strict=True):
        facts = common | {
            "semi_major_m": fix.major_m,
            "semi_minor_m": fix.minor_m,
            "major_bearing_deg": fix.major_bearing_deg,
            "confidence": CONFIDENCE,
            "bearings": fix.bearings,
            "emitter": number,
            "mounting_error_deg": solution.mounting_error_deg,
            "mounting_sigma_deg": solution.mounting_sigma_deg,
        }
        ring = _path(fix.rim())
        features.append(_feature("emitter", "Point", fix.place[::-1], facts))
        features.append(_feature("ellipse", "Polygon", [[*ring, ring[0]]], facts))
    return features


def _feature(kind: str, geometry: str, coordinates: object, facts: dict[str, object]) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": geometry, "coordinates": coordinates},
        "properties": {"kind": kind} | facts,
    }


def _path(points: list[Place]) -> list[list[float]]:
    """Each [longitude, latitude]. Longitudes run on past ±180°, so that no line circles the globe."""
    first_deg = points[0][1]
    return [
        [round(first_deg + (east - first_deg + 180) % 360 - 180, 7), round(north, 7)]
        for north, east in points
    ]
