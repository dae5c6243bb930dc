"""Every option that writes, against every kind of input."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hardware import Calibration
from hardware.calibration.file import save_calibration
from receiver.cli.entry import run
from receiver.outputs.writers import check_only_results
from tests.replay.test_saved_files import TEXTS, X, write_sigmf
from tests.support.running import HDOA, environment

# The words that name a source, and one of the files that it reads.
INPUTS = [
    (["pair"], "pair.sigmf-data"),
    (["pair.sigmf-data"], "pair.sigmf-meta"),
    (["all.sigmf-collection"], "ch2.sigmf-data"),
    (["text.csv"], "text.csv"),
    (["array.npy"], "array.npy"),
    (["array.npy", "--config", "bench.toml"], "bench.toml"),
]
WRITERS = {
    "link.sigmf-data": ["replay", "--headless", "--record", "link"],
    "link.hdoa-journal": ["replay", "--headless", "--record", "link"],
    "link.csv": ["replay", "--headless", "--output", "link.csv"],
    "link.geojson": ["replay", "--headless", "--output", "link.geojson"],
    "link.png": ["replay", "--screenshot", "link.png"],
    "link.html": ["report", "--output", "link.html"],
    "link.json": ["calibrate", "--angle", "-20", "--output", "link.json"],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sigmf("pair", X)
    for n in range(4):
        write_sigmf(f"ch{n}", X[n : n + 1])
    streams = [{"name": f"ch{n}"} for n in range(4)]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    Path("text.csv").write_text(TEXTS["matlab"])
    Path("bench.toml").write_text("spacing = 0.5\n")
    np.save("array.npy", X)
    save_calibration(Calibration(channel_gain_db=(0,) * 4, channel_phase_deg=(0,) * 4), Path("cal.json"))
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("output", WRITERS)
def test_no_writer_touches_any_input_even_through_a_link_and_with_overwrite(output, folder, capsys):
    command, *options = WRITERS[output]
    calibrated = [(["array.npy", "--calibration", "cal.json"], "cal.json")] * (command != "calibrate")
    for number, (words, read) in enumerate(INPUTS + calibrated):
        (os.link if number % 2 else os.symlink)(read, output)
        before = contents(folder)
        assert run([command, *words, *options, "--overwrite"]) == 2
        assert re.search("an input|being read", capsys.readouterr().err)
        assert contents(folder) == before
        os.unlink(output)


def test_output_replaces_only_results_unless_told_to(capfd):
    def simulate(name, *more):
        return run(
            [
                "sim",
                "--subarrays",
                "4",
                "--elements",
                "1",
                "--slots",
                "1",
                "--headless",
                "--output",
                name,
                *more,
            ]
        )

    before = Path("cal.json").read_bytes()
    assert (simulate("cal.json"), simulate("text.csv")) == (2, 2)
    assert Path("cal.json").read_bytes() == before
    assert simulate("cal.json", "--overwrite") == 0
    check_only_results(Path("cal.json"))  # it now holds results, which may be replaced


def test_a_run_states_its_array_and_doubts_a_bare_length_in_metres(capfd):
    assert run(["replay", "array.npy", "--frequency", "2.4G", "--spacing", "0.0625", "--headless"]) == 0
    said = capfd.readouterr().err
    assert "4 elements on a line, 0.0625 wavelengths (0.007807 m) apart" in said
    assert "did you mean 0.0625m?" in said


def test_info_into_a_closed_pipe_is_no_failure():
    with subprocess.Popen([*HDOA, "info", "array.npy"], stdout=subprocess.PIPE, env=environment()) as process:
        process.stdout.close()
    assert process.returncode == 0
