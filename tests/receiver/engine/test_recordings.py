"""Real arrays, recorded by other people: see HDOA_RECORDINGS in docs/command-line.md."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.real_arrays import panel_misses
from benchmarks.small_arrays import recorded_errors
from hardware import SourceOptions
from replay.options import ReplayOptions
from replay.player import open_replay
from tests.support.in_process import Run, rms

FOLDER = os.environ.get("HDOA_RECORDINGS")
pytestmark = pytest.mark.skipif(not FOLDER, reason="HDOA_RECORDINGS does not name the real recordings")


def rows():
    with (Path(FOLDER) / "angles.csv").open() as file:
        return list(csv.DictReader(file))


def replayed(row, **source):
    with open_replay([Path(FOLDER) / row["file"]], ReplayOptions(), SourceOptions(**source)) as front_end:
        run = Run(front_end)
        return run.records(12), run.warnings


@pytest.mark.parametrize("folder", ["aalto9", "rfsoc4"])
def test_digital_replays_give_the_stated_angles_and_blame_no_channel(folder):
    misses = []
    for row in (each for each in rows() if each["file"].startswith(folder)):
        records, warnings = replayed(row)
        misses.append(np.median([each.angle_deg for each in records]) - float(row["stated_deg"]))
        assert not [text for text in warnings if text.startswith(("channel", "more than one", "the phases"))]
    assert rms(misses) < 3.5


@pytest.mark.parametrize(
    ("k", "m", "least_ok", "most_wrong"),
    [(9, 1, 0.85, 0.01), (4, 2, 0.75, 0.01), (3, 3, 0.7, 0.01), (2, 4, 0.55, 0.03)],
)
def test_indoor_recordings_are_mostly_ok_and_within_their_error_bars(k, m, least_ok, most_wrong):
    """Only each file's first slots are taken, so the search weighs more than in the benchmark."""
    misses, sigmas, slots = recorded_errors(Path(FOLDER), ("aalto9", "aalto9-2m"), k, m, most_slots=16)
    assert len(misses) / slots >= least_ok
    assert np.mean(np.abs(misses) > 12) <= most_wrong
    assert np.mean(np.abs(misses) > 3 * sigmas) <= 0.08
    assert np.median(sigmas) < 1.5 * rms(misses)


def test_a_panel_in_a_room_is_as_near_as_a_plain_scan():
    misses_deg, plain_deg, *_ = panel_misses(Path(FOLDER))
    assert np.median(misses_deg) < np.median(plain_deg) + 0.5
