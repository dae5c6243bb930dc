"""The channels' response b(x) under one setting of the weights, and its match with a slot."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hardware.array import Complex, Real, Samples, Vectors
from receiver.estimators.grid import POINTS_PER_LOBE, SearchGrid
from receiver.estimators.kernels.lags import MAX_TABLE_ENTRIES, LagTable

_SCAN_ENTRIES = 1 << 17  # FFT outputs made at once: about the size of a core's cache
NULL_GAIN = 1e-9  # keeps the criterion finite where every subarray is deaf


class Manifold:
    """b_k(x) = w_kᴴ·a_k(x) for the weights (K, M) really in force. Tables are made when first needed.

    Weights that are `lasting`, serving slot after slot, are worth larger tables.
    """

    def __init__(self, grid: SearchGrid, weights: Complex, *, lasting: bool = False) -> None:
        self._tabulates = lasting and 2 * weights.size * len(weights) <= MAX_TABLE_ENTRIES
        self.grid = grid
        self.weights = weights
        self._conjugate = weights.conj()
        # ‖b‖² when every subarray points at the emitter.
        self.full_gain = float((np.abs(weights).sum(axis=1) ** 2).sum())
        if grid.is_line:
            slope = 1j * grid.centred[..., 1]
            self._terms = np.stack([self._conjugate, self._conjugate * slope, self._conjugate * slope**2])
            # Equal subarrays need K + M exponentials, not K·M.
            self._alike = grid.array.spacing is not None
            self._slopes = np.concatenate([slope[:, 0], slope[0] - slope[0, 0]]) if self._alike else slope

    def at(self, x: float) -> Complex:
        """b, b′ and b″ at x, as (3, K)."""
        if not self.grid.is_line:
            cos, sin = np.cos(x), np.sin(x)
            phase, slope = 1j * (self.grid.centred @ (cos, sin)), 1j * (self.grid.centred @ (-sin, cos))
            terms = self._conjugate * np.exp(phase)
            return np.asarray(np.array([terms, terms * slope, terms * (slope * slope - phase)]).sum(axis=2))
        phasors = np.exp(self._slopes * x)
        if self._alike:
            subarrays, elements = self.weights.shape
            within = self._terms.reshape(-1, elements).dot(phasors[subarrays:])
            return np.asarray(within.reshape(3, subarrays) * phasors[:subarrays])
        return np.asarray((self._terms * phasors).sum(axis=2))

    def gain_at(self, x: float) -> float:
        """‖b(x)‖²."""
        response = self.at(x)[0]
        return float(np.vdot(response, response).real)

    def response(self, steering: Samples) -> Samples:
        """b as (G, K), from steering vectors (K, G, M)."""
        return np.asarray(steering @ self._conjugate.astype(np.complex64)[:, :, None])[:, :, 0].T

    @cached_property
    def gain(self) -> Real:
        """‖b‖² over the grid."""
        if not self.grid.fft_length:
            return np.asarray(np.vecdot(self._conjugate_grid, self._conjugate_grid).real, np.float64)
        # All subarrays share one spacing, so the summed pattern is the transform of 2M − 1 lags.
        elements = self.weights.shape[1]
        lags = np.fft.ifft((np.abs(np.fft.fft(self.weights, 2 * elements)) ** 2).sum(axis=0))[:elements]
        pattern = np.fft.hfft(lags, POINTS_PER_LOBE * self.grid.fft_length)
        return np.asarray(np.maximum(pattern.take(self.grid.bins, mode="wrap"), 0))

    @cached_property
    def least_gain(self) -> float:
        """The smallest ‖b‖² on the grid."""
        return float(self.gain.min())

    @cached_property
    def preference(self) -> Real:
        """Just over 1 where the gain is high: of lobes that fit alike, that one needs the weakest signal."""
        return np.asarray(1 + 0.02 * self.gain / self.gain.max())

    def scan(self, factor: Vectors) -> Real:
        """‖bᴴF‖²/‖b‖² over the grid, for a vector (K,) or a factor (K, r)."""
        return np.asarray(self.scan_raw(factor) * self._inverse_gain)

    def scan_raw(self, factor: Vectors) -> Real:
        """‖bᴴF‖² over the grid."""
        if not self.grid.fft_length:
            outputs = self._conjugate_grid @ factor.reshape(len(factor), -1).astype(np.complex64)
            return np.asarray(np.vecdot(outputs, outputs).real, np.float64)
        columns = factor.astype(np.complex64, copy=False).T
        if columns.ndim == 1:
            power = np.abs(self._transform(columns)).ravel().take(self._order)
            return np.asarray(np.square(power, dtype=np.float64))
        if self._tabulates and 10 * len(columns) > len(factor):
            pattern = self._lag_table.pattern(columns.T, POINTS_PER_LOBE * self.grid.fft_length)
            return np.asarray(pattern.take(self.grid.bins, mode="wrap"))
        total = np.zeros((POINTS_PER_LOBE, self.grid.fft_length))
        batch = max(_SCAN_ENTRIES // total.size, 1)
        for start in range(0, len(columns), batch):
            total += np.square(np.abs(self._transform(columns[start : start + batch]))).sum(axis=0)
        return total.ravel().take(self._order)

    def scan_outputs(self, factor: Vectors) -> Samples:
        """bᴴF over the grid, as (r, G). Each grid point has a phase of its own, the same in every row."""
        columns = factor.astype(np.complex64).T
        if not self.grid.fft_length:
            return np.asarray(columns @ self._conjugate_grid.T)
        return self._transform(columns).reshape(len(columns), -1).take(self._order, axis=1)

    def _transform(self, columns: Samples) -> Samples:
        """bᴴv, up to a phase: one zero-padded FFT over the elements, done faster as several short ones."""
        spread = columns.repeat(self.weights.shape[1], axis=-1)[..., None, :] * self._shifted_weights
        return np.asarray(fft.fft(spread, self.grid.fft_length, overwrite_x=True))

    @cached_property
    def _lag_table(self) -> LagTable:
        return LagTable(self.weights)

    @cached_property
    def _shifted_weights(self) -> Samples:
        turns = np.outer(np.arange(POINTS_PER_LOBE), np.arange(self.weights.size))
        shifts = np.exp(-2j * np.pi * turns / (POINTS_PER_LOBE * self.grid.fft_length))
        return np.asarray(self.weights.ravel() * shifts, np.complex64)

    @cached_property
    def _order(self) -> NDArray[np.intp]:
        """Where each grid point lies in the flattened short transforms."""
        coarse, fine = np.divmod(self.grid.bins, POINTS_PER_LOBE)
        return np.asarray(fine * self.grid.fft_length + coarse % self.grid.fft_length)

    @cached_property
    def _conjugate_grid(self) -> Samples:
        return np.ascontiguousarray(self.response(self.grid.steering).conj())

    @cached_property
    def _inverse_gain(self) -> Real:
        return 1 / (self.gain + NULL_GAIN * self.full_gain)
