"""Positions from simulated drives: how often each fox is in its ellipse, and how often a position is false.

The bearings are worked out with plain spherical trigonometry. Run `python -m benchmarks.hunt [TRIALS]`.
"""

import sys
import time
from dataclasses import dataclass

import numpy as np

from receiver.station.fix import locate

METRES_PER_DEG = 111_195


@dataclass(frozen=True)
class Drive:
    """A drive through a grid of streets, with a bearing each second, among foxes that take turns."""

    foxes: int = 3
    seconds: int = 600
    speed_m_s: float = 12.0
    turn_s: int = 30  # of each fox
    error_deg: float = 3.0
    stated_deg: float = 3.0
    stray_share: float = 0.2
    stray_s: int = 1  # how long a stray bearing lasts
    error_s: float = 0.0  # how long an error lasts
    stop_s: int = 1  # the bearings of so many seconds are all taken at one place
    circle: bool = False  # one lap round the foxes, in place of the streets
    mounting_deg: float = 0.0
    start: tuple[float, float] = (48.1, 11.5)

    def draw(self, seed):
        """The arguments of `locate`, and the foxes' places."""
        random, steps, course = np.random.default_rng(seed), [], 1 + 0j
        while len(steps) < self.seconds:
            steps += [course * self.speed_m_s] * random.integers(30, 90) + [0] * random.choice([0, 0, 30])
            course *= random.choice([1j, 1j, -1j])
        if self.circle:
            steps = self.speed_m_s * np.exp(2j * np.pi * np.arange(self.seconds) / self.seconds)
        path = np.cumsum(steps[: self.seconds])
        range_m = self.speed_m_s * (self.seconds / 7 if self.circle else 130)
        path = path[np.arange(self.seconds) // self.stop_s * self.stop_s]
        while True:
            reach_m = range_m * random.uniform(0.23, 1, self.foxes)
            foxes = path.mean() + reach_m * np.exp(2j * np.pi * random.random(self.foxes))
            if (np.abs(foxes[:, None] - foxes) < 0.23 * range_m).sum() == self.foxes:
                break
        seconds = np.arange(self.seconds)
        latitude, longitude = self._placed(path)
        on_air = self._placed(foxes[seconds // self.turn_s % self.foxes] if self.foxes else path + 1)
        errors, kept = random.standard_normal(self.seconds), np.exp(-1 / max(self.error_s, 1e-3))
        for n in seconds[1:]:
            errors[n] = kept * errors[n - 1] + np.sqrt(1 - kept**2) * errors[n]
        spell = seconds // self.stray_s
        stray = random.random(self.seconds)[spell] < self.stray_share
        bearing = np.where(
            stray, random.uniform(0, 360, self.seconds)[spell], true_bearing_deg(latitude, longitude, on_air)
        )
        bearing += self.mounting_deg + self.error_deg * errors
        latitude, longitude = self._placed(path + complex(*random.normal(0, 3, 2)))  # the GPS's error
        stated = np.full(self.seconds, self.stated_deg)
        return (latitude, longitude, bearing, stated), list(zip(*self._placed(foxes), strict=True))

    def _placed(self, points):
        east_deg = points.imag / METRES_PER_DEG / np.cos(np.radians(self.start[0]))
        return self.start[0] + points.real / METRES_PER_DEG, (self.start[1] + east_deg + 180) % 360 - 180

    def tally(self, trials):
        """The shares of foxes that are inside an ellipse, and of drives with a false position; the fixes."""
        inside, false, fixes = 0, 0, []
        for seed in range(trials):
            bearings, foxes = self.draw(seed)
            found = locate(*bearings).fixes
            radii = np.array([[ellipse_radii(fix, fox) for fox in foxes] for fix in found])
            radii = radii.reshape(len(found), len(foxes))
            inside += (radii <= 1).any(axis=0).sum()
            # A position is false unless it has a fox of its own within twice its ellipse.
            false += len(found) > min((radii <= 2).any(axis=1).sum(), (radii <= 2).any(axis=0).sum())
            fixes += found
        return inside / max(self.foxes * trials, 1), false / trials, fixes


def true_bearing_deg(latitude, longitude, target):
    start, end, turn = np.radians(latitude), np.radians(target[0]), np.radians(target[1] - longitude)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    return np.degrees(np.arctan2(np.sin(turn) * np.cos(end), north)) % 360


def ellipse_radii(fix, target):
    """How far a place is from a fix, where 1 is on its ellipse."""
    east = ((target[1] - fix.longitude_deg + 180) % 360 - 180) * np.cos(np.radians(target[0]))
    away = METRES_PER_DEG * (target[0] - fix.latitude_deg + 1j * east)
    away *= np.exp(-1j * np.radians(fix.major_bearing_deg))
    return np.hypot(away.real / fix.major_m, away.imag / fix.minor_m)


DRIVES = {
    "Three foxes": Drive(),
    "One fox": Drive(foxes=1),
    "Five foxes, a minute each, for 15 minutes": Drive(foxes=5, turn_s=60, seconds=900),
    "Three foxes, mounted 8° out": Drive(mounting_deg=8),
    "Three foxes, errors of 6° stated as 1°": Drive(error_deg=6, stated_deg=1),
    "Three foxes, errors and strays that last 10 s": Drive(stray_s=10, error_s=10),
    "Three foxes, the first two minutes": Drive(seconds=120),
    "Three foxes, 90 bearings from one lap": Drive(seconds=90, speed_m_s=100, turn_s=5, circle=True),
    "Three foxes, heard only at eight stops": Drive(seconds=480, stop_s=60, turn_s=20),
    "No fox, only strays": Drive(foxes=0, stray_share=1),
    "No fox, strays that last 10 s": Drive(foxes=0, stray_share=1, stray_s=10),
}


def main(trials=100):
    print("| drive | positions | foxes inside an ellipse | drives with a false one | major half-axis | fit |")
    print("|---|---|---|---|---|---|")
    for name, drive in DRIVES.items():
        started_s = time.process_time()
        inside, false, fixes = drive.tally(trials)
        found = len(fixes) / trials
        major_m = np.median([fix.major_m for fix in fixes] or [0])
        each_ms = 1000 * (time.process_time() - started_s) / trials
        print(f"| {name} | {found:.2f} | {inside:.1%} | {false:.1%} | {major_m:.0f} m | {each_ms:.0f} ms |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
