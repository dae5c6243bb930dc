"""The signal subspace of a covariance, and its rank, whatever each channel's noise."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.samples.covariance import ROUNDING, Covariance

MAX_RANK = 8
_MAX_EXACT = 32  # a larger factor is decomposed by subspace iteration
_ITERATIONS = 4
_ALLOWANCE = 0.15  # for unequal noise that the fit leaves, which no number of snapshots averages out
# Where the covariance has too few entries to test a noise level for each channel, they may differ this much.
_UNTESTED_IMBALANCE = 2.0


@dataclass(slots=True)
class Subspace:
    """Orthonormal `vectors` (K, d) with the signal's `powers` (d,) along them, and a channel's `noise`.

    All are those of the samples times `whitening` (K,), which is None where the channels' noise is equal.
    """

    vectors: Complex
    powers: Real
    noise: float
    whitening: Real | None = None

    @property
    def rank(self) -> int:
        """d."""
        return len(self.powers)

    def scatter(self, snapshots: int) -> Real:
        """The variance by which noise turns each vector toward each other dimension (Anderson, 1963)."""
        return np.asarray(self.noise * (self.powers + self.noise) / (snapshots * self.powers**2))


def signal_subspace(covariance: Covariance, false_alarm: float, least_share: float, before: int) -> Subspace:
    """The least rank d ≥ 1 for which R is a rank-d matrix plus some diagonal.

    MDL and AIC take the noise to be equal in all channels, so they count unequal tuners as signals. Here each
    channel's noise is fitted too, as in factor analysis. An eigenvalue under `least_share` of the first is no
    signal. The `before` signals that were counted in the last slot need only half the evidence.
    """
    channels, snapshots = covariance.live_channels, covariance.snapshots
    most = max(min(MAX_RANK, channels - 1, snapshots - 1, covariance.factor.shape[1]), 1)
    factor = covariance.compact().astype(np.complex128)
    plain = leading(factor, most)

    def suffices(values: Real, rank: int, share: float) -> bool:
        threshold = _threshold(channels - rank, snapshots - rank, false_alarm, counted=rank < before)
        rest = float(values[rank:].sum()) / (channels - rank)
        return values.item(rank) < threshold * rest + share * values.item(0)

    def subspace(values: Real, vectors: Complex, rank: int, whitening: Real | None = None) -> Subspace:
        freedom = (channels - rank) * max(1 - rank / snapshots, 0.5)
        noise = max(float(values[rank:].sum()) / freedom, ROUNDING * values.item(0) / channels)
        return Subspace(vectors[:, :rank], np.maximum(values[:rank] - noise, 1e-3 * noise), noise, whitening)

    for rank in range(1, most):
        is_enough = suffices(plain[0], rank, least_share)
        is_testable = (channels - rank) ** 2 > channels + 1
        if suffices(plain[0], rank, ROUNDING) or (is_enough and not is_testable):
            return subspace(*plain, rank)
        if snapshots > 2 * rank + 16:
            limit = 1e6 if is_testable else _UNTESTED_IMBALANCE
            whitening = _whitening(factor, covariance, plain[1][:, :rank], limit)
            whitened = leading(factor * whitening[:, None], most)
            if suffices(whitened[0], rank, ROUNDING):
                return subspace(*whitened, rank, whitening)
        if is_enough:
            return subspace(*plain, rank)
    return subspace(*plain, most)


def leading(factor: Complex, count: int) -> tuple[Real, Complex]:
    """F·Fᴴ's leading eigenvalues and then the sum of the rest, and `count` of their vectors."""
    rest = 0.0
    if min(factor.shape) > _MAX_EXACT:
        basis = factor @ np.random.default_rng(0).standard_normal((factor.shape[1], MAX_RANK + 2))
        for _ in range(_ITERATIONS):
            basis = np.linalg.qr(basis).Q
            outputs = basis.conj().T @ factor
            vectors, basis = basis, factor @ outputs.conj().T
        left = factor - vectors @ outputs
        rest = float(np.vdot(left, left).real)
        turn, values, _ = np.linalg.svd(outputs, full_matrices=False)
        vectors = vectors @ turn
    else:
        vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
    return np.append(np.square(values), rest), vectors[:, :count]


def _whitening(factor: Complex, covariance: Covariance, vectors: Complex, limit: float) -> Real:
    """1/√noise of each channel, relative to the typical one, within a `limit`. `vectors` are the signals'."""
    live, rank = covariance.power > 0, vectors.shape[1]
    channels, noise = covariance.live_channels, np.ones(len(factor))
    if channels <= _MAX_EXACT and covariance.snapshots > 2 * channels:
        # What the other channels cannot predict of a channel is nearly its noise (Jöreskog, 1967).
        products = factor[live] @ factor[live].conj().T + ROUNDING * covariance.total * np.eye(channels)
        noise[live] = 1 / np.linalg.inv(products).diagonal().real
        noise[live] /= noise[live].mean()
    for step in range(_ITERATIONS):
        whitened = factor / np.sqrt(noise)[:, None]
        signal = leading(whitened, rank)[1] if step or channels <= _MAX_EXACT else vectors
        rest = whitened - signal @ (signal.conj().T @ whitened)
        # The signal subspace takes up part of each channel's noise, in proportion to its leverage.
        noise *= np.vecdot(rest, rest).real / np.maximum(1 - np.vecdot(signal, signal).real, 0.05)
        ordered = np.sort(noise[live])
        noise = np.clip(noise / (ordered.item((channels - 1) // 2) + 1e-300), 1 / limit, limit)
    return np.asarray(live / np.sqrt(noise))


@lru_cache(maxsize=1024)
def _threshold(channels: int, snapshots: int, false_alarm: float, *, counted: bool) -> float:
    """The next eigenvalue, over the mean of all from there on, that shows one more signal."""
    if channels < 2 or snapshots < 2:
        return math.inf
    # Noise eigenvalues end at the Marchenko–Pastur edge, give or take Tracy–Widom's spread.
    rows, columns, tail = math.sqrt(channels), math.sqrt(snapshots), -0.75 * math.log(false_alarm)
    edge = (1 + rows / columns) ** 2
    spread = ((1 / rows + 1 / columns) * tail**2) ** (1 / 3) / (rows + columns)
    evidence = edge * (1 + spread) * (1 + _ALLOWANCE) - 1
    if counted:
        evidence = max(evidence / 2, edge - 1)
    # The ratio cannot pass the number of channels, so for a few the threshold must stay well below that.
    return min(1 + evidence, 0.5 * (1 + channels) if snapshots > 4 * channels else 0.97 * channels)
