"""Offset tuning: a zero-IF radio's oscillator is set beside the wanted frequency, and undone digitally.

Its DC offset is removed where it is known to be, at the oscillator. So 0 Hz of the slots holds only signal.
"""

from functools import lru_cache

import numpy as np

from hardware.array import Samples

# With this many, the wanted frequency is 19 bins from the oscillator and leaks −86 dB into the DC estimate.
MIN_SNAPSHOTS = 1024
# Small, because this much of the band wraps round its edge, where the anti-alias filter rolls off.
_SHARE_OF_RATE = 1 / 53
_OFF_RASTER_HZ = 372  # a carrier at the oscillator is removed too, so that is kept off the usual channels


def lo_offset_hz(sample_rate_hz: float) -> float:
    """How far from the wanted frequency the oscillator is put."""
    return round(_SHARE_OF_RATE * sample_rate_hz, -3) + _OFF_RASTER_HZ


def recentre(samples: Samples, offset: float, start: int = 0) -> None:
    """In place, remove the DC offset of `samples` (K, L), and move `offset` cycles a sample to 0 Hz.

    `start` counts the snapshots before these, which keeps the phase continuous along a stream.
    """
    window, mixer = _design(samples.shape[1], offset)
    samples -= (samples @ window)[:, None]
    samples *= mixer * np.complex64(np.exp(-2j * np.pi * (offset * start % 1))) if start else mixer


@lru_cache(maxsize=2)
def _design(snapshots: int, offset: float) -> tuple[Samples, Samples]:
    """A plain mean would take in a strong carrier's leakage, and subtracting that would make a spur."""
    window = np.hanning(snapshots + 2)[1:-1]
    mixer = np.exp(-2j * np.pi * offset * np.arange(snapshots))
    return np.asarray(window / window.sum(), np.complex64), np.asarray(mixer, np.complex64)
