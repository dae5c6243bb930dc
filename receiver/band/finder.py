"""Which signals of a slot are estimated: the band that was asked for, or those that are found."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex, Samples
from receiver.band.dc import ZeroHertz
from receiver.band.selection import select
from receiver.band.signal import MIN_ASKED_SNAPSHOTS, MIN_SPLIT_SNAPSHOTS, Found, Signal
from receiver.band.spectrogram import analyse
from receiver.band.splitter import Splitter
from receiver.estimation import Setup
from receiver.estimators.samples.covariance import Covariance

_MIN_DC_SNAPSHOTS, _DC_LOOK_SLOTS = 16, 32  # a short slot's DC offset is looked for once in so many slots
_DC_RATIO = 20.0  # a DC offset is this far above the band beside it
_DOMINANT_SHARE = 0.25  # λ₂/λ₁ under which the whole band's angle is at most 15% less precise
_UNSPLIT_SLOTS, _PROBE_SNAPSHOTS = 256, 512
_OFFSET_TOLERANCE = 0.005  # of the sample rate: how far from `--offset` the signal may be


@dataclass(slots=True)
class _Dominant:
    """A signal so strong that the whole band gives its angle as well as its own cells do."""

    signal: Signal
    rest_share: float  # of the power, that is incoherent with the strongest channel
    correlation: complex  # of neighbouring snapshots, which follows the signal's frequency and width
    slots_left: int = _UNSPLIT_SLOTS

    @classmethod
    def of(cls, signal: Signal, samples: Samples) -> "_Dominant":
        whole = signal.covariance
        channel, column = whole.strongest()
        coherent = np.vdot(column, column).real.item() * whole.scale**2 / whole.power.item(channel)
        wave = samples[channel, :_PROBE_SNAPSHOTS].astype(np.complex128)
        correlation = np.vdot(wave[:-1], wave[1:]).item() / (np.vdot(wave, wave).real.item() + 1e-300)
        return cls(signal, 1 - coherent / whole.total, correlation)

    def again(self, samples: Samples, whole: Covariance) -> Signal | None:
        """The same signal in another slot, or None if the band may have changed."""
        self.slots_left -= 1
        if self.slots_left < 0 or not 0 < whole.total < math.inf:
            return None
        now = _Dominant.of(Signal(whole, self.signal.offset, self.signal.bandwidth), samples)
        error = math.sqrt(max(1 - abs(self.correlation) ** 2, 1e-6) / min(whole.snapshots, _PROBE_SNAPSHOTS))
        is_alone = now.rest_share < self.rest_share * (1.01 + 6 / math.sqrt(whole.snapshots))
        return now.signal if is_alone and abs(now.correlation - self.correlation) < 4 * error else None


class SignalFinder:
    """Gives estimation and calibration the same signals. `gains` (K,) are undone in each covariance."""

    def __init__(self, setup: Setup, gains: Complex | None = None) -> None:
        asked, info, rate_hz = setup.estimation, setup.info, setup.info.sample_rate_hz
        self._asked, self._gains = asked, gains
        self._offset = asked.offset_hz / rate_hz if rate_hz and asked.offset_hz is not None else None
        self._bandwidth = asked.bandwidth_hz / rate_hz if rate_hz and asked.bandwidth_hz else None
        ignored = [(each.low_hz / rate_hz, each.high_hz / rate_hz) for each in asked.ignore if rate_hz]
        chooses = self._offset is not None or bool(ignored)
        # The paper's methods take the whole band, as published.
        self._splits = self._bandwidth is None and (asked.method == "ml" or chooses)
        self._least_snapshots = MIN_ASKED_SNAPSHOTS if chooses else MIN_SPLIT_SNAPSHOTS
        self._dispersion = 0.0  # the rms phase across the array for one cycle a sample of offset
        if info.layout.unit == "m" and info.frequency_hz and rate_hz:
            spread = np.linalg.norm(setup.array().points.mean(axis=1), 2) / math.sqrt(info.layout.subarrays)
            self._dispersion = float(2 * math.pi * spread * rate_hz / info.frequency_hz)
        self._splitter = Splitter(false_alarm=asked.false_alarm, ignored=ignored, dispersion=self._dispersion)
        self._zero_hertz = ZeroHertz(false_alarm=asked.false_alarm, realtime=info.realtime)
        self._has_offset = asked.remove_dc or not info.lo_offset_hz
        self._has_dc, self._slots = asked.remove_dc, 0
        self._dominant: _Dominant | None = None

    def find(self, samples: Samples, weights: object) -> Found:
        """The signals in samples (K, L). Slots may add up while `weights` stays the same object."""
        snapshots, self._slots = samples.shape[1], self._slots + 1
        if not self._splits:
            return self._as_asked(samples)
        if snapshots < self._least_snapshots:
            return self._unsplit(samples)
        if self._dominant and (signal := self._dominant.again(samples, self._whole(samples))):
            return Found([signal], signal.covariance)
        self._dominant = None
        spectrogram = analyse(samples, self._gains, has_offset=self._has_offset)
        if spectrogram is None:
            return Found([], Covariance.of(samples))
        mean, noise, ratio = spectrogram.zero_hertz()
        self._has_dc = self._asked.remove_dc or ratio > _DC_RATIO
        found = self._splitter.split(spectrogram, lambda: self._whole(samples), weights)
        first = found.signals[0] if len(found.signals) == 1 else None
        if self._has_dc and not (self._asked.remove_dc or self._asked.ignore):
            found = self._zero_hertz.added(found, mean, noise, snapshots)
        if self._offset is not None:
            return _at_offset(found, self._offset, max(_OFFSET_TOLERANCE, 8 / snapshots))
        is_plain = self._asked.sources == 1 and not self._asked.ignore and spectrogram.is_white
        if is_plain and first and first.detected and found.signals == [first]:
            whole = first.covariance if first.noise_share == 1 else self._whole(samples)
            largest = whole.largest_eigenvalue()
            if whole is first.covariance or whole.total < largest * (
                1 + _DOMINANT_SHARE * (len(samples) - 1)
            ):
                self._dominant = _Dominant.of(replace(first, covariance=whole), samples)
        return found

    def _whole(self, samples: Samples) -> Covariance:
        return Covariance.of(samples, gains=self._gains, centred=self._has_dc)

    def _as_asked(self, samples: Samples) -> Found:
        """The band of `--offset` and `--bandwidth`, or the whole band."""
        offset, bandwidth = self._offset or 0.0, min(self._bandwidth or 1.0, 1.0)
        if bandwidth == 1:
            covariance = self._whole(samples)
        else:
            with np.errstate(all="ignore"):
                samples = samples - samples.mean(axis=1, keepdims=True) if self._has_dc else samples
                samples = select(samples, offset=offset, bandwidth=bandwidth)
            # With the mean gone, a band that holds 0 Hz has one snapshot fewer.
            snapshots = max(samples.shape[1] - (self._has_dc and abs(offset) <= bandwidth / 2), 1)
            covariance = Covariance.of(samples, snapshots=snapshots, gains=self._gains)
        return Found([Signal(covariance, offset, bandwidth)], covariance)

    def _unsplit(self, samples: Samples) -> Found:
        """A short slot is one signal, beside what lies at 0 Hz."""
        whole, length = self._whole(samples), samples.shape[1]
        found = Found([Signal(whole, dispersion=self._dispersion**2 / 6)], whole)
        looks = self._has_dc or (self._has_offset and self._slots % _DC_LOOK_SLOTS == 1)
        if self._asked.remove_dc or not (looks and length >= _MIN_DC_SNAPSHOTS and whole.total < math.inf):
            return found
        mean = samples.mean(axis=1, dtype=np.complex128) / (1 if self._gains is None else self._gains)
        # A signal's own mean exceeds 15/L of its power once in a million slots, if it fills the band.
        limit = (1 + 14 / math.sqrt(len(mean)) if self._has_dc else 15) / length
        had_dc, self._has_dc = self._has_dc, bool(np.vdot(mean, mean).real > whole.total * min(limit, 0.9))
        if had_dc != self._has_dc:
            found.signals[0].covariance = found.covariance = self._whole(samples)
        noise = found.covariance.total / len(mean)
        return self._zero_hertz.added(found, mean, noise, length) if self._has_dc else found


def _at_offset(found: Found, offset: float, reach: float) -> Found:
    """The narrowest signal that covers the offset, or else the nearest within `reach`."""
    near = [each for each in found.signals if each.distance(offset) < reach]
    if not near:
        return replace(found, signals=[], elsewhere=tuple(each for each in found.signals if each.detected))
    best = min(near, key=lambda each: (each.bandwidth > 0.5, max(each.distance(offset), 0), each.bandwidth))
    return replace(found, signals=[best], covariance=best.covariance)
