"""Work on every core of this machine, and a display of how far it has come."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from receiver.system import interrupts_held, pool_size

log = logging.getLogger(__name__)

_LOGGED_PERIOD_S = 5.0


def process_count(asked: int | None, *, jobs: int) -> int:
    """As many as were asked for, or else one for each core, though no more than there are jobs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return pool_size(min(asked or cores, jobs))


@cache
def use_one_thread() -> None:
    """More BLAS threads would fight the other workers, and could round differently."""
    threadpool_limits(1)


def _start_process(lifeline: Any, prepare: Callable[..., None] | None, *arguments: Any) -> None:
    """`lifeline` is one end of a pipe from the parent, whose class depends on the system."""

    def follow_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    if prepare:
        prepare(*arguments)


def _run(job: Callable[[], Any]) -> Any:
    use_one_thread()  # only now has the job's module loaded its libraries
    return job()


@contextmanager
def process_pool(
    count: int, prepare: Callable[..., None] | None = None, *arguments: Any
) -> Iterator[Callable[[Callable[[], Any]], Future[Any]]]:
    """Gives the function that submits a job. Each process first calls `prepare(*arguments)`.

    They end the moment that the lifeline closes, whether on Ctrl-C or because this process was killed.
    """
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_process, (theirs, prepare, *arguments))  # type: ignore[arg-type]

    def submit(job: Callable[[], Any]) -> Future[Any]:
        # This may start a process, which inherits the mask and so cannot be interrupted while it imports.
        with interrupts_held():
            return pool.submit(_run, job)

    try:
        yield submit
    finally:
        ours.close()
        pool.shutdown()
        theirs.close()


@contextmanager
def progress(*, done: int, total: int, things: str) -> Iterator[Callable[[float], None]]:
    """Counts things: as a bar on a terminal, and elsewhere in a line now and then."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(things, total=total, completed=done)
            yield lambda more: bar.advance(task, more)
        return

    count, logged_s = float(done), time.monotonic()

    def advance(more: float) -> None:
        nonlocal count, logged_s
        count += more
        if count == total or time.monotonic() - logged_s >= _LOGGED_PERIOD_S:
            logged_s = time.monotonic()
            log.info("%d%% done, %d of %d %s", 100 * count // total, count, total, things)

    yield advance
