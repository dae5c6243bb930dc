"""Y·Yᴴ for samples Y (K, L). A general matrix product is several times slower for a few long rows."""

import numpy as np

from hardware.array import Complex, Vectors

_LONG_SNAPSHOTS = 4096
_MAX_PAIRED_CHANNELS = 32


def gram(samples: Vectors) -> Complex:
    """Only the lower triangle is sure to be filled: that is all that `cholesky` and `eigh` read."""
    channels, length = samples.shape
    if length >= _LONG_SNAPSHOTS and samples.flags.f_contiguous:
        parts = samples.T.view(samples.real.dtype)  # real and imaginary, (L, 2K)
        real = (parts.T @ parts).astype(np.float64)
        return np.asarray(real[::2, ::2] + real[1::2, 1::2] + 1j * (real[1::2, ::2] - real[::2, 1::2]))
    if length < _LONG_SNAPSHOTS or channels > _MAX_PAIRED_CHANNELS:
        return np.asarray(samples @ samples.conj().T, np.complex128)
    samples, products = np.ascontiguousarray(samples), np.zeros((channels, channels), np.complex128)
    for k, row in enumerate(samples.view(samples.real.dtype)):
        products[k, :k], products[k, k] = np.vecdot(samples[:k], samples[k]), row @ row
    return products
