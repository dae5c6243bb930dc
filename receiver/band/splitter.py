"""From a slot's samples to its signals, each with its own snapshots. docs/maths.md describes the method."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.energy import threshold
from receiver.band.pulses import find_pulses, in_time
from receiver.band.regions import Region, Signature, apart_from_background, find_regions, is_image
from receiver.band.signal import Signal
from receiver.band.spectrum import Indices, Levels, Spectrum, analyse
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import blind_ratio

_TEST_SHARE = 0.03  # of the false-alarm rate, for each window width; the estimator's own tests take 0.7
_REST_SNR = 0.1  # beside other signals, a weaker one that fills the band is only their skirts
_FLAT_RATIO = 1.25  # noise whose floor varies by less than this, beyond its error, is white
_SUMMED_SLOTS, _MAX_SUMMED_BINS = 16, 1 << 16
_OCCUPIED = (0.005, 0.995)  # the usual definition of a bandwidth: 99% of the power


@dataclass(slots=True)
class _Silent:
    """A slot in which nothing was found."""

    level: Levels
    bins: Samples
    weights: object


class Splitter:
    """Finds signals in frequency, then in time, then in whatever is left.

    `ignored` lists (lowest, highest) offsets in cycles a sample. `gains` (K,) are undone in each covariance.
    """

    def __init__(
        self, *, false_alarm: float, ignored: list[tuple[float, float]], gains: Complex | None
    ) -> None:
        self._false_alarm = false_alarm
        self._ignored = ignored
        self._gains = gains
        self._silent: deque[_Silent] = deque(maxlen=_SUMMED_SLOTS)
        self.is_white = False  # whether the last slot's noise floor was flat
        self.centre_power = 0.0  # of one channel in one bin near 0 Hz, in the last slot
        self.unheard_offset: float | None = None  # of a signal that only a longer slot could measure

    def split(self, samples: Samples, whole: Covariance, weights: object) -> list[Signal]:
        """At least one signal, the strongest first; if none was detected, the band as a whole.

        `samples` (K, L) have no DC offset, and `whole` is their covariance. Slots add up while `weights`
        stays the same object.
        """
        scale = math.sqrt(whole.total)
        if 1e-6 < scale < 1e6:
            scale = 1.0
        spectrum = analyse(
            samples if scale == 1 else (samples / np.float64(scale)).astype(np.complex64), whole.power
        )
        wanted = self._wanted(spectrum)
        beside_dc = spectrum.bins[:, spectrum.size // 2 - 8 : spectrum.size // 2 + 8]
        self.centre_power = float(np.vdot(beside_dc, beside_dc).real) * scale**2 / beside_dc.size
        # A signal that fills most of the band is the background against which narrow ones are found.
        background = _background(spectrum.level)
        level = spectrum.level * wanted / np.float32(background)
        degrees = _degrees(len(spectrum.watched), background)
        regions, taken = find_regions(spectrum, level, degrees, _TEST_SHARE * self._false_alarm)
        if regions and background > _FLAT_RATIO:
            regions, taken = apart_from_background(spectrum, regions, taken)
        real = [each for each in regions if not is_image(spectrum, each, regions)]
        real = [replace(each, bins=each.bins[wanted[each.bins] > 0]) for each in real]
        signals = [self._narrow(spectrum, each.bins, scale) for each in real]
        signals += self._wide(spectrum, whole, wanted, taken, real, scale, degrees)
        if any(each.detected for each in signals):
            self._silent.clear()
            signals = [each for each in signals if each.detected]
        elif summed := self._summed(spectrum, level, weights, scale):
            signals = [summed]
        return sorted(signals, key=lambda each: -each.power)

    def _wanted(self, spectrum: Spectrum) -> Levels:
        """1 for each bin that is not ignored, else 0."""
        wanted = np.ones(spectrum.size, np.float32)
        for low, high in self._ignored:
            start, stop = (
                math.floor((low + 0.5) * spectrum.size),
                math.ceil((high + 0.5) * spectrum.size) + 1,
            )
            # A strong signal's leakage reaches past the range, and is the same signal.
            skirts = np.flatnonzero(spectrum.level < 2)
            before, after = skirts[skirts < start][-1:], skirts[skirts >= stop][:1]
            reach = min(max(spectrum.size // 500, 24), spectrum.size // 16)
            wanted[max(*before, start - reach, 0) : min(*after, stop + reach, spectrum.size)] = 0
        return wanted

    def _covariance(self, bins: Samples, scale: float, snapshots: int | None = None) -> Covariance:
        """With the power that these bins have in the slot."""
        covariance = Covariance.of(bins, snapshots=snapshots, gains=self._gains)
        return covariance.scaled(bins.shape[1] * scale**2)

    def _narrow(self, spectrum: Spectrum, bins: Indices, scale: float) -> Signal:
        floor = spectrum.floor[bins]
        excess = np.maximum(spectrum.level[bins] - 1, 0) * floor + np.float32(1e-30)
        cumulative = np.cumsum(excess, dtype=np.float64)
        total = cumulative.item(-1)
        low, high = bins[cumulative.searchsorted([share * total for share in _OCCUPIED])].tolist()
        bandwidth = (high - low + 1) / spectrum.size
        return Signal(
            self._covariance(spectrum.all_channels().take(bins, axis=1), scale),
            offset=spectrum.offset(float(excess @ bins.astype(np.float64)) / total),
            bandwidth=bandwidth,
            offset_error=bandwidth / math.sqrt(12 * (high - low + 1)),
            power=total,
            noise_share=len(bins) / spectrum.size,
            detected=True,
        )

    def _wide(
        self,
        spectrum: Spectrum,
        whole: Covariance,
        wanted: Levels,
        taken: Indices,
        regions: list[Region],
        scale: float,
        degrees: float,
    ) -> list[Signal]:
        """The pulses in the bins that no region took, or else those bins as one signal."""
        floor = spectrum.floor
        floors = np.sort(floor[:: max(spectrum.size // 64, 1)])
        typical = (floors.item(len(floors) // 2) + floors.item((len(floors) - 1) // 2)) / 2
        uneven = float(floor.max() / floor.min()) > _FLAT_RATIO * math.exp(6 * spectrum.floor_error)
        self.is_white = not uneven
        weight = wanted.copy()
        weight[taken] = 0
        plain = not uneven and bool(weight.all())
        if plain:
            rest, filled = spectrum.samples, 1.0
        else:
            # Equal noise in each bin, and none where a filter has left only leakage.
            weight *= np.sqrt(typical / floor)
            filled = _filled_share(spectrum.level * (weight > 0), len(spectrum.watched))
            if filled * spectrum.size < 4:
                return [] if regions else [Signal(replace(whole, snapshots=2))]
            rest = in_time(spectrum.all_channels() * weight)

        def covariance() -> Covariance:
            if plain:
                return whole
            return Covariance.of(rest, snapshots=int(filled * spectrum.size), gains=self._gains).scaled(
                scale**2
            )

        noise = typical * spectrum.size
        pulses = []
        watched = rest if len(rest) == len(spectrum.watched) else rest[spectrum.watched]
        for span in find_pulses(
            watched, degrees=degrees * filled, false_alarm=_TEST_SHARE * self._false_alarm
        ):
            length = span.stop - span.start
            share = length / rest.shape[1]
            pulse = Covariance.of(rest[:, span], snapshots=max(int(filled * length), 2), gains=self._gains)
            if blind_ratio(pulse, _TEST_SHARE * self._false_alarm) > 1:
                signature = self._signature(spectrum, watched[:, span], noise * filled)
                if not any(signature.is_like(each.signature) for each in regions):
                    power_share = noise * share * (signature.first - 1) / len(watched)
                    pulses.append(
                        (
                            signature,
                            span,
                            Signal(
                                pulse.scaled(share * scale**2),
                                power=power_share,
                                noise_share=share,
                                detected=True,
                            ),
                        )
                    )
        if pulses:
            return _one_for_each_direction(pulses)

        if not regions:
            band = covariance()
            return [Signal(band, detected=blind_ratio(band, _TEST_SHARE * self._false_alarm) > 1)]
        signature = self._signature(spectrum, watched[:, :4096], noise * filled)
        heard = signature.first > signature.second * max(1 + _REST_SNR * len(watched), signature.noise_edge)
        if not heard or any(signature.is_like(each.signature) for each in regions):
            return []
        return [
            Signal(covariance(), power=noise * filled * (signature.first - 1) / len(watched), detected=True)
        ]

    @staticmethod
    def _signature(spectrum: Spectrum, snapshots: Samples, noise: float) -> Signature:
        return Signature.of(snapshots * (spectrum.channel_noise * np.float32(noise))[:, None] ** -0.5)

    def _summed(self, spectrum: Spectrum, level: Levels, weights: object, scale: float) -> Signal | None:
        """A carrier that stands out of the mean spectrum of the last silent slots."""
        if spectrum.size * len(spectrum.samples) > _MAX_SUMMED_BINS * 8:
            return None
        if self._silent and len(self._silent[0].level) != spectrum.size:
            self._silent.clear()
        self._silent.append(_Silent(level, spectrum.all_channels() * np.float32(scale), weights))
        slots = len(self._silent)
        if slots < 4:
            return None
        mean = np.mean([each.level for each in self._silent], axis=0)
        top = int(np.argmax(mean))
        beside = np.sort(np.take(mean, top + np.arange(3, 13) * np.array([[-1], [1]]), mode="wrap"))[
            :, 5
        ].max()
        rate = _TEST_SHARE * self._false_alarm / spectrum.size
        if mean[top] < threshold(slots * len(spectrum.watched), spectrum.floor_error, rate) * max(beside, 1):
            return None
        if any(each.weights is not weights for each in self._silent):
            self.unheard_offset = spectrum.offset(top)
            return None
        bins = [top, top + (1 if np.take(mean, top + 1, mode="wrap") > mean[top - 1] else -1)]
        snapshots = np.concatenate(
            [each.bins.take(bins, axis=1, mode="wrap") for each in self._silent], axis=1
        )
        covariance = self._covariance(snapshots, slots**-0.5)
        width = len(bins) / spectrum.size
        return Signal(covariance, spectrum.offset(top), width, width, noise_share=width, slots=slots)


def _background(level: Levels) -> float:
    """The level that three quarters of the band reach, whatever carriers stand in it. It is at least 1."""
    means = level.reshape(-1, 16) @ np.full(16, 1 / 16, np.float32)
    parts = max(min(len(means) // 3, 16), 1)
    grouped = np.sort(means[: len(means) // parts * parts].reshape(parts, -1))
    return max(float(np.sort(grouped[:, grouped.shape[1] // 2])[parts // 4]), 1.0)


def _degrees(channels: int, background: float) -> float:
    """The shape of a Gamma law with the tail of one cell's level: W for noise, and 1 under a strong signal.

    It is rounded, so that each threshold is computed once.
    """
    return round(2 * channels * background / (1 + channels * (background - 1))) / 2


def _filled_share(level: Levels, channels: int) -> float:
    """The share of the bins that count as independent snapshots (Kish's effective sample size)."""
    power = (level[::2] + level[1::2]).astype(np.float64)
    return min(float(power.sum() ** 2 / (power @ power + 1e-300)) / len(power) * (1 + 0.25 / channels), 1.0)


def _one_for_each_direction(pulses: list[tuple[Signature, slice, Signal]]) -> list[Signal]:
    """Pulses from one direction are one emitter's, and their snapshots are used together."""
    joined: list[tuple[Signature, Signal]] = []
    for signature, _, signal in pulses:
        same = next((first for other, first in joined if other.is_like(signature)), None)
        if same is None:
            joined.append((signature, signal))
        else:
            same.covariance = same.covariance.plus(signal.covariance)
            same.power += signal.power
            same.noise_share += signal.noise_share
    return [signal for _, signal in joined]
