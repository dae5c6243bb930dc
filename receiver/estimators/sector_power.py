"""The paper's estimators from sector powers alone, and a check of them that needs no phases either."""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from receiver.estimators.field import Field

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
    match: float  # the share of the differences between sectors that the pattern explains
    rivals: list[float]


def pattern_grid(field: Field) -> Real:
    """Points in x that follow the subarrays' beams, which are far wider than the array's lobes."""
    points = max(math.ceil(2 * field.limit * _POINTS_PER_BEAM / field.beam), 2 * _POINTS_PER_BEAM)
    return np.linspace(-field.limit, field.limit, points + 1)


class Pattern:
    """Least squares of p_s = P·g_s(x) + σ² over all sectors, for `gains` (G, S) on a `grid` (G,).

    It is several times more precise than Max-RP or QI, so their distance from it is their error.
    """

    def __init__(self, field: Field, grid: Real, gains: Real) -> None:
        self._field = field
        self._grid = grid
        self._step = float(grid[1] - grid[0])
        self._gains = gains
        self._slopes = np.gradient(gains, self._step, axis=0)
        centred = gains - gains.mean(axis=1, keepdims=True)
        self._norms = np.linalg.norm(centred, axis=1) + 1e-12
        self._shapes = centred / self._norms[:, None]

    def fit(self, power: Real, *, snapshots: int, in_turns: bool, model_error_rad: float) -> PatternFit:
        """Fit the sector powers (S,). Taken `in_turns`, each saw a different stretch of the signal."""
        scale = float(power.max())
        power = power / scale
        match = self._shapes @ power
        top = int(match.argmax())
        signal = max(match.item(top) / self._norms.item(top), 1e-12)

        # One Gauss–Newton step from the grid, along the part of the slope that P and σ² cannot mimic.
        shape, slope = self._shapes[top], self._slopes[top]
        slope = slope - slope.mean()
        slope = signal * (slope - shape * (shape @ slope))
        information = float(slope @ slope) + 1e-30
        shift = min(max(float(slope @ power) / information, -self._step), self._step)
        heard = signal * np.maximum(self._gains[top] + shift * self._slopes[top], 0)
        noise = max(float((power - heard).mean()), 1e-3 * float(power.min()), 1e-12)

        variance = (2 * heard * noise + noise**2 + in_turns * heard**2) / snapshots
        variance += 2 * signal * heard * model_error_rad**2 + 1e-8
        residue = power - heard - noise
        variance *= max(
            float(residue @ residue) / float(variance.sum()) * len(power) / max(len(power) - 3, 1), 1
        )

        x = self._field.inside(self._grid.item(top) + shift)
        doubt = float(shape * shape @ variance)
        close = np.flatnonzero(match > math.sqrt(max(match.item(top) ** 2 - _RIVAL_CHI_SQUARE * doubt, 0)))
        far = [
            i for i in close.tolist() if self._field.distance(self._grid.item(i), x) > self._field.beam / 2
        ]
        rivals = [self._grid.item(max(far, key=match.item))] if far else []
        share = min(match.item(top) ** 2 / (float(power.var()) * len(power) + 1e-30), 1.0)
        return PatternFit(
            x, float(slope * slope @ variance) / information**2, signal * scale, noise * scale, share, rivals
        )
