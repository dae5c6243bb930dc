"""Whole headless runs: what they print and write."""

import csv
import json
import os
import pty
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from receiver.results import Record
from tests.support.running import HDOA, environment, run_hdoa, run_records

ROOT = Path(__file__).parents[3]
PROMISED_KEYS = {
    *("slot", "time_s", "method", "status", "angle_deg", "sigma_deg", "slots_used", "track_deg"),
    *("track_sigma_deg", "snr_db", "sector_deg", "sector_power_db", "sources", "dropped", "truth_deg"),
}


def save_wave(path, angle_deg, snapshots=4096):
    """Element n of six sees the phase +π·n·sin θ."""
    noise = np.random.default_rng(1).standard_normal((7, 2 * snapshots)).view(complex)
    wave = np.exp(1j * np.pi * np.arange(6) * np.sin(np.radians(angle_deg)))
    with open(path, "wb") as file:
        np.save(file, samples := 0.1 * np.outer(wave, noise[0]) + 0.01 * noise[1:])
    return samples


def refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def test_with_no_command_or_display_it_simulates_the_papers_array_with_no_qt_or_libiio(tmp_path):
    for name in ("PyQt5", "pyqtgraph", "iio", "adi", "matplotlib", "h5py"):
        (tmp_path / f"{name}.py").write_text("import os; os._exit(9)")
    done = run_hdoa("--slots", 20, PYTHONPATH=f"{tmp_path}:{ROOT}")
    assert done.returncode == 0
    records = [json.loads(line, parse_constant=refuse_constant) for line in done.stdout.splitlines()]
    assert [record["slot"] for record in records] == list(range(20))
    for record in records:
        assert record.keys() >= PROMISED_KEYS
        assert (record["status"], record["truth_deg"], len(record["sector_deg"])) == ("ok", 41, 128)
        assert record["angle_deg"] == pytest.approx(41, abs=0.002)
    notice, array, summary = done.stderr.splitlines()
    assert "128 subarrays of 8 elements on a line, 0.5 wavelengths apart" in array
    assert "no display, so this runs headless" in notice
    assert "20 slots captured, 20 reported (20 ok), 0 dropped; median ok angle +41.000°" in summary


def test_the_manual_explains_every_key():
    manual = (ROOT / "docs" / "output.md").read_text(encoding="utf-8")
    assert [key for key in Record.__struct_fields__ if f"`{key}`" not in manual] == []


@pytest.mark.parametrize("angle_deg", [20, -20])
def test_the_sign_is_the_same_in_a_file_the_json_and_sigmf(tmp_path, angle_deg):
    save_wave(tmp_path / "wave.npy", angle_deg)
    replayed = run_records("replay", "wave.npy", cwd=tmp_path)
    line = ("sim", "--angle", angle_deg, "--frequency", "1G", "--slots", 2, "--record", "r")
    for record in (replayed[-1], run_records(*line, cwd=tmp_path)[-1]):
        loudest_deg = record["sector_deg"][np.argmax(record["sector_power_db"])]
        assert record["angle_deg"] == record["sources"][0]["angle_deg"] == pytest.approx(angle_deg, abs=0.2)
        assert record["track_deg"] == pytest.approx(angle_deg, abs=0.2)
        assert loudest_deg == pytest.approx(angle_deg, abs=4)
    capture = json.loads((tmp_path / "r.sigmf-meta").read_text())["captures"][0]
    assert capture["spatial:emitter_bearing"]["azimuth"] % 360 == angle_deg % 360


def test_a_tracking_run_is_the_same_at_any_pace_and_flags_override_the_config(tmp_path):
    (tmp_path / "s.toml").write_text("subarrays = 2\nelements = 4\ndrift = 0.1\nslots = 5\nangle = 10\n")
    line = ("sim", "--config", "s.toml", "--slots", 150, "--angle", -30)
    records = run_records(*line, cwd=tmp_path)
    assert records == run_records(*line, "--slot-rate", 400, cwd=tmp_path)
    assert (len(records), records[-1]["track_deg"]) == (150, pytest.approx(-30 + 14.9, abs=1))


def test_output_files_hold_what_standard_output_does(tmp_path):
    samples = save_wave(tmp_path / "wave.npy", 10)
    samples[2, 1500] = np.nan
    np.save(tmp_path / "wave.npy", samples)
    records = run_records("replay", "wave.npy", "--output", "a.JSONL", cwd=tmp_path)
    assert [record["status"] for record in records] == ["ok", "invalid", "ok", "ok"]
    assert [json.loads(line) for line in (tmp_path / "a.JSONL").read_text().splitlines()] == records

    run_records("replay", "wave.npy", "--output", "a.csv", cwd=tmp_path)
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row, record in zip(rows, records, strict=True):
        for key, value in record.items():
            assert (row[key] if isinstance(value, str) else json.loads(row[key] or "null")) == value


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_the_output_is_a_failure_at_run_time(tmp_path):
    (tmp_path / "a.csv").symlink_to("/dev/full")
    done = run_hdoa("sim", "--headless", "--output", "a.csv", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.endswith("error: cannot write the results to a.csv: No space left on device\n")


def test_a_name_that_is_not_unicode_in_an_ascii_locale(tmp_path):
    name = os.fsdecode(b"caf\xe9 1.npy")
    save_wave(tmp_path / name, 10)
    done = run_hdoa("replay", name, "--headless", cwd=tmp_path, LC_ALL="C", PYTHONIOENCODING="ascii")
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 4), done.stderr


def on_a_terminal(*args, streams, cwd=None):
    """What a run shows on a terminal that has these of its streams."""
    ours, theirs = pty.openpty()
    ends = {name: theirs if name in streams else subprocess.DEVNULL for name in ("stdout", "stderr")}
    command = [*HDOA, *map(str, args), "--headless"]
    with subprocess.Popen(command, cwd=cwd, env=environment(TERM="xterm"), **ends) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while data := terminal.read(4096):
                shown += data
    assert process.returncode == 0
    return shown.decode()


def test_a_terminal_gets_one_live_line_and_no_json():
    shown = on_a_terminal("sim", "--angle", -7, "--slots", 30, "--slot-rate", 60, streams=["stdout"])
    assert re.search(r"\rslot 29  ok  -[67]\.\d+° ± 0\.\d+°  SNR [\d.]+ dB", shown)
    assert (shown.count("\n"), "{" in shown) == (1, False)


def test_a_paced_replay_takes_its_time_and_shows_a_progress_bar(tmp_path):
    save_wave(tmp_path / "wave.npy", 10)
    line = ("replay", "wave.npy", "--snapshots", 64, "--sample-rate", 1024, "--speed", 2)
    shown = on_a_terminal(*line, streams=["stderr"], cwd=tmp_path)
    assert re.search(r"\d+ slots .*━.*\d+%", shown)
    # 16 slots a second in real time. A loaded machine may be late with the first, but is never early.
    assert int(re.search(r"64 reported .* (\d+) slots/s", shown)[1]) <= 45


@pytest.mark.skipif("HDOA_RECORDINGS" not in os.environ, reason="HDOA_RECORDINGS names no real recordings")
def test_real_recordings_with_no_options():
    folder = Path(os.environ["HDOA_RECORDINGS"])
    with (folder / "angles.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in (rows[0], rows[-1]):
        angles_deg = [record["angle_deg"] for record in run_records("replay", folder / row["file"])]
        assert np.median(angles_deg) == pytest.approx(float(row["music_deg"]), abs=2)
