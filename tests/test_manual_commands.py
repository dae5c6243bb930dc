"""The commands of the README and the tutorial, as they are written.

A run is made headless and short, as the tutorial says. `hdoa live` is only parsed, and
`make` is checked against the Makefile.
"""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hardware.radios import BOARDS
from receiver.cli.entry import run
from receiver.pipeline.capture.sources import COMMON_GROUPS
from tests.support.in_process import gaussian

ROOT = Path(__file__).parents[1]
SHORTENED = {
    "sim": ["--headless", "--slots", "10"],
    "replay": ["--headless", "--slots", "10"],
    "rehearse": ["--slots", "10", "--http", "127.0.0.1:0"],
    "evaluate": ["--trials", "2", "--workers", "1"],
}


def commands(page):
    """The words of each command in the page's `sh` blocks."""
    for block in re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        # A command ends at the first line end that is neither escaped nor within quotes.
        for text in re.findall(r'(?:"[^"]*"|\\\n|[^\n"])+', block):
            if words := shlex.split(text.replace("\\\n", " "), comments=True):
                yield words


def check_options(origin, settings):
    """In place of a run on a radio."""
    assert origin.board in BOARDS
    for group in (origin.group, *COMMON_GROUPS):
        settings.get(group)


@pytest.fixture
def follow(tmp_path, monkeypatch, capfd):
    """Carry out a page's commands in one folder. Gives the records of each run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("receiver.cli.live.run_receiver", check_options)

    def follow(page):
        runs = []
        for program, *args in commands(page):
            if program == "make":
                assert re.search(f"^{args[0]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
                for passed in args[1:]:
                    assert run(shlex.split(passed.removeprefix("ARGS="))) == 0
            elif program == ".":
                assert f"BIN := {Path(args[0]).parent.as_posix()}\n" in (ROOT / "Makefile").read_text()
            elif program == "python":
                subprocess.run([sys.executable, *args], check=True)
            else:
                assert program == "hdoa"
                assert args[0] == "live" or "--uri" not in args, "this would look for a radio"
                added = SHORTENED.get("replay" if Path(args[0]).is_file() else args[0], [])
                capfd.readouterr()
                status, said = run([*args, *added]), capfd.readouterr()
                assert status == 0, said.err
                if "--headless" in added:
                    runs.append([json.loads(line) for line in said.out.splitlines()])
        return runs

    return follow


def ok_angles_deg(records):
    return [each["angle_deg"] for record in records for each in record["sources"] if each["status"] == "ok"]


def test_the_readme(follow):
    random = np.random.default_rng(0)
    samples = gaussian(random, 4096, 1) * 1j ** np.arange(4) + 0.1 * gaussian(random, 4096, 4)
    (0.1 * samples).astype("<c8").tofile("capture.sigmf-data")
    overall = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:num_channels": 4}
    Path("capture.sigmf-meta").write_text(json.dumps({"global": overall, "captures": []}))
    simulated, replayed, *_ = follow("README.md")
    assert np.median(ok_angles_deg(simulated)) == pytest.approx(-20, abs=1)
    assert np.median(ok_angles_deg(replayed)) == pytest.approx(30, abs=1)


def test_the_tutorial(follow):
    phaser, recorded, replayed, crowded, mine = follow("docs/tutorial.md")
    assert np.median(ok_angles_deg(phaser)) == pytest.approx(25.5, abs=1)
    assert ok_angles_deg(replayed) == ok_angles_deg(recorded) != []
    with open("angles.csv", newline="", encoding="utf-8") as file:
        assert len(list(csv.DictReader(file))) == len(recorded)
    errors_deg = np.abs(np.subtract.outer(ok_angles_deg(crowded), [-140, -65, 10, 120]))
    assert errors_deg.min(axis=0).max() < 2, "a station was not found"
    assert errors_deg.min(axis=1).max() < 5, "an angle is no station's"
    assert np.median(ok_angles_deg(mine)) == pytest.approx(120, abs=0.5)
