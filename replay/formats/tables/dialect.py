"""How numbers are written in a text: the separator, the decimal mark, and the forms of a complex number."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.formats.tables.lines import LONG_LINE

Numbers = NDArray[np.float64 | np.complex128]

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"(\()?[+-]?{_REAL}(?:[ij]| *[+-] *-?{_REAL}[ij])?(?(1)\))", re.IGNORECASE | re.ASCII)
_SPELLINGS = tuple(
    (re.compile(pattern, re.IGNORECASE), usual)
    for pattern, usual in (
        (rf"\( *([+-]?{_REAL}) *, *\+?(-?{_REAL}) *\)", r"\1+\2j"),  # C++ and Octave
        (r"(?<=[\d.])(\*i|im| [ij])\b", "j"),  # Mathematica, Julia and LabVIEW
        (rf"([+-]) ?[ij]\*?({_REAL})", r"\1\2j"),
        (r"(\.\d+)d([+-]\d)", r"\1e\2"),  # Fortran
        (r"^\s*[\[{]+|[\]}]+[,;]?\s*$", ""),  # a list
    )
)
_UNUSUAL = re.compile(r"[(*\[\]{}m]|[ +-][ijIJ]|[dD][+-]")
_IMAGINARY = re.compile(r"(?<=[\d.NnFf])[iIJ]\b")
_SPACED_SUM = re.compile(r"(?<=[\d.]) *([+-]) *(?=-?[\d.]+(?:[eE][+-]?\d+)?j)")
_COMPLEX = re.compile(r"[\d.][ijIJ]\b")
_HEX = re.compile(r"0x[\da-f]{1,16}|[\da-f]{2,16}", re.IGNORECASE | re.ASCII)
_WORDS = re.compile(r'"[^"]*"|\S+(?: [(\[][^\d\s]\S*[)\]])?')  # a unit stays with its name
# A spreadsheet's #N/A or #VALUE! begins no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_LONGEST_CELL = 200


@dataclass(frozen=True)
class Dialect:
    """A `separator` of None is any white space."""

    separator: str | None
    decimal_comma: bool = False

    def cells(self, line: str) -> list[str]:
        """A line's cells, without their quotes, and with numbers spelt as NumPy reads them."""
        if _UNUSUAL.search(line):
            for pattern, usual in _SPELLINGS[self.decimal_comma :]:
                line = pattern.sub(usual, line)
        return self._split(line)

    def _split(self, line: str) -> list[str]:
        if self.separator is None:
            line = _SPACED_SUM.sub(r"\1", _IMAGINARY.sub("j", line)) if _COMPLEX.search(line) else line
            return line.replace('"', "").split()
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:  # a cell of absurd length
                cells = [line]
            return [cell.strip() for cell in cells]
        return [cell.strip() for cell in line.split(self.separator)]

    def names(self, line: str) -> list[str]:
        """The cells of a line of words, which may stand in a comment."""
        line = line.lstrip("#%/") if _COMMENT.match(line) and line[1:2] != self.separator else line
        return self._split(line) if self.separator else [word.strip('"') for word in _WORDS.findall(line)]

    def runs(self, parts: Iterable[str]) -> Iterator[list[str]]:
        """The cells of a line that comes in parts, some at a time."""
        gap = re.escape(self.separator) if self.separator else r"\s"
        # Only what closes a complex or a quoted number shows that a separator is not inside it.
        cuts = [re.compile(rf'.*[ijIJm)"]\s*({gap})', re.DOTALL), re.compile(rf".*({gap})", re.DOTALL)]
        rest = ""
        for part in parts:
            rest += part
            tail = max(0, len(rest) - _LONGEST_CELL)
            if len(rest) > LONG_LINE:
                cut = next(filter(None, (each.match(rest, tail) for each in cuts)), None)
                start, end = cut.span(1) if cut else (len(rest), len(rest))
                yield self.cells(rest[:start])
                rest = rest[end:]
        yield self.cells(rest)

    def numbers(self, rows: Sequence[Sequence[str]], *, is_complex: bool) -> Numbers:
        """Rows of cells as a matrix. Raises ValueError."""
        text = "\n".join(map("\x1f".join, rows))
        if self.decimal_comma:
            text = text.replace(",", ".")
        if is_complex:
            text = _IMAGINARY.sub("j", text)
            text = (_SPACED_SUM.sub(r"\1", text) if " " in text else text).replace("+-", "-")
        if not all(map(any, rows)):
            raise ValueError("an empty row")
        return np.loadtxt(text.split("\n"), complex if is_complex else float, None, "\x1f", ndmin=2)

    def is_number(self, cell: str) -> bool:
        """Whether a cell is a real or complex number in decimal."""
        plain = cell.replace(",", ".") if self.decimal_comma else cell
        return len(cell) < _LONGEST_CELL and bool(_NUMBER.fullmatch(plain))


_DIALECTS = (
    *(Dialect(each, decimal_comma) for each in ";\t|," for decimal_comma in (False, True)),
    Dialect(None),
    Dialect(None, decimal_comma=True),
)


def find_dialect(lines: Sequence[str]) -> Dialect:
    """The one that makes the greatest share of a typical line's cells numbers."""

    def score(dialect: Dialect) -> tuple[float, int]:
        rows = [[cell for cell in dialect.cells(line[:2048]) if cell] for line in lines]
        values = [sum(dialect.is_number(cell) or is_hex(cell) for cell in row) for row in rows]
        scores = sorted((count / max(len(row), 1), count) for count, row in zip(values, rows, strict=True))
        return scores[len(scores) // 2]

    return max(_DIALECTS, key=score)


def is_hex(cell: str) -> bool:
    """Whether a cell could be a hexadecimal number."""
    return bool(_HEX.fullmatch(cell))


def has_imaginary(cell: str) -> bool:
    """Whether a number has an imaginary part."""
    return bool(_COMPLEX.search(cell))


def is_skipped(line: str) -> bool:
    """Whether a line is a comment, or holds nothing but separators."""
    return bool(_COMMENT.match(line)) or not line.strip(' \t,;|"\0')
