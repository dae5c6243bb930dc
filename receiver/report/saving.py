"""A report as a file: CSV, JSON, or one HTML page that needs nothing else."""

import base64
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

import msgspec

from hardware.errors import InputError, RunError
from hardware.files.atomic import write_atomically
from hardware.files.text import printable
from receiver.outputs.writers import csv_cell
from receiver.paths import check_writable, first_bytes
from receiver.report.rows import Answer, Errors, Row
from receiver.report.table import LEFT_ALIGNED, cells_of, notes_of

MAX_PICTURES = 200
_PAGE_SUFFIXES = (".html", ".htm")
_REPORT = re.compile(
    rb'file,emitter,status,|\{\s*"report": "hybrid-doa"|<!DOCTYPE html>\n<!-- hdoa report -->'
)
_HEAD = """<!DOCTYPE html>
<!-- hdoa report -->
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Directions</title><style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.15em; margin: 1.8em 0 .4em; overflow-wrap: anywhere }
div { overflow-x: auto } img { max-width: 100% } a { color: #1f5fa8 } section { break-inside: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .7em; text-align: right; white-space: nowrap }
tbody { border-bottom: 1px solid #ddd } .left { text-align: left }
.remark { white-space: normal; padding: 0 .7em .3em 2em; font-style: italic }
.doubt { background: #fff4e0 }
</style></head><body><h1>Directions</h1>
"""


def is_page(path: Path | None) -> bool:
    """Whether a report of this name has pictures."""
    return path is not None and path.suffix.lower() in _PAGE_SUFFIXES


def is_report(path: Path) -> bool:
    """Whether a file is an earlier report."""
    return bool(_REPORT.match(first_bytes(path)))


def check_report_path(path: Path, *, overwrite: bool) -> None:
    """Refuse, before the work, a name that tells no format or a file that is something else."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"the extension of {path} must say how to write the report: .csv, .json or .html")
    check_writable(path)
    if first_bytes(path) and not (overwrite or is_report(path)):
        raise InputError(f"{path} exists and is not a report; choose another name, or give --overwrite")


def save(path: Path, answers: Sequence[Answer]) -> None:
    """Whole or not at all."""
    pieces = _FORMATS[path.suffix.lower()](answers)
    try:
        write_atomically(path, (piece.encode(errors="backslashreplace") for piece in pieces))
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def _rows(answers: Sequence[Answer]) -> Iterator[Row]:
    """A file's name need not be Unicode, but JSON must be."""
    for answer in answers:
        for row in answer.rows:
            yield msgspec.structs.replace(
                row, file=printable(row.file), reason=row.reason and printable(row.reason)
            )


def _csv(answers: Sequence[Answer]) -> Iterator[str]:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(Row.__struct_fields__)
    writer.writerows(map(csv_cell, msgspec.structs.astuple(row)) for row in _rows(answers))
    yield text.getvalue()


def _json(answers: Sequence[Answer]) -> Iterator[str]:
    notes = {printable(each.rows[0].file): list(map(printable, each.notes)) for each in answers if each.notes}
    whole = {"report": "hybrid-doa", "version": 1, "rows": list(_rows(answers))}
    whole |= {"errors": Errors.of(answers), "notes": notes}
    yield msgspec.json.format(msgspec.json.encode(whole)).decode() + "\n"


def _page(answers: Sequence[Answer]) -> Iterator[str]:
    yield _HEAD
    yield "<p>Angles are in degrees, clockwise from the array's forward direction.</p>\n"
    yield from _table(answers)
    if errors := Errors.of(answers):
        from receiver.report.pictures import error_picture

        checked = [each.rows[0] for each in answers if each.rows[0].reference_deg is not None]
        yield f"<section><h2>Error against angle</h2><p>{escape(str(errors))}</p>"
        yield _image(error_picture(checked), "Each file's error against its true angle") + "</section>\n"
    yield from _list(notes_of(answers), "<h2>Notes</h2>")
    for number, answer in enumerate(answers):
        if answer.picture:
            yield f'<section id="f{number}"><h2>{escape(printable(answer.rows[0].file))}</h2>'
            yield _image(answer.picture, "The spectrogram, and each direction over time")
            if len(answers) > 1:
                yield from _list(map(printable, answer.notes))
            yield "</section>\n"
    if len(answers) > MAX_PICTURES:
        yield f"<p>Only the first {MAX_PICTURES} files have pictures.</p>\n"
    yield "</body></html>\n"


def _table(answers: Sequence[Answer]) -> Iterator[str]:
    """A remark has a line of its own, as it is too long for a column."""
    headings, *lines = cells_of(answers)
    styles = [' class="left"' if each in LEFT_ALIGNED else "" for each in headings if each != "remark"]
    yield "<div><table><tr>" + "".join(map("<th{}>{}</th>".format, styles, headings)) + "</tr>\n"
    owners = ((number, answer, row) for number, answer in enumerate(answers) for row in answer.rows)
    for (number, answer, row), line in zip(owners, lines, strict=True):
        cells = list(map(escape, line))
        if answer.picture:
            cells[0] = f'<a href="#f{number}">{cells[0]}</a>'
        yield "<tbody><tr>" if row.status == "ok" else '<tbody class="doubt"><tr>'
        yield "".join(map("<td{}>{}</td>".format, styles, cells)) + "</tr>"
        if row.reason:
            yield f'<tr><td class="left remark" colspan="{len(styles)}">{cells[-1]}</td></tr>'
        yield "</tbody>\n"
    yield "</table></div>\n"


def _list(notes: Iterable[str], heading: str = "") -> Iterator[str]:
    if items := "".join(f"<li>{escape(note)}</li>" for note in notes):
        yield f"{heading}<ul>{items}</ul>\n"


def _image(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


_FORMATS: dict[str, Callable[[Sequence[Answer]], Iterator[str]]] = {".csv": _csv, ".json": _json}
_FORMATS |= dict.fromkeys(_PAGE_SUFFIXES, _page)
