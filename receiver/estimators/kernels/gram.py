"""Y·Yᴴ for samples Y (K, L). A general matrix product is several times slower for a few long rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Vectors

_LONG_SNAPSHOTS = 4096
_MAX_PAIRED_CHANNELS = 32


def gram(samples: Vectors) -> Complex:
    """Only the lower triangle is sure to be filled: that is all that `cholesky` and `eigh` read."""
    channels, length = samples.shape
    if length >= _LONG_SNAPSHOTS and samples.flags.f_contiguous:
        return _interleaved(samples.T.view(samples.real.dtype))
    if length >= _LONG_SNAPSHOTS and channels <= _MAX_PAIRED_CHANNELS:
        return _pair_by_pair(np.ascontiguousarray(samples))
    return np.asarray(samples @ samples.conj().T, np.complex128)


def _pair_by_pair(samples: Vectors) -> Complex:
    products = np.zeros((len(samples), len(samples)), np.complex128)
    for k, row in enumerate(samples.view(samples.real.dtype)):
        products[k, k] = row @ row
        if k:
            products[k, :k] = np.vecdot(samples[:k], samples[k])
    return products


def _interleaved(parts: NDArray[Any]) -> Complex:
    """From the real and imaginary `parts` (L, 2K)."""
    real = (parts.T @ parts).astype(np.float64)
    return np.asarray(real[::2, ::2] + real[1::2, 1::2] + 1j * (real[1::2, ::2] - real[::2, 1::2]))
