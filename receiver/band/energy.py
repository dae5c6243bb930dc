"""Energy detection: where a spectrogram, or a sum of slots, stands above its floor."""

import math
from collections import deque
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import betaincinv

from hardware.array import Vectors
from receiver.band.signal import Signal
from receiver.band.spectrogram import OVERLAP_LOSS, Indices, Levels, Spectrogram
from receiver.estimators.arrays.model import Mask

Region = tuple[Indices, Indices]  # rows and bins

_WIDTH_RATIO, _TILE_BINS, _MAX_RUNS = 4, 16, 128
SECOND_LOOK = 3e-3  # the false-alarm rate of a test whose findings another test has to confirm
IDLE_LEVEL = 2.0  # over the floor
_SUMMED_SLOTS, MAX_SUMMED_SAMPLES = 16, 3 << 16
_GAP_BINS = 3  # occupied bins that are further apart have an idle band between them


def occupied(spectrogram: Spectrogram, wanted: Mask, false_alarm: float) -> tuple[list[Region], Indices]:
    """The bands that hold a signal; and the pulses in the other `wanted` bins, or else those bins."""
    power, floor, error = spectrogram.power, spectrogram.floor, spectrogram.floor_error
    (blocks, size), channels = power.shape, len(spectrogram.samples)
    # A signal may show in one cell, over the whole slot, or in a tile of one block.
    found = power.max(axis=0) > floor * threshold(channels, error, false_alarm / power.size)
    found = _above_noise(spectrogram.level, found, channels * blocks / OVERLAP_LOSS, error, false_alarm)
    weights = (~found / floor).reshape(-1, _TILE_BINS)
    tiles = (power.reshape(blocks, -1, _TILE_BINS).swapaxes(0, 1) @ weights[..., None]).max(axis=(1, 2))
    least = threshold(channels * _TILE_BINS, error, false_alarm * _TILE_BINS / power.size)
    counts = found.reshape(-1, _TILE_BINS).sum(axis=1)
    # A wide signal fades in a few bins of a tile, and is still there.
    found |= ((tiles + counts > least * _TILE_BINS) | (counts >= 0.75 * _TILE_BINS)).repeat(_TILE_BINS)

    bins, regions = np.flatnonzero(found & wanted), []
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > _GAP_BINS) + 1) if bins.size else []
    rest = wanted & (floor > 1e-3 * floor.max())
    for run in sorted(runs, key=lambda run: -spectrogram.level[run].max())[:_MAX_RUNS]:
        regions.append((np.arange(blocks), run[0] + np.flatnonzero(wanted[run[0] : run[-1] + 1])))
        rest[max(run[0] - 1, 0) : run[-1] + 2] = False
    bins = np.flatnonzero(rest)
    if len(bins) <= size // 16:
        return regions, bins[:0]
    level, degrees = power @ (rest / floor), channels * len(bins) / OVERLAP_LOSS
    level /= np.sort(level)[blocks // 2] + np.float32(1e-30)
    error = round(1.25 * (degrees * blocks) ** -0.5, 4)  # that of a median
    rows = np.flatnonzero(_above_noise(level, np.zeros(blocks, bool), degrees, error, SECOND_LOOK))
    return ([*regions, (rows, bins)], bins[:0]) if rows.size else (regions, bins)


class CarrierSearch:
    """Finds a carrier that is too weak for the cells, in whole FFTs of the last `silent` slots."""

    def __init__(self, false_alarm: float) -> None:
        self._false_alarm = false_alarm
        self.silent: deque[tuple[Vectors, Levels, object]] = deque(maxlen=_SUMMED_SLOTS)

    def find(self, spectrogram: Spectrogram, wanted: Mask, weights: object) -> Signal | None:
        """In this silent slot, or with the last ones. `weights` is noted beside each."""
        (channels, length), whitening = spectrogram.samples.shape, spectrogram.whitening[:, None]
        if channels * length > MAX_SUMMED_SAMPLES:
            return None
        if self.silent and self.silent[0][0].shape != (channels, length):
            self.silent.clear()
        centred = spectrogram.samples * whitening - spectrogram.mean.astype(np.complex64)[:, None]
        bins: Vectors = fft.fftshift(fft.fft(centred, norm="ortho", overwrite_x=True), axes=1)
        # This FFT has no window, so noise leaks far into a filter's stop band.
        weight = wanted / np.maximum(spectrogram.floor, spectrogram.floor.max() / 4)
        power = np.square(np.abs(bins)) * weight[np.arange(length) * len(wanted) // length]
        self.silent.append((bins / whitening, power.mean(axis=0), weights))
        for slots in sorted({1, len(self.silent)}):
            spectra, levels, _ = zip(*list(self.silent)[-slots:], strict=True)
            top = int((level := sum(levels[1:], levels[0]) / slots).argmax())
            beside = np.sort(level.take(top + np.outer((-1, 1), range(3, 13)), mode="wrap"))[:, 5].max()
            error = round(spectrogram.floor_error / math.sqrt(slots), 3)
            if level[top] > threshold(slots * channels, error, self._false_alarm / length) * max(beside, 1):
                cells = np.hstack([each.take(top + np.arange(-1, 2), 1, mode="wrap") for each in spectra])
                covariance = spectrogram.covariance(cells * whitening / math.sqrt(slots), 3 * slots)
                share = 3 / spectrogram.power.size
                # A spur is in one channel, and three cells cannot show that it is not coherent.
                is_shared = slots == 1 and np.sort(power[:, top]).item(-2) > 2
                return Signal(covariance, top / length - 0.5, 2 / length, share, is_shared, slots=slots)
        return None


def _above_noise(level: Levels, found: Mask, degrees: float, floor_error: float, false_alarm: float) -> Mask:
    """What was `found`, and where `level` stands out in windows of 1, 4, 16… values.

    For noise it is Gamma(`degrees`), with the mean 1. What a narrow window finds is left out of the wider
    ones, so a strong narrow signal does not mark a wide window.
    """
    sums, width = np.array([level, np.ones_like(level)]) * ~found, 1
    while width == 1 or 8 * width <= len(level):
        least = threshold(round(degrees * width), floor_error, false_alarm * width / len(level))
        if (hits := sums[0] > least * sums[1]).any():
            found[: len(hits) * width] |= hits.repeat(width)
            sums[:, hits] = 0
        sums, width = sums[:, : len(hits) - len(hits) % _WIDTH_RATIO], width * _WIDTH_RATIO
        sums = sums.reshape(2, -1, _WIDTH_RATIO) @ np.ones(_WIDTH_RATIO, np.float32)
    return found


@lru_cache(maxsize=4096)
def threshold(degrees: float, floor_error: float, false_alarm: float) -> float:
    """The mean level that noise with so many complex degrees of freedom passes with this probability."""
    # The floor is measured too, so the ratio has Fisher's F distribution.
    floor_degrees = max(floor_error, 1e-4) ** -2
    return (1 / float(betaincinv(floor_degrees, degrees, false_alarm)) - 1) * floor_degrees / degrees
