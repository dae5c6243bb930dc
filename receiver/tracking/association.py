"""Which emitter a measurement belongs to: by direction and level, with frequency as a further cue."""

import itertools
import math

import numpy as np

from hardware.array import Real
from receiver.estimators.inference.posterior import Posterior
from receiver.tracking.emitter import Emitter
from receiver.tracking.parts import Part

# The odds that a signal is an emitter's and not a new one's, before its direction is known: in its usual
# band, straight after it was heard there and after a pause; and in a band that it may have hopped to.
_ODDS_AT_ONCE, _ODDS_AFTER_PAUSE, _ODDS_OF_HOP = 1000.0, 100.0, 30.0
_LEVEL_SIGMA_DB = 3.0
# How far an emitter strays from its track in a slot, for at most so many slots; and the rare faster one.
_STRAY_RAD, _STRAY_SLOTS = math.radians(0.3), 10
_FAST_RAD, _FAST_SHARE = math.radians(2), 0.01
_PRECEDENCE, _COMPONENTS = 30, 48


def associate(index: int, parts: list[Part], emitters: list[Emitter]) -> list[Emitter]:
    """Give each part its emitter, the surest pairs first, and return those that are new.

    An emitter takes one part in a slot. A further part from its direction gets none if it lies in the
    emitter's range of frequencies, as a sideband or another hop does. Otherwise it is a station on its mast.
    """
    pairs, left = [], sorted(parts, key=lambda each: each.measurement.is_mixed)
    for part, emitter in itertools.product(parts, emitters):
        if emitter.posterior and (odds := _prior_odds(emitter, index, part)) > 1e-4:
            kept, fast, step = _overlap(emitter.posterior, part.alone, emitter.shift, index - emitter.slot)
            pairs.append((odds * (kept + fast), odds * kept, step, part, emitter))
    pairs.sort(key=lambda each: -each[0] * _precedence(*each[3:]))
    heard: dict[Emitter, Part | None] = {each: None for each in emitters if each.slot == index}
    for odds, kept, step, part, emitter in pairs:
        if odds > 1 and part in left and emitter not in heard:
            part.emitter, part.continuity, heard[emitter] = emitter, kept / (1 + odds), part
            emitter.move(step)
        if odds > 1 and part in left and (part.emitter or _is_repeat(part, emitter, heard[emitter])):
            left.remove(part)
    for part in left:
        if not any(_is_repeat(part, *each) for each in heard.items()):
            part.emitter = Emitter(index, part.signal)
            heard[part.emitter] = part
    return [part.emitter for part in left if part.emitter]


def _precedence(part: Part, emitter: Emitter) -> float:
    """A new or unlisted emitter may duplicate another in its direction. Unmixed parts measure best."""
    rank = bool(emitter.id) - part.measurement.is_mixed
    return min(1 + emitter.heard_slots, _PRECEDENCE) * math.pow(_PRECEDENCE, rank)


def _prior_odds(emitter: Emitter, index: int, part: Part) -> float:
    """The odds for the emitter against a new one, from the band and the level."""
    at_once, seen, signal = index - emitter.slot <= 1, part.measurement, part.signal
    in_band = _ODDS_AT_ONCE if at_once else _ODDS_AFTER_PAUSE
    if at_once or emitter.has_in_range(signal) or not emitter.estimate:
        return emitter.band_likeness(signal) * in_band + _ODDS_OF_HOP
    # The part's SNR if it comes from the emitter's direction. Errors leak into a null.
    snr = seen.power / seen.noise * signal.noise_share / (emitter.gain(seen.beamformer) + 0.3)
    level_db = 10 * math.log10(snr / (emitter.estimate.snr * emitter.signal.noise_share + 1e-300) + 1e-30)
    return _ODDS_OF_HOP * math.exp(-0.5 * (level_db / _LEVEL_SIGMA_DB) ** 2)


def _is_repeat(part: Part, emitter: Emitter, own: Part | None) -> bool:
    """Whether a part is more of an emitter that this slot has heard, in its `own` part or by a local fit."""
    posterior = own.alone if own else emitter.posterior
    if not posterior or (own and own.signal is part.signal):
        return False
    # A mixture's band is not that of each emitter in it.
    is_beside = own and (own.measurement.is_mixed or own.signal.touches(part.signal))
    is_near = is_beside or part.measurement.is_mixed or emitter.has_in_range(part.signal)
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
