"""Finding the samples among a file's variables, and the channels among a variable's axes."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from replay.dataset import Dataset, Request, Tuning, choose, listed
from replay.formats import frames
from replay.formats.quantities import is_tuning, stated_tuning
from replay.storage.encoding import RTL_SDR, Encoding, Parts
from replay.storage.stores import Stacked, Store, Zipped

log = logging.getLogger(__name__)

# The longer axis is taken for time only if it is this many times the other.
_CLEARLY_LONGER = 4
_SURELY_TIME = 256
_PAIRS = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")}
_IQ_VECTOR, _IQ_MATRIX = 3, 4
_ENTRY = re.compile(r"\{\d+\}|\(\d+\)")  # of a cell array, or of a struct array
_I_AND_Q = "as --variable I,Q --iq-pairs if they are I and Q"


@dataclass(frozen=True)
class Axes:
    """The role of each axis: `c` channel, `t` time, `p` I and Q, `f` frame, `1` an axis of length one.

    With a time axis but no channel axis, the channels take turns along it.
    """

    roles: str
    channels: int
    length: int
    encoding: Encoding

    def stored(self, *, fortran: bool) -> str:
        """The axes from slowest to fastest, for `Strided`."""
        axes = (self.roles[::-1] if fortran else self.roles).replace("1", "")
        axes = axes if "c" in axes else axes.replace("t", "tc")
        return axes if "p" in axes else axes + "p"

    def arrange(self, array: NDArray[Any]) -> Parts:
        """Some of the variable's snapshots as `Parts`, without a copy."""
        array = array[tuple(0 if role == "1" else slice(None) for role in self.roles)]
        roles = self.stored(fortran=False)
        if "c" not in self.roles:
            count = len(array) // self.channels
            array = array[: count * self.channels].reshape(count, self.channels, *array.shape[1:])
        if "p" not in self.roles:
            array = array[..., None].view(self.encoding.dtype)
        return array.transpose([roles.index(role) for role in "ctp"])


@dataclass(frozen=True)
class Variable:
    """An array that a file holds, not yet read."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[Axes], Store]
    load: Callable[[], NDArray[Any]] | None = None  # all of it at once, for an array of frames

    @property
    def encoding(self) -> Encoding | None:
        """None for what is not numbers."""
        dtype = self.dtype
        if dtype.kind == "c" and dtype.itemsize <= 16:
            return Encoding.of(f"{dtype.str[0]}f{dtype.itemsize // 2}")
        paired = tuple(name.lower() for name in dtype.names or ()) in _PAIRS
        if paired:
            if dtype != np.dtype([(name, dtype[0]) for name in dtype.names or ()]):
                return None
            dtype = dtype[0]
        if dtype.kind not in "iuf" or dtype.itemsize > 8:
            return None
        if dtype == np.uint8:
            return replace(RTL_SDR, is_complex=paired)
        # Nobody's converter has 64 bits: these are plain counts.
        return Encoding(dtype, paired) if dtype.itemsize == 8 else Encoding.of(dtype, is_complex=paired)

    @property
    def promise(self) -> int:
        """How much it looks like an array's samples: IQ before real values, a matrix before a vector."""
        if (encoding := self.encoding) is None or math.prod(self.shape) < 2:
            return 0
        rank = sum(size > 1 for size in self.shape)
        if encoding.is_complex:
            return _IQ_VECTOR if rank == 1 else _IQ_MATRIX
        return _IQ_MATRIX if rank >= 3 and 2 in (self.shape[0], self.shape[-1]) else min(rank, 2)


def open_variables(request: Request, format: str, variables: Sequence[Variable]) -> Dataset:
    """The variable that holds the samples, with the rate and frequency if scalars beside it give them."""
    best = max((variable.promise for variable in variables), default=0)
    if not best and request.options.variable is None:
        raise InputError(f"{request.path} holds no array of numbers; save the samples as a complex matrix")
    candidates = [variable.name for variable in variables if variable.promise == best]
    by_name = {variable.name: variable for variable in variables}
    wanted = request.options.variable
    if members := _members(variables, wanted, candidates if best == _IQ_VECTOR else []):
        wanted = ",".join(members)
        log.info("%s: taking %s as the channels", request.path, listed(members))
    vectors = [each for each in variables if each.promise == _IQ_VECTOR]
    if wanted is None and len(candidates) == 1 and best == _IQ_MATRIX and len(vectors) > 1:
        longest = max(by_name[candidates[0]].shape)
        if longer := [each.name for each in vectors if max(each.shape) > longest]:
            raise InputError(
                f"{request.path} holds the matrix {candidates[0]}, and the longer {listed(longer)}; "
                "choose with "
                "--variable, as --variable A,B,… if those are the channels"
            )
    if wanted is None and len(candidates) > 1 and best < _IQ_MATRIX:
        cure = "as --variable A,B,… if they are the channels" if best == _IQ_VECTOR else _I_AND_Q
        raise InputError(
            f"{request.path} holds no IQ matrix, but {listed(candidates)}; choose with --variable, {cure}"
        )
    tuning = stated_tuning(_scalars(variables))
    if wanted is not None and "," in wanted and wanted not in by_name:
        return _open_several(request, format, by_name, wanted, tuning)
    variable = by_name[choose(request, "arrays that could be the samples", candidates, list(by_name))]
    if wanted is None and any(each.promise > 1 and each is not variable for each in variables):
        log.info("%s: taking the variable %s; --variable names another", request.path, variable.name)
    return open_variable(request, f"{format}, variable {variable.name}", variable, tuning)


def open_variable(request: Request, format: str, variable: Variable, tuning: Tuning) -> Dataset:
    """One array, of channels and samples or of frames of those."""
    axes = find_axes(request, variable)
    if "f" not in axes.roles or variable.load is None:
        return Dataset.plain(str(request.path), format, variable.open(axes), tuning)
    frames.check_size(str(request.path), variable.shape, variable.dtype)
    return frames.framed(str(request.path), format, variable.load(), axes.roles, axes.encoding, tuning)


def _members(variables: Sequence[Variable], wanted: str | None, vectors: list[str]) -> list[str]:
    """The entries of the cell or struct array that --variable names, or that holds the only IQ vectors."""
    series: dict[str, list[str]] = {}
    for variable in variables:
        if _ENTRY.search(variable.name) and (wanted is not None or variable.name in vectors):
            series.setdefault(_ENTRY.sub("", variable.name), []).append(variable.name)
    if wanted is not None:
        return series.get(wanted, [])
    return vectors if len(vectors) > 1 and list(series.values()) == [vectors] else []


def _open_several(
    request: Request, format: str, by_name: dict[str, Variable], wanted: str, tuning: Tuning
) -> Dataset:
    """Variables side by side as channels; with --iq-pairs, each two are I and Q."""
    name, stores = str(request.path), []
    for label in wanted.split(","):
        options = msgspec.structs.replace(request.options, variable=label.strip(), channels=None)
        alone = replace(request, options=options)
        variable = by_name[choose(alone, "arrays", [], list(by_name))]
        if "f" in (axes := find_axes(alone, variable)).roles:
            raise InputError(f"{variable.name} in {name} is an array of frames; name it alone")
        stores.append(variable.open(axes))
    if len({store.length for store in stores}) > 1:
        log.warning("%s: the variables differ in length, and only as much as the shortest is used", name)
    if request.options.iq_pairs and not stores[0].encoding.is_complex:
        if len(stores) % 2:
            raise InputError(f"--iq-pairs takes the variables of {name} in twos; name them like I,Q")
        stores = [Zipped(name, *pair) for pair in zip(stores[::2], stores[1::2], strict=True)]
    return Dataset.plain(name, f"{format}, variables {wanted}", Stacked(name, stores), tuning)


def _scalars(variables: Sequence[Variable]) -> Iterator[tuple[str, float, str]]:
    for variable in variables:
        name, encoding = re.split(r"[.:]", variable.name)[-1], variable.encoding
        if math.prod(variable.shape) == 1 and encoding is not None and is_tuning(name):
            store = variable.open(Axes("t".ljust(len(variable.shape), "1"), 1, 1, encoding))
            yield name, float(store.read(0, 1)[0, 0, 0]) if store.length else 0.0, ""


def find_axes(request: Request, variable: Variable) -> Axes:
    """Which axis is which, or an error that names the option that settles it."""
    what = f"{variable.name} in {request.path}" if variable.name else str(request.path)
    if (encoding := variable.encoding) is None:
        raise InputError(f"{what} holds {variable.dtype} values, not samples; save a complex matrix")
    if math.prod(variable.shape) < 2:
        raise InputError(f"{what} holds no samples: its shape is {variable.shape}")
    sizes = [size for size in variable.shape if size > 1]
    if roles := frames.stated_roles(request, what, sizes):
        if "p" in roles and encoding.is_complex:
            raise InputError(f"{what} is complex already; leave iq out of --axes")
        encoding = replace(encoding, is_complex=encoding.is_complex or "p" in roles)
        return Axes(_roles(variable.shape, roles), sizes[roles.index("c")], sizes[roles.index("t")], encoding)
    first = last = ""
    if not encoding.is_complex and len(sizes) >= 3 and sizes[0] == sizes[-1] == 2:
        raise InputError(
            f"{what} has shape {variable.shape}, and its first or its last axis could be I and Q; "
            "name the axes, like --axes iq,samples,channels or --axes channels,samples,iq"
        )
    if not encoding.is_complex and len(variable.shape) >= 3 and len(sizes) > 1 and variable.shape[-1] == 2:
        encoding, last, sizes = replace(encoding, is_complex=True), "p", sizes[:-1]
    elif not encoding.is_complex and len(sizes) >= 3 and sizes[0] == 2:
        log.info("%s: its first axis is taken as I and Q; --axes names the axes otherwise", what)
        encoding, first, sizes = replace(encoding, is_complex=True), "p", sizes[1:]
    if len(sizes) == 3:
        roles = frames.guessed_roles(request, what, sizes)
        return Axes(
            _roles(variable.shape, first + roles + last),
            sizes[roles.index("c")],
            sizes[roles.index("t")],
            encoding,
        )
    if len(sizes) > 3:
        raise InputError(
            f"{what} has shape {variable.shape}; save it as channels by snapshots, either way round, "
            "complex or with I and Q as a last axis"
        )
    asked = request.options.channels
    if asked and request.options.iq_pairs and not encoding.is_complex:
        asked *= 2
    if len(sizes) == 1:
        length, spare = divmod(sizes[0], asked or 1)
        if spare:
            raise InputError(f"{what} has {sizes[0]} samples, which {asked} channels cannot share evenly")
        return Axes(_roles(variable.shape, "t" + last), asked or 1, length, encoding)
    rows, columns = sizes
    if channels_in_rows(request, what, rows, columns, asked):
        return Axes(_roles(variable.shape, first + "ct" + last), rows, columns, encoding)
    return Axes(_roles(variable.shape, first + "tc" + last), columns, rows, encoding)


def _roles(shape: tuple[int, ...], roles: str) -> str:
    remaining = iter(roles)
    return "".join(next(remaining) if size > 1 else "1" for size in shape)


def channels_in_rows(request: Request, what: str, rows: int, columns: int, asked: int | None) -> bool:
    """Whether a matrix has a row for each of its channels, of which the user `asked` for so many."""
    if request.options.channels_in is not None:
        return request.options.channels_in == "rows"
    short, long = sorted((rows, columns))
    if rows != columns and (stated := asked or request.elements) in (rows, columns):
        return stated == rows
    if asked not in (None, rows):
        raise InputError(f"{what} is {rows} by {columns}, so it has no {asked} channels; correct --channels")
    if long < _CLEARLY_LONGER * short:
        cure = "" if rows == columns else "--channels N, or "
        raise InputError(
            f"{what} is {rows} by {columns}, and either could be the channels; "
            f"give {cure}--channels-in rows or --channels-in columns"
        )
    if long < _SURELY_TIME:
        log.warning("%s is read as %d channels of %d snapshots; if not, give --channels", what, short, long)
    return rows == short
