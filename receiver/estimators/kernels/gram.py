"""Y·Yᴴ for samples Y (K, L). A general matrix product is several times slower for a few long rows."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Vectors

_LONG_SNAPSHOTS = 4096
_MAX_PAIRED_CHANNELS = 32
_MAX_BLOCKED_CHANNELS, _BLOCK_SNAPSHOTS = 8, 1024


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
    length, width = parts.shape
    whole = length - length % _BLOCK_SNAPSHOTS if width <= 2 * _MAX_BLOCKED_CHANNELS and _blocks_pay() else 0
    real = (parts[whole:].T @ parts[whole:]).astype(np.float64)
    if whole:
        blocks = parts[:whole].reshape(-1, _BLOCK_SNAPSHOTS, width)
        # NumPy would give a matrix times its own transpose to a slower routine, so one row is left out.
        rows = (blocks[..., :-1].mT @ blocks).sum(axis=0, dtype=np.float64)
        real[:-1] += rows
        real[-1] += (*rows[:, -1], np.vecdot(blocks[..., -1], blocks[..., -1]).sum(dtype=np.float64))
    return np.asarray(real[::2, ::2] + real[1::2, 1::2] + 1j * (real[1::2, ::2] - real[::2, 1::2]))


@cache
def _blocks_pay() -> bool:
    """OpenBLAS multiplies small matrices without repacking them, but only with AVX-512."""
    from threadpoolctl import threadpool_info

    kernels = {library.get("architecture") for library in threadpool_info()}
    return bool(kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"})
