"""Position and heading from gpsd, read in a thread so that a slow or absent gpsd holds nothing up."""

import json
import logging
import math
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from hardware.frontend import Station

log = logging.getLogger(__name__)

PORT = 2947
STALE_S = 3.0
_MOVING_M_S = 2.0  # slower than this, a course over ground is mostly the receiver's noise
_MAX_LINE_BYTES = 1 << 16
_RETRY_S, _SILENCE_S = 1.0, 10.0


class Gpsd:
    """Follows one gpsd, and connects again whenever it is lost."""

    def __init__(self, host: str, port: int) -> None:
        self._address = host, port
        self._fix: tuple[float, Station] = -math.inf, Station()
        self._compass: tuple[float, float | None] = -math.inf, None
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name="gpsd", daemon=True).start()

    def fix(self) -> Station:
        """The position, with the course over ground as its heading while moving. What is stale is None."""
        heard_s, station = self._fix
        return station if time.monotonic() - heard_s < STALE_S else Station()

    def compass_deg(self) -> float | None:
        """The true heading from a compass, if there is a fresh one."""
        heard_s, heading_deg = self._compass
        return heading_deg if time.monotonic() - heard_s < STALE_S else None

    def close(self) -> None:
        """The thread ends at gpsd's next report."""
        self._closed.set()

    def _follow(self) -> None:
        warned = False
        while not self._closed.is_set():
            try:
                with (
                    socket.create_connection(self._address, _SILENCE_S) as link,
                    link.makefile("rb") as lines,
                ):
                    link.sendall(b'?WATCH={"enable":true,"json":true};\n')
                    while not self._closed.is_set() and (line := lines.readline(_MAX_LINE_BYTES)):
                        with suppress(ValueError, RecursionError):
                            warned &= not self._take(json.loads(line))
                cause = "it closed the connection"
            except (OSError, UnicodeError) as error:
                cause = str(getattr(error, "strerror", None) or error).lower()
            if not warned and not self._closed.is_set():
                log.warning("no position from gpsd at %s port %d: %s; trying again", *self._address, cause)
            warned = True
            self._closed.wait(_RETRY_S)

    def _take(self, report: Any) -> bool:
        """Whether the report held a position."""
        kind = report.get("class") if isinstance(report, dict) else None
        if kind == "ATT" and (heading_deg := _number(report, "heading", 360)) is not None:
            self._compass = time.monotonic(), heading_deg % 360
        if kind != "TPV":
            return False
        latitude_deg, longitude_deg = _number(report, "lat", 90), _number(report, "lon", 180)
        if report.get("mode") not in (2, 3) or latitude_deg is None or longitude_deg is None:
            self._fix = -math.inf, Station()
            return False
        course_deg = _number(report, "track", 360)
        moving = (_number(report, "speed", 1e4) or 0.0) >= _MOVING_M_S and course_deg is not None
        self._fix = (
            time.monotonic(),
            Station(latitude_deg, longitude_deg, (course_deg or 0) % 360 if moving else None),
        )
        return True


def _number(report: dict[str, Any], key: str, limit: float) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) <= limit else None
