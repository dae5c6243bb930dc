"""Each emitter's part of a signal, with its posterior from this slot alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hardware.array import Complex
from receiver.band.signal import Signal
from receiver.estimation import Estimation
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.inference.estimate import SURE_MASS
from receiver.estimators.inference.likelihood import OneSlot
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Posterior, infer
from receiver.estimators.inference.priors import Fault, Priors
from receiver.estimators.inference.separation import measure, separate, separate_coherent
from receiver.estimators.samples.subspace import MAX_RANK, Subspace, signal_subspace
from receiver.tracking.emitter import Emitter

# Under these shares of a signal's first eigenvalue, a second is not looked for. With one emitter asked for,
# it would hardly move the angle; with more, a receiver's own distortion lies there.
_LEAST_SHARE_OF_ONE, _LEAST_SHARE = 0.02, 1e-3
_NULLED_SHARE = 4.0  # times v: a weaker signal costs less left in than nulled with such wrong waves. Fitted
_INCOHERENT = 0.3  # a channel with less whitening has ten times the noise
_RECENT_SLOTS = 8
_IN_SPAN, _ONE_WAVE_ERROR = 0.005, 0.1  # the share that a sum of two waves may leave; v of one wave
_TAPER_SHARE = 0.05  # times the dispersion squared, for a flat band at the end of a line

Beamed = tuple[Signal, Beamformer, float]  # a signal, its beamformer, and its frequency over that array's


@dataclass(slots=True, eq=False)
class Part:
    """Association sets its `emitter`, and the probability `continuity` that that one's earlier slots hold."""

    signal: Signal
    measurement: Measurement
    priors: Priors
    alone: Posterior
    emitter: Emitter | None = None
    continuity: float = 0.0


def parts_of(
    beamed: Beamed, priors: Priors, emitters: list[Emitter], index: int, asked: Estimation
) -> tuple[Subspace | None, list[Part]]:
    """The signal's subspace, if a local fit can follow it, and its parts."""
    signal, beamformer, scale = beamed
    here, sources = [each for each in emitters if signal.touches(each.signal)], asked.sources
    before = sum(each.slot == index - 1 for each in here)
    least_share = max(_LEAST_SHARE_OF_ONE if sources == 1 else _LEAST_SHARE, signal.dispersion)
    subspace = signal_subspace(signal.covariance, asked.false_alarm, least_share, before)
    whitening, powers = subspace.whitening, subspace.powers
    if whitening is not None:
        lacks_signal = np.square(np.abs(subspace.vectors)) @ powers < subspace.noise
        if loud := np.flatnonzero(lacks_signal & (whitening > 0) & (whitening < _INCOHERENT)).tolist():
            priors = replace(priors, fault=priors.fault or Fault("dead", tuple(loud)))

    # Errors that several slots have shown in this band are the array's and the room's, whoever sends now.
    recent = [each.estimate for each in here if each.estimate and index - each.slot < _RECENT_SLOTS]
    shown = min((each.error for each in recent if each.slots > 2), default=0.0)
    shown_deg = round(math.degrees(math.sqrt(shown)), -1)
    widened = replace(priors, model_error_deg=max(priors.model_error_deg, shown_deg))

    def part(seen: Measurement) -> Part:
        # A few cells may hold less noise than the floor by chance.
        if whitening is None and (floor := signal.noise) > seen.noise:
            seen = replace(seen, scatter=seen.scatter * floor / seen.noise, noise=floor)
        # A band's mean response is its centre's, with the outer elements a little weaker.
        seen.scatter += _TAPER_SHARE * signal.dispersion**2 / seen.freedom
        return Part(signal, seen, priors, infer(OneSlot(seen), widened, []))

    if subspace.rank > 1:
        neighbours = [each if whitening is None else each * whitening for each in signal.neighbours]
        whole = measure(signal.covariance, subspace, beamformer, scale)
        parts = [part(each) for each in separate(whole, subspace, priors, neighbours)]
        error = parts[0].alone.error if parts and whole.freedom > 3 else shown  # few values cannot measure v
        if sources != 1 or neighbours or powers[1] > _NULLED_SHARE * error * powers[0]:
            # What fits no wave beside another emitter is that emitter's distortion.
            first = 0 if neighbours else 1
            return subspace, parts[:first] + [each for each in parts[first:] if each.alone.no_wave < 0.5]
        subspace = replace(subspace, vectors=subspace.vectors[:, :1], powers=powers[:1])
    one = part(measure(signal.covariance, subspace, beamformer, scale))
    waves = _collided(one, [each for each in emitters if index - each.slot <= 2])
    # Other coherent waves count as emitters only where their number is given, as an echo is one too.
    if sources not in (1, "auto") and one.alone.mass_of(lambda each: each.shape == "echo") > SURE_MASS:
        waves = waves or list(beamformer.model.wave_and_echo(one.alone.lobes[0].parameters, scale))
    return None if waves else subspace, list(map(part, separate_coherent(one.measurement, waves))) or [one]


def _collided(part: Part, emitters: list[Emitter]) -> list[Complex]:
    """The waves of two emitters, if the response is their sum and no one wave's, as when hoppers collide."""
    emitters = [each for each in emitters if each.track.alive and each.has_in_range(part.signal)][:MAX_RANK]
    waves = np.array([each.posterior.lobes[0].waves[0] for each in emitters if each.posterior])
    seen, is_one_wave = part.measurement, part.alone.mass_of(lambda each: each.shape != "echo") > 0.5
    if len(waves) < 2 or seen.freedom < 2 or (is_one_wave and part.alone.error < _ONE_WAVE_ERROR):
        return []
    responses, pairs = seen.responses(waves), np.transpose(np.triu_indices(len(waves), 1))
    along = np.linalg.qr(responses[pairs].mT).Q.conj().mT @ seen.heard[:, 0]
    explained, match = np.vecdot(along, along).real, min(e.estimate.match for e in emitters if e.estimate)
    least = 1 - 3 * (1 - match + seen.scatter * seen.freedom) - _IN_SPAN
    is_sum = explained.max() > least > max(map(seen.match, responses))
    return list(waves[pairs[explained.argmax()]]) if is_sum else []
