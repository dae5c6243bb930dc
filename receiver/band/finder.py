"""Which signals of a slot are estimated: the band that was asked for, or those that are found."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.selection import select
from receiver.band.signal import MIN_ASKED_SNAPSHOTS, MIN_SPLIT_SNAPSHOTS, Signal
from receiver.band.splitter import Splitter
from receiver.estimation import Setup
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import SHARE, blind_ratio

_MIN_DC_SNAPSHOTS = 16
_REFRESH_SLOTS = 32  # a short slot's DC offset is looked for this often
_UNSPLIT_SLOTS = 256
_DOMINANT_SHARE = 0.25  # λ₂/λ₁ under which the whole band's angle is at most 15% less precise
_SURE_FALSE_ALARM = 1e-9
_DC_RATIO = 20.0  # a DC offset is this far above the bins beside it
_TONE_RATIO = 1e-3  # a file with less than this share of its power away from 0 Hz holds a tone there
_PROBE_SNAPSHOTS = 2048
_OFFSET_TOLERANCE = 0.005  # of the sample rate: how far from `--offset` the signal may be


@dataclass(slots=True)
class _Dominant:
    """A signal so strong that the whole band gives its angle as well as its own bins do."""

    signal: Signal
    second_share: float  # λ₂/λ₁ of the whole band
    correlation: complex  # of neighbouring snapshots, which follows the signal's frequency and width
    last_slot: int  # after which the band is split again in any case


class SignalFinder:
    """Gives estimation and calibration the same signals. `gains` (K,) are undone in each covariance."""

    def __init__(self, setup: Setup, gains: Complex | None = None) -> None:
        asked, rate_hz = setup.estimation, setup.info.sample_rate_hz
        self._asked, self._gains = asked, gains
        self._offset = asked.offset_hz / rate_hz if rate_hz and asked.offset_hz is not None else None
        self._bandwidth = asked.bandwidth_hz / rate_hz if rate_hz and asked.bandwidth_hz else None
        ignored = [(each.low_hz / rate_hz, each.high_hz / rate_hz) for each in asked.ignore if rate_hz]
        self._chooses = self._offset is not None or bool(ignored)
        # The paper's methods take the whole band, as published.
        self._splits = self._bandwidth is None and (asked.method == "ml" or self._chooses)
        self.splitter = Splitter(false_alarm=asked.false_alarm, ignored=ignored, gains=gains)
        self._slots = 0
        self._realtime = setup.info.realtime
        self._has_dc = self._heard_other = False
        self.dc_share = 0.0  # of the power, that was last left out as a DC offset
        self._dominant: _Dominant | None = None

    def signals(self, samples: Samples, weights: object) -> list[Signal]:
        """At least one signal, the strongest first. Its covariance is not finite if any sample is not."""
        snapshots = samples.shape[1]
        refresh = self._slots % _REFRESH_SLOTS == 0
        self._slots += 1
        if not self._splits:
            return [self._as_asked(samples)]
        long = snapshots >= (MIN_ASKED_SNAPSHOTS if self._chooses else MIN_SPLIT_SNAPSHOTS)
        whole = Covariance.of(samples, gains=self._gains)
        if not 1e-80 < whole.total < math.inf or whole.live_channels < 2:
            return [Signal(whole)]
        if self._dominant and not self._has_dc and self._is_unchanged(self._dominant, samples, whole):
            return [replace(self._dominant.signal, covariance=whole)]

        raw, mean = whole, None
        if self._asked.remove_dc or (snapshots >= _MIN_DC_SNAPSHOTS and (long or refresh or self._has_dc)):
            mean = (samples @ _window(snapshots))[:, None] if long else _mean(samples)
            self._has_dc = self._stands_out(mean, whole)
        # An offset too small to move the whole band's angle would still stand out of the spectrum.
        removes = self._has_dc or self._asked.remove_dc
        centred = samples - mean if mean is not None and (long or removes) else samples
        if removes:
            whole = Covariance.of(centred, snapshots=snapshots - 1, gains=self._gains)
        else:
            mean = None
        if self._dominant and removes and self._is_unchanged(self._dominant, centred, whole):
            return [replace(self._dominant.signal, covariance=whole)]
        self._dominant = None
        if long and whole.total > 1e-12 * raw.total and whole.live_channels > 1:
            signals = self.splitter.split(centred, whole, weights)
            # Noise or a signal that fills only the middle of the band has a larger mean.
            if (
                mean is not None
                and np.vdot(mean, mean).real < _DC_RATIO * len(mean) * self.splitter.centre_power
            ):
                mean = None
        else:
            signals = [Signal(whole)]
        # A signal at 0 Hz is fitted from the whole band, which would bring back the parts that are ignored.
        if mean is not None and not (self._asked.remove_dc or self._asked.ignore):
            signals = self._with_dc(signals, raw, mean, whole.total)
        if self._offset is not None and long:
            return [self._at_offset(signals, self._offset, whole)]
        if (
            long
            and len(signals) == 1
            and not (removes and signals[0].covariance is raw)
            and self._asked.sources == 1
            and not self._chooses
        ):
            self._remember(signals[0], centred if removes else samples, whole)
        return signals

    def _as_asked(self, samples: Samples) -> Signal:
        """The band of `--offset` and `--bandwidth`, or the whole band."""
        offset, bandwidth, snapshots = self._offset or 0.0, min(self._bandwidth or 1.0, 1.0), None
        with np.errstate(all="ignore"):
            if self._asked.remove_dc:
                samples = samples - _mean(samples)
                snapshots = samples.shape[1] - 1
            if bandwidth < 1:
                samples = select(samples, offset=offset, bandwidth=bandwidth)
                # With the mean gone, a band that holds 0 Hz has one snapshot fewer.
                holds_dc = snapshots is not None and abs(offset) <= bandwidth / 2
                snapshots = max(samples.shape[1] - holds_dc, 1)
        return Signal(Covariance.of(samples, snapshots=snapshots, gains=self._gains), offset, bandwidth)

    def _stands_out(self, mean: Samples, whole: Covariance) -> bool:
        """A signal's own mean exceeds 15/L of its power once in a million slots, if it fills the band."""
        power = np.square(
            np.abs(mean[:, 0] if self._gains is None else mean[:, 0] / self._gains), dtype=float
        )
        limit = 1 + 14 / math.sqrt(len(power)) if self._has_dc else 15
        return float(power.sum()) > whole.total * min(limit / whole.snapshots, 0.9)

    def _with_dc(self, signals: list[Signal], raw: Covariance, mean: Samples, rest: float) -> list[Signal]:
        """What is at exactly 0 Hz counts only while nothing else has been heard, or as a signal's carrier."""
        first = signals[0]
        covariance = first.covariance
        carrier = (mean[:, 0] if self._gains is None else mean[:, 0] / self._gains).astype(np.complex128)
        # A strong tone at 0 Hz has weak spurs and phase noise beside it, which are no other signal.
        audible = covariance.total > 1e-12 * raw.total and (self._realtime or rest > _TONE_RATIO * raw.total)
        if audible and (first.detected or blind_ratio(covariance, SHARE * self._asked.false_alarm) > 1):
            wave = covariance.dominant().astype(np.complex128)
            alike = abs(np.vdot(carrier, wave)) ** 2 / (np.vdot(carrier, carrier) * np.vdot(wave, wave)).real
            if len(signals) == 1 and alike > 0.99 and first.distance(0.0) < 4 / raw.snapshots:
                return [replace(first, covariance=raw, noise_share=1.0)]
            self._heard_other = True
            self.dc_share = min(float(np.vdot(carrier, carrier).real) / raw.total, 1.0)
            return signals
        if self._heard_other and audible:
            return signals
        return [Signal(raw, bandwidth=1 / raw.snapshots, is_dc=True)]

    def _at_offset(self, signals: list[Signal], offset: float, whole: Covariance) -> Signal:
        """The narrowest signal that covers the offset, or else the nearest."""
        reach = max(_OFFSET_TOLERANCE, 2 / whole.snapshots)
        near = [each for each in signals if each.distance(offset) < reach]
        if near:
            return min(
                near, key=lambda each: (each.bandwidth > 0.5, max(each.distance(offset), 0), each.bandwidth)
            )
        return Signal(whole, offset, reach, silent=True)

    def _remember(self, signal: Signal, samples: Samples, whole: Covariance) -> None:
        share = _second_share(whole)
        fills = signal.covariance is whole
        if (
            signal.detected
            and signal.slots == 1
            and self.splitter.is_white
            and (fills or share < _DOMINANT_SHARE)
        ):
            self._dominant = _Dominant(
                replace(signal, noise_share=1.0),
                share,
                _correlation(samples, whole),
                self._slots + _UNSPLIT_SLOTS,
            )

    def _is_unchanged(self, before: _Dominant, samples: Samples, whole: Covariance) -> bool:
        if self._slots > before.last_slot:
            return False
        # The signal may have been a false alarm, which must not last. Unequal gains alone make λ₂/λ₁ small.
        if blind_ratio(whole, _SURE_FALSE_ALARM) < 1:
            return False
        spread = 1 + 6 * math.sqrt(whole.channels / whole.snapshots)
        if _second_share(whole) > before.second_share * spread:
            return False
        error = math.sqrt(
            max(1 - abs(before.correlation) ** 2, 1e-6) / min(samples.shape[1], _PROBE_SNAPSHOTS)
        )
        return abs(_correlation(samples, whole) - before.correlation) < 4 * error


def _mean(samples: Samples) -> Samples:
    with np.errstate(all="ignore"):
        return np.asarray(samples.mean(axis=1, keepdims=True, dtype=np.complex128), np.complex64)


@lru_cache(maxsize=4)
def _window(snapshots: int) -> Samples:
    """Hann weights for the mean, which keep a strong carrier at another offset out of it."""
    window = np.hanning(snapshots + 2)[1:-1]
    return np.asarray(window / window.sum(), np.complex64)


def _second_share(whole: Covariance) -> float:
    """λ₂/λ₁, or an upper limit of it where there are too many channels to form R."""
    factor = whole.factor
    if factor.shape[0] != factor.shape[1]:
        vector = whole.dominant(1).astype(np.complex128)
        first = float(whole.powers(vector.conj()[None]).item() / np.vdot(vector, vector).real)
        return (whole.total - first) / (first * math.sqrt(whole.channels))
    values = whole.eigenvalues()
    return values.item(1) / values.item(0)


def _correlation(samples: Samples, whole: Covariance) -> complex:
    wave = samples[whole.strongest()[0], :_PROBE_SNAPSHOTS].astype(np.complex128)
    return complex(np.vdot(wave[:-1], wave[1:]) / (np.vdot(wave, wave).real + 1e-300))
