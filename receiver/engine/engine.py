"""From a slot to its record: find the signals, follow their emitters, judge each estimate."""

import math
from dataclasses import replace

import numpy as np

from hardware.array import Samples
from hardware.errors import InputError
from hardware.frontend import Beams, Slot
from hardware.units import wrap_deg
from receiver.advice import Advice
from receiver.band.finder import SignalFinder
from receiver.band.lags import remove_lags
from receiver.band.signal import Found
from receiver.engine.advice import Advisor
from receiver.engine.aiming import Aiming
from receiver.engine.beamformers import Beamformers
from receiver.engine.detail import Shown, make_detail
from receiver.engine.diagnosis import Diagnosis
from receiver.engine.judge import ONE_SNAPSHOT, ONLY_DC, POOR_MATCH, UNCALIBRATED, Verdict, judge
from receiver.engine.paper import PaperMethod
from receiver.engine.records import RecordMaker
from receiver.engine.sectors import AnalogSectors, DigitalSectors, FusedSectors
from receiver.estimation import MAX_SOURCES, Setup
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.inference.priors import Priors
from receiver.estimators.samples.covariance import Covariance
from receiver.plans.choice import make_plan
from receiver.results import Aim, Outcome
from receiver.tracking.emitter import Emitter
from receiver.tracking.track import Track
from receiver.tracking.tracker import Detection, Tracker

# DC offsets have any phases, so few fit a plane wave this well; and few are this far above the noise.
_DC_MATCH, _DC_SNR_DB = 0.9, 20.0
_FOLLOW_DB = 3.0  # the record stays with its emitter until another is this much stronger
_SPUR_DB = 40.0  # what is this much weaker than the first emitter is not worth a warning
_NO_TRACK = Track()
_LONG_LAGS = "the calibration's lags are longer than a slot of {}; raise --snapshots"


class Engine:
    """Estimates slot after slot for one setup. Its answers depend on nothing but the slots given to it.

    `plan.beams(turn, outcome.aim)` gives the weights that it would like next. `best_guess_deg`
    is the last slot's angle whatever its status, and None only where the samples are unusable.
    """

    def __init__(self, setup: Setup) -> None:
        self.plan = plan = make_plan(setup)
        self._setup = setup
        asked, info = setup.estimation, setup.info
        # A recording's sectors are fixed, but what is reported may still be narrowed or widened.
        self._field = plan.grid
        if asked.fov_deg is not None and asked.fov_deg != plan.grid.fov_deg:
            self._field = FieldOfView(plan.grid.array, asked.fov_deg)
        gains = setup.calibration.gains(info.layout) if setup.calibration else (None, None)
        self._gains = gains[0]
        lags = setup.calibration.channel_lag_samples if setup.calibration else ()
        self._lags = np.array(lags[: info.layout.subarrays]) if any(lags) else None
        self._advisor = Advisor(setup, self._field, plan)
        self._beamformers = Beamformers(setup, self._field, plan, gains[1])
        phases_known = asked.assume_calibrated or setup.calibration is not None or not info.needs_calibration
        self._caveat = None if phases_known else UNCALIBRATED
        # Where one setting of the weights does not cover the field, slots are used together.
        self._searches = info.layout.elements > 1 and (len(plan.cycle) > 1 or plan.name == "designed")
        self._given: Beams | None = None  # the last slot's beams, and the first ones seen that equal them
        self._beams: Beams | None = None
        exact = asked.method.startswith("max-rp")
        self._digital = DigitalSectors(plan, exact=exact) if info.layout.elements == 1 else None
        self.reset()

    def reset(self) -> None:
        """Forget all earlier slots."""
        setup, asked, plan = self._setup, self._setup.estimation, self.plan
        error_deg = setup.info.model_error_deg if asked.model_error_deg is None else asked.model_error_deg
        self._sectors = self._digital or (FusedSectors if plan.name == "designed" else AnalogSectors)(plan)
        self._finder = SignalFinder(setup, self._gains)
        self._tracker = Tracker(Priors(error_deg, self._field.fov_deg), asked, combines=self._searches)
        self._paper = None if asked.method == "ml" else PaperMethod(setup, self._field, plan, self._sectors)
        self._diagnosis = Diagnosis(setup, self._advisor)
        self._aiming = Aiming(plan.grid, designed=plan.name == "designed") if plan.closed_loop else None
        self._records = RecordMaker(setup, self._field, self._sectors)
        self._followed: Emitter | None = None
        self._aim: Aim | None = None
        self._heading_deg: float | None = None
        self.best_guess_deg: float | None = None

    def process(self, slot: Slot, *, dropped: int = 0, detail: bool = False) -> Outcome:
        """Estimate one slot. Samples that cannot give an angle make an `invalid` record."""
        info, shape = self._setup.info, slot.samples.shape
        if len(shape) != 2 or shape[0] != info.layout.subarrays or not shape[1]:
            raise InputError(f"a slot needs samples of shape ({info.layout.subarrays}, L), not {shape}")
        if slot.restart:
            self.reset()
        if slot.station and slot.station.heading_deg is not None:
            self._follow_heading(slot.station.heading_deg)
        if slot.beams is not self._given:
            self._given, weights = slot.beams, slot.beams.weights
            # A unit-norm weight is at most 1. The comparison also fails for NaN.
            suits = weights.shape == self._field.array.positions.shape[:2] and np.abs(weights).max() < 1.1
            self._beams = self._beamformers.first_seen(slot.beams) if suits else None
        found = self._finder.find(self._prepared(slot.samples), self._beams)
        if (problem := _why_invalid(slot, found.covariance)) or not self._beams:
            verdict: Verdict = "invalid", Advice(problem or "the slot's weights do not suit this array")
            heard, seen, self.best_guess_deg = list[Detection](), None, None
            self._tracker.miss(slot.index, None)
        else:
            heard, seen = self._estimate(slot, self._beams, found)
            verdict = ("no-signal", None) if shape[1] > 1 else ("invalid", ONE_SNAPSHOT)
            verdict = (heard[0].status, heard[0].reason) if heard else verdict
        track = self._followed.track if self._followed else _NO_TRACK
        record = self._records.make(slot, dropped, verdict, heard, track)
        shown = make_detail(slot, seen, self._field, info.sample_rate_hz, self._aim) if detail else None
        return Outcome(record, self._aim, self._advisor.take(), shown, verdict[1])

    def _prepared(self, samples: Samples) -> Samples:
        """With the calibration's lags taken out, and zeros for the channels that are left out."""
        if self._lags is not None:
            length, samples = samples.shape[1], remove_lags(samples, self._lags)
            if not samples.size:
                raise InputError(_LONG_LAGS.format(length))
        if left_out := self._setup.estimation.leave_out:
            samples = samples.copy()
            samples[list(left_out)] = 0
        return samples

    def _follow_heading(self, heading_deg: float) -> None:
        """Keep the emitters on their true bearings while the array turns."""
        if self._heading_deg is not None and (by_deg := wrap_deg(heading_deg - self._heading_deg)):
            for emitter in self._tracker.emitters:
                emitter.track.turn(by_deg)
                emitter.turn(-by_deg)
        self._heading_deg = heading_deg

    def _estimate(self, slot: Slot, beams: Beams, found: Found) -> tuple[list[Detection], Shown]:
        """The emitters to list, and the signal and beamformer that the record is about."""
        asked, tracker, paper = self._setup.estimation, self._tracker, self._paper
        covariance = found.covariance
        unused = () if covariance.power.all() else tuple(np.flatnonzero(covariance.power == 0).tolist())
        signals = [(e, *self._beamformers.of(beams, unused, e.offset)) for e in found.signals[:MAX_SOURCES]]
        beamformer = signals[0][1] if signals else self._beamformers.of(beams, unused, 0.0)[0]
        self._sectors.update(covariance, beams, beamformer)
        if paper:
            paper.take(covariance, beams, beamformer)
        if paper and (paper.uses_powers or covariance.snapshots < 2):
            estimate = paper.from_powers(covariance, tracker.priors) if signals else None
            detections = [tracker.adopt(slot.index, signals[0][0], estimate)] if estimate else []
        else:
            detections = tracker.update(slot.index, signals)
            beside_others = bool(found.dc_share) and len(detections) > 1
            detections = [each for each in detections if not _is_offset(each, beside_others=beside_others)]
            found.dc_share *= not any(each.signal.is_dc for each in detections)
        detections.sort(key=lambda each: -each.snr_db - _FOLLOW_DB * (each.emitter is self._followed))

        self._diagnosis.watch(slot, detections[0] if detections else None)
        if self._diagnosis.fault != tracker.priors.fault:
            tracker.priors = replace(tracker.priors, fault=self._diagnosis.fault)
        heard = [self._judged(slot, each) for each in detections[: 1 if paper else None]]
        tracker.miss(slot.index, beamformer if self._searches else None)
        guess_deg = heard[0].estimate.angle_deg if heard else paper.guess_deg() if paper else None
        self.best_guess_deg = tracker.best_guess_deg if guess_deg is None else guess_deg
        heard[1:] = [each for each in heard[1:] if each.is_confirmed(detections, slot.samples.shape[1])]
        heard = [each for each in heard if asked.squelch_db is None or each.snr_db >= asked.squelch_db]
        first = heard[0] if heard else None
        others = any(each.status == "ok" and each.snr_db > heard[0].snr_db - _SPUR_DB for each in heard[1:])
        self._advisor.watch(slot, found, [k for k in unused if k not in asked.leave_out], first, others)
        if first:
            self._followed, covariance = first.emitter, first.signal.covariance
        if self._aiming:
            listed = [each for each in tracker.emitters if each.id] if asked.sources != 1 else []
            self._aim = self._aiming.next(slot.index, self._followed, listed, beamformer)
        return heard[: MAX_SOURCES if asked.sources == "auto" else asked.sources], (covariance, beamformer)

    def _judged(self, slot: Slot, heard: Detection) -> Detection:
        """Judge an emitter's estimate, and give it to its track."""
        caveat = self._caveat or self._diagnosis.caveat or (Advice(slot.caveat) if slot.caveat else None)
        if heard.signal.is_dc and self._setup.info.realtime and not _is_carrier(heard):
            caveat = ONLY_DC
        if heard.estimate.fault and heard.estimate.fault.kind == "swapped":
            caveat = caveat or POOR_MATCH  # other cables swapped, and the mirror image, fit as well
        if self._paper:
            estimate, reason = self._paper.published(heard.estimate)
            heard, caveat = replace(heard, estimate=estimate), caveat or reason
        verdict = judge(heard.estimate, fov_deg=self._field.fov_deg, caveat=caveat, searches=self._searches)
        heard.status, heard.reason = verdict
        heard.emitter.feed(slot.index, heard.estimate if heard.status == "ok" else None)
        return heard


def _why_invalid(slot: Slot, covariance: Covariance) -> str | None:
    if not math.isfinite(covariance.total):
        return "the samples hold NaN or infinity"
    if covariance.total < 1e-80:
        return "nothing is left after removing DC" if slot.samples.any() else "all samples are zero"
    return "only one channel holds anything" if covariance.live_channels < 2 else None


def _is_offset(heard: Detection, *, beside_others: bool) -> bool:
    """Beside other signals, what lies at 0 Hz needs more evidence than when it is all there is."""
    is_weak_misfit = heard.estimate.match < _DC_MATCH and heard.snr_db < _DC_SNR_DB
    return heard.signal.is_dc and (not _is_carrier(heard) if beside_others else is_weak_misfit)


def _is_carrier(heard: Detection) -> bool:
    """Whether a radio's signal at 0 Hz is too strong, and too like a wave, to be a DC offset.

    Few channels fit any phases, and an offset that is common to the channels fits broadside.
    """
    covariance, estimate = heard.signal.covariance, heard.estimate
    response = covariance.strongest()[1].astype(np.complex128)
    is_common = abs(response.sum()) ** 2 > _DC_MATCH * len(response) * np.vdot(response, response).real
    fits = estimate.shape == "far" and not estimate.fault and estimate.match > (1 + _DC_MATCH) / 2
    return covariance.live_channels > 3 and fits and heard.snr_db > _DC_SNR_DB and not is_common
