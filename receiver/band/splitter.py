"""From a slot's spectrogram to its signals, each with its own snapshots."""

import math
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np
from scipy import fft

from hardware.array import Real, Samples, Vectors
from receiver.band.energy import SECOND_LOOK, Mask, occupied, threshold
from receiver.band.grouping import Group, groups
from receiver.band.signal import Found, Signal
from receiver.band.spectrogram import Indices, Levels, Spectrogram, effective_share
from receiver.band.transmitters import transmitters
from receiver.estimators.samples.covariance import Covariance

_TEST_SHARE = 0.03  # of the false-alarm rate, for each test here; the estimator's own tests take 0.7
_FILLS = 0.75  # a signal in this share of the cells is measured from the samples themselves
# Beside other signals, a weaker one that fills the band is only their skirts. So many cells show that.
_REST_SNR, _REST_CELLS = 0.1, 4096
_SUMMED_SLOTS, _MAX_SUMMED_SAMPLES = 16, 3 << 16
_OCCUPIED = np.array([0.005, 0.995])  # the usual definition of a bandwidth: 99% of the power
_WINDOW_BINS, _NARROW_BINS, _FINE_SAMPLES = 2.0, 8, 8192  # the first is what a window adds to a width


class Splitter:
    """`ignored` lists (lowest, highest) offsets in cycles a sample. `dispersion` is for `transmitters`."""

    def __init__(self, *, false_alarm: float, ignored: list[tuple[float, float]], dispersion: float) -> None:
        self._false_alarm, self._ignored, self._dispersion = _TEST_SHARE * false_alarm, ignored, dispersion
        self._silent: deque[tuple[Vectors, Levels, object]] = deque(maxlen=_SUMMED_SLOTS)
        self._empty: Spectrogram | None = None

    def is_still_empty(self, samples: Samples, *, has_dc: bool) -> bool:
        """Whether a long slot is as empty as the last one that was split. White noise needs no window."""
        last = self._empty
        if last is None or samples.shape != last.samples.shape:
            return False
        now = last.unwindowed(samples, has_dc=has_dc)
        is_level = abs(now.level.mean() / last.level.mean() - 1) < last.floor_error
        return bool(is_level and not occupied(now, now.floor > 0, SECOND_LOOK)[0])

    def split(self, spectrogram: Spectrogram, whole: Callable[[], Covariance], weights: object) -> Found:
        """If no signal is detected, there is one for the band as a whole, whose covariance `whole` gives."""
        wanted, self._empty = self._wanted(spectrogram.level), None
        regions, rest = occupied(spectrogram, wanted, self._false_alarm)
        if heard := [each for region in regions for each in groups(spectrogram, *region, self._false_alarm)]:
            self._silent.clear()
            heard += self._weak_and_wide(spectrogram, rest)
            found = transmitters(heard, spectrogram, self._dispersion)
            signals = [self._signal(each, found, spectrogram) for each in found]
            fills = (
                signals[0].noise_share > _FILLS
                and signals[0].bandwidth > 0.97
                and signals[0].dispersion < 1e-3
            )
            if fills and len(signals) == 1 and spectrogram.is_white and not self._ignored:
                signals = [Signal(whole(), detected=True)]
            return Found(signals, signals[0].covariance)
        carrier = self._carrier(spectrogram, wanted, weights)
        # Slots add up only while the weights stay the same object.
        if carrier and all(each[2] is weights for each in list(self._silent)[-carrier.slots :]):
            return Found([carrier], carrier.covariance)
        covariance, degrees = whole(), spectrogram.cells.size // len(wanted)
        # Noise that is not white has fewer independent snapshots.
        share = round(effective_share(spectrogram.level * spectrogram.floor, degrees), 2)
        covariance.snapshots = max(round(share * covariance.snapshots), 2)
        if spectrogram.is_white and spectrogram.samples.size > _MAX_SUMMED_SAMPLES:
            self._empty = spectrogram
        signals = [] if self._ignored else [Signal(covariance)]
        return Found(signals, covariance, unheard_offset=carrier.offset if carrier else None)

    def _wanted(self, level: Levels) -> Mask:
        """The bins that are not ignored. An ignored signal's leakage reaches past its range."""
        size, wanted, idle = len(level), np.ones(len(level), bool), np.flatnonzero(level < 2)
        for low, high in self._ignored:
            start, stop = math.floor((low + 0.5) * size), math.ceil((high + 0.5) * size) + 1
            before, after = idle[idle < start][-1:], idle[idle >= stop][:1]
            wanted[max(*before, start - 8, 0) : max(min(*after, stop + 8, size), 0)] = False
        return wanted

    def _weak_and_wide(self, spectrogram: Spectrogram, bins: Indices) -> Iterable[Group]:
        """A steady signal in the `bins` between the others, too weak to stand above their floor."""
        blocks, channels, _ = spectrogram.cells.shape
        rows, step = np.arange(blocks), math.ceil(blocks * len(bins) / _REST_CELLS)
        for each in groups(spectrogram, rows[::step], bins, self._false_alarm) if step else ():
            if each.energy > _REST_SNR * each.subspace.noise * channels * len(bins) * len(rows[::step]):
                return groups(spectrogram, rows, bins, self._false_alarm)
        return ()

    def _signal(self, own: list[Group], others: list[list[Group]], spectrogram: Spectrogram) -> Signal:
        first, cells = own[0], sum(each.cells for each in own)
        factor = np.hstack([each.covariance.compact() * each.cells**0.5 for each in own])
        touching = [each[0] for each in others if first.is_mixed and any(map(first.touches, each))]
        (offset, bandwidth), share = _extent(own, spectrogram), cells / spectrogram.power.size
        return Signal(
            spectrogram.covariance(factor, cells),
            offset,
            bandwidth,
            noise_share=share,
            detected=True,
            noise=first.subspace.noise * share * spectrogram.unit,
            neighbours=tuple(spectrogram.received(each.response) for each in touching if not each.is_mixed),
            dispersion=(self._dispersion * bandwidth) ** 2 / 6,
        )

    def _carrier(self, spectrogram: Spectrogram, wanted: Mask, weights: object) -> Signal | None:
        """A carrier too weak for the cells, from whole FFTs of this silent slot and the last ones."""
        (channels, length), whitening = spectrogram.samples.shape, spectrogram.whitening[:, None]
        if channels * length > _MAX_SUMMED_SAMPLES:
            return None
        if self._silent and self._silent[0][0].shape != (channels, length):
            self._silent.clear()
        centred = spectrogram.samples * whitening - spectrogram.mean.astype(np.complex64)[:, None]
        bins: Vectors = fft.fftshift(fft.fft(centred, norm="ortho", overwrite_x=True), axes=1)
        # This FFT has no window, so noise leaks far into a filter's stop band.
        weight = wanted / np.maximum(spectrogram.floor, spectrogram.floor.max() / 4)
        power = np.square(np.abs(bins)) * weight[np.arange(length) * len(wanted) // length]
        self._silent.append((bins / whitening, power.mean(axis=0), weights))
        for slots in sorted({1, len(self._silent)}):
            spectra, levels, _ = zip(*list(self._silent)[-slots:], strict=True)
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


def _extent(own: list[Group], spectrogram: Spectrogram) -> tuple[float, float]:
    """The centre of a transmitter's power and the width that holds 99% of it, in cycles a sample."""
    size, first, spectrum = len(spectrogram.floor), own[0], np.zeros(len(spectrogram.floor))
    for each in own:
        spectrum[each.bins] += np.maximum(each.excess.sum(axis=0), 1e-30)
    centre, width = _occupied(spectrum, 0.25, size)  # every other block's bins lie half a bin higher
    if width * size >= _NARROW_BINS or len(own) > 1:
        return centre, width
    # The window sets so small a width, so it is measured again on the samples about the strongest block.
    middle = (first.rows.item(first.excess.sum(axis=1).argmax()) + 1) * size
    start = max(min(middle - _FINE_SAMPLES // 2, spectrogram.samples.shape[1] - _FINE_SAMPLES), 0)
    fine = spectrogram.beam_spectra(first.response, start, _FINE_SAMPLES, 1)[0]
    low, high = (np.array([first.bins[0] - 0.5, first.bins[-1] + 1]) * len(fine) // size).astype(int).tolist()
    power = np.square(np.abs(fine[np.arange(low, high + 1) - len(fine) // 2]), dtype=float)
    power = np.maximum(power - 3 * first.subspace.noise, 0)
    return _occupied(power, low, len(fine)) if power.any() else (centre, width)


def _occupied(spectrum: Real, first: float, size: int) -> tuple[float, float]:
    """The same for the powers from the bin `first` on, of an FFT of this `size` with 0 Hz in its middle."""
    bins, cumulative = np.arange(len(spectrum)) + first, np.cumsum(spectrum)
    low, high = np.interp(_OCCUPIED * cumulative[-1], cumulative, bins).tolist()
    centre = float(spectrum @ bins / cumulative[-1]) - size // 2
    return centre / size, math.sqrt(max((high - low) ** 2 - _WINDOW_BINS**2, 1)) / size
