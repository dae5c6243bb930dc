"""A table of samples, as any instrument or script saves it.

The block of numbers is found and parsed first. Its headings and its values then tell what each series is.
"""

import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hardware.errors import InputError
from hardware.files.text import printable
from hardware.limits import MAX_SUBARRAYS
from replay.dataset import Dataset, Request, listed
from replay.formats.matrix import channels_in_rows
from replay.formats.quantities import stated_tuning
from replay.formats.tables.block import MAX_SERIES, Block, find_block
from replay.formats.tables.dialect import has_imaginary
from replay.formats.tables.headings import (
    Heading,
    channel_order,
    column_headings,
    facts_of,
    names_a_part,
    pairs_of,
)
from replay.formats.tables.rows import Rows, read_rows
from replay.formats.tables.series import Chosen, is_clock, rate_of, signed_form
from replay.storage.encoding import Encoding, Parts
from replay.storage.stores import Deinterleaved, Stacked, Store, Strided, interleaved

log = logging.getLogger(__name__)

_POLAR = re.compile(r"(?<![a-z])(?<!in.)(phase|angle|arg|deg|rad)(?![a-z])")
_FLAG = re.compile(r"(?<![a-z])(trigger|trig|t?valid|t?ready|marker|comment|flags?)(?![a-z])")
_CHANNEL = re.compile(r"(ch|chan|channel|rx|ant|antenna|element)[ _]?(id|no|number|index|idx)?")
_MAX_LISTED_CHANNELS = 64
_PIECE_ROWS, _PROBE_VALUES = 1 << 14, 1 << 16
_CLEARLY_WIDER = 4


@dataclass(frozen=True)
class _Table:
    """The columns of a block, or its rows, as a store's channels. The samples begin at position `first`."""

    block: Block
    store: Store
    headings: list[Heading]
    in_rows: bool = False
    first: int = 0

    @cached_property
    def names(self) -> list[str]:
        return [heading.name for heading in self.headings]

    @cached_property
    def probe(self) -> Parts:
        """The first values of every series."""
        count = max(64, _PROBE_VALUES // self.store.channels)
        return self.store.read(self.first, min(self.store.length - self.first, count))

    @cached_property
    def has_index(self) -> bool:
        """Whether only the first column has no name, which is how pandas and R save their index."""
        return not self.in_rows and len(self.names) > 2 and not self.names[0] and all(self.names[1:])

    @cached_property
    def clocks(self) -> list[int]:
        """The series that are times or counts."""
        found = map(is_clock, self.probe, self.headings)
        return [n for n, is_one in enumerate(found) if is_one or (n == 0 and self.has_index)]

    @cached_property
    def pairs(self) -> list[int]:
        """The series that are named as I and Q, in turn."""
        return [] if self.block.is_complex else [n for pair in pairs_of(self.names) for n in pair]

    @cached_property
    def settings(self) -> list[int]:
        """The series that hold one value throughout, and are not named like those that vary."""
        steady = (self.probe == self.probe[:, :1]).all(axis=(1, 2))
        varying = {name[:2] for name, is_steady in zip(self.names, steady, strict=True) if not is_steady}
        return [
            n
            for n, name in enumerate(self.names)
            if steady[n]
            and varying
            and len(name) > 1
            and name[:2] not in varying
            and self.probe[n].any()
            and n not in self.pairs
        ]

    def cell(self, place: int) -> str:
        """A typical cell of a column, as it is written."""
        return "" if self.in_rows or self.block.wide else self.block.sample[self.block.columns[place]]


def open_text(request: Request, format: str = "text") -> Dataset:
    """A column for each channel or for each I and Q, or likewise a row."""
    name = str(request.path)
    block = find_block(name, request.blob)
    table = _oriented(request, block, read_rows(request, block))
    numbering = next((n for n, each in enumerate(table.names) if _CHANNEL.fullmatch(each)), None)
    places = _sample_series(request, table, numbering)
    store = _chosen(table, places)
    repeats = 1  # rows for each instant
    if store.channels == 1 and numbering is not None and numbering not in places:
        store = _by_channel_number(request, table.store, numbering, store)
        repeats = 1 if len(set(table.probe[numbering, :2, 0])) == 1 else store.channels
    elif store.channels == 1 and (asked := _asked_series(request, store.encoding) or 1) > 1:
        if store.length % asked:
            raise InputError(f"{name} has {store.length} samples, which {asked} channels cannot share evenly")
        store, repeats = Deinterleaved(name, store, asked), asked

    beside = ((table.names[n], float(table.probe[n, 0, 0]), "") for n in table.settings)
    tuning, timed = stated_tuning(itertools.chain(facts_of(block), beside)), None
    for n in table.clocks:
        last = table.store.read(table.first + (store.length - 1) * repeats, 1)[n, 0, 0]
        if rate_hz := rate_of(table.probe[n, ::repeats, 0], last, store.length, table.headings[n]):
            # The rows' own times count for more, as when every tenth sample was saved, but they are rounded.
            if not math.isclose(rate_hz, tuning.sample_rate_hz or 0, rel_tol=0.01):
                tuning = replace(tuning, sample_rate_hz=rate_hz)
            timed = n
            break
    _say_what_was_taken(name, table, places, timed)
    return replace(
        Dataset.plain(name, format, store, tuning), paired_by_name=bool(table.pairs) or block.is_complex
    )


def _say_what_was_taken(name: str, table: _Table, places: Sequence[int], timed: int | None) -> None:
    kind = "row" if table.in_rows else "column"
    shown = ", ".join(table.names[n] for n in places[:4]) + (", …" if len(places) > 4 else "")
    taken = f"the {kind}s {shown} as I and Q" if table.pairs else f"{len(places)} {kind}s as samples"
    if timed is not None:
        taken += f", and {kind} {timed + 1} as the time"
    elif table.clocks:
        taken += f", and {kind} {table.clocks[0] + 1} as a count"
    if table.clocks or table.pairs:
        log.info("%s", printable(f"{name}: taking {taken}"))


def _asked_series(request: Request, encoding: Encoding) -> int | None:
    asked = request.options.channels
    return asked and asked * (2 if request.options.iq_pairs and not encoding.is_complex else 1)


def _oriented(request: Request, block: Block, rows: Rows) -> _Table:
    """By the options; else by the names, or by the way that a clock runs; else by the table's shape."""
    encoding = Encoding(np.dtype(float), block.is_complex)
    headings = [] if block.wide else column_headings(block)
    down = _Table(block, Strided(rows.data, encoding, rows.width, rows.count), headings)
    lengthwise = Strided(rows.data, encoding, rows.count, rows.width, "ctp")
    indexed, is_flat = False, rows.width > rows.count
    if is_flat and 1 < rows.count <= MAX_SERIES:
        starts = lengthwise.read(0, 1)[:, 0]
        counts = not starts[:, 1:].any() and starts[0, 0] in (0, 1) and (np.diff(starts[:, 0]) == 1).all()
        indexed = bool(counts) or down.has_index
    labels = rows.labels if len(rows.labels) == rows.count else [""] * min(rows.count, MAX_SERIES)
    across = _Table(
        block, lengthwise, [Heading.of(label) if label else Heading() for label in labels], True, int(indexed)
    )
    named = any(map(str.isalpha, "".join(down.names))) and rows.width < _CLEARLY_WIDER * rows.count
    if (stated := request.options.channels_in) is not None:
        in_rows = stated == "rows"
    elif block.wide or min(rows.count, rows.width) == 1:
        in_rows = is_flat
    elif down.pairs or named or (down.clocks and not is_flat):
        in_rows = False
    elif is_flat and (indexed or any(labels) or across.clocks):
        in_rows = True
    else:
        asked = _asked_series(request, encoding)
        in_rows = channels_in_rows(request, str(request.path), rows.count, rows.width, asked)
    table = across if in_rows else down
    if table.store.channels != len(table.headings):
        raise InputError(
            f"{request.path} has {table.store.channels} channels, past the limit of {MAX_SUBARRAYS}"
        )
    return table


def _sample_series(request: Request, table: _Table, numbering: int | None) -> list[int]:
    """The series in the order of the channels. Beside columns of I and Q, `numbering` is none of them."""
    name, names, is_complex = str(request.path), table.names, table.block.is_complex
    taken = {*table.clocks, *table.pairs, *table.settings}
    others = [n for n in range(len(names)) if n not in taken and not _FLAG.search(names[n])]
    if numbering in others and (table.pairs or (is_complex and len(others) == 2)):
        others.remove(numbering or 0)
    said_polar = any(re.fullmatch(r"(?i)\W*format\W+polar\W*", line) for line in table.block.above)
    if said_polar or (not (table.pairs or is_complex) and any(_POLAR.search(names[n]) for n in others)):
        raise InputError(f"{name} holds magnitudes and phases; save I and Q, or complex numbers")
    pair = [names[n] for n in table.pairs[:2]]
    # With --iq-pairs, a lone "Channel I" is only the ninth.
    lone = [] if is_complex else [names[n] for n in others if names_a_part(names[n], pair)]
    if lone and (table.pairs or not request.options.iq_pairs or len(lone) > 1):
        raise InputError(
            f"{name}: not every I column has a Q column of the same name ({listed(lone)}); "
            "name them like I0, Q0, I1, Q1"
        )

    def is_real(n: int) -> bool:
        """Whether a column is written as real beside complex ones, and is not a dead channel."""
        values, cell = table.probe[n], table.cell(n)
        return bool(
            is_complex and cell and not has_imaginary(cell) and values.any() and not values[:, 1].any()
        )

    kept = [n for n in others if not (table.pairs or is_real(n))]
    places = table.pairs or [kept[n] for n in channel_order([names[n] for n in kept])]
    if not places:
        raise InputError(f"{name} holds a clock, but no samples")
    if not (table.in_rows or table.block.wide):
        _refuse_empty_channel(name, table.block, [table.block.columns[n] for n in places])
    if unused := sorted({*others} - {*places}):
        shown = ", ".join(names[n] or str(n + 1) for n in unused[:8])
        log.warning("%s", printable(f"{name}: leaving out the columns {shown}, which are neither I nor Q"))
    return places


def _refuse_empty_channel(name: str, block: Block, columns: Sequence[int]) -> None:
    """Passing over it would move every later antenna to its neighbour's place."""
    above = [cells for cells in block.headings[-1:] if len(cells) > max(columns)]
    for n in sorted({*range(min(columns), max(columns))} - {*block.columns}):
        if above and above[0][n] and not block.sample[n] and not _FLAG.search(above[0][n].lower()):
            raise InputError(
                f"{name}: the column {above[0][n][:40]!r} is empty; fill it with zeros or remove it"
            )


def _chosen(table: _Table, places: Sequence[int]) -> Store:
    volts = [table.headings[n].volts for n in places]
    scales = [each or 1.0 for each in volts]
    chosen = Chosen(table.store, places, scales, first=table.first, pairs=bool(table.pairs))
    if not table.block.is_complex and not any(volts):
        bits, cell = None, table.cell(places[0])
        if cell and (base := table.block.radixes.get(table.block.columns[places[0]])):
            bus = re.search(r"\[(\d\d?):(\d\d?)\]", table.names[places[0]])
            digits = min(len(cell.lower().removeprefix("0x")), 64)
            bits = abs(int(bus[1]) - int(bus[2])) + 1 if bus else round(digits * math.log2(base))
        chosen.zero, chosen.wrap = signed_form(table.probe[list(places), :, 0], bits)
    return chosen


def _by_channel_number(request: Request, table: Store, column: int, samples: Store) -> Store:
    """A table with a row for each sample of each channel, and the channel's number in `column`."""
    name = str(request.path)
    spans = [(at, min(_PIECE_ROWS, table.length - at)) for at in range(0, table.length, _PIECE_ROWS)]
    numbers: set[float] = set()
    for span in spans:
        numbers.update(np.unique(table.read(*span)[column, :, 0]).tolist())
        if len(numbers) > _MAX_LISTED_CHANNELS:
            raise InputError(f"{name} lists over {_MAX_LISTED_CHANNELS} channels; save a column for each")

    def pieces(number: float) -> Iterator[bytes]:
        for span in spans:
            yield samples.read(*span)[0, table.read(*span)[column, :, 0] == number].tobytes()

    stores = [
        interleaved(request.disk.spool(name, pieces(each)), samples.encoding, 1) for each in sorted(numbers)
    ]
    if len({store.length for store in stores}) > 1:
        raise InputError(
            f"{name} has more rows for some channels than for others, so they may be out of step"
        )
    return Stacked(name, stores)
