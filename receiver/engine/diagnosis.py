"""Naming what is wrong with the hardware. A fault is the same in every slot, so it has to last."""

import numpy as np

from hardware.frontend import Slot
from receiver.advice import CALIBRATE, Advice, Setting
from receiver.band.lags import describe_lags, measure_lags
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
_MAX_NAMED = 4

CLOCKS = Advice(
    "the phases drift steadily between channels, so the receivers' clocks are not shared; "
    "feed them all from one oscillator"
)
_ELEVATED = Advice(
    "the signal seems to come from above the horizon; {} measures it", (Setting("find-elevation"),)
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
_WITHDRAWN = "the fault that was named on channel {} no longer shows"

Cause = Fault | str


class Diagnosis:
    """Watches the strongest signal of each slot.

    `fault` is the one that is named now, and `caveat` says why no slot can be `ok`, if that is so.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        layout = setup.info.layout
        self._drift = PhaseDrift(setup.array()) if layout.elements == 1 and layout.subarrays <= 64 else None
        self.fault: Fault | None = None
        self.caveat: Advice | None = None
        self._cause: Cause | None = None
        self._lead = self._slots = 0
        self._lags = np.zeros(layout.subarrays)
        self._has_beat = self._is_named = False

    def watch(self, slot: Slot, strongest: Detection | None) -> list[tuple[str, Advice]]:
        """What can be said after this slot, each with a key by which it is said only once."""
        said: list[tuple[str, Advice]] = []
        estimate = strongest.estimate if strongest else None
        fits = estimate and estimate.mass > SURE_MASS and estimate.match > 0.95 and not estimate.fault
        looks = self._slots in _FIRST_LOOKS or self._slots % _LOOK_EVERY == 0
        self._slots += 1
        # A lag or a beat can hide a signal altogether, so silent slots are looked at too.
        if looks and len(slot.samples) <= _MAX_LAG_CHANNELS:
            self._has_beat = not fits and slot.samples.shape[1] >= 64 and has_beat(slot.samples)
            said += [] if fits or self._has_beat else self._named_lags(slot, strongest)
        if strongest and self._drift and not (strongest.is_unchanged and not self._drift.is_seen):
            self._drift.add(slot.index, strongest.signal)
        if self._has_beat or (self._drift and self._drift.is_seen):
            self.caveat, self._lead = CLOCKS, 0
            return [*said, ("clocks", CLOCKS)]
        if strongest:
            said += self._count(strongest)
        self.caveat = _SHAPE if self._is_named and self._cause == "shape" else None
        return said

    def _count(self, strongest: Detection) -> list[tuple[str, Advice]]:
        cause = self._cause_of(strongest)
        if cause is not None and (cause == self._cause or not self._lead):
            self._cause, self._lead = cause, min(self._lead + 1, 2 * LASTING_SLOTS)
        else:
            self._lead = max(self._lead - 1, 0)
        if not self._is_named and self._lead >= LASTING_SLOTS and cause is not None:
            self._is_named, self.fault = True, cause if isinstance(cause, Fault) else None
            return self._named(cause, strongest)
        if self._is_named and not self._lead:
            self._is_named, fault, self.fault = False, self.fault, None
            if fault:
                return [
                    (f"withdrawn {fault}", Advice(_WITHDRAWN.format(" and ".join(map(str, fault.channels)))))
                ]
        return []

    def _cause_of(self, strongest: Detection) -> Cause | None:
        """A fault, "elevated", "shape" or "misfit"; None where the signal fits, or is too weak to tell."""
        estimate, fault = strongest.estimate, strongest.estimate.fault
        is_clear = estimate.snr * strongest.signal.covariance.snapshots > _CLEAR_SNAPSHOTS
        # Where the phases fit a plane wave, unequal gains are all that lowers the match.
        is_plain = estimate.shape == "far" and estimate.mass > SURE_MASS and not fault
        is_exact = is_plain and estimate.error < _EXACT_ERROR
        is_poor = is_clear and 0 < estimate.match < _GOOD_MATCH and not is_exact
        # No shape makes a channel deaf. Any other fault may be the shape's, where that was only assumed.
        if self._setup.info.layout_assumed and (
            fault.kind != "dead" if fault else is_poor and estimate.mass < SURE_MASS
        ):
            return "shape"
        if fault and estimate.misfit < 1 - _GOOD_MATCH:
            return fault
        return "misfit" if is_poor else "elevated" if estimate.shape == "elevated" else None

    def _named(self, cause: Cause, strongest: Detection) -> list[tuple[str, Advice]]:
        if cause == "misfit":
            text = (
                f"a plane wave explains only {strongest.estimate.match:.0%} of the signal; check the "
                "calibration, the order of the cables ({}) and the spacing, or suspect multipath"
            )
            return [(cause, Advice(text, (Setting("channel-order"),)))]
        if isinstance(cause, str):
            return [(cause, _SHAPE if cause == "shape" else _ELEVATED)]
        first, last, covariance = cause.channels[0], cause.channels[-1], strongest.signal.covariance
        if cause.kind == "swapped":
            text = f"channels {first} and {last} seem to be swapped; check the cables, or give {{}}"
            return [(str(cause), Advice(text, (Setting("channel-order"),)))]
        if cause.kind != "dead":
            state = "inverted" if cause.kind == "inverted" else "far out of phase"
            text = f"channel {first} seems to be {state}; check its antenna and cable, or calibrate"
            return [(str(cause), Advice(text))]
        loud = covariance.power > _LOUD_RATIO * covariance.total / covariance.channels / (
            1 + strongest.estimate.snr
        )
        return [
            (f"deaf {k}", Advice(_UNLIKE.format(k), (CALIBRATE,)) if loud[k] else Advice(_QUIET.format(k)))
            for k in cause.channels[:_MAX_NAMED]
        ]

    def _named_lags(self, slot: Slot, strongest: Detection | None) -> list[tuple[str, Advice]]:
        """Lags that spoil the signal. Two looks must agree behind weights, which change an echo's delay."""
        calibration = self._setup.calibration
        if calibration and calibration.channel_lag_samples:
            return []
        before, self._lags = self._lags, measure_lags(slot.samples[:, :_LOOK_SNAPSHOTS])
        least = max(_LEAST_LAG, _LEAST_LAG_CYCLES / strongest.signal.bandwidth if strongest else 0)
        is_steady = (np.abs(self._lags - before) < _LEAST_LAG / 2) | (self._setup.info.layout.elements == 1)
        text = describe_lags(self._lags * is_steady, least=least)
        cure = "{} on a wide signal measures that and takes it out"
        return [("lag", Advice(f"{text}; {cure}", (CALIBRATE,)))] if text else []
