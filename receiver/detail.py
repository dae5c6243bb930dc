"""The spectra and levels that only a display needs."""

import numpy as np

from hardware.array import Real, Samples
from receiver.estimators.ml import exact_spectrum
from receiver.methods.base import Observation
from receiver.results import Detail

_MAX_POINTS = 720
_MAX_BINS = 1024
_MAX_SEGMENTS = 16


def decibels(power: Real) -> tuple[float, ...]:
    """Powers in dB, to a thousandth, with silence at −300 dB."""
    return tuple((np.rint(1e4 * np.log10(power + 1e-30)) / 1e3).tolist())


def make_detail(samples: Samples, seen: Observation | None, sample_rate_hz: float | None) -> Detail:
    """From a slot's samples (K, L) as captured, and what the estimator saw of them, if they were valid."""
    angle_deg: list[float] = []
    likelihood: Real = np.empty(0)
    if seen is not None:
        field = seen.manifold.field
        spectrum = exact_spectrum(seen.covariance, seen.manifold) / seen.covariance.total
        # Keep the highest of each run of points, or a lobe narrower than a pixel would vanish.
        run = -(-len(spectrum) // _MAX_POINTS)
        runs = np.pad(spectrum, (0, -len(spectrum) % run), constant_values=-1).reshape(-1, run)
        kept = runs.argmax(axis=1) + run * np.arange(len(runs))
        x = field.grid[kept].clip(-field.limit, field.limit)
        angle_deg = np.degrees(np.arcsin(x) if field.is_line else x).tolist()
        likelihood = spectrum[kept].clip(0, 1)

    channels, snapshots = samples.shape
    bins = min(snapshots, _MAX_BINS)
    used = bins * min(snapshots // bins, _MAX_SEGMENTS)
    finite = np.nan_to_num(samples[:, :used].astype(np.complex128), posinf=0, neginf=0)
    window = np.hanning(bins + 2)[1:-1]
    spectra = np.fft.fft(finite.reshape(channels, -1, bins) * (window / window.sum()))
    return Detail(
        likelihood_deg=tuple(angle_deg),
        likelihood=tuple(likelihood.tolist()),
        rf_offset_hz=tuple((np.fft.fftshift(np.fft.fftfreq(bins)) * (sample_rate_hz or 1.0)).tolist()),
        rf_power_db=decibels(np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=(0, 1)))),
        channel_level_db=decibels(np.vecdot(finite, finite).real / used),
    )
