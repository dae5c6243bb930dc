"""The paper's methods: Max-RP, Max-RP-QI and Root-MUSIC + Max-RP-QI.

Their angles are as published, with the corrections in docs/maths.md. The paper has no error bars. Here each
angle is set against a better estimate from the same data, and takes that estimate's mass if it lies near.
"""

import math
from dataclasses import replace
from functools import lru_cache

from hardware.frontend import Beams
from hardware.units import wrap_deg
from receiver.advice import Advice
from receiver.engine.judge import OUTSIDE
from receiver.engine.sectors import Sectors
from receiver.estimation import Setup
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.inference.estimate import Estimate
from receiver.estimators.inference.priors import Priors
from receiver.estimators.paper.root_music import aliases, signal_root
from receiver.estimators.paper.sector_power import Pattern, max_rp, max_rp_qi
from receiver.estimators.samples.covariance import Covariance
from receiver.estimators.samples.detection import blind_ratio, steered_ratio
from receiver.plans.plan import Plan

_HEARD_RATE = 1e-6  # of false alarms, for the broadside group near a null
_STEADY_RATIO = 4.0  # by which a steady signal's coherence may change between two visits of one turn
_MIN_MATCH, _GOOD_MATCH = 0.6, 0.95
_NULL_SHARE = 0.25  # the broadside group is in a null where its pattern is under this share of the sidelobes
_pattern = lru_cache(maxsize=2)(Pattern)

FIRST_TURNS = Advice("not every sector has had its turn since the signal began")
WRONG_SECTOR = Advice("the strongest sector disagrees with the pattern of all sectors")
IN_NULL = Advice("the emitter is in a null of the broadside subarrays; this is the Max-RP-QI angle")
TOO_FAINT = Advice("the broadside subarrays hear too little to place the signal")
WRONG_ALIAS = Advice("the root's alias disagrees with the sector powers")


class PaperMethod:
    """Keeps the turns of the plan's cycle. On a fully digital array the sectors are digital beams.

    With `uses_powers`, the better estimate comes from the sector powers, which need no calibration of the
    channels' phases. Otherwise it is the posterior's.
    """

    def __init__(self, setup: Setup, field: FieldOfView, plan: Plan, sectors: Sectors) -> None:
        self._field, self._plan, self._sectors = field, plan, sectors
        self._method = setup.estimation.method
        self._false_alarm = 0.7 * setup.estimation.false_alarm / len(plan.cycle)
        self._is_hybrid = field.array.elements > 1
        self.uses_powers = self._is_hybrid and self._method != "root-music" and not setup.has_two_angles()
        self._coherent = setup.estimation.coherent or field.array.subarrays
        self._turns: dict[int, tuple[Beams, Beamformer]] = {}
        self._ratios: dict[int, float] = {}  # of each turn's coherence over its threshold
        self._heard_slots = 0
        self._group: Covariance | None = None

    def take(self, covariance: Covariance, beams: Beams, beamformer: Beamformer) -> None:
        """Note a slot, after the sectors have."""
        if not self._is_hybrid:
            self._group = covariance.first(self._coherent)
        elif (turn := self._plan.turn_of(beams)) is not None:
            self._turns[turn] = beams, beamformer
            self._group = covariance.first(beams.coherent) if beams.coherent else self._group
            if self.uses_powers or len(self._plan.cycle) > 1:
                ratio = max(blind_ratio(covariance, self._false_alarm), 1.0)
                # A signal that came or went since this turn's last slot may have missed other turns.
                is_steady = 1 / _STEADY_RATIO < ratio / self._ratios.get(turn, ratio) < _STEADY_RATIO
                self._ratios[turn] = ratio
                self._heard_slots = (self._heard_slots * is_steady + 1) * (max(self._ratios.values()) > 1)

    def from_powers(self, covariance: Covariance, priors: Priors) -> Estimate | None:
        """The estimate from the whole power pattern, or None if no turn heard a signal."""
        if not self._heard_slots or covariance.snapshots < 2:
            return None
        noise = covariance.incoherent_power()
        if len(self._turns) < len(self._plan.cycle):
            snr = max(covariance.total / covariance.channels / noise - 1, 1e-6)
            return Estimate(self.guess_deg(), self._field.fov_deg / math.sqrt(3), 0.0, 0.0, snr, 0.0)
        pattern = _pattern(self._field, tuple(self._turns.values()))
        estimate = pattern.fit(self._sectors.power, noise, covariance.snapshots, priors)
        # A turn that heard nothing may have fallen in a pause, unless the pattern explains it well.
        estimate.mass *= estimate.match > (_MIN_MATCH if min(self._ratios.values()) > 1 else _GOOD_MATCH)
        estimate.noise_sigma_deg /= math.sqrt(len(self._turns))  # a slot mostly repeats the last one's data
        return estimate

    def guess_deg(self, near_deg: float | None = None) -> float:
        """The published angle. A digital array's root takes its alias near `near_deg`, if that is given."""
        field, sectors = self._field, self._sectors
        if not len(sectors.power):
            return 0.0
        if self._method == "max-rp":
            return max_rp(sectors.angle_deg, sectors.power)
        coarse_deg = wrap_deg(max_rp_qi(sectors.angle_deg, sectors.power, wraps=field.wraps))
        if self._method != "root-music" or self._group is None or self._group.total <= 0:
            return coarse_deg
        x = field.at(coarse_deg if self._is_hybrid or near_deg is None else near_deg)
        # Finding every root of what is only noise would make the emptiest slots the slowest.
        root = signal_root(self._group, thorough=near_deg is not None)
        found = aliases(root, (field.array.spacing or 0.0) * field.array.elements, field.limit)
        return field.degrees(min(found, key=lambda alias: abs(alias - x)))

    def published(self, better: Estimate) -> tuple[Estimate, Advice | None]:
        """The estimate with the published angle, and why that is not to be trusted if it lies elsewhere."""
        field, group, cycle = self._field, self._group, len(self._plan.cycle)
        x, reason, noise_share = field.at(better.angle_deg), None, 0.0
        reach = 0.7 * field.subarray_beamwidth if self._is_hybrid else field.array_beamwidth
        if self._method != "root-music" or not self._is_hybrid or group is None:
            angle_deg = self.guess_deg(better.angle_deg)
            reason = WRONG_SECTOR if field.distance(field.at(angle_deg), x) > reach else None
        else:
            beams = x / field.subarray_beamwidth
            near_null = abs(beams) > 0.5 and math.sin(math.pi * beams) ** 2 < _NULL_SHARE
            response = field.array.steering(better.angle_deg)[: group.channels, 0]
            is_faint = group.total <= 0 or (near_null and steered_ratio(group, response, 1, _HEARD_RATE) < 1)
            angle_deg, noise_share = self.guess_deg(None if is_faint else better.angle_deg), 1.0
            apart = field.distance(field.at(angle_deg), x) - 3 * math.radians(better.sigma_deg)
            if is_faint or apart > field.subarray_beamwidth / (2 * group.channels):
                reason = IN_NULL if near_null else WRONG_ALIAS if apart > reach else TOO_FAINT
            if reason is IN_NULL and len(self._sectors.power):
                angle_deg = max_rp_qi(self._sectors.angle_deg, self._sectors.power)
        if abs(better.angle_deg) > field.fov_deg:
            reason = OUTSIDE
        if self._is_hybrid and cycle > 1 and self._heard_slots < cycle:
            reason = FIRST_TURNS
        # The root's difference is noise. Max-RP's step and QI's bias repeat, so no track may average them.
        miss_deg, slots = wrap_deg(angle_deg - better.angle_deg), max(len(self._turns), 1)
        sigma_deg = math.hypot(better.sigma_deg, miss_deg)
        noise_deg = math.hypot(better.noise_sigma_deg, noise_share * miss_deg / math.sqrt(cycle))
        estimate = replace(better, angle_deg=angle_deg, sigma_deg=sigma_deg, noise_sigma_deg=noise_deg)
        return replace(estimate, slots=slots), reason
