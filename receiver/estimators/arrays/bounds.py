"""Cramér–Rao bounds for one far Gaussian signal in white noise (Stoica and Nehorai, 1990)."""

import math

import numpy as np

from hardware.array import Array, Vectors


def bound_deg(
    array: Array,
    weights: Vectors,
    *,
    angle_deg: float,
    snr_db: float,
    snapshots: int,
    elevation_deg: float | None = None,
) -> float:
    """The least standard error of an unbiased azimuth θ from one slot, with unit-norm `weights` (K, M).

    var θ ≥ (1 + SNR·G) / (2·L·SNR²·G·‖d‖²), with G = ‖b‖² and SNR at one element. d is ∂b/∂θ less its part
    along b. With `elevation_deg`, the elevation is unknown too, and d also loses what a change of it could
    give. A row of zeros leaves that subarray out. The bound is infinite where the array cannot tell.
    """
    azimuth, elevation = math.radians(angle_deg), math.radians(elevation_deg or 0.0)
    level, up = np.array([math.cos(azimuth), math.sin(azimuth), 0]), np.array([0, 0, 1])
    by_azimuth = math.cos(elevation) * np.array([-level[1], level[0], 0])
    by_elevation = math.cos(elevation) * up - math.sin(elevation) * level
    terms = weights.conj() * array.wave(math.cos(elevation) * level + math.sin(elevation) * up)
    response = terms.sum(axis=1)
    gain = float(np.vdot(response, response).real)
    if gain < 1e-12:
        return math.inf
    slopes = 2j * np.pi * np.einsum("km,kmc,dc->dk", terms, array.points, [by_azimuth, by_elevation])
    slopes -= np.outer(slopes @ response.conj() / gain, response)
    (information, shared), (_, of_elevation) = (slopes.conj() @ slopes.T).real.tolist()
    if elevation_deg is not None and of_elevation > 1e-20:
        information -= shared**2 / of_elevation
    if information < 1e-20:
        return math.inf
    snr = 10 ** (snr_db / 10)
    return math.degrees(math.sqrt((1 + snr * gain) / (2 * snapshots * snr**2 * gain * information)))


def digital_bound_deg(
    array: Array, *, angle_deg: float, snr_db: float, snapshots: int, elevation_deg: float | None = None
) -> float:
    """The bound for the same elements with a receiver behind each."""
    heights = None if array.heights is None else array.heights.reshape(-1, 1)
    digital = Array(array.positions.reshape(-1, 1, 2), heights)
    weights = np.ones((digital.subarrays, 1), np.complex128)
    return bound_deg(
        digital, weights, angle_deg=angle_deg, snr_db=snr_db, snapshots=snapshots, elevation_deg=elevation_deg
    )
