"""Array geometry and steering.

θ is a clockwise azimuth, and el the elevation. An element at (forward, right, up), in wavelengths, sees the
phase +2π·(cos el·(forward·cos θ + right·sin θ) + up·sin el). Channel k gives y_k = w_kᴴ·a_k(θ)·s + n_k.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hardware.errors import InputError
from hardware.limits import check_array_size
from hardware.units import SPEED_OF_LIGHT_M_S, Length, Unit, format_hz, with_prefix

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Samples = NDArray[np.complex64]
Vectors = NDArray[np.complexfloating]  # in either precision

HALF_WAVELENGTH = Length(0.5)
_MAX_APERTURE_WAVELENGTHS = 1e5
# Across less than this, a wave's phase changes by under 1°, so the frequency is in the wrong unit.
_LEAST_WAVELENGTHS, _LIKELY_WAVELENGTHS = 0.002, 0.1


def toward(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Real:
    """The unit vectors (..., 3) of these directions, as (forward, right, up)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


class Panel(msgspec.Struct, frozen=True):
    """A rectangle of elements, tiled with equal rectangular subarrays."""

    rows: int
    columns: int
    subarray_rows: int = 1
    subarray_columns: int = 1

    def __post_init__(self) -> None:
        if min(self.rows, self.columns, self.subarray_rows, self.subarray_columns) < 1:
            raise InputError("a panel and its subarrays need at least one row and one column")
        if self.rows % self.subarray_rows or self.columns % self.subarray_columns:
            raise InputError(
                f"subarrays of {self.subarray_rows}x{self.subarray_columns} do not tile this panel"
            )

    @property
    def elements(self) -> int:
        """M."""
        return self.subarray_rows * self.subarray_columns

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}/{self.subarray_rows}x{self.subarray_columns}"


def parse_panel(text: str) -> Panel:
    """Read `4x8` (rows and columns) or `4x8/2x4` (with those of a subarray)."""
    found = re.fullmatch(r"(\d{1,6})[x×](\d{1,6})(?:/(\d{1,6})[x×](\d{1,6}))?", "".join(text.lower().split()))
    if not found:
        raise InputError(
            f"{text!r} is not a panel; write ROWSxCOLUMNS, and its subarray after a slash: 4x8/2x4"
        )
    return Panel(*map(int, found.groups("1")))


class Layout(msgspec.Struct, frozen=True):
    """An array as it was built: where each element is, and which subarray it belongs to.

    `positions` holds (forward, right) or (forward, right, up) for each of the N elements, and `members` the
    M element numbers of each of the K subarrays.
    """

    positions: tuple[tuple[float, ...], ...]
    members: tuple[tuple[int, ...], ...]
    unit: Unit = "wavelength"

    def __post_init__(self) -> None:
        check_array_size(len(self.members), len(self.members[0]) if self.members else 0)
        if len({len(group) for group in self.members}) != 1:
            raise InputError("every subarray must hold the same number of elements")
        if sorted(n for group in self.members for n in group) != list(range(len(self.positions))):
            raise InputError(f"the subarrays must hold each of elements 0 to {len(self.positions) - 1} once")
        if {len(point) for point in self.positions} not in ({2}, {3}):
            raise InputError(
                "give every element's position as [forward, right], or all as [forward, right, up]"
            )
        if not np.isfinite(self.positions).all():
            raise InputError("element positions must be finite numbers")
        if len(set(self.positions)) != len(self.positions):
            raise InputError("two elements share one position")

    @classmethod
    def of(cls, positions: ArrayLike, elements: int = 1, unit: Unit = "wavelength") -> "Layout":
        """Elements at `positions` (N, 2) or (N, 3), grouped in order into subarrays of `elements`."""
        points = tuple(map(tuple, np.asarray(positions, float).tolist()))
        starts = range(0, len(points), elements)
        return cls(points, tuple(tuple(range(start, start + elements)) for start in starts), unit)

    @classmethod
    def line(cls, subarrays: int, elements: int = 1, spacing: Length = HALF_WAVELENGTH) -> "Layout":
        """A uniform line, numbered from left to right."""
        check_array_size(subarrays, elements)
        right = np.arange(subarrays * elements) * spacing.value
        return cls.of(np.column_stack([np.zeros_like(right), right]), elements, spacing.unit)

    @classmethod
    def circle(cls, subarrays: int, elements: int, radius: Length) -> "Layout":
        """A uniform circle with element 0 forward, numbered clockwise."""
        check_array_size(subarrays, elements)
        azimuth = np.linspace(0, 2 * np.pi, subarrays * elements, endpoint=False)
        return cls.of(
            radius.value * np.column_stack([np.cos(azimuth), np.sin(azimuth)]), elements, radius.unit
        )

    @classmethod
    def panel(cls, shape: "Panel", spacing: Length = HALF_WAVELENGTH) -> "Layout":
        """An upright panel that faces forward, numbered in rows from the bottom left, seen from behind."""
        check_array_size(shape.rows * shape.columns // shape.elements, shape.elements)
        up, right = np.divmod(np.arange(shape.rows * shape.columns), shape.columns)
        points = spacing.value * np.column_stack([np.zeros_like(up), right, up])
        tiles = np.arange(len(points)).reshape(
            -1, shape.subarray_rows, shape.columns // shape.subarray_columns, shape.subarray_columns
        )
        members = tiles.transpose(0, 2, 1, 3).reshape(-1, shape.elements)
        return cls(cls.of(points).positions, tuple(map(tuple, members.tolist())), spacing.unit)

    @property
    def subarrays(self) -> int:
        """K."""
        return len(self.members)

    @property
    def elements(self) -> int:
        """M, the elements in each subarray."""
        return len(self.members[0])

    def at(self, frequency_hz: float | None = None) -> "Array":
        """The array as a signal of this RF frequency sees it."""
        positions = np.array(self.positions)[np.array(self.members)]
        if self.unit == "m":
            if frequency_hz is None or not frequency_hz > 0:
                raise InputError("an array measured in metres needs the signal's frequency; give --frequency")
            positions *= frequency_hz / SPEED_OF_LIGHT_M_S
            if (across := float(np.ptp(positions, axis=(0, 1)).max())) < _LEAST_WAVELENGTHS:
                likely = with_prefix(frequency_hz, _LIKELY_WAVELENGTHS * frequency_hz / max(across, 1e-30))
                raise InputError(
                    f"at {format_hz(frequency_hz)} the array is only {across:.2g} wavelengths across; "
                    + (f"did you mean {likely}? C" if likely else "c")
                    + "heck the units of its size and of --frequency"
                )
        if not 1e-6 <= np.ptp(positions, axis=(0, 1)).max() <= _MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"the array must be 1e-06 to {_MAX_APERTURE_WAVELENGTHS:g} wavelengths across; "
                "check the units of its size and of --frequency"
            )
        if positions.shape[2] == 2 or np.ptp(positions[..., 2]) < 1e-9:
            return Array(np.ascontiguousarray(positions[..., :2]))
        points = positions.reshape(-1, 3)
        if np.linalg.matrix_rank(points - points[0], tol=1e-6) < 2:
            raise InputError(
                "a line with height cannot tell azimuth from elevation; give it as [0, right], "
                "and read the angle from its own broadside"
            )
        return Array(np.ascontiguousarray(positions[..., :2]), positions[..., 2])


@dataclass(frozen=True, eq=False)
class Array:
    """Element positions (K, M, 2) as (forward, right), in wavelengths of the signal.

    `heights` (K, M) is None where all elements are at one height. The methods that take no elevation are
    for the horizon.
    """

    positions: Real
    heights: Real | None = None

    @cached_property
    def points(self) -> Real:
        """(forward, right, up) of each element, (K, M, 3), from the array's centre."""
        heights = np.zeros(self.positions.shape[:2]) if self.heights is None else self.heights
        points = np.concatenate([self.positions, heights[..., None]], axis=-1)
        return np.asarray(points - points.mean(axis=(0, 1)))

    def scaled(self, ratio: float) -> "Array":
        """The array at `ratio` times the frequency."""
        return Array(self.positions * ratio, None if self.heights is None else self.heights * ratio)

    def wave(self, toward: Real, curvature: ArrayLike = 0.0, *, spreads: bool = True) -> Complex:
        """Each element's signal (..., K, M) over the centre's, from the unit vectors `toward` (..., 3).

        `curvature` (...) is 1/range, in wavelengths. With `spreads`, the amplitude falls as 1/distance.
        """
        along = (toward @ self.points.reshape(-1, 3).T).reshape(*toward.shape[:-1], *self.positions.shape[:2])
        if not np.any(curvature):
            return np.asarray(np.exp(2j * np.pi * along))
        bend = np.asarray(curvature, float)[..., None, None]
        # range − distance, in a form that stays exact as the range grows.
        excess = 2 * along - bend * np.vecdot(self.points, self.points)
        distance = np.sqrt(np.maximum(1 - bend * excess, 1e-6))
        phasors = np.exp(2j * np.pi * excess / (1 + distance))
        return np.asarray(phasors / distance if spreads else phasors)

    @property
    def subarrays(self) -> int:
        """K."""
        return int(self.positions.shape[0])

    @property
    def elements(self) -> int:
        """M, the elements in each subarray."""
        return int(self.positions.shape[1])

    @cached_property
    def is_line(self) -> bool:
        """Whether, seen from above, it is a left-to-right line, which cannot tell front from back."""
        return bool(np.ptp(self.positions[..., 0]) < 1e-9)

    @cached_property
    def spacing(self) -> float | None:
        """d/λ for a uniform line numbered from left to right, subarray after subarray; else None."""
        steps = np.diff(self.positions[..., 1].ravel())
        uniform = self.is_line and self.heights is None and steps[0] > 0 and np.ptp(steps) < 1e-9
        return float(steps.mean()) if uniform else None

    def steering(self, angle_deg: ArrayLike) -> Complex:
        """a(θ): shape (..., K, M) for angles of shape (...)."""
        return self._phasors(np.radians(angle_deg)[..., None, None])

    def response(self, weights: Vectors, angle_deg: ArrayLike) -> Complex:
        """b_k(θ) = w_kᴴ·a_k(θ): shape (..., K) for weights (K, M) and angles of shape (...)."""
        return np.asarray((weights.conj() * self.steering(angle_deg)).sum(axis=-1))

    def weights(self, look_deg: ArrayLike) -> Samples:
        """Unit-norm weights (K, M) that point subarray k at `look_deg[k]`, first elements at phase zero."""
        phasors = self._phasors(np.radians(look_deg).reshape(-1, 1))
        return np.asarray(phasors * (phasors[:, :1].conj() / np.sqrt(self.elements)), np.complex64)

    def _phasors(self, angle_rad: Real) -> Complex:
        forward, right = self.positions[..., 0], self.positions[..., 1]
        return np.asarray(np.exp(2j * np.pi * (forward * np.cos(angle_rad) + right * np.sin(angle_rad))))
