"""The likelihood of a wave a, given what one slot or several measured.

The wavefront at the elements is z = a + e. The error e has the variance v at each element, and stays the same
from slot to slot. Each slot says that C·z = 0 up to noise, so C·a is normal with the covariance
v·C·Cᴴ + noise. The signal's amplitude is unknown, which adds a Jacobian: without it, a wave that the weights
hardly hear would fit any slot. Likelihoods are relative to that of a response with no preferred direction.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hardware.array import Complex, Real, Vectors
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.priors import VARIANCES, ErrorPrior

_SEARCH_VARIANCE = 0.05  # the v at which waves are ranked and refined
# Standard deviations of ln(power) from slot to slot, and their probabilities: a steady emitter, and one that
# fades or fills part of a slot.
_FADINGS, _FADING_PRIOR = np.array([0.15, 1.5]), np.array([0.7, 0.3])
ECHO_RIDGE = 0.1  # keeps the amplitude of an echo that leaves no misfit finite
AGEING_VARIANCE = 0.001  # added to an earlier slot's scatter: the emitter and the room have moved since


@dataclass(slots=True)
class Evaluation:
    """For n waves and V sizes of the error: the log-likelihood (n, V), and how it varies with D parameters.

    Its Fisher information is `information` (n, 1 or V, D, D) times `scale` (n, V), and `slope` (n, V, D) is
    its gradient where the waves were not refined for each V.
    """

    log_likelihood: Real
    information: Real
    scale: Real
    slope: Real | None = None
    echo_share: Real | float = 1.0  # of the errors in phase (n, 1), that those in amplitude show to be echoes


class OneSlot:
    """For disjoint subarrays C·Cᴴ is the identity, so only the share that the wave explains matters.

    `newest` is this slot's measurement. A search minimises Σ `weights`·|rows|² over ‖response‖².
    """

    def __init__(self, seen: Measurement) -> None:
        self.newest, self.freedom, self.weights, self.has_nulls = seen, seen.freedom, 1.0, seen.is_mixed

    def project(self, waves: Vectors) -> tuple[Vectors, Vectors]:
        """The rows (..., r) that vanish for the true wavefront, and the response, for the waves (..., N)."""
        response, heard = self.newest.responses(waves), self.newest.heard
        return response - response @ heard.conj() @ heard.T, response

    def scan(self) -> Real:
        """About the log-likelihood at each point of the lattice."""
        return self.score(*self._scanned)

    def scan_echo(self, rows: Vectors) -> Real:
        """How much of a wave's `rows` (r,) a second wave from each point of the lattice would explain."""
        heard, gain = self._scanned
        return self.newest.beamformer.powers(rows[:, None]) / (np.abs(gain - heard) + ECHO_RIDGE)

    @cached_property
    def _scanned(self) -> tuple[Real, Real]:
        seen = self.newest
        gain = seen.beamformer.gain - (seen.beamformer.powers(seen.nulls) if seen.nulls.size else 0)
        return seen.beamformer.powers(seen.heard), np.maximum(gain, 0)

    def score(self, heard: Real, gain: Real) -> Real:
        """About the log-likelihood of waves with ‖b‖² = `gain`, of which `heard` lies along the signal."""
        return _score(self.freedom, heard, gain - heard, _search_variance(gain) + gain * self.newest.scatter)

    def evaluate(self, rows: Vectors, response: Vectors, errors: ErrorPrior) -> Evaluation:
        """From `project` of n waves and their slopes (n, 1 + D, N), for each of the V sizes of the error."""
        residual, slopes, wave = rows[:, 0], rows[:, 1:], response[:, 0]
        gain, misfit = np.vecdot(wave, wave).real[:, None], np.vecdot(residual, residual).real[:, None]
        variance = VARIANCES + gain * self.newest.scatter + 1e-30
        jacobian = log_laguerre(self.freedom, np.maximum(gain - misfit, 0) / variance)
        log_likelihood, echo_share = jacobian - misfit / variance, np.ones_like(gain)
        if self.newest.beamformer.weights.shape[1] == 1:
            # Half of the values are amplitudes. They hold no angle, and may have errors of another size.
            # A null mixes them with the phases.
            heard = (wave - residual) * np.sqrt(gain / np.maximum(gain - misfit, 1e-30))
            product = heard * wave.conj()
            in_phase = np.vecdot(np.abs(product), np.square(np.angle(product)))[:, None]
            in_amplitude = np.square(np.abs(heard) - np.abs(wave)).sum(axis=1, keepdims=True)
            share = np.where(self.has_nulls, 0.5, in_phase / (in_phase + in_amplitude + 1e-300))
            echo_share = np.minimum((1 - share) / (share + 1e-9), 1)
            amplitudes = jacobian / 2 - (1 - share) * misfit / variance
            unrelated = np.logaddexp.reduce(amplitudes + errors.log_prior, axis=1, keepdims=True)
            log_likelihood += np.logaddexp(errors.log_related, errors.log_unrelated + unrelated - amplitudes)
        slopes = response[:, 1:] if self.newest.heard.shape[1] == 1 else slopes
        information = (slopes.conj() @ slopes.mT).real[:, None]
        return Evaluation(log_likelihood, information, 2 / variance, None, echo_share)


Rows = tuple[Measurement, Complex]  # a slot, and its beam hᴴW followed by its C, as (1 + r, N)


class SeveralSlots:
    """The rows of all slots, stacked. Repeated weights add nothing, and new weights add what they measure.

    A row's noise is its slot's scatter times the gain toward the wave. Slots are weighed against each other
    with gains in proportion to their powers, and each wave then scales all the noise by its own mean gain.
    """

    def __init__(self, earlier: list[Rows]) -> None:
        slots, rows = zip(*earlier, strict=True)
        self.newest = newest = slots[-1]
        self.has_nulls = any(each.is_mixed for each in slots)
        self._log_power, self._beams = np.log([e.power for e in slots]), np.array([each[0] for each in rows])
        scatter = np.array([each.scatter + AGEING_VARIANCE * (each is not newest) for each in slots])
        noise = scatter * np.exp(self._log_power - self._log_power.mean())
        stacked = np.vstack([each[1:] / math.sqrt(level) for each, level in zip(rows, noise, strict=True)])
        used = int(np.count_nonzero(stacked.any(axis=0) | self._beams.any(axis=0)))
        self.freedom = min(len(stacked), used - 1)
        _, values, basis = np.linalg.svd(stacked, full_matrices=False)
        precision, channels = np.square(values), newest.freedom + 1
        if len(stacked) >= used:
            # The rows overdetermine z. What no z can satisfy says nothing of the wave, and more of that than
            # the noise explains shows that the noise was greater.
            excess = max(precision[used - 1] * used / channels / (len(stacked) - used + 3), 1)
            precision, noise = (precision - precision[used - 1]) / excess, noise * excess
        self._basis = basis[: self.freedom]
        self._row_noise, self._slot_noise = 1 / np.maximum(precision[: self.freedom], 1e-9), noise
        self._order = float((1 / (1 + self._row_noise)).sum())  # a row that is all noise measures nothing
        self._output_scale = math.sqrt(self.freedom / len(slots) / channels)
        self._mixing = self._beams @ self._basis.conj().T
        self._level_noise = np.array([1 / each.snapshots + 2 * each.scatter for each in slots])
        self.weights = _SEARCH_VARIANCE / (_SEARCH_VARIANCE + channels * self._row_noise)

    def project(self, waves: Vectors) -> tuple[Vectors, Vectors]:
        # A search holds the beams' outputs fixed, and where those are small the wave itself.
        outputs = waves @ self._beams.T * self._output_scale
        return waves @ self._basis.T, np.concatenate([outputs, math.sqrt(_SEARCH_VARIANCE) * waves], axis=-1)

    def scan(self) -> Real:
        lattice = self.newest.beamformer.lattice
        if not lattice.is_tabulated:
            return OneSlot(self.newest).scan()
        outputs = lattice.waves @ self._beams.T.astype(np.complex64)
        gain = np.exp(np.log(np.square(np.abs(outputs)) + 1e-3).mean(axis=1))
        misfit = np.square(np.abs(self._table)) @ self.weights
        return _score(self._order, gain, misfit, _search_variance(gain))

    def scan_echo(self, rows: Vectors) -> Real:
        if not (lattice := self.newest.beamformer.lattice).is_tabulated:
            return np.zeros(lattice.far_points)
        table = self._table[: lattice.far_points]
        explained = np.square(np.abs(table @ (rows.conj() * self.weights)))
        return np.asarray(explained / (np.square(np.abs(table)) @ self.weights + ECHO_RIDGE))

    @cached_property
    def _table(self) -> Vectors:
        return np.asarray(self.newest.beamformer.lattice.waves @ self._basis.T.astype(np.complex64))

    def evaluate(self, rows: Vectors, response: Vectors, errors: ErrorPrior) -> Evaluation:
        variances, outputs = VARIANCES[:, None], response[:, :1, : len(self._beams)] / self._output_scale
        gain = np.exp(np.log(np.square(np.abs(outputs)) + variances + 1e-9).mean(axis=2, keepdims=True))
        precision = 1 / (variances + gain * self._row_noise)  # (n, V, r)
        pairs = (rows.conj()[:, :, None] * rows[:, None]).real.reshape(len(rows), -1, self.freedom)
        products = 2 * (precision @ pairs.mT).reshape(*precision.shape[:2], rows.shape[1], -1)
        # The mean and the variance of each slot's beam output hᴴW·z, given the rows: (n, V, T).
        taken = variances * precision
        heard = np.square(np.abs(outputs - (taken * rows[:, :1]) @ self._mixing.T))
        unknown = np.vecdot(self._beams, self._beams).real - taken @ np.square(np.abs(self._mixing)).T
        width = variances * np.maximum(unknown, 0) + gain * self._slot_noise
        jacobian = self._order * np.log(width) + log_laguerre(self._order, heard / width)
        log_likelihood = np.log(precision).sum(axis=2) - products[..., 0, 0] / 2 + jacobian.mean(axis=2)
        log_likelihood += self._levels(heard + width, width)
        return Evaluation(log_likelihood, products[..., 1:, 1:], np.ones((1, 1)), -products[..., 0, 1:])

    def _levels(self, gain: Real, width: Real) -> Real:
        """The evidence of the slots' powers, each P times its `gain` (n, V, T), with P integrated out."""
        log_power = self._log_power - np.log(gain)
        precision = 1 / (2 * width / gain + self._level_noise + np.square(_FADINGS)[:, None, None, None])
        total, weighted = precision.sum(axis=3), np.vecdot(precision, log_power)
        spread = np.vecdot(precision, np.square(log_power)) - np.square(weighted) / total
        each = 0.5 * (np.log(precision).sum(axis=3) - np.log(total) - spread)
        return np.asarray(np.logaddexp(*(each + np.log(_FADING_PRIOR)[:, None, None])))


Likelihood = OneSlot | SeveralSlots


def _search_variance(gain: Real) -> Real:
    """At a low gain it shrinks with the gain, so that a wave in a sidelobe of exact hardware is found too."""
    return _SEARCH_VARIANCE * gain / (gain + 2) + 1e-12


def _score(order: float, heard: Real, misfit: Real, variance: Real) -> Real:
    """The log-likelihood at one size of error, with a quicker form of the Jacobian."""
    ratio = heard / (variance * order)
    return np.asarray(order * np.log1p(ratio + 2 * np.sqrt(ratio) / (1 + ratio)) - misfit / variance)


def log_laguerre(order: float, z: Real) -> Real:
    """ln L_n(−z) to within 0.3, from the largest term k of Σ C(n, k)·zᵏ/k!. It cannot overflow."""
    z = z + 0.2 / order
    root = 1 + np.sqrt(1 + 4 * order / z)
    k = 2 * order / root
    largest = k + order * np.log(root * root * z / (4 * order))
    return np.asarray(largest - 0.5 * np.log1p(2 * np.pi * k * (2 - k / order)))
