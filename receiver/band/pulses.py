"""Pulses that are too short and too wide to stand out of a slot's spectrum."""

import numpy as np
from scipy import fft

from hardware.array import Samples
from receiver.band.energy import above_noise, runs

_MAX_CELLS, _MIN_CELL_SNAPSHOTS = 256, 16
_MAX_PULSES = 8


def find_pulses(samples: Samples, *, degrees: float, false_alarm: float) -> list[slice]:
    """Where `samples` (W, n) are louder than they usually are. A snapshot has `degrees` of freedom."""
    channels, length = samples.shape
    width = max(length // _MAX_CELLS, int(_MIN_CELL_SNAPSHOTS * max(1, 1 / degrees)))
    count = length // width
    if count < 8:
        return []
    cells = samples[:, : count * width].reshape(channels, count, width)
    power = np.vecdot(cells, cells).real
    level = (1 / (power.sum(axis=1) + np.float32(1e-30))) @ power
    level /= np.partition(level, count // 2)[count // 2] + np.float32(1e-30)
    # Rounded, so that the thresholds are computed once.
    degrees = float(f"{width * degrees:.2g}")
    found = above_noise(
        level,
        degrees=degrees,
        floor_error=1.25 * (degrees * count) ** -0.5,
        false_alarm=false_alarm,
        widest=count // 8,
    )
    spans = sorted(runs(found, 1), key=lambda span: -(level[span[0] : span[1]] - 1).sum())
    return [slice(start * width, stop * width) for start, stop in spans[:_MAX_PULSES]]


def in_time(bins: Samples) -> Samples:
    """The snapshots (K, N) that have these bins, up to a sign that alternates in all channels alike.

    The bins are overwritten.
    """
    return np.asarray(fft.ifft(bins, norm="forward", overwrite_x=True))
