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
    padded = np.zeros(len(found) + 2, bool)
    padded[1:-1] = found
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    starts, stops = edges[::2], edges[1::2]
    if not len(starts):
        return []
    apart = np.ones(len(starts) + 1, bool)
    apart[1:-1] = starts[1:] - stops[:-1] > gap
    return list(zip(starts[apart[:-1]].tolist(), stops[apart[1:]].tolist(), strict=True))
