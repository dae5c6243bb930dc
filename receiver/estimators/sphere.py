"""The azimuths and elevations that an array can tell apart, as unit vectors (forward, right, up)."""

import math
from functools import cached_property

import numpy as np

from hardware.array import Array, Real, Samples
from hardware.errors import InputError

_POINTS_PER_BEAMWIDTH = 3.0
_MAX_STEP_RAD = 0.1
_MAX_ENTRIES = 1 << 25


class Sphere:
    """A flat array cannot tell its two sides apart, and takes the front, or else the top.

    `normal` points to that side, and is None for an array with depth. `beamwidth` is the angle in radians
    from the peak to the first null, along the array's longer side.
    """

    def __init__(self, array: Array, fov_deg: float) -> None:
        self.array, self.fov_deg = array, fov_deg
        points = array.points.reshape(-1, 3)
        spread, axes = np.linalg.eigh(points.T @ points / len(points))
        # A uniform aperture of length D has the variance D²/12, and its first null at λ/D.
        self.beamwidth = 1 / math.sqrt(12 * spread.item(2))
        self._plane = axes.T[1:]
        self.normal: Real | None = None
        if spread.item(0) < 1e-9 * spread.item(2):
            side = next(part for part in axes[[0, 2, 1], 0].tolist() if abs(part) > 1e-6)
            self.normal = axes[:, 0] * math.copysign(1, side)

    @cached_property
    def directions(self) -> Real:
        """The search grid (G, 3)."""
        return self.spaced(max(_POINTS_PER_BEAMWIDTH, self.beamwidth / _MAX_STEP_RAD))

    @cached_property
    def steering(self) -> Samples:
        """a over the grid, as (K, G, M)."""
        return np.ascontiguousarray(self.array.wave(self.directions).transpose(1, 0, 2), np.complex64)

    def spaced(self, per_beamwidth: float) -> Real:
        """Directions (G, 3) in the field of view, evenly spaced as the array sees them."""
        step = self.beamwidth / per_beamwidth
        count = math.ceil((4 if self.normal is None else 1) * math.pi / step**2)
        if count * self.array.points[..., 0].size > _MAX_ENTRIES:
            raise InputError("this array has too many lobes to search in two angles; check --spacing")
        # Fibonacci lattices: on the sphere, or on the disc of direction cosines.
        share, turn = (np.arange(count) + 0.5) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
        around = np.column_stack([np.cos(turn), np.sin(turn)])
        if self.normal is None:
            directions = np.column_stack([around * np.sqrt(1 - (1 - 2 * share) ** 2)[:, None], 1 - 2 * share])
        else:
            directions = self.moved(self.normal, around * np.sqrt(share)[:, None])
        azimuth = np.abs(np.arctan2(directions[:, 1], directions[:, 0]))
        inside = azimuth <= math.radians(self.fov_deg) + step
        return np.asarray(directions[inside] if inside.any() else directions)

    def moved(self, start: Real, offsets: Real, *, clip: bool = True) -> Real:
        """Directions (n, 3) at `offsets` (n, 2) from `start`: in direction cosines, or along the sphere.

        Without `clip`, direction cosines may pass 1, so that a fit near the array's plane stays smooth.
        """
        if self.normal is None:
            first = np.cross(start, (0.0, 0.0, 1.0) if abs(start.item(2)) < 0.9 else (1.0, 0.0, 0.0))
            first /= np.linalg.norm(first)
            moved = start + offsets @ np.array([first, np.cross(start, first)])
            return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True))
        cosines = self._plane @ start + offsets
        length = np.vecdot(cosines, cosines)[:, None]
        if clip:
            cosines = cosines / np.sqrt(np.maximum(length, 1))
        return np.asarray(cosines @ self._plane + np.sqrt(np.maximum(1 - length, 0)) * self.normal)

    def apart(self, directions: Real, other: Real) -> Real:
        """How far `directions` (..., 3) are from another, as the array sees it, in radians near broadside."""
        difference = directions - other
        if self.normal is not None:
            difference = difference @ self._plane.T
        return np.asarray(np.sqrt(np.vecdot(difference, difference)))

    def sigmas_deg(self, direction: Real, covariance: Real) -> tuple[float, float]:
        """Standard errors of azimuth and elevation, from the covariance (2, 2) of the offsets.

        They are measured two standard errors away, so they stay finite at the zenith and in the array's
        plane.
        """
        values, vectors = np.linalg.eigh(covariance)
        offsets = 2 * (vectors * np.sqrt(np.clip(values, 0, 1))).T
        moved = angles_deg(self.moved(direction, np.vstack([offsets, -offsets])))
        errors = np.abs((moved - angles_deg(direction) + 180) % 360 - 180).reshape(2, 2, 2).max(axis=0)
        azimuth, elevation = (np.sqrt(np.square(errors).sum(axis=0)) / 2).tolist()
        return azimuth, elevation


def angles_deg(directions: Real) -> Real:
    """(azimuth, elevation) of unit vectors (..., 3)."""
    forward, right, up = directions[..., 0], directions[..., 1], directions[..., 2]
    angles = np.stack([np.arctan2(right, forward), np.arctan2(up, np.hypot(forward, right))], axis=-1)
    return np.asarray(np.degrees(angles))
