"""Array geometry and steering.

θ is a clockwise azimuth. An element at (forward, right), in wavelengths, sees the phase
+2π·(forward·cos θ + right·sin θ). Channel k gives y_k = w_kᴴ·a_k(θ)·s + n_k.
"""

from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hardware.errors import InputError
from hardware.limits import check_array_size
from hardware.units import SPEED_OF_LIGHT_M_S, Length, Unit

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Samples = NDArray[np.complex64]
Vectors = NDArray[np.complexfloating]  # in either precision

HALF_WAVELENGTH = Length(0.5)
_MAX_APERTURE_WAVELENGTHS = 1e5


class Layout(msgspec.Struct, frozen=True):
    """An array as it was built: where each element is, and which subarray it belongs to.

    `positions` holds (forward, right) for each of the N elements, and `members` the M element
    numbers of each of the K subarrays.
    """

    positions: tuple[tuple[float, float], ...]
    members: tuple[tuple[int, ...], ...]
    unit: Unit = "wavelength"

    def __post_init__(self) -> None:
        check_array_size(len(self.members), len(self.members[0]) if self.members else 0)
        if len({len(group) for group in self.members}) != 1:
            raise InputError("every subarray must hold the same number of elements")
        if sorted(n for group in self.members for n in group) != list(range(len(self.positions))):
            raise InputError(f"the subarrays must hold each of elements 0 to {len(self.positions) - 1} once")
        if not np.isfinite(self.positions).all():
            raise InputError("element positions must be finite numbers")
        if len(set(self.positions)) != len(self.positions):
            raise InputError("two elements share one position")

    @classmethod
    def of(cls, positions: ArrayLike, elements: int = 1, unit: Unit = "wavelength") -> "Layout":
        """Elements at `positions` (N, 2), grouped in order into subarrays of `elements`."""
        points = tuple((forward, right) for forward, right in np.asarray(positions, float).tolist())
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
        if not 1e-6 <= np.ptp(positions.reshape(-1, 2), axis=0).max() <= _MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"the array must be 1e-06 to {_MAX_APERTURE_WAVELENGTHS:g} wavelengths across; "
                "check the units of its size and of --frequency"
            )
        return Array(positions)


@dataclass(frozen=True, eq=False)
class Array:
    """Element positions (K, M, 2) as (forward, right), in wavelengths of the signal."""

    positions: Real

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
        """Whether all elements lie on one left-to-right line, which cannot tell front from back."""
        return bool(np.ptp(self.positions[..., 0]) < 1e-9)

    @cached_property
    def spacing(self) -> float | None:
        """d/λ for a uniform line numbered from left to right, subarray after subarray; else None."""
        steps = np.diff(self.positions[..., 1].ravel())
        uniform = self.is_line and steps[0] > 0 and np.ptp(steps) < 1e-9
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
