"""Energy detection along one axis, time or frequency, in windows of several widths."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from receiver.band.spectrum import Levels

_WIDTH_RATIO = 4
_FLOOR_SIGMAS = 3.0


def above_noise(
    level: Levels, *, degrees: float, floor_error: float, false_alarm: float, widest: int
) -> NDArray[np.bool_]:
    """The cells that hold a signal. Under noise a cell of `level` is Gamma(`degrees`) with a mean of 1.

    Narrow windows come first, and the cells that they find then count as noise. So a strong narrow signal
    does not mark a wide window.
    """
    size = len(level)
    found = np.zeros(size, bool)
    width = 1
    while True:
        hits = level > threshold(degrees * width, floor_error, false_alarm * width / size)
        if hits.any():
            found[: len(level) * width] |= hits.repeat(width)
            level = np.where(hits, np.float32(1), level)
        width *= _WIDTH_RATIO
        if width > widest or len(level) < _WIDTH_RATIO:
            return found
        whole = level[: len(level) - len(level) % _WIDTH_RATIO]
        level = whole.reshape(-1, _WIDTH_RATIO) @ np.full(_WIDTH_RATIO, 1 / _WIDTH_RATIO, np.float32)


@lru_cache(maxsize=512)
def threshold(degrees: float, floor_error: float, false_alarm: float) -> float:
    """The mean level that noise with so many complex degrees of freedom passes with this probability."""
    exact = float(gammainccinv(degrees, false_alarm)) / degrees
    return 1 + math.hypot(exact - 1, _FLOOR_SIGMAS * floor_error * exact)


def runs(found: NDArray[np.bool_], gap: int) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of found cells, joined across gaps of up to `gap` cells."""
    edges = np.flatnonzero(np.diff(found, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    if not len(starts):
        return []
    apart = starts[1:] - stops[:-1] > gap
    return list(
        zip(starts[np.append(True, apart)].tolist(), stops[np.append(apart, True)].tolist(), strict=True)
    )
