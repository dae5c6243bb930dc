"""The sectors of each plan: where each subarray points in each slot of a cycle."""

import math
from collections.abc import Callable

import numpy as np

from hardware.array import Real
from receiver.estimators.arrays.field import FieldOfView

_MIN_ONE_SLOT_SUBARRAYS = 16
_MAX_SECTORS = 4096

Looks = list[tuple[Real, int]]  # for each slot of a cycle: the sectors (K,), and how many are coherent


def one_slot_suffices(grid: FieldOfView) -> bool:
    """Whether there are enough subarrays for pointed beams to cover the field of view in one slot."""
    return grid.array.subarrays >= max(_MIN_ONE_SLOT_SUBARRAYS, beams_across(grid) / 2)


def beams_across(grid: FieldOfView) -> int:
    """Half-overlapping subarray beams that cover the field: 2M for a half-wavelength line."""
    return min(max(math.ceil(4 * grid.limit / grid.subarray_beamwidth - 0.2), 3), _MAX_SECTORS)


def default_coherent(grid: FieldOfView) -> int:
    """Q, the subarrays at broadside in the `split` plan."""
    return max(grid.array.subarrays // 4, 2)


def even_in_angle(grid: FieldOfView, count: int) -> Real:
    """The centres of `count` sectors that divide the field of view equally in angle."""
    return np.asarray((2 * np.arange(count) + 1 - count) / count * grid.fov_deg)


def even_in_x(grid: FieldOfView, count: int) -> Real:
    """The centres, in degrees, of `count` sectors that are equally wide in the search coordinate."""
    x = (2 * np.arange(count) + 1 - count) / count * grid.limit
    return np.asarray(np.degrees(np.arcsin(x) if grid.is_line else x))


def interleave_sectors(sector_deg: Real, grid: FieldOfView) -> Real:
    """The sectors in an order such that any run of neighbours spans the whole aperture.

    Golden-ratio steps do that, but so regularly that they leave sidelobes of 0.5. A quadratic
    jitter of an eighth of the aperture halves those and costs almost no accuracy.
    """
    number = np.arange(len(sector_deg))
    jitter = min(2 * grid.array.elements / len(sector_deg), 0.125) * (number**2 * math.sqrt(2) % 1)
    return sector_deg[np.argsort((number * (math.sqrt(5) - 1) / 2 + jitter) % 1, kind="stable")]


def _in_turns(grid: FieldOfView, subarrays: int) -> list[Real]:
    """The paper's sectors for so many subarrays: one each, or several where one each would leave gaps."""
    needed = min(
        max(math.ceil(1.9 * math.radians(grid.fov_deg) / grid.subarray_beamwidth - 0.2), 3), _MAX_SECTORS
    )
    turns = 1 if subarrays >= needed else math.ceil(2 * needed / subarrays)
    return list(even_in_angle(grid, turns * subarrays).reshape(turns, subarrays))


def _sectors(grid: FieldOfView, coherent: int | None) -> Looks:
    return [(look_deg, 0) for look_deg in _in_turns(grid, grid.array.subarrays)]


def _split(grid: FieldOfView, coherent: int | None) -> Looks:
    subarrays = grid.array.subarrays
    if subarrays == 2 or (subarrays == 3 and coherent is None):
        # None can be spared, so the whole array takes one turn at broadside.
        return [(np.zeros(subarrays), subarrays), *_sectors(grid, None)]
    count = coherent or default_coherent(grid)
    return [(np.concatenate([np.zeros(count), rest]), count) for rest in _in_turns(grid, subarrays - count)]


def _spread(grid: FieldOfView, coherent: int | None) -> Looks:
    return [(interleave_sectors(even_in_x(grid, grid.array.subarrays), grid), 0)]


def _sweep(grid: FieldOfView, coherent: int | None) -> Looks:
    return [(np.full(grid.array.subarrays, look_deg), 0) for look_deg in even_in_x(grid, beams_across(grid))]


def _acquire(grid: FieldOfView, coherent: int | None) -> Looks:
    return (_spread if one_slot_suffices(grid) else _sweep)(grid, coherent)


LOOKS: dict[str, Callable[[FieldOfView, int | None], Looks]] = {
    "sectors": _sectors,
    "split": _split,
    "spread": _spread,
    "sweep": _sweep,
    "track": _acquire,
    "designed": _sweep,
}
