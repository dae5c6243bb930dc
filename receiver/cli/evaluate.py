"""`hdoa evaluate`."""

import logging
import signal
from pathlib import Path

import click

from hardware.errors import InputError
from receiver.cli.options import SectionedCommand, with_options
from receiver.evaluation.listing import listing
from receiver.evaluation.options import POINT_OPTIONS, SWEPT_GROUPS, Trials, grid_of
from receiver.evaluation.paper import paper_sweep
from receiver.evaluation.run import run_sweep
from receiver.evaluation.sweep import Sweep, make_sweep
from receiver.evaluation.table import Table
from receiver.pool import progress
from receiver.settings.given import Settings

log = logging.getLogger(__name__)


@click.command("evaluate", cls=SectionedCommand)
@with_options(Trials, *SWEPT_GROUPS)
def command(settings: Settings) -> None:
    """Measure accuracy by Monte Carlo trials, and write results.csv and figures to --out.

    An option shown with ",..." takes a list, a range START:STOP:STEP, or both, and every combination is
    tried, each with one emitter. The same command resumes an interrupted sweep.

    \b
    hdoa evaluate --paper --out paper
    hdoa evaluate --method ml,root-music --snr -20:20:5 --angle 30,41 --out snr
    hdoa evaluate --subarrays 2 --elements 4 --element-phase-error 0:20:5 --out mine
    """
    asked, grid = settings.get(Trials), grid_of(settings)
    (seed,) = grid.pop("seed", (0,))
    if asked.paper and grid:
        raise InputError(f"--paper fixes the array and the methods; leave out --{next(iter(grid))}")
    if asked.paper:
        sweep = paper_sweep(trials=asked.trials, seed=seed)
    else:
        sweep = make_sweep(grid, trials=asked.trials, seed=seed)
    folder = asked.out or Path("evaluation")
    table = Table(folder, sweep, overwrite=asked.overwrite)
    _fill(table, sweep, asked)

    # Matplotlib takes a second to load, which --help and a refusal need not wait for.
    from receiver.evaluation.figures import draw_sweep
    from receiver.evaluation.paper_figures import draw_paper

    rows = table.rows()
    if asked.paper:
        figures = draw_paper(rows, folder, trials=sweep.trials, seed=seed)
    else:
        swept = [POINT_OPTIONS[name].attribute for name, values in grid.items() if len(values) > 1]
        figures = draw_sweep(rows, swept, folder, sweep.trials)
    click.echo(listing(rows), nl=False)
    log.info("wrote %s, and beside it %s", table.path, ", ".join(path.name for path in figures))


def _fill(table: Table, sweep: Sweep, asked: Trials) -> None:
    count = len(sweep.points)
    if table.done:
        log.info("resuming: %d of %d rows are already in %s", len(table.done), count, table.path)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress(
            done=len(table.done) * sweep.trials, total=count * sweep.trials, things="trials"
        ) as advance:
            run_sweep(sweep, table, workers=asked.workers, scheduler=asked.scheduler, advance=advance)
    except BaseException:
        if table.done:
            again = "the same command without --overwrite" if asked.overwrite else "the same command"
            log.info("%d of %d rows are kept in %s; %s resumes", len(table.done), count, table.path, again)
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
