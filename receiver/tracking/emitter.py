"""An emitter: its id, its recent measurements, its posterior, and its one track."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from hardware.array import Complex, Real
from receiver.band.signal import Signal
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.model import PARAMETERS
from receiver.estimators.inference.estimate import Estimate
from receiver.estimators.inference.likelihood import AGEING_VARIANCE, SeveralSlots
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Posterior, infer
from receiver.estimators.inference.priors import Priors
from receiver.tracking.track import Track

_MAX_SLOTS, _MAX_ROWS, _MAX_SILENT_SLOTS = 12, 64, 48
_RANGE_SLOTS = 32
_MAX_AGE = 256  # slots that heard it: its travel since then is a sum of as many noisy steps
_SAME_WEIGHTS = 0.98  # weights this alike measure the same, so the newer slot replaces the older
_CHANGE_SIGMAS = 8.0  # with the same weights, a response this much further off than expected is another's
# A slot with less weight than this in its own angle tells the track nothing new, for so many slots.
_NEW_SHARE, _COASTED_SLOTS = 0.5, 3
_KNOWN_LOBES, _KNOWN_MASS = 8, 1e-4
_THRESHOLD_SNR = 4.5  # over √snapshots: the SNR of a beam that is detected in half of the slots


@dataclass(slots=True, eq=False)
class _Stored:
    """A slot's measurement and its rows, its weights as unit rows, and how far the emitter had travelled."""

    seen: Measurement
    rows: Complex
    weights: Complex
    travelled: Real
    heard_slots: int


class Emitter:
    """`signal`, `estimate` and `slot` are those of the last slot that heard it. It gets an `id` when listed.

    It was heard in every slot from `since` on. `shift` (7,) is how far it has moved since its `posterior`.
    `epoch` rises whenever a new posterior contradicts what earlier slots gave.
    """

    def __init__(self, slot: int, signal: Signal) -> None:
        self.id: int | None = None
        self.track = Track()
        self.slot, self.since, self.signal = slot, slot, signal
        self.posterior: Posterior | None = None
        self.estimate: Estimate | None = None
        self.aim_x: float | None = None  # where beams were last pointed for it
        self.is_ok = self.is_outlier = False
        self.heard_slots = self.epoch = 0
        self.shift = self._travelled = np.zeros(PARAMETERS)
        self.history: list[_Stored] = []
        self._bands = deque([(signal.offset, signal.bandwidth)], _RANGE_SLOTS)
        self._silences: deque[Beamformer | None] = deque(maxlen=_MAX_SILENT_SLOTS)  # None: it was heard

    @property
    def detectability(self) -> float:
        """Its SNR at one element, over the threshold of a beam."""
        snr = self.estimate.snr if self.estimate else 0.0
        return snr * math.sqrt(self.signal.covariance.snapshots) / _THRESHOLD_SNR

    def gain(self, beamformer: Beamformer) -> float:
        """‖b‖² toward it."""
        response = beamformer.responses(self.posterior.lobes[0].waves[0]) if self.posterior else np.ones(1)
        return float(np.vdot(response, response).real)

    def known_lobes(self) -> list[Real]:
        """The parameters of its most probable lobes, where they should be now."""
        return [each + self.shift for each in _leading(self.posterior)] if self.posterior else []

    def band_likeness(self, signal: Signal) -> float:
        """How alike a signal's band is to those of its last slots, from 0 to 1."""
        return sum(signal.overlap(*each) for each in self._bands) / len(self._bands)

    def has_in_range(self, signal: Signal) -> bool:
        """Whether a signal reaches into the range of frequencies that its last slots have occupied."""
        ends = [offset + side * bandwidth for offset, bandwidth in self._bands for side in (-0.5, 0.5)]
        return signal.overlap((min(ends) + max(ends)) / 2, max(ends) - min(ends)) > 0

    def hear(self, index: int, signal: Signal, estimate: Estimate) -> None:
        """Note a slot that heard it."""
        self._bands.append((signal.offset, signal.bandwidth))
        self.since = self.since if index - self.slot <= 1 else index
        self.slot, self.signal, self.estimate = index, signal, estimate

    def move(self, step: Real) -> None:
        """It has moved by this step (2,) of its direction's coordinates."""
        step = np.concatenate([step, np.zeros(PARAMETERS - 2)])
        self.shift, self._travelled = self.shift + step, self._travelled + step

    def turn(self, by_deg: float) -> None:
        """Its azimuth has grown by this much, as it moved or the array turned."""
        if self.posterior:
            model, now = self.posterior.model, self.posterior.lobes[0].parameters + self.shift
            self.move(model.apart(model.turned(now, by_deg), now))

    def feed(self, index: int, estimate: Estimate | None) -> None:
        """Give the track this slot's `ok` estimate, or None if it had another status."""
        self.is_ok, self.heard_slots, track = estimate is not None, self.heard_slots + 1, self.track
        self._silences.append(None)
        if estimate is None:
            track.miss()
        elif estimate.newest_share > _NEW_SHARE or not track.alive or index - track.index > _COASTED_SLOTS:
            noise = estimate.noise_sigma_deg**2
            track.update(index, estimate.angle_deg, noise, max(estimate.sigma_deg**2 - noise, 0))

    def miss(self, beamformer: Beamformer | None) -> None:
        """Note a slot that did not hear it. If the `beamformer` looked away, the track takes no notice."""
        if beamformer:
            self._silences.append(beamformer)
        if self.track.alive and not (beamformer and self.detectability * self.gain(beamformer) < 1):
            self.track.miss()

    def combine(self, seen: Measurement, alone: Posterior, priors: Priors, continuity: float) -> Posterior:
        """The posterior of a new measurement with the earlier ones, from its posterior `alone`.

        `continuity` is the probability that the earlier ones are of this emitter.
        """
        known = self.known_lobes() + _leading(alone)
        weights = seen.beamformer.weights
        weights = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-300)
        alike = _SAME_WEIGHTS * seen.beamformer.channels
        repeats = [e for e in self.history if np.square(np.abs(np.vecdot(e.weights, weights))).sum() > alike]
        if continuity < 0.5 or any(self._contradicts(each, seen, known[0]) for each in repeats):
            # One such slot may be a collision with another emitter, so it takes two to start over.
            self.is_outlier = self.track.alive and not self.is_outlier
            if self.is_outlier:
                return alone
            self.history = []
        self.is_outlier = False
        oldest, most = self.heard_slots - _MAX_AGE, min(_MAX_SLOTS, _MAX_ROWS // seen.freedom) - 1
        earlier = [each for each in self.history if each not in repeats and each.heard_slots > oldest]
        earlier = earlier[-most:] if most > 0 else []
        self.history = [*earlier, _Stored(seen, seen.rows(), weights, self._travelled, self.heard_slots)]
        if earlier:
            slots = [(each.seen, each.rows * self._turn(each, seen, known[0])) for each in self.history]
            alone = infer(SeveralSlots(slots), priors, known).mixed(alone, 1 - continuity)
        return alone.weighted(self._of_silences(seen, alone)) if any(self._silences) else alone

    def _of_silences(self, seen: Measurement, posterior: Posterior) -> Real:
        """The evidence in which settings heard the emitter, whatever share of the time it is on.

        With n slots heard and m silent ones that should have heard, ∫ pⁿ·(1 − p)ᵐ dp = B(n + 1, m + 1). A
        pause adds to m at every direction alike. Only a weak emitter, which some settings never hear, makes
        a difference.
        """
        silent = np.array([each.weights for each in self._silences if each])
        waves = np.array([each.waves[0] for each in posterior.lobes])
        responses = np.vecdot(silent[:, None], waves.reshape(-1, *silent.shape[1:]))
        beams, powers = zip(*((each.rows[0], each.seen.power) for each in self.history), strict=True)
        power = (np.array(powers)[:, None] / (np.square(np.abs(np.array(beams) @ waves.T)) + 0.1)).max(axis=0)
        snr = np.vecdot(responses, responses).real * power / seen.noise
        odds = np.minimum(snr * math.sqrt(seen.snapshots) / _THRESHOLD_SNR, 1e3) ** 4
        return np.asarray(betaln(len(self._silences) - len(silent) + 2, (odds / (1 + odds)).sum(axis=0) + 1))

    def _contradicts(self, before: _Stored, seen: Measurement, parameters: Real) -> bool:
        """Whether the same weights gave another response. Element errors cannot explain that."""
        old, weights = before.seen, seen.beamformer.weights
        if old.is_mixed or seen.is_mixed or not np.array_equal(old.beamformer.weights, weights):
            return False
        wave = seen.beamformer.model.waves(parameters, seen.scale)
        now, then = seen.responses(np.array([wave, wave * self._turn(before, seen, parameters)]))
        apart = 1 - abs(np.vdot(old.heard[:, 0] * np.exp(1j * np.angle(now * then.conj())), seen.heard)) ** 2
        variance = old.scatter + seen.scatter + AGEING_VARIANCE
        return bool(apart > variance * (seen.freedom + _CHANGE_SIGMAS * math.sqrt(seen.freedom)))

    def _turn(self, before: _Stored, seen: Measurement, parameters: Real) -> Complex | float:
        """Each element's phase in an earlier slot over its phase now, as the emitter has moved or hopped."""
        old, model = before.seen, seen.beamformer.model
        if old.scale == seen.scale and old.beamformer.model is model and before.travelled is self._travelled:
            return 1.0
        then = old.beamformer.model.waves(parameters + before.travelled - self._travelled, old.scale)
        return np.asarray(np.exp(1j * np.angle(then * model.waves(parameters, seen.scale).conj())))


def _leading(posterior: Posterior) -> list[Real]:
    """The far waves at its leading lobes."""
    lobes = posterior.lobes[: min(max(int(np.sum(posterior.lobe_mass > _KNOWN_MASS)), 1), _KNOWN_LOBES)]
    return [np.where(posterior.model.free, each.parameters, posterior.model.horizon) for each in lobes]
