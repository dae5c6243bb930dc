"""Where lines of bearing cross: weighted least squares (Stansfield, 1947), robust to stray bearings.

Each bearing is taken to be either right, with a normal error, or stray, in any direction. The start is the
best crossing of two lines, and expectation–maximisation then finds the position and the size of the errors.
"""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real

EARTH_RADIUS_M = 6_371_008.8
CONFIDENCE = 0.95
_MIN_BEARINGS, _MIN_BASELINE_M = 6, 30.0
_STRAY_SHARE = 0.25
_MIN_SIGMA_RAD = math.radians(0.5)  # a heading is seldom better
_START_SIGMA_RAD = math.radians(4)
_CROSSINGS, _STEPS = 300, 30
_SAME_PLACE_M = 10.0  # bearings from one place share their errors, and count as one


@dataclass(frozen=True)
class Fix:
    """A position from so many `bearings`, with the half-axes of its `CONFIDENCE` ellipse."""

    latitude_deg: float
    longitude_deg: float
    major_m: float
    minor_m: float
    major_bearing_deg: float
    bearings: int


def destination(
    latitude_deg: float, longitude_deg: float, bearing_deg: float, distance_m: float
) -> tuple[float, float]:
    """The latitude and longitude so far along a great circle."""
    start, bearing, arc = math.radians(latitude_deg), math.radians(bearing_deg), distance_m / EARTH_RADIUS_M
    sine = math.sin(start) * math.cos(arc) + math.cos(start) * math.sin(arc) * math.cos(bearing)
    turn = math.atan2(
        math.sin(bearing) * math.sin(arc) * math.cos(start), math.cos(arc) - math.sin(start) * sine
    )
    return math.degrees(math.asin(min(max(sine, -1), 1))), (
        longitude_deg + math.degrees(turn) + 180
    ) % 360 - 180


def locate(latitude_deg: Real, longitude_deg: Real, bearing_deg: Real, sigma_deg: Real) -> Fix | None:
    """The fix from bearings (n,) and their places; None where they are too few, or cross too poorly."""
    if len(bearing_deg) < _MIN_BEARINGS:
        return None
    # A gnomonic plane about the middle place keeps great circles straight. Places are north + j·east.
    origin = latitude_deg.item(len(latitude_deg) // 2), longitude_deg.item(len(latitude_deg) // 2)
    places = _projected(origin, latitude_deg, longitude_deg)
    ahead = np.array(
        [destination(*each, 100.0) for each in zip(latitude_deg, longitude_deg, bearing_deg, strict=True)]
    )
    lines = np.exp(1j * np.angle(_projected(origin, ahead[:, 0], ahead[:, 1]) - places))
    if np.abs(places - places.mean()).max() < _MIN_BASELINE_M / 2:
        return None
    _, cell, counts = np.unique(np.round(places / _SAME_PLACE_M), return_inverse=True, return_counts=True)
    share, stated = 1 / counts[cell], np.maximum(np.radians(sigma_deg), _MIN_SIGMA_RAD)

    point = _best_crossing(places, lines, share, np.hypot(stated, _START_SIGMA_RAD))
    if point is None:
        return None
    extra = _START_SIGMA_RAD**2  # the variance beyond what the bearings state
    for _ in range(_STEPS):
        toward, variance = point - places, stated**2 + extra
        miss = np.angle(lines * toward.conj())
        right = share * _probability_right(miss, variance)
        slope = 1j * toward / np.maximum(np.abs(toward), _SAME_PLACE_M) ** 2
        jacobian = np.column_stack([slope.real, slope.imag])
        information = jacobian.T @ (jacobian * (right / variance)[:, None])
        degrees = float(right.sum()) - 2
        if degrees < 2 or np.linalg.cond(information) > 1e8:
            return None
        point += complex(*np.linalg.solve(information, jacobian.T @ (right * miss / variance)))
        extra = max(float(right @ miss**2) / degrees - float(right @ stated**2 / right.sum()), 0.0)

    # The quantile of 2·F(2, degrees), as the size of the errors is itself estimated.
    scale = degrees * ((1 - CONFIDENCE) ** (-2 / degrees) - 1)
    values, axes = np.linalg.eigh(information)
    major_m, minor_m = np.sqrt(scale / values).tolist()
    if right.sum() < share.sum() / 2 or major_m > np.abs(point - places).max() / 2:
        return None
    arc_m = EARTH_RADIUS_M * math.atan(abs(point) / EARTH_RADIUS_M)
    position = destination(*origin, math.degrees(np.angle(point)), arc_m)
    major_bearing_deg = math.degrees(math.atan2(axes[1, 0], axes[0, 0])) % 180
    return Fix(*position, major_m, minor_m, major_bearing_deg, int(np.count_nonzero(right > share / 2)))


def _projected(
    origin: tuple[float, float], latitude_deg: Real, longitude_deg: Real
) -> np.typing.NDArray[np.complex128]:
    start, latitude, turn = (
        math.radians(origin[0]),
        np.radians(latitude_deg),
        np.radians(longitude_deg - origin[1]),
    )
    cosine = math.sin(start) * np.sin(latitude) + math.cos(start) * np.cos(latitude) * np.cos(turn)
    north = math.cos(start) * np.sin(latitude) - math.sin(start) * np.cos(latitude) * np.cos(turn)
    return np.asarray(
        EARTH_RADIUS_M * (north + 1j * np.cos(latitude) * np.sin(turn)) / np.maximum(cosine, 0.1)
    )


def _probability_right(miss: Real, variance: Real) -> Real:
    right = (1 - _STRAY_SHARE) * np.exp(-0.5 * miss**2 / variance) / np.sqrt(2 * np.pi * variance)
    return np.asarray(right / (right + _STRAY_SHARE / (2 * np.pi)))


def _best_crossing(
    places: np.typing.NDArray[np.complex128],
    lines: np.typing.NDArray[np.complex128],
    share: Real,
    sigma: Real,
) -> complex | None:
    """Of the crossings of random pairs of lines, the one that most bearings agree with."""
    first, second = np.random.default_rng(0).integers(len(places), size=(2, _CROSSINGS))
    sine = (lines[first] * lines[second].conj()).imag
    along = ((places[second] - places[first]) * lines[second].conj()).imag / np.where(sine == 0, np.inf, sine)
    points = (places[first] + along * lines[first])[along > 0]
    if not len(points):
        return None
    miss = np.angle(lines * (points[:, None] - places).conj())
    return complex(points[(np.exp(-0.5 * (miss / sigma) ** 2) @ share).argmax()])
