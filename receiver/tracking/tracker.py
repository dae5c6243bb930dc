"""From a slot's signals to an estimate for each emitter: separate, associate, infer."""

import math
from dataclasses import dataclass
from itertools import islice

from hardware.units import wrap_deg
from receiver.advice import Advice
from receiver.band.signal import Signal
from receiver.estimation import Estimation
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.inference.estimate import SURE_MASS, Estimate, summarise
from receiver.estimators.inference.local import Fitted, LocalFit
from receiver.estimators.inference.priors import Priors
from receiver.estimators.inference.separation import best_beam
from receiver.estimators.samples.detection import SHARE, blind_ratio, steered_ratio, steered_threshold
from receiver.estimators.samples.subspace import Subspace
from receiver.results import Status
from receiver.tracking.association import associate
from receiver.tracking.emitter import Emitter
from receiver.tracking.parts import Beamed, Part, parts_of

_MAX_EMITTERS = 256  # beyond this, those that have been silent longest are forgotten
_LOCAL_SLOTS = 256  # a local fit serves for this many slots, and then the whole posterior is taken again
_MAX_LOCAL_FITS, _LOCAL_TRIES = 256, 3
_CONFIRMING_SLOTS, _LASTING_SNAPSHOTS = 4, 30_000
_SPUR_DB = 8.0  # the harmonics of a clipped signal are at least 9.5 dB down
_STEADY_LEVEL = 0.7  # in ln(power): a greater change may be a jump to a grating lobe, or another emitter


@dataclass(slots=True)
class Detection:
    """One emitter in one slot. `snr_db` is at one element, against the noise of the whole slot."""

    emitter: Emitter
    signal: Signal
    estimate: Estimate
    fitted: Fitted | None = None  # None where a local fit found its response unchanged
    status: Status = "ambiguous"  # until it is judged
    reason: Advice | None = None

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.estimate.snr * self.signal.noise_share + 1e-300)

    def is_confirmed(self, others: list["Detection"], slot_snapshots: int) -> bool:
        """Whether it is listed beside the slot's `others`. It needs a sure direction, or to keep being heard.

        From a far stronger emitter's direction it has to last as well, as that one's harmonics stop with it.
        """
        emitter, own = self.emitter, self.estimate
        is_sure = own.mass > SURE_MASS and self.signal.covariance.snapshots > 1  # one cell may be a click
        is_real = is_sure or emitter.heard_slots >= _CONFIRMING_SLOTS
        if emitter.id or (emitter.slot - emitter.since + 1) * slot_snapshots > _LASTING_SNAPSHOTS:
            return is_real
        stronger = [e for e in others if e.snr_db > self.snr_db + _SPUR_DB * (e.signal is not self.signal)]
        apart_deg = (abs(wrap_deg(each.estimate.angle_deg - own.angle_deg)) for each in stronger)
        return is_real and min(apart_deg, default=math.inf) > 2 * own.sigma_deg


class _Settled:
    """A local fit of the emitters that one signal gave. It holds while they keep their epochs."""

    def __init__(self, subspace: Subspace, heard: list[Detection], fitted: list[Fitted]) -> None:
        self.fit, self.seen = LocalFit(heard[0].signal.covariance, subspace, fitted), fitted[0][0]
        self.heard, self._epochs, self.slots_left = heard, [e.emitter.epoch for e in heard], _LOCAL_SLOTS
        self.emitter = heard[0].emitter

    def is_current(self) -> bool:
        return self.slots_left > 0 and [each.emitter.epoch for each in self.heard] == self._epochs

    def suits(self, index: int, signal: Signal, scale: float, in_band: bool) -> bool:
        # A change of frequency by this share moves no angle by more than a third of its error.
        is_tuned = abs(scale - self.seen.scale) <= math.radians(self.heard[0].estimate.sigma_deg) / 3
        is_free = signal.touches(self.emitter.signal) == in_band and is_tuned and self.is_current()
        return is_free and all(each.emitter.slot != index for each in self.heard)


class Tracker:
    """Keeps the `emitters`. With `combines`, slots with other weights are used together."""

    def __init__(self, priors: Priors, asked: Estimation, *, combines: bool) -> None:
        self.priors, self._asked, self._combines, self._index = priors, asked, combines, 0
        self.emitters: list[Emitter] = []
        self.best_guess_deg = 0.0  # of the last signal that was too weak to detect
        self._settled: list[_Settled] = []

    def update(self, index: int, signals: list[Beamed]) -> list[Detection]:
        """The emitters that this slot heard."""
        for emitter in self.emitters:
            if emitter.track.alive and (rate_deg := emitter.track.rate_deg):
                emitter.turn(rate_deg * (index - self._index))
        self._index = index
        detections: list[Detection] = []
        for in_band in (True, False):
            signals = [each for each in signals if not self._follow(each, detections, in_band=in_band)]
            if not signals:
                return detections
        signals = [each for each in signals if self._is_detected(*each[:2])]
        separated = [parts_of(each, self.priors, self.emitters, index, self._asked) for each in signals]
        self.emitters += associate(index, [each for _, parts in separated for each in parts], self.emitters)
        if len(self.emitters) > _MAX_EMITTERS:
            self.emitters = sorted(self.emitters, key=lambda each: each.slot)[-_MAX_EMITTERS:]
        for subspace, parts in separated:
            heard = [self._infer(each, each.emitter) for each in parts if each.emitter]
            detections += heard
            if subspace and heard and len(heard) == len(parts):
                self._settle(subspace, heard)
        return detections

    def adopt(self, index: int, signal: Signal, estimate: Estimate) -> Detection:
        """An estimate from another method, which knows only one emitter."""
        self.emitters = self.emitters or [Emitter(index, signal)]
        self.emitters[0].hear(index, signal, estimate)
        return Detection(self.emitters[0], signal, estimate)

    def miss(self, index: int, beamformer: Beamformer | None) -> None:
        """Tell the emitters that were not heard. The `beamformer` is given where it may have looked away."""
        for emitter in self.emitters:
            if emitter.slot != index:
                emitter.miss(beamformer)

    def _follow(self, beamed: Beamed, detections: list[Detection], *, in_band: bool) -> bool:
        """Try the local fits of emitters that were last heard in this band, or else in any other."""
        (signal, beamformer, scale), false_alarm = beamed, SHARE * self._asked.false_alarm
        snapshots, lobes = signal.covariance.snapshots, beamformer.lattice.lobes
        threshold = 0.0 if signal.detected else steered_threshold(snapshots, lobes, false_alarm)
        fits = (each for each in self._settled if each.seen.beamformer is beamformer)
        fits = (each for each in fits if each.suits(self._index, signal, scale, in_band))
        for settled in islice(fits, _LOCAL_TRIES):
            noise_ratio = signal.noise_share / settled.heard[0].signal.noise_share
            found = settled.fit.follow(signal.covariance, noise_ratio, threshold)
            pairs = list(zip(settled.heard, found or (), strict=False))
            levels = (abs(math.log(now.snr * noise_ratio / first.estimate.snr)) for first, now in pairs)
            may_fade = in_band and not self._combines and settled.emitter.id
            if pairs and (may_fade or max(levels) < _STEADY_LEVEL):
                settled.slots_left -= 1
                for first, estimate in pairs:
                    first.emitter.hear(self._index, signal, estimate)
                    detections.append(Detection(first.emitter, signal, estimate))
                return True
        return False

    def _is_detected(self, signal: Signal, beamformer: Beamformer) -> bool:
        covariance, false_alarm = signal.covariance, SHARE * self._asked.false_alarm
        if signal.detected or blind_ratio(covariance, false_alarm) > 1:
            return True
        parameters, response = best_beam(covariance, beamformer)
        self.best_guess_deg = beamformer.model.angles_deg(parameters[:2]).item(0)
        return steered_ratio(covariance, response, beamformer.lattice.lobes, false_alarm) > 1

    def _infer(self, part: Part, emitter: Emitter) -> Detection:
        seen, posterior, before = part.measurement, part.alone, emitter.estimate
        if self._combines:
            posterior = emitter.combine(seen, posterior, part.priors, part.continuity)
        estimate, lobe, centre = summarise(posterior, seen, part.priors)
        estimate.slots = max(len(emitter.history) * (not emitter.is_outlier), part.signal.slots)
        # The local fits of other weights stay good while each posterior is about as sure of the same angle.
        is_sure = self._combines and before and min(before.mass, estimate.mass) > SURE_MASS
        apart_deg = abs(wrap_deg(estimate.angle_deg - before.angle_deg)) if before else 0
        sigma_deg = before.sigma_deg if before and is_sure else 0.0
        emitter.epoch += not (estimate.sigma_deg < 2 * sigma_deg and apart_deg < 3 * sigma_deg)
        emitter.hear(self._index, part.signal, estimate)
        # A poor slot does not take the place of a sure direction, by which the next slots are associated.
        is_poor = estimate.mass < SURE_MASS and emitter.track.alive and not self._combines
        if not (emitter.is_outlier or is_poor):
            emitter.posterior, emitter.shift = posterior, 0 * emitter.shift
        return Detection(emitter, part.signal, estimate, (seen, estimate, lobe, centre))

    def _settle(self, subspace: Subspace, heard: list[Detection]) -> None:
        """Keep a local fit, unless it is noise beside a posterior that is not yet sure."""
        fitted, emitters = [each.fitted for each in heard if each.fitted], [each.emitter for each in heard]
        seen = fitted[0][0]
        stale = [e for e in self._settled if e.seen.beamformer is seen.beamformer and e.emitter in emitters]
        self._settled = [e for e in self._settled[: _MAX_LOCAL_FITS - 1] if e.is_current() and e not in stale]
        for each, estimate, _, _ in fitted:
            if estimate.mass < SURE_MASS and each.scatter * each.freedom > 0.1 * (1 - estimate.match):
                return
        if seen.snapshots > 2 * subspace.rank and (new := _Settled(subspace, heard, fitted)).fit.is_precise:
            self._settled.insert(0, new)
