"""Where a front-end puts the samples that it reads. Its caller may supply memory, to save a copy later."""

from collections.abc import Callable
from contextvars import ContextVar
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Gives an array of so many bytes, or None to leave it to NumPy. It holds for the thread that sets it.
allocator: ContextVar[Callable[[int], NDArray[np.uint8] | None]] = ContextVar(
    "allocator", default=lambda size_bytes: None
)


def empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """`np.empty`, for an array that may become a slot's samples."""
    data = allocator.get()(prod(shape) * dtype.itemsize)
    return np.empty(shape, dtype) if data is None else data.view(dtype).reshape(shape)
