"""What a sweep shows on the terminal: its rows."""

from collections.abc import Sequence

from receiver.evaluation.table import Row

_MAX_LISTED_ROWS = 60
# Short headings, so that the table fits in 80 columns.
_LISTED = {
    "rmse_deg": "rmse_deg",
    "bound_deg": "bound",
    "bias_deg": "bias",
    "wrong_lobe_rate": "wrong",
    "ok_rate": "ok",
    "slots_needed": "slots",
}


def listing(rows: Sequence[Row]) -> str:
    """The settings that differ and the main results, in columns; nothing if that would flood a screen."""
    if len(rows) > _MAX_LISTED_ROWS:
        return ""
    columns = [
        column
        for column in rows[0].settings
        if column == "method" or len({row.settings[column] for row in rows}) > 1
    ]
    lines = [[*columns, *_LISTED.values()]]
    for row in rows:
        measured = [getattr(row.statistics, name) for name in _LISTED]
        lines.append([row.settings[column] or "-" for column in columns])
        lines[-1] += ["-" if value is None else f"{value:.3g}" for value in measured]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines)
