"""The waves at which a search starts: a lattice over all directions, fine enough to meet every lobe."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hardware.array import Real, Samples
from hardware.errors import InputError
from receiver.estimators.arrays.model import CURVATURE, PARAMETERS, ArrayModel, X, Y

_POINTS_PER_LOBE, _TWO_ANGLE_POINTS_PER_LOBE = 4, 2.5
_LARGEST_STEP = 0.1
_MIN_FFT_ELEMENTS = 129  # with fewer, one matrix product scans the lattice sooner than an FFT
_MAX_LAYERED, _MAX_TABULATED, _MAX_ENTRIES, _MAX_POINTS = 1 << 17, 1 << 22, 1 << 25, 1 << 22
_MAX_NEAR_LAYERS = 12
_ELEVATED_COSINES = (0.75, 0.5, 0.25)


class Lattice:
    """`parameters` (G, 7) in `shape` (layers, x, y).

    The first layer holds far waves. A small array has further layers of near or elevated waves. The lattice
    covers `x_limit` only where the whole field would be too large.
    """

    def __init__(self, model: ArrayModel, x_limit: float) -> None:
        self.model = model
        count, spacing = len(model.points), model.array.spacing
        per_lobe = _TWO_ANGLE_POINTS_PER_LOBE if model.two_angles else _POINTS_PER_LOBE
        steps = np.minimum(model.widths[:2] / per_lobe, _LARGEST_STEP).tolist()
        self.fft_length = 0
        if spacing and count >= _MIN_FFT_ELEMENTS and not model.table and count * spacing > 8:
            self.fft_length = _POINTS_PER_LOBE << (count - 1).bit_length()
            steps[0] = 1 / (self.fft_length * spacing)
        rows = math.ceil(model.spans[Y] / steps[1]) + 1 if model.two_angles else 1
        planar = model.two_angles and model.axes is not None and not model.table
        most = _MAX_POINTS if self.fft_length or planar else _MAX_ENTRIES // count
        limit = model.high.item(X) if rows * model.spans[X] / steps[0] < most else x_limit
        half = math.ceil(limit / steps[0] - 1e-9)
        if 2 * half * rows > most:
            raise InputError("this array has too many lobes to search; narrow --fov, or check --spacing")
        self.bins = np.arange(-half, half + 1 - model.wraps)
        self.x: Real = self.bins * (steps[0] if self.fft_length else limit / half)
        self.y: Real = np.linspace(model.low[Y], model.high[Y], rows) if rows > 1 else model.horizon[[Y]]
        self.is_separable = planar and len(self.x) * rows * count > _MAX_TABULATED
        self.is_tabulated = not (self.fft_length or self.is_separable)  # only then may `waves` be used

        layers = [(CURVATURE, 0.0)]
        if not self.fft_length and len(self.x) * rows * count < _MAX_LAYERED:
            near = min(math.ceil(2 * model.spans[CURVATURE] / model.widths[CURVATURE]), _MAX_NEAR_LAYERS)
            layers += [(CURVATURE, model.high[CURVATURE] * (n + 0.5) / near) for n in range(near)]
            layers += [(Y, cosine) for cosine in _ELEVATED_COSINES if model.is_level and rows == 1]
        self.shape = (len(layers), len(self.x), rows)
        parameters = np.tile(model.horizon, (*self.shape, 1))
        parameters[..., X], parameters[..., Y] = self.x[:, None], self.y
        for layer, (column, value) in zip(parameters, layers, strict=True):
            layer[..., column] = value
        self.parameters: Real = parameters.reshape(-1, PARAMETERS)
        self.far_points = len(self.x) * rows
        self.lobes = 2 * self.far_points if rows > 1 else limit * 2 / model.widths.item(X)  # for detection
        # The corners of a square of direction cosines are no directions.
        self.unreal = (np.hypot(self.x[:, None], self.y) > 1 + max(steps)) & planar

    @cached_property
    def waves(self) -> Samples:
        """a at every point, (G, N)."""
        parts = np.array_split(self.parameters, 1 + len(self.parameters) * len(self.model.points) // 2**20)
        return np.concatenate([self.model.waves(part).astype(np.complex64) for part in parts])

    def peaks(self, score: Real) -> NDArray[np.intp]:
        """The maxima within each of the whole layers that `score` holds, highest first."""
        highest = cube = np.where(self.unreal, -np.inf, score.reshape(-1, *self.shape[1:]))
        for axis, wraps in ((1, self.model.wraps), (2, False)):
            if cube.shape[axis] > 1:
                line = highest.swapaxes(0, axis)
                first, last = (line[-1:], line[:1]) if wraps else (line[:1], line[-1:])
                padded = np.concatenate([first, line, last])
                highest = np.maximum(np.maximum(padded[:-2], padded[2:]), line).swapaxes(0, axis)
        found = np.flatnonzero((cube >= highest) & (cube > -np.inf))
        return found[np.argsort(-score.ravel()[found], kind="stable")]
