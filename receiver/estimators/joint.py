"""Maximum likelihood for several emitters: the directions whose responses B maximise tr(P_B·R).

It assumes nothing about the signals, so coherent ones are found too.
"""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import steered_threshold
from receiver.estimators.fit import RIVAL_LOG_ODDS, ROUNDING
from receiver.estimators.manifold import Manifold
from receiver.estimators.subspace import leading_factor

_MAX_STEPS, _TRIAL_STEPS = 40, 4
_MAX_ROUNDS = 4
_SCAN_RANK = 12  # R's leading directions that a scan needs; the refinement uses all of R


@dataclass(slots=True)
class Wave:
    """One emitter of a joint fit."""

    x: float
    variance: float
    snr_db: float


@dataclass(slots=True)
class Joint:
    """The `waves`, strongest first, and the x of lobes that could take the place of one of them."""

    waves: list[Wave]
    match: float
    model_share: float
    rivals: list[float]


def fit_jointly(
    covariance: Covariance,
    manifold: Manifold,
    *,
    first: float,
    count: int,
    false_alarm: float,
    model_error_rad: float,
) -> Joint | None:
    """Up to `count` emitters, from one at `first` on. None unless two or more stand out of the noise."""
    if count < 2:
        return None
    problem = _Problem(covariance, manifold)
    grid = manifold.grid
    needed = steered_threshold(covariance.snapshots, 2 * grid.limit / grid.array_beamwidth, false_alarm)
    xs, left = problem.refine([first])
    while len(xs) < count:
        more, less = problem.add(xs)
        if left - less < (1 + needed) * problem.noise_floor(count, len(xs)) + ROUNDING:
            break
        xs, left = problem.improve(more, less)
    return problem.estimate_errors(xs, model_error_rad) if len(xs) > 1 else None


class _Problem:
    """R scaled to unit trace, as a factor."""

    def __init__(self, covariance: Covariance, manifold: Manifold) -> None:
        self._manifold = manifold
        self._grid = manifold.grid
        self._snapshots = covariance.snapshots
        self._factor = covariance.compact().astype(np.complex128) / math.sqrt(covariance.total)
        self._values, self._leading = leading_factor(self._factor, _SCAN_RANK)

    def noise_floor(self, count: int, found: int) -> float:
        """A channel's noise, from what `count` signals of any shape would leave; `found` are sure."""
        channels, count = len(self._factor), min(count, self._snapshots - 1)
        # The others may be the noise's own largest eigenvalues, without which the rest read low.
        missing = max(count - found, 0) * 2 * math.sqrt(channels / self._snapshots) / (channels - count)
        share = (channels - count) * (1 - count / self._snapshots) / (1 + missing)
        return max((1 - float(self._values[:count].sum())) / share, ROUNDING)

    def _responses(self, xs: list[float]) -> tuple[Complex, Complex]:
        """B and its derivative, each (K, n)."""
        stacked = np.array([self._manifold.at(x)[:2] for x in xs])
        return stacked[:, 0].T, stacked[:, 1].T

    def _solve(self, xs: list[float]) -> tuple[Complex, Complex, Complex, Complex]:
        """B's pseudo-inverse, the signals (n, r), what they leave (K, r), and B′ outside B's span (K, n)."""
        response, slope = self._responses(xs)
        adjoint = response.conj().T
        gram = adjoint @ response
        gram.flat[:: len(xs) + 1] += 1e-14 * self._manifold.full_gain  # two directions may look alike
        inverse = np.asarray(np.linalg.solve(gram, adjoint), np.complex128)
        signals = inverse @ self._factor
        return inverse, signals, self._factor - response @ signals, slope - response @ (inverse @ slope)

    @staticmethod
    def _information(signals: Complex, across: Complex) -> Real:
        return np.asarray(((across.conj().T @ across) * (signals @ signals.conj().T).T).real)

    def refine(self, xs: list[float], steps: int = _MAX_STEPS) -> tuple[list[float], float]:
        """Damped Gauss–Newton on all directions at once. Returns them, and the power that they leave."""
        grid = self._grid
        _, signals, rest, across = self._solve(xs)
        left, damping = float(np.vdot(rest, rest).real), 1e-6
        for _ in range(steps):
            information = self._information(signals, across)
            gradient = ((across.conj().T @ rest) * signals.conj()).sum(axis=1).real
            step = np.linalg.solve(information + np.diag(damping * information.diagonal() + 1e-300), gradient)
            step *= min(1.0, grid.array_beamwidth / 2 / (float(np.abs(step).max()) + 1e-300))
            trial = [grid.inside(x + change) for x, change in zip(xs, step.tolist(), strict=True)]
            _, trial_signals, trial_rest, trial_across = self._solve(trial)
            gained = left - float(np.vdot(trial_rest, trial_rest).real)
            # Two directions that merge mimic one wave and its derivative, with huge opposite signals.
            if gained > 0 and self._apart(trial):
                xs, signals, rest, across, left = (
                    trial,
                    trial_signals,
                    trial_rest,
                    trial_across,
                    left - gained,
                )
                damping /= 10
            else:
                damping = max(damping * 30, 0.03)
            if abs(gained) < 1e-3 * left / (len(rest) * self._snapshots) or damping > 1e4:
                break
        return xs, left

    def _apart(self, xs: list[float]) -> bool:
        least = self._grid.array_beamwidth / 20
        return all(self._grid.distance(a, b) > least for i, a in enumerate(xs) for b in xs[:i])

    def _spectrum(self, xs: list[float]) -> Real:
        """The power that one more wave would explain, over the grid."""
        basis = np.linalg.qr(self._responses(xs)[0])[0]
        rest = self._leading - basis @ (basis.conj().T @ self._leading)
        gain = self._manifold.gain
        free = gain - self._manifold.scan_raw(basis)
        return np.asarray(self._manifold.scan_raw(rest) / np.maximum(free, 1e-3 * gain + 1e-9 * gain.max()))

    def _best_beside(self, xs: list[float], spectrum: Real) -> list[float]:
        """Peaks of a spectrum that are not already among the directions, highest first."""
        peaks = [x for x, _ in self._grid.peaks(spectrum, 0.5 * float(spectrum.max()))]
        return [x for x in peaks if self._apart([*xs, x])]

    def add(self, xs: list[float]) -> tuple[list[float], float]:
        """One more direction: the best that a scan finds, or one of those already found split in two."""
        grid = self._grid
        starts = [[*xs, x] for x in self._best_beside(xs, self._spectrum(xs))[:2]]
        # Two emitters within a lobe look like one between them, which a scan beside it finds poorly.
        for i, x in enumerate(xs):
            starts.append(
                [
                    *xs[:i],
                    grid.inside(x - grid.array_beamwidth / 4),
                    grid.inside(x + grid.array_beamwidth / 4),
                    *xs[i + 1 :],
                ]
            )
        tried = (self.refine(start, _TRIAL_STEPS) for start in starts)
        return self.refine(min(tried, key=lambda result: result[1])[0])

    def improve(self, xs: list[float], left: float) -> tuple[list[float], float]:
        """Search afresh for each direction given the others, until none moves to another lobe."""
        for _ in range(_MAX_ROUNDS):
            before = left
            for i in range(len(xs)):
                others = [*xs[:i], *xs[i + 1 :]]
                for x in self._best_beside(others, self._spectrum(others))[:1]:
                    if self._grid.distance(x, xs[i]) > self._grid.array_beamwidth / 2:
                        trial, less = self.refine([*others[:i], x, *others[i:]])
                        xs, left = (trial, less) if less < left else (xs, left)
            if left >= before * (1 - 1e-6):
                break
        return xs, left

    def estimate_errors(self, xs: list[float], model_error_rad: float) -> Joint:
        """Error bars from the Fisher information, with any misfit counted as noise that does not average."""
        channels, count, snapshots = len(self._factor), len(xs), self._snapshots
        inverse, signals, rest, across = self._solve(xs)
        # What is left but moves with the signals is misfit; the remainder is noise.
        coherent = rest @ np.linalg.qr(signals.conj().T)[0]
        misfit, spare = float(np.vdot(coherent, coherent).real), channels - count
        noise = (float(np.vdot(rest, rest).real) - misfit) / spare * snapshots / max(snapshots - count, 1)
        noise = max(noise, ROUNDING)
        leak = noise * np.vecdot(inverse, inverse).real
        measured = np.vecdot(signals, signals).real
        power = np.maximum(measured - leak, 1e-3 * leak)

        chance, freedom = noise / snapshots, spare * count
        error = max(misfit - chance * (freedom + 2.5 * math.sqrt(freedom)), 0.0) / spare
        if spare <= 2 or misfit > chance * (freedom + 4 * math.sqrt(freedom) + 4):
            error = max(error, model_error_rad**2 * float(power.sum()) * min(1.0, 2 / max(spare - 1, 1)))
        information = self._information(signals, across)
        spread = np.linalg.pinv(information, rcond=1e-14, hermitian=True).diagonal()
        variance = np.maximum(spread, 1e-30) * (chance / 2 + error) * (measured / power) ** 2

        rivals = []
        for i, x in enumerate(xs):
            others = [*xs[:i], *xs[i + 1 :]]
            spectrum = self._spectrum(others)
            top = float(spectrum.max())
            margin = RIVAL_LOG_ODDS * chance + top * min(RIVAL_LOG_ODDS * error / (top + 1e-300) + 0.02, 0.5)
            peaks = self._grid.peaks(spectrum, top - margin)
            rivals += [
                peak
                for peak, _ in peaks
                if self._grid.distance(peak, x) > self._grid.array_beamwidth / 2
                and self._apart([*others, peak])
            ]
        waves = [Wave(x, variance.item(i), 10 * math.log10(power.item(i) / noise)) for i, x in enumerate(xs)]
        signal = max(1 - channels * noise, 1e-12)
        return Joint(
            sorted(waves, key=lambda wave: -wave.snr_db),
            match=max(1 - max(misfit - chance * freedom, 0.0) / signal, 0.0),
            model_share=error / (chance / 2 + error),
            rivals=rivals[:16],
        )
