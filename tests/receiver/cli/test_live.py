"""`hdoa live` through the real libiio, against the emulator."""

import re
import signal

import pytest

from hardware.emulator.emulator import Emulator
from hardware.emulator.options import LINK_FAULTS, EmulatorOptions
from hardware.frontend import Adjustment
from receiver.cli.entry import run
from receiver.pipeline.control import commands
from replay import open_replay
from tests.support.in_process import replayed
from tests.support.rig import scene
from tests.support.running import Operator, run_records, wait_for

PATIENT = ("--timeout", 20)


@pytest.fixture
def phaser():
    with Emulator("phaser", scene(-40.0)) as emulator:
        yield emulator


def line(phaser):
    return ("live", "phaser", "--uri", phaser.uris[0], "--frequency", "10.525G", "--assume-calibrated")


def test_the_phaser_is_right_within_16_slots_and_its_recording_replays_identically(phaser, tmp_path):
    records = run_records(*line(phaser), *PATIENT, "--slots", 30, "--record", "run", cwd=tmp_path)
    assert records[15]["track_deg"] == pytest.approx(-40, abs=1)
    assert replayed(tmp_path / "run.sigmf-meta") == records
    with open_replay([tmp_path / "run.sigmf-meta"]) as player:
        assert (player.info.frequency_hz, player.info.lo_offset_hz) == (10.525e9, 566_372)


def test_each_fault_of_the_link_is_said_and_outlasted_and_casts_doubt_on_the_calibration(
    start_receiver, tmp_path
):
    with Emulator("phaser", scene(-40.0), EmulatorOptions(errors=True)) as phaser:
        radio, path = ["phaser", "--uri", phaser.uris[0]], str(tmp_path / "phaser.json")
        assert run(["calibrate", *radio, "--timeout", "20", "--angle", "-40", "--output", path]) == 0
        running = start_receiver("live", *radio, "--calibration", path, "--gain", 21, "--timeout", 0.5)
        running.wait_to_say("holds for a gain of 20 dB, not 21 dB")
        at = Operator(running.client())
        at.fresh(4)
        for fault in LINK_FAULTS:
            said = len(at.notices)
            phaser.inject(fault, after_commands=5)
            assert "phaser" in at.until(lambda status: status.source.link == "down").source.link_text
            assert not at.ask(commands.Adjust(Adjustment(gain_db=3.0))).accepted
            phaser.repair()
            assert at.fresh(16)[-1].track_deg == pytest.approx(-40, abs=1)
            for words in ("lost phaser at ip:.* it .*; trying again until it is back", "the link is back"):
                assert any(re.match(words, text) for text in at.notices[said:])
        assert "cannot wait" in at.ask(commands.Pause()).text
        running.process.send_signal(signal.SIGINT)
        assert running.wait() == 0
    records = running.records()
    assert [each["slot"] - each["dropped"] for each in records] == list(range(len(records)))
    assert max(abs(each["angle_deg"] + 40) for each in records if each["status"] == "ok") < 1
    assert records[-1]["dropped"] >= len(LINK_FAULTS)
    assert "has reconnected" in running.stderr
    assert "Traceback" not in running.stderr


def test_a_calibration_that_no_longer_holds_is_named(start_receiver):
    with Emulator("ad9361", scene(0.0)) as emulator:
        running = start_receiver("live", "ad9361", "--uri", emulator.uris[0], "--frequency", "2.4G", *PATIENT)
        at = Operator(running.client())

        def warnings_after(command):
            at.do(command)
            at.fresh(1)
            return " ".join(at.until(lambda status: True).source.calibration_warnings)

        running.wait_to_say("warning: .* is not calibrated")
        assert warnings_after(commands.Calibrate(0.0)) == ""
        assert "not 7 dB" in warnings_after(commands.Adjust(Adjustment(gain_db=7.0)))
        assert "2.4 GHz, not 2.5 GHz" in warnings_after(commands.Adjust(Adjustment(frequency_hz=2.5e9)))
        assert warnings_after(commands.Calibrate(0.0)) == ""
        emulator.inject("unplug")
        at.until(lambda status: status.source.link == "down")
        emulator.repair()
        at.until(lambda status: "reconnected" in " ".join(status.source.calibration_warnings))
        for words in ("not 7 dB", "not 2.5 GHz", "reconnected"):
            running.wait_to_say(f"warning: .*{words}")


def test_a_radio_that_is_not_there_at_the_start_is_a_failure(phaser, monkeypatch, capsys):
    phaser.inject("unplug")
    monkeypatch.setattr("hardware.radios.libiio.iio_radio.OPENING_PATIENCE_S", 0.2)
    assert run([*line(phaser), "--headless"]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert err.splitlines()[-1].startswith("hdoa: error: cannot open")


@pytest.mark.parametrize(("slots", "status"), [(0, 130), (3, 0)])
def test_ctrl_c_ends_a_run_whose_radio_has_stalled(phaser, start_hdoa, slots, status):
    if not slots:
        phaser.inject("stall")
    running = start_hdoa(*line(phaser), "--timeout", 60, "--headless")
    running.records(slots)
    if slots:
        phaser.inject("stall")
        running.wait_to_say("no samples from .*; still waiting")
    wait_for(lambda: phaser.commands, "the first command")
    running.process.send_signal(signal.SIGINT)
    assert running.wait() == status
    assert "Traceback" not in running.stderr
