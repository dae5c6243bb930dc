"""A station's heading in the engine and in a recording."""

import json
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from benchmarks.crowded_band import LAYOUT, gaussian, wave
from hardware.frontend import Station
from receiver import estimate
from replay import open_replay
from tests.support.in_process import digital_engine, digital_slot
from tests.support.running import run_records


def test_a_recording_keeps_its_station_and_marks_its_emitters(tmp_path):
    scene = (
        "--circle 0.35 --frequency 100M --angle 40,80 --signal tone --signal-offset 1e5,-2e5 --snapshots 1024"
    )
    station = "--sources auto --heading 350 --position 48,11 --slots 4 --record run"
    records = run_records("sim", *scene.split(), *station.split(), cwd=tmp_path)
    assert sorted(round(each["bearing_deg"]) for each in records[0]["sources"]) == [30, 70]
    with open_replay([tmp_path / "run.sigmf-meta"]) as front_end:
        assert [json.loads(msgspec.json.encode(each)) for each in estimate(front_end)] == records
    annotations = json.loads((tmp_path / "run.sigmf-meta").read_text())["annotations"]
    centres_hz = sorted(
        (each["core:freq_lower_edge"] + each["core:freq_upper_edge"]) / 2 for each in annotations
    )
    assert centres_hz == pytest.approx([99.8e6, 100.1e6], abs=1e3)
    assert [each["core:sample_count"] for each in annotations] == [4096, 4096]


def test_a_track_holds_its_true_bearing_while_the_vehicle_turns():
    engine, random = digital_engine(5, layout=LAYOUT), np.random.default_rng(0)
    for n in range(12):
        samples = wave(100 - 15 * n) * gaussian(random, 200) * 5 * (n < 8) + gaussian(random, 5, 200)
        record = engine.process(
            replace(digital_slot(samples, n), station=Station(heading_deg=15.0 * n))
        ).record
        assert record.track_deg + record.heading_deg == pytest.approx(100, abs=3)
        assert [source.id for source in record.sources] == [1] * (n < 8)
