"""Which emitter a measurement belongs to: by direction and level, with frequency as a further cue."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Real
from hardware.units import wrap_deg
from receiver.band.signal import Signal
from receiver.estimators.inference.measurement import Measurement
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
_ESTABLISHED_SLOTS = 30
_COMPONENTS = 48
_IN_SPAN, _ONE_WAVE_ERROR = 0.005, 0.1


def associate(index: int, parts: list[Part], emitters: list[Emitter]) -> list[Emitter]:
    """Give each part its emitter, the surest pairs first, and return those that are new.

    An emitter takes one part in a slot. A part that only repeats or mixes other emitters gets none.
    """
    recent = [each for each in emitters if index - each.slot <= 2 and each.track.alive][:8]
    parts, pairs = [each for each in parts if not _is_collision(each.measurement, each.alone, recent)], []
    for part, emitter in itertools.product(parts, emitters):
        if emitter.posterior and emitter.slot != index and (odds := _prior_odds(emitter, index, part)) > 1e-4:
            both = _overlap(emitter.posterior, part.alone, emitter.shift, index - emitter.slot)
            pairs.append((odds * (both.kept + both.fast), odds * both.kept, both.step, part, emitter))
    heard = [(e.signal, e.posterior, False) for e in emitters if e.slot == index and e.posterior]
    taken: set[Emitter] = set()
    # Of two emitters in one direction, the one that was heard only a few times may be a stray of the other.
    pairs.sort(key=lambda each: -each[0] * min(1 + each[4].heard_slots, _ESTABLISHED_SLOTS))
    for odds, kept, step, part, emitter in pairs:
        if odds > 1 and not part.emitter and emitter not in taken:
            others = [e for e in pairs if e[3] is part and e[4] not in taken and _are_apart(e[4], emitter)]
            part.emitter, part.continuity = emitter, kept / (1 + odds + sum(each[0] for each in others))
            emitter.move(step)
            taken.add(emitter)
            heard.append((part.signal, part.alone, part.is_mixed))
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


def _are_apart(emitter: Emitter, other: Emitter) -> bool:
    if emitter is other or not (emitter.estimate and other.estimate):
        return False
    sigma_deg = math.hypot(emitter.estimate.sigma_deg, other.estimate.sigma_deg)
    return abs(wrap_deg(emitter.estimate.angle_deg - other.estimate.angle_deg)) > 3 * sigma_deg


def _is_repeat(part: Part, signal: Signal, posterior: Posterior, is_mixed: bool) -> bool:
    """Whether a part is more of the emitter that another `signal` gave: in its band, or beside a third."""
    is_near = signal is not part.signal and (is_mixed or part.is_mixed or signal.overlap(part.signal))
    return bool(is_near and _overlap(posterior, part.alone).kept > 1)


@dataclass(slots=True)
class _Overlap:
    """How much more probable a measurement is from an emitter than from any direction.

    `kept` is that factor if the emitter kept to its track, and `step` (2,) how far it then moved. `fast` is
    the factor if it moved fast.
    """

    kept: float
    fast: float
    step: Real


def _overlap(before: Posterior, posterior: Posterior, shift: Real | None = None, slots: int = 0) -> _Overlap:
    """The integral of the posteriors' product over the prior. The first has moved by `shift` in `slots`."""
    model, step = posterior.model, np.zeros(2)
    old, new = np.argsort(-before.mass)[:_COMPONENTS], np.argsort(-posterior.mass)[:_COMPONENTS]
    count = 1 + model.two_angles
    apart = model.apart(posterior.mean[new], before.mean[old, None] + (0 if shift is None else shift[:2]))[
        ..., :count
    ]
    stray = min(max(slots, 1), _STRAY_SLOTS) * _STRAY_RAD**2
    variance = (np.square(before.sigma[old, None]) + np.square(posterior.sigma[new]))[..., :count]
    variance = variance + np.array([stray, _FAST_RAD**2])[:, None, None, None]
    density = np.exp(-0.5 * np.square(apart) / variance) * model.spans[:count] / np.sqrt(2 * np.pi * variance)
    density = density.prod(axis=3) * before.mass[old, None] * posterior.mass[new]
    kept, fast = density.sum(axis=(1, 2)).tolist()
    step[:count] = density[0].ravel() @ (apart * stray / variance[0]).reshape(-1, count) / (kept + 1e-300)
    uninformed = 1 - (1 - before.no_wave) * (1 - posterior.no_wave)
    return _Overlap((1 - _FAST_SHARE) * kept + uninformed, _FAST_SHARE * fast, step)


def _is_collision(seen: Measurement, alone: Posterior, emitters: list[Emitter]) -> bool:
    """Whether a response is no one wave's but the sum of two emitters', as when both send in one cell."""
    waves = [each.posterior.lobes[0].waves[0] for each in emitters if each.posterior]
    is_one_wave = (
        alone.error < _ONE_WAVE_ERROR and sum(e.mass for e in alone.lobes if e.start.shape != "echo") > 0.5
    )
    if len(waves) < 2 or seen.freedom < 2 or is_one_wave:
        return False
    responses = seen.responses(np.array(waves))
    pairs = responses[np.array(list(itertools.combinations(range(len(waves)), 2)))]
    along = np.linalg.qr(pairs.mT).Q.conj().mT @ seen.heard[:, 0]
    misfit = max(1 - each.estimate.match for each in emitters if each.estimate)
    allowed = 3 * (misfit + seen.scatter * seen.freedom) + _IN_SPAN
    of_one = np.square(np.abs(responses.conj() @ seen.heard[:, 0])) / np.vecdot(responses, responses).real
    return bool(1 - np.vecdot(along, along).real.max() < allowed < 1 - of_one.max())
