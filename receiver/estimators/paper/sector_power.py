"""The paper's estimators from sector powers alone, and a check of them that needs no phases either."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from receiver.estimators.arrays.field import FieldOfView

_POINTS_PER_BEAM = 32
_RIVAL_CHI_SQUARE = 14.0


def max_rp(sector_deg: Real, power: Real) -> float:
    """Max-RP: the centre of the strongest sector."""
    return float(sector_deg[power.argmax()])


def max_rp_qi(sector_deg: Real, power: Real, *, wraps: bool = False) -> float:
    """Max-RP-QI: the top of the parabola through the strongest sector and its two neighbours.

    The paper takes the three largest powers, which in noise need not be adjacent. At an edge, or
    with no concave fit, this is the sector's centre. Sectors that go all round (`wraps`) have no edge.
    """
    top, last = int(power.argmax()), len(power) - 1
    centre_deg = sector_deg.item(top)
    if last < 2 or (not wraps and top in (0, last)):
        return centre_deg
    left_deg = (centre_deg - sector_deg.item(top - 1)) % 360
    right_deg = (sector_deg.item(top - last) - centre_deg) % 360
    rise = (power.item(top) - power.item(top - 1)) / left_deg
    fall = (power.item(top) - power.item(top - last)) / right_deg
    if rise + fall <= 0:
        return centre_deg
    return centre_deg + (rise * right_deg - fall * left_deg) / (2 * (rise + fall))


@dataclass(slots=True)
class PatternFit:
    """Where the whole power pattern points, with `signal` at one element and `noise` in one channel."""

    x: float
    variance: float
    signal: float
    noise: float
    match: float  # the share of the differences between sectors, noise aside, that the pattern explains
    rivals: list[float]


def pattern_grid(grid: FieldOfView) -> Real:
    """Points in x that follow the subarrays' beams, which are far wider than the array's lobes."""
    points = max(math.ceil(2 * grid.limit * _POINTS_PER_BEAM / grid.subarray_beamwidth), 2 * _POINTS_PER_BEAM)
    return np.linspace(-grid.limit, grid.limit, points + 1)


class Pattern:
    """Least squares of p_s = P·g_s(x) + σ² over all sectors, for `gains` (G, S) on a `grid` (G,).

    It is several times more precise than Max-RP or QI, so their distance from it is their error.
    """

    def __init__(self, grid: FieldOfView, points: Real, gains: Real) -> None:
        self._grid = grid
        self._points = points
        self._step = float(points[1] - points[0])
        slopes = np.gradient(gains, self._step, axis=0)
        centred = gains - gains.mean(axis=1, keepdims=True)
        self._norms = np.linalg.norm(centred, axis=1) + 1e-12
        self._shapes = centred / self._norms[:, None]
        # Only the part of the slope that P and σ² cannot mimic carries information on x.
        projected_slope = slopes - slopes.mean(axis=1, keepdims=True)
        projected_slope -= self._shapes * np.vecdot(self._shapes, projected_slope)[:, None]
        self._projected_slope = projected_slope
        self._information = np.vecdot(projected_slope, projected_slope) + 1e-30
        self._gain_and_slope = np.stack([gains, slopes], axis=1)
        self._weights = np.stack([np.ones_like(gains), self._shapes**2, projected_slope**2], axis=1)

    def fit(self, power: Real, *, snapshots: int, in_turns: bool, model_error_rad: float) -> PatternFit:
        """Fit the sector powers (S,). Taken `in_turns`, each saw a different stretch of the signal."""
        count, scale = len(power), max(power.item(power.argmax()), 1e-300)
        power = power * (1 / scale)
        match = self._shapes @ power
        top = int(match.argmax())
        signal = max(match.item(top) / self._norms.item(top), 1e-12)

        # One Gauss–Newton step from the grid.
        information = signal * self._information.item(top)
        shift = min(max(float(self._projected_slope[top] @ power) / information, -self._step), self._step)
        expected = np.maximum(np.array((signal, signal * shift)) @ self._gain_and_slope[top], 0)
        residual = power - expected
        noise = max(float(residual.sum()) / count, 1e-3 * power.item(power.argmin()), 1e-12)
        residual -= noise

        growth = 2 * noise / snapshots + 2 * signal * model_error_rad**2
        variance = (expected * (1 / snapshots) + growth if in_turns else growth) * expected
        total, shape_variance, slope_variance = (
            self._weights[top] @ (variance + (noise**2 / snapshots + 1e-8))
        ).tolist()
        unexplained = float(residual @ residual)
        excess = max(unexplained / total * count / max(count - 3, 1), 1)
        # Unequal gains err most in the strongest sectors, where the fit takes up most of the error.
        whole, in_shape, in_slope = (self._weights[top] @ np.square(expected)).tolist()
        left = whole * (1 - 1 / count) - in_shape - in_slope / self._information.item(top)
        of_gains = in_slope * max(unexplained - total, 0) / max(left, 1e-3 * whole + 1e-30)

        x = self._grid.inside(self._points.item(top) + shift)
        level = math.sqrt(max(match.item(top) ** 2 - _RIVAL_CHI_SQUARE * shape_variance * excess, 0))
        far = [
            i
            for i in (match > level).nonzero()[0].tolist()
            if self._grid.distance(self._points.item(i), x) > self._grid.subarray_beamwidth / 2
        ]
        rivals = [self._points.item(max(far, key=match.item))] if far else []
        explained = match.item(top) ** 2 + 1e-12
        share = explained / (explained + max(unexplained - total, 0))
        x_variance = max(slope_variance * excess, slope_variance + of_gains) / information**2
        return PatternFit(x, x_variance, signal * scale, noise * scale, share, rivals)
