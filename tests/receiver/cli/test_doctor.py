"""`hdoa doctor` names each fault, and its cure works."""

import re
from pathlib import Path

import numpy as np
import pytest

from hardware import SourceOptions
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from hardware.radios.options import RadioOptions
from receiver.calibration.measure import measure_calibration
from receiver.cli.entry import run
from receiver.doctor.radio import check_radio
from receiver.doctor.system import check_qt, check_usb
from tests.support.rig import BOARDS, PATIENCE_S, connect, faulty, scene


def examine(emulator, angle_deg=30.0, calibration=None, **options):
    radio = RadioOptions(uri=emulator.uris[0], timeout_s=PATIENCE_S, **options)
    source = SourceOptions(frequency_hz=10.525e9 if len(emulator.uris) == 2 else None)
    return list(check_radio(None, radio, source, angle_deg, calibration))


def faults(findings):
    return [f"{each.text}: {each.cure}" for each in findings if each.verdict == "FAULT"]


def test_the_command_checks_everything_and_exits_by_what_it_found(capsys, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    with Emulator("ad9361", scene(30.0)) as emulator:
        words = ["doctor", "--uri", emulator.uris[0], "--timeout", "20", "--angle"]
        assert run([*words, "30"]) == 0
        passed = re.findall(r"^ok +(\w+)", capsys.readouterr().out, re.MULTILINE)
        assert passed == ["packages", "libiio", "soapy", "window", "usb", "board", "channels", "sign"]
        assert run([*words, "-30"]) == 1
    assert re.search(r"FAULT sign .*\n +give --mirror", capsys.readouterr().out)


def test_a_board_needs_an_address(capsys):
    assert run(["doctor", "phaser"]) == 2
    assert "--uri" in capsys.readouterr().err


@pytest.mark.parametrize("board", BOARDS)
def test_a_sound_board_is_recognised_and_passes(board):
    with Emulator(board, scene(30.0, 10.0)) as emulator:
        findings = examine(emulator)
    assert findings[0].text.startswith(board)
    assert (faults(findings), findings[-1].subject, findings[-1].verdict) == ([], "sign", "ok")


@pytest.mark.parametrize(
    ("board", "fault", "advice", "cure"),
    [
        ("phaser", "swapped-channels", "give --channel-order 1,0", {"channel_order": (1, 0)}),
        ("phaser", "negated-phases", "give --negate-phases", {"negate_phases": True}),
        ("phaser", "mirrored", "give --no-mirror", {"mirror": False}),
        ("ad9361", "swapped-channels", "give --mirror", {"mirror": True}),
        ("quad-mxfe", "inverted", "give --conjugate", {"conjugate": True}),
    ],
)
def test_the_advice_cures_the_fault(board, fault, advice, cure):
    with Emulator(board, scene(30.0, 10.0), faulty(fault, errors=board == "phaser")) as emulator:
        (found,) = faults(examine(emulator))
        assert advice in found
        assert not faults(examine(emulator, **cure))


def test_an_inverted_phaser_is_cured_in_two_steps():
    with Emulator("phaser", scene(30.0), faulty("inverted")) as emulator:
        assert "give --negate-phases" in faults(examine(emulator))[0]
        assert "give --no-mirror" in faults(examine(emulator, negate_phases=True))[0]
        assert not faults(examine(emulator, negate_phases=True, mirror=False))


def test_phase_shifters_that_are_stuck_are_named(monkeypatch):
    monkeypatch.setattr("hardware.emulator.chips.Adar1000.taps", lambda chip: np.ones(4))
    with Emulator("phaser", scene(0.0)) as emulator:
        (found,) = faults(examine(emulator))
    assert "change nothing" in found


@pytest.mark.parametrize(
    ("board", "emitters", "bench", "words"),
    [
        ("phaser", scene(), faulty("dead-channel"), "channel 1 is dead"),
        ("ad9361", scene(), faulty("dead-channel"), "channel 1 is dead"),
        ("fmcomms5", scene(snr_db=0.0), faulty("dead-channel"), "channel 1 is dead"),
        ("phaser", scene(), faulty("one-channel"), "mode 2r2t"),
        ("ad9361", scene(snr_db=60.0), None, "lower --gain"),
        ("ad9361", scene(snr_db=-300.0, dc_dbfs=-30), None, "no signal"),
        ("phaser", scene(snr_db=-300.0, dc_dbfs=-30), None, "no signal"),
        ("phaser", scene(0.0), None, "neither at 30°"),
    ],
)
def test_other_faults_are_named(board, emitters, bench, words):
    with Emulator(board, emitters, bench) as emulator:
        (found,) = faults(examine(emulator))
    assert words in found


def test_a_board_that_is_gone_is_a_fault():
    with Emulator("ad9361") as emulator:
        emulator.inject("unplug")
        assert "check its cable" in faults(examine(emulator))[0]


def test_the_sign_of_a_digital_board_with_errors_needs_a_calibration():
    with Emulator("quad-mxfe", scene(0.0), EmulatorOptions(errors=True)) as emulator:
        with connect("quad-mxfe", emulator) as radio:
            calibration = measure_calibration(radio, angle_deg=0, snapshots=1024)
        emulator.bench.scene = scene(30.0)
        assert examine(emulator, None)[-1].text == "not checked"
        assert examine(emulator)[-1].text == "cannot tell without a calibration"
        assert examine(emulator, calibration=calibration)[-1].verdict == "ok"


def test_qt_that_cannot_start_does_not_take_the_doctor_with_it(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "no-such-platform")
    finding = check_qt()
    assert finding.verdict == "FAULT"
    assert "QT_QPA_PLATFORM" in finding.cure


@pytest.mark.parametrize(
    ("product", "opens", "verdict", "words"),
    [
        ("b673", True, "ok", "001/007"),
        ("b673", False, "FAULT", "udev"),
        ("b674", True, "FAULT", "DFU"),
        ("0001", False, "ok", "no Pluto"),
    ],
)
def test_usb_permission(tmp_path, product, opens, verdict, words):
    (tmp_path / "sys/bus/usb/devices/1-2:1.0").mkdir(parents=True)
    (device := tmp_path / "sys/bus/usb/devices/1-2").mkdir()
    for name, text in {"idVendor": "0456", "idProduct": product, "busnum": "1", "devnum": "7"}.items():
        (device / name).write_text(text + "\n")
    (bus := tmp_path / "dev/bus/usb/001").mkdir(parents=True)
    if opens:  # root may open any file that exists
        (bus / "007").touch()
    (finding,) = check_usb(tmp_path)
    assert finding.verdict == verdict
    assert words in finding.text + finding.cure


def test_the_udev_rules_cover_both_modes_and_are_not_world_writable(capsys):
    assert run(["doctor", "--udev-rules"]) == 0
    text = capsys.readouterr().out
    assert text == (Path(__file__).parents[3] / "udev/53-hybrid-doa-pluto.rules").read_text()
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    rules = [
        dict(re.fullmatch(r'([\w{}]+)[=+]?="(.*)"', part).groups() for part in line.split(", "))
        for line in lines
    ]
    assert {rule["ATTRS{idVendor}"] for rule in rules} == {"0456"}
    assert {rule["ATTRS{idProduct}"]: rule["MODE"] for rule in rules if "MODE" in rule} == {
        "b673": "0660",
        "b674": "0660",
    }
    assert [rule["ATTRS{idProduct}"] for rule in rules if rule.get("ENV{ID_MM_DEVICE_IGNORE}") == "1"] == [
        "b673"
    ]
