"""The parts that need no receiver."""

import math
import subprocess
import sys

import numpy as np
import pytest

from receiver.gui import history as history_module
from receiver.gui.history import CAPACITY, NO_POWER, OK, SLOT, History, sector_edges
from receiver.gui.readout_hold import ReadoutHold
from receiver.gui.state import State
from receiver.gui.views.angles import AngleHistory
from receiver.gui.views.waterfall import Waterfall
from receiver.gui.widgets.figures import angle_text, decimals_for, sigma_text
from receiver.gui.widgets.labels import Line
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.messages import Reading
from receiver.results import Record, Source
from tests.support.running import environment


def reading(slot, angle_deg, rate_hz=1000, power_db=-40.0):
    record = Record(
        slot=slot,
        time_s=None,
        method="ml",
        status="ok",
        angle_deg=angle_deg,
        sigma_deg=0.1,
        track_deg=angle_deg,
        sector_deg=(-45.0, 45.0),
        sector_power_db=(-40.0, power_db),
        sources=(Source(angle_deg, 0.1, 10.0),),
    )
    return Reading(record, slot / rate_hz, 1)


@pytest.fixture
def state(socket_address):
    with Client(socket_address) as client:
        yield State(client)


@pytest.mark.parametrize(
    ("angle_deg", "sigma_deg", "text"),
    [
        (41.00013, 0.00017, "+41.0001° ± 0.0002°"),
        (-20.26, 1.34, "−20.3° ± 1.3°"),
        (-0.004, 0.03, "0.00° ± 0.03°"),
        (-179.97, 0.5, "+180.0° ± 0.5°"),
        (12.0, 0.0, "+12.00000° ± 0.00001°"),
        (12.0, 37.2, "+12.0° ± 37°"),
        (12.0, math.inf, "+12.0° ± 180°"),
    ],
)
def test_an_angle_has_the_digits_that_its_error_allows(angle_deg, sigma_deg, text):
    decimals = decimals_for(sigma_deg)
    assert f"{angle_text(angle_deg, decimals)} {sigma_text(sigma_deg, decimals)}" == text


def test_digits_hold_through_noise_but_not_through_a_step():
    assert decimals_for(0.11, before=decimals_for(0.09)) == 2
    steady, shown = ReadoutHold(), []
    for now_s, angle_deg, hold in (
        (0, 10, 1),
        (0.05, 10.1, 1),
        (0.25, 10.2, 1),
        (0.26, 12, 1),
        (0.27, 12.1, 0),
    ):
        steady.follow(reading(0, angle_deg).record, now_s, now_s, hold=hold)
        shown.append(steady.record.angle_deg)
    assert shown == [10, 10, 10.2, 12, 12.1]


def test_sector_edges():
    assert sector_edges((-60, 0, 60), 90).tolist() == [-90, -30, 30, 90]
    assert sector_edges((-61, -39, 39, 61), 90).tolist() == [-90, -50, 0, 50, 90]
    assert sector_edges((-80, -60), 90).tolist() == [-90, -70, -50]


@pytest.mark.parametrize("by_clock", [False, True])
def test_the_history_is_bounded_and_keeps_the_newest(monkeypatch, by_clock):
    monkeypatch.setattr(history_module, "CAPACITY", 500)
    monkeypatch.setattr(history_module, "_EXPORT_BYTES", 10_000)
    history = History(by_clock=by_clock)
    for first in range(0, 3700, 37):
        history.add([reading(slot, slot % 90, power_db=-slot / 100) for slot in range(first, first + 37)])
        slots = history.rows[:, SLOT]
        assert slots.tolist() == list(range(max(first + 37 - 500, 0), first + 37))
        assert history.rows[:, OK].tolist() == (slots % 90).tolist()
        assert np.abs(history.power[:, -1] + slots).max() <= 1
    assert 9_000 < sum(map(len, history.encoded)) <= 10_000


def test_one_slot_in_thousands_still_shows(qtbot, state):
    state.history.add(
        [reading(n, *((60.0, 1000, -5.0) if n == 12_345 else (10.0,))) for n in range(CAPACITY)]
    )
    angles, waterfall = AngleHistory(), Waterfall()
    for view in (angles, waterfall):
        qtbot.addWidget(view)
        view.refresh(state)
    assert len(angles.estimates) < 600
    ((age, _),) = angles.estimates[angles.estimates[:, 1] == 60]
    assert age == pytest.approx(12_345 - CAPACITY, abs=100)
    assert np.max(angles.band.opts["y1"] - angles.band.opts["y0"]) == pytest.approx(0.2)
    strips = waterfall.image.image[:, -1]
    assert (strips.argmax() / len(strips) - 1) * CAPACITY == pytest.approx(12_345 - CAPACITY, abs=100)


def test_a_radios_silence_is_a_gap(qtbot, state):
    state.history = History(by_clock=True)
    state.history.add([reading(slot, 10.0, 50) for slot in (*range(100), *range(400, 501))])
    angles, waterfall = AngleHistory(), Waterfall()
    for view in (angles, waterfall):
        qtbot.addWidget(view)
        view.refresh(state)
    (gap,) = np.flatnonzero(np.isnan(angles.track[:, 1]))
    assert angles.track[[gap - 1, gap + 1], 0] == pytest.approx([-8, -2], abs=0.05)
    assert (state.history.power > NO_POWER).all()
    assert (waterfall.image.image[:, 0] == 0).mean() == pytest.approx(0.6, abs=0.03)


def test_the_newest_part_of_a_track_that_goes_round_and_round_is_whole(qtbot, state):
    state.history, state.fov_deg = History(reach_deg=180), 180
    angles = AngleHistory()
    qtbot.addWidget(angles)
    for slot in range(200):
        state.history.add([reading(slot, (7.0 * slot + 180) % 360 - 180, 20)])
        angles.refresh(state)
        newest = angles.track[-4:, 1]
        assert np.diff(newest) == pytest.approx([7] * (len(newest) - 1))
        low, high = angles.box.viewRange()[1]
        assert low <= newest[-1] <= high


def test_text_stays_text_and_does_not_widen_the_window(qtbot):
    line = Line(lines=2)
    qtbot.addWidget(line)
    line.say("<img src=x>\x1b[2J\n" + "w" * 100_000)
    line.grab()
    assert line.text.startswith("<img src=x>\\x1b[2J\\n")
    assert line.toolTip().startswith("<p>&lt;img src=x&gt;")
    assert line.minimumSizeHint().width() <= 0 < line.sizeHint().width() < 600


def test_the_window_loads_no_estimator():
    code = "import sys, receiver.gui.app; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True, text=True)
    assert "receiver.gui.window" in done.stdout, done.stderr
    assert not [name for name in done.stdout.split() if name.startswith("receiver.engine")]
