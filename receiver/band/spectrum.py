"""A slot's spectrum, and the noise floor under it.

Noise is what the channels do not share. So the floor is measured as the part of each channel that the other
channels cannot predict, which works under a wide signal and follows the shape of a channel filter.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hardware.array import Samples
from receiver.band.selection import fold, rising_taper

Levels = NDArray[np.float32]
Indices = NDArray[np.intp]

_MAX_WATCHED = 8  # more channels add little to detection, and each costs an FFT
_MAX_BLOCKS, _MIN_BLOCK_BINS = 64, 32
_DYNAMIC_RANGE = 1e-7  # of a block: single precision cannot measure a floor further under its signal
_OUTLIER_RATIO = 3.0
_STOP_BAND = 1e-4  # of the highest floor: what lies further under it is leakage, and not independent noise


@dataclass(slots=True)
class Spectrum:
    """N independent bins in rising frequency, with 0 Hz at N/2. Σ|bin|² is the slot's power.

    `bins` (W, N) holds the `watched` channels. A bin's noise power is `channel_noise` (W,) times `floor`
    (N,). `level` (N,) is the power over that noise, averaged over the channels: 1 where there is only noise.
    """

    samples: Samples
    watched: Indices
    bins: Samples
    channel_noise: Levels
    floor: Levels
    level: Levels
    floor_error: float  # the floor's relative standard error
    _all_bins: Samples | None = None

    @property
    def size(self) -> int:
        """N."""
        return len(self.level)

    def offset(self, index: float) -> float:
        """The frequency at a bin index, in cycles a sample."""
        return index / self.size - 0.5

    def whitened(self, indices: Indices) -> Samples:
        """The watched channels (W, n) at these bins, scaled to unit noise."""
        noise = self.channel_noise[:, None] * self.floor.take(indices)
        return np.asarray(self.bins.take(indices, axis=1) * np.reciprocal(np.sqrt(noise)))

    def all_channels(self) -> Samples:
        """The bins (K, N) of every channel."""
        if len(self.watched) == len(self.samples):
            return self.bins
        if self._all_bins is None:
            self._all_bins = _transform(self.samples)
        return self._all_bins


def analyse(samples: Samples, power: np.typing.NDArray[np.float64]) -> Spectrum:
    """From `samples` (K, L) with no DC offset and a total power near 1, and each channel's `power` (K,)."""
    watched = np.sort(np.argsort(-power, kind="stable")[: min(_MAX_WATCHED, np.count_nonzero(power))])
    bins = _transform(samples if len(watched) == len(samples) else samples[watched])
    channels, size = bins.shape
    count = _block_count(size)
    blocks = bins.reshape(channels, count, -1).transpose(1, 0, 2)
    products = np.vecdot(blocks[:, None], blocks[:, :, None]).astype(np.complex128)
    diagonal = np.einsum("bkk->bk", products)
    diagonal += _DYNAMIC_RANGE * diagonal.real.sum(axis=1, keepdims=True) + 1e-20
    # 1/[R⁻¹]ₖₖ is what is left of channel k after regression on the others (n − W + 1 degrees of freedom).
    degrees = size // count - channels + 1
    unshared = 1 / (np.einsum("bkk->bk", np.linalg.inv(products)).real.clip(1e-300) * degrees)
    channel_noise = np.sort(unshared / unshared.mean(axis=1, keepdims=True), axis=0)[count // 2]
    floors = unshared / channel_noise
    # A lagging channel shares nothing with the others, so its signal would pass for a floor.
    floor = np.minimum(floors, _OUTLIER_RATIO * np.sort(floors)[:, (channels - 1) // 2, None]).mean(axis=1)
    # A filter's edge fills only part of a block, so each block takes the highest floor beside it.
    padded = np.concatenate([floor[-1:], floor, floor[:1]])
    floor = np.maximum(np.maximum(padded[:-2], padded[2:]), np.maximum(floor, _STOP_BAND * floor.max()))

    noise, per_bin = channel_noise.astype(np.float32), floor.astype(np.float32).repeat(size // count)
    level = (1 / (channels * noise)) @ np.square(np.abs(bins)) / per_bin
    return Spectrum(samples, watched, bins, noise, per_bin, level, 1 / math.sqrt(channels * degrees))


def _transform(samples: Samples) -> Samples:
    taper, shift = _design(samples.shape[1])
    folded = fold(samples, taper)
    folded *= shift
    return np.asarray(fft.fft(folded, overwrite_x=True))


def _block_count(size: int) -> int:
    """The most blocks that divide the bins evenly."""
    most = max(min(size // _MIN_BLOCK_BINS, _MAX_BLOCKS), 1)
    return next(count for count in range(most, 0, -1) if size % count == 0)


@lru_cache(maxsize=4)
def _design(snapshots: int) -> tuple[Levels, Samples]:
    """The cross-fade, and the factors ±1/N that scale the FFT and put 0 Hz in its middle."""
    # A longer cross-fade leaks less, but spreads a tone over more bins.
    step = 64 if snapshots >= 4096 else 16
    size = step * fft.prev_fast_len(int(0.875 * snapshots) // step)
    return rising_taper(snapshots - size), np.resize(np.array([1, -1], np.complex64) / size, size)
