"""A vehicle's place and heading at any moment, from reports that come late and about once a second."""

import cmath
import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from hardware.earth import Place, apart_m, unprojected
from hardware.units import wrap_deg

STALE_S = 3.0

_MOVING_M_S = 2.0  # slower than this, a course over ground is mostly the receiver's noise
_STILL_M_S = 0.5  # a receiver at rest reports up to this
_VELOCITY_SIGMA_M_S, _MIN_COURSE_SIGMA_DEG = 0.15, 1.0  # assumed of a consumer's receiver
_RATE_SPAN_S = 0.7  # over less, the rate of turn is mostly noise
_MAX_RATE_DEG_S = 60.0  # a faster change is a jump, and does not go on
# A turn may start or end unseen. Three sigma is a street corner, or at speed the most that tyres can hold.
_RATE_SIGMA_DEG_S, _SIDEWAYS_SIGMA_M_S2 = 7.0, 2.5
_CREEP_SIGMA_DEG_M = 4.0  # three sigma is a car's tightest circle, of 5 m radius
_MAX_SIGMA_DEG = 30.0  # past this the heading is unknown
_MAX_REVERSE_M_S, _MAX_REVERSE_M, _REVERSED_DEG = 5.0, 50.0, 120.0


class Heading(NamedTuple):
    """A true heading and its standard deviation."""

    deg: float
    sigma_deg: float


class Turning:
    """Headings as they were reported, carried to other moments at the rate of turn."""

    def __init__(self) -> None:
        self._reports: deque[tuple[float, Heading]] = deque(maxlen=256)

    def add(self, time_s: float, heading: Heading) -> None:
        """Note a report. One that does not follow the last starts afresh."""
        if self._reports and not 0 <= time_s - self._reports[-1][0] < STALE_S:
            self._reports.clear()
        self._reports.append((time_s, heading))

    def at(
        self, time_s: float, time_sigma_s: float, rate_sigma_deg_s: float = _RATE_SIGMA_DEG_S
    ) -> Heading | None:
        """The heading at a moment that is itself uncertain; None if no report is near it."""
        if not self._reports:
            return None
        later = bisect_left(self._reports, time_s, key=lambda each: each[0])
        near_s, near = self._reports[min(later, len(self._reports) - 1)]
        ahead_s = time_s - near_s
        if abs(ahead_s) >= STALE_S:
            return None
        earlier = next((each for each in reversed(self._reports) if near_s - each[0] >= _RATE_SPAN_S), None)
        rate_deg_s, noise_deg = 0.0, near.sigma_deg
        if earlier is None:
            rate_sigma_deg_s *= 2  # it may be in a turn already
        else:
            span_s = near_s - earlier[0]
            turned_deg, spans = wrap_deg(near.deg - earlier[1].deg), ahead_s / span_s
            noise_deg = math.hypot((1 + spans) * near.sigma_deg, spans * earlier[1].sigma_deg)
            if abs(turned_deg) > _MAX_RATE_DEG_S * span_s:
                rate_sigma_deg_s = _MAX_RATE_DEG_S / 2
            else:
                # Wiener's gain, so that a straight road's noise is not carried forward.
                gain = turned_deg**2 / (turned_deg**2 + near.sigma_deg**2 + earlier[1].sigma_deg ** 2)
                rate_deg_s = gain * turned_deg / span_s
        unseen_deg = rate_sigma_deg_s * math.hypot(ahead_s, time_sigma_s)
        sigma_deg = math.hypot(noise_deg, unseen_deg, rate_deg_s * time_sigma_s)
        return Heading((near.deg + rate_deg_s * ahead_s) % 360 % 360, sigma_deg)


class _Fix(NamedTuple):
    time_s: float
    place: Place
    speed_m_s: float = 0.0


class Vehicle:
    """Follows one GPS receiver. All times are on that receiver's clock."""

    def __init__(self) -> None:
        self._fix: _Fix | None = None
        self._velocity_m_s = 0j  # north + j·east
        self._turning = Turning()
        self._motion: _Fix | None = None  # the last fix that gave a speed
        self._held: tuple[Heading, Place] | None = None  # as it was on slowing down
        self._rolled_m = self._crept_m = 0.0  # since then: by the speeds, and by speeds and places alike
        self._reversed_m = math.inf  # since it last went too fast to be reversing

    def add(self, time_s: float, place: Place, speed_m_s: float | None, course_deg: float | None) -> None:
        """Note a fix. gpsd may send one in parts, each with the same time."""
        self._fix, last = _Fix(time_s, place), self._motion
        if speed_m_s is None or (last and (time_s, place) == (last.time_s, last.place)):
            return
        fix = _Fix(time_s, place, speed_m_s)
        if speed_m_s < _MOVING_M_S:
            self._stand(fix, last or fix)
        elif course_deg is not None:
            self._drive(fix, last or fix, course_deg)
        else:
            return
        self._motion = fix

    def place(self, time_s: float) -> Place | None:
        """Where it is; None if the last fix is stale."""
        fix = self._fix
        if fix is None or abs(time_s - fix.time_s) >= STALE_S:
            return None
        moved_m = self._velocity_m_s * (time_s - fix.time_s)
        return unprojected(fix.place, moved_m) if moved_m else fix.place

    def heading(self, time_s: float, time_sigma_s: float = 0.0) -> Heading | None:
        """Which way it points; None where that is not known."""
        motion = self._motion
        if motion is None or abs(time_s - motion.time_s) >= STALE_S:
            return None
        if motion.speed_m_s >= _MOVING_M_S:
            grip_deg_s = math.degrees(_SIDEWAYS_SIGMA_M_S2 / motion.speed_m_s)
            heading = self._turning.at(time_s, time_sigma_s, min(_RATE_SIGMA_DEG_S, grip_deg_s))
        elif self._held:
            held, crept_m = self._held[0], self._crept_m
            crept_m += max(motion.speed_m_s - _STILL_M_S, 0) * abs(time_s - motion.time_s)
            heading = Heading(held.deg, math.hypot(held.sigma_deg, _CREEP_SIGMA_DEG_M * crept_m))
        else:
            return None
        return heading if heading and heading.sigma_deg <= _MAX_SIGMA_DEG else None

    def _drive(self, fix: _Fix, last: _Fix, course_deg: float) -> None:
        step_s, step_m = fix.time_s - last.time_s, apart_m(last.place, fix.place)
        speed_m_s = min(fix.speed_m_s, step_m / step_s) if step_s > 0 else 0.0
        self._velocity_m_s = cmath.rect(speed_m_s, math.radians(course_deg))
        # A vehicle cannot turn round on the spot, so a slow course against its heading is reversing.
        before = self.heading(last.time_s)
        if fix.speed_m_s > _MAX_REVERSE_M_S:
            self._reversed_m = 0.0
        elif before and abs(wrap_deg(course_deg - before.deg)) > _REVERSED_DEG:
            self._reversed_m += step_m
            course_deg += 180 * (self._reversed_m < _MAX_REVERSE_M)
        if last.speed_m_s < _MOVING_M_S:
            self._turning = Turning()
        sigma_deg = math.hypot(math.degrees(_VELOCITY_SIGMA_M_S / fix.speed_m_s), _MIN_COURSE_SIGMA_DEG)
        self._turning.add(fix.time_s, Heading(course_deg % 360, sigma_deg))
        self._held = None

    def _stand(self, fix: _Fix, last: _Fix) -> None:
        step_s, step_m = abs(fix.time_s - last.time_s), apart_m(last.place, fix.place)
        self._velocity_m_s = 0j
        if last.speed_m_s >= _MOVING_M_S:
            # A vehicle turns by the distance that it covers, so it went on turning only until it stood.
            rolling_s = min(step_m / last.speed_m_s, step_s)
            heading = self.heading(last.time_s + rolling_s)
            self._held, self._rolled_m, self._crept_m = heading and (heading, fix.place), 0.0, 0.0
        elif self._held:
            # At rest the speed and the place both wander, so only what they agree on counts.
            unwatched = step_s >= STALE_S
            self._rolled_m += step_m if unwatched else step_s * fix.speed_m_s * (fix.speed_m_s > _STILL_M_S)
            self._crept_m = max(self._crept_m, min(self._rolled_m, apart_m(self._held[1], fix.place)))
