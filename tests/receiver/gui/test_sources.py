"""From a bare window to a bearing: the Source dialog, the guided calibration, and a crowded band."""

import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QDoubleSpinBox, QLabel, QLineEdit, QListWidget, QTextBrowser

from benchmarks.crowded_band import gaussian, wave
from hardware import Scene, load_calibration
from hardware.emulator.emulator import Emulator
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from hardware.units import with_unit_of
from receiver.gui import help, theme
from receiver.gui.views import marks
from receiver.gui.views.rf_waterfall import bearing_colour
from receiver.pipeline.capture.controls import Controls
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.control.commands import OpenSource
from receiver.settings.given import Settings
from tests.receiver.gui.bench import DIGITAL, where
from tests.support.rig import scene
from tests.support.senders import bound

BARE = ("sim", "--slot-rate", 20)
CROWDED = (
    "sim --circle 0.35 --snapshots 4096 --frequency 433M --slot-rate 30 --angle -100,20,70,150 --signal tone"
)


def pick(box, text):
    box.setCurrentIndex(box.findText(text, Qt.MatchContains))
    box.activated.emit(box.currentIndex())


def fill_in(bench, kind, preset=None, **fields):
    bench.press("Ctrl+N")
    dialog = bench.dialog()
    pick(dialog.kind, kind)
    if preset:
        pick(dialog.preset, preset)
    for name, text in fields.items():
        dialog.findChild(QLineEdit, name.replace("_", "-")).setText(text)
    return dialog


def test_to_a_calibrated_bearing_on_the_phaser_which_is_offered_again(open_bench, tmp_path):
    bench = open_bench(*BARE)
    with Emulator("phaser", scene(0.0), EmulatorOptions(errors=True)) as emulator:
        dialog = fill_in(bench, "phaser", "Phaser", uri=emulator.uris[0])
        assert "0.492 wavelengths" in dialog.drawing.caption
        bench.agree()
        bench.wait_for_badge("AMBIGUOUS")

        bench.press("C")
        bench.dialog().findChild(QLineEdit, "more-angles").setText("-20")
        bench.agree()
        assert bench.dialog().windowTitle() == "Calibrate: angle 2 of 2"
        emulator.bench.scene = scene(-20.0)
        bench.agree()
        assert bench.dialog().findChild(QDoubleSpinBox).value() == 30
        emulator.bench.scene = scene(30.0)
        bench.wait_to_read(30, within=1)
        bench.agree()
        bench.wait_to_say("the check passed")
        (saved,) = (tmp_path / "hybrid-doa").glob("phaser-*.json")
        assert len(load_calibration(saved).element_phase_deg) == 8

        # Away to the simulator, and back.
        fill_in(bench, "Simulator")
        bench.agree()
        bench.wait_to_read(41)
        assert fill_in(bench, "phaser").tuning.text("calibration") == str(saved)
        bench.agree()
        bench.wait_to_read(30, within=1)
        bench.wait_for_badge("OK")


def test_to_a_compass_bearing_on_the_kraken(open_bench):
    bench = open_bench(*BARE)
    with KrakenEmulator(Scene(angle_deg=(-110.0,))) as emulator:
        fill_in(bench, "kraken", "Kraken circle", uri=emulator.uris[0], heading="40")
        bench.agree()
        bench.wait_to_read(-110)
        polar = bench.panes.polar
        bench.wait(lambda: polar.isVisible() and polar.marks)
        assert float(polar.marks[-1].label.rstrip("°")) == pytest.approx(290, abs=0.5)
        # North is up, so 290° is to the left of the centre, and a little above it.
        away = polar.pixel_of(-110) - polar.dial()[0]
        assert np.degrees(np.arctan2(away.x(), -away.y())) == pytest.approx(-70)


def test_to_the_right_angle_on_a_circular_file(open_bench, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "five.npy", (5 * wave(135) * gaussian(random, 8192) + gaussian(random, 5, 8192)) / 50)
    bench = open_bench(*BARE)
    dialog = fill_in(bench, "Files", "Kraken circle", sample_rate="2.4 MHz", circle="17 furlongs")
    dialog.paths.setPlainText(str(tmp_path / "five.npy"))
    bench.agree()
    assert "is not a length" in dialog.problem.text()
    dialog.array.set_text("circle", "0.35")
    bench.agree()
    bench.wait_to_read(135)
    assert bench.state.setup.info.sample_rate_hz == 2.4e6


def test_a_radio_that_is_out_of_reach_is_explained_and_the_run_goes_on(open_bench):
    bench = open_bench(*BARE)
    with bound() as closed:
        dialog = fill_in(bench, "ad9361", uri=f"ip:127.0.0.1:{closed.getsockname()[1]}")
        bench.agree()
    assert "cannot open ad9361" in dialog.problem.text()
    assert "ok libiio" in dialog.problem.text()
    assert bench.median() == pytest.approx(41, abs=0.1)


def test_a_window_starts_without_its_radio_and_a_remote_one_may_open_none():
    with bound() as closed:
        uri = f"ip:127.0.0.1:{closed.getsockname()[1]}"
        controls = Controls(SourceSpec(board="ad9361"), Settings({"uri": uri}), watched=True)
        asked, why = controls.status().unopened
        assert (asked.kind, uri in asked.settings_toml, uri in why, controls.paused) == (
            "ad9361",
            True,
            True,
            True,
        )
        with pytest.raises(ValueError, match="--remote-radios"):
            controls.execute(asked, trusted=False)
    with pytest.raises(ValueError, match="--share"):
        controls.execute(OpenSource("sim", (), 'calibration = "a.json"'), trusted=False)
    controls.session.close()


def test_changing_the_source_asks_before_it_ends_a_recording(open_bench, tmp_path):
    bench = open_bench("sim", *DIGITAL, "--record", "take")
    bench.press("Ctrl+N")
    assert "recording will be finished" in bench.dialog().findChild(QLabel).text()
    bench.dialog().reject()
    assert bench.state.status.source.recording


def test_emitters_are_listed_and_coloured_and_a_click_follows_one(open_bench):
    bench = open_bench(*CROWDED.split(), "--signal-offset", "-300k,-100k,100k,300k", "--sources", "auto")
    table = bench.panes.emitters
    bench.wait(lambda: table.isVisible() and table.rowCount() == 4)
    assert [table.item(row, 0).text() for row in range(4)] == [
        "432.7 MHz",
        "432.9 MHz",
        "433.1 MHz",
        "433.3 MHz",
    ]
    assert sum(mark.style is marks.TRUTH for mark in marks.marks_of(bench.state)) == 4
    bench.press("9")
    bench.frames(10)
    row = bench.panes.rf_waterfall.pixels[-1].astype(float)
    assert row[round(0.6 * len(row))] == pytest.approx(bearing_colour(70, 180).getRgb()[:3], abs=30)

    QTest.mouseClick(table.viewport(), Qt.LeftButton, pos=table.visualItemRect(table.item(2, 0)).center())
    bench.wait_to_read(70)
    bench.wait(lambda: table.item(2, 0).text().startswith("▶"))
    assert (table.rowCount(), bench.state.record.truth_deg) == (4, 70)


def test_a_panel_shows_its_elevation(open_bench):
    bench = open_bench("sim", "--panel", "4x4", "--angle", -30, "--elevation", 45, "--slot-rate", 30)
    sky = bench.panes.sky
    bench.wait(lambda: sky.isVisible() and len(sky.points) > 3)
    centre, ring = sky.pixel_of(-30, 45), where(sky, theme.YELLOW)
    assert ring[ring[:, 1] > 32].mean(axis=0) == pytest.approx((centre.x(), centre.y()), abs=4)
    assert "Elevation +4" in bench.readout.facts.text


def test_freezing_and_holding(open_bench):
    bench = open_bench("sim", *DIGITAL, "--angle", 10, "--snr", 30)
    bench.press("H")
    bench.press("F")
    bench.enter("angle_deg", -40)
    bench.results()
    assert bench.angles == pytest.approx([10], abs=0.5)
    bench.press("F")
    bench.wait_to_read(-40)
    (held,) = [mark for mark in marks.marks_of(bench.state) if mark.style is marks.HELD]
    assert held.angle_deg == pytest.approx(10, abs=0.5)


def test_the_manual_opens(open_bench):
    bench = open_bench(*BARE)
    help.show_manual(bench.window)
    assert bench.dialog().findChild(QListWidget).count() > 10
    assert "hdoa" in bench.dialog().findChild(QTextBrowser).toPlainText()


@pytest.mark.parametrize(
    ("shown", "typed", "meant"),
    [
        ("10.477 GHz", "10.48", "10.48 GHz"),
        ("2.4 GHz", "915M", "915M"),
        ("2.4 GHz", "915000000", "915000000"),
        ("50 Hz", "60", "60"),
    ],
)
def test_a_bare_number_keeps_the_unit_that_it_replaces(shown, typed, meant):
    assert with_unit_of(shown, typed) == meant
