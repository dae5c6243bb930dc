"""Finding the lobes of the likelihood: where each hypothesis starts, and its refinement by Gauss–Newton."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real, Vectors
from receiver.estimators.arrays.model import CURVATURE, ECHO_X, PARAMETERS, ArrayModel, Mask
from receiver.estimators.inference.likelihood import ECHO_RIDGE, Likelihood, OneSlot
from receiver.estimators.inference.priors import (
    SHAPE_PRIOR,
    Fault,
    Priors,
    Shape,
    fault_tables,
    single_faults,
)

_MAX_FAR, _MAX_OTHERS = 24, 8  # starts for far waves, and for each other family of hypotheses
_MAX_REFINED_ENTRIES = 1 << 14  # starts times elements
_USUAL_STEPS, _MAX_STEPS = 3, 12  # after the usual steps, only the leading starts are waited for
_CONVERGED = 0.005  # in log-likelihood: a tenth of a standard error
_LARGEST_STEP = 0.25  # of a width
_DEAF_SHARE = 0.03  # of the typical channel's signal
_DEAF_PRIOR, _FURTHER_DEAF_PRIOR = 0.003, 0.1  # of one such channel, and of each further one
_MIN_ECHO_FREEDOM = 3  # with fewer values, two waves fit any response


class Lobe:
    """One hypothesis near one lobe. It fits the direction, and whatever sets its start apart from a far wave.

    Once it is refined, `waves` (1 + D, N) holds its wave and the slopes in its direction.
    """

    waves: Complex

    def __init__(self, model: ArrayModel, start: Real, fault: Fault | None = None, odds: float = 1.0) -> None:
        self.parameters, self.fault, self.free = start, fault, model.free | (start != model.horizon)
        _, y, is_near, _, _, has_echo, _ = self.free.tolist()
        self.shape: Shape = "near" if is_near else "elevated" if y and not model.two_angles else "far"
        if has_echo:
            self.shape, self.free[ECHO_X:] = "echo", (*model.free[:2], True, True)
        self.log_prior = math.log(odds * SHAPE_PRIOR[self.shape])


@dataclass(slots=True)
class Refined:
    """n `lobes`, of which `free` (n, D) marks each one's fitted parameters among the D `columns`.

    `rows` and `response` (n, 1 + D, …) are the projections of each wave and of its slopes, less what a change
    of amplitude could give. `room` (2, n, D) is how many widths each parameter may still fall and rise.
    """

    lobes: list[Lobe]
    columns: NDArray[np.intp]
    free: Mask
    room: Real
    rows: Vectors
    response: Vectors
    misfit: Real
    best_score: float


def far_starts(likelihood: Likelihood, score: Real, known: list[Real]) -> list[Lobe]:
    """The highest peaks of the scan's `score` among far waves, and the `known` lobes of earlier slots."""
    lattice, model = likelihood.newest.beamformer.lattice, likelihood.newest.beamformer.model
    peaks = lattice.peaks(score[: lattice.far_points])
    peaks = peaks[: min(max(_MAX_REFINED_ENTRIES // len(model.points), 4), _MAX_FAR)]
    # A lobe this far behind cannot lead under any size of error.
    peaks = peaks[score[peaks] >= min(score[peaks[0]] - 20, (score[peaks[0]] + score[peaks[-1]]) / 2)]
    return [Lobe(model, each) for each in (*lattice.parameters[peaks], *known)]


def other_starts(likelihood: Likelihood, score: Real, best: Real, priors: Priors) -> list[Lobe]:
    """Starts for near and elevated waves, echoes and faults. `best` (7,) is the best far wave."""
    lattice, model = likelihood.newest.beamformer.lattice, likelihood.newest.beamformer.model
    found = lattice.parameters[lattice.far_points + lattice.peaks(score[lattice.far_points :])]
    is_near = found[:, CURVATURE] > 0
    starts = [*found[is_near][:_MAX_OTHERS], *found[~is_near][: _MAX_OTHERS // 2]]
    starts = starts or [best + np.eye(PARAMETERS)[CURVATURE] * model.widths / 4]
    if likelihood.freedom >= _MIN_ECHO_FREEDOM and not likelihood.has_nulls:
        starts += list(_echo_starts(likelihood, best))
    lobes = [Lobe(model, each) for each in starts]
    if isinstance(likelihood, OneSlot) and model.array.elements == 1 and likelihood.freedom > 1:
        lobes += _fault_starts(likelihood, best, priors)
    return lobes


def _echo_starts(likelihood: Likelihood, best: Real) -> Real:
    """The best wave with what it leaves unexplained, and two waves on either side of it."""
    seen = likelihood.newest
    lattice, model = seen.beamformer.lattice, seen.beamformer.model
    explained = likelihood.scan_echo(likelihood.project(model.waves(best, seen.scale))[0])
    pairs = [(best, each) for each in lattice.parameters[lattice.peaks(explained[: lattice.far_points])[:2]]]
    for aside in np.diag(model.widths)[model.free]:
        pairs += [(best - 0.2 * side * aside, best + 0.5 * side * aside) for side in (1, -1)]
    both = model.inside(np.array(pairs))
    first, second = likelihood.project(model.waves(both, seen.scale))[0].swapaxes(0, 1)
    weighted = second * likelihood.weights
    amplitude = 1e-6 - np.vecdot(weighted, first) / (np.vecdot(weighted, second).real + ECHO_RIDGE)
    return np.column_stack([both[:, 0, :ECHO_X], both[:, 1, :2], amplitude.real, amplitude.imag])


def _fault_starts(likelihood: OneSlot, best: Real, priors: Priors) -> list[Lobe]:
    """Each fault of one channel at its best far lobes, and all channels that hear nothing as one fault."""
    seen = likelihood.newest
    lattice, used = seen.beamformer.lattice, seen.beamformer.weights[:, 0] != 0
    single = {fault: odds for fault, odds in single_faults(len(used)).items() if used[fault.channels[0]]}
    families = [(single, lattice.far_points)] if single else []
    share = np.square(np.abs(seen.heard[:, 0]))
    is_deaf = used & (share < _DEAF_SHARE * np.sort(share[used])[2 * np.count_nonzero(used) // 3])
    deaf = Fault("dead", tuple(np.flatnonzero(is_deaf).tolist()))
    if 0 < len(deaf.channels) < likelihood.freedom - 1 and seen.scatter < _DEAF_SHARE / len(used):
        prior = _DEAF_PRIOR * _FURTHER_DEAF_PRIOR ** min(len(deaf.channels) - 1, 8)
        if not lattice.is_tabulated:
            return [Lobe(lattice.model, best, deaf, prior)]
        families.append(({deaf: prior}, len(lattice.parameters)))
    starts = []
    for family, points in families:
        faults, odds = tuple(family), [1.0 if f == priors.fault else p for f, p in family.items()]
        waves, (gains, orders) = lattice.waves[:points].T, fault_tables(faults, len(used))
        # vᴴW·(gains·a[order]) for each fault. Every order is its own inverse.
        rows = seen.beamformer.rows(np.hstack([seen.heard, seen.nulls]))[:, None] * gains
        powers = np.square(np.abs(np.take_along_axis(rows, orders[None], axis=2) @ waves))
        gain = (np.square(np.abs(gains)) * used) @ np.square(np.abs(waves)) - powers[1:].sum(axis=0)
        score = likelihood.score(powers[0], np.maximum(gain, 0)) + np.log(odds)[:, None]
        for n, point in zip(*np.divmod(lattice.peaks(score)[:_MAX_OTHERS], points), strict=True):
            starts.append(Lobe(lattice.model, lattice.parameters[point], faults[n], odds[n]))
    return starts


def refine(likelihood: Likelihood, lobes: list[Lobe], best_score: float = -math.inf) -> Refined:
    """Gauss–Newton steps on all the lobes at once, until those that could still matter have converged.

    `best_score` is that of the lobes that were refined before.
    """
    seen, model = likelihood.newest, likelihood.newest.beamformer.model
    free, faults = np.array([each.free for each in lobes]), tuple(each.fault for each in lobes)
    columns = np.flatnonzero(free.any(axis=0))
    free, widths, identity = free[:, columns], model.widths[columns], np.eye(len(columns))
    low, high = model.ends[:, columns]
    # Each further parameter costs about one unit of log-probability, as in Akaike's criterion.
    log_prior = np.array([each.log_prior for each in lobes]) - free.sum(axis=1)
    tables = fault_tables(faults, len(model.points)) if any(faults) else None
    floor, freedom = seen.scatter * likelihood.freedom + 1e-20, likelihood.freedom

    trial = model.inside(np.array([each.parameters for each in lobes]))
    least, length = np.full(len(lobes), np.inf), np.full(len(lobes), 2 * _LARGEST_STEP)
    for steps in range(_MAX_STEPS + 1):
        waves = model.waves_and_slopes(trial, columns, seen.scale)
        if tables:
            waves = np.take_along_axis(waves, tables[1][:, None], axis=2) * tables[0][:, None]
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
        score, reached = log_prior - freedom * np.log(misfit + floor), misfit - np.vecdot(newton, slope)
        gain_left = freedom * np.log((misfit + floor) / (np.maximum(reached, misfit / 4) + floor))
        behind = max(best_score, score.max()) - score - 2 * gain_left
        allowed = _CONVERGED * np.exp(np.clip(behind, 0, 20))
        allowed[behind > 0] *= 1 if steps < _USUAL_STEPS else 1e3
        if steps == _MAX_STEPS or (gain_left < allowed).all():
            break
        # A start whose fit got worse overshot, and takes shorter steps from now on.
        size = np.abs(newton).max(axis=1) + 1e-30
        least, length = misfit, np.minimum(np.where(misfit > least, length / 2, _LARGEST_STEP), size)
        trial[:, columns] = at - newton * (length / size)[:, None] * widths
        trial = model.inside(trial)
    for lobe, parameters, own in zip(lobes, trial, waves[:, : 2 + model.two_angles], strict=True):
        lobe.parameters, lobe.waves = parameters, own
    response = np.concatenate([response[:, :1], response[:, 1:] - along * response[:, :1]], axis=1)
    room = np.array([at - low, high - at]) / widths
    return Refined(lobes, columns, free, room, rows, response, misfit, float(score.max()))
