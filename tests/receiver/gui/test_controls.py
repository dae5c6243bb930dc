"""Each control, worked as a person would, changes the receiver's results."""

import re
from urllib.request import urlopen

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QPointF, Qt
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QLineEdit

from hardware.emulator.emulator import Emulator
from hardware.options.declaration import declared
from receiver.advice import Advice, Setting
from receiver.estimation import Estimation
from receiver.gui.wording import OPTIONS
from tests.receiver.gui.bench import DIGITAL, DIGITAL_FLAGS, SMALL
from tests.support.rig import scene
from tests.support.running import wait_for


def offered(bench):
    window = bench.window
    bench.control("method")
    editors = window.settings.editors | window.toolbar.editors
    buttons = {button.text() for button in window.toolbar.buttons.values() if button.isVisible()}
    return {name for name, editor in editors.items() if editor.widget.isVisible()} | buttons


def test_the_simulators_controls(open_bench):
    bench = open_bench("sim", **SMALL)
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

    bench.enter("slot-rate", 20)
    bench.frames(4)
    count = bench.state.history.count
    bench.wait(lambda: bench.state.history.count >= count + 6)
    assert bench.state.history.rows[-1, 0] - bench.state.history.rows[-4, 0] > 0.08
    bench.enter("slot-rate", 100)

    bench.click(bench.window.transport.pause)
    bench.wait_for_every_slot()
    assert bench.window.transport.pause.text() == "Play"
    count = bench.state.history.count
    bench.click(bench.window.transport.step)
    bench.press(".")
    bench.wait(lambda: f"at slot {count + 1};" in bench.readout.reason.text)
    assert bench.state.history.count == count + 2
    bench.enter("fov", 80)
    bench.wait_to_say("takes effect from the next slot")
    bench.press("Space")
    assert bench.results()[0]["slot"] >= count + 2


def test_the_estimators_controls(open_bench):
    bench = open_bench("sim", **SMALL, angle="20,-35", snr="20,0")
    assert {each.name for each in declared(Estimation)} <= bench.window.settings.editors.keys()

    bench.enter("sources", 2)
    assert [one["angle_deg"] for one in bench.results()[0]["sources"]] == pytest.approx([20, -35], abs=0.2)
    bench.enter("sources", "")
    assert len(bench.results()[0]["sources"]) == 1

    bench.choose("plan", "Fixed sectors")
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(16) - 7.5) * 180 / 16)
    bench.enter("fov", 48)
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(16) - 7.5) * 6)
    assert bench.panes.sectors.box.viewRange()[0] == [-48, 48]
    bench.choose("method", "Strongest sector")
    assert {(each["method"], each["angle_deg"]) for each in bench.results()} == {("max-rp", 21)}
    assert "sources" not in offered(bench)

    bench.choose("plan", "auto")
    bench.choose("method", "Root-MUSIC")
    assert bench.control("plan").currentText() == "auto: Sectors and forward"
    assert len(bench.results()[0]["sector_deg"]) == 12
    bench.enter("coherent", 6)
    assert len(bench.results()[0]["sector_deg"]) == 10

    # Two changes within one frame both hold.
    bench.enter("coherent", 8, settle=False)
    bench.enter("fov", 40, settle=False)
    assert bench.results()[0]["sector_deg"] == pytest.approx((np.arange(8) - 3.5) * 10)


def test_a_refusal_says_why_and_leaves_the_run_going(open_bench):
    bench = open_bench("sim", **SMALL, method="root-music")
    setup = bench.state.setup
    for name, text, why, restored in (
        ("fov", "120", "a line cannot tell front from back", ""),
        ("fov", "<b>wide", "'<b>wide' is not a number", ""),
        ("false-alarm", "nan", "must be a finite number", "0.001"),
        ("bandwidth", "5M", "wider than the sample rate", ""),
        ("snapshots", "0", "1 to 4194304 snapshots", "100"),
        ("snapshots", "1e30", "too large", "100"),
        ("snapshots", "", "not a number", "100"),
        ("slot-rate", "-1", "“Results a second” must be from 0", "100"),
    ):
        bench.enter(name, text)
        assert bench.window.banner.isVisible()
        assert why in bench.window.banner.text
        assert "--" not in bench.window.banner.text
        assert bench.control(name).text() == restored
    bench.choose("plan", "Spread")
    assert "root-music needs subarrays at broadside" in bench.window.banner.text
    assert bench.control("plan").currentText() == "auto: Sectors and forward"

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
    reported = bench.state.status.reported
    wait_for(lambda: bench.window.client.poll() and bench.window.client.status.reported > reported + 10)


def test_the_threshold_and_dc_removal(open_bench):
    bench = open_bench("sim", **DIGITAL | {"slot_rate": 400}, snr=-100, dc_offset=-30)

    def heard():
        return np.mean([each["angle_deg"] is not None for each in bench.results(150)])

    box = bench.control("remove-dc")
    QTest.mouseClick(box, Qt.LeftButton, pos=QPoint(6, box.height() // 2))
    assert heard() < 0.03
    assert bench.state.setup.estimation.remove_dc
    assert not {"⚠", "✖"} & set(bench.window.banner.text)
    bench.enter("false-alarm", 0.5)
    assert heard() > 0.1


def test_the_model_error(open_bench):
    # Two channels cannot show a misfit, so the error bar rests on what is assumed.
    bench = open_bench("sim", **DIGITAL | {"subarrays": 2}, angle=0, snr=30)
    assert bench.median("sigma_deg") < 0.2
    bench.enter("model-error", 20)
    assert bench.median("sigma_deg") > 3


def test_selecting_a_signal_beside_a_stronger_one(open_bench):
    scene = {"angle": "-20,35", "snr": "10,30", "signal_offset": "100k,-200k", "signal_bandwidth": "30k"}
    bench = open_bench("sim", **DIGITAL | {"slot_rate": 40}, **scene, snapshots=4096, frequency="433M")
    spectrum = bench.panes.spectrum
    bench.wait_to_read(35)
    bench.wait(lambda: spectrum.isVisible() and len(spectrum.curve.getData()[0]))
    frequency_mhz, power_db = spectrum.curve.getData()
    assert frequency_mhz[power_db.argmax()] == pytest.approx(432.8, abs=0.016)

    # The receiver reports one emitter, so a click on the other makes it take that one.
    bench.click_at(spectrum, QPointF(spectrum.pixel_of(433.1).x(), spectrum.area().bottom() - 20))
    assert bench.median() == pytest.approx(-20, abs=0.5)
    bench.wait(lambda: len(bench.column(0)) == 2)
    bench.click(bench.window.deselect)
    bench.wait_to_read(35)

    bench.drag(spectrum, 433.16, 433.04)
    assert bench.state.band_hz == pytest.approx([40e3, 160e3], abs=4e3)
    assert bench.median() == pytest.approx(-20, abs=0.5)
    bench.enter("offset", "-0.2 MHz")
    bench.enter("bandwidth", "50k")
    assert bench.median() == pytest.approx(35, abs=0.3)
    assert bench.control("offset").text() == "-200 kHz"
    bench.enter("offset", "100")
    bench.wait_to_read(-20)
    QTest.mouseDClick(spectrum.viewport(), Qt.LeftButton, pos=spectrum.area().center().toPoint())
    assert bench.median() == pytest.approx(35, abs=0.5)
    assert bench.state.band_hz is None
    assert len(bench.column(0)) == 2


def test_advice_names_a_control_and_its_button_applies_it(open_bench):
    bench = open_bench("sim", **DIGITAL)
    banner = bench.window.banner
    banner.say("warning", Advice("{} lists them all", (Setting("sources", "auto"),)))
    assert banner.text.endswith("“Emitters to find = auto” lists them all")
    bench.take_advice("Emitters to find: auto")
    assert bench.state.setup.estimation.sources == "auto"
    assert "lists them all" not in banner.text

    banner.say("warning", Advice("{} removes it", (Setting("remove-dc"),)))
    bench.take_advice("Remove DC")
    assert bench.state.setup.estimation.remove_dc

    banner.say("warning", "narrow --fov")
    bench.window.activateWindow()
    bench.take_advice("Field of view…")
    assert bench.window.focusWidget() is bench.window.settings.editors["fov"].widget
    assert bench.window.settings.isVisible()

    banner.say("warning", Advice("give {}", (Setting("seed", "7"),)))
    bench.take_advice("Seed: 7")
    field = bench.dialog().findChild(QLineEdit, "seed")
    assert (field.text(), field.isVisible()) == ("7", True)


def test_every_option_that_advice_can_name_has_a_control(open_bench):
    bench = open_bench("sim", **DIGITAL)
    names = set(bench.window.settings.editors)
    for kind in ("Files", "kraken", "Simulator"):
        dialog = bench.fill_in(kind)
        names |= {*dialog.main.fields, *dialog.array.fields, *dialog.rest.fields}
        dialog.reject()
    assert names == set(OPTIONS)


def test_the_map_button_opens_the_page_that_is_served(start_bench, monkeypatch):
    bench, opened = start_bench("sim", *DIGITAL_FLAGS, "--http", "127.0.0.1:0"), []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toString()) or True)
    bench.click(bench.window.show_map)
    (url,) = opened
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", url)
    with urlopen(url + "doa.xml") as page:
        assert page.status == 200


def test_a_radios_controls_and_its_lost_link(open_bench, request):
    board = Emulator("phaser", scene(25.0))
    request.addfinalizer(board.close)
    bench = open_bench("phaser", uri=board.uris[0])
    assert not bench.window.show_map.isVisible()
    assert {"frequency_hz", "gain_db"} <= offered(bench)
    assert not {"angle_deg", "snr_db", "position", "Pause", "Step", "Loop", "slot-rate"} & offered(bench)
    assert bench.window.status_bar.calibration.text == "⚠ not calibrated"
    bench.wait_for_badge("AMBIGUOUS")
    bench.control("assume-calibrated").click()

    # Some slots listen in all directions, which must not make the status blink.
    bench.wait_for_badge("OK")
    bench.results(8)
    for _ in range(12):
        bench.frames(1)
        assert bench.readout.badge.text() == "✔ OK"
        assert bench.angle == pytest.approx(25, abs=1)

    def loudest_db():
        return max(max(each["sector_power_db"]) for each in bench.results(10)[-2:])

    before_db = loudest_db()
    bench.enter("gain_db", bench.control("gain_db").value() - 10)
    assert loudest_db() == pytest.approx(before_db - 10, abs=1.5)
    bench.enter("frequency_hz", "10100")
    assert bench.state.setup.info.frequency_hz == pytest.approx(10.1e9)
    # The emulated emitter follows the tuning, so the old wavelength would put it 1.1° out.
    angles = [each["angle_deg"] for each in bench.results(16) if each["status"] == "ok"]
    assert np.median(angles) == pytest.approx(25, abs=0.3)
    bench.enter("frequency_hz", "5 kHz")
    assert "Refused" in bench.window.banner.text
    assert bench.control("frequency_hz").text() == "10.1 GHz"

    board.close()
    bench.wait_for_badge("LINK LOST")
    assert bench.readout.digits.struck
    assert "127.0.0.1" in bench.readout.reason.text
