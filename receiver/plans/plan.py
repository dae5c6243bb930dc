"""A plan: the weights of each slot, given the slot's number and the estimator's last aim."""

import hashlib
import math
from functools import cached_property, lru_cache

import numpy as np

from hardware.array import Real, Samples
from hardware.frontend import Beams
from receiver.estimation import Setup
from receiver.estimators.arrays.field import FieldOfView
from receiver.plans.design import design_weights
from receiver.plans.sectors import LOOKS, beams_across, even_in_x, interleave_sectors
from receiver.results import Aim

_SEARCH_EVERY = 4  # under `track`, an array too small to search while it tracks searches in one slot of 4
_AIMS_PER_BEAM = 16  # aims this coarse cost 0.01 dB, and let the same weights serve slot after slot
_DESIGNS = 8  # different designs have different rival lobes, so a few together have none
_TWO_ANGLE_DESIGNS = 3
# Under `designed`, pointed subarrays look this share of their beamwidth to either side. It costs 0.2 dB,
# and makes a grating lobe's response differ from the main lobe's.
_SQUINT_BEAMS = 0.125
_SEARCH = Aim(sweep_share=0.5)


class Plan:
    """The beams of each slot. It goes through its `cycle` unless it is closed-loop and has an aim."""

    def __init__(self, name: str, grid: FieldOfView, coherent: int | None, setup: Setup) -> None:
        self.name = name
        self.grid = grid
        self._info = setup.info
        array = grid.array
        # Beams are pointed in azimuth only, so a search in two angles keeps to designed weights.
        self._two_angles = name == "designed" and setup.has_two_angles()
        self.closed_loop = name in ("track", "designed") and array.elements > 1 and not self._two_angles
        pointed = array.elements > 1 and not self._two_angles
        self._looks = LOOKS[name](grid, coherent) if pointed else [(np.zeros(array.subarrays), 0)]
        # The paper's methods keep their published order.
        self._shuffles = setup.estimation.method == "ml"
        # Turn each element by its own phase error, so that the beam is the one intended.
        errors = setup.calibration.gains(setup.info.layout)[1] if setup.calibration else np.ones((1, 1))
        self._correction = (errors / np.abs(errors)).astype(np.complex64)
        self._aimed = lru_cache(maxsize=64)(self._aim)
        self._designed = lru_cache(maxsize=_DESIGNS)(self._design)

    @cached_property
    def cycle(self) -> tuple[Beams, ...]:
        """The pointed settings that together cover the field of view."""
        return tuple(self._pointed(look_deg, coherent) for look_deg, coherent in self._looks)

    @cached_property
    def sector_deg(self) -> Real:
        """The cycle's sectors, rising."""
        return np.unique(np.concatenate([look_deg[coherent:] for look_deg, coherent in self._looks]))

    def turn_of(self, beams: Beams) -> int | None:
        """Which turn of the cycle these beams are, if any."""
        return self._turns.get((beams.look_deg.tobytes(), beams.coherent))

    @cached_property
    def _turns(self) -> dict[tuple[bytes, int], int]:
        return {(look_deg.tobytes(), coherent): turn for turn, (look_deg, coherent) in enumerate(self._looks)}

    def beams(self, turn: int, aim: Aim | None = None) -> Beams:
        """The beams for the `turn`-th slot of a run, given the estimator's last aim."""
        if self._two_angles and self.grid.array.elements > 1:
            return self._designed(turn % _TWO_ANGLE_DESIGNS)
        if not self.closed_loop:
            return self._in_turn(turn)
        if self.name == "designed":
            return self._drawn(turn, aim or _SEARCH) if turn else self._designed(0)
        if aim is None or not aim.tracking:
            return self._in_turn(turn)
        if len(self.cycle) > 1 and turn % _SEARCH_EVERY == 0:
            return self._in_turn(turn // _SEARCH_EVERY)
        return self._aimed(self._step(aim), turn % len(self.searches))

    def _in_turn(self, turn: int) -> Beams:
        """Every cycle after the first is in a new order, so that no pulsed emitter keeps in step with it."""
        number, place = divmod(turn, len(self.cycle))
        if number and self._shuffles and len(self.cycle) > 1:
            place = _shuffled(number, len(self.cycle))[place]
        return self.cycle[place]

    def _drawn(self, turn: int, aim: Aim) -> Beams:
        """An aimed, a sweeping or a designed setting, drawn in the aim's shares."""
        draw = _uniform(turn, "kind")
        if draw < aim.aimed_share:
            return self._aimed(self._step(aim), 0)
        if draw < aim.aimed_share + aim.sweep_share:
            return self._in_turn(turn)
        # Two channels hear best with their first design, which alone has no rival lobe.
        if self.grid.array.subarrays == 2 and self._info.switches_elements and not aim.varied:
            return self._designed(0)
        return self._designed(int(_uniform(turn, "design") * _DESIGNS))

    def _step(self, aim: Aim) -> int:
        return round(self.grid.at(aim.angle_deg) / self.grid.subarray_beamwidth * _AIMS_PER_BEAM)

    @cached_property
    def searches(self) -> list[Real]:
        """Where the searching subarrays look, slot by slot, while the others track."""
        if len(self.cycle) > 1:
            return [np.empty(0)]
        count = self.grid.array.subarrays // 4
        turns = math.ceil(beams_across(self.grid) / count)
        sectors = even_in_x(self.grid, count * turns)
        return [interleave_sectors(sectors[turn::turns], self.grid) for turn in range(turns)]

    def _aim(self, step: int, search: int) -> Beams:
        grid, searching = self.grid, self.searches[search]
        look_deg = np.full(
            grid.array.subarrays, grid.degrees(grid.inside(step * grid.subarray_beamwidth / _AIMS_PER_BEAM))
        )
        # The central subarrays search, as they add least to accuracy; on a circle, every fourth.
        if grid.is_line:
            central = np.argsort(np.abs(grid.array.points[..., 1].mean(axis=1)).round(6), kind="stable")
            look_deg[np.sort(central[: len(searching)])] = searching
        else:
            look_deg[: 4 * len(searching) : 4] = searching
        return self._pointed(look_deg, 0)

    def _pointed(self, look_deg: Real, coherent: int) -> Beams:
        grid, pointed_deg = self.grid, look_deg
        if self.name == "designed" and self.closed_loop:
            squint = np.resize([1, -1, -1, 1], len(look_deg)) * _SQUINT_BEAMS * grid.subarray_beamwidth
            x = grid.at(look_deg.item(0)) + squint.clip(-0.25, 0.25)
            pointed_deg = np.array([grid.degrees(each) for each in x.tolist()])
        return self._corrected(grid.array.weights(pointed_deg), look_deg, coherent)

    def _design(self, number: int) -> Beams:
        array, info = self.grid.array, self._info
        weights = design_weights(
            array,
            number,
            phase_bits=info.phase_bits,
            switches_elements=info.switches_elements and not self._two_angles,
            two_angles=self._two_angles,
        )
        return self._corrected(weights, np.zeros(array.subarrays), 0)

    def _corrected(self, weights: Samples, look_deg: Real, coherent: int) -> Beams:
        if self.grid.array.elements > 1:
            weights = weights * self._correction
        return Beams(weights, look_deg, self.name, coherent)


def _uniform(turn: int, purpose: str) -> float:
    """A number from 0 to 1 that is the same in every run, and has no period in `turn`."""
    return int.from_bytes(hashlib.blake2b(f"{purpose} {turn}".encode(), digest_size=6).digest()) / (1 << 48)


@lru_cache(maxsize=4)
def _shuffled(number: int, count: int) -> list[int]:
    return sorted(range(count), key=lambda place: _uniform(number * count + place, "order"))
