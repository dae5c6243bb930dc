"""Which signals of a slot are estimated: the band that was asked for, or those that are found."""

import math
from dataclasses import replace

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.energy import IDLE_LEVEL, MAX_SUMMED_SAMPLES, SECOND_LOOK, CarrierSearch, occupied
from receiver.band.grouping import SAME_RESPONSE, groups, weak_and_wide
from receiver.band.selection import select
from receiver.band.signal import MIN_ASKED_SNAPSHOTS, MIN_SPLIT_SNAPSHOTS, Found, Signal
from receiver.band.spectrogram import Spectrogram, analyse, effective_share
from receiver.band.transmitters import transmitters
from receiver.estimation import Setup
from receiver.estimators.samples.covariance import Covariance
from receiver.estimators.samples.detection import SHARE, blind_ratio

_TEST_SHARE = 0.03  # of the false-alarm rate, for each test here; the estimator's own tests take 0.7
_FILLS = 0.75  # a signal in this share of the cells is measured from the samples themselves
_MIN_DC_SNAPSHOTS, _DC_LOOK_SLOTS = 16, 32  # a short slot's DC offset is looked for once in so many slots
_DC_RATIO = 20.0  # a DC offset is this far above the band beside it
_SPUR_SHARE = 1e-3  # beside a tone at 0 Hz in a file, what has less than this share of its power is its spurs
_CARRIER_SNR = 100.0  # what is weaker at 0 Hz is never taken for an emitter beside others
_DOMINANT_SHARE = 0.25  # λ₂/λ₁ under which the whole band's angle is at most 15% less precise
_UNSPLIT_SLOTS, _PROBE_SNAPSHOTS = 256, 512
_OFFSET_TOLERANCE = 0.005  # of the sample rate: how far from `--offset` the signal may be


class SignalFinder:
    """Gives estimation and calibration the same signals. `gains` (K,) are undone in each covariance."""

    def __init__(self, setup: Setup, gains: Complex | None = None) -> None:
        asked, info, rate_hz = setup.estimation, setup.info, setup.info.sample_rate_hz
        self._asked, self._gains = asked, gains
        self._offset = asked.offset_hz / rate_hz if rate_hz and asked.offset_hz is not None else None
        self._bandwidth = asked.bandwidth_hz / rate_hz if rate_hz and asked.bandwidth_hz else None
        self._ignored = [(each.low_hz / rate_hz, each.high_hz / rate_hz) for each in asked.ignore if rate_hz]
        self._chooses = self._offset is not None or bool(self._ignored)
        self._spread = 0.0  # the rms phase across the array for one cycle a sample of offset
        if info.layout.unit == "m" and info.frequency_hz and rate_hz:
            spread = np.linalg.norm(setup.array().points.mean(axis=1), 2) / math.sqrt(info.layout.subarrays)
            self._spread = float(2 * math.pi * spread * rate_hz / info.frequency_hz)
        self._carriers = CarrierSearch(_TEST_SHARE * asked.false_alarm)
        self._empty: Spectrogram | None = None  # the last long slot that held only white noise
        self._has_offset = asked.remove_dc or not info.lo_offset_hz
        self._spur_share = 1e-12 if info.realtime else _SPUR_SHARE
        self._has_dc, self._heard_other, self._slots = asked.remove_dc, False, 0
        # A signal so strong that the whole band gives its angle as well as its own cells do, and its probe.
        self._dominant: tuple[Signal, float, complex] | None = None

    @np.errstate(all="ignore")  # samples that are not finite give a covariance that is not
    def find(self, samples: Samples, weights: object) -> Found:
        """The signals in samples (K, L). Slots may add up while `weights` stays the same object."""
        asked, (channels, length), self._slots = self._asked, samples.shape, self._slots + 1
        # The paper's methods take the whole band, as published.
        if self._bandwidth or not (asked.method == "ml" or self._chooses):
            return self._as_asked(samples)
        is_short = length < (MIN_ASKED_SNAPSHOTS if self._chooses else MIN_SPLIT_SNAPSHOTS)
        if is_short or (not self._chooses and self._is_still_empty(samples)):
            return self._unsplit(samples)
        if signal := self._dominant_again(samples):
            return Found([signal], signal.covariance)
        self._dominant = self._empty = None
        if not (spectrogram := analyse(samples, self._gains, has_offset=self._has_offset)):
            return Found([], Covariance.of(samples))
        mean, noise, ratio = spectrogram.zero_hertz()
        self._has_dc = asked.remove_dc or ratio > _DC_RATIO
        found = self._split(samples, spectrogram, weights)
        first = found.signals[0] if len(found.signals) == 1 and spectrogram.is_white else None
        if self._has_dc and not (asked.remove_dc or asked.ignore):
            found = self._with_zero_hertz(found, mean, noise, length)
        if self._offset is not None:
            return _at_offset(found, self._offset, max(_OFFSET_TOLERANCE, 0.5 / len(spectrogram.floor)))
        if first and first.detected and found.signals == [first] and asked.sources == 1 and not asked.ignore:
            whole = first.covariance if first.noise_share == 1 else self._whole(samples)
            most = whole.largest_eigenvalue() * (1 + _DOMINANT_SHARE * (channels - 1))
            if whole is first.covariance or whole.total < most:
                self._dominant = first, *_probe(samples, whole)
        return found

    def _split(self, samples: Samples, spectrogram: Spectrogram, weights: object) -> Found:
        """Each transmitter's signal. If none is detected, there is one for the band as a whole."""
        size, false_alarm = len(spectrogram.floor), _TEST_SHARE * self._asked.false_alarm
        wanted, idle = np.ones(size, bool), np.flatnonzero(spectrogram.level < IDLE_LEVEL)
        for low, high in self._ignored:  # an ignored signal's leakage reaches past its range
            start, stop = math.floor((low + 0.5) * size), math.ceil((high + 0.5) * size) + 1
            before, after = idle[idle < start][-1:], idle[idle >= stop][:1]
            wanted[max(*before, start - 8, 0) : max(min(*after, stop + 8, size), 0)] = False
        regions, rest = occupied(spectrogram, wanted, false_alarm)
        if heard := [each for region in regions for each in groups(spectrogram, *region, false_alarm)]:
            self._carriers.silent.clear()
            heard += weak_and_wide(spectrogram, rest, false_alarm)
            first, *others = transmitters(heard, spectrogram, self._spread)
            fills = first.noise_share > _FILLS and first.bandwidth > 0.97 and first.dispersion < 1e-3
            if fills and spectrogram.is_white and not (others or self._ignored):
                first = Signal(self._whole(samples), detected=True)
            return Found([first, *others], first.covariance)
        carrier = self._carriers.find(spectrogram, wanted, weights)
        # Slots add up only while the weights stay the same object.
        if carrier and all(each[2] is weights for each in list(self._carriers.silent)[-carrier.slots :]):
            return Found([carrier], carrier.covariance)
        # Noise that is not white has fewer independent snapshots.
        whole, degrees = self._whole(samples), spectrogram.cells.size // size
        share = round(effective_share(spectrogram.level * spectrogram.floor, degrees), 2)
        whole.snapshots = max(round(share * whole.snapshots), 2)
        self._empty = spectrogram if spectrogram.is_white and samples.size > MAX_SUMMED_SAMPLES else None
        signals = [] if self._ignored else [Signal(whole)]
        return Found(signals, whole, unheard_offset=carrier.offset if carrier else None)

    def _is_still_empty(self, samples: Samples) -> bool:
        """Whether a long slot is as empty as the last one that was split. White noise needs no window."""
        if not (last := self._empty) or samples.shape != last.samples.shape:
            return False
        now = last.unwindowed(samples, has_dc=self._has_dc)
        is_level = abs(now.level.mean() / last.level.mean() - 1) < last.floor_error
        return bool(is_level and not occupied(now, now.floor > 0, SECOND_LOOK)[0])

    def _whole(self, samples: Samples) -> Covariance:
        return Covariance.of(samples, gains=self._gains, centred=self._has_dc)

    def _dominant_again(self, samples: Samples) -> Signal | None:
        """The dominant signal in another slot, or None if the band may have changed."""
        if not (self._dominant and self._slots % _UNSPLIT_SLOTS):
            return None
        (signal, rest_before, before), whole = self._dominant, self._whole(samples)
        rest, correlation = _probe(samples, whole) if 0 < whole.total < math.inf else (math.inf, 0)
        error = math.sqrt(max(1 - abs(before) ** 2, 1e-6) / min(whole.snapshots, _PROBE_SNAPSHOTS))
        is_alone = rest < rest_before * (1.01 + 6 * whole.snapshots**-0.5)
        is_same = is_alone and abs(correlation - before) < 4 * error
        return Signal(whole, signal.offset, signal.bandwidth) if is_same else None

    def _as_asked(self, samples: Samples) -> Found:
        """The band of `--offset` and `--bandwidth`, or the whole band."""
        offset, bandwidth = self._offset or 0.0, min(self._bandwidth or 1.0, 1.0)
        if bandwidth == 1:
            covariance = self._whole(samples)
        else:
            samples = samples - samples.mean(axis=1, keepdims=True) if self._has_dc else samples
            samples = select(samples, offset=offset, bandwidth=bandwidth)
            # With the mean gone, a band that holds 0 Hz has one snapshot fewer.
            snapshots = max(samples.shape[1] - (self._has_dc and abs(offset) <= bandwidth / 2), 1)
            covariance = Covariance.of(samples, snapshots=snapshots, gains=self._gains)
        return Found([Signal(covariance, offset, bandwidth)], covariance)

    def _unsplit(self, samples: Samples) -> Found:
        """A short or an empty slot is one signal, beside what lies at 0 Hz."""
        (channels, length), removes = samples.shape, self._asked.remove_dc
        looks = self._has_offset and length >= _MIN_DC_SNAPSHOTS and self._slots % _DC_LOOK_SLOTS == 1
        whole = Covariance.of(samples, gains=self._gains, centred=self._has_dc or looks)
        if (mean := whole.mean) is not None and not removes:
            # A signal's own mean exceeds 15/L of its power once in a million slots, if it fills the band.
            limit = (1 + 14 / math.sqrt(channels) if self._has_dc else 15) / length
            self._has_dc = bool(whole.total * limit < np.vdot(mean, mean).real < math.inf)
            whole = whole if self._has_dc else self._whole(samples)
        found = Found([Signal(whole, dispersion=self._spread**2 / 6)], whole)
        if removes or whole.mean is None:
            return found
        return self._with_zero_hertz(found, whole.mean, whole.total / channels, length)

    def _with_zero_hertz(self, found: Found, mean: Complex, noise: float, length: int) -> Found:
        """The `mean` (K,) is a signal's carrier if it has its response, or a signal if strong or alone."""
        power, own = float(np.vdot(mean, mean).real), Covariance.of(mean[:, None])
        strong = [each for each in found.signals if each.covariance.total > self._spur_share * power]
        false_alarm = SHARE * self._asked.false_alarm
        heard = [each for each in strong if each.detected or blind_ratio(each.covariance, false_alarm) > 1]
        for each in (each for each in heard if each.distance(0.0) < 4 / length):
            along = each.covariance.powers(mean.conj()[None]).item() / power
            if along > (1 - SAME_RESPONSE) * each.covariance.largest_eigenvalue():
                both, offset = each.covariance.plus(own), each.offset * along / (along + power)
                others = [e for e in heard if e is not each and e.covariance.total > _SPUR_SHARE * power]
                return Found([replace(each, covariance=both, offset=offset), *others], both)
        self._heard_other |= bool(heard)
        if strong and self._heard_other and not heard:
            return found
        share = power / (power + sum(each.covariance.total for each in found.signals)) if heard else 0.0
        if not heard or power > _CARRIER_SNR * noise * np.count_nonzero(mean):
            live = Covariance.of(np.diag(math.sqrt(noise * len(mean)) * (mean != 0)).astype(complex))
            heard.append(Signal(replace(own.plus(live), snapshots=length), bandwidth=1 / length, is_dc=True))
        return Found(heard, heard[0].covariance, share)


def _probe(samples: Samples, whole: Covariance) -> tuple[float, complex]:
    """The share of the power that the strongest channel lacks, and how its next snapshots correlate."""
    channel, column = whole.strongest()
    coherent = np.vdot(column, column).real.item() * whole.scale**2 / whole.power.item(channel)
    wave = samples[channel, :_PROBE_SNAPSHOTS].astype(np.complex128)
    correlation = np.vdot(wave[:-1], wave[1:]).item() / (np.vdot(wave, wave).real + 1e-300)
    return 1 - coherent / whole.total, correlation


def _at_offset(found: Found, offset: float, reach: float) -> Found:
    """The narrowest signal that covers the offset, or else the nearest within `reach`."""
    if not (near := [each for each in found.signals if each.distance(offset) < reach]):
        return replace(found, signals=[], elsewhere=tuple(each for each in found.signals if each.detected))
    best = min(near, key=lambda each: (each.bandwidth > 0.5, max(each.distance(offset), 0), each.bandwidth))
    return replace(found, signals=[best], covariance=best.covariance)
