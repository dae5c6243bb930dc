"""Cramér–Rao bounds for one Gaussian signal in white noise."""

import math

import numpy as np

from hardware.array import Array, Vectors


def bound_deg(array: Array, weights: Vectors, *, angle_deg: float, snr_db: float, snapshots: int) -> float:
    """The least standard error of an unbiased angle from one slot, with unit-norm `weights` (K, M).

    var θ ≥ (1 + SNR·G) / (2·L·SNR²·G·(‖b′‖² − |bᴴb′|²/G)), with G = ‖b‖² and SNR at one element.
    A row of zeros leaves that subarray out. The bound is infinite where the array cannot tell.
    """
    angle_rad = math.radians(angle_deg)
    terms = weights.conj() * array.steering(angle_deg)
    slope = 2j * np.pi * (array.positions @ (-math.sin(angle_rad), math.cos(angle_rad)))
    response, derivative = terms.sum(axis=1), (terms * slope).sum(axis=1)
    gain = float(np.vdot(response, response).real)
    if gain < 1e-12:
        return math.inf
    across = derivative - response * (np.vdot(response, derivative) / gain)
    information = float(np.vdot(across, across).real)
    if information < 1e-20:
        return math.inf
    snr = 10 ** (snr_db / 10)
    return math.degrees(math.sqrt((1 + snr * gain) / (2 * snapshots * snr**2 * gain * information)))


def digital_bound_deg(array: Array, *, angle_deg: float, snr_db: float, snapshots: int) -> float:
    """The bound for the same elements with a receiver behind each."""
    digital = Array(array.positions.reshape(-1, 1, 2))
    weights = np.ones((digital.subarrays, 1), np.complex128)
    return bound_deg(digital, weights, angle_deg=angle_deg, snr_db=snr_db, snapshots=snapshots)
