"""Picking one signal out of the band, the same way on every channel and with no state between slots."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hardware.array import Samples

# The taper lasts this many times 1/bandwidth, so its leakage has died away just outside the band.
_TAPER_CYCLES = 16
_MIN_BINS = 2  # one snapshot cannot tell signal from noise


def select(samples: Samples, *, offset: float, bandwidth: float) -> Samples:
    """Snapshots (K, n) of the band `offset` ± `bandwidth`/2, in cycles a sample, with that band's power.

    They are FFT bins. A plain window would stop a strong neighbour's leakage but make the bins'
    noise dependent, and so spoil the false-alarm rate. Here the slot's two ends are cross-faded
    into each other with a power-complementary taper: as smooth as a window, and white noise stays white.
    """
    taper, bins = _design(samples.shape[1], offset, bandwidth)
    length = samples.shape[1] - len(taper)
    folded = np.array(samples[:, :length], order="C")
    folded[:, : len(taper)] = folded[:, : len(taper)] * taper + samples[:, length:] * taper[::-1]
    return np.asarray(fft.fft(folded).take(bins, axis=1) * (math.sqrt(len(bins)) / length))


def rising_taper(length: int) -> NDArray[np.float32]:
    """The rising half of a power-complementary window (that of Vorbis)."""
    position = (np.arange(length) + 0.5) / max(length, 1)
    return np.asarray(np.sin(np.pi / 2 * np.sin(np.pi / 2 * position) ** 2), np.float32)


@lru_cache(maxsize=8)
def _design(snapshots: int, offset: float, bandwidth: float) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
    """The rising half of the taper, and the bins to keep."""
    length = fft.prev_fast_len(max(snapshots - math.ceil(_TAPER_CYCLES / bandwidth), 1))
    length = max(length, (snapshots + 1) // 2)
    distance = np.abs((np.arange(length) / length - offset + 0.5) % 1 - 0.5)
    count = max(int(np.count_nonzero(distance <= bandwidth / 2 + 1e-12)), _MIN_BINS)
    return rising_taper(snapshots - length), np.sort(np.argsort(distance, kind="stable")[:count])
