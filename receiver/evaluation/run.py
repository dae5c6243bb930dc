"""Running a sweep: hand out the batches that are missing, and keep each row as it finishes."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue

from receiver.evaluation.sweep import Cells, Sweep
from receiver.evaluation.table import Table
from receiver.evaluation.tally import Tally, summarise
from receiver.evaluation.trials import BATCH_TRIALS, Batch, batches
from receiver.evaluation.workers import Workers, open_workers

log = logging.getLogger(__name__)


def run_sweep(
    sweep: Sweep,
    table: Table,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Callable[[int], None] = lambda trials: None,
) -> None:
    """Fill the table. `advance` is told of each batch of trials."""
    missing = [cells for cells in sweep.points if cells not in table.done]
    if not missing:
        return
    per_row = math.ceil(sweep.trials / BATCH_TRIALS)
    work = ((cells, batch) for cells in missing for batch in batches(sweep.points[cells], sweep.trials))
    tallies: defaultdict[Cells, list[Tally]] = defaultdict(list)
    warned = set()
    with open_workers(batches=len(missing) * per_row, count=workers, scheduler=scheduler) as pool:
        for cells, tally in _as_finished(pool, work):
            tallies[cells].append(tally)
            if len(tallies[cells]) == per_row:
                table.add(cells, summarise(tallies.pop(cells)))
            advance(tally.trials)
            for warning in tally.warnings:
                # Each batch has its own engine, which warns anew with its own numbers.
                kind = " ".join(re.sub(r"[^a-z ]", "", warning).split()[-6:])
                if kind not in warned:
                    warned.add(kind)
                    log.warning("at some points, %s", warning)
    table.tidy()


def _as_finished(pool: Workers, work: Iterator[tuple[Cells, Batch]]) -> Iterator[tuple[Cells, Tally]]:
    running: dict[Future[Tally], Cells] = {}
    finished: SimpleQueue[Future[Tally]] = SimpleQueue()
    while True:
        try:
            while len(running) < pool.backlog and finished.empty() and (job := next(work, None)):
                future = pool.submit(job[1])
                running[future] = job[0]
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            tally = future.result()
        except Exception as error:
            raise pool.explain(error) from None
        yield running.pop(future), tally
