"""Where lines of bearing cross: the positions of the transmitters on one frequency, with their ellipses."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real
from hardware.earth import Place, destinations, projected, unprojected
from receiver.station.mixture import MOUNTING_SIGMA, Lines, Mixture, best_mixtures

CONFIDENCE = 0.95
_MIN_BEARINGS, _MIN_BASELINE_M = 6, 30.0
_MIN_SIGMA_DEG = 0.5  # a heading is seldom better
_GPS_SIGMA_M = 4.0
_MAX_SPREAD = 0.5  # of a position's major half-axis over its range
_MIN_PARALLAX = 3.0  # in standard deviations of a bearing
# Fitted to benchmarks/hunt.py: half the stretch of road over which one reflection lasts, and the log-odds.
_ECHO_M, _MARGIN = 75.0, 3.0
_SHARING = 1.5  # likewise fitted: the variance grows so much from bearings given to the wrong transmitter


@dataclass(frozen=True)
class Fix:
    """A position from so many `bearings`, with the half-axes of its `CONFIDENCE` ellipse."""

    latitude_deg: float
    longitude_deg: float
    major_m: float
    minor_m: float
    major_bearing_deg: float
    bearings: int

    @property
    def place(self) -> Place:
        """The latitude and longitude."""
        return self.latitude_deg, self.longitude_deg

    def rim(self) -> list[Place]:
        """48 places on the ellipse, counter-clockwise."""
        turns = -np.linspace(0, 2 * np.pi, 48, endpoint=False)
        rim = self.major_m * np.cos(turns) + 1j * self.minor_m * np.sin(turns)
        bearings_deg = np.angle(rim, deg=True) + self.major_bearing_deg
        latitudes_deg, longitudes_deg = destinations(*self.place, bearings_deg, np.abs(rim))
        return list(zip(latitudes_deg.tolist(), longitudes_deg.tolist(), strict=True))


@dataclass(frozen=True)
class Solution:
    """`owners` gives each bearing's place in `fixes`, or -1.

    The bearings read `mounting_error_deg` too far clockwise. It is None where the drive does not show it.
    """

    fixes: tuple[Fix, ...] = ()
    owners: tuple[int, ...] = ()
    mounting_error_deg: float | None = None
    mounting_sigma_deg: float | None = None


def locate(latitude_deg: Real, longitude_deg: Real, bearing_deg: Real, sigma_deg: Real) -> Solution:
    """The transmitters that bearings (n,) show. The bearings are in the order of time."""
    count = len(bearing_deg)
    nothing = Solution(owners=(-1,) * count)
    if count < _MIN_BEARINGS:
        return nothing
    origin = latitude_deg.item(count // 2), longitude_deg.item(count // 2)
    places = projected(origin, latitude_deg, longitude_deg)
    if np.abs(places - places.mean()).max() < _MIN_BASELINE_M / 2:
        return nothing
    ahead = projected(origin, *destinations(latitude_deg, longitude_deg, bearing_deg, 100.0))
    variance = np.radians(np.maximum(sigma_deg, _MIN_SIGMA_DEG)) ** 2
    lines = Lines(places, np.exp(1j * np.angle(ahead - places)), variance, np.ones(count))
    mixture = (maxima := best_mixtures(lines.weighted()))[0]
    if not len(mixture.points):
        return nothing

    # `belongs` counts twice, the second time for the doubt over whose bearing it is.
    weight = mixture.independent().weight * mixture.belongs**2
    covariance = mixture.covariance(weight / (_SHARING if len(mixture.points) > 1 else 1)) + _scatter(maxima)
    # The quantile of 2·F(2, degrees), as the size of the errors is itself estimated.
    degrees = max(float(weight.sum()) - 2 * len(mixture.points), 2.0)
    scale = degrees * ((1 - CONFIDENCE) ** (-2 / degrees) - 1)
    fixes, owners = list[Fix](), np.full(count, -1)
    for number in np.flatnonzero(_beyond_chance(mixture)).tolist():
        point, own = mixture.points.item(number), mixture.belongs[number] > 0.5
        values, axes = np.linalg.eigh(covariance[2 * number : 2 * number + 2, 2 * number : 2 * number + 2])
        minor_m, major_m = np.sqrt(scale * (np.abs(values) + _GPS_SIGMA_M**2)).tolist()
        if own.sum() < _MIN_BEARINGS or major_m > _MAX_SPREAD * np.abs(point - places[own]).max():
            continue
        if _parallax(point - places[own]) > _MIN_PARALLAX * math.sqrt(np.median(mixture.variance[own])):
            owners[own] = len(fixes)
            major_bearing_deg = math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180
            place = unprojected(origin, point)
            fixes.append(Fix(*place, major_m, minor_m, major_bearing_deg, int(own.sum())))
    mounting_sigma = math.sqrt(covariance[-1, -1])
    shown = (mixture.mounting, mounting_sigma) if fixes and mounting_sigma < MOUNTING_SIGMA / 2 else ()
    return Solution(tuple(fixes), tuple(owners.tolist()), *map(math.degrees, shown))


def _scatter(maxima: list[Mixture]) -> Real:
    """The covariance of rival maxima about the best. They share out the bearings in other ways."""
    unknowns = np.array([[*each.points.view(float), each.mounting] for each in maxima])
    # The score is tempered, since the model's errors are only roughly those of a street.
    odds = np.exp([(each.score - maxima[0].score) / 2 for each in maxima])
    apart = unknowns - unknowns[0]
    return np.asarray(apart.T * odds @ apart / odds.sum())


def _parallax(toward: Complex) -> float:
    """The angle between the directions from which a point is seen, without the few most extreme.

    On a drive straight at a transmitter, a point just ahead would fit the errors of the last few bearings.
    """
    angles, few = np.sort(np.angle(toward * toward.sum().conjugate())), min(len(toward) // 6, 3)
    return float(angles[-1 - few] - angles[few])


def _beyond_chance(mixture: Mixture) -> np.typing.NDArray[np.bool_]:
    """Whether more lines cross at each point than runs of strays would, at the best of their crossings.

    One reflection lasts for a stretch of road, so each stretch counts once. The counts are Poisson.
    """
    lines, belongs = mixture.lines, mixture.belongs
    near, alike = lines.neighbours(min(_ECHO_M, np.abs(lines.places - lines.places.mean()).max() / 4))
    hits, stretches = belongs @ (1 / alike) + 1e-9, belongs @ (1 / near)
    chance = 5 * math.sqrt(np.median(mixture.variance)) / (2 * np.pi)  # of passing within ±2.5σ
    total, real = float(np.sum(1 / near)), np.ones(len(hits), bool)
    for _ in hits:  # the lines of a point that fails are strays to the others
        expected = chance * (hits + total - stretches[real].sum())
        log_odds = hits * np.log(hits / expected) - hits + expected
        real &= (hits > expected) & (log_odds > 2 * math.log(total) + _MARGIN)
    return real
