"""The field of view in azimuth, in the coordinate in which beams are laid out.

That is x = sin θ on a line, where all lobes are equally wide in it, and x = θ in radians on any other array.
"""

import math

import numpy as np

from hardware.array import Array, Real, Samples
from hardware.units import wrap_deg


class FieldOfView:
    """An array and its field of view ±`limit`. Beamwidths are in x, from the peak to the first null."""

    def __init__(self, array: Array, fov_deg: float) -> None:
        self.array = array
        self.fov_deg = fov_deg
        self.is_line = array.is_line
        self.wraps = not self.is_line and fov_deg >= 180
        self.limit = math.sin(math.radians(fov_deg)) if self.is_line else math.radians(fov_deg)
        self.array_beamwidth = _width(array.positions.reshape(-1, 2))
        self.subarray_beamwidth = min(map(_width, array.positions)) if array.elements > 1 else math.inf

    def steering_at(self, x: Real) -> Samples:
        """a(x) for x (G,), as (G, K, M)."""
        toward = [0 * x, x, 0 * x] if self.is_line else [np.cos(x), np.sin(x), 0 * x]
        return self.array.wave(np.transpose(toward)).astype(np.complex64)

    def inside(self, x: float) -> float:
        """The nearest point of the field of view."""
        return math.remainder(x, 2 * math.pi) if self.wraps else min(max(x, -self.limit), self.limit)

    def distance(self, a: float, b: float) -> float:
        """|a − b|, the short way round."""
        return abs(a - b if self.is_line else math.remainder(a - b, 2 * math.pi))

    def degrees(self, x: float) -> float:
        """θ at x."""
        return math.degrees(math.asin(min(max(x, -1.0), 1.0))) if self.is_line else wrap_deg(math.degrees(x))

    def at(self, angle_deg: float) -> float:
        """x at θ."""
        return math.sin(math.radians(angle_deg)) if self.is_line else math.radians(angle_deg)


def _width(positions: Real) -> float:
    """From the peak to the first null, in x, for the elements at `positions` (n, 2)."""
    count = len(positions)
    span = 2 * float(np.hypot(*(positions - (positions.min(axis=0) + positions.max(axis=0)) / 2).T).max())
    return (count - 1) / (count * span) if span else math.inf  # a column has no width
