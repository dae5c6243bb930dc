"""A source so near that its wavefront is curved across the array."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.estimators.wavefront import Measured, Wavefront, fit_wavefront

MIN_CHANNELS = 4
_NEAREST_APERTURES = 0.4  # the nearest range that is searched, in lengths of the array
_MAX_TABLE_ENTRIES = 1 << 21
_MAX_MISFIT = 0.35  # beyond this, echoes shape the wavefront more than its curvature does
_MAX_LEFT = 0.65  # the spherical wave must leave at most this share of the plane wave's misfit
CLEAR_CHANCE, _RIVAL_CHANCE = 0.2, 0.3
_SIGMAS = 3.0  # by which the curvature must exceed what noise and the assumed element errors give
# An echo has three parameters, so it is the better explanation only if it leaves this share of the misfit.
_ECHO_LEFT = 0.15
_ECHO_CHANCE = 1e-3
_ECHO_POINTS = 96


@dataclass(slots=True)
class NearSource:
    """Its x, its `curvature` (1/range, in wavelengths), and the `wave` (K, M) at the elements."""

    x: float
    curvature: float
    wave: Complex
    misfit: float
    chance: float  # that errors of the elements gave this curvature

    @property
    def is_clear(self) -> bool:
        """Otherwise it is only a rival of the plane wave."""
        return self.chance < CLEAR_CHANCE


def chance_of_curvature(plane: float, curved: float, *, channels: int, element_variance: float) -> float:
    """About the probability that one more parameter lowers a misfit from `plane` to `curved` by accident."""
    left = curved / (plane + 1e-300)
    if curved > _MAX_MISFIT or left > _MAX_LEFT or plane - curved < _SIGMAS**2 * element_variance / channels:
        return 1.0
    return float(max(left, 0.0) ** (channels - 3))


class NearField:
    """The search over angle and curvature for one array."""

    def __init__(self, grid: SearchGrid) -> None:
        self._grid = grid
        radius = float(np.linalg.norm(grid.array.points, axis=-1).max())
        self._most = 1 / (2 * radius * _NEAREST_APERTURES)
        self._step = 0.25 / radius**2  # an eighth of a cycle at the ends of the array

    def find(
        self,
        covariance: Covariance,
        manifold: Manifold,
        measured: Measured,
        *,
        x: float,
        model_error_rad: float,
    ) -> NearSource | None:
        """The spherical wave, if it explains the signal clearly better than the plane wave at `x`."""
        channels = int(np.count_nonzero(manifold.weights.any(axis=1)))
        if channels < MIN_CHANNELS:
            return None
        plane = float(measured.misfits(manifold.at(x)[0]))
        start = np.array([x, 0.0])
        if self.table is not None:
            parameters, waves = self.table
            start = parameters[measured.misfits(np.vecdot(manifold.weights, waves)).argmin()]
        # Not every antenna's amplitude follows 1/distance, so both laws are tried.
        fits = [
            (self._fit(covariance, manifold, measured, start, spreads=each), each) for each in (True, False)
        ]
        best, spreads = min(fits, key=lambda each: each[0].misfit)
        found_x, curvature = best.parameters.tolist()
        variance = model_error_rad**2 + channels * measured.variance
        chance = chance_of_curvature(plane, best.misfit, channels=channels, element_variance=variance)
        if not 0 < curvature < 2 * self._most or chance > _RIVAL_CHANCE:
            return None
        echo = self._echo_misfit(manifold, measured, found_x) + measured.noise_misfit()
        if (echo / max(best.misfit, 1e-12)) ** (
            channels - 3
        ) < _ECHO_CHANCE and echo < _ECHO_LEFT * best.misfit:
            return None
        wave = self._waves(best.parameters[None], spreads=spreads)[0]
        return NearSource(self._grid.inside(found_x), curvature, wave, best.misfit, chance)

    @cached_property
    def table(self) -> tuple[Real, Complex] | None:
        """(x, curvature) on a coarse grid (n, 2), and the waves (n, K, M); None for a large array."""
        grid = self._grid
        x = grid.points[:: max(int(grid.array_beamwidth / 4 / grid.step), 1)]
        count = math.ceil(self._most / self._step) + 1
        if len(x) * count * grid.array.points[..., 0].size > _MAX_TABLE_ENTRIES:
            return None
        parameters = np.stack(np.meshgrid(x, np.linspace(0, self._most, count)), axis=-1).reshape(-1, 2)
        return parameters, self._waves(parameters, spreads=False)

    def _fit(
        self, covariance: Covariance, manifold: Manifold, measured: Measured, start: Real, *, spreads: bool
    ) -> Wavefront:
        return fit_wavefront(
            lambda parameters: np.vecdot(manifold.weights, self._waves(parameters, spreads=spreads)),
            start,
            covariance=covariance,
            measured=measured,
            largest_step=np.array([self._grid.array_beamwidth / 4, self._step]),
        )

    def _waves(self, parameters: Real, *, spreads: bool) -> Complex:
        x = parameters[:, 0]
        forward, right = (
            (np.sqrt(np.maximum(1 - x * x, 0)), x) if self._grid.is_line else (np.cos(x), np.sin(x))
        )
        directions = np.column_stack([forward, right, np.zeros_like(x)])
        return self._grid.array.wave(directions, parameters[:, 1], spreads=spreads)

    def _echo_misfit(self, manifold: Manifold, measured: Measured, x: float) -> float:
        """What the best pair of plane waves within three beamwidths leaves."""
        reach = min(3 * self._grid.array_beamwidth, self._grid.limit)
        b = manifold.response(self._grid.steering_at(x + np.linspace(-reach, reach, _ECHO_POINTS))).astype(
            complex
        )
        b /= np.linalg.norm(b, axis=1, keepdims=True) + 1e-30
        own, overlap = b.conj() @ measured.vector, b.conj() @ b.T
        second = np.square(np.abs(own[:, None] - overlap * own)) / np.maximum(
            1 - np.square(np.abs(overlap)), 1e-4
        )
        return 1 - float((np.square(np.abs(own)) + second).max())
