"""Naming what is wrong with the hardware. A fault is the same in every slot, so it has to last."""

import math

import numpy as np

from hardware.array import Samples
from hardware.frontend import Slot
from receiver.advice import CALIBRATE, Advice, Setting
from receiver.band.lags import describe_lags, measure_lags
from receiver.engine.advice import Advisor
from receiver.engine.clocks import PhaseDrift, beat_cycles
from receiver.estimation import Setup
from receiver.estimators.inference.estimate import SURE_MASS
from receiver.estimators.inference.priors import Fault
from receiver.tracking.tracker import Detection

LASTING_SLOTS = 8  # a cause is named once it has led in this many more slots than it has not
_GOOD_MATCH, _EXACT_ERROR = 0.8, 0.05
_CLEAR_SNAPSHOTS = 30  # SNR times snapshots, above which noise leaves little misfit
_LOOK_EVERY, _FIRST_LOOKS = 256, (0, 1, 3, 15, 63)  # the slots whose samples are searched for lags and beats
_LOOK_SNAPSHOTS, _MAX_LOOKED, _LEAST_LAG = 8192, 32, 0.9
_LEAST_LAG_CYCLES = 0.5  # across the signal's band
_LOUD_RATIO = 5.0  # over the noise: a channel that is so loud and lacks the signal holds something else
_CLOCKS_RAD = math.radians(120)  # fading can look like a smaller steady turn

_DRIFT = Advice("the phases drift steadily between channels")
_LAGGING = Advice("the channels' samples are out of step; {} on a wide signal takes that out", (CALIBRATE,))
_CLOCKS = Advice(
    "the phases drift steadily between channels, so the receivers' clocks are not shared; "
    "feed them all from one oscillator"
)
_ELEVATED = "the signal seems to come from above the horizon; {} measures it"
_MISFIT = (
    "a plane wave explains only {:.0%} of the signal; check the calibration, the order of the cables ({{}}) "
    "and the spacing, or suspect multipath"
)
_SHAPE = Advice(
    "the signal does not fit a half-wavelength line, which is only assumed here; "
    "give the array's shape with {} or {}, or else check its calibration",
    (Setting("circle"), Setting("spacing")),
)
_QUIET = (
    "channel {} hears almost none of the signal, and is left out; it may be dead or weak: "
    "check its antenna and cable"
)
_UNLIKE = (
    "channel {} is loud but not coherent with the others, and is left out; its samples may lag: "
    "hdoa info measures that, and {{}} takes it out"
)


class Diagnosis:
    """Watches the strongest signal of each slot.

    `fault` is the one that is named now, and `caveat` says why no slot can be `ok`, if that is so.
    """

    def __init__(self, setup: Setup, advisor: Advisor) -> None:
        self._setup, self._say, layout = setup, advisor.say, setup.info.layout
        self._drift = PhaseDrift(setup.array()) if layout.elements == 1 and layout.subarrays <= 64 else None
        self.fault: Fault | None = None
        self.caveat: Advice | None = None
        self._cause: Fault | str | None = None
        self._lead, self._slots, self._is_named, self._turned_rad = 0, 0, False, 0.0
        # What the last look at the samples found, whether two looks agreed, and the looks since that did not.
        self._beat, self._lags, self._is_steady, self._doubts = 0.0, np.zeros(layout.subarrays), False, 0

    def watch(self, slot: Slot, strongest: Detection | None) -> None:
        """Say what this slot has made sure."""
        # A lag or a beat can hide a signal altogether, so silent slots are looked at too.
        count, self._slots = strongest.emitter.heard_slots if strongest else self._slots, self._slots + 1
        if (self._doubts and strongest) or count in _FIRST_LOOKS or count % _LOOK_EVERY == 0:
            self._look(slot.samples, strongest)
        if strongest and self._drift and (self._drift.is_turning or strongest.fitted):
            self._turned_rad = self._drift.turned_rad(slot.index, slot.samples)
        if (self._is_steady and self._beat) or self._turned_rad > _CLOCKS_RAD:
            self.caveat, self._lead = _CLOCKS, 0
            self._say("clocks", _CLOCKS.text)
        elif self._turned_rad:
            self.caveat, self._lead = _DRIFT, 0
        elif strongest:
            self._count(strongest)
            fault, lagging = strongest.estimate.fault, {*np.flatnonzero(self._lags * self._is_steady)}
            lagging -= {*fault.channels} if fault and fault.kind == "dead" else set()  # those are left out
            is_misshapen = self._is_named and self._cause == "shape"
            self.caveat = _LAGGING if lagging else _SHAPE if is_misshapen else None

    def _look(self, samples: Samples, strongest: Detection | None) -> None:
        """Search the samples for unshared clocks and lags, which cut one signal up or make it fit poorly.

        Bursts and echoes can look like either, but not with the same value twice.
        """
        (channels, length), calibration = samples.shape, self._setup.calibration
        beat, lags = 0.0, np.zeros(channels)
        estimate, bandwidth = (strongest.estimate, strongest.signal.bandwidth) if strongest else (None, 1.0)
        fits = estimate and estimate.mass > SURE_MASS and estimate.match > 0.95 and not estimate.fault
        # Two channels fit any phases, and a null can hide those that differ.
        is_tested = channels > 2 and not (strongest and strongest.fitted and strongest.fitted[0].is_mixed)
        if channels <= _MAX_LOOKED and (self._doubts or not (fits and is_tested)):
            beat = beat_cycles(samples) if self._drift and length >= 64 else 0.0
            if not (beat or (fits and channels > 2) or (calibration and calibration.channel_lag_samples)):
                lags = measure_lags(samples[:, :_LOOK_SNAPSHOTS])
                lags *= np.abs(lags) >= max(_LEAST_LAG, _LEAST_LAG_CYCLES / bandwidth)
        if lags.any() and self._setup.info.layout.elements == 1 and self._slots == 1:
            # A file may have only one slot, so its two halves stand for two looks.
            first, second = map(measure_lags, np.array_split(samples[:, :_LOOK_SNAPSHOTS], 2, axis=1))
            self._lags = first * (np.abs(first - second) < _LEAST_LAG / 2)
        if beat or lags.any():
            same_lags = lags * (np.abs(lags - self._lags) < _LEAST_LAG / 2)
            agrees = abs(beat - self._beat) < min(0.3 + 0.01 * beat, beat) or bool(same_lags.any())
            self._beat, self._lags, self._is_steady, self._doubts = beat, lags, agrees, int(not agrees)
            if text := describe_lags(same_lags):
                self._say("lag", f"{text}; {{}} on a wide signal measures that and takes it out", CALIBRATE)
        elif strongest and (self._beat or self._lags.any()):
            self._doubts = (self._doubts + 1) % LASTING_SLOTS
            if not self._doubts:
                self._beat, self._lags, self._is_steady = beat, lags, False

    def _count(self, strongest: Detection) -> None:
        if (cause := self._cause_of(strongest)) and (cause == self._cause or not self._lead):
            self._cause, self._lead = cause, min(self._lead + 1, 2 * LASTING_SLOTS)
        else:
            self._lead = max(self._lead - 1, 0)
        if cause and self._lead >= LASTING_SLOTS and not self._is_named:
            self._is_named, self.fault = True, cause if isinstance(cause, Fault) else None
            self._name(cause, strongest)
        elif self._is_named and not self._lead:
            if self.fault:
                text = "the fault that was named on channel {} no longer shows"
                self._say(f"no {self.fault}", text.format(" and ".join(map(str, self.fault.channels))))
            self._is_named, self.fault = False, None

    def _cause_of(self, strongest: Detection) -> Fault | str | None:
        """A fault, "elevated", "shape" or "misfit"; None where the signal fits, or is too weak to tell."""
        estimate, fault = strongest.estimate, strongest.estimate.fault
        is_clear = estimate.snr * strongest.signal.covariance.snapshots > _CLEAR_SNAPSHOTS
        # Where the phases fit a plane wave, unequal gains are all that lowers the match.
        is_plain = estimate.shape == "far" and estimate.mass > SURE_MASS and not fault
        is_exact = is_plain and estimate.error < _EXACT_ERROR
        is_poor = is_clear and 0 < estimate.match < _GOOD_MATCH and not is_exact
        # No shape makes a channel deaf. Any other fault may be the shape's, where that was only assumed.
        may_be_shape = fault.kind != "dead" if fault else is_poor and estimate.mass < SURE_MASS
        if may_be_shape and self._setup.info.layout_assumed:
            return "shape"
        if fault and estimate.misfit < 1 - _GOOD_MATCH:
            return fault
        return "misfit" if is_poor else "elevated" if estimate.shape == "elevated" else None

    def _name(self, cause: Fault | str, strongest: Detection) -> None:
        key, covariance = str(cause), strongest.signal.covariance
        if cause == "shape":
            self._say(key, _SHAPE.text, *_SHAPE.settings)
        elif cause == "elevated":
            self._say(key, _ELEVATED, Setting("find-elevation"))
        elif isinstance(cause, str):
            self._say(key, _MISFIT.format(strongest.estimate.match), Setting("channel-order"))
        elif cause.kind == "swapped":
            text = "channels {} and {} seem to be swapped; check the cables, or give {{}}"
            self._say(key, text.format(*cause.channels), Setting("channel-order"))
        elif cause.kind != "dead":
            k, state = cause.channels[0], "inverted" if cause.gain == -1 else "far out of phase"
            self._say(key, f"channel {k} seems to be {state}; check its antenna and cable, or calibrate")
        else:
            noise = covariance.total / covariance.channels / (1 + strongest.estimate.snr)
            for k in cause.channels[:4]:
                is_loud = bool(self._lags[k]) or covariance.power.item(k) > _LOUD_RATIO * noise
                self._say(f"deaf {k}", (_UNLIKE if is_loud else _QUIET).format(k), *[CALIBRATE] * is_loud)
