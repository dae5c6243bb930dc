"""Naming what is wrong with the hardware. A fault is the same in every slot, so it has to last."""

import numpy as np

from hardware.frontend import Slot
from receiver.advice import CALIBRATE, Advice, Setting
from receiver.band.lags import describe_lags, measure_lags
from receiver.engine.advice import Advisor
from receiver.engine.clocks import PhaseDrift, has_beat
from receiver.estimation import Setup
from receiver.estimators.inference.estimate import SURE_MASS
from receiver.estimators.inference.priors import Fault
from receiver.tracking.tracker import Detection

LASTING_SLOTS = 8  # a cause is named once it has led in this many more slots than it has not
_GOOD_MATCH, _EXACT_ERROR = 0.8, 0.05
_CLEAR_SNAPSHOTS = 30  # SNR times snapshots, above which noise leaves little misfit
_LOOK_EVERY, _FIRST_LOOKS = 256, (0, 1, 3, 15, 63)  # the slots whose samples are searched for lags and beats
_LOOK_SNAPSHOTS, _MAX_LAG_CHANNELS, _LEAST_LAG = 8192, 32, 0.9
_LEAST_LAG_CYCLES = 0.5  # across the signal's band
_LOUD_RATIO = 5.0  # over the noise: a channel that is so loud and lacks the signal holds something else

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
        self._lead, self._slots, self._lags = 0, 0, np.zeros(layout.subarrays)
        self._has_beat = self._is_named = False

    def watch(self, slot: Slot, strongest: Detection | None, *, is_alone: bool) -> None:
        """Say what this slot has made sure. Drift within a slot looks like several unchanged emitters."""
        # A lag or a beat can hide a signal altogether, so silent slots are looked at too.
        looks = self._slots in _FIRST_LOOKS or self._slots % _LOOK_EVERY == 0
        if looks and len(slot.samples) <= _MAX_LAG_CHANNELS:
            estimate = strongest.estimate if strongest else None
            fits = estimate and estimate.mass > SURE_MASS and estimate.match > 0.95 and not estimate.fault
            self._has_beat = not fits and slot.samples.shape[1] >= 64 and has_beat(slot.samples)
            if not (fits or self._has_beat):
                self._name_lags(slot, strongest.signal.bandwidth if strongest else 1.0)
        self._slots += 1
        if strongest and self._drift and (self._drift.is_seen or strongest.fitted or not is_alone):
            self._drift.add(slot.index, strongest.signal, slot.samples)
        if self._has_beat or (self._drift and self._drift.is_seen):
            self.caveat, self._lead = _CLOCKS, 0
            self._say("clocks", _CLOCKS.text)
            return
        if strongest:
            self._count(strongest)
        self.caveat = _SHAPE if self._is_named and self._cause == "shape" else None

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
                is_loud = covariance.power.item(k) > _LOUD_RATIO * noise
                self._say(f"deaf {k}", (_UNLIKE if is_loud else _QUIET).format(k), *[CALIBRATE] * is_loud)

    def _name_lags(self, slot: Slot, bandwidth: float) -> None:
        """Lags that spoil the signal. Two looks must agree behind weights, which change an echo's delay."""
        if self._setup.calibration and self._setup.calibration.channel_lag_samples:
            return
        before, self._lags = self._lags, measure_lags(slot.samples[:, :_LOOK_SNAPSHOTS])
        is_steady = (np.abs(self._lags - before) < _LEAST_LAG / 2) | (self._setup.info.layout.elements == 1)
        least = max(_LEAST_LAG, _LEAST_LAG_CYCLES / bandwidth)
        if text := describe_lags(self._lags * is_steady, least=least):
            self._say("lag", f"{text}; {{}} on a wide signal measures that and takes it out", CALIBRATE)
