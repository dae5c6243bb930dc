"""Energy detection: where a spectrogram stands above its floor."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammainccinv

from receiver.band.spectrogram import OVERLAP_LOSS, Levels, Spectrogram

Mask = NDArray[np.bool_]

_WIDTH_RATIO = 4
_TILE_BINS = 16


def occupied_bins(spectrogram: Spectrogram, false_alarm: float) -> Mask:
    """The bins that hold a signal: in one cell, in a tile of one block, or over the whole slot."""
    power, floor, error = spectrogram.power, spectrogram.floor, spectrogram.floor_error
    blocks, channels, _ = spectrogram.cells.shape
    found = power.max(axis=0) > floor * threshold(channels, error, false_alarm / power.size)
    found |= above_noise(
        np.where(found, np.float32(1), spectrogram.level),
        channels * blocks / OVERLAP_LOSS,
        error,
        false_alarm,
    )
    if blocks > _WIDTH_RATIO:
        weights = (~found / floor).reshape(-1, _TILE_BINS)
        tiles = np.vecdot(power.reshape(blocks, -1, _TILE_BINS), weights).max(axis=0)
        tiles = (tiles + found.reshape(-1, _TILE_BINS).sum(axis=1)) / _TILE_BINS
        rate = false_alarm * _TILE_BINS / power.size
        found |= (tiles > threshold(channels * _TILE_BINS, error, rate)).repeat(_TILE_BINS)
    return np.asarray(found)


def above_noise(level: Levels, degrees: float, floor_error: float, false_alarm: float) -> Mask:
    """Where `level` stands out in windows of 1, 4, 16… values. For noise it is Gamma(`degrees`), mean 1.

    Narrow windows come first, and the values that they find then count as noise. So a strong narrow signal
    does not mark a wide window.
    """
    size, width = len(level), 1
    found = np.zeros(size, bool)
    while True:
        hits = level > threshold(round(degrees * width), floor_error, false_alarm * width / size)
        if hits.any():
            found[: len(level) * width] |= hits.repeat(width)
            level = np.where(hits, np.float32(1), level)
        width *= _WIDTH_RATIO
        if 8 * width > size:
            return found
        whole = level[: len(level) - len(level) % _WIDTH_RATIO]
        level = whole.reshape(-1, _WIDTH_RATIO) @ np.full(_WIDTH_RATIO, 1 / _WIDTH_RATIO, np.float32)


@lru_cache(maxsize=4096)
def threshold(degrees: float, floor_error: float, false_alarm: float) -> float:
    """The mean level that noise with so many complex degrees of freedom passes with this probability."""
    if not floor_error:
        return float(gammainccinv(degrees, false_alarm)) / degrees
    # The floor is measured too, so the ratio has Fisher's F distribution.
    floor_degrees = floor_error**-2
    return (1 / float(betaincinv(floor_degrees, degrees, false_alarm)) - 1) * floor_degrees / degrees


def runs(found: Mask, gap: int) -> list[slice]:
    """Each stretch of found values, joined across gaps of up to `gap`."""
    where = np.flatnonzero(found)
    breaks = np.flatnonzero(np.diff(where) > gap + 1)
    starts, stops = [*where[:1], *where[breaks + 1]], [*where[breaks], *where[-1:]]
    return [slice(int(start), int(stop) + 1) for start, stop in zip(starts, stops, strict=True)]
