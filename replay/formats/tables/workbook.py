"""Excel workbooks. A sheet is written out as text, a line for each row, and read like any other table."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hardware.errors import InputError
from replay.dataset import Dataset, Request, choose
from replay.formats.tables.dialect import Dialect
from replay.formats.tables.text import open_text
from replay.limits import MAX_MEMBERS, MAX_METADATA_BYTES, MAX_UNPACKED_BYTES, check_count
from replay.storage.archives import zip_members

_MAX_ROWS = 1 << 20  # Excel's own limit
_PROBE_ROWS, _LEAST_NUMBERS = 200, 64
_TABS = Dialect("\t")


def open_workbook(request: Request) -> Dataset:
    """The sheet that --variable names, or else the only one that holds a table of numbers."""
    import openpyxl

    name, members = str(request.path), zip_members(request)
    # The sheets are read row by row, but the other parts whole.
    whole = sum(each.size for each in members if "worksheets/" not in each.name)
    check_count(whole, MAX_METADATA_BYTES, name, "bytes of text and styles")
    check_count(sum(each.size for each in members), MAX_UNPACKED_BYTES, name, "bytes when unpacked")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not used
        book = openpyxl.load_workbook(request.blob.stream(), read_only=True, data_only=True, keep_links=False)
        request.disk.callback(book.close)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        check_count(len(sheets), MAX_MEMBERS, name, "sheets")
        tables = [title for title, sheet in sheets.items() if len(sheets) == 1 or _holds_numbers(sheet)]
        if not tables and request.options.variable is None:
            raise InputError(f"{name} has no sheet with a table of numbers")
        title = choose(request, "sheets of numbers", tables, list(sheets))
        text = request.disk.spool(name, (f"{line}\n".encode() for line in _lines(sheets[title])))
    return open_text(replace(request, blob=text), f"Excel workbook, sheet {title}")


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state a size that is wrong
    for row in itertools.islice(sheet.iter_rows(values_only=True), _MAX_ROWS):
        yield "\t".join("" if cell is None else " ".join(str(cell).replace('"', "").split()) for cell in row)


def _holds_numbers(sheet: Any) -> bool:
    lines = itertools.islice(_lines(sheet), _PROBE_ROWS)
    return sum(_TABS.is_number(cell) for line in lines for cell in line.split("\t")) >= _LEAST_NUMBERS
