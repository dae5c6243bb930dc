"""How a table of numbers is written as text: its separator, its decimal mark, and where its rows begin."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hardware.errors import InputError

_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None}
)
_IMAGINARY = re.compile(r"(?<=[\d.])[iIJ]\b")
_SPACED_SUM = re.compile(r"(?<=[\d.]) *([+-]) *(?=[\d.]+(?:[eE][+-]?\d+)?j)")
_COMPLEX = re.compile(r"[\d.][ijIJ]\b")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's #N/A or #VALUE! begins no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")


@dataclass(frozen=True)
class Dialect:
    """A `separator` of None is any white space."""

    separator: str | None
    decimal_comma: bool = False

    def cells(self, line: str) -> list[str]:
        """A line's cells, without their quotes."""
        line = line.translate(_SIGNS).strip("\r\n")
        if self.separator is None:
            line = _SPACED_SUM.sub(r"\1", _IMAGINARY.sub("j", line)) if _COMPLEX.search(line) else line
            return line.replace('"', "").split()
        if '"' in line and len(line) < csv.field_size_limit():
            return [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            ]
        return [cell.strip() for cell in line.split(self.separator)]

    def numbers(
        self, rows: Sequence[Sequence[str]], *, is_complex: bool
    ) -> NDArray[np.float64 | np.complex128]:
        """Rows of cells as a matrix. Raises ValueError."""
        text = "\n".join(map("\x1f".join, rows))
        if self.decimal_comma:
            text = text.replace(",", ".")
        if is_complex:
            text = _SPACED_SUM.sub(r"\1", _IMAGINARY.sub("j", text)).replace("+-", "-")
        if not all(map(any, rows)):
            raise ValueError("an empty row")
        return np.loadtxt(text.split("\n"), complex if is_complex else float, None, "\x1f", ndmin=2)

    def is_number(self, cell: str) -> bool:
        try:
            return self.numbers([[cell]], is_complex=True).size == 1
        except ValueError:
            return False


_DIALECTS = (
    *(Dialect(each, decimal_comma) for each in ";\t|," for decimal_comma in (False, True)),
    Dialect(None),
    Dialect(None, decimal_comma=True),
)


@dataclass(frozen=True)
class Table:
    """The rows begin at line `first`, counted from 0, and have `width` cells. `header` may be empty."""

    dialect: Dialect
    first: int
    width: int
    header: list[str]
    numeric: list[int]  # the columns that hold numbers
    is_complex: bool


def is_skipped(line: str) -> bool:
    """Whether a line is a comment, or holds nothing but separators."""
    return bool(_COMMENT.match(line)) or not line.strip(' \t\r\n,;|"\x1a\0\ufeff')


def find_table(name: str, lines: Sequence[str]) -> Table:
    """From a file's first lines. The dialect is the one that makes most of a middle line's cells numbers."""
    filled = [number for number, line in enumerate(lines) if not is_skipped(line)]
    if not filled:
        raise InputError(f"{name} holds no samples")
    probes = [lines[filled[len(filled) * share // 8]][:4096] for share in (5, 6, 7)]

    def score(dialect: Dialect) -> tuple[float, int]:
        rows = [[cell for cell in dialect.cells(probe) if cell] for probe in probes]
        counts = sorted((sum(map(dialect.is_number, row)) / max(len(row), 1), len(row)) for row in rows)
        return counts[1]

    dialect = max(_DIALECTS, key=score)
    probe = dialect.cells(lines[filled[len(filled) * 3 // 4]])
    numeric = [n for n, cell in enumerate(probe) if cell and (len(probe) > 4096 or dialect.is_number(cell))]
    if not numeric:
        raise InputError(
            f"{name} is text, but not a table of numbers; save the samples with a row for each snapshot"
        )
    width = numeric[-1] + 1

    def is_row(number: int) -> bool:
        cells = dialect.cells(lines[number])
        return len(cells) >= width and 2 * sum(dialect.is_number(cells[n]) for n in numeric[:64]) > len(
            numeric[:64]
        )

    first = next(number for number in filled if is_row(number))
    cells = dialect.cells(lines[first])
    if len(numeric) > 1 and [cells[n] for n in numeric if cells[n]] in (
        _counted(len(numeric)),
        _counted(len(numeric) - 1),
    ):
        first += 1  # pandas numbers the columns that have no name
    rows = [dialect.cells(lines[number]) for number in filled if number >= first][:64]
    _refuse_thousands(name, dialect, [row[n] for row in rows for n in numeric[:64] if n < len(row)])
    named = (dialect.cells(line.lstrip().lstrip("#%")) for line in lines[:first] if line.strip())
    headers = [
        each
        for each in named
        if len(each) >= width
        and sum(map(bool, each)) >= len(numeric) - 1
        and any(map(str.isalpha, "".join(each)))
    ]
    # A row of units may stand between the names and the samples.
    header = max(headers[-2:], key=lambda each: len(set(each)), default=[])
    is_complex = any(_COMPLEX.search(row[n]) for row in rows for n in numeric[:64] if n < len(row))
    return Table(dialect, first, width, header, numeric, is_complex)


def _counted(count: int) -> list[str]:
    return list(map(str, range(count)))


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
