"""Maximum likelihood for several emitters: the directions whose responses B maximise tr(P_B·R).

This is the deterministic likelihood, which assumes nothing about the signals, so coherent ones are found too.
Directions are added one at a time, and each is then searched for again given the others, as in alternating
projection (Ziskind and Wax, 1988). B (K, n) holds the responses, and R = F·Fᴴ is scaled to unit trace.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import steered_threshold
from receiver.estimators.fit import RIVAL_LOG_ODDS, ROUNDING
from receiver.estimators.manifold import Manifold
from receiver.estimators.subspace import leading_factor

_MAX_STEPS, _TRIAL_STEPS = 40, 4
_MAX_ROUNDS = 4
_FIRST_DAMPING, _MAX_DAMPING = 1e-6, 1e4
_STOP_LOG_LIKELIHOOD = 1e-3  # a step that gains less moves no angle by more than a twentieth of its error
# As in fit.py: how many standard deviations above noise a misfit must be to count, and to be evident.
_ERROR_SIGMAS, _EVIDENT_SIGMAS = 2.5, 4.0
_GRID_SLACK, _MAX_MISMATCH_MARGIN, _MAX_RIVALS = 0.02, 0.5, 16  # the first two are shares of a peak's power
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
    least_snr: float  # of the estimated signals, each after the others are taken out
    incoherent: Complex  # the part of F that is not coherent with any of the signals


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


def fit_again(covariance: Covariance, manifold: Manifold, xs: list[float], model_error_rad: float) -> Joint:
    """The fit nearest to the directions of an earlier slot, with no search for others."""
    problem = _Problem(covariance, manifold)
    return problem.estimate_errors(problem.refine(xs)[0], model_error_rad)


@dataclass(slots=True)
class _Solution:
    """F = B·S + rest for one set of directions."""

    response: Complex  # B
    inverse: Complex  # B⁺ (n, K)
    signals: Complex  # S = B⁺F (n, r)
    rest: Complex
    across: Complex  # D = B′ less its part in the span of B (K, n)
    left: float  # ‖rest‖²

    def information(self) -> Real:
        """J = Re(DᴴD ⊙ (S·Sᴴ)ᵀ), which is half the Gauss–Newton Hessian of `left`."""
        return np.asarray(
            ((self.across.conj().T @ self.across) * (self.signals.conj() @ self.signals.T)).real
        )


class _Problem:
    """One slot's R and manifold."""

    def __init__(self, covariance: Covariance, manifold: Manifold) -> None:
        self._manifold = manifold
        self._grid = manifold.grid
        self._snapshots = covariance.snapshots
        self._factor = covariance.compact().astype(np.complex128)
        self._factor *= covariance.total**-0.5
        self._last: tuple[list[float], _Solution] | None = None

    @cached_property
    def _leading(self) -> tuple[Real, Complex]:
        return leading_factor(self._factor, _SCAN_RANK)

    @cached_property
    def _least_free(self) -> Real:
        """A floor for the gain outside the other responses' span, which is zero at those directions."""
        return np.asarray(1e-3 * self._manifold.gain + 1e-9 * self._manifold.gain.max())

    def noise_floor(self, count: int, found: int) -> float:
        """A channel's noise, from what `count` signals of any shape would leave; `found` are sure."""
        channels, count = len(self._factor), min(count, self._snapshots - 1)
        # The others may be the noise's own largest eigenvalues, without which the rest read low.
        missing = max(count - found, 0) * 2 * math.sqrt(channels / self._snapshots) / (channels - count)
        share = (channels - count) * (1 - count / self._snapshots) / (1 + missing)
        return max((1 - float(self._leading[0][:count].sum())) / share, ROUNDING)

    def _solve(self, xs: list[float]) -> _Solution:
        """The least-squares signals for these directions."""
        if self._last is None or self._last[0] != xs:
            stacked = np.array([self._manifold.at(x)[:2] for x in xs])
            response, slope, adjoint = stacked[:, 0].T, stacked[:, 1].T, stacked[:, 0].conj()
            gram = adjoint @ response
            gram.flat[:: len(xs) + 1] += 1e-14 * self._manifold.full_gain  # two directions may look alike
            inverse = np.asarray(np.linalg.inv(gram) @ adjoint, np.complex128)
            signals = inverse @ self._factor
            rest = self._factor - response @ signals
            across = slope - response @ (inverse @ slope)
            self._last = (
                xs,
                _Solution(response, inverse, signals, rest, across, float(np.vdot(rest, rest).real)),
            )
        return self._last[1]

    def refine(self, xs: list[float], steps: int = _MAX_STEPS) -> tuple[list[float], float]:
        """Levenberg–Marquardt steps on all directions, with the signals projected out (Kaufman, 1975).

        It returns the directions, and the power that they leave.
        """
        grid, now, damping = self._grid, self._solve(xs), _FIRST_DAMPING
        for _ in range(steps):
            information = now.information()
            gradient = np.vecdot(now.signals, now.across.conj().T @ now.rest).real
            step = np.linalg.solve(information + np.diag(damping * information.diagonal() + 1e-300), gradient)
            # One unit of log-likelihood is left/(K·L). The step's gain is about gradient·step.
            least_gain = _STOP_LOG_LIKELIHOOD * now.left / (len(now.rest) * self._snapshots)
            if damping <= _FIRST_DAMPING and float(gradient @ step) < least_gain:
                break
            step *= min(1.0, grid.array_beamwidth / 2 / (float(np.abs(step).max()) + 1e-300))
            moved = [grid.inside(x + change) for x, change in zip(xs, step.tolist(), strict=True)]
            trial = self._solve(moved)
            gained = now.left - trial.left
            # Two directions that merge mimic one wave and its derivative, with huge opposite signals.
            if gained > 0 and self._apart(moved):
                xs, now, damping = moved, trial, damping / 10
            else:
                damping = max(damping * 30, 0.03)
            if abs(gained) < least_gain or damping > _MAX_DAMPING:
                break
        return xs, now.left

    def _apart(self, xs: list[float]) -> bool:
        least = self._grid.array_beamwidth / 20
        return all(self._grid.distance(a, b) > least for i, a in enumerate(xs) for b in xs[:i])

    def _spectrum(self, xs: list[float]) -> Real:
        """The power that one more wave would explain, over the grid."""
        manifold, leading = self._manifold, self._leading[1]
        basis = np.linalg.qr(np.array([manifold.at(x)[0] for x in xs]).T)[0]
        rest = leading - basis @ (basis.conj().T @ leading)
        free = manifold.gain - manifold.scan_raw(basis)
        return np.asarray(manifold.scan_raw(rest) / np.maximum(free, self._least_free))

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
        """Error bars from the Fisher information, with any misfit counted as noise that does not average.

        var xᵢ = [J⁻¹]ᵢᵢ·(σ²/2L + error) with J from `information` (Stoica and Nehorai, 1989). The last factor
        below turns that conditional bound into the stochastic one, which is wider for weak signals.
        """
        channels, count, snapshots = len(self._factor), len(xs), self._snapshots
        solution = self._solve(xs)
        inverse, signals = solution.inverse, solution.signals
        # What is left but is coherent with the signals is misfit; the remainder is noise.
        basis = np.linalg.qr(signals.conj().T)[0]
        coherent = solution.rest @ basis
        misfit, spare = float(np.vdot(coherent, coherent).real), channels - count
        noise = max((solution.left - misfit) / spare * snapshots / max(snapshots - count, 1), ROUNDING)
        signal_noise = noise * np.vecdot(inverse, inverse).real  # in each estimated signal
        measured = np.vecdot(signals, signals).real
        power = np.maximum(measured - signal_noise, 1e-3 * signal_noise)

        entry_noise, dof = noise / snapshots, spare * count  # of `coherent`, under noise alone
        error = max(misfit - entry_noise * (dof + _ERROR_SIGMAS * math.sqrt(dof)), 0.0) / spare
        if spare <= 2 or misfit > entry_noise * (dof + _EVIDENT_SIGMAS * (math.sqrt(dof) + 1)):
            error = max(error, model_error_rad**2 * float(power.sum()) * min(1.0, 2 / max(spare - 1, 1)))
        values, vectors = np.linalg.eigh(solution.information())
        bound = np.square(vectors) @ (1 / np.maximum(values, 1e-14 * values.item(-1) + 1e-300))
        variance = np.maximum(bound, 1e-30) * (entry_noise / 2 + error) * (measured / power) ** 2

        waves = [Wave(x, variance.item(i), 10 * math.log10(power.item(i) / noise)) for i, x in enumerate(xs)]
        signal = max(1 - channels * noise, 1e-12)
        return Joint(
            sorted(waves, key=lambda wave: -wave.snr_db),
            match=max(1 - max(misfit - entry_noise * dof, 0.0) / signal, 0.0),
            model_share=error / (entry_noise / 2 + error),
            rivals=self._rivals(xs, solution, signals @ basis, coherent, entry_noise, error)[:_MAX_RIVALS],
            least_snr=float((power / signal_noise).min()),
            incoherent=solution.rest - coherent @ basis.conj().T,
        )

    def _rivals(
        self,
        xs: list[float],
        solution: _Solution,
        signals: Complex,
        coherent: Complex,
        entry_noise: float,
        error: float,
    ) -> list[float]:
        """The lobes that could each take the place of one direction, while the others stay.

        B·`signals` + `coherent` is the part of F that moves with the signals. Taking direction i out of B
        frees one unit vector qᵢ, which is row i of B⁺ normalised. So two scans for each direction serve them
        all.
        """
        manifold, grid, rivals = self._manifold, self._grid, []
        basis = np.linalg.qr(solution.response)[0]
        freed = solution.inverse.conj().T / np.linalg.norm(solution.inverse, axis=1)
        scans = manifold.scan_outputs(np.hstack([basis, coherent]))
        in_span, outside = scans[: len(xs)], scans[len(xs) :]
        along = (freed.T @ basis.conj()).astype(np.complex64) @ in_span  # bᴴqᵢ, as (n, G)
        amplitudes = freed.conj().T @ solution.response @ signals  # qᵢᴴF, as (n, n)
        # ‖aᵢ·bᴴqᵢ + bᴴ·coherent‖², multiplied out.
        along_power = np.square(np.abs(along))
        power = along_power * np.vecdot(amplitudes, amplitudes).real.astype(np.float32)[:, None]
        power += 2 * (along.conj() * (amplitudes.conj().astype(np.complex64) @ outside)).real
        power += np.square(np.abs(outside)).sum(axis=0)
        free = along_power + (manifold.gain - np.square(np.abs(in_span)).sum(axis=0)).astype(np.float32)
        spectra = power / np.maximum(free, self._least_free.astype(np.float32))
        for i, (x, spectrum) in enumerate(zip(xs, spectra, strict=True)):
            top = float(spectrum.max())
            model = min(RIVAL_LOG_ODDS * error / (top + 1e-300) + _GRID_SLACK, _MAX_MISMATCH_MARGIN)
            rivals += [
                peak
                for peak, _ in grid.peaks(spectrum, top * (1 - model) - RIVAL_LOG_ODDS * entry_noise)
                if grid.distance(peak, x) > grid.array_beamwidth / 2
                and self._apart([*xs[:i], *xs[i + 1 :], peak])
            ]
        return rivals
