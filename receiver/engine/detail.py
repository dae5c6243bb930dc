"""The spectra and levels that only a display needs."""

from functools import lru_cache

import numpy as np

from hardware.array import Real, Samples
from hardware.frontend import Slot
from receiver.engine.methods.base import Observation
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import NULL_GAIN
from receiver.estimators.ml import exact_spectrum
from receiver.results import Aim, Detail

_MIN_POINTS, _MAX_POINTS = 361, 720
_MAX_BINS = 1024
_MAX_SEGMENTS = 16


def decibels(power: Real) -> tuple[float, ...]:
    """Powers in dB, to a thousandth, with silence at −300 dB."""
    return tuple((np.rint(1e4 * np.log10(power + 1e-30)) / 1e3).tolist())


def make_detail(
    slot: Slot, seen: Observation | None, sample_rate_hz: float | None, aim: Aim | None
) -> Detail:
    """`seen` is what the estimator was given, or None for an invalid slot."""
    samples, searching = slot.samples, False
    if seen and aim and aim.tracking and not 0 < aim.aimed_share < 0.5:
        grid = seen.manifold.grid
        searching = seen.manifold.gain_at(grid.at(aim.angle_deg)) < 0.5 * slot.beams.weights.size
    angle_deg, likelihood = _likelihood(seen) if seen else (np.empty(0), np.empty(0))
    channels, snapshots = samples.shape
    bins = min(snapshots, _MAX_BINS)
    used = bins * min(snapshots // bins, _MAX_SEGMENTS)
    finite = np.nan_to_num(samples[:, :used].astype(np.complex128), posinf=0, neginf=0)
    window = np.hanning(bins + 2)[1:-1]
    spectra = np.fft.fft(finite.reshape(channels, -1, bins) * (window / window.sum()))
    return Detail(
        likelihood_deg=tuple(angle_deg.tolist()),
        likelihood=tuple(likelihood.clip(0, 1).tolist()),
        rf_offset_hz=tuple((np.fft.fftshift(np.fft.fftfreq(bins)) * (sample_rate_hz or 1.0)).tolist()),
        rf_power_db=decibels(np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=(0, 1)))),
        channel_level_db=decibels(np.vecdot(finite, finite).real / used),
        truths=slot.truths,
        searching=searching,
    )


def _likelihood(seen: Observation) -> tuple[Real, Real]:
    """Angles, and the share of the slot's power that a wave from each explains."""
    covariance, manifold, grid = seen.covariance, seen.manifold, seen.manifold.grid
    if len(grid.points) < _MIN_POINTS:
        # The search's few points, even in sin θ, would be drawn with corners near the ends of a line.
        angle_deg, steering = _even_steering(grid)
        response = manifold.response(steering).astype(np.complex128)
        gain = np.vecdot(response, response).real + NULL_GAIN * manifold.full_gain
        return angle_deg, covariance.powers(response.conj()) / (gain * covariance.total)
    spectrum = exact_spectrum(covariance, manifold) / covariance.total
    # Keep the highest of each run of points, or a lobe narrower than a pixel would vanish.
    run = -(-len(spectrum) // _MAX_POINTS)
    runs = np.pad(spectrum, (0, -len(spectrum) % run), constant_values=-1).reshape(-1, run)
    kept = runs.argmax(axis=1) + run * np.arange(len(runs))
    x = grid.points[kept].clip(-grid.limit, grid.limit)
    return np.degrees(np.arcsin(x) if grid.is_line else x), spectrum[kept]


@lru_cache(maxsize=1)
def _even_steering(grid: SearchGrid) -> tuple[Real, Samples]:
    angle_deg = np.linspace(-grid.fov_deg, grid.fov_deg, _MIN_POINTS)
    return angle_deg, grid.steering_at(np.array([grid.at(each) for each in angle_deg.tolist()]))
