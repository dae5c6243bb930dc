"""The beamformer of each setting of the weights at each wavelength, kept so that its tables are made once."""

from functools import lru_cache

import numpy as np

from hardware.array import Complex
from hardware.frontend import Beams
from receiver.estimation import Setup
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.arrays.lattice import Lattice
from receiver.estimators.arrays.model import ArrayModel
from receiver.plans.plan import Plan

_CACHED_ENTRIES = 1 << 23
_LATTICE_BEAMS = 0.1  # one lattice serves while a change of wavelength moves no lobe by more than this
_MAX_LATTICES = 8


class Beamformers:
    """`element_gains` (K, M) are the calibration's."""

    def __init__(self, setup: Setup, field: FieldOfView, plan: Plan, element_gains: Complex | None) -> None:
        array, info, step = field.array, setup.info, _LATTICE_BEAMS * min(field.array_beamwidth, 1)
        table = setup.calibration.table if setup.calibration and array.elements == 1 else None

        @lru_cache(_MAX_LATTICES)
        def lattice(steps: int) -> Lattice:
            scaled = array.scaled(1 + steps * step) if steps else array
            return Lattice(ArrayModel(scaled, two_angles=setup.has_two_angles(), table=table), field.limit)

        entries = len(lattice(0).parameters) * (array.subarrays if lattice(0).is_tabulated else 4)
        self._most = max(min(_CACHED_ENTRIES // entries, 128), len(plan.cycle) + 2)

        @lru_cache(self._most)
        def beamformer(beams: Beams, unused: tuple[int, ...], steps: int) -> Beamformer:
            weights = beams.weights * (np.complex128(1) if element_gains is None else element_gains.conj())
            weights[list(unused)] = 0
            lasting = len(plan.cycle) == 1 and plan.turn_of(beams) is not None
            return Beamformer(lattice(steps), weights, lasting=lasting)

        self._beamformer, self._step, self._centre, self._rate = beamformer, step, 1.0, 0.0
        self._beams: dict[bytes, Beams] = {}
        if info.layout.unit == "m" and info.frequency_hz and info.sample_rate_hz:  # wavelengths stay as given
            planned_hz = info.frequency_hz + (setup.estimation.offset_hz or 0.0)
            self._centre, self._rate = info.frequency_hz / planned_hz, info.sample_rate_hz / planned_hz

    def first_seen(self, beams: Beams) -> Beams:
        """The first beams seen that equal these, so that equal settings are one object."""
        key = beams.weights.tobytes() + beams.look_deg.tobytes() + beams.coherent.to_bytes(4)
        self._beams[key] = first = self._beams.pop(key, beams)
        if len(self._beams) > self._most:
            del self._beams[next(iter(self._beams))]
        return first

    def of(self, beams: Beams, unused: tuple[int, ...], offset: float) -> tuple[Beamformer, float]:
        """The beamformer without the `unused` channels, and the frequency at `offset` over its array's."""
        scale = max(self._centre + self._rate * offset, self._step)
        steps = round((scale - 1) / self._step)
        return self._beamformer(beams, unused, steps), scale / (1 + steps * self._step)
