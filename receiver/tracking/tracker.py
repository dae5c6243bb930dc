"""From a slot's signals to an estimate for each emitter: separate, associate, infer."""

import math
from dataclasses import dataclass

from hardware.units import wrap_deg
from receiver.band.signal import Signal
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.inference.estimate import SURE_MASS, Estimate, summarise
from receiver.estimators.inference.local import Fitted, LocalFit
from receiver.estimators.inference.priors import Priors
from receiver.estimators.inference.separation import best_beam
from receiver.estimators.samples.detection import SHARE, blind_ratio, steered_ratio, steered_threshold
from receiver.estimators.samples.subspace import Subspace
from receiver.tracking.association import associate
from receiver.tracking.emitter import Emitter
from receiver.tracking.parts import Part, parts_of

_MAX_EMITTERS = 256  # beyond this, those that have been silent longest are forgotten
_LOCAL_SLOTS = 64  # a local fit serves for this many slots, and then the whole posterior is taken again
_MAX_LOCAL_FITS, _LOCAL_TRIES = 256, 3
_STEADY_LEVEL = 0.7  # in ln(power): a greater change may be a jump to a grating lobe, or another emitter

Beamed = tuple[Signal, Beamformer, float]  # a signal, its beamformer, and its frequency over that array's


@dataclass(slots=True)
class Detection:
    """One emitter in one slot. `snr_db` is at one element, against the noise of the whole slot."""

    emitter: Emitter
    signal: Signal
    estimate: Estimate
    is_unchanged: bool = False  # its response is that of the slot that gave its posterior

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.estimate.snr * self.signal.noise_share + 1e-300)


@dataclass(slots=True, eq=False)
class _Settled:
    """A local fit, and what it was made from: the signal, and each emitter with its epoch."""

    fit: LocalFit
    beamformer: Beamformer
    scale: float
    signal: Signal
    emitters: list[tuple[Emitter, int]]
    slots_left: int = _LOCAL_SLOTS


class Tracker:
    """Keeps the `emitters`. With `combines`, the measurements of slots with other weights are used together.

    `sources` is the most emitters that are asked for, or None for any number.
    """

    def __init__(self, priors: Priors, *, false_alarm: float, sources: int | None, combines: bool) -> None:
        self.priors = priors
        self.emitters: list[Emitter] = []
        self.best_guess_deg: float | None = None  # of the last signal that was too weak to detect
        self._false_alarm, self._sources, self._combines = false_alarm, sources, combines
        self._settled: list[_Settled] = []
        self._index = 0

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
        separated = [
            parts_of(
                *each, self.priors, self.emitters, index, false_alarm=self._false_alarm, sources=self._sources
            )
            for each in signals
            if self._is_detected(*each[:2])
        ]
        self.emitters += associate(index, [each for _, parts in separated for each in parts], self.emitters)
        if len(self.emitters) > _MAX_EMITTERS:
            self.emitters = sorted(self.emitters, key=lambda each: each.slot)[-_MAX_EMITTERS:]
        for subspace, parts in separated:
            heard = [(each.emitter, self._infer(each, each.emitter)) for each in parts if each.emitter]
            detections += [Detection(emitter, emitter.signal, fitted.estimate) for emitter, fitted in heard]
            if subspace and heard and len(heard) == len(parts):
                self._settle(subspace, heard)
        return detections

    def adopt(self, index: int, signal: Signal, estimate: Estimate) -> Detection:
        """An estimate from another method, which knows only one emitter."""
        self.emitters = self.emitters or [Emitter(index, signal)]
        self.emitters[0].slot = index
        return Detection(self.emitters[0], signal, estimate)

    def miss(self, index: int, beamformer: Beamformer | None) -> None:
        """Tell the emitters that were not heard. The `beamformer` is given where it may have looked away."""
        for emitter in self.emitters:
            if emitter.slot != index:
                emitter.miss(beamformer)

    def _follow(self, beamed: Beamed, detections: list[Detection], *, in_band: bool) -> bool:
        """Try the local fits of emitters that were last heard in this band, or else in any other."""
        (signal, beamformer, scale), index, tries = beamed, self._index, 0
        threshold = None
        if not signal.detected:
            threshold = steered_threshold(
                signal.covariance.snapshots, beamformer.lattice.lobes, SHARE * self._false_alarm
            )
        for settled in self._settled:
            if (
                settled.beamformer is not beamformer
                or abs(scale - settled.scale) > settled.fit.scale_tolerance
            ):
                continue
            is_stale = any(each.epoch != epoch or each.slot == index for each, epoch in settled.emitters)
            is_stale |= len(signal.neighbours) < len(settled.signal.neighbours)
            if (
                is_stale
                or not settled.slots_left
                or bool(signal.overlap(settled.emitters[0][0].signal)) != in_band
            ):
                continue
            found = settled.fit.follow(
                signal.covariance, signal.noise_share / settled.signal.noise_share, threshold
            )
            level_matters = self._combines or not in_band
            if found and not (
                level_matters and any(abs(math.log(ratio)) > _STEADY_LEVEL for _, ratio in found)
            ):
                settled.slots_left -= 1
                for (emitter, _), (estimate, _) in zip(settled.emitters, found, strict=True):
                    emitter.slot, emitter.signal, emitter.estimate = index, signal, estimate
                    detections.append(Detection(emitter, signal, estimate, is_unchanged=True))
                return True
            if (tries := tries + 1) == _LOCAL_TRIES:
                break
        return False

    def _is_detected(self, signal: Signal, beamformer: Beamformer) -> bool:
        covariance, false_alarm = signal.covariance, SHARE * self._false_alarm
        if signal.detected or blind_ratio(covariance, false_alarm) > 1:
            return True
        parameters, response = best_beam(covariance, beamformer)
        self.best_guess_deg = beamformer.model.angles_deg(parameters[:2]).item(0)
        return steered_ratio(covariance, response, beamformer.lattice.lobes, false_alarm) > 1

    def _infer(self, part: Part, emitter: Emitter) -> Fitted:
        seen, posterior, before = part.measurement, part.alone, emitter.estimate
        if self._combines:
            posterior = emitter.combine(seen, posterior, part.priors, part.continuity)
        estimate, lobe, centre = summarise(posterior, seen, part.priors)
        estimate.slots = max(emitter.stored_slots, part.signal.slots)
        # The local fits of other weights stay good while each posterior is about as sure of the same angle.
        is_sure = self._combines and before and min(before.mass, estimate.mass) > SURE_MASS
        apart_deg = abs(wrap_deg(estimate.angle_deg - before.angle_deg)) if before else 0
        sigma_deg = before.sigma_deg if before and is_sure else 0.0
        emitter.epoch += not (estimate.sigma_deg < 2 * sigma_deg and apart_deg < 3 * sigma_deg)
        emitter.hops |= not part.signal.overlap(emitter.signal)
        emitter.slot, emitter.signal, emitter.estimate = self._index, part.signal, estimate
        emitter.posterior, emitter.shift = posterior, 0 * emitter.shift
        return Fitted(seen, estimate, lobe, centre)

    def _settle(self, subspace: Subspace, heard: list[tuple[Emitter, Fitted]]) -> None:
        """Keep a local fit, unless it is noise beside a posterior that is not yet sure."""
        signal, seen = heard[0][0].signal, heard[0][1].measurement
        emitters, fitted = [(each, each.epoch) for each, _ in heard], [each for _, each in heard]
        self._settled = [
            each
            for each in self._settled[: _MAX_LOCAL_FITS - 1]
            if all(emitter.epoch == epoch for emitter, epoch in each.emitters)
            and not (each.beamformer is seen.beamformer and each.emitters[0] in emitters)
        ]
        for each in fitted:
            noise = each.measurement.scatter * each.measurement.freedom
            if each.estimate.mass < SURE_MASS and noise > 0.1 * (1 - each.estimate.match):
                return
        fit = LocalFit(signal.covariance, subspace, fitted) if seen.snapshots > 2 * subspace.rank else None
        if fit and fit.is_precise:
            self._settled.insert(0, _Settled(fit, seen.beamformer, seen.scale, signal, emitters))
