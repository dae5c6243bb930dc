"""The probability of each direction, from several slots with any weights.

A slot that hears the emitter measures the channels' response h = α·(b(x) + e). The model error e has the
same variance v in each channel, and α is the signal's unknown amplitude and phase. Each slot gives:

- The **shape** of h. With g = ‖b‖² and ρ = |bᴴh|²/(g·‖h‖²), it has the projected normal density
  exp(−g·(1 − ρ)/v)·L_{K−1}(−g·ρ/v), where L is the Laguerre polynomial.
- The **level** ln ‖h‖², which is ln P + ln(g + K·v) with a normal error. The emitter's power P is
  integrated out, so one slot's level says nothing and two slots give the ratio of their gains.

Neither the size of the model error nor the steadiness of P is known. The likelihood is summed over a few
values of each, so the data decide how much evidence a lobe needs. docs/maths.md has the reasons.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from hardware.array import Complex, Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.estimators.subspace import leading_factor

# Variances of one element's model error beyond the assumed one: from none, to echoes stronger than the wave.
_MISFITS = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 3.0])
# Their probabilities before any slot is heard. Fitted: tests/receiver/tracking/test_small_arrays.py needs the
# first to be large, and tests/receiver/engine/test_recordings.py needs the others not to vanish.
_MISFIT_PRIOR = np.array([0.9, 0.07, 0.02, 0.006, 0.003, 0.001])
# Standard deviations of ln P from slot to slot: a steady emitter, and one that fades or fills part of a slot.
_FADINGS = np.array([0.15, 1.5])
_FADING_PRIOR = np.array([0.7, 0.3])
_LEVEL_RANGE = math.log(1e6)  # a new emitter's power is anywhere in 60 dB

# A misfit this large comes from echoes. Those inside the main lobe move the angle and leave no misfit, so the
# variance is this much larger than independent element errors would give. Fitted to indoor recordings.
_ECHO_MISFIT, _ECHO_VARIANCE_RATIO = 0.1, 5.0
MAX_DOUBT = 0.01  # `ok` needs the emitter to be in the reported lobe with at least 99% probability
# This many different slots have measured all that the array can, so waiting would not lower the doubt.
_COMPLETE_SLOTS, _MAX_FINAL_DOUBT = 9, 0.05
_MAX_ENTRIES = 12
_ERROR_REUSE = 3.0  # fitted: each element's error may count this often. At 1, indoor recordings never settle
_SAME_WEIGHTS = 0.95  # weights this alike repeat the same model error, so the newer slot replaces the older
_HISTORY_SLOTS = 64
# The probability that a slot holds another emitter than the one before it, and than one before a pause.
_CHANGE, _CHANGE_AFTER_PAUSE = 1e-3, 0.03
_REPEAT_RATIO = 0.1  # at most the chance that another emitter gives the very same response
_THRESHOLD_SNR = 4.5  # over √L: about the beam's SNR at which half of the slots are detected


@dataclass(slots=True)
class _Heard:
    """A slot's response: a unit `vector` (K,) with this variance in each other dimension, and its power."""

    vector: Complex
    variance: float
    power: float

    def agrees_with(self, other: "_Heard") -> bool:
        """Whether noise explains the difference, for two slots with the same weights."""
        apart = 1 - abs(np.vdot(self.vector, other.vector)) ** 2
        noise = (self.variance + other.variance) * (len(self.vector) + 4)
        return bool(apart < noise and abs(math.log(self.power / other.power)) < 4 * _FADINGS.item(0))


@dataclass(slots=True)
class _Entry:
    """One heard slot. `terms` (3, fadings, misfits, G) add over slots; see `_log_likelihood`."""

    terms: Real
    weights: Complex
    heard: _Heard
    anchor: float | None  # where the track was, so that the entry can follow a moving emitter


@dataclass(slots=True)
class Posterior:
    """What the slots say together."""

    probability: Real  # (G,), summing to 1
    x: float  # the mean over the best lobe
    variance: float
    doubt: float  # the probability that the emitter is not in that lobe
    change: float  # the probability that the newest slot holds another emitter than the others
    misfit: float  # the most probable variance of one element's model error, beyond the assumed one
    echo_ratio: float  # by which the echoes that are seen multiply the variance of an angle
    match: float  # the share of the elements' signal that one plane wave explains
    audibility: float  # the SNR of a beam with unit gain in each channel, over the detection threshold
    slots: int

    @property
    def sure(self) -> bool:
        """Whether one lobe leads by enough for `ok`."""
        return self.doubt < (MAX_DOUBT if self.slots < _COMPLETE_SLOTS else _MAX_FINAL_DOUBT)


class Evidence:
    """The recent slots of one emitter. It starts again when a slot shows that the emitter has changed."""

    def __init__(self, grid: SearchGrid, model_error_rad: float) -> None:
        self._grid = grid
        self._misfits = (_MISFITS + model_error_rad**2)[:, None]
        # A wave half a step from a grid point leaves about twice this share of its power unexplained there.
        self._grid_error = (math.pi * grid.step / grid.array_beamwidth) ** 2 / 24
        self._log_prior = np.log(np.outer(_FADING_PRIOR, _MISFIT_PRIOR))[..., None]
        self._entries: list[_Entry] = []
        self._history: deque[Real | None] = deque(maxlen=_HISTORY_SLOTS)  # a silent slot's gain, or None
        self._change_odds = 0.0

    def clear(self) -> None:
        """Forget the emitter."""
        self._entries.clear()
        self._history.clear()
        self._change_odds = 0.0

    def detach(self) -> None:
        """The track has let go, so a later one says nothing of how the emitter moved since these slots."""
        for entry in self._entries:
            entry.anchor = None

    def add_silence(self, manifold: Manifold) -> None:
        """Note a slot that heard nothing."""
        if self._entries:
            self._history.append(manifold.gain)

    def add(self, covariance: Covariance, manifold: Manifold, track_x: float | None) -> Posterior:
        """Take in a slot that heard the emitter. `track_x` is where the track expects it, if there is one."""
        terms, heard, threshold = self._terms(covariance, manifold)
        weights = manifold.weights / (np.linalg.norm(manifold.weights, axis=1, keepdims=True) + 1e-300)
        earlier = [self._moved(entry, track_x) for entry in self._entries]
        repeats = [
            float(np.square(np.abs(np.vecdot(entry.weights, weights))).mean()) > _SAME_WEIGHTS
            for entry in self._entries
        ]
        if earlier:
            paused = self._history[-1] is not None
            # Shiryaev's recursion. A repeated setting adds nothing to the last slot's evidence.
            carried = 0.0 if repeats[-1] else self._change_odds
            ratio = self._change_ratio(sum(earlier[1:], earlier[0]), terms, len(earlier))
            # The same weights repeat the same model error, however poorly the other slots explain it.
            if any(
                same and e.heard.agrees_with(heard) for same, e in zip(repeats, self._entries, strict=True)
            ):
                ratio = min(ratio, _REPEAT_RATIO)
            self._change_odds = (carried + (_CHANGE_AFTER_PAUSE if paused else _CHANGE)) * ratio
            if self._change_odds > 1:
                self.clear()
        kept = [n for n in range(len(self._entries)) if not repeats[n]][1 - _MAX_ENTRIES :]
        self._entries = [*(self._entries[n] for n in kept), _Entry(terms, weights, heard, track_x)]
        self._history.append(None)
        return self._posterior(sum((earlier[n] for n in kept), terms), threshold)

    def _terms(self, covariance: Covariance, manifold: Manifold) -> tuple[Real, _Heard, float]:
        """A slot's terms, its response, and the power in a beam that would only just have been detected."""
        channels, snapshots, total = covariance.channels, covariance.snapshots, covariance.total
        values, vectors = leading_factor(covariance.compact().astype(np.complex128) / math.sqrt(total), 1)
        power = values.item(0)
        noise = max((1 - power) / (channels - 1), 1e-12)
        signal = max(power - noise, 1e-3 * noise)

        gain = manifold.gain + 1e-9
        explained = np.minimum(manifold.scan_raw(vectors[:, 0]) / (power * gain), 1.0)
        # Noise turns the leading eigenvector by this variance in each other dimension (Anderson, 1963).
        scatter = noise * power / (snapshots * signal**2)
        v = self._misfits * (1 + channels * scatter) + gain * (scatter + self._grid_error)
        shape = _log_laguerre(channels - 1, gain * explained / v) - gain * (1 - explained) / v

        mean_gain = gain + channels * self._misfits
        level = math.log(signal * total) - np.log(mean_gain)
        level_variance = 2 * self._misfits / mean_gain + (power / signal) ** 2 / snapshots
        precision = 1 / (level_variance + np.square(_FADINGS)[:, None, None])
        constant = shape + 0.5 * (np.log(precision / (2 * math.pi)) - precision * level**2)
        threshold = _THRESHOLD_SNR * noise * total / math.sqrt(snapshots)
        heard = _Heard(vectors[:, 0] / math.sqrt(power), scatter, signal * total)
        return np.array([constant, precision, precision * level]), heard, threshold

    def _moved(self, entry: _Entry, track_x: float | None) -> Real:
        """The entry's terms, shifted by as much as the emitter has moved since."""
        if entry.anchor is None or track_x is None:
            entry.anchor = track_x if entry.anchor is None else entry.anchor
            return entry.terms
        grid = self._grid
        if steps := round(math.remainder(track_x - entry.anchor, 2 * math.pi) / grid.step):
            source = np.arange(len(grid.points)) - steps
            entry.terms = entry.terms.take(source, axis=-1, mode="wrap" if grid.wraps else "clip")
            entry.anchor += steps * grid.step
        return entry.terms

    def _tempering(self, slots: int) -> float:
        """The power to which the likelihood is raised, so that repeated model errors do not add up.

        N elements have only N − 1 independent errors, and a slot measures about K − ½ of them.
        """
        array = self._grid.array
        errors = _ERROR_REUSE * (array.subarrays * array.elements - 1)
        return min(1.0, errors / (slots * (array.subarrays - 0.5)))

    def _change_ratio(self, earlier: Real, newest: Real, slots: int) -> float:
        """How much more probable the newest slot is from a new emitter than from the earlier slots' one."""
        before = _log_likelihood(earlier)
        belief = self._log_prior + self._tempering(slots) * before
        belief -= _log_sum(belief)
        same = _log_sum(belief + _log_likelihood(earlier + newest) - before)
        # A new emitter is seen through the same array, so what was learnt of the misfit still holds.
        known = np.log(np.exp(belief).sum(axis=-1, keepdims=True) + 1e-300)
        other = _log_sum(known + _log_likelihood(newest)) - math.log(belief.shape[-1])
        return math.exp(min(other - same, 100.0))

    def _posterior(self, terms: Real, threshold: float) -> Posterior:
        grid, slots = self._grid, len(self._entries)
        power = np.exp(terms[2, 0, 0] / terms[1, 0, 0])  # the emitter's, if it is at each grid point
        belief = self._log_prior + self._tempering(slots) * _log_likelihood(terms)
        belief += self._log_duty(power / threshold)
        joint = np.exp(belief - belief.max()).sum(axis=0)
        joint /= joint.sum()
        probability, of_misfit = joint.sum(axis=0), joint.sum(axis=1)

        top = int(probability.argmax())
        offset = grid.points - grid.points.item(top)
        if not grid.is_line:
            offset = (offset + np.pi) % (2 * np.pi) - np.pi
        in_lobe = probability * (np.abs(offset) < min(grid.array_beamwidth, grid.limit) / 2)
        share = float(in_lobe.sum())
        mean = float(in_lobe @ offset) / share
        return Posterior(
            probability,
            x=grid.inside(grid.points.item(top) + mean),
            variance=float(in_lobe @ np.square(offset - mean)) / share + grid.step**2 / 12,
            doubt=1 - share,
            change=self._change_odds / (1 + self._change_odds),
            misfit=_MISFITS.item(of_misfit.argmax()),
            echo_ratio=1 + (_ECHO_VARIANCE_RATIO - 1) * float(of_misfit[_MISFITS >= _ECHO_MISFIT].sum()),
            match=float(of_misfit @ (1 / (1 + _MISFITS))),
            audibility=power.item(top) * grid.array.subarrays / threshold,
            slots=slots,
        )

    def _log_duty(self, audibility: Real) -> Real | float:
        """The evidence in which of the settings heard the emitter, whatever share of the time it is on.

        With n slots heard and m silent ones that should have heard, ∫ pⁿ·(1 − p)ᵐ dp = B(n + 1, m + 1).
        A pause adds to m at every direction alike. Only a weak emitter, which some settings hear and
        others never do, makes a difference.
        """
        silent = [gain for gain in self._history if gain is not None]
        if not silent:
            return 0.0
        odds = np.square(np.square(np.minimum(np.array(silent) * audibility, 1e3)))
        return np.asarray(betaln(len(self._history) - len(silent) + 1, (odds / (1 + odds)).sum(axis=0) + 1))


def _log_likelihood(terms: Real) -> Real:
    """∫ exp(c + s·ln P − ½·w·(ln P)²) d ln P over the prior range, from the summed terms (c, w, s)."""
    constant, precision, weighted_level = terms
    return np.asarray(
        constant
        + 0.5 * (weighted_level**2 / precision - np.log(precision * (_LEVEL_RANGE**2 / (2 * math.pi))))
    )


def _log_laguerre(n: int, z: Real) -> Real:
    """ln L_n(−z) to within 0.3, from the largest term k of Σ C(n, k)·zᵏ/k!. It cannot overflow."""
    root = np.sqrt(1 + 4 * n / (z + 1e-12))
    k = 2 * n / (1 + root)
    return np.asarray(
        k + n * np.log((1 + root) ** 2 * (z + 1e-12) / (4 * n)) - 0.5 * np.log1p(2 * np.pi * k * (2 - k / n))
    )


def _log_sum(logs: Real) -> float:
    top = float(logs.max())
    return top + math.log(float(np.exp(logs - top).sum()))
