"""From a wave's parameters to the response a of the N elements.

A wave has seven parameters: its direction (x, y), its curvature 1/range in wavelengths, and the direction and
complex amplitude of one coherent echo. A hypothesis frees some of them and holds the others. The direction's
coordinates are those in which the array's lobes are equally wide:

    a line, or a flat array that is not level    direction cosines along its axes; a line has only x
    a level array                                azimuth in radians, and the cosine of the elevation
    an array with depth                          azimuth and elevation in radians
"""

import math

import numpy as np
from numpy.typing import NDArray

from hardware.array import Array, Complex, Real
from hardware.calibration.model import ResponseTable
from hardware.units import wrap_deg

X, Y, CURVATURE, ECHO_X, ECHO_Y, ECHO_REAL, ECHO_IMAGINARY = range(7)
PARAMETERS = 7
Mask = NDArray[np.bool_]

_NEAREST_WAVELENGTHS = 1.5  # a nearer source could explain any phase errors of a few elements
_NEAREST_SHARE = 0.5  # of the range: an element any nearer is in the reactive field, and gains no more
_DIFFERENCE = 1e-6  # of a beamwidth: the step of the numerical derivative
_OF_ECHO = np.arange(PARAMETERS) >= ECHO_X
_FAR = np.zeros(1)


class ArrayModel:
    """An array's geometry, with a calibration's `table` of further gains if it has one.

    For each parameter (7,), `low` and `high` are its range, `widths` the change that turns the outer
    elements' phase by about half a cycle, and `horizon` its value for a far wave. `free` marks the
    coordinates that are always fitted.
    """

    def __init__(self, array: Array, *, two_angles: bool, table: ResponseTable | None = None) -> None:
        self.array, self.two_angles, self.table = array, two_angles, table
        self.points = points = array.points.reshape(-1, 3)
        self._squares = np.vecdot(points, points)
        spread, axes = np.linalg.eigh(points.T @ points / len(points))
        is_flat = spread.item(0) < 1e-9 * spread.item(2)
        self.is_level = array.heights is None and not array.is_line
        self.axes: Real | None = None  # for direction cosines: along x, along y, and the normal
        if is_flat and not self.is_level:
            self.axes = _axes(np.array([1.0, 0, 0]) if array.is_line else axes[:, 0])
        self.wraps = self.axes is None

        # A uniform aperture of length D has the variance D²/12, and its first null at λ/D.
        self._in_plane = points[:0] if self.axes is None else self.axes[:2] @ points.T
        along = np.var(self._in_plane, axis=1) if self.axes is not None else spread[[2, 2]]
        beams = np.minimum(1 / np.sqrt(12 * along + 1e-12), 1.2).tolist()
        radius = math.sqrt(self._squares.max())
        x_limit, y_limit = (math.pi if self.wraps else 1.0), (1.0 if is_flat else math.pi / 2)
        y_low = 0.0 if self.is_level else -y_limit
        most_curvature = 1 / max(_NEAREST_WAVELENGTHS, radius)
        self.low = np.array([-x_limit, y_low, 0, -x_limit, y_low, -np.inf, -np.inf])
        self.high = np.array([x_limit, y_limit, most_curvature, x_limit, y_limit, np.inf, np.inf])
        self.ends = np.array([self.low, self.high])  # an azimuth that goes all round has none
        self.ends[:, X:ECHO_Y:3] *= np.inf if self.wraps else 1
        self.widths = np.array([*beams, min(2 / radius**2, most_curvature), *beams, 1, 1])
        # The prior is uniform over each range, and over the unit disc for the echo's amplitude.
        self.spans = np.where(np.isfinite(self.high), self.high - self.low, math.sqrt(math.pi))
        self._steps = np.vstack([np.zeros(PARAMETERS), np.diag(_DIFFERENCE * self.widths)])
        self.horizon = np.zeros(PARAMETERS)
        self.horizon[[Y, ECHO_Y]] = self.is_level
        self.free: Mask = np.arange(PARAMETERS) < 1 + two_angles

    def directions(self, coordinates: Real) -> Real:
        """Vectors (..., 3) of (forward, right, up) toward the `coordinates` (..., 2)."""
        x, y = coordinates[..., 0], coordinates[..., 1]
        vectors = np.empty((*x.shape, 3))
        if self.axes is not None:
            vectors[..., :2], vectors[..., 2] = coordinates, np.sqrt(np.maximum(1 - x * x - y * y, 0))
            return np.asarray(vectors @ self.axes)
        level, up = (y, np.sqrt(np.maximum(1 - y * y, 0))) if self.is_level else (np.cos(y), np.sin(y))
        vectors[..., 0], vectors[..., 1], vectors[..., 2] = level * np.cos(x), level * np.sin(x), up
        return vectors

    def angles_deg(self, coordinates: Real) -> Real:
        """(azimuth, elevation) as (..., 2), at the `coordinates` (..., 2)."""
        vectors, angles = self.directions(coordinates), np.empty(coordinates.shape)
        forward, right = vectors[..., 0], vectors[..., 1]
        angles[..., 0] = np.arctan2(right, forward)
        angles[..., 1] = np.arctan2(vectors[..., 2], np.hypot(forward, right))
        return np.degrees(angles)

    def azimuth_deg(self, x: float) -> float:
        """The same for one wave from the horizon, sooner."""
        return wrap_deg(math.degrees(x if self.wraps else math.asin(min(max(x, -1.0), 1.0))))

    def turned(self, parameters: Real, by_deg: float) -> Real:
        """The parameters (..., 7) of the same waves, from an azimuth that is so much greater."""
        turned, by_rad = parameters.copy(), math.radians(by_deg)
        if self.axes is None:
            turned[..., X] += by_rad
        else:
            cos, sin = math.cos(by_rad), math.sin(by_rad)
            rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
            turned[..., :2] = self.directions(parameters[..., :2]) @ rotation @ self.axes[:2].T
        return self.inside(turned)

    def inside(self, parameters: Real) -> Real:
        """The nearest parameters (..., 7) that are in range."""
        inside = np.minimum(np.maximum(parameters, self.low), self.high)
        if self.wraps:
            inside[..., X:ECHO_Y:3] = (parameters[..., X:ECHO_Y:3] + np.pi) % (2 * np.pi) - np.pi
        elif self.two_angles:
            inside[..., :2] /= np.maximum(np.hypot(inside[..., X], inside[..., Y]), 1)[..., None]
        echo = np.square(inside[..., ECHO_REAL]) + np.square(inside[..., ECHO_IMAGINARY])
        if (stronger := echo > 1).any():
            # The stronger of two waves is the emitter's, so the two change places.
            swapped = inside[stronger][:, [ECHO_X, ECHO_Y, CURVATURE, X, Y, ECHO_REAL, ECHO_IMAGINARY]]
            swapped[:, ECHO_REAL:] *= np.outer(1 / echo[stronger], (1, -1))
            inside[stronger] = swapped
        return np.asarray(inside)

    def apart(self, coordinates: Real, others: Real) -> Real:
        """Their differences (..., 2), the short way round. A coordinate that is not reported gives zero."""
        difference = (coordinates[..., :2] - others[..., :2]) * self.free[:2]
        if self.wraps:
            difference[..., X] = (difference[..., X] + np.pi) % (2 * np.pi) - np.pi
        return np.asarray(difference)

    def waves(self, parameters: Real, scale: float = 1.0) -> Complex:
        """a as (..., N) for the parameters (..., 7), at `scale` times the array's frequency."""
        waves = self._wave(parameters[..., :2], parameters[..., CURVATURE, None], scale)
        if (echoes := parameters[..., ECHO_REAL] != 0).any():
            some = parameters[echoes]
            amplitude = some[:, ECHO_REAL, None] + 1j * some[:, ECHO_IMAGINARY, None]
            both = waves[echoes] + amplitude * self._wave(some[:, ECHO_X:ECHO_REAL], _FAR, scale)
            # The error's variance is relative to the whole wavefront, however much the two waves cancel.
            waves[echoes] = both * (np.vecdot(both, both).real[:, None] / len(self.points) + 1e-12) ** -0.5
        return waves

    def wave_and_echo(self, parameters: Real, scale: float) -> Complex:
        """The two far waves (2, N) of the parameters (7,)."""
        return self._wave(parameters[[[X, Y], [ECHO_X, ECHO_Y]]], _FAR, scale)

    def waves_and_slopes(self, parameters: Real, columns: NDArray[np.intp], scale: float) -> Complex:
        """(n, 1 + D, N): each of n waves, then its change for one width of each of the D `columns`."""
        steps = self._steps[[0, *(columns + 1).tolist()]]
        if columns[-1] > CURVATURE:  # a wave without an echo has no slopes in the echo's parameters
            steps = np.where((parameters[:, ECHO_REAL] == 0)[:, None, None] & _OF_ECHO, 0, steps)
        waves = self.waves(parameters[:, None] + steps, scale)
        waves[:, 1:] = (waves[:, 1:] - waves[:, :1]) * (1 / _DIFFERENCE)
        if self.array.elements == 1 and (near := parameters[:, CURVATURE] > 0).any():
            # A digital array's range comes from its phases, as real antennas spoil the amplitudes.
            waves[near, 1:] = 1j * (waves[near, 1:] / waves[near, :1]).imag * waves[near, :1]
        return waves

    def _wave(self, coordinates: Real, curvature: Real, scale: float) -> Complex:
        along = self.directions(coordinates) @ self.points.T if self.wraps else coordinates @ self._in_plane
        if curvature.any():
            # This form of range − distance stays exact as the range grows.
            excess = 2 * along - curvature * self._squares
            distance = np.sqrt(np.maximum(1 - curvature * excess, 1e-2))
            amplitude = 1 / np.maximum(distance, _NEAREST_SHARE)
            amplitude *= (np.vecdot(amplitude, amplitude)[..., None] / len(self.points)) ** -0.5
            wave = amplitude * np.exp(2j * np.pi * scale * (excess / (1 + distance)))
        else:
            wave = np.exp(2j * np.pi * scale * along)
        if self.table:
            azimuth_deg = self.angles_deg(coordinates)[..., 0].ravel()
            gains = self.table.at(azimuth_deg, wraps=self.wraps)[:, : len(self.points)]
            wave *= gains.reshape(wave.shape)
        return np.asarray(wave)


def _axes(normal: Real) -> Real:
    """A flat array cannot tell its two sides apart, and takes the front, or else the top or the right."""
    side = next(part for part in normal[[0, 2, 1]].tolist() if abs(part) > 1e-6)
    normal = normal * math.copysign(1, side)
    level = np.cross((0, 0, 1), normal)
    level /= np.linalg.norm(level)
    return np.array([level, np.cross(normal, level), normal])
