"""Finding the lobes of the likelihood: where each hypothesis starts, and its refinement by Gauss–Newton."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real, Vectors
from receiver.estimators.arrays.model import (
    CURVATURE,
    ECHO_IMAGINARY,
    ECHO_REAL,
    ECHO_X,
    PARAMETERS,
    ArrayModel,
    Mask,
    X,
    Y,
)
from receiver.estimators.inference.likelihood import ECHO_RIDGE, Likelihood, OneSlot
from receiver.estimators.inference.priors import SHAPE_PRIOR, Fault, Priors, Shape, single_faults

_MAX_FAR, _MAX_OTHERS = 24, 8  # starts for far waves, and for each other family of hypotheses
_MAX_REFINED_ENTRIES = 1 << 14  # starts times elements
_USUAL_STEPS, _MAX_STEPS = 3, 12  # after the usual steps, only the leading starts are waited for
_CONVERGED = 0.005  # in log-likelihood: a tenth of a standard error
_LARGEST_STEP = 0.25  # of a width
_DEAF_SHARE = 0.03  # of the typical channel's signal
_DEAF_PRIOR, _FURTHER_DEAF_PRIOR = 0.003, 0.1  # of one such channel, and of each further one
_LASTING_FAULT_PRIOR = 1.0
_MIN_ECHO_FREEDOM = 3  # with fewer values, two waves fit any response


@dataclass(slots=True)
class Start:
    """One hypothesis near one lobe. Under a fault, the wave a becomes `gains`·a[`order`]."""

    parameters: Real
    shape: Shape = "far"
    fault: Fault | None = None
    log_prior: float = 0.0
    gains: Complex | float = 1.0
    order: NDArray[np.intp] | None = None


@dataclass(slots=True)
class Lobes:
    """n refined starts. `free` (n, D) marks each one's fitted parameters among the D `columns`.

    `waves` (n, 1 + D, N) holds each wave and its slopes, and `rows` and `response` their projections. What a
    change of amplitude could give is taken out of those slopes. The range of a `bounded` (D,) parameter ends.
    """

    starts: list[Start]
    parameters: Real
    columns: NDArray[np.intp]
    free: Mask
    bounded: Mask
    waves: Complex
    rows: Vectors
    response: Vectors
    misfit: Real
    best_score: float


def far_starts(likelihood: Likelihood, score: Real, known: list[Real]) -> list[Start]:
    """The highest peaks of the scan's `score` among far waves, and the `known` lobes of earlier slots."""
    lattice = likelihood.newest.beamformer.lattice
    far = np.where(lattice.unreal, -np.inf, score)[: lattice.far_points]
    peaks = lattice.peaks(far)[: min(max(_MAX_REFINED_ENTRIES // len(lattice.model.points), 4), _MAX_FAR)]
    # A lobe this far behind cannot lead under any size of error.
    peaks = peaks[far[peaks] >= min(far[peaks[0]] - 20, (far[peaks[0]] + far[peaks[-1]]) / 2)]
    found = [*lattice.parameters[peaks], *known]
    return [Start(np.where(lattice.model.free, each, lattice.model.horizon)) for each in found]


def other_starts(likelihood: Likelihood, score: Real, best: Real, priors: Priors) -> list[Start]:
    """Starts for near and elevated waves, echoes and faults. `best` (7,) is the best far wave."""
    lattice, model = likelihood.newest.beamformer.lattice, likelihood.newest.beamformer.model
    others = np.where(lattice.unreal, -np.inf, score)[lattice.far_points :]
    found = lattice.parameters[lattice.far_points + lattice.peaks(others)]
    is_near = found[:, CURVATURE] > 0
    starts = [Start(each, "near") for each in found[is_near][:_MAX_OTHERS]]
    starts += [Start(each, "elevated") for each in found[~is_near][: _MAX_OTHERS // 2]]
    if not starts:
        starts = [Start(best + np.eye(PARAMETERS)[CURVATURE] * model.widths / 4, "near")]
    if likelihood.freedom >= _MIN_ECHO_FREEDOM and not likelihood.has_nulls:
        starts += _echo_starts(likelihood, best)
    if isinstance(likelihood, OneSlot) and model.array.elements == 1:
        starts += _fault_starts(likelihood, best, priors)
    for each in starts:
        each.log_prior += math.log(SHAPE_PRIOR[each.shape])
    return starts


def _echo_starts(likelihood: Likelihood, best: Real) -> list[Start]:
    """The best wave with what it leaves unexplained, and two waves on either side of it."""
    seen = likelihood.newest
    lattice, model = seen.beamformer.lattice, seen.beamformer.model
    explained = likelihood.scan_echo(likelihood.project(model.waves(best, seen.scale))[0])
    explained = np.where(lattice.unreal[: lattice.far_points], -np.inf, explained)
    pairs = [(best, each) for each in lattice.parameters[lattice.peaks(explained)[:2]]]
    for aside in np.diag(model.widths)[model.free]:
        pairs += [(best - 0.2 * side * aside, best + 0.5 * side * aside) for side in (1, -1)]
    both = model.inside(np.array(pairs))
    first, second = likelihood.project(model.waves(both, seen.scale))[0].swapaxes(0, 1)
    weighted = second * likelihood.weights
    amplitude = 1e-6 - np.vecdot(weighted, first) / (np.vecdot(weighted, second).real + ECHO_RIDGE)
    parameters = np.column_stack([both[:, 0, :ECHO_X], both[:, 1, :2], amplitude.real, amplitude.imag])
    return [Start(each, "echo") for each in parameters]


def _fault_starts(likelihood: OneSlot, best: Real, priors: Priors) -> list[Start]:
    """Each fault of one channel at its best lobes, and all the channels that hear nothing as one fault."""
    seen = likelihood.newest
    lattice, used = seen.beamformer.lattice, seen.beamformer.weights[:, 0] != 0
    faults, starts = single_faults(len(used)), []
    if faults.kinds and likelihood.freedom > 1:
        far = lattice.waves[: lattice.far_points].T
        # vᴴW·(gains·a[order]) for each fault. Every order is its own inverse.
        rows = seen.beamformer.rows(np.hstack([seen.heard, seen.nulls]))[:, None] * faults.gains
        powers = np.square(np.abs(np.take_along_axis(rows, faults.order[None], axis=2) @ far))
        gain = (np.square(np.abs(faults.gains)) * used) @ np.square(np.abs(far)) - powers[1:].sum(axis=0)
        lasting = [each == priors.fault for each in faults.kinds]
        log_prior = np.where(lasting, math.log(_LASTING_FAULT_PRIOR), faults.log_prior)
        score = likelihood.score(powers[0], np.maximum(gain, 0)) + log_prior[:, None]
        score[:, lattice.unreal[: lattice.far_points]] = -np.inf
        score[~used[[each.channels[0] for each in faults.kinds]]] = -np.inf
        for n, point in zip(*np.divmod(lattice.peaks(score)[:_MAX_OTHERS], lattice.far_points), strict=True):
            fault = faults.kinds[n]
            starts.append(
                Start(lattice.parameters[point], "far", fault, log_prior[n], faults.gains[n], faults.order[n])
            )
    share = np.square(np.abs(seen.heard[:, 0]))
    deaf = used & (share < _DEAF_SHARE * np.sort(share[used])[2 * np.count_nonzero(used) // 3])
    if deaf.any() and likelihood.freedom - deaf.sum() > 1 and seen.scatter < _DEAF_SHARE / len(used):
        fault = Fault("dead", tuple(np.flatnonzero(deaf).tolist()))
        log_deaf = math.log(_DEAF_PRIOR) + (len(fault.channels) - 1) * math.log(_FURTHER_DEAF_PRIOR)
        log_deaf = math.log(_LASTING_FAULT_PRIOR) if fault == priors.fault else log_deaf
        found = best[None]
        if lattice.is_tabulated:
            score = np.abs(lattice.waves @ (seen.beamformer.rows(seen.heard)[0] * ~deaf).astype(np.complex64))
            peaks = lattice.peaks(np.where(lattice.unreal, -np.inf, score))
            found = lattice.parameters[
                [*peaks[peaks < lattice.far_points][:2], *peaks[peaks >= lattice.far_points][:2]]
            ]
        for each in found:
            shape: Shape = (
                "near"
                if each[CURVATURE]
                else "far"
                if lattice.model.two_angles or each[Y] == best[Y]
                else "elevated"
            )
            starts.append(Start(each, shape, fault, log_deaf, ~deaf + 0j))
    return starts


def free_parameters(model: ArrayModel, shape: Shape) -> Mask:
    """The parameters (7,) that are fitted for a wave of this shape."""
    free = model.free.copy()
    free[CURVATURE] = shape == "near"
    free[Y] |= shape == "elevated"
    if shape == "echo":
        free[ECHO_X:ECHO_REAL], free[[ECHO_REAL, ECHO_IMAGINARY]] = free[[X, Y]], True
    return free


def refine(likelihood: Likelihood, starts: list[Start], best_score: float = -math.inf) -> Lobes:
    """Gauss–Newton steps on all the starts at once, until those that could still matter have converged.

    `best_score` is that of the lobes that were refined before.
    """
    seen = likelihood.newest
    model = seen.beamformer.model
    of_shape = {shape: free_parameters(model, shape) for shape in {each.shape for each in starts}}
    free = np.array([of_shape[each.shape] for each in starts])
    columns = np.flatnonzero(free.any(axis=0))
    free, widths, identity = free[:, columns], model.widths[columns], np.eye(len(columns))
    bounded = ((columns != X) & (columns != ECHO_X)) | (not model.wraps)
    low, high = np.where(bounded, model.low[columns], -np.inf), np.where(bounded, model.high[columns], np.inf)
    # Each further parameter costs about one unit of log-probability, as in Akaike's criterion.
    log_prior = np.array([each.log_prior for each in starts]) - free.sum(axis=1)
    gains, order = _fault_tables(starts, len(model.points))
    floor, freedom = seen.scatter * likelihood.freedom + 1e-20, likelihood.freedom

    trial = model.inside(np.array([each.parameters for each in starts]))
    least, length = np.full(len(starts), np.inf), np.full(len(starts), 2 * _LARGEST_STEP)
    for steps in range(_MAX_STEPS + 1):
        waves = model.waves_and_slopes(trial, columns, seen.scale)
        if gains is not None:
            waves = np.take_along_axis(waves, order[:, None], axis=2) * gains
        rows, response = likelihood.project(waves)
        along = np.vecdot(response[:, :1], response)
        gain = along[:, :1].real + 1e-30
        along = (along / gain)[:, 1:, None]
        rows[:, 1:] -= along * rows[:, :1]
        products = ((rows.conj() * likelihood.weights) @ rows.mT).real / gain[..., None]
        misfit, slope, at = products[:, 0, 0], products[:, 0, 1:], trial[:, columns]
        moves = free & np.where(slope > 0, at > low, at < high)
        # The curvature of a ratio falls with the share that the wave explains.
        curvature = products[:, 1:, 1:] * (moves[:, None] & moves[..., None])
        curvature *= np.maximum(1 - misfit, 0.1)[:, None, None]
        curvature += identity * (1e-9 + 1e-2 * misfit[:, None, None])
        slope = slope * moves
        newton = np.linalg.solve(curvature, slope[..., None])[..., 0]

        # With v fitted too, the log-likelihood is about −freedom·ln(misfit).
        score = log_prior - freedom * np.log(misfit + floor)
        gain_left = (
            log_prior
            - freedom * np.log(np.maximum(misfit - np.vecdot(newton, slope), misfit / 4) + floor)
            - score
        )
        behind = max(best_score, score.max()) - score - 2 * gain_left
        allowed = (
            _CONVERGED
            * np.exp(np.clip(behind, 0, 20))
            * (1 if steps < _USUAL_STEPS else 1 + 1e3 * (behind > 0))
        )
        if steps == _MAX_STEPS or (gain_left < allowed).all():
            break
        # A start whose fit got worse overshot, and takes shorter steps from now on.
        size = np.abs(newton).max(axis=1) + 1e-30
        length = np.minimum(np.where(misfit > least, length / 2, _LARGEST_STEP), size)
        least = misfit
        trial[:, columns] = at - newton * (length / size)[:, None] * widths
        trial = model.inside(trial)
    response = np.concatenate([response[:, :1], response[:, 1:] - along * response[:, :1]], axis=1)
    return Lobes(starts, trial, columns, free, bounded, waves, rows, response, misfit, float(score.max()))


def _fault_tables(starts: list[Start], elements: int) -> tuple[Complex | None, NDArray[np.intp]]:
    """Every start's gains (n, 1, N) and order (n, N), or None where there is no fault."""
    if not any(each.fault for each in starts):
        return None, np.arange(0)
    gains, order = (
        np.ones((len(starts), 1, elements), np.complex128),
        np.tile(np.arange(elements), (len(starts), 1)),
    )
    for n, start in enumerate(starts):
        if start.fault:
            gains[n], order[n] = start.gains, order[n] if start.order is None else start.order
    return gains, order
