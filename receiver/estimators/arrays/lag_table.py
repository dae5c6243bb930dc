"""bᴴRb over a uniform line's whole grid from R itself, at a cost that does not grow with R's rank."""

import numpy as np
from scipy import fft

from hardware.array import Complex, Real, Samples

MAX_TABLE_ENTRIES = 1 << 20


class LagTable:
    """For one setting of the weights (K, M). Making it costs as much as a few scans without it.

    bᴴRb = Σ R_kl·w_km·conj(w_ln)·exp(−jψ·((k − l)·M + m − n)) for the phase ψ from one element to the
    next. So it is the transform of sums along R's diagonals, each weighted by a table of the weights.
    """

    def __init__(self, weights: Complex) -> None:
        subarrays, self._elements = weights.shape
        lower = np.arange(subarrays)
        upper = lower[:, None] + lower
        inside = upper < subarrays
        upper[~inside] = 0
        self._diagonals = (upper * subarrays + lower)[:, None, :]
        spectra = fft.fft(weights.astype(np.complex64), 2 * self._elements)
        pairs = fft.ifft(spectra[upper] * spectra.conj() * inside[..., None], overwrite_x=True)
        self._table = fft.fftshift(pairs, axes=-1)  # (k − l, l, m − n + M)

    def pattern(self, factor: Samples, points: int) -> Real:
        """‖bᴴF‖² at `points` even steps of ψ round the circle, for a factor (K, r)."""
        sums = ((factor @ factor.conj().T).take(self._diagonals) @ self._table)[:, 0]
        lags = sums[:, self._elements :].astype(np.complex128)
        lags[:-1] += sums[1:, : self._elements]
        return np.asarray(np.maximum(fft.hfft(lags.ravel(), points), 0))
