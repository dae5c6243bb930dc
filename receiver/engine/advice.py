"""Warnings about things that would spoil an angle without changing its status. Each is given once."""

import math

import numpy as np

from hardware.array import Samples
from hardware.frontend import Slot
from hardware.units import format_hz
from receiver.band.lags import describe_lags, measure_lags
from receiver.band.signal import MIN_ASKED_SNAPSHOTS, MIN_SPLIT_SNAPSHOTS, Signal
from receiver.engine.methods.base import Estimate
from receiver.estimation import Setup
from receiver.estimators.grid import SearchGrid
from receiver.plans.plan import Plan

_LOOK_EVERY = 64  # slots between looks at the samples themselves
_LOOK_SNAPSHOTS = 8192
_LAG_LOOKS = frozenset(4**n - 1 for n in range(12))
_MAX_LAG_CHANNELS, _LEAST_LAG = 32, 0.9
_POOR_MATCH, _POOR_SLOTS = 0.8, 8
_CLEAR_SNAPSHOTS = 30  # SNR times snapshots, above which noise leaves little misfit
_NOTED_DC_SHARE = 0.1
_MIN_BIAS_DEG = 0.1
_MIN_BINS, _GOOD_BINS = 4, 16


class Advisor:
    """Watches one setup's slots."""

    def __init__(self, setup: Setup, grid: SearchGrid, plan: Plan) -> None:
        self._setup = setup
        self._grid = grid
        self._given: set[str] = set()
        self._pending: list[str] = []
        self._slots = self._heard_slots = self._poor_slots = 0
        if self._has_grating_lobes():
            self._say(
                "grating",
                f"the elements are too far apart for a field of view of ±{grid.fov_deg:g}°: some directions "
                "look alike and will be ambiguous; narrow --fov, or bring the elements closer",
            )
        if setup.estimation.coherent is not None and plan.name != "split":
            self._say("coherent", f"--coherent has no effect on the {plan.name} plan")
        if setup.estimation.sources != 1 and plan.name in ("sweep", "track") and len(plan.cycle) > 1:
            self._say(
                "several",
                f"under the {plan.name} plan all subarrays look one way, so slots with several emitters "
                "will be ambiguous; --plan spread separates them if there are enough subarrays",
            )

    def take(self) -> tuple[str, ...]:
        """The warnings that are new."""
        pending, self._pending = tuple(self._pending), []
        return pending

    def watch(self, slot: Slot, signal: Signal, estimate: Estimate, *, others: bool) -> None:
        """Look at a slot and what was made of it. `others` says that more emitters were heard."""
        asked, snapshots = self._setup.estimation, slot.samples.shape[1]
        if slot.clipped:
            self._say(
                "clipped", f"{_channels(slot.clipped)} clipping, which distorts the angle; lower the gain"
            )
        if not self._slots:
            self._check_slot_length(snapshots, signal)
        if self._slots in _LAG_LOOKS and (
            estimate.status != "ok" or estimate.match < _POOR_MATCH or estimate.explained
        ):
            self._check_lags(slot.samples)
        self._slots += 1
        if estimate.status in ("no-signal", "invalid"):
            return
        if others and asked.sources == 1:
            self._say(
                "others",
                "more than one emitter is heard, and the angle is the strongest one's; "
                "--sources auto lists them all, and --offset chooses one",
            )
        if signal.is_dc:
            self._say(
                "dc",
                "all that is heard is at exactly 0 Hz; unless that is your signal it is the "
                "receiver's DC offset, which looks like an emitter: --remove-dc removes it",
            )
        for kind, text in (estimate.notes or {}).items():
            self._say(kind, text)
        # Noise lowers the match of a weak signal, and is no reason to check the cables.
        strong = estimate.snr_db > 10 * math.log10(_CLEAR_SNAPSHOTS / signal.covariance.snapshots)
        poor = strong and not estimate.explained and 0 < estimate.match < _POOR_MATCH
        self._poor_slots = self._poor_slots + 1 if poor else 0
        if self._poor_slots >= _POOR_SLOTS:
            self._say(
                "match",
                f"a plane wave explains only {estimate.match:.0%} of the signal; check the calibration, the "
                "order of the cables (--channel-order) and the spacing, or suspect multipath",
            )
        if self._heard_slots % _LOOK_EVERY == 0 and signal.bandwidth == 1 and snapshots >= 16:
            loudest = slot.samples[signal.covariance.power.argmax(), :_LOOK_SNAPSHOTS].astype(np.complex128)
            self._check_wavelength(loudest - loudest.mean(), estimate)
        self._heard_slots += 1

    def note_dc(self, share: float) -> None:
        """Say that a DC offset is left out."""
        if share > _NOTED_DC_SHARE and "dc" not in self._given:
            self._say(
                "dc",
                f"{share:.0%} of the power is at exactly 0 Hz; it is taken for the receiver's DC offset, "
                "and left out while anything else is heard: --remove-dc always leaves it out",
            )

    def note_unheard(self, offset: float, snapshots: int) -> None:
        """Say that many slots together show a signal that one slot cannot measure."""
        rate_hz = self._setup.info.sample_rate_hz
        where = f" {format_hz(float(f'{offset * rate_hz:.3g}'))} from the centre" if rate_hz else ""
        self._say(
            "unheard",
            f"a carrier{where} is too weak for one slot; --snapshots {16 * snapshots} would hear it",
        )

    def note_dead(self, channels: tuple[int, ...]) -> None:
        """Say that these channels hold nothing at all."""
        self._say("dead", f"{_channels(channels)} all zeros and left out; check the cable and the receiver")

    def _say(self, kind: str, text: str) -> None:
        if kind not in self._given:
            self._given.add(kind)
            self._pending.append(text)

    def _check_lags(self, samples: Samples) -> None:
        """A lag can hide a wide signal altogether, so silent slots are looked at too."""
        if self._setup.calibration and self._setup.calibration.channel_lag_samples:
            return
        if len(samples) <= _MAX_LAG_CHANNELS and (
            text := describe_lags(measure_lags(samples[:, :_LOOK_SNAPSHOTS]), least=_LEAST_LAG)
        ):
            self._say("lag", f"{text}; hdoa calibrate on a wide signal measures that and takes it out")

    def _check_slot_length(self, snapshots: int, signal: Signal) -> None:
        asked = self._setup.estimation
        if asked.bandwidth_hz and signal.bandwidth * snapshots < _MIN_BINS:
            enough = 1 << math.ceil(math.log2(_GOOD_BINS / signal.bandwidth))
            self._say(
                "short",
                f"a slot of {snapshots} snapshots is too short to select {format_hz(asked.bandwidth_hz)}; "
                f"give --snapshots {enough}",
            )
        chooses = asked.ignore or (asked.offset_hz is not None and self._setup.info.sample_rate_hz)
        if chooses and not asked.bandwidth_hz and snapshots < MIN_ASKED_SNAPSHOTS:
            self._say(
                "short",
                f"a slot of {snapshots} snapshots is too short to tell signals apart by frequency, "
                f"so the whole band is used; give --snapshots {MIN_SPLIT_SNAPSHOTS} or more",
            )
        if asked.offset_hz and not self._setup.info.sample_rate_hz:
            self._say("rate", "without --sample-rate, --offset sets the wavelength but selects no signal")

    def _check_wavelength(self, wave: np.typing.NDArray[np.complex128], estimate: Estimate) -> None:
        """Warn of a signal so far from the frequency in use that its wavelength biases a line's angle."""
        info, asked = self._setup.info, self._setup.estimation
        if info.layout.unit != "m" or not (info.frequency_hz and info.sample_rate_hz and self._grid.is_line):
            return
        step = np.vdot(wave[:-1], wave[1:])
        if asked.bandwidth_hz or abs(step) <= np.vdot(wave, wave).real * max(0.5, 4 / math.sqrt(len(wave))):
            return
        offset_hz = float(np.angle(step)) / (2 * math.pi) * info.sample_rate_hz
        wrong_hz = abs(offset_hz - (asked.offset_hz or 0))
        bias_deg = math.degrees(
            wrong_hz / info.frequency_hz * min(abs(math.tan(math.radians(estimate.angle_deg))), 10)
        )
        if bias_deg > _MIN_BIAS_DEG and wrong_hz > info.sample_rate_hz / math.sqrt(len(wave)) / 2:
            near = format_hz(float(f"{offset_hz:.3g}"))
            self._say(
                "wavelength",
                f"the signal is about {near} from the centre frequency, so its wavelength biases the angle "
                f"by {bias_deg:.1f}°; give --offset {near.replace(' ', '')}",
            )

    def _has_grating_lobes(self) -> bool:
        """Whether two directions in view look alike even to all the elements."""
        grid, array = self._grid, self._grid.array
        if array.spacing is not None:
            return 2 * array.spacing * grid.limit > 1 + 1e-6
        elements = grid.steering
        if elements.size > 1 << 18:
            return False  # so many elements, unevenly placed, have no such pair
        flat = elements.transpose(1, 0, 2).reshape(len(grid.points), -1)
        some = slice(None, None, max(len(flat) // 256, 1))
        apart = np.abs(grid.points[some, None] - grid.points)
        if not grid.is_line:
            apart = np.minimum(apart, 2 * np.pi - apart)
        alike = np.abs(flat[some].conj() @ flat.T) > 0.97 * flat.shape[1]
        return bool(
            (alike & (apart > grid.array_beamwidth) & (apart < (1.9 if grid.is_line else math.inf))).any()
        )


def _channels(numbers: tuple[int, ...]) -> str:
    if len(numbers) == 1:
        return f"channel {numbers[0]} is"
    return f"channels {', '.join(map(str, numbers[:8]))}{' and more' if len(numbers) > 8 else ''} are"
