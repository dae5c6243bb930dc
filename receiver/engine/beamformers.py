"""The beamformer of each setting of the weights at each wavelength, kept so that its tables are made once."""

import numpy as np

from hardware.array import Complex
from hardware.frontend import Beams
from receiver.band.signal import Signal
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
        self._setup, self._field, self._plan, self._element_gains = setup, field, plan, element_gains
        self._lattices: dict[int, Lattice] = {}
        lattice, info = self.lattice(0), setup.info
        entries = len(lattice.parameters) * (info.layout.subarrays if lattice.is_tabulated else 4)
        self._most = max(min(_CACHED_ENTRIES // entries, 128), len(plan.cycle) + 2)
        self._beams: dict[bytes, Beams] = {}
        self._known: dict[tuple[Beams, tuple[int, ...], int], Beamformer] = {}
        self._last: tuple[Beams, Beams] | None = None
        self._step = _LATTICE_BEAMS * min(field.array_beamwidth, 1)
        # An array given in wavelengths is right as it is.
        self._scale: tuple[float, float] | None = None
        if info.layout.unit == "m" and info.frequency_hz and info.sample_rate_hz:
            planned_hz = info.frequency_hz + (setup.estimation.offset_hz or 0.0)
            self._scale = info.frequency_hz / planned_hz, info.sample_rate_hz / planned_hz

    def first_seen(self, beams: Beams) -> Beams:
        """The first beams seen that equal these, so that equal settings are one object."""
        if self._last is None or self._last[0] is not beams:
            key = beams.weights.tobytes() + beams.look_deg.tobytes() + beams.coherent.to_bytes(4)
            self._beams[key] = first = self._beams.pop(key, beams)
            if len(self._beams) > self._most:
                del self._beams[next(iter(self._beams))]
            self._last = beams, first
        return self._last[1]

    def of(self, beams: Beams, unused: tuple[int, ...], signal: Signal) -> tuple[Beamformer, float]:
        """The beamformer without the `unused` channels, and the signal's frequency over that of its array."""
        scale, number = 1.0, 0
        if self._scale:
            scale = max(self._scale[0] + self._scale[1] * signal.offset, self._step)
            number = round((scale - 1) / self._step)
        beamformer = self._known.pop((beams, unused, number), None)
        if beamformer is None:
            weights = beams.weights.astype(np.complex128)
            if self._element_gains is not None:
                weights *= self._element_gains.conj()
            weights[list(unused)] = 0
            lasting = len(self._plan.cycle) == 1 and self._plan.turn_of(beams) is not None
            beamformer = Beamformer(self.lattice(number), weights, lasting=lasting)
            if len(self._known) >= self._most:
                del self._known[next(iter(self._known))]
        self._known[beams, unused, number] = beamformer
        return beamformer, scale / (1 + number * self._step)

    def lattice(self, number: int) -> Lattice:
        """The lattice so many steps of wavelength from the planned one."""
        if number not in self._lattices:
            if len(self._lattices) >= _MAX_LATTICES:
                del self._lattices[next(iter(self._lattices))]
            array, calibration = self._field.array, self._setup.calibration
            table = calibration.table if calibration and array.elements == 1 else None
            array = array.scaled(1 + number * self._step) if number else array
            model = ArrayModel(array, two_angles=self._setup.has_two_angles(), table=table)
            self._lattices[number] = Lattice(model, self._field.limit)
        return self._lattices[number]
