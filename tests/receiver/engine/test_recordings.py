"""Real arrays, recorded by other people: see HDOA_RECORDINGS in docs/command-line.md."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from hardware import SourceOptions
from replay.options import ReplayOptions
from replay.player import open_replay
from tests.support.in_process import Run, rms, with_status

FOLDER = os.environ.get("HDOA_RECORDINGS")
pytestmark = pytest.mark.skipif(not FOLDER, reason="HDOA_RECORDINGS does not name the real recordings")


def rows():
    with (Path(FOLDER) / "angles.csv").open() as file:
        return list(csv.DictReader(file))


def replayed(row, **source):
    with open_replay([Path(FOLDER) / row["file"]], ReplayOptions(), SourceOptions(**source)) as front_end:
        return Run(front_end).records(10_000)


def test_fully_digital_replays_agree_with_music_and_sigma_covers_the_stated_angle():
    ok = total = 0
    for row in rows():
        records = replayed(row)
        assert np.median([r.angle_deg for r in records]) == pytest.approx(float(row["music_deg"]), abs=2)
        assert all(abs(r.angle_deg - float(row["stated_deg"])) < 3 * r.sigma_deg for r in records)
        ok, total = ok + len(with_status(records, "ok")) / len(records), total + 1
    assert ok > 0.75 * total


@pytest.mark.parametrize(("k", "m"), [(2, 4), (4, 2), (3, 3)])
def test_hybrids_formed_from_nine_elements_find_the_right_lobe(k, m):
    last, misses = [], []
    for row in rows():
        if row["file"].startswith("aalto9"):
            records = replayed(row, subarrays=k, elements=m, snapshots=1024)
            misses += [record.angle_deg - float(row["stated_deg"]) for record in with_status(records, "ok")]
            # Where the echoes are so strong that nine channels give no `ok`, a hybrid need not give one.
            if with_status(replayed(row), "ok"):
                last.append(records[-1].track_deg - float(row["stated_deg"]))
                assert len(with_status(records[16:], "ok")) >= len(records[16:]) / 2
    assert len(last) >= 11
    assert rms(last) < 4
    assert np.abs(last).max() < 8
    assert np.mean(np.abs(misses) > 12) <= 0.05
