"""Studying many captures at once, one in each process."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, wait
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from receiver.pool import process_count, process_pool, progress
from receiver.report.captures import Capture
from receiver.report.rows import Answer
from receiver.report.study import study
from receiver.settings.given import Settings

_POLL_S = 0.2
_DIED = "its process died, perhaps for lack of memory; try a lower --snapshots"

# In a process of the pool: the share of each capture that has been played, which the parent reads.
_shares: Any = None


def study_all(
    captures: Sequence[Capture], settings: Settings, *, workers: int | None, pictures: int
) -> list[Answer]:
    """An answer for each capture, of which the first `pictures` have one."""
    shares = multiprocessing.get_context("spawn").RawArray("d", len(captures))
    answers: dict[int, Answer] = {}
    count, shown = process_count(workers, jobs=len(captures)), 0.0
    with progress(done=0, total=len(captures), things="files") as advance:

        def show() -> None:
            nonlocal shown
            # The table that follows says that all is done.
            if shown < (done := sum(shares)) < len(captures):
                advance(done - shown)
                shown = done

        def played(number: int, share: float) -> None:
            shares[number] = share
            show()

        def in_pool(numbers: Sequence[int], count: int) -> None:
            answers.update(_in_pool(captures, numbers, settings, pictures, count, shares, show))

        if count > 1:
            in_pool(range(len(captures)), count)
            # A process that dies takes the pool with it. Alone, each file that is left can fail only itself.
            for number in set(range(len(captures))) - answers.keys():
                in_pool([number], 1)
        else:
            with threadpool_limits(1):
                for number, capture in enumerate(captures):
                    answers[number] = study(
                        capture, settings, partial(played, number), draw=number < pictures
                    )
                    played(number, 1.0)
    return [answers.get(n) or Answer.failed(capture.name, _DIED) for n, capture in enumerate(captures)]


def _in_pool(
    captures: Sequence[Capture],
    numbers: Sequence[int],
    settings: Settings,
    pictures: int,
    count: int,
    shares: Any,
    show: Callable[[], None],
) -> dict[int, Answer]:
    futures = {}
    with process_pool(count, _remember, shares) as submit:
        try:
            for n in numbers:
                futures[n] = submit(partial(_study_one, n, captures[n], settings, draw=n < pictures))
        except BrokenExecutor:
            pass
        while wait(futures.values(), _POLL_S).not_done:
            show()
    return {
        n: each.result() for n, each in futures.items() if not isinstance(each.exception(), BrokenExecutor)
    }


def _remember(shares: Any) -> None:
    global _shares
    _shares = shares


def _study_one(number: int, capture: Capture, settings: Settings, *, draw: bool) -> Answer:
    answer = study(capture, settings, partial(_shares.__setitem__, number), draw=draw)
    _shares[number] = 1.0
    return answer
