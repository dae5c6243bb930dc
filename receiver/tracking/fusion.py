"""One direction from several slots with different weights, where none of them can tell alone."""

from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.manifold import Manifold

# The best direction must lead every other beam by this factor, and by this many standard errors of noise.
_LEAD = 1.1
_NOISE_LEAD = 4.0


@dataclass(slots=True)
class SlotSpectrum:
    """What one slot adds: bᴴRb and ‖b‖² over the grid, tr R, and the noise of one entry of R."""

    power: Real
    gain: Real
    total: float
    scatter: float

    @classmethod
    def of(cls, covariance: Covariance, manifold: Manifold, noise: float) -> "SlotSpectrum":
        """From a slot whose channels each hold this much `noise`."""
        power = manifold.scan_raw(covariance.compact() * covariance.total**-0.5) * covariance.total
        return cls(power, manifold.gain, covariance.total, noise / covariance.snapshots**0.5)


@dataclass(slots=True)
class Fused:
    """A direction, which is `sure` if no other beam is nearly as good."""

    x: float
    sure: bool


def fuse(glimpses: list[SlotSpectrum], manifold: Manifold) -> Fused | None:
    """The best direction, unless the slots match none.

    With q = Σ bᴴRb, g = Σ‖b‖², h = Σ‖b‖⁴, t = Σ tr R and n = K·slots, (q − g·t/n)/√(h − g²/n) is the
    least-squares match of P·b·bᴴ + σ²·I to every slot, for one P and one σ².
    """
    grid = manifold.grid
    count = len(manifold.weights) * len(glimpses)
    gains = np.array([each.gain for each in glimpses])
    gain = gains.sum(axis=0)
    excess = (
        np.sum([each.power for each in glimpses], axis=0)
        - gain * sum(each.total for each in glimpses) / count
    )
    norm = np.sqrt(np.maximum(np.square(gains).sum(axis=0) - gain**2 / count, 1e-12 * manifold.full_gain**2))
    match = excess / norm

    top = int(match.argmax())
    best = match.item(top)
    scatter = float(np.median([each.scatter for each in glimpses]))
    peak = grid.peak(match, top)
    if peak is None or best <= 0:
        return None
    # Lobes within one subarray's beam are left to a single slot, which a moving emitter does not smear.
    near_best = grid.peaks(match, min(best / _LEAD, best - _NOISE_LEAD * scatter))
    return Fused(peak[0], all(grid.distance(x, peak[0]) <= grid.subarray_beamwidth / 2 for x, _ in near_best))
