"""A report in words: its table, and the notes beneath it."""

import math
from collections.abc import Callable, Iterator, Sequence

from hardware.files.text import printable
from receiver.outputs.emitters import width_text
from receiver.report.history import without_numbers
from receiver.report.rows import Answer, Errors, Row

_NAMED_IN_A_NOTE = 3
LEFT_ALIGNED = ("file", "on", "remark")


def _angle(value_deg: float | None, sigma_deg: float | None = None, sign: str = "+") -> str:
    """To as many places as the error bar warrants, though at least one."""
    places = min(max(1, -math.floor(math.log10(sigma_deg or 1))), 4)
    return "" if value_deg is None else f"{value_deg:{sign}.{places}f}°"


def _direction(row: Row) -> str:
    if row.angle_deg is None:
        return {"ambiguous": "none", "error": "not read"}.get(row.status, row.status)
    return f"{_angle(row.angle_deg, row.sigma_deg)} ± {_angle(row.sigma_deg, row.sigma_deg, '-')}"


def _on(row: Row) -> str:
    if row.on_share is None:
        return ""
    span = f"slot {row.last_slot}" if row.slots == 1 else f"slots {row.first_slot} to {row.last_slot}"
    if row.start_s is not None and row.end_s is not None:
        unit, scale = ("s", 1) if row.end_s >= 1 else ("ms", 1e3)
        digits = 3 + max(0, int(math.log10(row.end_s / max(row.end_s - row.start_s, 1e-12) + 1e-12)))
        start, end = (f"{float(f'{each * scale:.{digits}g}'):.12g}" for each in (row.start_s, row.end_s))
        span = f"{start} to {end} {unit}"
    return span + (f", {row.bursts} bursts, {_share(row.on_share)}" if (row.bursts or 0) > 1 else "")


def _share(share: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    return "" if share is None else f"{share if share in (0, 1) else min(max(share, 0.01), 0.99):.0%}"


_COLUMNS: dict[str, Callable[[Row], str]] = {
    "width": lambda row: width_text(row.bandwidth_hz),
    "on": _on,
    "SNR": lambda row: "" if row.snr_db is None else f"{round(row.snr_db)} dB",
    "direction": _direction,
    "elevation": lambda row: _angle(row.elevation_deg),
    "bearing": lambda row: _angle(row.bearing_deg, sign="-"),
    "ok": lambda row: _share(row.ok_share),
    "true": lambda row: _angle(row.reference_deg),
    "error": lambda row: _angle(row.error_deg, row.sigma_deg),
    "remark": lambda row: row.reason or "",
}


def cells_of(answers: Sequence[Answer]) -> list[list[str]]:
    """The headings and then each row, without the columns that are empty."""
    lines = [["file", "#", "frequency", *_COLUMNS]]
    for answer in answers:
        for row, frequency in zip(answer.rows, answer.frequencies, strict=True):
            cells = [row.file, str(row.emitter or ""), frequency, *(show(row) for show in _COLUMNS.values())]
            lines.append(list(map(printable, cells)))
    used = [n for n in range(len(lines[0])) if any(line[n] for line in lines[1:])]
    return [[line[n] for n in used] for line in lines]


def notes_of(answers: Sequence[Answer]) -> Iterator[str]:
    """Each note once, with its files. Of those that differ only in numbers, the first stands for all."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for answer in answers:
        for note in answer.notes:
            kind = note if len(answers) == 1 else without_numbers(note)
            kinds.setdefault(kind, {}).setdefault(note, []).append(answer.rows[0].file)
    for texts in kinds.values():
        (note, names), *alike = texts.items()
        if len(names) == len(answers):
            yield printable(note if len(answers) == 1 else f"every file: {note}")
        else:
            others = [name for _, each in alike for name in each if name not in names]
            likewise = f" (other figures for {_some(list(dict.fromkeys(others)))})" if others else ""
            yield printable(f"{_some(names)}: {note}{likewise}")


def _some(names: Sequence[str]) -> str:
    more = len(names) - _NAMED_IN_A_NOTE
    return ", ".join(names[:_NAMED_IN_A_NOTE]) + (f" and {more} more" if more > 0 else "")


def as_text(answers: Sequence[Answer]) -> str:
    """The table in columns, and the errors' rms."""
    lines = cells_of(answers)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligners = [str.ljust if heading in LEFT_ALIGNED else str.rjust for heading in lines[0]]
    text = "\n".join(
        "  ".join(
            align(cell, width) for align, cell, width in zip(aligners, line, widths, strict=True)
        ).rstrip()
        for line in lines
    )
    return text + (f"\n\n{errors}" if (errors := Errors.of(answers)) else "")
