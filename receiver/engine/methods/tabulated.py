"""The direction under a calibration's table of responses."""

from dataclasses import replace

import numpy as np

from hardware.array import Complex, Real
from hardware.calibration.model import ResponseTable
from receiver.engine.methods.base import Observation
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.estimators.wavefront import Measured, fit_wavefront


class TabulatedSearch:
    """The table gives each element a further gain that depends on the angle."""

    def __init__(self, grid: SearchGrid, table: ResponseTable) -> None:
        self._grid, self._table = grid, table
        self._waves = self._wave(grid.points.clip(-grid.limit, grid.limit))

    def locate(self, seen: Observation) -> tuple[float, Observation]:
        """The best x, and the observation with the table's gains there moved into its weights."""
        grid, weights, measured = self._grid, seen.manifold.weights, Measured.of(seen.covariance)
        start = grid.points[[measured.misfits(np.vecdot(weights, self._waves)).argmin()]]
        best = fit_wavefront(
            lambda x: np.vecdot(weights, self._wave(x[:, 0])),
            start,
            covariance=seen.covariance,
            measured=measured,
            largest_step=np.array([grid.step]),
        )
        x = grid.inside(best.parameters.item())
        return x, replace(seen, manifold=Manifold(grid, weights * self._gains(np.array([x]))[0].conj()))

    def _degrees(self, x: Real) -> Real:
        return np.degrees(np.arcsin(x.clip(-1, 1)) if self._grid.is_line else x)

    def _gains(self, x: Real) -> Complex:
        shape = self._grid.array.positions.shape[:2]
        return self._table.at(self._degrees(x), wraps=not self._grid.is_line)[:, : shape[0]].reshape(
            -1, *shape
        )

    def _wave(self, x: Real) -> Complex:
        return self._grid.array.steering(self._degrees(x)) * self._gains(x)
