"""Evaluations in this process."""

import csv

from receiver.cli.entry import run
from receiver.evaluation.sweep import make_sweep
from receiver.evaluation.tally import summarise
from receiver.evaluation.trials import batches, run_batch

SMALL = ("--subarrays", 16, "--elements", 4, "--snapshots", 20)


def point(seed=0, **values):
    grid = {name.replace("_", "-"): (value,) for name, value in values.items()}
    (made,) = make_sweep(grid, trials=1, seed=seed).points.values()
    return made


def measure(trials, **values):
    return summarise([run_batch(batch) for batch in batches(point(**values), trials)])


def evaluate(folder, *args):
    """The exit status of `hdoa evaluate`, run without other processes."""
    local = () if "--scheduler" in args or "--workers" in args else ("--workers", "1")
    return run(["evaluate", *map(str, args), "--out", str(folder), *local])


def rows(folder, name="results.csv"):
    with (folder / name).open(newline="") as file:
        return list(csv.DictReader(file))


def untimed(folder):
    return [{k: v for k, v in row.items() if k != "time_per_estimate_s"} for row in rows(folder)]
