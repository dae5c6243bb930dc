"""Is there a signal? Both tests see only coherence between channels, so channel gains do not matter."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv

from hardware.array import Vectors
from receiver.estimators.samples.covariance import Covariance

# Each of the two tests may use this share of the false-alarm rate; the rest is margin.
SHARE = 0.35


def blind_ratio(covariance: Covariance, false_alarm: float) -> float:
    """Coherence of the strongest channel with the others, over its threshold. It needs no calibration.

    For noise alone the squared coherences are independent Beta(1, L − 1), whichever channel is
    strongest, so −(L − 1)·Σ ln(1 − |ρ_k|²) is exactly Gamma(K − 1).
    """
    strongest, column = covariance.strongest()
    power, cross = covariance.power, np.abs(column)
    cross[strongest] = 0
    # The small terms keep a dead channel, and a slot with no noise at all, finite.
    scale = power.item(strongest) * (1 + 1e-5) / covariance.scale**2
    coherence = np.square(cross, dtype=np.float64) / (power * scale + 1e-300)
    statistic = -(covariance.snapshots - 1) * float(np.add.reduce(np.log(np.maximum(1 - coherence, 1e-12))))
    return statistic / float(gammainccinv(len(power) - 1, false_alarm))


def steered_ratio(covariance: Covariance, response: Vectors, lobes: float, false_alarm: float) -> float:
    """Coherence along a `response` (K,) that was the best of so many `lobes`, over its threshold.

    It hears a signal far too weak for `blind_ratio`. For noise alone the standardised statistic has
    a tail no heavier than a standardised Gamma(L), and Rice's formula counts the chances of the search.
    """
    share = np.abs(response) ** 2 * (covariance.power > 0)
    gain = float(share.sum())
    spread = 1 - float(share @ share) / gain**2 if gain > 0 else 0.0
    if spread < 1e-6:
        return 0.0
    beam = response.conj() / np.sqrt(covariance.power + 1e-300) * (covariance.power > 0)
    excess = float(covariance.powers(beam.astype(covariance.factor.dtype))) / gain - 1
    return excess / math.sqrt(spread) / steered_threshold(covariance.snapshots, lobes, false_alarm)


@lru_cache(maxsize=256)
def steered_threshold(snapshots: int, lobes: float, false_alarm: float) -> float:
    """How far above 1 the best of so many beams of unit noise may rise."""
    # Rice's formula needs the arc length of the unit response over the search. The worst case is π√2 for each
    # beamwidth, with all the gain at the array's two ends.
    length = math.pi * math.sqrt(2) * lobes
    chances = 1 + length * math.sqrt(math.log((1 + length) / false_alarm) / math.pi)
    return float(gammainccinv(snapshots, false_alarm / chances)) / snapshots - 1
