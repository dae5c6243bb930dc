"""Position and heading from gpsd, read in a thread so that a slow or absent gpsd holds nothing up."""

import json
import logging
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from hardware.earth import Place
from receiver.station.motion import Heading, Turning, Vehicle

log = logging.getLogger(__name__)

PORT = 2947
_MAX_LINE_BYTES = 1 << 16
_RETRY_S, _SILENCE_S = 1.0, 10.0
_MAX_DEVICES = 16
_COMPASS_SIGMA_DEG = 2.0  # assumed
_COMPASS_ALARMS = ("C", "L", "P", "V")  # of `mag_st`, in gpsd_json(5)
_CLOCK_SPAN_S = 10.0
# A fix that seems to arrive within these delays shows that this machine's clock is set.
_SET_CLOCK_DELAY_S = -0.05, 1.0
_USUAL_DELAY_S, _USUAL_DELAY_SIGMA_S = 0.1, 0.15  # assumed where it is not
_SAMPLE_TIME_SIGMA_S = 0.05  # a slot's time is that of its arrival


class _Device:
    """One of gpsd's devices. A Raspberry Pi has no clock of its own, so its time may be far out."""

    def __init__(self) -> None:
        self.vehicle, self.compass, self.has_fix = Vehicle(), Turning(), False
        self.lead_s, self.time_sigma_s = 0.0, 0.0  # of the device's clock over the monotonic one
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=256)
        self._last: tuple[float, Place] | None = None

    def timed(self, stated_s: float | None, place: Place, heard_s: float, unix_s: float) -> float:
        """A fix's time on the device's clock. The quickest arrival of late ties that clock to ours."""
        if stated_s is None:
            return heard_s + self.lead_s
        if self._last and stated_s <= self._last[0] and (stated_s, place) != self._last:
            self._arrivals.clear()
        self._last = stated_s, place
        self._arrivals.append((heard_s, stated_s - heard_s))
        lead_s = max(lead_s for then_s, lead_s in self._arrivals if heard_s - then_s < _CLOCK_SPAN_S)
        delay_s = unix_s - heard_s - lead_s
        if _SET_CLOCK_DELAY_S[0] < delay_s < _SET_CLOCK_DELAY_S[1]:
            # The whole delay could still be the clock's error.
            self.lead_s, self.time_sigma_s = lead_s + max(delay_s, 0), abs(delay_s) / 3
        else:
            self.lead_s, self.time_sigma_s = lead_s + _USUAL_DELAY_S, _USUAL_DELAY_SIGMA_S
        return stated_s


class Reports:
    """What gpsd has said. It stays with one device for the fix, and one for the compass, while they last.

    Times are those of `time.monotonic`.
    """

    def __init__(self) -> None:
        self._devices: dict[str, _Device] = {}
        self._gps = self._compass = _Device()
        self._variation_deg: float | None = None
        self._lock = threading.Lock()

    def take(self, report: Any, heard_s: float, unix_s: float) -> bool:
        """Note a report, with when it came by both clocks. Returns whether it held a position."""
        if not isinstance(report, dict) or report.get("class") not in ("ATT", "TPV"):
            return False
        with self._lock:
            name = str(report.get("device"))
            device = self._devices.pop(name) if name in self._devices else _Device()
            self._devices[name] = device  # last, as the one most lately heard
            if len(self._devices) > _MAX_DEVICES:
                del self._devices[next(iter(self._devices))]
            if report["class"] == "TPV":
                return self._take_fix(report, device, heard_s, unix_s)
            self._take_attitude(report, device, heard_s)
            return False

    def at(self, time_s: float) -> tuple[Place | None, Heading | None, Heading | None]:
        """The place, the heading by the compass, and the heading by the course over ground."""
        with self._lock:
            gps, compass = self._gps, self._compass.compass.at(time_s, _SAMPLE_TIME_SIGMA_S)
            if not gps.has_fix:
                return None, compass, None
            time_s += gps.lead_s
            course = gps.vehicle.heading(time_s, gps.time_sigma_s + _SAMPLE_TIME_SIGMA_S)
            return gps.vehicle.place(time_s), compass, course

    def _take_fix(self, report: dict[str, Any], device: _Device, heard_s: float, unix_s: float) -> bool:
        latitude_deg, longitude_deg = _number(report, "lat", 90), _number(report, "lon", 180)
        if report.get("mode") not in (2, 3) or latitude_deg is None or longitude_deg is None:
            device.has_fix = False
            return False
        place, gps = (latitude_deg, longitude_deg), self._gps
        time_s = device.timed(_unix_s(report.get("time")), place, heard_s, unix_s)
        device.vehicle.add(time_s, place, _number(report, "speed", 1e4), _number(report, "track", 360))
        device.has_fix = True
        if not (gps.has_fix and gps.vehicle.place(heard_s + gps.lead_s)):
            self._gps = device
        if (variation_deg := _number(report, "magvar", 180)) is not None:
            self._variation_deg = variation_deg
        return True

    def _take_attitude(self, report: dict[str, Any], device: _Device, heard_s: float) -> None:
        heading_deg, magnetic_deg = _number(report, "heading", 360), _number(report, "mheading", 360)
        if heading_deg is None and magnetic_deg is not None and self._variation_deg is not None:
            # gpsd sends east as positive, although its manual says west.
            heading_deg = magnetic_deg + self._variation_deg
        if report.get("mag_st") in _COMPASS_ALARMS:
            device.compass = Turning()
        elif heading_deg is not None:
            device.compass.add(heard_s, Heading(heading_deg % 360, _COMPASS_SIGMA_DEG))
            if self._compass.compass.at(heard_s, 0.0) is None:
                self._compass = device


class Gpsd:
    """Follows one gpsd into `reports`, and connects again whenever it is lost."""

    def __init__(self, host: str, port: int) -> None:
        self.reports = Reports()
        self._address = host, port
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name="gpsd", daemon=True).start()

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
                            warned &= not self.reports.take(json.loads(line), time.monotonic(), time.time())
                cause = "it closed the connection"
            except (OSError, UnicodeError) as error:
                cause = str(getattr(error, "strerror", None) or error).lower()
            if not warned and not self._closed.is_set():
                log.warning("no position from gpsd at %s port %d: %s; trying again", *self._address, cause)
            warned = True
            self._closed.wait(_RETRY_S)


def _number(report: dict[str, Any], key: str, limit: float) -> float | None:
    value = report.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) <= limit else None


def _unix_s(stated: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(stated))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
