"""The channels' response b = W·a under one setting of the weights, and scans of it over the lattice."""

from functools import cached_property

import numpy as np
from scipy import fft

from hardware.array import Complex, Real, Samples, Vectors
from receiver.estimators.arrays.lag_table import MAX_TABLE_ENTRIES, LagTable
from receiver.estimators.arrays.lattice import Lattice

_FFT_BATCH_ENTRIES = 1 << 17  # about the size of a core's cache


class Beamformer:
    """b_k = w_kᴴ·a_k for the `weights` (K, M) really in force. A channel that is left out has zeros.

    Tables are made when first needed. Weights that are `lasting`, serving slot after slot, get larger ones.
    """

    def __init__(self, lattice: Lattice, weights: Complex, *, lasting: bool = False) -> None:
        self.lattice, self.model, self.weights = lattice, lattice.model, weights
        self.channels = int(np.count_nonzero(weights.any(axis=1)))
        self._tabulates_lags = lasting and 2 * weights.size * len(weights) <= MAX_TABLE_ENTRIES

    def responses(self, waves: Vectors) -> Vectors:
        """b (..., K) for the waves a (..., N)."""
        if self.weights.shape[1] == 1:
            return np.asarray(waves * self.weights[:, 0].conj())
        return np.asarray(np.vecdot(self.weights, waves.reshape(*waves.shape[:-1], *self.weights.shape)))

    def rows(self, beams: Vectors) -> Complex:
        """vᴴW as (n, N), for the columns v of `beams` (K, n)."""
        return np.conjugate(beams.T[..., None] * self.weights, dtype=complex).reshape(-1, self.weights.size)

    @cached_property
    def gain(self) -> Real:
        """‖b‖² over the lattice. It is kept above zero, so that it can divide."""
        subarrays, elements = self.weights.shape
        if self.lattice.is_tabulated:
            gain = np.vecdot(self._table, self._table).real.astype(np.float64)
        elif elements == 1:
            gain = np.full(self.lattice.far_points, np.vdot(self.weights, self.weights).real)
        elif self.lattice.fft_length:
            # All subarrays share one spacing, so the summed pattern is the transform of 2M − 1 lags.
            lags = np.fft.ifft((np.abs(np.fft.fft(self.weights, 2 * elements)) ** 2).sum(axis=0))[:elements]
            gain = np.fft.hfft(lags, self.lattice.fft_length).take(self.lattice.bins, mode="wrap")
        else:
            members = np.arange(self.weights.size).reshape(subarrays, elements)
            gain = sum(self._separable(*each) for each in zip(self.weights, members, strict=True))
        return np.asarray(np.maximum(gain, 1e-9 * self.weights.size))

    def powers(self, factor: Vectors) -> Real:
        """‖bᴴF‖² over the lattice, for a `factor` F (K, r) of about unit size."""
        factor, lattice = factor.astype(np.complex64, copy=False), self.lattice
        if lattice.is_tabulated:
            outputs = self._table @ factor.conj()
            return np.asarray(np.vecdot(outputs, outputs).real, np.float64)
        if lattice.is_separable:
            tapers = (factor.T[..., None] * self.weights).reshape(-1, self.weights.size)
            return sum((self._separable(each, slice(None)) for each in tapers), np.zeros(lattice.far_points))
        if self._tabulates_lags and 10 * factor.shape[1] > len(factor):
            pattern = self._lag_table.pattern(factor, lattice.fft_length)
        else:
            pattern, weights = np.zeros(lattice.fft_length), self.weights.astype(np.complex64)
            batch = max(_FFT_BATCH_ENTRIES // lattice.fft_length, 1)
            for start in range(0, factor.shape[1], batch):
                some = (factor.T[start : start + batch, :, None] * weights).reshape(-1, weights.size)
                pattern += np.square(np.abs(fft.fft(some, lattice.fft_length))).sum(axis=0)
        return np.asarray(pattern.take(lattice.bins, mode="wrap"))

    def _separable(self, taper: Vectors, elements: slice | np.typing.NDArray[np.intp]) -> Real:
        """|aᴴ·taper|² on a flat array, whose phases are a sum of one term in x and one in y."""
        along_x, along_y = self._phasors
        outputs = (along_x[:, elements] * taper.astype(np.complex64)) @ along_y[:, elements].T
        return np.asarray(np.square(np.abs(outputs)).ravel(), np.float64)

    @cached_property
    def _phasors(self) -> list[Samples]:
        assert self.model.axes is not None, "only a flat array is separable"
        pairs = zip((self.lattice.x, self.lattice.y), self.model.axes[:2] @ self.model.points.T, strict=True)
        return [np.exp(-2j * np.pi * np.outer(*each)).astype(np.complex64) for each in pairs]

    @cached_property
    def _lag_table(self) -> LagTable:
        return LagTable(self.weights)

    @cached_property
    def _table(self) -> Samples:
        return self.responses(self.lattice.waves).astype(np.complex64)
