"""Whole jobs, from a bare window to a bearing, with no command line."""

import numpy as np
import pytest
from PyQt5.QtCore import QPointF
from PyQt5.QtWidgets import QDoubleSpinBox, QLineEdit, QProgressBar

from hardware import Scene, load_calibration
from hardware.emulator.emulator import Emulator
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from receiver.gui import theme
from tests.receiver.gui.bench import DIGITAL, number, where
from tests.support.rig import scene

STATIONS = Scene(
    angle_deg=(-140.0, -70.0, 10.0, 55.0, 120.0),
    snr_db=(5.0, 15.0, 0.0, 8.0, 2.0),
    signal_offset_hz=(-800e3, -350e3, 100e3, 480e3, 850e3),
    signal_bandwidth_hz=(100e3, 50e3, 25e3, 100e3, 25e3),
)


def calibrate(bench, angle_deg=0, more="", save_as=None):
    dialog = bench.dialog()
    dialog.findChild(QDoubleSpinBox).setValue(angle_deg)
    dialog.findChild(QLineEdit, "more-angles").setText(more)
    if save_as:
        dialog.findChild(QLineEdit, "save-as").setText(str(save_as))
    bench.agree()


def check_at(bench, angle_deg):
    assert bench.dialog().windowTitle() == "Check the calibration"
    bench.dialog().findChild(QDoubleSpinBox).setValue(angle_deg)
    bench.agree()


def test_calibrate_the_phaser_and_take_a_bearing(open_bench, tmp_path):
    bench = open_bench("sim", **DIGITAL)
    with Emulator("phaser", scene(0.0), EmulatorOptions(errors=True)) as emulator:
        dialog = bench.fill_in("phaser", "Phaser", uri=emulator.uris[0])
        assert "0.492 wavelengths" in dialog.drawing.caption
        bench.agree()
        bench.wait_for_badge("AMBIGUOUS")
        assert bench.panes.sectors.isVisible()
        assert "hdoa" not in bench.window.banner.text + bench.readout.reason.text
        bench.picture("phaser-uncalibrated")

        bench.take_advice("Calibrate…")
        shares = set()
        bench.window.framed.connect(
            lambda: shares.update(bar.value() for bar in bench.window.findChildren(QProgressBar))
        )
        calibrate(bench, 0, "-20")
        assert any(0 < each < 100 for each in shares)
        assert bench.dialog().windowTitle() == "Calibrate: angle 2 of 2"
        emulator.bench.scene = scene(-20.0)
        bench.agree()
        emulator.bench.scene = scene(30.0)
        bench.wait_to_read(30, within=1)
        check_at(bench, 30)
        bench.wait_to_say("the check passed")
        bench.wait_for_badge("OK")
        assert "⚠" not in bench.window.banner.text
        bench.picture("phaser-calibrated")
        (saved,) = (tmp_path / "hybrid-doa").glob("phaser-*.json")
        assert len(load_calibration(saved).element_phase_deg) == 8

        # Away to the simulator, and back. The calibration is offered again, and doubted at another gain.
        bench.fill_in("Simulator")
        bench.agree()
        bench.wait_to_read(41)
        assert bench.fill_in("phaser").main.text("calibration") == str(saved)
        bench.agree()
        bench.enter("gain_db", bench.control("gain_db").value() - 3)
        bench.wait_to_say("holds for a gain of")
        bench.window.files.check.trigger()
        check_at(bench, 30)
        bench.wait_to_read(30, within=1)
        bench.wait_for_badge("OK")
        assert "⚠" not in bench.window.banner.text + bench.window.status_bar.calibration.text


def test_a_failed_check_leaves_no_ok_and_saves_nothing(open_bench, tmp_path):
    bench = open_bench("sim", **DIGITAL, angle=10, snr=20, channel_phase_error=60)
    files, saved = bench.window.files, tmp_path / "bench.json"
    assert not files.drop_calibration.isVisible()
    bench.click(files.calibrate)
    calibrate(bench, 10, save_as=saved)
    check_at(bench, 30)  # the source has not been moved
    bench.wait_to_say("the check failed")
    assert {each["status"] for each in bench.results()} == {"ambiguous"}
    bench.enter("fov", 80)
    bench.wait_for_badge("CHECK FAILED")
    assert "the check failed" in bench.window.banner.text
    assert not len(where(bench.readout, theme.GREEN))
    assert not saved.exists()
    bench.picture("check-failed")

    bench.enter("angle_deg", -33)
    files.check.trigger()
    check_at(bench, -33)
    bench.wait_for_badge("OK")
    assert "failed" not in bench.window.banner.text
    bench.wait(lambda: bench.window.status_bar.calibration.text == "calibration: bench.json")

    files.drop_calibration.trigger()
    assert abs(bench.median() + 33) > 2
    files.load_calibration.trigger()
    bench.name_file(saved)
    assert bench.median() == pytest.approx(-33, abs=0.3)

    # Skipping the check saves the calibration, and asks first.
    before = saved.read_bytes()
    bench.click(files.calibrate)
    calibrate(bench, -33, save_as=saved)
    bench.dialog().reject()
    bench.settle()
    assert (bench.dialog().windowTitle(), saved.read_bytes()) == ("Replace the file", before)


def test_a_calibration_can_be_cancelled(open_bench):
    with Emulator("phaser", scene(0.0)) as emulator:
        bench = open_bench("phaser", uri=emulator.uris[0])
        bench.press("C")
        bench.dialog().accept()
        bench.dialog().reject()
        bench.wait_to_say("cancelled")
        assert bench.results()
        assert bench.state.source.calibration is None


def test_pick_one_of_five_stations_on_the_kraken_lose_the_link_and_get_it_back(open_bench):
    bench = open_bench("sim", **DIGITAL)
    panes, table = bench.panes, bench.panes.emitters
    with KrakenEmulator(STATIONS) as emulator:
        bench.fill_in("kraken", "Kraken circle", uri=emulator.uris[0], heading="40", snapshots="8192")
        bench.agree()
        bench.wait(lambda: len(bench.column(0)) == 5)
        assert all(view.isVisible() for view in (panes.spectrum, panes.compass, table, panes.angles))
        frequencies_mhz = [float(each.removesuffix("MHz")) for each in bench.column(0)]
        assert frequencies_mhz == pytest.approx([433.12, 433.57, 434.02, 434.4, 434.77], abs=0.01)
        assert list(map(number, bench.column(1))) == pytest.approx([260, 330, 50, 95, 160], abs=2)
        bench.wait_to_read(330, within=1)
        assert "from forward" in bench.readout.facts.text

        # North is up, so 330° is a little to the left of it.
        away = panes.compass.pixel_of(-70) - panes.compass.dial()[0]
        assert np.degrees(np.arctan2(away.x(), -away.y())) == pytest.approx(-30)
        bench.click_at(panes.compass, panes.compass.pixel_of(120, 0.3))
        bench.wait_to_read(160, within=2)
        bench.click_at(table, table.visualItemRect(table.item(0, 1)).center())
        bench.wait_to_read(260, within=2)
        bench.click_at(panes.spectrum, QPointF(panes.spectrum.pixel_of(434.4).x(), 450))
        bench.wait_to_read(95, within=2)
        assert bench.readout.name.text.startswith(("● 434.40", "● 434.39"))
        colour = theme.EMITTERS[bench.state.selected.colour]
        assert len({each.colour for each in table.listed}) == 5
        for view in (panes.spectrum, panes.compass, panes.angles, table, bench.readout):
            assert len(where(view, colour)), view
        bench.picture("kraken")
        port = int(emulator.uris[0].rpartition(":")[2])

    bench.wait_for_badge("LINK LOST")
    assert bench.readout.digits.struck
    assert all(each.endswith("ago") for each in bench.column(4))
    assert not len(where(panes.compass, colour))
    bench.picture("kraken-lost")
    with KrakenEmulator(STATIONS, EmulatorOptions(port=port)):
        bench.wait_for_badge("OK")
        bench.wait_to_read(95, within=2)
        bench.wait(lambda: bench.column(4) == ["now"] * 5)
        assert theme.EMITTERS[bench.state.selected.colour] == colour
        assert "⚠" not in bench.window.banner.text


def save_circle(path, angle_deg):
    """Five antennas 0.35 wavelengths from the centre, clockwise from forward."""
    noise = np.random.default_rng(0).standard_normal((6, 16384)).view(complex)
    phase = 2 * np.pi * 0.35 * np.cos(np.radians(72 * np.arange(5) - angle_deg))
    np.save(path, 0.1 * np.outer(np.exp(1j * phase), noise[0]) + 0.02 * noise[1:])
    return path


def test_open_a_circles_file_and_get_its_angle(open_bench, tmp_path):
    bench = open_bench("sim", **DIGITAL)
    bench.press("Ctrl+O")
    bench.name_file(save_circle(tmp_path / "five.npy", 120))
    dialog = bench.dialog()
    assert dialog.windowTitle() == "Which array?"
    assert "5 channels" in dialog.drawing.caption
    bench.wait(lambda: bench.state.status.ended)
    bench.agree()
    assert dialog.problem.text().startswith("Choose the array")

    # Taken as a line it is never OK, and no cable is blamed.
    dialog.reject()
    bench.wait_for_badge("WHICH ARRAY")
    assert not any("cable" in each for each in (bench.window.banner.text, bench.readout.reason.text))
    bench.picture("circle-unknown")
    bench.take_advice("Circle radius…")
    dialog = bench.fill_in(preset="Circle", circle="17 furlongs")
    bench.agree()
    assert "is not a length" in dialog.problem.text()
    bench.fill_in(circle="0.35")
    assert "5 antennas; neighbours are 0.411 wavelengths" in dialog.drawing.caption
    bench.agree()
    bench.wait_to_read(120)
    bench.wait_for_badge("OK")
    assert bench.panes.compass.isVisible()
    assert not bench.readout.button.isVisible()
    bench.picture("circle")

    # The next file is offered the same array, which is not used until it is agreed to.
    bench.press("Ctrl+O")
    bench.name_file(save_circle(tmp_path / "next.npy", -45))
    dialog = bench.dialog()
    assert (dialog.array.text("circle"), bench.state.is_line) == ("0.35", True)
    assert "The last file's array is filled in" in dialog.problem.text()
    bench.picture("circle-next")
    bench.agree()
    bench.wait_to_read(-45)
