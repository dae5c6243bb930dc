"""Parsing a block's rows, once and in pieces, into a temporary file."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hardware.errors import InputError
from replay.dataset import Request
from replay.formats.tables.block import MAX_SERIES, Block
from replay.formats.tables.dialect import Dialect, Numbers, is_skipped
from replay.formats.tables.lines import Line, lines_of
from replay.storage.disk import Blob

_PIECE_CHARACTERS = 1 << 18


@dataclass(frozen=True)
class Rows:
    """A C-order matrix of float64 or complex128. `labels` are the words before the first rows' numbers."""

    data: Blob
    count: int
    width: int
    labels: list[str]


def read_rows(request: Request, block: Block) -> Rows:
    """All the rows. One that is unlike the others is an error that names its line."""
    reader = _Reader(str(request.path), block)
    lines = itertools.dropwhile(lambda line: line.number < block.first, lines_of(request.blob))
    pieces = reader.long_rows(lines) if block.wide else reader.short_rows(lines)
    data = request.disk.spool(reader.name, (piece.tobytes() for piece in pieces))
    if not data.size:
        raise InputError(f"{reader.name} holds no samples")
    return Rows(data, data.size // (reader.width * 8 * (1 + block.is_complex)), reader.width, reader.labels)


def parse_cells(name: str, number: int, dialect: Dialect, cells: list[str], *, is_complex: bool) -> Numbers:
    """The cells of one line, or an error that names the first that is no number."""
    try:
        return dialect.numbers([cells], is_complex=is_complex)
    except ValueError:
        if len(cells) == 1:
            raise _not_a_number(name, number, cells[0]) from None
    halves = (cells[: len(cells) // 2], cells[len(cells) // 2 :])
    return np.hstack([parse_cells(name, number, dialect, half, is_complex=is_complex) for half in halves])


def _not_a_number(name: str, number: int, cell: str) -> InputError:
    what = f"{cell[:40]!r} is not a number like the others" if cell else "a cell is empty"
    return InputError(f"{name}, line {number}: {what}; mend or remove it")


class _Reader:
    def __init__(self, name: str, block: Block) -> None:
        self.name, self._block, self._dialect = name, block, block.dialect
        self.width = 0 if block.wide else len(block.columns)
        self.labels: list[str] = []
        self._repeated = {tuple(filter(None, cells)) for cells in block.headings}
        self._footer: InputError | None = None

    def short_rows(self, lines: Iterable[Line]) -> Iterator[Numbers]:
        piece, size = list[Line](), 0
        for line in lines:
            if not is_skipped(line.text):
                piece.append(line)
                size += len(line.text)
            if size > _PIECE_CHARACTERS:
                yield self._piece(piece)
                piece, size = [], 0
        if piece:
            yield self._piece(piece)

    def _piece(self, lines: list[Line]) -> Numbers:
        block = self._block
        kind = complex if block.is_complex else float
        if block.columns[-1] + 1 == self.width and not (block.radixes or self._footer):
            # Plain rows are several times faster when NumPy cuts them up itself.
            with suppress(ValueError):
                plain = np.loadtxt(
                    [line.text for line in lines], kind, None, self._dialect.separator, ndmin=2
                )
                if plain.shape[1] == self.width:
                    return plain
        rows = [(line.number, cells) for line in lines if (cells := self._row(line))]
        if not rows:
            return np.empty(0)
        try:
            return self._dialect.numbers([cells for _, cells in rows], is_complex=block.is_complex)
        except ValueError:
            return np.vstack([self._parse(number, cells) for number, cells in rows])

    def _row(self, line: Line) -> list[str]:
        """The line's numbers in decimal; none if it is no row."""
        block, cells = self._block, self._dialect.cells(line.text)
        if not self._is_row(line.number, cells):
            return []
        end = block.columns[-1] + 1
        if len(cells) < end or any(map(self._dialect.is_number, cells[end:])):
            raise self._uneven(line.number, sum(map(bool, cells)))
        for n, base in block.radixes.items():
            try:
                cells[n] = str(int(cells[n], base))
            except ValueError:
                raise _not_a_number(self.name, line.number, cells[n]) from None
        return [cells[n] for n in block.columns]

    def long_rows(self, lines: Iterable[Line]) -> Iterator[Numbers]:
        for number, parts in itertools.groupby(lines, lambda line: line.number):
            if is_skipped((start := next(parts)).text):
                continue
            runs = self._dialect.runs(part.text for part in itertools.chain([start], parts))
            if not self._is_row(number, first := next(runs)):
                continue
            count = empty = 0
            for run in itertools.chain([first[self._block.columns[0] :]], runs):
                if empty and any(run):
                    raise _not_a_number(self.name, number, "")
                while run and not run[-1]:  # a row may end in separators
                    empty += len(run.pop()) + 1
                if run:
                    count += len(run)
                    yield self._parse(number, run)
            self.width = self.width or count
            if count != self.width:
                raise self._uneven(number, count)

    def _is_row(self, number: int, cells: list[str]) -> bool:
        """Headings may be repeated, and words may follow the last row."""
        block = self._block
        if not block.is_value(cells, block.columns[0]):
            if tuple(filter(None, cells)) in self._repeated:
                return False
            if block.is_heading(cells):
                self._footer = self._footer or _not_a_number(self.name, number, next(filter(None, cells)))
                return False
        if self._footer:
            raise self._footer
        if block.columns[0] and len(self.labels) < MAX_SERIES:
            self.labels.append(" ".join(cells[: block.columns[0]])[:200])
        return True

    def _parse(self, number: int, cells: list[str]) -> Numbers:
        return parse_cells(self.name, number, self._dialect, cells, is_complex=self._block.is_complex)

    def _uneven(self, number: int, count: int) -> InputError:
        return InputError(
            f"{self.name}, line {number}: this row has {count} values, and others have {self.width}; "
            "mend or remove it"
        )
