"""The strongest directions of a covariance F·Fᴴ."""

import numpy as np

from hardware.array import Complex, Real, Vectors

_MAX_FULL_RANK = 24  # up to here NumPy gives all the eigenvectors sooner than SciPy gives a few
_POWER_ITERATIONS = 10


def leading_factor(factor: Vectors, count: int) -> tuple[Real, Complex]:
    """Up to `count` leading eigenvalues of F·Fᴴ, falling, and the factor (K, count) of that part of it."""
    products, rank = factor.conj().T @ factor, factor.shape[1]
    if rank <= _MAX_FULL_RANK:
        values, vectors = np.linalg.eigh(products)
    else:
        from scipy.linalg import eigh  # slow to import, and one emitter never needs it

        values, vectors = eigh(products, subset_by_index=(max(rank - count, 0), rank - 1), check_finite=False)
    return np.maximum(values[::-1][:count], 0), factor @ vectors[:, ::-1][:, :count]


def largest_share(factor: Vectors) -> float:
    """The largest eigenvalue of F·Fᴴ over its trace, by power iteration.

    It is never too high. It is within a few percent where that eigenvalue is 1.3 times the next or more.
    """
    energy = np.vecdot(factor, factor).real
    unit = (factor * (float(energy.sum()) + 1e-300) ** -0.5).astype(np.complex64, copy=False)
    row, share = unit[energy.argmax()], 0.0
    for _ in range(_POWER_ITERATIONS):
        column = unit.dot(row.conj()) * (float(np.vdot(row, row).real) + 1e-30) ** -0.5
        share = float(np.vdot(column, column).real)
        row = column.conj().dot(unit)
    return share
