"""MATLAB files of versions 5 to 7.

The layout is walked here, not by scipy.io.loadmat, which loads whole variables into memory and can
crash the process on a damaged type code.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from replay.dataset import Dataset, Request
from replay.formats.mat4 import open_mat4
from replay.formats.matrix import Variable, open_variables
from replay.formats.planes import Plane, Planes
from replay.limits import MAX_MEMBERS, check_count
from replay.storage.disk import PIECE_BYTES, Blob

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL_CLASS, _STRUCT_CLASS, _COMPLEX_FLAG, _LOGICAL_FLAG = 1, 2, 0x800, 0x200
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MAX_DEPTH = 4
_PREVIEW_BYTES = 1024


@dataclass(frozen=True)
class _Element:
    type: int
    data: Blob
    size: int  # as declared; `data` is shorter if the file was cut


def open_mat(request: Request) -> Dataset:
    """Numeric variables. Inner ones are named as in MATLAB: `name.field`, `name(2).field`, `name{2}`."""
    head = request.blob.read(0, _HEADER_BYTES)
    order = {b"IM": "<", b"MI": ">"}.get(head[126:])
    if order is None:
        return open_mat4(request)
    variables: list[Variable] = []
    for element in _elements(request.blob.part(_HEADER_BYTES), order):
        if element.type == _COMPRESSED:
            preview = Blob.of(element.data.name, next(_inflate(element.data, _PREVIEW_BYTES), b""))
            inner = next(_elements(preview, order))
            whole = cache(partial(_unpack, request, element.data, inner.size))
            variables += _variables(inner.data, whole, order)
        elif element.type == _MATRIX:
            variables += _variables(element.data, partial(element.data.part, 0), order)
        check_count(len(variables), MAX_MEMBERS, str(request.path), "variables")
    return open_variables(request, "MATLAB v5", variables)


def _elements(blob: Blob, order: str) -> Iterator[_Element]:
    at = count = 0
    while at + 8 <= blob.size:
        check_count(count := count + 1, MAX_MEMBERS, blob.name, "variables")
        kind, size = struct.unpack(order + "II", blob.read(at, 8))
        if kind >> 16:
            # Up to four bytes share the tag's own eight.
            yield _Element(kind & 0xFFFF, blob.part(at + 4, min(kind >> 16, 4)), kind >> 16)
            at += 8
        else:
            yield _Element(kind, blob.part(at + 8, size), size)
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflate(blob: Blob, count: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for piece in blob.pieces():
        while data := inflater.decompress(piece, count):
            yield data
            piece = inflater.unconsumed_tail


def _unpack(request: Request, packed: Blob, size: int) -> Blob:
    return request.disk.unpack(packed.name, 8 + size, _inflate(packed, PIECE_BYTES)).part(8)


def _variables(
    preview: Blob, whole: Callable[[], Blob], order: str, name: str = "", depth: int = 0
) -> Iterator[Variable]:
    """What one matrix holds. `preview` is its beginning, so that unwanted ones are never unpacked."""
    head = [element.data for element, _ in zip(_elements(preview, order), range(3), strict=False)]
    if len(head) < 3:
        return
    (flags,) = struct.unpack(order + "I", head[0].read(0, 4))
    kind = flags & 0xFF
    if kind not in (_CELL_CLASS, _STRUCT_CLASS) and (kind not in _CLASSES or flags & _LOGICAL_FLAG):
        return
    shape = tuple(np.frombuffer(head[1].read(0, 128), order + "u4").tolist())
    name = name or head[2].read(0, 256).decode("latin-1")
    if kind in _CLASSES and name:
        part = np.dtype(_CLASSES[kind])
        dtype = np.dtype([("real", part), ("imag", part)]) if flags & _COMPLEX_FLAG else part
        planes = partial(_planes, whole, order, math.prod(shape), dtype)
        yield Variable(
            name, shape, dtype, lambda axes: Planes(planes(), axes), lambda: _load(planes(), shape, dtype)
        )
    elif name and 0 < math.prod(shape) <= MAX_MEMBERS and depth < _MAX_DEPTH:
        members = list(_elements(whole(), order))[3:]
        labels = [f"{name}{{{n + 1}}}" for n in range(len(members))]
        if kind == _STRUCT_CLASS:
            width, names, *members = members
            (step,) = struct.unpack(order + "I", width.data.read(0, 4))
            count = max(len(members) // math.prod(shape), 1)
            fields = [
                names.data.read(n * step, min(step, 256)).split(b"\0")[0].decode("latin-1")
                for n in range(count)
            ]
            entries = [f"({n + 1})" for n in range(math.prod(shape))] if math.prod(shape) > 1 else [""]
            labels = [f"{name}{entry}.{field}" for entry in entries for field in fields]
        for label, member in zip(labels, members, strict=False):
            yield from _variables(member.data, partial(member.data.part, 0), order, label, depth + 1)


def _planes(whole: Callable[[], Blob], order: str, count: int, dtype: np.dtype[Any]) -> list[Plane]:
    blob = whole()
    found = list(_elements(blob, order))[3:]
    types = [np.dtype(order + _STORED[plane.type]) for plane in found if plane.type in _STORED]
    sizes = [count * each.itemsize for each in types]
    if len(found) != (2 if dtype.names else 1) or sizes != [plane.data.size for plane in found]:
        raise InputError(f"{blob.name} is damaged or cut short; copy it again")
    return [(plane.data, stored) for plane, stored in zip(found, types, strict=True)]


def _load(planes: list[Plane], shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    array = np.empty(shape, dtype)
    for name, (data, stored) in zip(dtype.names or [None], planes, strict=True):
        with np.errstate(all="ignore"):
            (array[name] if name else array)[...] = np.frombuffer(data.read(0, data.size), stored).reshape(
                shape, order="F"
            )
    return array
