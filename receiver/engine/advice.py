"""Warnings about the setup and the band, which would spoil an angle without changing its status."""

import math
from collections.abc import Sequence

import numpy as np

from hardware.frontend import Slot
from hardware.units import format_hz
from receiver.advice import Advice, Setting
from receiver.band.signal import MIN_ASKED_SNAPSHOTS, MIN_SPLIT_SNAPSHOTS, Found
from receiver.estimation import Setup
from receiver.estimators.arrays.field import FieldOfView
from receiver.plans.plan import Plan
from receiver.tracking.tracker import Detection

_LOOK_EVERY, _LOOK_SNAPSHOTS = 64, 8192  # slots between looks at the samples themselves
_NOTED_DC_SHARE = 0.1
_MIN_BIAS_DEG = 0.1
_MIN_BINS, _GOOD_BINS = 4, 16
_MAX_COMPARED_ENTRIES = 1 << 18  # more elements, unevenly placed, have no grating lobe

_GRATING = (
    "the elements are too far apart for a field of view of ±{:g}°: some directions look alike and will be "
    "ambiguous; narrow {{}}, or bring the elements closer"
)
_SOME_DC = (
    "{:.0%} of the power is at exactly 0 Hz; it is taken for the receiver's DC offset, and left out while "
    "anything else is heard: {{}} always leaves it out"
)
_ONLY_DC = (
    "all that is heard is at exactly 0 Hz; unless that is your signal it is the receiver's DC offset, which "
    "looks like an emitter: {} removes it"
)
_OTHERS = (
    "more than one emitter is heard, and the angle is the strongest one's; {} lists them all, and {} chooses "
    "one"
)
_BIASED = (
    "the signal is about {} from the centre frequency, so its wavelength biases the angle by {:.1f}°; "
    "give {{}}"
)


class Advisor:
    """Watches one setup's slots, and gives each warning once."""

    def __init__(self, setup: Setup, field: FieldOfView, plan: Plan) -> None:
        self._setup, self._field, self._slots, self._heard_slots = setup, field, 0, 0
        self._given: set[str] = set()
        self._pending: list[Advice] = []
        if _has_grating_lobes(field):
            self.say("grating", _GRATING.format(field.fov_deg), Setting("fov"))
        if setup.estimation.coherent is not None and plan.name != "split":
            self.say("coherent", f"{{}} has no effect on the {plan.name} plan", Setting("coherent"))

    def take(self) -> tuple[Advice, ...]:
        """The warnings that are new."""
        pending, self._pending = tuple(self._pending), []
        return pending

    def say(self, key: str, text: str, *settings: Setting) -> None:
        """Say this, unless something with its key has been said."""
        if key not in self._given:
            self._given.add(key)
            self._pending.append(Advice(text, settings))

    def watch(self, slot: Slot, found: Found, dead: list[int], first: Detection | None, others: bool) -> None:
        """Look at a slot and its `first` emitter. `others` says that more emitters were heard."""
        snapshots, self._slots = slot.samples.shape[1], self._slots + 1
        if slot.clipped:
            self.say("clipped", f"{_named(slot.clipped)} clipping, which distorts the angle; lower the gain")
        if dead:
            self.say("dead", f"{_named(dead)} all zeros and left out; check the cable and the receiver")
        if self._slots == 1:
            self._check_slot_length(snapshots)
        if found.dc_share > _NOTED_DC_SHARE:
            self.say("dc", _SOME_DC.format(found.dc_share), Setting("remove-dc"))
        self._note_missed(found, snapshots)
        if first is None:
            return
        if others and self._setup.estimation.sources == 1:
            self.say("others", _OTHERS, Setting("sources", "auto"), Setting("offset"))
        if first.signal.is_dc and len(found.signals) == 1:
            self.say("dc", _ONLY_DC, Setting("remove-dc"))
        if self._heard_slots % _LOOK_EVERY == 0 and first.signal.bandwidth == 1 and snapshots >= 16:
            self._check_wavelength(slot, first)
        self._heard_slots += 1

    def _note_missed(self, found: Found, snapshots: int) -> None:
        rate_hz, asked_hz = self._setup.info.sample_rate_hz, self._setup.estimation.offset_hz or 0.0
        if found.unheard_offset is not None:
            where = f" {_rounded(found.unheard_offset * rate_hz)} from the centre" if rate_hz else ""
            longer = Setting("snapshots", str(16 * snapshots))
            self.say("unheard", f"a carrier{where} is too weak for one slot; {{}} would hear it", longer)
        if found.elsewhere and rate_hz:
            offset = min(found.elsewhere, key=lambda each: each.distance(asked_hz / rate_hz)).offset
            near, sign = _rounded(offset * rate_hz), "+" * (offset > 0)
            text = f"nothing is heard at that offset; the nearest signal is at {sign}{near}: give {{}}"
            self.say("elsewhere", text, Setting("offset", near.replace(" ", "")))

    def _check_slot_length(self, snapshots: int) -> None:
        asked, rate_hz = self._setup.estimation, self._setup.info.sample_rate_hz
        short = f"a slot of {snapshots} snapshots is too short to"
        if asked.bandwidth_hz and rate_hz and asked.bandwidth_hz / rate_hz * snapshots < _MIN_BINS:
            enough = str(1 << math.ceil(math.log2(_GOOD_BINS * rate_hz / asked.bandwidth_hz)))
            text = f"{short} select {format_hz(asked.bandwidth_hz)}; give {{}}"
            self.say("short", text, Setting("snapshots", enough))
        chooses = asked.ignore or (asked.offset_hz is not None and rate_hz)
        if chooses and not asked.bandwidth_hz and snapshots < MIN_ASKED_SNAPSHOTS:
            text = f"{short} tell signals apart by frequency, so the whole band is used; give {{}} or more"
            self.say("short", text, Setting("snapshots", str(MIN_SPLIT_SNAPSHOTS)))
        if asked.offset_hz and not rate_hz:
            text = "without {}, {} sets the wavelength but selects no signal"
            self.say("rate", text, Setting("sample-rate"), Setting("offset"))

    def _check_wavelength(self, slot: Slot, first: Detection) -> None:
        """Warn of a signal so far from the frequency in use that its wavelength biases a line's angle."""
        info, asked = self._setup.info, self._setup.estimation
        if info.layout.unit != "m" or not (info.frequency_hz and info.sample_rate_hz and self._field.is_line):
            return
        wave = slot.samples[first.signal.covariance.power.argmax(), :_LOOK_SNAPSHOTS].astype(np.complex128)
        wave -= wave.mean()
        step, error = np.vdot(wave[:-1], wave[1:]) / (np.vdot(wave, wave).real + 1e-300), len(wave) ** -0.5
        offset_hz = float(np.angle(step)) / (2 * math.pi) * info.sample_rate_hz
        wrong_hz = abs(offset_hz - (asked.offset_hz or 0))
        slope = min(abs(math.tan(math.radians(first.estimate.angle_deg))), 10)
        bias_deg, near = math.degrees(wrong_hz / info.frequency_hz * slope), _rounded(offset_hz)
        is_sure = abs(step) > max(0.5, 4 * error) and wrong_hz > info.sample_rate_hz * error / 2
        if is_sure and bias_deg > _MIN_BIAS_DEG and not asked.bandwidth_hz:
            self.say("wavelength", _BIASED.format(near, bias_deg), Setting("offset", near.replace(" ", "")))


def _has_grating_lobes(field: FieldOfView) -> bool:
    """Whether two directions in view look alike even to all the elements."""
    array = field.array
    if array.spacing is not None:
        return (
            2 * array.spacing * field.limit > 1.01
        )  # a rounded half wavelength makes only the very ends look alike
    count = max(math.ceil(8 * field.limit / field.array_beamwidth), 128)
    if count * array.subarrays * array.elements > _MAX_COMPARED_ENTRIES:
        return False
    points = np.linspace(-field.limit, field.limit, count + 1)
    waves = field.steering_at(points).reshape(len(points), -1)
    some = slice(None, None, max(count // 256, 1))
    apart = np.abs((points[some, None] - points + np.pi) % (2 * np.pi) - np.pi)
    is_other = (apart > field.array_beamwidth) & (apart < (1.9 if field.is_line else math.inf))
    return bool((np.abs(waves[some].conj() @ waves.T)[is_other] > 0.97 * waves.shape[1]).any())


def _rounded(frequency_hz: float) -> str:
    return format_hz(float(f"{frequency_hz:.3g}"))


def _named(numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"channel {numbers[0]} is"
    return f"channels {', '.join(map(str, numbers[:8]))}{' and more' if len(numbers) > 8 else ''} are"
