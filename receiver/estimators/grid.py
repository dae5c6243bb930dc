"""The field of view of an array, in the coordinate that the estimators search.

A line is searched in x = sin θ, where all its lobes are equally wide; any other array in x = θ, in radians.
"""

import math
from functools import cached_property

import numpy as np

from hardware.array import Array, Real, Samples
from hardware.errors import InputError
from hardware.units import wrap_deg

POINTS_PER_LOBE = 4
_MIN_POINTS = 128
_MAX_GRID_ENTRIES = 1 << 25
# Below this many elements one matrix product scans the grid sooner than an FFT.
_MIN_FFT_ELEMENTS = 129


class SearchGrid:
    """An array, its field of view ±`limit`, and a search `points` (G,) of even `step` that covers it."""

    def __init__(self, array: Array, fov_deg: float) -> None:
        self.array = array
        self.fov_deg = fov_deg
        self.is_line = array.is_line
        self.wraps = not self.is_line and fov_deg >= 180
        self.limit = math.sin(math.radians(fov_deg)) if self.is_line else math.radians(fov_deg)
        # Phases about the centre keep the derivatives small and well conditioned.
        self.centred: Real = 2 * np.pi * (array.positions - array.positions.mean(axis=(0, 1)))
        self.array_beamwidth = _width(array.positions.reshape(-1, 2))
        self.subarray_beamwidth = (
            min(_width(group) for group in array.positions) if array.elements > 1 else math.inf
        )

        count = array.subarrays * array.elements
        spacing = array.spacing
        self.fft_length = 0
        if (
            spacing is not None
            and count >= _MIN_FFT_ELEMENTS
            and self.limit > _MIN_POINTS * self.array_beamwidth / 64
        ):
            self.fft_length = 1 << (count - 1).bit_length()
            self.step = 1 / (POINTS_PER_LOBE * self.fft_length * spacing)
            half = math.ceil(self.limit / self.step - 1e-9)
        else:
            half = max(math.ceil(POINTS_PER_LOBE * self.limit / self.array_beamwidth), _MIN_POINTS // 2)
            self.step = self.limit / half
        if (2 * half + 1) * (8 if self.fft_length else count) > _MAX_GRID_ENTRIES:
            raise InputError("this array has too many lobes to search; narrow --fov, or check --spacing")
        self.bins = np.arange(-half, half + (0 if self.wraps else 1))
        self.points: Real = self.bins.astype(np.float64) * self.step

    @cached_property
    def steering(self) -> Samples:
        """a(x) over the grid, as (K, G, M)."""
        return self.steering_at(self.points)

    def steering_at(self, x: Real) -> Samples:
        """a(x) for x (G,), as (K, G, M)."""
        forward, right = (np.zeros_like(x), x) if self.is_line else (np.cos(x), np.sin(x))
        steering = np.empty((self.array.subarrays, len(x), self.array.elements), np.complex64)
        for k, group in enumerate(self.centred):
            steering[k] = np.exp(1j * (np.outer(forward, group[:, 0]) + np.outer(right, group[:, 1])))
        return steering

    def inside(self, x: float) -> float:
        """The nearest point of the field of view."""
        return math.remainder(x, 2 * math.pi) if self.wraps else min(max(x, -self.limit), self.limit)

    def index(self, x: float) -> int:
        """The grid point nearest to an x inside the field of view."""
        return (round(x / self.step) + len(self.points) // 2) % len(self.points)

    def distance(self, a: float, b: float) -> float:
        """|a − b|, the short way round."""
        return abs(a - b if self.is_line else math.remainder(a - b, 2 * math.pi))

    def degrees(self, x: float) -> float:
        """θ at x."""
        return math.degrees(math.asin(min(max(x, -1.0), 1.0))) if self.is_line else wrap_deg(math.degrees(x))

    def at(self, angle_deg: float) -> float:
        """x at θ."""
        return math.sin(math.radians(angle_deg)) if self.is_line else math.radians(angle_deg)

    def sigma_deg(self, x: float, variance: float) -> float:
        """The standard error of θ. It stays finite at the ends of a line, where dθ/dx does not."""
        if self.is_line and variance > 0:
            variance /= math.sqrt((1 - x * x) ** 2 + variance)
        return min(math.degrees(math.sqrt(variance)), self.fov_deg)

    def peaks(
        self, spectrum: Real, level: float, *, beside: float | None = None
    ) -> list[tuple[float, float]]:
        """(x, height) of the local maxima of a `spectrum` (G,) that reach `level`, highest first.

        The one at the x `beside` is left out.
        """
        last = len(spectrum) - 1
        found = []
        above = (spectrum >= level).nonzero()[0]
        if len(above) and (above.item(-1) - above.item(0)) * self.step < self.array_beamwidth / 2:
            # There is no room for a second lobe.
            if beside is not None and above.item(0) <= self.index(beside) <= above.item(-1):
                return []
            above = above[spectrum[above].argmax(0, keepdims=True)]
        elif len(above) > 24:
            is_peak = (spectrum[above] >= spectrum[above - 1]) | (above == 0)
            above = above[is_peak & ((spectrum[above] >= spectrum[above - last]) | (above == last))]
            above = above[np.argsort(-spectrum[above])[:256]]
        for index in above.tolist():
            peak = self.peak(spectrum, index)
            if peak and (beside is None or self.distance(peak[0], beside) > self.step):
                found.append(peak)
        return sorted(found, key=lambda peak: -peak[1])

    def peak(self, spectrum: Real, index: int) -> tuple[float, float] | None:
        """(x, height) of the parabola through a grid point and its neighbours, if it is a local maximum."""
        last = len(spectrum) - 1
        before, here, after = spectrum.item(index - 1), spectrum.item(index), spectrum.item(index - last)
        x = self.points.item(index)
        if not self.wraps and index in (0, last):
            return (self.inside(x), here) if here >= (after if index == 0 else before) else None
        if here < before or here < after:
            return None
        # A main lobe is nearer a parabola in amplitude than in power.
        before, here, after = (math.sqrt(max(value, 0.0)) for value in (before, here, after))
        curvature = before - 2 * here + after
        shift = 0.5 * (before - after) / curvature if curvature < 0 else 0.0
        return self.inside(x + shift * self.step), (here - 0.25 * (before - after) * shift) ** 2


def _width(positions: Real) -> float:
    """From the peak to the first null, in x, for the elements at `positions` (n, 2)."""
    count = len(positions)
    span = 2 * float(np.hypot(*(positions - (positions.min(axis=0) + positions.max(axis=0)) / 2).T).max())
    return (count - 1) / (count * span) if span else math.inf  # a column has no width
