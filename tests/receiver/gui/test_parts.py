"""The parts that need no receiver."""

import math
import subprocess
import sys

import numpy as np
import pytest

from receiver.advice import CALIBRATE, Advice, Setting
from receiver.gui import history as history_module
from receiver.gui.emitters import Roster
from receiver.gui.history import CAPACITY, OK, SLOT, History
from receiver.gui.readout_hold import ReadoutHold
from receiver.gui.state import State
from receiver.gui.views.angles import AngleHistory
from receiver.gui.views.sectors import sector_edges
from receiver.gui.widgets.figures import angle_text, decimals_for, direction_text, sigma_text
from receiver.gui.widgets.labels import Line
from receiver.gui.wording import OPTIONS, in_window_words, structured
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.messages import Reading
from receiver.results import Record, Source
from receiver.settings.values import with_unit
from tests.support.running import environment


def source(angle_deg, id=1, offset_hz=0.0, status="ok"):
    return Source(angle_deg, 0.1, 10.0, id, status, offset_hz, 10e3, angle_deg)


def reading(*sources, slot=0, rate_hz=1000, setup=1):
    record = Record(slot=slot, time_s=None, method="ml", status="ok", sources=sources)
    return Reading(record, slot / rate_hz, setup)


def slots(state, angles_deg, rate_hz=1000):
    """`angles_deg` is by slot."""
    return [state.roster.add(reading(source(at), slot=n, rate_hz=rate_hz)) for n, at in angles_deg.items()]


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
    steady, roster, shown = ReadoutHold(), Roster(), []
    for now_s, angle_deg, hold in (
        (0, 10, 1),
        (0.05, 10.1, 1),
        (0.25, 10.2, 1),
        (0.26, 12, 1),
        (0.27, 12.1, 0),
    ):
        heard = steady.follow(roster.add(reading(source(angle_deg))), now_s, hold=hold)
        shown.append(heard.record.sources[0].angle_deg)
    assert shown == [10, 10, 10.2, 12, 12.1]


def test_sector_edges():
    assert sector_edges((-60, 0, 60), 90).tolist() == [-90, -30, 30, 90]
    assert sector_edges((-61, -39, 39, 61), 90).tolist() == [-90, -50, 0, 50, 90]
    assert sector_edges((-80, -60), 90).tolist() == [-90, -70, -50]


@pytest.mark.parametrize("by_clock", [False, True])
def test_the_history_is_bounded_and_keeps_the_newest(monkeypatch, state, by_clock):
    monkeypatch.setattr(history_module, "CAPACITY", 500)
    monkeypatch.setattr(history_module, "_EXPORT_BYTES", 10_000)
    history = History(by_clock=by_clock)
    for first in range(0, 3700, 37):
        history.add(slots(state, {slot: slot % 90 for slot in range(first, first + 37)}))
        kept = history.rows[:, SLOT]
        assert kept.tolist() == list(range(max(first + 37 - 500, 0), first + 37))
        assert history.rows[:, OK].tolist() == (kept % 90).tolist()
    assert 9_000 < sum(map(len, history.encoded)) <= 10_000


def drawn(qtbot, state):
    angles, state.lead = AngleHistory(), state.roster.listed()[0]
    qtbot.addWidget(angles)
    angles.refresh(state)
    return angles


def test_one_slot_in_thousands_still_shows(qtbot, state):
    state.history.add(slots(state, dict.fromkeys(range(CAPACITY), 10.0) | {12_345: 60.0}))
    angles = drawn(qtbot, state)
    assert len(angles.estimates) < 600
    ((age, _, _),) = angles.estimates[angles.estimates[:, 1] == 60]
    assert age == pytest.approx(12_345 - CAPACITY, abs=100)
    assert np.max(angles.band.opts["y1"] - angles.band.opts["y0"]) == pytest.approx(0.2)


def test_a_radios_silence_is_a_gap(qtbot, state):
    state.history = History(by_clock=True)
    state.history.add(slots(state, dict.fromkeys((*range(100), *range(400, 501)), 10.0), 50))
    track = drawn(qtbot, state).track
    (gap,) = np.flatnonzero(np.isnan(track[:, 1]))
    assert track[[gap - 1, gap + 1], 0] == pytest.approx([-8, -2], abs=0.1)


def test_the_history_follows_each_of_many_emitters(qtbot, state):
    every = [source(4.0 * n - 80, n, 20e3 * n) for n in range(40)]
    # They come in another order in each slot.
    state.history.add([state.roster.add(reading(*every[n:], *every[:n], slot=n)) for n in range(30)])
    track = drawn(qtbot, state).track[:, 1]
    assert set(track[np.isfinite(track)]) == {each.angle_deg for each in every}
    assert np.nanmax(np.abs(np.diff(track))) == 0


def test_an_emitter_is_known_again_under_a_new_id():
    roster = Roster()
    low, high = roster.add(reading(source(10, 1, -50e3), source(10, 2, 50e3))).sources
    assert list(roster.add(reading(source(70, 1, 51e3), source(10, 2, -50e3), setup=2)).sources) == [
        high,
        low,
    ]
    # Another radio on the same channel is another emitter, unless only one is asked for.
    (other,) = roster.add(reading(source(-90, 3, 50e3), setup=2)).sources
    assert (roster.listed(), other.colour) == ([low, high, other], 2)
    roster.most = 1
    assert list(roster.add(reading(source(120, 4, -50e3), setup=2)).sources) == [low]


def test_a_hopper_keeps_its_row_and_is_known_again_on_another_channel():
    roster = Roster()
    still, hopper = roster.add(reading(source(10, 1, 0.0), source(70, 2, 300e3))).sources
    roster.add(reading(source(70, 2, -300e3)))
    assert roster.listed() == [still, hopper]
    assert list(roster.add(reading(source(71, 1, 150e3), setup=2)).sources) == [hopper]


def test_false_alarms_take_no_row_and_push_no_emitter_out():
    roster = Roster()
    (real,) = roster.add(reading(source(10))).sources
    for slot in range(1, 1000):
        roster.add(reading(source(0, slot + 1, 30e3 * slot, "ambiguous"), slot=slot))
    assert roster.listed() == [real]


def test_a_true_bearing_runs_from_0_to_360():
    assert [direction_text(each, 40, 1) for each in (-70, -40.04, 100)] == ["330.0°", "0.0°", "140.0°"]


@pytest.mark.parametrize(
    ("text", "words", "settings"),
    [
        ("give --snapshots 4096 or more", "give “Samples a result = 4096” or more", [("snapshots", "4096")]),
        ("use --method ml.", "use “Method = Best fit”.", [("method", "ml")]),
        (
            "give --circle RADIUS or --spacing",
            "give “Circle radius” or “Line spacing”",
            [("circle",), ("spacing",)],
        ),
        ("--offset 5 MHz is outside", "“Selected offset” 5 MHz is outside", [("offset",)]),
        ("--fov is at most 90 {sic}", "“Field of view” is at most 90 {sic}", [("fov",)]),
        ("so run hdoa calibrate again", "so use “Calibrate” again", [(CALIBRATE.option,)]),
        ("it needs --share FOLDER {}", "it needs --share FOLDER {}", []),
        ("cannot read a/--fov, --fov.npy or x--fov", "cannot read a/--fov, --fov.npy or x--fov", []),
    ],
)
def test_plain_messages_name_controls_and_advise_only_what_they_recommend(text, words, settings):
    assert in_window_words(text) == words
    assert structured(text).settings == tuple(Setting(*each) for each in settings)


def test_both_wordings_come_from_one_advice():
    advice = Advice("{} hears it; or {}", (Setting("plan", "spread"), CALIBRATE))
    assert str(advice) == "--plan spread hears it; or hdoa calibrate"
    assert in_window_words(advice) == "“Beam steering = Spread sectors” hears it; or “Calibrate”"


@pytest.mark.parametrize(
    ("flag", "shown", "typed", "meant"),
    [
        ("frequency", "", "1090", "1090 MHz"),
        ("frequency", "433.92 MHz", "1090", "1090 MHz"),
        ("frequency", "10.525 GHz", "1090", "1090 MHz"),
        ("frequency", "1.09 GHz", "433.92", "433.92 MHz"),
        ("frequency", "1.09 GHz", "98.5", "98.5 MHz"),
        ("frequency", "10.477 GHz", "10.48", "10.48 GHz"),
        ("frequency", "2.4 GHz", "915M", "915M"),
        ("frequency", "2.4 GHz", "915000000", "915000000"),
        ("sample-rate", "", "2.4", "2.4 MHz"),
        ("sample-rate", "2.4 MHz", "48000", "48000"),
        ("offset", "-100 kHz", "-60", "-60 kHz"),
        ("offset", "50 Hz", "60", "60"),
    ],
)
def test_the_unit_of_a_bare_number(flag, shown, typed, meant):
    assert with_unit(OPTIONS[flag], shown, typed) == meant


def test_the_newest_part_of_a_track_that_goes_round_and_round_is_whole(qtbot, state):
    state.fov_deg = 180
    angles = AngleHistory()
    qtbot.addWidget(angles)
    for slot in range(200):
        state.history.add(slots(state, {slot: (7.0 * slot + 180) % 360 - 180}, 20))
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
