"""The manifolds of one array at one wavelength, kept so that each setting's tables are made once."""

import numpy as np

from hardware.array import Complex
from hardware.frontend import Beams
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.plans.plan import Plan

_CACHED_GRID_ENTRIES = 1 << 23


class Manifolds:
    """`element_gains` (K, M) are the calibration's."""

    def __init__(self, grid: SearchGrid, plan: Plan, element_gains: Complex | None) -> None:
        self.grid = grid
        self._plan, self._element_gains = plan, element_gains
        self._known: dict[bytes, tuple[Beams, Manifold]] = {}
        tables = len(grid.points) * (4 if grid.fft_length else grid.array.subarrays + 2)
        self._most_known = max(min(_CACHED_GRID_ENTRIES // tables, 128), len(plan.cycle) + 2)
        self._last: tuple[Beams, tuple[Beams, Manifold]] | None = None

    def of(self, beams: Beams) -> tuple[Beams, Manifold]:
        """The first beams seen that equal these, and their manifold."""
        if self._last is not None and self._last[0] is beams:
            return self._last[1]
        key = beams.weights.tobytes() + beams.look_deg.tobytes() + beams.coherent.to_bytes(4)
        known = self._known.pop(key, None)
        if known is None:
            weights = beams.weights.astype(np.complex128)
            if self._element_gains is not None:
                weights *= self._element_gains.conj()
            lasting = len(self._plan.cycle) == 1 and self._plan.turn_of(beams) is not None
            known = (beams, Manifold(self.grid, weights, lasting=lasting))
            if len(self._known) >= self._most_known:
                del self._known[next(iter(self._known))]
        self._known[key] = known
        self._last = beams, known
        return known
