"""The spectra and levels that only a display needs."""

from functools import lru_cache

import numpy as np

from hardware.array import Real, Samples
from hardware.frontend import Slot
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.samples.covariance import Covariance
from receiver.results import Aim, Detail

_MIN_POINTS, _MAX_POINTS = 361, 720
_MAX_BINS, _MAX_SEGMENTS = 1024, 16

Shown = tuple[Covariance, Beamformer]  # of the signal that the record is about


def decibels(power: Real) -> tuple[float, ...]:
    """Powers in dB, to a thousandth, with silence at −300 dB."""
    return tuple((np.rint(1e4 * np.log10(power + 1e-30)) / 1e3).tolist())


def make_detail(
    slot: Slot, seen: Shown | None, field: FieldOfView, rate_hz: float | None, aim: Aim | None
) -> Detail:
    """`seen` is None for an invalid slot."""
    samples, searching = slot.samples, False
    if seen and aim and aim.tracking and not 0 < aim.aimed_share < 0.5:
        response = field.array.response(seen[1].weights, aim.angle_deg)
        searching = bool(np.vdot(response, response).real < 0.5 * slot.beams.weights.size)
    angle_deg, likelihood = _pattern(*seen, field) if seen else (np.empty(0), np.empty(0))
    channels, snapshots = samples.shape
    bins = min(snapshots, _MAX_BINS)
    used = bins * min(snapshots // bins, _MAX_SEGMENTS)
    finite = np.nan_to_num(samples[:, :used].astype(np.complex128), posinf=0, neginf=0)
    window = np.hanning(bins + 2)[1:-1]
    spectra = np.fft.fft(finite.reshape(channels, -1, bins) * (window / window.sum()))
    return Detail(
        likelihood_deg=tuple(angle_deg.tolist()),
        likelihood=tuple(likelihood.clip(0, 1).tolist()),
        rf_offset_hz=tuple((np.fft.fftshift(np.fft.fftfreq(bins)) * (rate_hz or 1.0)).tolist()),
        rf_power_db=decibels(np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=(0, 1)))),
        channel_level_db=decibels(np.vecdot(finite, finite).real / used),
        truths=slot.truths,
        searching=searching,
    )


def _pattern(covariance: Covariance, beamformer: Beamformer, field: FieldOfView) -> tuple[Real, Real]:
    """Azimuths, and the share of the slot's power that a wave from each explains."""
    lattice, factor = beamformer.lattice, covariance.compact() * covariance.total**-0.5
    if not lattice.fft_length:
        angle_deg, waves = _even_waves(field)
        response = beamformer.responses(waves)
        outputs = response.conj() @ factor
        return angle_deg, np.vecdot(outputs, outputs).real / (np.vecdot(response, response).real + 1e-9)
    inside = np.abs(lattice.x) <= field.limit
    spectrum = (beamformer.powers(factor) / beamformer.gain)[inside]
    # Keep the highest of each run of points, or a lobe narrower than a pixel would vanish.
    run = -(-len(spectrum) // _MAX_POINTS)
    runs = np.pad(spectrum, (0, -len(spectrum) % run), constant_values=-1).reshape(-1, run)
    kept = runs.argmax(axis=1) + run * np.arange(len(runs))
    return np.degrees(np.arcsin(lattice.x[inside][kept])), spectrum[kept]


@lru_cache(maxsize=1)
def _even_waves(field: FieldOfView) -> tuple[Real, Samples]:
    points = min(max(round(8 * field.limit / field.array_beamwidth), _MIN_POINTS), _MAX_POINTS)
    angle_deg = np.linspace(-field.fov_deg, field.fov_deg, points)
    return angle_deg, field.array.steering(angle_deg).reshape(points, -1).astype(np.complex64)
