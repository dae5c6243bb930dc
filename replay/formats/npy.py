"""NumPy's .npy and .npz. Only their headers go through NumPy, so nothing is ever unpickled."""

import io
import logging
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from hardware.errors import InputError
from replay.dataset import Dataset, Request, Tuning
from replay.formats.matrix import Axes, Variable, open_variable, open_variables
from replay.storage.archives import Member, zip_members
from replay.storage.disk import Blob
from replay.storage.stores import Store, Strided

log = logging.getLogger(__name__)

_HEADER_BYTES = 1 << 14


def open_npy(request: Request) -> Dataset:
    """One array."""
    blob = request.blob
    variable = _variable("", blob.name, blob.read(0, _HEADER_BYTES), lambda: blob)
    return open_variable(request, "NumPy .npy", variable, Tuning())


def open_npz(request: Request) -> Dataset:
    """Named arrays, compressed or not."""
    members = [member for member in zip_members(request) if member.name.endswith(".npy")]
    return open_variables(request, "NumPy .npz", [_member(request, member) for member in members])


def _member(request: Request, member: Member) -> Variable:
    return _variable(member.name[:-4], str(request.path), member.head(_HEADER_BYTES), member.open)


def _variable(name: str, file_name: str, head: bytes, open_blob: Callable[[], Blob]) -> Variable:
    stream = io.BytesIO(head)
    try:
        major, _ = npy_format.read_magic(stream)
        read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(stream)
    # The header is a Python literal, and a damaged one raises whatever the tokenizer or parser does.
    except Exception as error:
        raise InputError(f"{file_name} has no valid .npy header; it is damaged, or needs --format") from error
    if any(size < 0 for size in shape):
        raise InputError(f"{file_name} is damaged: its shape is {shape}")
    if dtype.hasobject and not name:
        raise InputError(f"{file_name} holds pickled objects, which could run code; save a plain array")
    offset = stream.tell()

    def load() -> NDArray[Any]:
        data = open_blob().read(offset, math.prod(shape) * dtype.itemsize)
        if len(data) < math.prod(shape) * dtype.itemsize:
            raise InputError(f"{file_name} is cut short; copy it again")
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")

    return Variable(name, shape, dtype, partial(_store, open_blob, offset, fortran), load)


def _store(open_blob: Callable[[], Blob], offset: int, fortran: bool, axes: Axes) -> Store:
    data = open_blob().part(offset)
    order = axes.stored(fortran=fortran)
    store = Strided(data, axes.encoding, axes.channels, axes.length, order)
    present = data.size // store.snapshot_bytes
    if present >= axes.length:
        return store
    if store.scattered:
        raise InputError(f"{data.name} is cut short, and its last channels with it; copy it again")
    log.warning("%s is cut short: %d of its %d snapshots are there", data.name, present, axes.length)
    return Strided(data, axes.encoding, axes.channels, present, order)
