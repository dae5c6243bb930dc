"""From a slot's spectrogram to its signals, each with its own snapshots."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import fft

from hardware.array import Vectors
from receiver.band.energy import Mask, above_noise, occupied_bins, runs, threshold
from receiver.band.grouping import Group, Grouping
from receiver.band.signal import Found, Signal
from receiver.band.spectrogram import OVERLAP_LOSS, Levels, Spectrogram
from receiver.band.transmitters import extent, gap, transmitters
from receiver.estimators.samples.covariance import Covariance

_TEST_SHARE = 0.03  # of the false-alarm rate, for each test here; the estimator's own tests take 0.7
_FILLS = 0.75  # a signal across this share of the band is measured from the samples themselves
# Beside other signals, a weaker one that fills the band is only their skirts. So many cells show that.
_REST_SNR, _REST_CELLS = 0.1, 4096
_SUMMED_SLOTS, _MAX_SUMMED_SAMPLES = 16, 3 << 16
_MANY_RUNS, _MAX_RUNS, _FILLED_LEVEL = 8, 128, 1.25


class Splitter:
    """`ignored` lists (lowest, highest) offsets in cycles a sample. `dispersion` is as for `Grouping`."""

    def __init__(self, *, false_alarm: float, ignored: list[tuple[float, float]], dispersion: float) -> None:
        self._false_alarm, self._ignored, self._dispersion = _TEST_SHARE * false_alarm, ignored, dispersion
        self._silent: deque[tuple[Vectors, Levels, object]] = deque(maxlen=_SUMMED_SLOTS)

    def split(self, spectrogram: Spectrogram, whole: Callable[[], Covariance], weights: object) -> Found:
        """If no signal is detected, there is one for the band as a whole, whose covariance `whole` gives.

        Slots add up while `weights` stays the same object.
        """
        level, wanted = spectrogram.level, self._wanted(spectrogram.level)
        grouping = Grouping(spectrogram, false_alarm=self._false_alarm, dispersion=self._dispersion)
        occupied = runs(occupied_bins(spectrogram, self._false_alarm) & wanted, 2)
        groups: list[Group] = []
        if len(occupied) > _MANY_RUNS and np.median(level) > _FILLED_LEVEL:
            # A signal that fills the band near the threshold gives many runs, which cost more than the whole.
            filling = grouping.group(np.flatnonzero(wanted), least_share=0.0)
            if filling and filling.subspace.rank == 1 and not filling.spread and filling.used.all():
                return self._found([filling], spectrogram, whole)
        rest = wanted & (spectrogram.floor > 1e-3 * spectrogram.floor.max())
        for run in sorted(occupied, key=lambda run: -level[run].max())[:_MAX_RUNS]:
            groups += grouping.groups(np.flatnonzero(wanted[run]) + run.start)
            rest[max(run.start - 1, 0) : run.stop + 1] = False
        if np.count_nonzero(rest) > len(rest) // 16:
            groups += self._weak_and_wide(spectrogram, grouping, rest, beside_others=bool(groups))

        if groups:
            return self._found(groups, spectrogram, whole)
        is_white = spectrogram.is_white and not self._ignored
        carrier, unheard_offset = self._carrier(spectrogram, wanted, weights)
        if not (carrier or is_white) and np.count_nonzero(rest) < 2:
            return Found([], whole())
        signal = carrier or (Signal(whole()) if is_white else _whitened(spectrogram, rest))
        return Found([signal], signal.covariance, unheard_offset=unheard_offset)

    def _found(self, groups: list[Group], spectrogram: Spectrogram, whole: Callable[[], Covariance]) -> Found:
        self._silent.clear()
        found = transmitters(groups, spectrogram, self._dispersion)
        signals = [self._signal(each, found, spectrogram) for each in found]
        if spectrogram.is_white and not self._ignored and len(signals) == 1 and _fills(found[0], signals[0]):
            signals = [Signal(whole(), detected=True)]
        return Found(signals, signals[0].covariance)

    def _wanted(self, level: Levels) -> Mask:
        """The bins that are not ignored. An ignored signal's leakage reaches past its range."""
        size, wanted = len(level), np.ones(len(level), bool)
        for low, high in self._ignored:
            start, stop = math.floor((low + 0.5) * size), math.ceil((high + 0.5) * size) + 1
            idle = np.flatnonzero(level < 2)
            before, after = idle[idle < start][-1:], idle[idle >= stop][:1]
            wanted[max(*before, start - 8, 0) : max(min(*after, stop + 8, size), 0)] = False
        return wanted

    def _weak_and_wide(
        self, spectrogram: Spectrogram, grouping: Grouping, rest: Mask, *, beside_others: bool
    ) -> list[Group]:
        """The pulses or the steady signal in the `rest` of the bins, too weak to show in any one of them."""
        (blocks, channels, _), bins = spectrogram.cells.shape, np.flatnonzero(rest)
        rows = spectrogram.power @ (rest / spectrogram.floor).astype(np.float32)
        rows /= np.sort(rows)[blocks // 2] + np.float32(1e-30)
        degrees = channels * len(bins) / OVERLAP_LOSS
        pulsed = above_noise(rows, degrees, round(1.25 * (degrees * blocks) ** -0.5, 4), self._false_alarm)
        if pulsed.any() or not beside_others:
            return list(grouping.groups(bins, np.flatnonzero(pulsed))) if pulsed.any() else []
        some = grouping.group(bins, np.arange(0, blocks, math.ceil(blocks * len(bins) / _REST_CELLS)))
        is_heard = some and some.subspace.powers[0] > _REST_SNR * channels * some.subspace.noise
        return list(grouping.groups(bins)) if is_heard else []

    def _signal(self, groups: list[Group], others: list[list[Group]], spectrogram: Spectrogram) -> Signal:
        first, cells = groups[0], sum(each.cells for each in groups)
        factor = np.hstack([each.covariance.compact() * each.cells**0.5 for each in groups])
        offset, bandwidth = extent(groups, spectrogram)
        touching = [each[0] for each in others if first.is_mixed and any(gap(first, g) <= 3 for g in each)]
        return Signal(
            spectrogram.covariance(factor, cells),
            offset,
            bandwidth,
            noise_share=(share := cells / spectrogram.power.size),
            detected=True,
            noise=float(spectrogram.floor[first.bins].mean()) * share * spectrogram.unit,
            neighbours=tuple(spectrogram.received(each.response) for each in touching if not each.is_mixed),
            dispersion=(self._dispersion * bandwidth) ** 2 / 6,
        )

    def _carrier(
        self, spectrogram: Spectrogram, wanted: Mask, weights: object
    ) -> tuple[Signal | None, float | None]:
        """A carrier too weak for the cells, from whole FFTs of this silent slot and the last ones.

        Where the weights have changed between those slots, only its offset is given.
        """
        (channels, length), whitening = spectrogram.samples.shape, spectrogram.whitening[:, None]
        if channels * length > _MAX_SUMMED_SAMPLES:
            return None, None
        if self._silent and self._silent[0][0].shape != (channels, length):
            self._silent.clear()
        centred = spectrogram.samples * whitening - spectrogram.mean.astype(np.complex64)[:, None]
        bins = fft.fftshift(fft.fft(centred, norm="ortho", overwrite_x=True), axes=1)
        inverse_floor = (wanted / spectrogram.floor)[np.arange(length) * len(wanted) // length]
        level = np.square(np.abs(bins)).mean(axis=0) * inverse_floor
        self._silent.append((np.asarray(bins / whitening, np.complex64), level, weights))
        for slots in sorted({1, len(self._silent)}):
            spectra, levels, settings = zip(*list(self._silent)[-slots:], strict=True)
            top = int((level := np.mean(levels, axis=0)).argmax())
            beside = np.sort(level.take(top + np.outer((-1, 1), range(3, 13)), mode="wrap"))[:, 5].max()
            error = round(spectrogram.floor_error / math.sqrt(slots), 3)
            if level[top] > threshold(slots * channels, error, self._false_alarm / length) * max(beside, 1):
                if any(each is not weights for each in settings):
                    return None, top / length - 0.5
                cells = np.hstack(
                    [each.take(top + np.arange(-1, 2), axis=1, mode="wrap") for each in spectra]
                )
                covariance = spectrogram.covariance(cells * whitening / math.sqrt(slots), 3 * slots)
                # A spur is in one channel, and three cells cannot show that it is not coherent.
                is_shared = np.sort(np.abs(bins[:, top]))[-2] ** 2 * inverse_floor[top] > 2 and slots == 1
                share = 3 / spectrogram.power.size
                return Signal(
                    covariance, top / length - 0.5, 2 / length, share, bool(is_shared), slots=slots
                ), None
        return None, None


def _fills(groups: list[Group], signal: Signal) -> bool:
    """Whether a signal is on all the time across the band, though it may stand out only here and there."""
    steady_cells = sum(each.cells for each in groups if each.used.all() and len(each.rows) > each.rows[-1])
    is_steady = steady_cells > signal.covariance.snapshots / 2 and signal.noise_share > _FILLS / 3
    return (
        signal.noise_share > _FILLS or (signal.bandwidth > _FILLS and is_steady)
    ) and signal.dispersion < 1e-3


def _whitened(spectrogram: Spectrogram, bins: Mask) -> Signal:
    """These bins as one signal, with equal noise in each."""
    blocks, channels, _ = spectrogram.cells.shape
    cells = spectrogram.cells[:, :, bins] * spectrogram.floor[bins] ** -0.5
    # Kish's effective sample size, as the floor follows a filter's edge only roughly.
    level = spectrogram.level[bins].astype(np.float64)
    effective = min(level.sum() ** 2 / (level @ level + 1e-300) * (1 + 1 / (channels * blocks)), len(level))
    factor = Covariance.of(cells.swapaxes(0, 1).reshape(channels, -1)).compact() * math.sqrt(
        blocks * len(level)
    )
    return Signal(
        spectrogram.covariance(factor, max(round(effective * blocks), 2)), noise_share=float(bins.mean())
    )
