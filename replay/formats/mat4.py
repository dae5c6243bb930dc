"""MATLAB files of version 4: each matrix is a header, its name, its real parts, its imaginary parts."""

import struct
from functools import partial

import numpy as np

from hardware.errors import InputError
from replay.dataset import Dataset, Request
from replay.formats.matrix import Variable, open_variables
from replay.formats.planes import Planes
from replay.limits import MAX_MEMBERS, check_count

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")


def open_mat4(request: Request) -> Dataset:
    """The numeric matrices."""
    blob, at, variables = request.blob, 0, list[Variable]()
    while at + _HEADER_BYTES <= blob.size:
        header = blob.read(at, _HEADER_BYTES)
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        kind, rows, columns, imaginary, name_bytes = struct.unpack(order + "5I", header)
        # The digits of `kind` are the byte order, a zero, the type, and 0 for a full numeric matrix.
        if (
            kind // 100 != 10 * (order == ">")
            or kind // 10 % 10 > 5
            or imaginary > 1
            or not 0 < name_bytes < 4096
        ):
            break
        name = blob.read(at + _HEADER_BYTES, name_bytes).split(b"\0")[0].decode("latin-1")
        stored = np.dtype(order + _TYPES[kind // 10 % 10])
        at, size = at + _HEADER_BYTES + name_bytes, rows * columns * stored.itemsize
        planes = [(blob.part(at + n * size, size), stored) for n in range(1 + imaginary)]
        at += len(planes) * size
        if at > blob.size:
            raise InputError(f"{request.path} is damaged or cut short; copy it again")
        if kind % 10 == 0:
            part = stored.newbyteorder("=")
            dtype = np.dtype([("real", part), ("imag", part)]) if imaginary else part
            variables.append(Variable(name, (rows, columns), dtype, partial(Planes, planes)))
        check_count(len(variables), MAX_MEMBERS, str(request.path), "variables")
    if not variables:
        raise InputError(
            f"{request.path} is not a MATLAB file of version 4 to 7.3; in MATLAB or Octave, use save -v7"
        )
    return open_variables(request, "MATLAB v4", variables)
