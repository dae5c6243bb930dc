"""The strongest directions of a covariance."""

import numpy as np

from hardware.array import Complex, Real, Vectors


def leading_factor(factor: Vectors, count: int) -> tuple[Real, Complex]:
    """Up to `count` leading eigenvalues of F·Fᴴ, falling, and the factor (K, count) of that part of it."""
    from scipy.linalg import eigh  # slow to import, and one emitter never needs it

    rank = factor.shape[1]
    values, vectors = eigh(
        factor.conj().T @ factor, subset_by_index=(max(rank - count, 0), rank - 1), check_finite=False
    )
    return np.maximum(values[::-1], 0), factor @ vectors[:, ::-1]
