"""Samples as text: CSV, TSV and white-space tables.

They are parsed once, in pieces, into a temporary file.
"""

import codecs
import io
import itertools
import logging
import re
from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError
from hardware.files.text import printable, text_encoding
from replay.combine import channel_number_order
from replay.dataset import Dataset, Request, Tuning
from replay.formats.matrix import Variable, find_axes
from replay.formats.text_dialect import Table, find_table, is_skipped
from replay.storage.disk import Blob
from replay.storage.stores import Strided

log = logging.getLogger(__name__)

_HEAD_LINES, _PIECE_CHARACTERS = 400, 1 << 18
_MAX_LINE_CHARACTERS = 1 << 26
_MIN_CLOCK_ROWS = 8
_PART = re.compile(r"(?<![a-z])(?:(i|re|real|inphase|in-phase)|(q|im|imag|imaginary|quadrature))(?![a-z])")
_CLOCK = re.compile(r"(?<![a-z])(t|time|timestamp|seconds?|secs?|zeit)(?![a-z])")
_INDEX = re.compile(r"(n|index|idx|sample|row|#|unnamed.*)")
_UNIT = re.compile(r"(?<![a-z])([munµμ])s(?![a-z])")
_UNIT_S = {"m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


def is_text(blob: Blob) -> bool:
    """Whether the middle of a file is numbers written out. Bare samples never are."""
    encoding = text_encoding(blob.read(0, 4))
    middle = blob.read(blob.size // 8 * 4 if blob.size > 8192 else 0, 4096)
    text = middle.decode("latin-1").replace("\0", "" if encoding != "utf-8" else "\0")
    plain = sum(char in "0123456789+-.,;eEij() \t\r\n" for char in text)
    controls = sum(char < " " and char not in "\t\r\n\x1a" for char in text)
    return (
        controls <= len(text) // 50 * (encoding != "utf-8")
        and plain > 0.6 * len(text)
        and bool(re.search(r"\d[ij)\"]*[\s,;|]+[\"(+-]*\d", text))
    )


def open_text(request: Request) -> Dataset:
    """A header pairs the I and Q columns.

    A column that rises evenly is a clock or a count, and not a channel.
    """
    name, lines = str(request.path), _lines(request.blob)
    head, size = list[str](), 0
    while (
        len(head) < _HEAD_LINES and size < 4 * _PIECE_CHARACTERS and (line := next(lines, None)) is not None
    ):
        head.append(line)
        size += len(line)
    table = find_table(name, head)
    pieces = _pieces(
        name, table, itertools.islice(enumerate(itertools.chain(head, lines), 1), table.first, None)
    )
    if (first := next(pieces, None)) is None:
        raise InputError(f"{name} holds no samples")
    names = [table.header[n].lower() if table.header else "" for n in table.numeric]
    clocks = [n for n in range(min(first.shape[1], 4096)) if _is_clock(first[:, n], names[n])]
    others = [n for n in range(first.shape[1]) if n not in clocks]
    columns, is_paired = _sample_columns(name, names, others, table.is_complex)
    if not columns:
        raise InputError(f"{name} holds a clock, but no samples")

    ends = [first[0].real, first[0].real]

    def packed() -> Iterator[bytes]:
        for piece in itertools.chain([first], pieces):
            ends[1] = piece[-1].real
            yield np.ascontiguousarray(piece[:, columns]).tobytes()

    data = request.disk.spool(name, packed())
    is_complex = table.is_complex or is_paired
    width = len(columns) // (1 + is_paired)
    rows = data.size // (width * (16 if is_complex else 8))
    if (table.header or clocks) and request.options.channels_in is None:
        request = replace(request, options=msgspec.structs.replace(request.options, channels_in="columns"))
    variable = Variable(
        "",
        (rows, width),
        np.dtype(complex if is_complex else float),
        lambda axes: Strided(data, axes.encoding, axes.channels, axes.length, axes.stored(fortran=False)),
    )
    store = variable.open(find_axes(request, variable))
    rates_hz = (_rate_hz(names[n], (ends[1][n] - ends[0][n]) / max(rows - 1, 1)) for n in clocks)
    tuning = Tuning(sample_rate_hz=next(filter(None, rates_hz), None))
    if clocks or is_paired:
        pairs = ", ".join(names[n] for n in columns[:4]) + (", …" if len(columns) > 4 else "")
        taken = f"the columns {pairs} as I and Q" if is_paired else f"{len(columns)} columns as samples"
        clock = (
            f", and column {clocks[0] + 1} as {'the time' if tuning.sample_rate_hz else 'a count'}"
            if clocks
            else ""
        )
        log.info("%s", printable(f"{name}: taking {taken}{clock}"))
    return Dataset.plain(name, "text", store, tuning)


def _lines(blob: Blob) -> Iterator[str]:
    """Numbers are ASCII, so a wrong guess of code page can only touch titles and names."""
    decoder = codecs.getincrementaldecoder(text_encoding(blob.read(0, 4)))("replace")
    newlines, rest = io.IncrementalNewlineDecoder(decoder, translate=True), list[str]()
    for piece in itertools.chain(blob.pieces(), [b""]):
        first, *whole = newlines.decode(piece, final=not piece).split("\n")
        rest.append(first)
        if sum(map(len, rest)) > _MAX_LINE_CHARACTERS:
            raise InputError(f"{blob.name} has a line past the limit of 64 MiB; save a row for each snapshot")
        if whole:
            yield "".join(rest).lstrip("\ufeff")
            rest = [whole.pop()]
            yield from whole
    yield "".join(rest)


def _pieces(
    name: str, table: Table, lines: Iterator[tuple[int, str]]
) -> Iterator[NDArray[np.float64 | np.complex128]]:
    """The numeric columns of the rows, some at a time."""
    dialect, numbers, rows, size = table.dialect, list[int](), list[list[str]](), 0
    every = len(table.numeric) == table.width
    for number, line in itertools.chain(lines, [(0, "")]):
        if number and not is_skipped(line):
            cells = dialect.cells(line)
            extra = cells[table.width :]
            if len(cells) < table.width or (any(extra) and any(map(dialect.is_number, extra))):
                raise InputError(
                    f"{name}, line {number}: this row has {sum(map(bool, cells))} values, "
                    f"and others have {len(table.numeric)}; mend or remove it"
                )
            rows.append(cells[: table.width] if every else [cells[n] for n in table.numeric])
            numbers.append(number)
            size += len(line)
        if rows and (not number or size > _PIECE_CHARACTERS):
            try:
                yield dialect.numbers(rows, is_complex=table.is_complex)
            except ValueError:
                raise _bad_cell(name, table, numbers, rows) from None
            numbers, rows, size = [], [], 0


def _bad_cell(name: str, table: Table, numbers: list[int], rows: list[list[str]]) -> InputError:
    for number, row in zip(numbers, rows, strict=True):
        for cells in ([row], *([[cell]] for cell in row)):
            try:
                table.dialect.numbers(cells, is_complex=table.is_complex)
            except ValueError:
                if len(cells[0]) == 1:
                    return InputError(
                        f"{name}, line {number}: {cells[0][0][:40]!r} is not a number like the others; "
                        "mend or remove it"
                    )
            else:
                if cells[0] is row:
                    break
    return InputError(f"{name}, near line {numbers[0]}: the rows are not a table of numbers")


def _is_clock(column: NDArray[np.float64 | np.complex128], name: str) -> bool:
    if name and (_CLOCK.search(name) or _INDEX.fullmatch(name)) and not _PART.search(name):
        return True
    if (
        len(column) < _MIN_CLOCK_ROWS
        or column.imag.any()
        or _PART.search(name)
        or not np.isfinite(column).all()
    ):
        return False
    even = np.linspace(column[0].real, column[-1].real, len(column))
    return bool(
        even[-1] > even[0]
        and (np.diff(column.real) >= 0).all()
        and np.abs(column - even).max() < 0.01 * (even[-1] - even[0])
    )


def _rate_hz(name: str, step: float) -> float | None:
    """A column that steps by one or more with no unit is a count."""
    unit = _UNIT.search(name)
    if not 0 < step < np.inf or (step >= 1 and not unit):
        return None
    return float(f"{1 / (step * (_UNIT_S[unit[1]] if unit else 1)):.7g}")


def _sample_columns(
    name: str, names: list[str], others: list[int], is_complex: bool
) -> tuple[list[int], bool]:
    """The columns in the order of the channels, and whether they are I and Q in turn."""
    parts: dict[str, list[list[int]]] = {}
    for n in others:
        if not is_complex and (match := _PART.search(names[n])):
            parts.setdefault(_PART.sub("", names[n], 1), [[], []])[bool(match[2])].append(n)
    if not parts:
        return [others[n] for n in channel_number_order([names[n] for n in others])], False
    if any(len(real) != len(imaginary) for real, imaginary in parts.values()):
        raise InputError(
            f"{name}: not every I column has a Q column of the same name; name them like I0, Q0, I1, Q1"
        )
    keys = list(parts)
    columns = [
        n
        for place in channel_number_order(keys)
        for pair in zip(*parts[keys[place]], strict=True)
        for n in pair
    ]
    if unused := [names[n] for n in others if n not in columns]:
        log.warning(
            "%s",
            printable(f"{name}: leaving out the columns {', '.join(unused[:8])}, which are neither I nor Q"),
        )
    return columns, True
