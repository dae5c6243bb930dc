"""Azimuth and elevation together: a scan of a coarse grid, and then a fit at each of its best peaks."""

from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real, Samples
from receiver.estimators.covariance import Covariance
from receiver.estimators.sphere import Sphere
from receiver.estimators.wavefront import Measured, Wavefront, fit_wavefront

_GRID_SLACK = 0.25  # how far below its top a lobe can read on the grid, as a share of the signal
_LOBE_BEAMS = 0.7
_CACHED_SETTINGS = 8


@dataclass(slots=True)
class Lobe:
    """A fitted `direction` (3,). The wavefront's first two parameters are offsets from it."""

    direction: Real
    wavefront: Wavefront


class TwoAngleSearch:
    """The search of one array, under any weights."""

    def __init__(self, sphere: Sphere) -> None:
        self.sphere = sphere
        self._tables: dict[bytes, Samples] = {}

    def lobes(
        self, covariance: Covariance, weights: Complex, measured: Measured, *, most: int, reach: float = 0.0
    ) -> list[Lobe]:
        """Up to `most` lobes whose misfit may be within `reach` of the least, the best first."""
        sphere = self.sphere
        explained = np.square(np.abs(self._table(weights) @ measured.vector.astype(np.complex64)))
        order = np.flatnonzero(explained >= explained.max() * (1 - _GRID_SLACK) - reach)
        starts = sphere.directions[order[np.argsort(-explained[order])]]
        # Few channels have narrow lobes between their grid points, so more starts are tried than are kept.
        found: list[Lobe] = []
        for _ in range(most + 2):
            if not len(starts):
                break
            lobe = self.fit(covariance, weights, measured, starts[0])
            starts = starts[sphere.apart(starts, starts[0]) > _LOBE_BEAMS * sphere.beamwidth]
            if all(sphere.apart(lobe.direction, each.direction) > sphere.beamwidth / 4 for each in found):
                found.append(lobe)
        return sorted(found, key=lambda lobe: -lobe.wavefront.power)[:most]

    def fit(
        self,
        covariance: Covariance,
        weights: Complex,
        measured: Measured,
        start: Real,
        *,
        curved: bool = False,
    ) -> Lobe:
        """The nearest maximum. With `curved`, the third parameter is the wavefront's curvature."""
        sphere = self.sphere

        def response(parameters: Real) -> Complex:
            directions = sphere.moved(start, parameters[:, :2], clip=False)
            return np.asarray(
                np.vecdot(weights, sphere.array.wave(directions, parameters[:, 2] if curved else 0.0))
            )

        steps = np.array([0.3, 0.3, sphere.beamwidth])[: 2 + curved] * min(sphere.beamwidth, 1.0)
        wavefront = fit_wavefront(
            response, np.zeros(len(steps)), covariance=covariance, measured=measured, largest_step=steps
        )
        return Lobe(sphere.moved(start, wavefront.parameters[None, :2])[0], wavefront)

    def _table(self, weights: Complex) -> Samples:
        """conj(b)/‖b‖ over the grid, (G, K)."""
        key = weights.tobytes()
        if key not in self._tables:
            if len(self._tables) >= _CACHED_SETTINGS:
                del self._tables[next(iter(self._tables))]
            b = (self.sphere.steering @ weights.conj().astype(np.complex64)[:, :, None])[:, :, 0].T
            self._tables[key] = np.ascontiguousarray(
                b.conj() / (np.linalg.norm(b, axis=1, keepdims=True) + 1e-6)
            )
        return self._tables[key]
