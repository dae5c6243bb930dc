"""How many independent emitters a slot holds, whatever each channel's gain."""

import math
from functools import lru_cache

import numpy as np

from hardware.array import Real, Vectors
from receiver.estimators.covariance import Covariance
from receiver.estimators.subspace import largest_share, leading_factor

_MAX_IMBALANCE = 4.0  # a channel's noise may be this far from the typical one's before it counts as signal
_ALLOWANCE = 0.15  # for imbalance that the fit leaves, which no number of snapshots averages out
_DYNAMIC_RANGE = 1e-6  # a receiver's own spurs lie about this far under its strongest signal
_WHITENINGS = 3
_CLEAR_SHARE = 0.85  # of the threshold: room for what power iteration reads too low
_MAX_SVD_CHANNELS = 16


def count_emitters(covariance: Covariance, *, most: int, before: int, false_alarm: float) -> int:
    """The least rank r ≥ 1 for which R is a rank-r matrix plus some diagonal.

    MDL and AIC take the noise to be equal in all channels, so with many snapshots they count unequal
    tuners as emitters. Here each channel's noise is fitted too. An emitter that was counted `before`
    needs only half the evidence to stay, so that the count does not flicker.
    """
    channels, snapshots = covariance.live_channels, covariance.snapshots
    most = min(most, channels - 1, snapshots - 1)
    if most < 2:
        return 1
    if before <= 1 and _is_plainly_one(covariance, false_alarm):
        return 1
    factor = covariance.compact().astype(np.complex128)[covariance.power > 0]
    noise = np.ones(channels)
    values, vectors = _principal(factor, noise, most)
    for rank in range(1, most):
        threshold = _threshold(channels - rank, snapshots - rank, false_alarm, counted=rank < before)
        for _ in range(_WHITENINGS):
            # Whitening can only take back what unequal noise added.
            if not threshold <= _excess(values, rank, channels) <= _MAX_IMBALANCE**2 * threshold:
                break
            former, noise = noise, _fit_noise(factor, noise, vectors[:, :rank])
            values, vectors = _principal(factor, noise, most)
            if _excess(values, rank, channels) > threshold * np.ptp(noise / former) + threshold:
                break
        if _excess(values, rank, channels) < threshold or values[rank] < _DYNAMIC_RANGE * values[0]:
            return rank
    return most


def is_noise(rest: Vectors, *, rank: int, snapshots: int, false_alarm: float) -> bool:
    """Whether `rest` (K, r), which is what `rank` emitters leave of a factor of R, clearly holds no other.

    It needs no eigendecomposition. Where it is in doubt it says no, and `count_emitters` decides.
    """
    channels = len(rest) - rank
    threshold = _threshold(channels, snapshots - rank, false_alarm, counted=False)
    return channels < 2 or largest_share(rest) * channels < _CLEAR_SHARE * threshold


def _is_plainly_one(covariance: Covariance, false_alarm: float) -> bool:
    """The usual case, decided at a fraction of the cost."""
    factor, channels, snapshots = covariance.factor, covariance.live_channels, covariance.snapshots
    if channels < covariance.channels:
        return False
    if channels <= _MAX_SVD_CHANNELS:
        values = covariance.eigenvalues()
        return _excess(values, 1, channels) < _threshold(
            channels - 1, snapshots - 1, false_alarm, counted=False
        )
    wave = covariance.dominant()
    rest = factor - np.outer(wave / np.vdot(wave, wave), covariance.outputs(wave))
    return is_noise(rest, rank=1, snapshots=snapshots, false_alarm=false_alarm)


@lru_cache(maxsize=1024)
def _threshold(channels: int, snapshots: int, false_alarm: float, *, counted: bool) -> float:
    """The `_excess` that shows one more emitter, given the channels and snapshots that the others leave."""
    if channels < 2:
        return math.inf
    # Noise eigenvalues end at the Marchenko–Pastur edge, give or take Tracy–Widom's spread.
    rows, columns = math.sqrt(channels), math.sqrt(snapshots)
    edge = (1 + rows / columns) ** 2
    spread = (
        (1 / rows + 1 / columns) ** (1 / 3) / (rows + columns) * (-0.75 * math.log(false_alarm)) ** (2 / 3)
    )
    evidence = edge * (1 + spread) * (1 + _ALLOWANCE) - 1
    if counted:
        evidence = max(evidence / 2, edge - 1)
    # The excess cannot pass the number of channels, so for a few the threshold must stay well below that.
    return min(1 + evidence, 0.5 * (1 + channels))


def _excess(values: Real, rank: int, channels: int) -> float:
    """The next eigenvalue over the mean of all from there on."""
    return values.item(rank) * (channels - rank) / (float(values[rank:].sum()) + 1e-300)


def _principal(factor: Vectors, noise: Real, most: int) -> tuple[Real, Vectors]:
    """R's `most` leading eigenvalues then the sum of the rest, and their vectors, with unit noise."""
    whitened = factor / np.sqrt(noise)[:, None]
    values, leading = leading_factor(whitened, most)
    rest = max(float(np.vdot(whitened, whitened).real) - float(values.sum()), 0.0)
    return np.append(values, rest), leading / np.sqrt(values + 1e-300)


def _fit_noise(factor: Vectors, noise: Real, signal: Vectors) -> Real:
    """The diagonal D that best explains R outside the `signal` subspace: least squares of P·(R − D)·P."""
    whitened = factor / np.sqrt(noise)[:, None]
    rest = whitened - signal @ (signal.conj().T @ whitened)
    seen = np.vecdot(rest, rest).real
    mixing = np.abs(np.eye(len(noise)) - signal @ signal.conj().T) ** 2
    typical = float(seen.sum() / mixing.sum()) + 1e-300
    # The small ridge holds at their old values the channels that the data cannot tell apart.
    change = np.linalg.solve(mixing + 0.02 * np.eye(len(noise)), seen / typical - mixing.sum(axis=1))
    fitted = noise * np.maximum(1 + change, 1 / _MAX_IMBALANCE)
    return np.asarray(np.clip(fitted / np.median(fitted), 1 / _MAX_IMBALANCE, _MAX_IMBALANCE))
