"""Sample lags between channels: measuring them on a wide signal, and taking them out."""

import math

import numpy as np
from scipy import fft

from hardware.array import Real, Samples, Vectors

_HIGH_SHARE = 0.7  # of the correlation's highest value
_MIN_SIGNIFICANCE = 30.0  # of the correlation peak; noise passes it once in 1e13 tries
_MIN_LAG, _SIGMAS = 0.05, 5.0  # a smaller lag, or one within so many standard errors of none, counts as none
_MAX_SNAPSHOTS = 1 << 16


def measure_lags(samples: Vectors, band: tuple[float, float] | None = None) -> Real:
    """The lag of each channel of `samples` (K, L) behind the typical one, in snapshots; 0 if none shows.

    The lag is at the peak of the cross-correlation with the strongest channel. `band` is the offset and the
    width to use, in cycles a sample.
    """
    samples = np.nan_to_num(samples[:, :_MAX_SNAPSHOTS].astype(np.complex128), posinf=0, neginf=0)
    channels, length = samples.shape
    spectra = fft.fft((samples - samples.mean(axis=1, keepdims=True)) * np.hanning(length + 2)[1:-1] ** 0.5)
    frequency = fft.fftfreq(length)
    if band is not None:
        spectra *= np.abs((frequency - band[0] + 0.5) % 1 - 0.5) <= band[1] / 2
    strongest = spectra[np.vecdot(spectra, spectra).real.argmax()].conj()
    lags = np.array([_lag(each * strongest, frequency) for each in spectra])
    lags -= np.sort(lags)[(channels - 1) // 2]
    return np.where(np.abs(lags) < _MIN_LAG, 0.0, lags.round(3))


def _lag(cross: Vectors, frequency: Real) -> float:
    """From a cross-spectrum (L,), in snapshots."""
    length, scatter = len(cross), np.vdot(cross, cross).real + 1e-300
    correlation = np.abs(fft.ifft(cross, norm="forward"))
    # An echo gives a peak on either side of the lag, and may weaken the one between them.
    is_high = correlation >= _HIGH_SHARE * correlation.max()
    top = round(np.median((np.flatnonzero(is_high) + length // 2) % length)) - length // 2
    if not is_high[top] or correlation.item(top) ** 2 < _MIN_SIGNIFICANCE * scatter:
        return 0.0
    lag = float(top)
    for _ in range(4):
        step, error = _step(cross, frequency, lag)
        lag += min(max(step, -0.5), 0.5)
    # Two signals from two directions give a phase slope too, but between their bands and not within each.
    weights = np.square(np.abs(cross))
    is_upper = frequency > frequency @ weights / scatter
    halves = (_step(cross[side], frequency[side], lag) for side in (is_upper, ~is_upper))
    is_even = all(abs(step) < max(abs(lag), 0.5) / 2 and error < math.inf for step, error in halves)
    return lag if abs(lag) > _SIGMAS * error and is_even else 0.0


def _step(cross: Vectors, frequency: Real, lag: float) -> tuple[float, float]:
    """Newton's step from a `lag` on the phase slope about the signal's centre, and its standard error."""
    aligned = cross * np.exp(2j * np.pi * frequency * lag)
    aligned *= np.exp(-1j * np.angle(aligned.sum()))
    slope = 2 * np.pi * (frequency - frequency @ aligned.real / (aligned.real.sum() + 1e-300))
    if (curvature := float(np.square(slope) @ aligned.real)) <= 0:
        return 0.0, math.inf
    step, noise = -float(slope @ aligned.imag), 2**0.5 * float(np.linalg.norm(slope * aligned.imag))
    return step / curvature, noise / curvature


def remove_lags(samples: Samples, lags: Real) -> Samples:
    """The snapshots that all channels share, in step. The slot is shorter by the spread of the whole lags."""
    whole = np.rint(lags).astype(int)
    starts = (whole - whole.min()).tolist()
    if (length := samples.shape[1] - max(starts)) < 1:
        return samples[:, :0]
    aligned = np.array([row[start : start + length] for row, start in zip(samples, starts, strict=True)])
    if (rows := np.flatnonzero(lags != whole)).size:
        turn = np.exp(2j * np.pi * np.outer((lags - whole)[rows], fft.fftfreq(length))).astype(aligned.dtype)
        with np.errstate(all="ignore"):
            aligned[rows] = fft.ifft(fft.fft(aligned[rows]) * turn)
    return aligned


def describe_lags(lags: Real, *, least: float = 0.5) -> str | None:
    """The channels that are out of step by at least `least` snapshots, in words."""
    late = [(k, lag) for k, lag in enumerate(lags.tolist()) if abs(lag) >= least][:8]
    words = (f"channel {k} {'lags' if lag > 0 else 'leads'} by {abs(lag):.1f} samples" for k, lag in late)
    return ", ".join(words) or None
