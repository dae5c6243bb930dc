"""Recordings and calibrations that release 0.1.0 wrote. Their emitter is at 20°."""

import json
from pathlib import Path

import pytest

from hardware import load_calibration
from receiver import estimate
from replay import open_replay

FOLDER = Path(__file__).parents[1] / "fixtures/release-0.1.0"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.sigmf-meta")), ids=lambda path: path.stem)
def test_a_released_recording_gives_its_slots_and_its_angles(path):
    released = [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]
    with open_replay([path]) as front_end:
        records = list(estimate(front_end))
    assert [(r.slot, r.time_s, r.method, r.truth_deg) for r in records] == [
        (r["slot"], r["time_s"], r["method"], r["truth_deg"]) for r in released
    ]
    both = [
        (new.angle_deg, old)
        for new, old in zip(records, released, strict=True)
        if new.status == old["status"] == "ok"
    ]
    assert len(both) >= 0.7 * sum(old["status"] == "ok" for old in released) > 0
    for angle_deg, old in both:
        assert angle_deg == pytest.approx(old["angle_deg"], abs=3 * old["sigma_deg"])


def test_released_calibrations_open_whole():
    stored = json.loads((FOLDER / "calibration.json").read_text())
    for name in ("calibration.json", "calibration.toml"):
        calibration = load_calibration(FOLDER / name)
        assert list(calibration.element_phase_deg) == stored["element_phase_deg"]
        assert list(calibration.channel_gain_db) == stored["channel_gain_db"]


def test_a_recording_of_extension_1_1_keeps_its_station():
    with open_replay([Path(__file__).parent / "fixtures/recording-v1.1.sigmf-meta"]) as front_end:
        records = list(estimate(front_end))
    assert [(r.latitude_deg, r.longitude_deg, r.heading_deg) for r in records] == [(48, 11, 40)] * 6
    assert records[-1].bearing_deg == pytest.approx(60, abs=1)


def test_a_recording_of_extension_1_2_keeps_that_its_array_was_assumed():
    with open_replay([Path(__file__).parent / "fixtures/recording-v1.2.sigmf-meta"]) as front_end:
        assert front_end.info.layout_assumed
        assert [record.angle_deg for record in estimate(front_end)] == pytest.approx([20] * 3, abs=0.5)


def test_a_recording_of_extension_1_2_keeps_the_headings_sigma():
    with open_replay([Path(__file__).parent / "fixtures/recording-v1.2-moving.sigmf-meta"]) as front_end:
        assert front_end.read(32).station.heading_sigma_deg == 1.5
