"""What the lines above a block say: each column's name and unit, and the tuning."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from replay.combine import channel_number_order
from replay.formats.quantities import scale_of, split_unit
from replay.formats.tables.block import Block, radix_of

# What stands in the name of an I column where its Q column has the other.
_PARTS = (
    *(("in-phase", "quadrature"), ("in phase", "quadrature"), ("in_phase", "quadrature")),
    *(("inphase", "quadrature"), ("inphase", "quad"), ("real", "imaginary"), ("real", "imaginär")),
    *(("real", "imag"), ("re", "im"), ("cos", "sin"), ("i", "q"), ("r", "i")),
)
_PART = re.compile(r"(?<![a-z])(i|re|real|inphase|in-phase|q|im|imag|imaginary|quadrature)(?![a-z])")
_FACT = re.compile(
    r"(?P<name>[^\W\d][\w .()\[\]/µμ-]{0,60}?)[\s:=,;|]+"
    r"(?P<value>\+?(?:\d[\d.]*|\.\d+)(?:e[+-]?\d+)?)(?![\d.:/]|,\d{3} ?[a-z])[ ,;\t]*(?P<unit>[a-zµμ/]*)",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:([, .'_])\d{3})(?:\1\d{3})+(?!\d)")
_NEAREST = 6  # the names are in one of so many lines above the block


@dataclass(frozen=True)
class Heading:
    """A column's name in lower case and without its unit, and that unit in seconds or in volts."""

    name: str = ""
    seconds: float | None = None
    volts: float | None = None

    @classmethod
    def of(cls, text: str, units: Sequence[str] = ()) -> "Heading":
        """`units` are the cells above the column that may give its unit. The last that does counts."""
        text = unicodedata.normalize("NFKC", text)
        name, volts = split_unit(text, "V")
        name, seconds = (name, None) if volts else split_unit(text, "s")
        # "Channel V" and "Channel S" name no unit.
        if re.fullmatch(r"(?i)(ch|chan|channel|ant|antenna) [a-z]", text):
            name, seconds, volts = text, None, None
        seconds = seconds or (scale_of(text, "s") if len(text) > 1 else None)
        for unit in reversed(units):
            seconds, volts = seconds or scale_of(unit, "s"), volts or scale_of(unit, "V")
        return cls(" ".join(name.lower().split()), seconds, volts)


def column_headings(block: Block) -> list[Heading]:
    """One for each of the block's columns. Their names are empty if it has none."""
    rows = [row for cells in block.headings if (row := _aligned(block, cells))]
    units = [row for row in rows if _is_units(row)]
    named = [
        row
        for row in rows[-_NEAREST:]
        if row not in units and 2 * sum(map(bool, row)) >= len(row) and not any(map(radix_of, row[-2:]))
    ]

    def headings(row: Sequence[str]) -> list[Heading]:
        return [Heading.of(text, [each[n] for each in units]) for n, text in enumerate(row)]

    # A row that pairs I with Q, else the last that tells the columns apart.
    best = max(
        reversed(named),
        key=lambda row: (bool(pairs_of([each.name for each in headings(row)])), 2 * len(set(row)) > len(row)),
        default=[""] * len(block.columns),
    )
    found = headings(best)
    # Two rows may share the names, as a channel's above its I and Q.
    for other in reversed(named):
        if len({each.name for each in found}) < len(found):
            filled = [next(filter(None, other[n::-1]), "") for n in range(len(other))]
            joined = headings([f"{above} {own}".strip() for above, own in zip(filled, best, strict=True)])
            if len({each.name for each in joined}) == len(found) and pairs_of([each.name for each in joined]):
                return joined
    return found


def _aligned(block: Block, cells: list[str]) -> list[str] | None:
    """A line's cell above each column, if it has the cells for that."""
    if len(cells) == len(block.sample) - 1 and block.sample[-1]:
        cells = ["", *cells]  # R and pandas can leave out the index's cell
    if len(cells) <= block.columns[-1] or (
        block.dialect.separator is None and len(cells) != len(block.sample)
    ):
        return None
    return [cells[n] for n in block.columns]


def _is_units(row: Sequence[str]) -> bool:
    units = [cell[:1] in ("(", "[", "-") or bool(scale_of(cell, "V") or scale_of(cell, "s")) for cell in row]
    return 2 * sum(units) >= len(row)


def pairs_of(names: Sequence[str]) -> list[tuple[int, int]]:
    """The places of each channel's I and Q, whose names differ only in that, in the channels' order."""
    places: dict[str, list[int]] = {}
    for n, name in enumerate(names):
        places.setdefault(name, []).append(n)
    pairs: dict[tuple[int, int], str] = {}
    for real, imaginary in _PARTS:
        for name, own in places.items():
            for found in re.finditer(re.escape(real), name):
                before, after = name[: found.start()], name[found.end() :]
                if len(partners := places.get(before + imaginary + after, [])) == len(own):
                    pairs |= dict.fromkeys(zip(own, partners, strict=True), before + after)
                    own.clear()
                    partners.clear()
    in_file = sorted(pairs)
    # Among columns lettered A to Z, I and Q are two like the others.
    if len(names) > 8 and len({name[:-1] for name in names[-9:]}) == 1 and len(in_file) < len(names) // 2 - 1:
        return []
    return [in_file[n] for n in channel_order([pairs[pair] for pair in in_file])]


def channel_order(keys: Sequence[str]) -> list[int]:
    """The places of the channels, by the number or the letter that tells them apart, if there is one."""
    differing = [n for n, letters in enumerate(zip(*keys, strict=False)) if len(set(letters)) > 1]
    if len(differing) == 1 and len(set(map(len, keys))) == 1:
        letters = [key[differing[0]] for key in keys]
        if "".join(sorted(letters)) == "abcdefghijklmnopqrstuvwxyz"[: len(keys)]:
            return sorted(range(len(keys)), key=letters.__getitem__)
    # Long numbers may be serial numbers, which say nothing of the order.
    short = not re.search(r"\d{3}", " ".join(keys))
    return channel_number_order(keys, any_count=short) if keys else []


def names_a_part(name: str, pair: Sequence[str] = ()) -> bool:
    """Whether a name has a word for I or for Q, or is formed like those of a `pair`."""
    if pair and len(name) == len(pair[0]) == len(pair[1]):
        at = list(map(str.__ne__, *pair)).index(True)
        if name[at] in (pair[0][at], pair[1][at]) and sum(map(str.__ne__, name, pair[0])) <= 2:
            return True
    return bool(_PART.search(name))


def facts_of(block: Block) -> Iterator[tuple[str, float, str]]:
    """The named numbers above the block, with their units. A number follows its name or stands below it."""
    dialect = block.dialect
    for line in block.above:
        line = line[:1000]
        # A comma is part of a number only where it cannot be what separates the cells.
        if dialect.separator != "," or re.match(r'[^,]*[:=;]|[^,]*,"', line):
            line = _GROUPED.sub(lambda found: found[0].replace(found[1], ""), line)
            # One comma before three digits may mark thousands or decimals, unless the rows show which.
            line = re.sub(r"(?<=\d),(?=\d)" + r"(?!\d{3}\b)" * (not dialect.decimal_comma), ".", line)
        line = line.replace('"', "")
        at = 0
        while found := _FACT.search(line, at):
            at = found.end("value")
            if found["value"].count(".") <= 1:
                # In a sentence the name is the last few words; but a frame interval is no interval.
                words = re.sub(r" (of|is|was|at)$", "", found["name"]).split()
                for last in (words, words[-3:], words[-2:]):
                    yield " ".join(last), float(found["value"]), found["unit"]
    for names, values in zip(block.headings, block.headings[1:], strict=False):
        for name, value in zip(names[:64], values, strict=False):
            if dialect.is_number(value) and value[-1].isdigit():
                yield name, float(value.replace(",", ".").lstrip("(")), ""
