"""Sector powers: from the subarrays that look there, held between turns, or formed digitally."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hardware.array import Real
from hardware.frontend import Beams
from receiver.estimators.covariance import Covariance
from receiver.estimators.kernels.folded import FoldedBeams
from receiver.plans.plan import Plan, even_in_angle

_MIN_DIGITAL_SECTORS = 36
_MAX_DIGITAL_ENTRIES = 1 << 24
_MIN_FOLDED_CHANNELS = 48


class DigitalSectors:
    """Beams formed from a fully digital array: `per_lobe` of them across each lobe, and at least 36."""

    def __init__(self, plan: Plan, per_lobe: float) -> None:
        grid = plan.grid
        count = math.ceil(2 * math.radians(grid.fov_deg) / grid.array_beamwidth * per_lobe)
        count = max(min(count, _MAX_DIGITAL_ENTRIES // grid.array.subarrays), _MIN_DIGITAL_SECTORS)
        self.angle_deg = even_in_angle(grid, count)
        self.power = np.zeros(count)
        self._powers: Callable[[Covariance], Real]
        if grid.array.spacing is not None and grid.array.subarrays >= _MIN_FOLDED_CHANNELS:
            self._powers = FoldedBeams(grid, self.angle_deg).powers
        else:
            beams = grid.array.steering(self.angle_deg)[..., 0].conj() / math.sqrt(grid.array.subarrays)
            self._powers = partial(Covariance.powers, conjugate_beams=beams.astype(np.complex64))

    def update(self, covariance: Covariance, beams: Beams) -> None:
        """Take in a slot."""
        self.power = self._powers(covariance)


class AnalogSectors:
    """The sectors of a hybrid array in rising `angle_deg`, each with its latest `power`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._beams: Beams | None = None
        self._held: dict[float, float] = {}
        self._passing: list[float] = []
        self._passing_age = 0
        self.angle_deg: Real = np.empty(0)
        self.power: Real = np.empty(0)

    def update(self, covariance: Covariance, beams: Beams) -> None:
        """Take in a slot. Subarrays that share a sector are averaged."""
        if beams is not self._beams:
            self._beams = beams
            self._looks, self._sector_of, self._counts = np.unique(
                beams.look_deg[beams.coherent :], return_inverse=True, return_counts=True
            )
            self._is_turn = self._plan.turn_of(beams) is not None
        power = (
            np.bincount(self._sector_of, covariance.power[beams.coherent :], len(self._looks)) / self._counts
        )
        if len(self._plan.cycle) == 1 and (self._is_turn or len(self._plan.searches) == 1):
            self.angle_deg, self.power = self._looks, power
            self._held.clear()
            return

        # A sector that only the tracker looks at goes when the tracker has moved on.
        self._passing_age += 1
        if not self._is_turn or self._passing_age > 2:
            for look_deg in self._passing:
                del self._held[look_deg]
            self._passing = [look for look in self._looks.tolist() if look not in self._plan.search_deg]
            self._passing_age = 0
        self._held.update(zip(self._looks.tolist(), power.tolist(), strict=True))
        held = np.array(sorted(self._held.items())).reshape(-1, 2)
        self.angle_deg, self.power = held[:, 0], held[:, 1]
