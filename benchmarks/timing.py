"""Timing things side by side."""

import time
from collections.abc import Callable

import numpy as np


def side_by_side(*calls: Callable[[], object], rounds: int = 25, round_s: float = 0.02) -> list[float]:
    """Seconds a call for each: the median of rounds that take turns, so that all meet the same machine."""
    counts = []
    for call in calls:
        for _ in range(3):
            start = time.perf_counter()
            call()
        counts.append(max(round(round_s / (time.perf_counter() - start)), 1))
    seconds = np.empty((rounds, len(calls)))
    for turn in range(rounds):
        for which, (call, count) in enumerate(zip(calls, counts, strict=True)):
            start = time.thread_time()
            for _ in range(count):
                call()
            seconds[turn, which] = (time.thread_time() - start) / count
    return np.median(seconds, axis=0).tolist()
