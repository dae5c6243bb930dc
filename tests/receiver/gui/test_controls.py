"""Each control, worked as a person would, changes the receiver's results."""

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest

from hardware.options.declaration import declared
from receiver.estimation import Estimation
from tests.receiver.gui.bench import DIGITAL, SMALL
from tests.support.running import wait_for


def offered(bench):
    window = bench.window
    bench.control("method")
    editors = window.settings.editors | window.toolbar.editors
    buttons = {button.text() for button in window.toolbar.buttons.values() if button.isVisible()}
    return {name for name, editor in editors.items() if editor.widget.isVisible()} | buttons


def test_the_simulators_controls(open_bench):
    bench = open_bench("sim", *SMALL)
    assert not bench.window.settings.isVisible()
    assert {"angle_deg", "snr_db", "Pause", "Step", "plan"} <= offered(bench)
    assert not {"frequency_hz", "gain_db", "position", "Loop", "coherent"} & offered(bench)

    bench.enter("angle_deg", -20.25)
    assert bench.median() == pytest.approx(-20.25, abs=0.05)
    QTest.keyClick(bench.control("angle_deg"), Qt.Key_Up)
    assert bench.median() == pytest.approx(-19.25, abs=0.05)
    bench.click_along(bench.window.toolbar.bearing.box, 0.75)
    assert bench.control("angle_deg").value() == pytest.approx(45, abs=6)
    assert bench.median() == pytest.approx(bench.control("angle_deg").value(), abs=0.05)
    bench.enter("angle_deg", 120)
    bench.wait_to_read(60)
    assert "mirror, +60.0°" in bench.readout.reason.text
    bench.enter("angle_deg", 10)
    bench.enter("snr_db", 25)
    assert bench.median("snr_db") == pytest.approx(25, abs=1)

    # The simulator takes a million samples a second.
    assert np.diff([each["time_s"] for each in bench.results()]) == pytest.approx([100e-6] * 4)
    bench.enter("snapshots", 1024)
    assert np.diff([each["time_s"] for each in bench.results()]) == pytest.approx([1024e-6] * 4)

    bench.enter("slot-rate", 5)
    bench.frames(4)
    count = bench.state.history.count
    bench.wait(lambda: bench.state.history.count >= count + 6)
    assert bench.state.history.rows[-1, 0] - bench.state.history.rows[-4, 0] > 0.35
    bench.enter("slot-rate", 60)

    bench.click(bench.window.transport.pause)
    bench.wait(lambda: bench.state.history.count == bench.state.status.captured)
    assert bench.window.transport.pause.text() == "Play"
    count = bench.state.history.count
    bench.click(bench.window.transport.step)
    bench.press(".")
    bench.wait(lambda: bench.readout.reason.text == f"Paused at slot {count + 1}")
    assert len(bench.receiver.records(count + 2)) == count + 2
    bench.enter("fov", 80)
    bench.wait_to_say("takes effect from the next slot")
    bench.press("Space")
    assert bench.results()[0]["slot"] > count + 2


def test_the_estimators_controls(open_bench):
    bench = open_bench("sim", *SMALL, "--angle", "20,-35", "--snr", "20,0")
    assert {each.name for each in declared(Estimation)} <= bench.window.settings.editors.keys()

    bench.enter("sources", 2)
    assert [one["angle_deg"] for one in bench.results()[0]["sources"]] == pytest.approx([20, -35], abs=0.2)
    bench.enter("sources", "")
    assert len(bench.results()[0]["sources"]) == 1

    bench.choose("plan", "sectors")
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(16) - 7.5) * 180 / 16)
    bench.enter("fov", 48)
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(16) - 7.5) * 6)
    assert bench.panes.sectors.box.viewRange()[0] == [-48, 48]
    bench.choose("method", "max-rp")
    assert {(each["method"], each["angle_deg"]) for each in bench.results()} == {("max-rp", 21)}
    assert "sources" not in offered(bench)

    bench.choose("plan", "auto")
    bench.choose("method", "root-music")
    assert bench.control("plan").currentText() == "auto: split"
    assert len(bench.results()[0]["sector_deg"]) == 12
    bench.enter("coherent", 6)
    assert len(bench.results()[0]["sector_deg"]) == 10

    # Two changes within one frame both hold.
    bench.enter("coherent", 8, settle=False)
    bench.enter("fov", 40, settle=False)
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(8) - 3.5) * 10)


def test_a_refusal_says_why_and_leaves_the_run_going(open_bench):
    bench = open_bench("sim", *SMALL, "--method", "root-music")
    setup = bench.state.setup
    for name, text, why, restored in (
        ("fov", "120", "a line cannot tell front from back", ""),
        ("fov", "<b>wide", "'<b>wide' is not a number", ""),
        ("false-alarm", "nan", "must be a finite number", "0.001"),
        ("bandwidth", "5M", "wider than the sample rate", ""),
        ("snapshots", "0", "1 to 4194304 snapshots", "100"),
        ("snapshots", "1e30", "too large", "100"),
        ("snapshots", "", "not a number", "100"),
        ("slot-rate", "-1", "must be from 0", "60"),
    ):
        bench.enter(name, text)
        assert bench.window.banner.isVisible()
        assert why in bench.window.banner.text
        assert bench.control(name).text() == restored
    bench.choose("plan", "spread")
    assert "root-music needs subarrays at broadside" in bench.window.banner.text
    assert bench.control("plan").currentText() == "auto: split"

    field = bench.control("fov")
    QTest.keyClicks(field, "50")
    bench.frames()
    assert field.text() == "50"
    QTest.keyClick(field, Qt.Key_Escape)
    bench.settle()
    assert field.text() == ""
    assert bench.state.setup is setup
    assert bench.median() == pytest.approx(41, abs=1)

    bench.enter("fov", 60)
    assert "Refused" not in bench.window.banner.text
    bench.enter("fov", 0)
    QTest.mouseClick(bench.window.banner.dismiss, Qt.LeftButton)
    assert not {"⚠", "✖"} & set(bench.window.banner.text)

    bench.press("S")
    assert not bench.window.settings.isVisible()
    QTest.keyClick(bench.window, Qt.Key_Q, Qt.ControlModifier)
    assert not bench.window.isVisible()
    assert bench.receiver.records(len(bench.receiver.records()) + 10)


def test_the_threshold_and_dc_removal(open_bench):
    bench = open_bench("sim", *DIGITAL, "--slot-rate", 300, "--snr", -100, "--dc-offset", -30)

    def heard():
        return np.mean([each["angle_deg"] is not None for each in bench.results(150)])

    assert bench.median() == pytest.approx(0, abs=2)
    bench.wait_to_say("--remove-dc")
    box = bench.control("remove-dc")
    QTest.mouseClick(box, Qt.LeftButton, pos=QPoint(6, box.height() // 2))
    assert heard() < 0.03
    assert not {"⚠", "✖"} & set(bench.window.banner.text)
    bench.enter("false-alarm", 0.5)
    assert heard() > 0.1


def test_the_model_error(open_bench):
    # Two channels cannot show a misfit, so the error bar rests on what is assumed.
    bench = open_bench("sim", *DIGITAL, "--subarrays", 2, "--angle", 0, "--snr", 30)
    assert bench.median("sigma_deg") < 0.2
    bench.enter("model-error", 20)
    assert bench.median("sigma_deg") > 3


def test_selecting_a_signal_beside_a_stronger_one(open_bench):
    scene = "--angle=-20,35 --snr 10,30 --signal-offset 100k,-200k --signal-bandwidth 30k --snapshots 4096"
    bench = open_bench("sim", *DIGITAL, *scene.split())
    spectrum = bench.panes.spectrum

    def selection_khz():
        asked = bench.state.setup.estimation
        return [(asked.offset_hz + side * asked.bandwidth_hz / 2) / 1e3 for side in (-1, 1)]

    assert bench.median() == pytest.approx(35, abs=0.5)
    bench.press("6")
    bench.wait(lambda: len(spectrum.curve.getData()[0]))
    offset_khz, power_db = spectrum.curve.getData()
    assert offset_khz[power_db.argmax()] == pytest.approx(-200, abs=16)

    bench.drag(spectrum, 160, 40)
    assert selection_khz() == pytest.approx([40, 160], abs=4)
    assert bench.median() == pytest.approx(-20, abs=0.3)
    bench.drag(spectrum, spectrum.region.getRegion()[1], 200)
    assert selection_khz() == pytest.approx([40, 200], abs=6)
    bench.drag(spectrum, 120, -200)
    assert selection_khz() == pytest.approx([-280, -120], abs=8)
    assert bench.median() == pytest.approx(35, abs=0.3)

    bench.enter("offset", "0.1 MHz")
    bench.enter("bandwidth", "50k")
    assert bench.median() == pytest.approx(-20, abs=0.3)
    assert bench.control("offset").text() == "100 kHz"
    assert spectrum.region.getRegion() == pytest.approx((75, 125))

    QTest.mouseDClick(spectrum.viewport(), Qt.LeftButton, pos=spectrum.area().center().toPoint())
    QTest.mouseRelease(spectrum.viewport(), Qt.LeftButton, pos=spectrum.area().center().toPoint())
    assert bench.median() == pytest.approx(35, abs=0.5)
    assert not spectrum.region.isVisible()
    bench.drag(spectrum, 40, 160)
    bench.wait_to_read(-20)
    bench.press("B")
    bench.wait_to_read(35)


def test_a_radios_controls_and_its_lost_link(open_bench, start_hdoa, tmp_path):
    with (tmp_path / "uris").open("wb") as uris:
        board = start_hdoa("emulate", "phaser", "--angle", 25, stdout=uris)
    uri = wait_for(lambda: (tmp_path / "uris").read_text().split())[0]
    bench = open_bench("live", "phaser", "--uri", uri)
    assert {"frequency_hz", "gain_db"} <= offered(bench)
    assert not {"angle_deg", "snr_db", "position", "Pause", "Step", "Loop", "slot-rate"} & offered(bench)
    assert bench.window.status_bar.calibration.text == "⚠ not calibrated"
    bench.wait_for_badge("AMBIGUOUS")
    bench.control("assume-calibrated").click()

    # Some slots listen in all directions, which must not make the status blink.
    bench.wait_for_badge("OK")
    bench.results(8)
    for _ in range(25):
        bench.frames(1)
        assert bench.readout.badge.text == "✔ OK"
        assert bench.angles == pytest.approx([25], abs=1)

    def loudest_db():
        return max(max(each["sector_power_db"]) for each in bench.results(10)[-2:])

    before_db = loudest_db()
    bench.enter("gain_db", bench.control("gain_db").value() - 10)
    assert loudest_db() == pytest.approx(before_db - 10, abs=1.5)
    bench.enter("frequency_hz", "10.1G")
    assert bench.state.setup.info.frequency_hz == pytest.approx(10.1e9)
    # The emulated emitter follows the tuning, so the old wavelength would put it 1.1° out.
    angles = [each["angle_deg"] for each in bench.results(30) if each["status"] == "ok"]
    assert np.median(angles) == pytest.approx(25, abs=0.3)
    bench.enter("frequency_hz", "5 kHz")
    assert "Refused" in bench.window.banner.text
    assert bench.control("frequency_hz").text() == "10.1 GHz"

    board.close()
    bench.wait_for_badge("LINK LOST")
    assert bench.readout.digits.struck
    assert "127.0.0.1" in bench.readout.reason.text
