"""Finding the block of numbers among the first lines of a text."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hardware.errors import InputError
from hardware.limits import MAX_SUBARRAYS
from replay.formats.tables.dialect import Dialect, find_dialect, has_imaginary, is_hex, is_skipped
from replay.formats.tables.lines import LONG_LINE, Line, starts_of
from replay.storage.disk import Blob

_HEAD_LINES, _HEAD_CHARACTERS, _PROBES = 2000, 1 << 21, 32
MAX_SERIES = 2 * MAX_SUBARRAYS + 64  # a table that is wider has a row for each channel
_RUN = 8  # no preamble has so many rows of numbers in succession
_CHECKED = 64  # the cells of a row that tell what kind of row it is
_RADIXES = {"hex": 16, "hexadecimal": 16, "binary": 2, "bin": 2, "octal": 8, "oct": 8}
_RADIXES |= dict.fromkeys(("signed", "unsigned", "decimal", "dec", "real"), 10)
_MISSPELT = re.compile(r"\W*\d[\d\W]*")  # such as (0.5) or 0.5-
_GARBLED = re.compile(r"[^\d:/]*\d+[.,]\d+(?!\.\d|\d*\s*\w?s$|.*[:/]).*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Block:
    """Rows of numbers from line `first` on, and the lines above them.

    `columns` are the places of the cells that hold numbers, and `radixes` the bases of those not in decimal.
    A `wide` block has too many to list: its numbers run from the first of `columns` to the end of the line.
    """

    dialect: Dialect
    first: int
    columns: list[int]
    radixes: dict[int, int]
    is_complex: bool
    wide: bool
    above: list[str]
    sample: list[str]  # the cells of a typical row

    @cached_property
    def headings(self) -> list[list[str]]:
        """The cells of the lines above."""
        return [self.dialect.names(line) for line in self.above if line.strip()]

    def is_value(self, cells: Sequence[str], column: int) -> bool:
        """Whether a row has a number in this column."""
        cell = cells[column] if column < len(cells) else ""
        return self.dialect.is_number(cell) or (
            self.radixes.get(column) == 16 and is_hex(cell.zfill(2 * bool(cell)))
        )

    def is_heading(self, cells: Sequence[str]) -> bool:
        """Whether a line has text, and numbers in at most half of the columns."""
        checked = self.columns[:_CHECKED]
        return 2 * sum(self.is_value(cells, n) for n in checked) <= len(checked) and any(
            cell[:1] not in "#" and not (self.is_value(cells, n) or _MISSPELT.fullmatch(cell))
            for n, cell in enumerate(cells[:_CHECKED])
        )


def find_block(name: str, blob: Blob) -> Block:
    """The last of the file's first lines show what a row is like, and the block begins where such rows do."""
    head = _head(blob)
    filled = [line for line in head if not is_skipped(line.text)]
    if not filled:
        raise InputError(f"{name} holds no samples")
    probes = filled[-max(1, min(_PROBES, len(filled) // 2)) :]
    dialect = find_dialect([line.text for line in probes])
    rows = [dialect.cells(line.text[:LONG_LINE]) for line in probes]
    sample = sorted(rows, key=lambda row: sum(map(bool, row)))[len(rows) // 2]
    wide = len(sample) > MAX_SERIES or max(len(line.text) for line in probes) > LONG_LINE
    by_column = list(
        itertools.zip_longest(*(row[: _CHECKED if wide else len(sample)] for row in rows), fillvalue="")
    )
    radixes = {} if wide else _radixes(dialect, head, by_column)
    columns = [
        n
        for n, cells in enumerate(by_column)
        if n in radixes or 3 * sum(map(dialect.is_number, cells)) > len(cells)
    ]
    if not columns:
        raise InputError(
            f"{name} is text, but not a table of numbers; save the samples with a row for each snapshot"
        )
    for n, cells in enumerate(by_column):
        # To pass over such a column would lose a channel. Dates, and times with a unit, may go.
        if n not in columns and len(set(cells)) > 1 and all(map(_GARBLED.fullmatch, cells)):
            raise InputError(f"{name}, line {probes[0].number}: {cells[0][:40]!r} is not a plain number")
    numbers = [cell for n in columns[:_CHECKED] for cell in by_column[n] if dialect.is_number(cell)]
    _refuse_thousands(name, dialect, numbers)
    block = Block(
        dialect, 0, columns, radixes, any(map(has_imaginary, numbers)), wide, [], sample[: len(by_column)]
    )
    first = _first_row(block, filled)
    above = [line.text for line in head if line.number < first and len(line.text) < LONG_LINE]
    return replace(block, first=first, above=above)


def _head(blob: Blob) -> list[Line]:
    head, size = [], 0
    for line in itertools.islice(starts_of(blob), _HEAD_LINES):
        head.append(line)
        if (size := size + len(line.text)) > _HEAD_CHARACTERS:
            break
    return head


def radix_of(cell: str) -> int | None:
    """The base that a cell in a logic analyser's row of radixes names."""
    return _RADIXES.get(re.sub(r"^radix\W*", "", cell.lower()))


def _radixes(dialect: Dialect, head: Sequence[Line], by_column: Sequence[Sequence[str]]) -> dict[int, int]:
    """As a row of radixes gives them. Without one, codes show by their digits and their fixed width."""
    for line in head[:100]:
        bases = [radix_of(cell) for cell in dialect.names(line.text[:LONG_LINE])[: len(by_column)]]
        if 2 * sum(map(bool, bases)) > len(by_column):
            return {n: base for n, base in enumerate(bases) if base and base != 10}
    widths = {
        n: {0 if cell[:2].lower() == "0x" else len(cell) for cell in cells}
        for n, cells in enumerate(by_column)
        if all(map(is_hex, cells))
    }
    lettered = [
        width
        for n, width in widths.items()
        if len(width) == 1 and len(by_column[n]) >= _RUN and not all(map(dialect.is_number, by_column[n]))
    ]
    binary = [
        n
        for n, width in widths.items()
        if min(width) == max(width) >= 8 and set("".join(by_column[n])) <= {*"01"}
    ]
    return {n: 16 for n, width in widths.items() if width in lettered} or dict.fromkeys(binary, 2)


def _first_row(block: Block, lines: Sequence[Line]) -> int:
    """The line that begins the first long run of rows, or else the longest."""
    runs = [list[int]()]
    for line in lines:
        cells = block.dialect.cells(line.text[: 8192 if block.wide else None])
        if block.is_heading(cells):
            runs.append([])
        elif runs[-1] or not _is_preamble(block, cells):
            runs[-1].append(line.number)
            if len(runs[-1]) == _RUN:
                break
    return (max(reversed(runs), key=len) or [lines[0].number])[0]


def _is_preamble(block: Block, cells: Sequence[str]) -> bool:
    """Whether a line of numbers above the first row is no row. One that is merely damaged must be refused."""
    checked = block.columns[:_CHECKED]
    written = [cells[n] for n in checked if n < len(cells) and cells[n]]
    if 2 * len(written) <= len(checked):
        return True
    if checked[0] and cells[0] and not block.sample[0]:
        return len(set(written)) == 1  # one setting for all the columns
    if not cells[0] and block.sample[0] and all(cell.isdecimal() and len(cell) < 3 for cell in written):
        return True  # the channels' numbers
    if block.is_value(cells, checked[0]):
        # For want of names, pandas numbers the columns.
        return len(written) > 1 and written in ([str(n + at) for n in range(len(written))] for at in (0, 1))
    # Beside a word or a blank: the columns' numbers or times, or one setting for all of them.
    try:
        steps = np.diff(block.dialect.numbers([[cells[n] for n in checked[1:]]], is_complex=False))
    except (ValueError, IndexError):
        return False
    return bool(np.allclose(steps, steps[:, :1], rtol=1e-2, atol=0))


def _refuse_thousands(name: str, dialect: Dialect, cells: list[str]) -> None:
    with_comma = [cell for cell in cells if "," in cell]
    if (
        dialect.decimal_comma
        and 0 < len(with_comma) < len(cells)
        and all(map(_THOUSANDS.fullmatch, with_comma))
    ):
        raise InputError(
            f"{name}: the comma in {with_comma[0]} may mark thousands or decimals; save plain numbers"
        )
