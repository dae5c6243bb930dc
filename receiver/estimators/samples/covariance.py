"""A slot's sample covariance, held as a factor so that large arrays never have to form it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real, Vectors

# Forming R pays off only for few channels; with more, products with the samples themselves are cheaper.
_MAX_FORMED_CHANNELS = 32
_LONG_SNAPSHOTS = 4096  # a general matrix product is several times slower for a few rows this long
ROUNDING = 1e-13  # rounding in complex64 samples is noise of about this share of their power
# Single precision is enough while the noise is above this share of the power, and the power in this range.
SINGLE_PRECISION_FLOOR = 1e-4
_SINGLE_RANGE = (1e-12, 1e12)


@dataclass(slots=True)
class Covariance:
    """R = scale·F·Fᴴ, with `factor` F (K, r), from `snapshots` independent snapshots.

    `power` (K,) is R's diagonal and `total` its trace, which is not finite if any sample was not.
    """

    factor: Vectors
    scale: float
    snapshots: int
    power: Real
    total: float
    mean: Complex | None = None  # (K,), where it was taken out
    _strongest: tuple[int, Vectors] | None = None

    @classmethod
    def of(
        cls, samples: Vectors, *, snapshots: int = 0, gains: Vectors | None = None, centred: bool = False
    ) -> "Covariance":
        """From samples (K, L), with the channel `gains` (K,) undone.

        `snapshots` is how many of the L are independent, if not all. With `centred`, the mean is taken out.
        """
        channels, length = samples.shape
        with np.errstate(all="ignore"):
            mean = samples.sum(axis=1).astype(np.complex128) / length if centred else None
            is_formed = channels <= _MAX_FORMED_CHANNELS and length > 2 * channels
            factor = (
                _square_root(samples, mean) if is_formed else without_mean(samples) if centred else samples
            )
            if gains is not None:
                factor = factor * (1 / gains).astype(factor.dtype)[:, None]
                mean = None if mean is None else mean / gains
            energy = np.vecdot(factor, factor).real
            if not _SINGLE_RANGE[0] < (total := float(np.add.reduce(energy))) < _SINGLE_RANGE[1]:
                factor = factor.astype(np.complex128)
                total = float((energy := np.vecdot(factor, factor).real).sum())
        snapshots = snapshots or max(length - centred, 1)
        return cls(factor, 1 / length, snapshots, energy * np.float64(1 / length), total / length, mean)

    @property
    def channels(self) -> int:
        """K."""
        return len(self.factor)

    @property
    def live_channels(self) -> int:
        """How many channels hold anything."""
        return int(np.count_nonzero(self.power))

    def first(self, channels: int) -> "Covariance":
        """The covariance of the first few channels."""
        power = self.power[:channels]
        return Covariance(self.factor[:channels], self.scale, self.snapshots, power, float(power.sum()))

    def plus(self, other: "Covariance") -> "Covariance":
        """The sum of two covariances from different snapshots."""
        factor, power = np.hstack([self.compact(), other.compact()]), self.power + other.power
        return Covariance(factor, 1.0, self.snapshots + other.snapshots, power, self.total + other.total)

    def powers(self, conjugate_beams: Vectors) -> Real:
        """bᴴRb for each row of `conjugate_beams` (G, K), which hold conj(b)."""
        outputs = conjugate_beams @ self.factor
        return np.asarray(np.vecdot(outputs, outputs).real * np.float64(self.scale))

    def compact(self) -> Vectors:
        """A factor (K, r ≤ K) of R itself. It then takes the place of a wider F."""
        if self.factor.shape[1] > self.channels:
            self.factor, self._strongest = _square_root(self.factor, None), None
        return np.asarray(self.factor * self.scale**0.5)

    def strongest(self) -> tuple[int, Vectors]:
        """The strongest channel, and its column of F·Fᴴ."""
        if self._strongest is None:
            channel = int(self.power.argmax())
            self._strongest = channel, self.factor.dot(self.factor[channel].conj())
        return self._strongest

    def incoherent_power(self) -> float:
        """What one channel holds beside the strongest signal, whatever that signal's response."""
        output = (self.strongest()[1].conj() * (self.scale / self.total)).dot(self.factor)
        rest = self.factor - np.outer(self.factor @ (output.conj() / np.vdot(output, output)), output)
        freedom = (self.channels - 1) * max(1 - 1 / self.snapshots, 0.5)
        return max(float(np.vdot(rest, rest).real) * self.scale / freedom, 1e-15 * self.total)

    def largest_eigenvalue(self) -> float:
        """Of R."""
        return float(np.linalg.norm(self.compact(), 2)) ** 2

    def whitened(self, whitening: Real | None) -> "Covariance":
        """The covariance of the channels times `whitening` (K,)."""
        if whitening is None:
            return self
        factor, power = self.factor * whitening[:, None], self.power * np.square(whitening)
        return Covariance(factor, self.scale, self.snapshots, power, float(power.sum()))


def without_mean(samples: Vectors) -> Vectors:
    return np.asarray(samples - samples.mean(axis=1, keepdims=True, dtype=complex).astype(samples.dtype))


def _square_root(samples: Vectors, mean: Complex | None) -> Vectors:
    """A (K, K) factor of Y·Yᴴ, redone in double precision where rounding would pass for noise."""
    products = _gram(samples)
    largest = max(products.diagonal().real.tolist())
    if mean is not None:
        products -= np.outer(mean, mean.conj() * samples.shape[1])
    if _SINGLE_RANGE[0] < largest < _SINGLE_RANGE[1]:
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(products)
            if min(factor.diagonal().real.tolist()) ** 2 > SINGLE_PRECISION_FLOOR * largest:
                return factor
    samples = samples.astype(np.complex128)
    products = _gram(samples if mean is None else without_mean(samples))
    if not np.isfinite(products).all():
        return products
    values, vectors = np.linalg.eigh(products)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    factor[products.diagonal() == 0] = 0  # a dead channel stays exactly dead
    return np.asarray(factor)


def _gram(samples: Vectors) -> Complex:
    """Y·Yᴴ. Only its lower triangle is sure to be filled: that is all that `cholesky` and `eigh` read."""
    channels, length = samples.shape
    if length >= _LONG_SNAPSHOTS and samples.flags.f_contiguous:
        parts = samples.T.view(samples.real.dtype)  # real and imaginary, (L, 2K)
        real = (parts.T @ parts).astype(np.float64)
        return np.asarray(real[::2, ::2] + real[1::2, 1::2] + 1j * (real[1::2, ::2] - real[::2, 1::2]))
    if length < _LONG_SNAPSHOTS or channels > _MAX_FORMED_CHANNELS:
        return np.asarray(samples @ samples.conj().T, np.complex128)
    samples, products = np.ascontiguousarray(samples), np.zeros((channels, channels), np.complex128)
    for k, row in enumerate(samples.view(samples.real.dtype)):
        products[k, :k], products[k, k] = np.vecdot(samples[:k], samples[k]), row @ row
    return products
