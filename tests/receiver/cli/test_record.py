"""`--record`, then `hdoa replay`."""

import json
import shutil

import pytest

from tests.support.running import run_hdoa, run_records


@pytest.mark.parametrize(
    "line",
    [
        "--angle -33",
        "--method root-music --coherent 8 --subarrays 32 --fov 70 --phase-bits 5",
        "--subarrays 2 --elements 4 --drift 0.2 --snr 3 --adc-bits 8",
        "--subarrays 32 --plan track --drift -0.05 --offset 100k --bandwidth 200k --remove-dc",
        "--subarrays 5 --elements 1 --circle 60mm --frequency 2G --angle 170,-60 --sources auto",
    ],
)
def test_a_simulated_run_replays_identically(tmp_path, line):
    records = run_records("sim", *line.split(), "--slots", 60, "--record", "run", cwd=tmp_path)
    assert records[-1]["status"] == "ok"
    assert run_records("replay", "run.sigmf-meta", cwd=tmp_path) == records


def test_a_recording_is_kept_safe_recorded_again_and_estimated_another_way(tmp_path):
    run_records("sim", "--method", "root-music", "--slots", 5, "--record", "run", cwd=tmp_path)
    before = (tmp_path / "run.sigmf-data").read_bytes()
    for line, message in (
        ("sim --slots 1 --record run.sigmf-meta", "--overwrite"),
        ("replay run.sigmf-meta --record run --overwrite", "also an input"),
    ):
        done = run_hdoa(*line.split(), "--headless", cwd=tmp_path)
        assert (done.returncode, message in done.stderr) == (2, True)
    assert (tmp_path / "run.sigmf-data").read_bytes() == before

    records = run_records("replay", "run.sigmf-data", "--method", "ml", "--record", "copy", cwd=tmp_path)
    assert (records[0]["method"], records[0]["angle_deg"]) == ("ml", pytest.approx(41, abs=0.01))
    assert run_records("replay", "copy.sigmf-meta", cwd=tmp_path) == records


def test_every_reported_slot_replays_after_kill_9(tmp_path, start_hdoa):
    running = start_hdoa("sim", "--subarrays", 4, "--elements", 4, "--headless", "--record", "run")
    running.records(100)
    running.process.kill()
    running.wait()
    records = running.records()
    assert run_records("replay", "run.sigmf-meta", cwd=tmp_path)[: len(records)] == records


@pytest.mark.skipif(not shutil.which("prlimit"), reason="needs prlimit, to stand in for a full disk")
def test_every_reported_slot_replays_after_a_full_disk(tmp_path, start_hdoa):
    # Ten and a half slots of 128 channels and 100 snapshots.
    limit = ("prlimit", f"--fsize={int(10.5 * 128 * 100 * 8)}")
    running = start_hdoa("sim", "--headless", "--record", "run", prefix=limit, PYTHONDONTWRITEBYTECODE="1")
    assert running.wait() == 1
    assert "error: cannot record to run.sigmf-meta" in running.stderr
    assert len(running.records()) == 10
    assert run_records("replay", "run.sigmf-meta", cwd=tmp_path) == running.records()
    assert json.loads((tmp_path / "run.sigmf-meta").read_text())["global"]["core:num_channels"] == 128
