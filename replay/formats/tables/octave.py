"""Octave's own text format, which its `save` writes unless told otherwise."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from replay.dataset import Dataset, Request
from replay.formats.matrix import Axes, Variable, open_variables
from replay.formats.tables.dialect import Dialect
from replay.formats.tables.lines import lines_of, starts_of
from replay.formats.tables.rows import parse_cells
from replay.limits import MAX_MEMBERS, check_count
from replay.storage.disk import Blob
from replay.storage.stores import Store, Strided

_KEY = re.compile(r"[#%] (name|type|rows|columns|ndims|length): *(.*)")
_NUMERIC = re.compile(r"(?:global )?(?:(u?int\d+) |float )?(complex )?(?:scalar|matrix)")
_SPACES = Dialect(None)


@dataclass
class _Entry:
    """One variable. Its numbers are in the lines from `first` to `last`."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    shape: tuple[int, ...] = ()
    first: int = 0
    last: int = 0
    members: int = 0  # those that have been met

    @property
    def size(self) -> tuple[int, ...]:
        return self.shape or (int(self.keys.get("rows", 1)), int(self.keys.get("columns", 1)))

    @property
    def is_open(self) -> bool:
        """Whether it is a structure or a cell that has more members to come."""
        kind = self.keys.get("type", "")
        count = math.prod(self.size) if kind.endswith("cell") else int(self.keys.get("length", 0))
        return kind.endswith(("cell", "struct")) and self.members < count


def open_octave(request: Request) -> Dataset:
    """Numeric variables. Inner ones are named `name.field` and `name{2}`."""
    variables = [
        _variable(request, entry, found[1], is_complex=bool(found[2]))
        for entry in _entries(request)
        if entry.first and (found := _NUMERIC.fullmatch(entry.keys.get("type", "")))
    ]
    return open_variables(request, "Octave text", variables)


def _entries(request: Request) -> list[_Entry]:
    entries, parents = list[_Entry](), list[_Entry]()
    for line in starts_of(request.blob):
        found = _KEY.fullmatch(line.text) if line.text[:1] in "#%" else None
        if found and found[1] == "name":
            parents = [each for each in (*parents, *entries[-1:]) if each.is_open]
            name = found[2].strip()
            if parents:
                parent = parents[-1]
                parent.members += 1
                name = parent.name + (f"{{{parent.members}}}" if name == "<cell-element>" else f".{name}")
            entries.append(_Entry(name[:256]))
            check_count(len(entries), MAX_MEMBERS, str(request.path), "variables")
        elif found and entries:
            entries[-1].keys.setdefault(found[1], found[2].strip())
        elif entries and line.text.strip() and line.text[0] not in "#%":
            entry = entries[-1]
            if "ndims" in entry.keys and not entry.shape:
                entry.shape = tuple(map(int, line.text.split()[:32]))
            else:
                entry.first, entry.last = entry.first or line.number, line.number
    return entries


def _variable(request: Request, entry: _Entry, integer: str | None, *, is_complex: bool) -> Variable:
    name, shape = str(request.path), entry.size
    dtype = np.dtype(integer or (complex if is_complex else float))
    # A matrix is written row by row, but an array with ndims in Fortran order.
    fortran = bool(entry.shape)

    @cache
    def data() -> Blob:
        pieces = (
            parse_cells(name, number, _SPACES, cells, is_complex=is_complex).astype(dtype).tobytes()
            for number, cells in _runs(request.blob, entry)
        )
        blob = request.disk.spool(name, pieces)
        if min(shape) < 0 or blob.size != math.prod(shape) * dtype.itemsize:
            raise InputError(f"{name} is damaged or cut short in {entry.name}; copy it again")
        return blob

    def store(axes: Axes) -> Store:
        return Strided(data(), axes.encoding, axes.channels, axes.length, axes.stored(fortran=fortran))

    def load() -> NDArray[Any]:
        return np.frombuffer(data().read(0, data().size), dtype).reshape(shape, order="F" if fortran else "C")

    return Variable(entry.name, shape, dtype, store, load)


def _runs(blob: Blob, entry: _Entry) -> Iterator[tuple[int, list[str]]]:
    """The entry's cells, many at a time, with the number of a line among them."""
    number = entry.first

    def texts() -> Iterator[str]:
        nonlocal number
        for line in itertools.takewhile(lambda line: line.number <= entry.last, lines_of(blob)):
            if line.number >= entry.first:
                number = line.number
                yield line.text + " " * line.ended

    return ((number, cells) for cells in _SPACES.runs(texts()) if cells)
