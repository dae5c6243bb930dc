"""MATLAB 7.3 files, which are HDF5 with the axes reversed."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hardware.errors import InputError
from hardware.limits import MAX_SLOT_BYTES
from replay.dataset import Dataset, Request
from replay.formats.matrix import Axes, Variable, open_variables
from replay.limits import MAX_MEMBERS, check_count
from replay.storage.encoding import Parts
from replay.storage.stores import InMemory, Store

_MAX_DEPTH = 4
# Deflate, shuffle, Fletcher-32 and LZF are built in. For any other, HDF5 looks for a plug-in to run.
_BUILT_IN_FILTERS = (1, 2, 3, 32000)
_CHUNK_CACHE_BYTES = 1 << 26


def open_mat73(request: Request) -> Dataset:
    """Numeric variables, and the numeric fields of structures as `name.field`."""
    import h5py

    file = request.disk.enter_context(
        h5py.File(
            request.blob.stream() if request.inner_name else request.path,
            "r",
            locking=False,
            rdcc_nbytes=_CHUNK_CACHE_BYTES,
        )
    )
    # Only MATLAB's own files are reversed; a plain HDF5 file is as its writer saw it.
    reverse = request.blob.read(0, 6) == b"MATLAB"
    variables = []
    for count, (name, data) in enumerate(_walk(file, "", 0), 1):
        check_count(count, MAX_MEMBERS, str(request.path), "variables")
        if isinstance(data, h5py.Dataset) and data.shape is not None:
            shape = (data.shape[::-1] if reverse else data.shape) or (1,)
            opener, loader = partial(_Sliced, request, data, reverse), partial(_load, request, data, reverse)
            variables.append(Variable(name, shape, data.dtype, opener, loader))
        variables += _attributes(f"{name}.", data)
    variables += _attributes(".", file)
    return open_variables(request, "MATLAB v7.3" if reverse else "HDF5", variables)


def _walk(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Links to other places, which could be other files, are not followed."""
    import h5py

    for name in group:
        if isinstance(name, str) and not name.startswith("#"):
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            yield prefix + name, (member := group[name])
            # MATLAB keeps the entries of a cell or struct array as references within the file.
            if (
                isinstance(member, h5py.Dataset)
                and h5py.check_ref_dtype(member.dtype) is h5py.Reference
                and 0 < (member.size or 0) <= MAX_MEMBERS
            ):
                for number, reference in enumerate(np.ravel(member[()]), 1):
                    if reference:
                        yield f"{prefix}{name}{{{number}}}", group.file[reference]
            if isinstance(member, h5py.Group) and depth < _MAX_DEPTH:
                yield from _walk(member, f"{prefix}{name}.", depth + 1)


def _attributes(prefix: str, member: Any) -> Iterator[Variable]:
    """The attributes that are single numbers, such as a sample rate."""
    for name in member.attrs:
        stored = member.attrs.get_id(name)
        if stored.shape is not None and math.prod(stored.shape) == 1 and stored.dtype.kind in "iuf":
            value = np.array(member.attrs[name], float).reshape(1, 1, 1)
            yield Variable(f"{prefix}{name}", (1,), value.dtype, partial(_single, value))


def _single(value: Parts, axes: Axes) -> Store:
    return InMemory(value, axes.encoding)


def _load(request: Request, data: Any, reverse: bool) -> Parts:
    _check(request, data)
    return np.asarray(data[()].T if reverse else data[()])


def _check(request: Request, data: Any) -> None:
    name = str(request.path)
    if data.is_virtual or data.external:
        raise InputError(f"{name} keeps its samples in other files, which are not read")
    properties = data.id.get_create_plist()
    if any(properties.get_filter(n)[0] not in _BUILT_IN_FILTERS for n in range(properties.get_nfilters())):
        raise InputError(f"{name} needs a compression plug-in; save it with gzip or none")
    if math.prod(data.chunks or ()) * data.dtype.itemsize > MAX_SLOT_BYTES:
        raise InputError(f"{name} has chunks past the limit of {MAX_SLOT_BYTES >> 20} MiB")
    # Deflate packs at most a thousandfold; the rest would be zeros that were never written.
    if data.size * data.dtype.itemsize > 1100 * request.blob.size:
        raise InputError(f"{name} is too small for the {data.shape} samples that it declares")


class _Sliced(Store):
    scattered = True

    def __init__(self, request: Request, data: Any, reverse: bool, axes: Axes) -> None:
        self._name, self._data, self._reverse, self._axes = str(request.path), data, reverse, axes
        self.channels, self.length, self.encoding = axes.channels, axes.length, axes.encoding
        _check(request, data)

    def read(self, start: int, count: int) -> Parts:
        step = 1 if "c" in self._axes.roles else self.channels
        time = slice(start * step, (start + count) * step)
        wanted = [time if role == "t" else slice(None) for role in self._axes.roles]
        try:
            block = self._data[tuple(wanted[::-1] if self._reverse else wanted) if self._data.shape else ()]
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{self._name} is damaged near snapshot {start}; copy it again") from error
        block = np.atleast_1d(block)
        return self._axes.arrange(block.T if self._reverse else block)
