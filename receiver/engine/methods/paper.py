"""The paper's methods: Max-RP, Max-RP-QI and Root-MUSIC + Max-RP-QI.

Their angles are as published, with the corrections in docs/maths.md. Status and error bars, which
the paper does not have, come from checking each angle against a better estimate from the same data.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from hardware.array import Array
from hardware.frontend import Beams
from hardware.units import wrap_deg
from receiver.engine.methods.base import (
    POOR_MATCH,
    RIVALS,
    Context,
    Estimate,
    Method,
    Observation,
    doubt_of,
    feed,
    from_fit,
    from_search,
)
from receiver.estimators.covariance import Covariance
from receiver.estimators.detection import blind_ratio, steered_ratio
from receiver.estimators.fit import estimate_errors, peak_at
from receiver.estimators.grid import SearchGrid
from receiver.estimators.manifold import Manifold
from receiver.estimators.ml import search
from receiver.estimators.root_music import aliases, signal_root
from receiver.estimators.sector_power import Pattern, PatternFit, max_rp, max_rp_qi, pattern_grid

PaperMethod = Literal["max-rp", "max-rp-qi", "root-music"]

_MIN_PATTERN_MATCH = 0.6
_MAX_PATTERN_SNR_DB = 3.0  # above this the signal's own scatter hides the noise from the sector powers
_HEARD_FALSE_ALARM = 1e-6
# The broadside group is in a null where its pattern is under this share of the sidelobes' envelope.
_NULL_SHARE = 0.25

FIRST_TURNS = "not every sector has had its turn since the signal began"
WRONG_SECTOR = "the strongest sector disagrees with the pattern of all sectors"
IN_NULL = "the emitter is in a null of the broadside subarrays; this is the Max-RP-QI angle"
TOO_FAINT = "the broadside subarrays hear too little to place the signal"
WRONG_ALIAS = "the root's alias disagrees with the sector powers"


def _sector_angle_deg(context: Context, name: PaperMethod) -> float:
    sectors = context.sectors
    if name == "max-rp":
        return max_rp(sectors.angle_deg, sectors.power)
    return wrap_deg(max_rp_qi(sectors.angle_deg, sectors.power, wraps=context.grid.wraps))


def _nearest_alias(grid: SearchGrid, root: complex, x: float) -> float:
    step = (grid.array.spacing or 0.0) * grid.array.elements
    return min(aliases(root, step, grid.limit), key=lambda alias: abs(alias - x))


class OnDigital(Method):
    """On a fully digital array the sectors are digital beams, and `ml` is the check."""

    def __init__(self, context: Context, name: PaperMethod) -> None:
        self._context = context
        self._name = name

    def estimate(self, seen: Observation) -> Estimate:
        context, grid = self._context, self._context.grid
        found = search(
            seen.covariance,
            seen.manifold,
            false_alarm=context.false_alarm,
            model_error_rad=context.model_error_rad,
        )
        estimate = from_search(grid, found)
        if self._name == "root-music":
            group = seen.covariance.first(context.coherent or seen.covariance.channels)
            root = signal_root(group, thorough=found.detected)
            angle_deg = grid.degrees(_nearest_alias(grid, root, found.fit.x))
        else:
            angle_deg = _sector_angle_deg(context, self._name)
        lag_deg = wrap_deg(angle_deg - estimate.angle_deg)
        noise_var = estimate.sigma_deg**2 * found.fit.noise_variance / found.fit.variance
        estimate.angle_deg, estimate.sigma_deg = angle_deg, math.hypot(estimate.sigma_deg, lag_deg)
        if estimate.status == "ok" and grid.distance(grid.at(angle_deg), found.fit.x) > grid.array_beamwidth:
            estimate.status, estimate.reason = "ambiguous", WRONG_SECTOR
        feed(context.track, seen.index, estimate, 1 - noise_var / estimate.sigma_deg**2)
        return estimate


Turns = tuple[tuple[Beams, Manifold], ...]


@lru_cache(maxsize=2)
def _pattern(grid: SearchGrid, turns: Turns) -> Pattern:
    """The power pattern of a cycle's sectors. Subarrays that share a sector are averaged."""
    points = pattern_grid(grid)
    steering = grid.steering_at(points)
    looks = np.concatenate([beams.look_deg[beams.coherent :] for beams, _ in turns])
    each = np.concatenate([manifold.response(steering).T[beams.coherent :] for beams, manifold in turns])
    _, sector, counts = np.unique(looks, return_inverse=True, return_counts=True)
    gains = np.zeros((len(counts), len(points)))
    np.add.at(gains, sector, np.abs(each) ** 2)
    return Pattern(grid, points, np.ascontiguousarray(gains.T / counts))


@lru_cache(maxsize=2)
def _broadside_group(manifold: Manifold, coherent: int) -> Manifold:
    grid = SearchGrid(Array(manifold.grid.array.positions[:coherent]), manifold.grid.fov_deg)
    return Manifold(grid, manifold.weights[:coherent])


class OnHybrid(Method):
    """Sector powers, in one slot or in turns, and for Root-MUSIC the broadside subarrays too."""

    def __init__(self, context: Context, name: PaperMethod) -> None:
        self._context = context
        self._name = name
        self._turns: dict[int, tuple[Beams, Manifold]] = {}
        self._detected: dict[int, bool] = {}
        self._heard_slots = 0
        self._group: tuple[Covariance, Manifold] | None = None

    def estimate(self, seen: Observation) -> Estimate:
        context, grid = self._context, self._context.grid
        cycle = len(context.plan.cycle)
        self._remember(seen, blind_ratio(seen.covariance, 0.7 * context.false_alarm / cycle) > 1)
        detected = any(self._detected.values())
        self._heard_slots = self._heard_slots + 1 if detected else 0

        model_share = 0.0
        if len(self._turns) < cycle:
            guess_deg = _sector_angle_deg(context, self._name) if len(context.sectors.power) else 0.0
            snr_db = estimate_errors(
                seen.covariance, peak_at(seen.covariance, seen.manifold, grid.at(guess_deg)), 0
            ).snr_db
            estimate = Estimate("ambiguous", guess_deg, grid.fov_deg / math.sqrt(3), snr_db, 0.0, FIRST_TURNS)
        else:
            check = self._fit_pattern(seen, in_turns=cycle > 1)
            estimate = self._from_sectors(check)
            # Max-RP's step and QI's bias repeat in every slot, so the track must not average them away.
            model_share = 1 - min(grid.sigma_deg(check.x, check.variance) / estimate.sigma_deg, 1) ** 2
            if self._name == "root-music":
                estimate, model_share = self._from_root(estimate, check)
            if estimate.snr_db > _MAX_PATTERN_SNR_DB and (self._name != "root-music" or estimate.reason):
                estimate.snr_db = 10 * math.log10(check.signal / seen.covariance.incoherent_power())
            if self._heard_slots < cycle:
                estimate.status, estimate.reason = "ambiguous", FIRST_TURNS
        estimate.slots_used = len(self._turns)
        if not detected:
            estimate.status, estimate.reason = "no-signal", None
        # In turns, one slot's estimate mostly repeats the last one's data.
        feed(context.track, seen.index, estimate, max(model_share, 1 - 1 / cycle))
        return estimate

    def _remember(self, seen: Observation, detected: bool) -> None:
        turn = self._context.plan.turn_of(seen.beams)
        if turn is None:
            return
        self._turns[turn], self._detected[turn] = (seen.beams, seen.manifold), detected
        if (coherent := seen.beams.coherent) and self._name == "root-music":
            self._group = (seen.covariance.first(coherent), _broadside_group(seen.manifold, coherent))

    def _fit_pattern(self, seen: Observation, *, in_turns: bool) -> PatternFit:
        context = self._context
        return _pattern(context.grid, tuple(self._turns.values())).fit(
            context.sectors.power,
            snapshots=seen.covariance.snapshots,
            in_turns=in_turns,
            model_error_rad=context.model_error_rad,
        )

    def _from_sectors(self, check: PatternFit) -> Estimate:
        grid = self._context.grid
        angle_deg = _sector_angle_deg(self._context, self._name)
        miss_deg = wrap_deg(angle_deg - grid.degrees(check.x))
        reason = None
        if check.match < _MIN_PATTERN_MATCH:
            reason = POOR_MATCH
        elif check.rivals:
            reason = RIVALS
        elif grid.distance(grid.at(angle_deg), check.x) > 0.7 * grid.subarray_beamwidth:
            reason = WRONG_SECTOR
        return Estimate(
            "ambiguous" if reason else "ok",
            angle_deg,
            math.hypot(miss_deg, grid.sigma_deg(check.x, check.variance), 1e-9),
            10 * math.log10(check.signal / check.noise),
            check.match,
            reason,
            rival_deg=tuple(grid.degrees(x) for x in check.rivals),
        )

    def _from_root(self, coarse: Estimate, check: PatternFit) -> tuple[Estimate, float]:
        """The signal root's alias nearest the QI angle, and model error's share of its variance."""
        assert self._group is not None, "every cycle of the split plan has subarrays at broadside"
        covariance, manifold = self._group
        grid = self._context.grid
        if covariance.total <= 0:
            coarse.status, coarse.reason = "ambiguous", IN_NULL
            return coarse, 0.0
        beams = check.x / grid.subarray_beamwidth
        near_null = abs(beams) > 0.5 and math.sin(math.pi * beams) ** 2 < _NULL_SHARE
        heard = blind_ratio(covariance, _HEARD_FALSE_ALARM) > 1
        # Finding every root of what is only noise would make the emptiest slots the slowest.
        thorough = heard or (any(self._detected.values()) and not near_null)
        x = _nearest_alias(grid, signal_root(covariance, thorough=thorough), grid.at(coarse.angle_deg))
        fit = estimate_errors(covariance, peak_at(covariance, manifold, x), self._context.model_error_rad)
        heard = heard or steered_ratio(covariance, fit.response, covariance.channels, _HEARD_FALSE_ALARM) > 1
        miss, allowed = (
            abs(x - check.x),
            4 * math.sqrt(check.variance + fit.variance) + 0.05 * grid.subarray_beamwidth,
        )
        agrees = (
            miss <= min(allowed, grid.subarray_beamwidth / 2)
            and 3 * math.sqrt(check.variance) < grid.subarray_beamwidth
        )
        reason = TOO_FAINT if not heard else doubt_of(grid, fit) or (None if agrees else WRONG_ALIAS)
        if reason and near_null:
            coarse.status, coarse.reason = "ambiguous", IN_NULL
            return coarse, 0.0

        estimate = from_fit(
            grid, fit, check.rivals, reason or (coarse.reason if coarse.reason != WRONG_SECTOR else None)
        )
        if reason:
            estimate.sigma_deg = math.hypot(
                estimate.angle_deg - grid.degrees(check.x), grid.sigma_deg(x, check.variance)
            )
        # The sectors hear the emitter in their main lobes, so they know its strength and shape better.
        estimate.match = fit.match if reason == POOR_MATCH else coarse.match
        estimate.snr_db = coarse.snr_db if reason else 10 * math.log10(check.signal / fit.noise)
        return estimate, fit.model_variance / fit.variance
