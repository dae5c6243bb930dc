"""The public names, as docs/python.md promises them."""

import importlib
import json
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
import pytest

from hardware import FrontEnd, InputError, Layout, Length, Scene, Simulator, Slot, SourceInfo, SourceOptions
from receiver import Estimation, estimate, find_direction
from replay import open_replay
from tests.support.running import run_records

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text()


@pytest.mark.parametrize("package", ["hardware", "replay", "receiver"])
def test_the_page_lists_exactly_the_public_names(package):
    section = PAGE.split(f"## `{package}`")[1].split("\n## ")[0]
    listed = re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)
    assert sorted(listed) == sorted(importlib.import_module(package).__all__)


@pytest.mark.parametrize("number", [0, 1])
def test_the_examples_print_what_they_say(number):
    code = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[number]
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == code.rsplit("# ", 1)[1].strip()


def test_the_library_gives_the_records_of_the_command_live_and_replayed(tmp_path):
    path = tmp_path / "run.sigmf-meta"
    expected = run_records(
        "sim", "--subarrays", 2, "--elements", 4, "--fov", 70, "--slots", 30, "--record", path
    )
    with Simulator(Scene(), SourceOptions(subarrays=2, elements=4)) as front_end:
        live = list(islice(estimate(front_end, Estimation(fov_deg=70)), 30))
    with open_replay([path]) as front_end:
        replayed = list(estimate(front_end))
    assert json.loads(msgspec.json.encode(live)) == expected
    assert replayed == live


def test_a_front_end_of_ones_own():
    class Phased(FrontEnd):
        info = SourceInfo(label="mine", layout=Layout.line(2, 2), snapshots=50)
        index = -1

        def set_weights(self, beams):
            self.beams = beams

        def read(self, snapshots):
            self.index += 1
            elements = np.outer([1, -1j, -1, 1j], np.exp(0.3j * np.arange(snapshots))).reshape(2, 2, -1)
            samples = [
                weights.conj() @ each for weights, each in zip(self.beams.weights, elements, strict=True)
            ]
            return Slot(self.index, np.array(samples, np.complex64), self.beams) if self.index < 12 else None

    assert list(estimate(Phased()))[-1].track_deg == pytest.approx(-30, abs=0.01)


def test_samples_from_a_circle_measured_in_metres():
    # The radius is a quarter of a wavelength, and the wave comes from behind.
    samples = np.outer([-1j, 1, 1j, 1], np.exp(0.3j * np.arange(50)))
    layout = Layout.circle(4, 1, Length(0.25, "m"))
    record = find_direction(samples, layout=layout, frequency_hz=299_792_458)
    assert abs(record.angle_deg) == pytest.approx(180, abs=1e-3)


@pytest.mark.parametrize(
    ("samples", "layout", "cause"),
    [
        (np.ones((4, 9)), None, "complex"),
        (np.ones(9, complex), None, "channels, snapshots"),
        (np.ones((1, 9), complex), None, "2 to 4096"),
        (np.ones((4, 9), complex), Layout.line(4, 2), "of one element"),
    ],
)
def test_samples_that_cannot_give_a_direction_are_refused(samples, layout, cause):
    with pytest.raises(InputError, match=cause):
        find_direction(samples, layout=layout)
