"""MATLAB's layout of a matrix: all the real parts in Fortran order, and then all the imaginary ones."""

from typing import Any

import numpy as np

from replay.formats.matrix import Axes
from replay.storage.disk import Blob
from replay.storage.encoding import Encoding, Parts
from replay.storage.stores import Store, Strided

Plane = tuple[Blob, np.dtype[Any]]  # each is stored in the smallest type that holds it


class Planes(Store):
    """One plane for real values, or two."""

    scattered = True

    def __init__(self, planes: list[Plane], axes: Axes) -> None:
        self.channels, self.length, self.encoding = axes.channels, axes.length, axes.encoding
        order = axes.stored(fortran=True)
        self._planes = [
            Strided(data, Encoding(stored, "p" in axes.roles), axes.channels, axes.length, order)
            for data, stored in planes
        ]

    def read(self, start: int, count: int) -> Parts:
        planes = [plane.read(start, count) for plane in self._planes]
        with np.errstate(all="ignore"):
            return np.concatenate(planes, axis=2, dtype=self.encoding.dtype, casting="unsafe")
