"""Plans: which sector each subarray looks at in each slot."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hardware.array import Real
from hardware.errors import InputError
from hardware.frontend import Beams
from receiver.band.selection import check_selection
from receiver.estimation import Estimation, Setup, recorded_estimation
from receiver.estimators.grid import SearchGrid

_MIN_ONE_SLOT_SUBARRAYS = 16
_SEARCH_EVERY = 4  # a tracking array too small to search while it tracks searches in one slot of so many
_AIMS_PER_BEAM = 16  # aims this coarse cost 0.01 dB, and let the same weights serve slot after slot
_MAX_SECTORS = 4096

# Each method's plans; the first is its default, except that `ml` chooses by the array.
_PLANS_OF = {
    "ml": ("spread", "track", "sweep", "sectors", "split"),
    "max-rp": ("sectors", "split", "spread", "sweep"),
    "max-rp-qi": ("sectors", "split", "spread", "sweep"),
    "root-music": ("split",),
}

Looks = list[tuple[Real, int]]  # for each slot of a cycle: the sectors (K,), and how many are coherent


class Plan:
    """The beams of each slot. It repeats its `cycle` unless it is closed-loop and has an aim."""

    def __init__(self, name: str, grid: SearchGrid, coherent: int | None, setup: Setup) -> None:
        self.name = name
        self.grid = grid
        array = grid.array
        self.closed_loop = name == "track" and array.elements > 1
        self._looks = _LOOKS[name](grid, coherent) if array.elements > 1 else [(np.zeros(array.subarrays), 0)]
        # Turn each element by its own phase error, so that the beam is the one intended.
        errors = setup.calibration.gains(setup.info.layout)[1] if setup.calibration else np.ones((1, 1))
        self._correction = (errors / np.abs(errors)).astype(np.complex64)
        self._aimed = lru_cache(maxsize=64)(self._aim)

    @cached_property
    def cycle(self) -> tuple[Beams, ...]:
        """The settings that together cover the field of view."""
        return tuple(self._made(look_deg, coherent) for look_deg, coherent in self._looks)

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

    def beams(self, turn: int, aim_deg: tuple[float, ...] = ()) -> Beams:
        """The beams for the `turn`-th slot of a run, given where the tracker last asked to look."""
        cycle = self.cycle
        if not (self.closed_loop and aim_deg):
            return cycle[turn % len(cycle)]
        if len(cycle) > 1 and turn % _SEARCH_EVERY == 0:
            return cycle[turn // _SEARCH_EVERY % len(cycle)]
        step = round(self.grid.at(aim_deg[0]) / self.grid.subarray_beamwidth * _AIMS_PER_BEAM)
        return self._aimed(step, turn % len(self.searches))

    @cached_property
    def searches(self) -> list[Real]:
        """Where the searching subarrays look, slot by slot, while the others track."""
        if len(self.cycle) > 1:
            return [np.empty(0)]
        count = self.grid.array.subarrays // 4
        turns = math.ceil(_beams_across(self.grid) / count)
        sectors = _even_in_x(self.grid, count * turns)
        return [_deal(sectors[turn::turns], self.grid) for turn in range(turns)]

    @cached_property
    def search_deg(self) -> frozenset[float]:
        """The sectors that are visited again and again, wherever the emitter is."""
        tracking = np.concatenate(self.searches) if self.closed_loop else np.empty(0)
        return frozenset([*self.sector_deg.tolist(), *tracking.tolist()])

    def _aim(self, step: int, search: int) -> Beams:
        grid, searching = self.grid, self.searches[search]
        look_deg = np.full(
            grid.array.subarrays, grid.degrees(grid.inside(step * grid.subarray_beamwidth / _AIMS_PER_BEAM))
        )
        # The central subarrays search, as they add least to accuracy; on a circle, every fourth.
        if grid.is_line:
            central = np.argsort(np.abs(grid.centred[..., 1].mean(axis=1)).round(6), kind="stable")
            look_deg[np.sort(central[: len(searching)])] = searching
        else:
            look_deg[: 4 * len(searching) : 4] = searching
        return self._made(look_deg, 0)

    def _made(self, look_deg: Real, coherent: int) -> Beams:
        array = self.grid.array
        weights = array.weights(look_deg)
        if array.elements > 1:
            weights = weights * self._correction
        return Beams(weights, look_deg, self.name, coherent)


def make_plan(setup: Setup) -> Plan:
    """The plan for a setup. Raises `InputError`, with the reason, for a setup that cannot work."""
    asked, info = setup.estimation, setup.info
    check_selection(setup)
    array = setup.array()
    recorded = info.recorded_plan if array.elements > 1 else None
    # The sectors are those that were recorded, whatever is asked of the estimator now.
    planned = (recorded_estimation(info) if recorded else None) or asked
    for options in (asked, planned):
        if array.is_line and (options.fov_deg or 0) > 90:
            raise InputError("a line cannot tell front from back, so --fov is at most 90; or give --circle")
    grid = SearchGrid(array, planned.fov_deg or (90.0 if array.is_line else 180.0))

    if asked.method == "root-music" and array.spacing is None:
        raise InputError("root-music needs a uniform line of elements; use --method ml on this array")
    if asked.sources != 1 and asked.method != "ml":
        raise InputError(f"{asked.method} finds one emitter; use --method ml with --sources")
    if asked.sources != "auto" and asked.sources >= array.subarrays:
        raise InputError(f"{array.subarrays} channels can separate {array.subarrays - 1} emitters at most")
    if recorded and asked.plan not in (None, recorded):
        raise InputError(f"this recording was taken with the {recorded} plan; leave out --plan")
    if recorded and asked.coherent not in (None, planned.coherent or _default_coherent(grid)):
        raise InputError("this recording's broadside subarrays cannot be changed; leave out --coherent")
    name = recorded or asked.plan or _default_plan(asked, grid)
    if name not in _LOOKS:
        raise InputError(f"this recording was taken with a plan unknown here, {name!r}")
    if name not in _PLANS_OF[asked.method]:
        need = "subarrays at broadside" if asked.method == "root-music" else "sectors that stay in place"
        cure = "use --method ml" if recorded else f"use --plan {_PLANS_OF[asked.method][0]}, or --method ml"
        raise InputError(f"{asked.method} needs {need}, which the {name} plan does not give; {cure}")
    most = array.subarrays if array.elements == 1 else max(array.subarrays - 1, 2)
    if (planned.coherent or 0) > most:
        raise InputError(
            f"--coherent is at most {most} on {array.subarrays} subarrays, not {planned.coherent}"
        )
    plan = Plan(name, grid, planned.coherent, setup)
    # Two powers cannot tell direction, signal and noise apart.
    if asked.method != "ml" and array.elements > 1 and len(plan.sector_deg) < 3:
        raise InputError(f"{asked.method} needs three sectors, which the {name} plan lacks; use --method ml")
    return plan


def _default_plan(asked: Estimation, grid: SearchGrid) -> str:
    if asked.method != "ml" or grid.array.elements == 1:
        return _PLANS_OF[asked.method][0]
    # Subarrays that all look one way cannot place a second emitter.
    needed = _beams_across(grid) / (1 if asked.sources == "auto" else 2)
    several = asked.sources != 1 and grid.array.subarrays >= needed
    return "spread" if several or _one_slot_suffices(grid) else "track"


def _one_slot_suffices(grid: SearchGrid) -> bool:
    return grid.array.subarrays >= max(_MIN_ONE_SLOT_SUBARRAYS, _beams_across(grid) / 2)


def _beams_across(grid: SearchGrid) -> int:
    """Half-overlapping subarray beams that cover the field: 2M for a half-wavelength line."""
    return min(max(math.ceil(4 * grid.limit / grid.subarray_beamwidth - 0.2), 3), _MAX_SECTORS)


def _default_coherent(grid: SearchGrid) -> int:
    return max(grid.array.subarrays // 4, 2)


def even_in_angle(grid: SearchGrid, count: int) -> Real:
    """The centres of `count` sectors that divide the field of view equally in angle."""
    return np.asarray((2 * np.arange(count) + 1 - count) / count * grid.fov_deg)


def _even_in_x(grid: SearchGrid, count: int) -> Real:
    x = (2 * np.arange(count) + 1 - count) / count * grid.limit
    return np.asarray(np.degrees(np.arcsin(x) if grid.is_line else x))


def _deal(sector_deg: Real, grid: SearchGrid) -> Real:
    """The sectors in an order such that any run of neighbours spans the whole aperture.

    Golden-ratio steps do that, but so regularly that they leave sidelobes of 0.5. A quadratic
    jitter of an eighth of the aperture halves those and costs almost no accuracy.
    """
    number = np.arange(len(sector_deg))
    jitter = min(2 * grid.array.elements / len(sector_deg), 0.125) * (number**2 * math.sqrt(2) % 1)
    return sector_deg[np.argsort((number * (math.sqrt(5) - 1) / 2 + jitter) % 1, kind="stable")]


def _in_turns(grid: SearchGrid, subarrays: int) -> list[Real]:
    """The paper's sectors for so many subarrays: one each, or several where one each would leave gaps."""
    needed = min(
        max(math.ceil(1.9 * math.radians(grid.fov_deg) / grid.subarray_beamwidth - 0.2), 3), _MAX_SECTORS
    )
    turns = 1 if subarrays >= needed else math.ceil(2 * needed / subarrays)
    return list(even_in_angle(grid, turns * subarrays).reshape(turns, subarrays))


def _sectors(grid: SearchGrid, coherent: int | None) -> Looks:
    return [(look_deg, 0) for look_deg in _in_turns(grid, grid.array.subarrays)]


def _split(grid: SearchGrid, coherent: int | None) -> Looks:
    subarrays = grid.array.subarrays
    if subarrays == 2 or (subarrays == 3 and coherent is None):
        # None can be spared, so the whole array takes one turn at broadside.
        return [(np.zeros(subarrays), subarrays), *_sectors(grid, None)]
    count = coherent or _default_coherent(grid)
    return [(np.concatenate([np.zeros(count), rest]), count) for rest in _in_turns(grid, subarrays - count)]


def _spread(grid: SearchGrid, coherent: int | None) -> Looks:
    return [(_deal(_even_in_x(grid, grid.array.subarrays), grid), 0)]


def _sweep(grid: SearchGrid, coherent: int | None) -> Looks:
    return [
        (np.full(grid.array.subarrays, look_deg), 0) for look_deg in _even_in_x(grid, _beams_across(grid))
    ]


def _acquire(grid: SearchGrid, coherent: int | None) -> Looks:
    return (_spread if _one_slot_suffices(grid) else _sweep)(grid, coherent)


_LOOKS: dict[str, Callable[[SearchGrid, int | None], Looks]] = {
    "sectors": _sectors,
    "split": _split,
    "spread": _spread,
    "sweep": _sweep,
    "track": _acquire,
}
