"""What a sweep shows on the terminal: its progress, and then its rows."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from receiver.evaluation.table import Row

log = logging.getLogger(__name__)

_LOGGED_PERIOD_S = 5.0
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


@contextmanager
def progress(*, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Counts trials: as a bar on a terminal, and elsewhere in a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("trials", total=total, completed=done)
            yield lambda trials: bar.advance(task, trials)
        return

    logged_s = time.monotonic()

    def advance(trials: int) -> None:
        nonlocal done, logged_s
        done += trials
        if done == total or time.monotonic() - logged_s >= _LOGGED_PERIOD_S:
            logged_s = time.monotonic()
            log.info("%d%% done, %d of %d trials", 100 * done // total, done, total)

    yield advance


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
