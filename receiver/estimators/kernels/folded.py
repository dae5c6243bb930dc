"""Digital beams on a uniform line, at a quarter of the work of a plain product."""

import numpy as np

from hardware.array import Real
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.samples.covariance import Covariance


class FoldedBeams:
    """Beams at `angle_deg` (G,), which rise and lie evenly about broadside.

    Mirrored elements see opposite phases ±φ, so aᴴy = Σ cos φ·(y + y′) − j·Σ sin φ·(y − y′) over half
    of them. The mirrored angle only changes the sign between those two sums.
    """

    def __init__(self, grid: FieldOfView, angle_deg: Real) -> None:
        channels, self._count = grid.array.subarrays, len(angle_deg)
        self._half = (channels + 1) // 2
        phase = np.outer(np.sin(np.radians(angle_deg[self._count // 2 :])), grid.centred[: self._half, 0, 1])
        waves = np.array([np.cos(phase), np.sin(phase)]) / np.sqrt(channels)
        waves[..., channels // 2 :] /= 2  # a middle element is its own mirror
        self._waves = waves.astype(np.float32)

    def powers(self, covariance: Covariance) -> Real:
        """aᴴRa/K for each beam."""
        factor = np.ascontiguousarray(covariance.factor)
        near, far = factor[: self._half], factor[::-1][: self._half]
        folded = np.empty((2, *near.shape), factor.dtype)
        np.add(near, far, out=folded[0])
        np.subtract(near, far, out=folded[1])
        even, odd = (self._waves @ folded.view(factor.real.dtype)).view(factor.dtype)
        odd *= 1j
        outputs = np.empty((self._count, factor.shape[1]), factor.dtype)
        np.add(even, odd, out=outputs[len(even) - 1 :: -1])
        np.subtract(even, odd, out=outputs[-len(even) :])
        return np.asarray(np.vecdot(outputs, outputs).real * np.float64(covariance.scale))
