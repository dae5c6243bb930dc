"""Which emitter a measurement belongs to: by direction and level, with frequency as a further cue."""

import itertools
import math

import numpy as np

from hardware.array import Real
from receiver.band.signal import Signal
from receiver.estimators.inference.posterior import Posterior
from receiver.tracking.emitter import Emitter
from receiver.tracking.parts import Part

# The odds that a signal is an emitter's and not a new one's, before its direction is known: in its band,
# straight after it was last heard and after a pause; and the factor for another band at the same level.
_ODDS_AT_ONCE, _ODDS_AFTER_PAUSE, _OTHER_BAND = 1000.0, 100.0, 0.1
_LEVEL_SIGMA_DB = 3.0
_PARTLY_HEARD = 0.01  # the chance that a slot holds too little of a hop to show its level
# How far an emitter strays from its track in a slot, for at most so many slots; and the rare faster one.
_STRAY_RAD, _STRAY_SLOTS = math.radians(0.3), 10
_FAST_RAD, _FAST_SHARE = math.radians(2), 0.01
_ESTABLISHED_SLOTS, _COMPONENTS = 30, 48
_IN_SPAN, _ONE_WAVE_ERROR = 0.005, 0.1


def associate(index: int, parts: list[Part], emitters: list[Emitter]) -> list[Emitter]:
    """Give each part its emitter, the surest pairs first, and return those that are new.

    An emitter takes one part in a slot. A part that only repeats or mixes other emitters gets none.
    """
    recent = [each for each in emitters if index - each.slot <= 2 and each.track.alive][:8]
    parts, pairs = [each for each in parts if not _is_collision(each, recent)], []
    for part, emitter in itertools.product(parts, emitters):
        if emitter.posterior and emitter.slot != index and (odds := _prior_odds(emitter, index, part)) > 1e-4:
            kept, fast, step = _overlap(emitter.posterior, part.alone, emitter.shift, index - emitter.slot)
            pairs.append((odds * (kept + fast), odds * kept, step, part, emitter))
    heard = [(e.signal, e.posterior, e.hops) for e in emitters if e.slot == index and e.posterior]
    taken: list[Emitter] = []
    # Of two emitters in one direction, the one that was heard only a few times may be a stray of the other.
    pairs.sort(key=lambda each: -each[0] * min(1 + each[4].heard_slots, _ESTABLISHED_SLOTS))
    for odds, kept, step, part, emitter in pairs:
        if odds > 1 and not part.emitter and emitter not in taken:
            part.emitter, part.continuity = emitter, kept / (1 + odds)
            emitter.move(step)
            taken.append(emitter)
            heard.append((part.signal, part.alone, emitter.hops or part.is_mixed))
    new = []
    for part in parts:
        if not part.emitter and not any(_is_repeat(part, *each) for each in heard):
            part.emitter = Emitter(index, part.signal)
            new.append(part.emitter)
            heard.append((part.signal, part.alone, part.is_mixed))
    return new


def _prior_odds(emitter: Emitter, index: int, part: Part) -> float:
    """The odds for the emitter against a new one, from the band and the level."""
    at_once, seen = index - emitter.slot <= 1, part.measurement
    odds = _ODDS_AT_ONCE if at_once else _ODDS_AFTER_PAUSE
    if (alike := part.signal.overlap(emitter.signal)) or not emitter.estimate:
        return odds * (1 + alike) / 2
    # The part's SNR if it comes from the emitter's direction. Errors leak into a null.
    snr = seen.power / seen.noise * part.signal.noise_share / (emitter.gain(seen.beamformer) + 0.3)
    level_db = 10 * math.log10(snr / (emitter.estimate.snr * emitter.signal.noise_share + 1e-300) + 1e-30)
    at_level = math.exp(-0.5 * (level_db / _LEVEL_SIGMA_DB) ** 2)
    return odds * _OTHER_BAND * (at_level + _PARTLY_HEARD * (at_once or emitter.hops))


def _is_repeat(part: Part, signal: Signal, posterior: Posterior, is_anywhere: bool) -> bool:
    """Whether a part is more of the emitter that another `signal` gave, and not a station on its mast.

    An emitter that hops, or that was mixed with a third, may be anywhere in the band.
    """
    is_near = signal is not part.signal and (is_anywhere or part.is_mixed or signal.overlap(part.signal))
    return bool(is_near and _overlap(posterior, part.alone, np.zeros(2), 0)[0] > 1)


def _overlap(before: Posterior, posterior: Posterior, shift: Real, slots: int) -> tuple[float, float, Real]:
    """How much more probable a measurement is from an emitter, which moved by `shift`, than from anywhere.

    That is the integral of the posteriors' product over the prior. It is given for an emitter that kept to
    its track and for one that moved fast, with the step (2,) that the first one made.
    """
    model, step, count = posterior.model, np.zeros(2), 1 + posterior.model.two_angles
    old, new = np.argsort(-before.mass)[:_COMPONENTS], np.argsort(-posterior.mass)[:_COMPONENTS]
    apart = model.apart(posterior.mean[new], before.mean[old, None] + shift[:2])[..., :count]
    stray = min(max(slots, 1), _STRAY_SLOTS) * _STRAY_RAD**2
    variance = (np.square(before.sigma[old, None]) + np.square(posterior.sigma[new]))[..., :count]
    variance = variance + np.array([stray, _FAST_RAD**2])[:, None, None, None]
    density = np.exp(-0.5 * np.square(apart) / variance) * model.spans[:count] / np.sqrt(2 * np.pi * variance)
    density = density.prod(axis=3) * before.mass[old, None] * posterior.mass[new]
    kept, fast = density.sum(axis=(1, 2)).tolist()
    step[:count] = density[0].ravel() @ (apart * stray / variance[0]).reshape(-1, count) / (kept + 1e-300)
    uninformed = 1 - (1 - before.no_wave) * (1 - posterior.no_wave)
    return (1 - _FAST_SHARE) * kept + uninformed, _FAST_SHARE * fast, step


def _is_collision(part: Part, emitters: list[Emitter]) -> bool:
    """Whether a response is no one wave's but the sum of two emitters', as when both send in one cell."""
    seen, waves = part.measurement, [each.posterior.lobes[0].waves[0] for each in emitters if each.posterior]
    is_one_wave = part.alone.error < _ONE_WAVE_ERROR and part.alone.mass_of(lambda e: e.shape != "echo") > 0.5
    if len(waves) < 2 or seen.freedom < 2 or is_one_wave:
        return False
    responses = seen.responses(np.array(waves))
    pairs = np.array(list(itertools.combinations(responses, 2)))
    along = np.linalg.qr(pairs.mT).Q.conj().mT @ seen.heard[:, 0]
    misfit = max(1 - each.estimate.match for each in emitters if each.estimate)
    allowed = 3 * (misfit + seen.scatter * seen.freedom) + _IN_SPAN
    return bool(1 - np.vecdot(along, along).real.max() < allowed < 1 - max(map(seen.match, responses)))
