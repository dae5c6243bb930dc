"""Sector powers: from the subarrays that look there, held between turns, or formed digitally."""

import math
from functools import cached_property

import numpy as np

from hardware.array import Real, Samples
from hardware.frontend import Beams
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.samples.covariance import Covariance
from receiver.plans.plan import Plan
from receiver.plans.sectors import even_in_angle

_MIN_SECTORS, _MAX_FUSED_SECTORS, _MAX_DIGITAL_ENTRIES = 36, 360, 1 << 24
_NEWEST_SHARE = 0.4  # of the newest slot in the fused pattern
_GAIN_FLOOR = 0.25  # of the slot's highest gain


class DigitalSectors:
    """Beams formed from a fully digital array. The paper's methods need them dense and `exact`."""

    def __init__(self, plan: Plan, *, exact: bool) -> None:
        grid, self._array, self._exact = plan.grid, plan.grid.array, exact
        count = math.ceil(4 * math.radians(grid.fov_deg) / grid.array_beamwidth / (1 if exact else math.pi))
        count = max(min(count, _MAX_DIGITAL_ENTRIES // grid.array.subarrays), _MIN_SECTORS)
        self.angle_deg, self.power = even_in_angle(grid, count), np.zeros(count)

    @cached_property
    def _beams(self) -> Samples:
        beams = self._array.steering(self.angle_deg)[..., 0].conj() / math.sqrt(self._array.subarrays)
        return np.asarray(beams, np.complex64)

    def update(self, covariance: Covariance, beams: Beams, beamformer: Beamformer) -> None:
        """Take in a slot. A long line's powers lie between the points of its scan, which is an FFT."""
        if beamformer.lattice.fft_length and not self._exact:
            scan = beamformer.powers(covariance.compact() * covariance.total**-0.5) / covariance.channels
            x = np.sin(np.radians(self.angle_deg))
            self.power = np.interp(x, beamformer.lattice.x, scan) * covariance.total
        else:
            self.power = covariance.powers(self._beams)


class AnalogSectors:
    """The sectors of a hybrid array in rising `angle_deg`, each with its latest `power`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        # The sectors that are visited again and again, wherever the emitter is.
        searches = plan.searches if plan.closed_loop else []
        self._search_deg = frozenset(np.concatenate([plan.sector_deg, *searches]).tolist())
        self._beams: Beams | None = None
        self._held: dict[float, float] = {}
        self._passing: list[float] = []
        self._passing_age = 0
        self.angle_deg: Real = np.empty(0)
        self.power: Real = np.empty(0)

    def update(self, covariance: Covariance, beams: Beams, beamformer: Beamformer) -> None:
        """Take in a slot. Subarrays that share a sector are averaged."""
        if beams is not self._beams:
            self._beams, self._is_turn = beams, self._plan.turn_of(beams) is not None
            self._looks, self._sectors = np.unique(beams.look_deg[beams.coherent :], return_inverse=True)
        power = np.bincount(self._sectors, covariance.power[beams.coherent :]) / np.bincount(self._sectors)
        if len(self._plan.cycle) == 1 and (self._is_turn or len(self._plan.searches) == 1):
            self.angle_deg, self.power, self._held, self._passing = self._looks, power, {}, []
            return

        # A sector that only the tracker looks at goes when the tracker has moved on.
        self._passing_age += 1
        if not self._is_turn or self._passing_age > 2:
            for look_deg in self._passing:
                self._held.pop(look_deg, None)
            self._passing = [look for look in self._looks.tolist() if look not in self._search_deg]
            self._passing_age = 0
        self._held.update(zip(self._looks.tolist(), power.tolist(), strict=True))
        self.angle_deg, self.power = np.array(sorted(self._held.items())).reshape(-1, 2).T


class FusedSectors:
    """A pattern over angle from slots with any weights, as a running mean of the power in a matched beam.

    A slot gives σ² + bᴴ(R − σ²I)b/(‖b‖² + floor). The floor lowers the grating lobes of pointed beams, which
    have the emitter's response but little gain.
    """

    def __init__(self, plan: Plan) -> None:
        grid = plan.grid
        count = math.ceil(4 * math.radians(grid.fov_deg) / grid.array_beamwidth)
        self.angle_deg = even_in_angle(grid, min(max(count, _MIN_SECTORS), _MAX_FUSED_SECTORS))
        self.power: Real = np.empty(0)
        self._steering = grid.array.steering(self.angle_deg).swapaxes(0, 1).astype(np.complex64, order="C")

    def update(self, covariance: Covariance, beams: Beams, beamformer: Beamformer) -> None:
        """Take in a slot."""
        response = (self._steering @ beamformer.weights.conj().astype(np.complex64)[:, :, None])[:, :, 0].T
        gain = np.vecdot(response, response).real.astype(np.float64)
        floor = _GAIN_FLOOR * float(gain.max()) + 1e-300
        power = (covariance.powers(response.conj()) + floor * covariance.incoherent_power()) / (gain + floor)
        self.power = self.power + _NEWEST_SHARE * (power - self.power) if len(self.power) else power


Sectors = DigitalSectors | AnalogSectors | FusedSectors
