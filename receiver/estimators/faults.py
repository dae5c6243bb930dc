"""Faults of single channels of a digital array, from how they change a plane wave."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hardware.array import Real
from receiver.estimators.manifold import Manifold
from receiver.estimators.wavefront import Measured

MAX_CHANNELS = 32  # a larger array is hardly moved by one channel
_MAX_SWAP_CHANNELS = 16
_DEAF_SHARE = 0.01  # of the typical channel's signal
# A channel is out of step if it is loud, but the wave explains little of it and much of the others.
_LOUD_SHARE, _LOW_COHERENCE, _HIGH_COHERENCE = 0.05, 0.15, 0.9
_MAX_MISFIT = 0.15  # a fault is named only if, with it undone, a plane wave fits this well
_MAX_LEFT = 0.5  # and the misfit falls to this share
_DOUBT_LEFT = 0.8  # at this share the fault is only a rival
_MAX_CHANCE = 0.02  # of any of the faults fitting so well by accident


@dataclass(frozen=True, slots=True)
class Fault:
    """One channel is inverted, or two are swapped."""

    channels: tuple[int, ...]

    def __str__(self) -> str:
        if len(self.channels) == 1:
            return (
                f"channel {self.channels[0]} seems to be inverted; check its antenna and cable, or calibrate"
            )
        return "channels {} and {} seem to be swapped; check the cables, or give --channel-order".format(
            *self.channels
        )


@dataclass(slots=True)
class Faults:
    """For each of `kinds`, the least `misfit` with that fault undone, and the `x` that gives it."""

    kinds: list[Fault]
    misfit: Real
    x: Real
    best: int | None  # the fault that fits better than none
    is_clear: bool  # and so much better that it can be named


def deaf_channels(measured: Measured, power: Real) -> tuple[list[int], list[int]]:
    """The channels that hold almost none of the signal: the quiet ones, and those that hold something else.

    `power` (K,) is each channel's.
    """
    share = np.square(np.abs(measured.vector))
    typical = float(np.sort(share)[(2 * len(share)) // 3])
    if 25 * measured.variance > typical:
        return [], []  # noise alone could empty a channel
    coherence = share * measured.signal / (power + 1e-300)
    unlike = (coherence < _LOW_COHERENCE) & (np.median(coherence) > _HIGH_COHERENCE)
    loud = power > _LOUD_SHARE * typical * measured.signal
    deaf = (share < _DEAF_SHARE * typical + 4 * measured.variance) | (unlike & loud)
    deaf &= power > 0
    return np.flatnonzero(deaf & ~(unlike & loud)).tolist(), np.flatnonzero(deaf & unlike & loud).tolist()


def try_faults(measured: Measured, manifold: Manifold, plane_misfit: float) -> Faults:
    """Undo each fault in turn, and fit a plane wave."""
    grid, channels = manifold.grid, len(measured.vector)
    kinds, order, signs = _hypotheses(channels)
    steering = grid.steering[..., 0] * manifold.weights.conj()
    explained = np.square(np.abs((measured.vector[order] * signs).conj() @ steering)) / (
        manifold.gain + 1e-300
    )
    misfit, x = 1 - explained.max(axis=1), grid.points[explained.argmax(axis=1)]
    best = int(misfit.argmin())
    least = max(misfit.item(best), 0.0)
    # A random response leaves a share under m with a probability of about 2·m^(K − 3/2) in each lobe.
    lobes = max(2 * grid.limit / grid.array_beamwidth, 1.0)
    chance = len(kinds) * lobes * 2 * least ** (np.count_nonzero(manifold.weights) - 1.5)
    clear = (
        least < min(_MAX_MISFIT, _MAX_LEFT * (plane_misfit - measured.noise_misfit()))
        and chance < _MAX_CHANCE
    )
    # Four channels fit one fault or another too easily for that to be a doubt.
    possible = channels > 4 and least < min(
        _MAX_MISFIT, _DOUBT_LEFT * (plane_misfit - measured.noise_misfit())
    )
    return Faults(kinds, misfit, x, best if clear or possible else None, bool(clear))


@lru_cache(maxsize=8)
def _hypotheses(channels: int) -> tuple[list[Fault], NDArray[np.intp], Real]:
    """Each fault, with the order (H, K) and the signs (H, K) that undo it."""
    kinds = [Fault((k,)) for k in range(channels)]
    if channels <= _MAX_SWAP_CHANNELS:
        kinds += [Fault(pair) for pair in itertools.combinations(range(channels), 2)]
    order, signs = np.tile(np.arange(channels), (len(kinds), 1)), np.ones((len(kinds), channels))
    for row, fault in enumerate(kinds):
        order[row, list(fault.channels)] = fault.channels[::-1]
        signs[row, list(fault.channels)] = -1 if len(fault.channels) == 1 else 1
    return kinds, order, signs
