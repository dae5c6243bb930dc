"""From a slot to its record: split the band, estimate each signal, track."""

import math
from collections.abc import Callable

import numpy as np

from hardware.array import Complex, Samples
from hardware.errors import InputError
from hardware.frontend import Beams, Slot
from hardware.units import wrap_deg
from receiver.advice import Advice
from receiver.band.finder import SignalFinder
from receiver.band.lags import remove_lags
from receiver.band.signal import Signal
from receiver.engine.advice import Advisor
from receiver.engine.detail import make_detail
from receiver.engine.followers import Follower, Followers
from receiver.engine.manifolds import Manifolds
from receiver.engine.methods.base import Context, Estimate, Method, Observation
from receiver.engine.methods.elevation import TwoAngleML
from receiver.engine.methods.ml import MaximumLikelihood
from receiver.engine.methods.paper import OnDigital, OnHybrid, PaperMethod
from receiver.engine.records import Heard, RecordMaker
from receiver.engine.sectors import AnalogSectors, DigitalSectors, FusedSectors
from receiver.estimation import MAX_SOURCES, MethodName, Setup
from receiver.estimators.grid import SearchGrid
from receiver.plans.choice import make_plan
from receiver.results import Aim, Outcome
from receiver.tracking.track import Track

_ONE_SNAPSHOT = "one snapshot cannot tell this signal from noise; raise --snapshots or --bandwidth"
UNCALIBRATED = (
    "the radio's phases are unknown, and a phase error looks like another direction; "
    "run hdoa calibrate, or give --assume-calibrated"
)
_ONLY_DC = "the signal is at exactly 0 Hz, like the receiver's DC offset; tune a little beside it"
# DC offsets have any phases, so few fit a plane wave this well; and no working receiver has one this strong.
_MIN_DC_MATCH, _MAX_DC_OFFSET_DB = 0.9, 20.0
_FOLLOW_DB = 3.0  # the record stays with its emitter until another is this much stronger


def _paper(name: PaperMethod) -> Callable[[Context], Method]:
    return lambda context: (OnHybrid if context.grid.array.elements > 1 else OnDigital)(context, name)


_METHODS: dict[MethodName, Callable[[Context], Method]] = {
    "ml": MaximumLikelihood,
    "max-rp": _paper("max-rp"),
    "max-rp-qi": _paper("max-rp-qi"),
    "root-music": _paper("root-music"),
}


class Engine:
    """Estimates slot after slot for one setup. Its answers depend on nothing but the slots given to it.

    `plan.beams(turn, outcome.aim)` gives the weights that it would like next. `best_guess_deg`
    is the last slot's angle whatever its status, and None only where the samples are unusable.
    """

    def __init__(self, setup: Setup) -> None:
        self.plan = plan = make_plan(setup)
        self._setup = setup
        asked, info = setup.estimation, setup.info
        # A recording's sectors are fixed, but the search may still be narrowed or widened.
        self._grid = plan.grid
        if asked.fov_deg is not None and asked.fov_deg != plan.grid.fov_deg:
            self._grid = SearchGrid(plan.grid.array, asked.fov_deg)
        self._channel_gains: Complex | None = None
        self._element_gains: Complex | None = None
        if setup.calibration:
            self._channel_gains, self._element_gains = setup.calibration.gains(info.layout)
        lags = setup.calibration.channel_lag_samples if setup.calibration else ()
        self._lags = np.array(lags[: info.layout.subarrays]) if any(lags) else None
        self._adviser = Advisor(setup, self._grid, plan)
        self._manifolds = Manifolds(self._grid, plan, self._element_gains)
        self._phases_known = (
            asked.assume_calibrated or setup.calibration is not None or not info.needs_calibration
        )
        self._checked: Beams | None = None
        self._digital = None
        if info.layout.elements == 1:
            # The paper's methods find the angle from these beams, so theirs must overlap.
            self._digital = DigitalSectors(plan, 2.0 if asked.method.startswith("max-rp") else 2 / math.pi)
        self.reset()

    def reset(self) -> None:
        """Forget all earlier slots."""
        asked = self._setup.estimation
        error_deg = (
            self._setup.info.model_error_deg if asked.model_error_deg is None else asked.model_error_deg
        )
        self._context = Context(
            self.plan,
            self._grid,
            self._digital or (FusedSectors if self.plan.name == "designed" else AnalogSectors)(self.plan),
            Track(),
            asked.false_alarm,
            math.radians(error_deg),
            None if asked.sources == "auto" else asked.sources,
            asked.coherent,
            calibration.table if (calibration := self._setup.calibration) and self._digital else None,
        )
        make_method = _METHODS[asked.method]
        if asked.method == "ml" and self._setup.has_two_angles():
            make_method = TwoAngleML
        self._finder = SignalFinder(self._setup, self._channel_gains)
        self._followers = Followers(self._setup, self._context, make_method, self._manifolds_of)
        self._records = RecordMaker(self._setup, self._context)
        self._aim: Aim | None = None
        self._heading_deg: float | None = None
        self.best_guess_deg: float | None = None

    def process(self, slot: Slot, *, dropped: int = 0, detail: bool = False) -> Outcome:
        """Estimate one slot. Samples that cannot give an angle make an `invalid` record."""
        layout = self._setup.info.layout
        if slot.samples.ndim != 2 or slot.samples.shape[0] != layout.subarrays or not slot.samples.size:
            raise InputError(
                f"a slot needs samples of shape ({layout.subarrays}, L), not {slot.samples.shape}"
            )
        if slot.restart:
            self.reset()
        if slot.station:
            self._follow_heading(slot.station.heading_deg)
        followers = self._followers
        samples = self._prepared(slot.samples)
        signals = self._finder.signals(samples, slot.beams)
        seen = None
        heard: list[Heard] = []
        estimate: Estimate | str | None = self._why_invalid(slot, signals[0])
        if estimate is None:
            seen, estimate, heard = self._estimate_all(slot, signals)
            self._aim = followers.aim(slot.index)
        else:
            followers.primary.context.track.miss()
        self.best_guess_deg = None if isinstance(estimate, str) else estimate.angle_deg
        record = self._records.make(slot, dropped, followers.primary.context.track, estimate, heard)
        shown = make_detail(slot, seen, self._setup.info.sample_rate_hz, self._aim) if detail else None
        return Outcome(record, self._aim, tuple(map(Advice, self._adviser.take())), shown)

    def _prepared(self, samples: Samples) -> Samples:
        """With the calibration's lags taken out, and zeros for the channels that are left out."""
        if self._lags is not None:
            length, samples = samples.shape[1], remove_lags(samples, self._lags)
            if not samples.size:
                raise InputError(
                    f"the calibration's lags are longer than a slot of {length}; raise --snapshots"
                )
        if left_out := self._setup.estimation.leave_out:
            samples = samples.copy()
            samples[list(left_out)] = 0
        return samples

    def _manifolds_of(self, grid: SearchGrid) -> Manifolds:
        return self._manifolds if grid is self._grid else Manifolds(grid, self.plan, self._element_gains)

    def _follow_heading(self, heading_deg: float | None) -> None:
        """Keep the tracks on their true bearings while the array turns."""
        if heading_deg is None:
            return
        if self._heading_deg is not None and (by_deg := wrap_deg(heading_deg - self._heading_deg)):
            self._records.turn(by_deg)
            for follower in self._followers.all:
                follower.context.track.turn(by_deg)
        self._heading_deg = heading_deg

    def _why_invalid(self, slot: Slot, signal: Signal) -> str | None:
        covariance = signal.covariance
        if not math.isfinite(covariance.total):
            return "the samples hold NaN or infinity"
        if covariance.total < 1e-80:
            return "nothing is left after removing DC" if slot.samples.any() else "all samples are zero"
        if self._checked is not slot.beams:
            weights = slot.beams.weights
            # A unit-norm weight is at most 1. The comparison also fails for NaN.
            if weights.shape != self._grid.array.positions.shape[:2] or not np.abs(weights).max() < 1.1:
                return "the slot's weights do not suit this array"
            self._checked = slot.beams
        return "only one channel holds anything" if covariance.live_channels < 2 else None

    def _estimate_all(self, slot: Slot, signals: list[Signal]) -> tuple[Observation, Estimate, list[Heard]]:
        """The observation and estimate that the record is about, and every emitter heard."""
        followers, asked = self._followers, self._setup.estimation
        pairs = followers.pair(signals)
        # A given number of emitters is known to share the signal only if there is no other.
        count = self._context.sources if len(pairs) == 1 else None
        results = []
        for follower, signal in pairs:
            seen = self._observe(slot, follower, signal, count)
            if follower is pairs[0][0]:
                self._context.sectors.update(seen.covariance, seen.beams, seen.manifold)
            results.append((follower, seen, Heard(self._estimate(follower, seen, signal), signal)))
            if slot.caveat and (estimate := results[-1][2].estimate).status in ("ok", "ambiguous"):
                estimate.status, estimate.reason = "ambiguous", slot.caveat
        if len(followers.all) > 1:
            paired = {each for each, _ in pairs}
            for follower in followers.all:
                if follower not in paired:
                    follower.aim = follower.method.unheard(follower.manifolds.of(slot.beams)[1], slot.index)

        audible = [each for each in results if each[2].estimate.status in ("ok", "ambiguous")]
        if len(audible) > 1:
            audible.sort(key=lambda each: -each[2].snr_db - _FOLLOW_DB * (each[0] is followers.primary))
        follower, seen, first = (audible or results)[0]
        if audible:
            followers.primary = follower
        heard = [
            Heard(estimate, each.signal)
            for _, _, each in audible
            for estimate in (each.estimate, *each.estimate.others)
        ]
        if len(heard) > 1:
            rest = [each for each in heard[1:] if asked.squelch_db is None or each.snr_db >= asked.squelch_db]
            rest = [each for each in rest if not any(each.is_part_of(other) for other in heard)]
            heard[1:] = sorted(rest, key=lambda each: -each.snr_db)
        detected = sum(each.detected for each in signals) if len(signals) > 1 else 1
        self._adviser.watch(slot, first.signal, first.estimate, others=max(detected, len(heard)) > 1)
        if self._finder.dc_share:
            self._adviser.note_dc(self._finder.dc_share)
        if self._finder.splitter.unheard_offset is not None:
            self._adviser.note_unheard(self._finder.splitter.unheard_offset, slot.samples.shape[1])
        return seen, first.estimate, heard[: self._context.sources or MAX_SOURCES]

    def _observe(self, slot: Slot, follower: Follower, signal: Signal, count: int | None) -> Observation:
        """The signal as the estimators see it. A channel that holds nothing is left out."""
        covariance = signal.covariance
        beams, manifold = follower.manifolds.of(slot.beams)
        if covariance.live_channels < covariance.channels:
            alive = covariance.power > 0
            if dead := sorted({*np.flatnonzero(~alive).tolist()} - {*self._setup.estimation.leave_out}):
                self._adviser.note_dead(tuple(dead))
            masked = Beams(beams.weights * alive[:, None], beams.look_deg, beams.plan, beams.coherent)
            manifold = follower.manifolds.of(masked)[1]
        detected = False if signal.silent else signal.detected or None
        return Observation(slot.index, covariance, beams, manifold, detected, count)

    def _estimate(self, follower: Follower, seen: Observation, signal: Signal) -> Estimate:
        estimate = follower.method.estimate(seen)
        estimate.slots_used = max(estimate.slots_used, signal.slots)
        follower.aim = estimate.aim
        if estimate.status == "no-signal":
            if seen.covariance.snapshots < 2:
                estimate.status, estimate.reason = "invalid", _ONE_SNAPSHOT
            return estimate
        squelch_db = self._setup.estimation.squelch_db
        squelched = squelch_db is not None and Heard(estimate, signal).snr_db < squelch_db
        is_offset = signal.is_dc and estimate.match < _MIN_DC_MATCH and estimate.snr_db < _MAX_DC_OFFSET_DB
        if signal.silent or squelched or is_offset:
            estimate.status, estimate.reason = "no-signal", None
        elif signal.is_dc and self._setup.info.realtime:
            estimate.status, estimate.reason, estimate.others = "ambiguous", _ONLY_DC, ()
        else:
            follower.heard_slot, follower.offset, follower.bandwidth = (
                seen.index,
                signal.offset,
                signal.bandwidth,
            )
            if not self._phases_known:
                # The beams still follow the signal, so that the sector powers show it.
                follower.context.track.release()
                for each in (estimate, *estimate.others):
                    each.status, each.reason, each.notes, each.explained = (
                        "ambiguous",
                        UNCALIBRATED,
                        None,
                        True,
                    )
            return estimate
        follower.context.track.release()
        follower.aim = None
        return estimate
