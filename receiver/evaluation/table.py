"""results.csv, which is also the record of how far an interrupted sweep got."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from hardware.errors import InputError
from hardware.files.atomic import write_atomically
from hardware.files.text import read_text
from receiver.evaluation.options import POINT_OPTIONS
from receiver.evaluation.sweep import Cells, Sweep, cell
from receiver.evaluation.tally import Statistics

VERSION = 1
_LIMIT_BYTES = 1 << 26
_MEASURED = Statistics.__struct_fields__
_RUN = ("trials", "seed", "version")
# What an earlier sweep may have left, which would be taken for the new one's.
_BESIDE = (
    *(f"rmse_vs_{name.replace('-', '_')}.png" for name in POINT_OPTIONS),
    *("sector_power.png", "sector_power.csv", "cost_vs_elements.png", "cost.csv"),
)


@dataclass(frozen=True)
class Row:
    """A finished point: its settings by column, as text, and what was measured."""

    settings: dict[str, str]
    statistics: Statistics


def _lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return text.getvalue()


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Replace a file in one step, so that no interruption leaves half of it."""
    write_atomically(path, [_lines(rows).encode()])


class Table:
    """The rows of one sweep. It takes up those already in the folder, and refuses any other sweep's."""

    def __init__(self, folder: Path, sweep: Sweep, *, overwrite: bool = False) -> None:
        self.path = folder / "results.csv"
        self.done: dict[Cells, Statistics] = {}
        self._sweep = sweep
        self._header = [*sweep.columns, *_MEASURED, *_RUN]
        self._run = [str(sweep.trials), str(sweep.seed), str(VERSION)]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if overwrite:
                for name in _BESIDE:
                    (folder / name).unlink(missing_ok=True)
            elif self.path.exists():
                self._read()
            self.tidy()
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}; give another --out") from None

    def add(self, cells: Cells, statistics: Statistics) -> None:
        """Keep a finished row."""
        self.done[cells] = statistics
        with self.path.open("a", encoding="utf-8", newline="") as file:
            file.write(_lines([self._line(cells)]))

    def tidy(self) -> None:
        """Write the rows in the order of the sweep, not that in which they finished."""
        write_csv(self.path, [self._header, *map(self._line, self._finished())])

    def rows(self) -> list[Row]:
        """The finished rows, in order."""
        columns = self._sweep.columns
        return [Row(dict(zip(columns, cells, strict=True)), self.done[cells]) for cells in self._finished()]

    def _finished(self) -> list[Cells]:
        return [cells for cells in self._sweep.points if cells in self.done]

    def _line(self, cells: Cells) -> list[object]:
        return [*cells, *msgspec.structs.astuple(self.done[cells]), *self._run]

    def _read(self) -> None:
        text = read_text(self.path, limit_bytes=_LIMIT_BYTES)
        try:
            lines = list(csv.reader(io.StringIO(text.rstrip("\0"))))
        except csv.Error as error:
            raise self._refusal(f"is not a table of results ({error})") from None
        if len(lines) == 1 and tuple(lines[0][-len(_MEASURED + _RUN) :]) == _MEASURED + _RUN:
            return  # a sweep that finished no row has left nothing to lose
        if lines and lines[0] != self._header:
            raise self._refusal("has other columns than this sweep")
        # A crash can cut the last line short. Its last cell is the version, so a whole row is plain to see.
        if len(lines) > 1 and not text.endswith("\n") and not any(lines[-1][len(self._header) - 1 :]):
            lines.pop()
        settings = len(self._sweep.columns)
        for number, line in enumerate(lines[1:], start=2):
            if not any(line):
                continue
            if len(line) != len(self._header):
                raise self._refusal(f"is damaged at line {number}")
            for name, theirs, ours in reversed(list(zip(_RUN, line[-3:], self._run, strict=True))):
                if theirs != ours:
                    raise self._refusal(f"was made with {name} {theirs[:20]!r}, not {ours}")
            if tuple(line[:settings]) not in self._sweep.points:
                raise self._refusal(f"has a row that is not in this sweep (line {number})")
            measured = {name: value or None for name, value in zip(_MEASURED, line[settings:-3], strict=True)}
            try:
                self.done[tuple(line[:settings])] = msgspec.convert(measured, Statistics, strict=False)
            except msgspec.ValidationError:
                raise self._refusal(f"is damaged at line {number}") from None

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} {cause}; give another --out, or --overwrite to replace it")
