"""How many independent emitters a slot holds, whatever each channel's gain."""

import math

import numpy as np

from hardware.array import Real
from receiver.estimators.covariance import Covariance, Vectors

_MAX_IMBALANCE = 4.0  # a channel's noise may be this far from the typical one's before it counts as signal
_ALLOWANCE = 0.15  # for imbalance that the fit leaves, which no number of snapshots averages out
_DYNAMIC_RANGE = 1e-6  # a receiver's own spurs lie about this far under its strongest signal
_WHITENINGS = 3


def count_emitters(covariance: Covariance, *, most: int, before: int, false_alarm: float) -> int:
    """The least rank r ≥ 1 for which R is a rank-r matrix plus some diagonal.

    MDL and AIC take the noise to be equal in all channels, so with many snapshots they count unequal
    tuners as emitters. Here each channel's noise is fitted too. An emitter that was counted `before`
    needs only half the evidence to stay, so that the count does not flicker.
    """
    factor = covariance.compact().astype(np.complex128)[covariance.power > 0]
    channels, snapshots = len(factor), covariance.snapshots
    most = min(most, channels - 1, snapshots - 1)
    noise = np.ones(channels)
    values, vectors = _principal(factor, noise)
    for rank in range(1, most):
        # Noise eigenvalues end at the Marchenko–Pastur edge, give or take Tracy–Widom's spread.
        rows, columns = math.sqrt(channels - rank), math.sqrt(snapshots - rank)
        spread = (
            (1 / rows + 1 / columns) ** (1 / 3)
            / (rows + columns)
            * (-0.75 * math.log(false_alarm)) ** (2 / 3)
        )
        evidence = (1 + rows / columns) ** 2 * (1 + spread) * (1 + _ALLOWANCE) - 1
        if rank < before:
            evidence = max(evidence / 2, (1 + rows / columns) ** 2 - 1)
        # No more than a few channels can pool their noise, so a ratio above that is signal whatever the gains.
        threshold = min(1 + evidence, 0.5 * (1 + channels - rank)) if channels - rank > 1 else math.inf
        for _ in range(_WHITENINGS):
            if _excess(values, rank, channels) > _MAX_IMBALANCE**2 * threshold:
                break
            noise = _fit_noise(factor, noise, vectors[:, :rank])
            values, vectors = _principal(factor, noise)
        if _excess(values, rank, channels) < threshold or values[rank] < _DYNAMIC_RANGE * values[0]:
            return rank
    return max(most, 1)


def _excess(values: Real, rank: int, channels: int) -> float:
    """The next eigenvalue over the mean of all from there on."""
    return values.item(rank) * (channels - rank) / (float(values[rank:].sum()) + 1e-300)


def _principal(factor: Vectors, noise: Real) -> tuple[Real, Vectors]:
    """Eigenvalues, falling, and eigenvectors of R with each channel's noise scaled to one."""
    vectors, singular, _ = np.linalg.svd(factor / np.sqrt(noise)[:, None], full_matrices=False)
    return singular**2, vectors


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
