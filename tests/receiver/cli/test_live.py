"""`hdoa live` through the real libiio, against the emulator."""

import signal

import pytest

from hardware.emulator.emulator import Emulator
from hardware.frontend import Adjustment
from receiver.pipeline.control import commands
from tests.support.rig import scene
from tests.support.running import Operator, run_hdoa, run_records, wait_for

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
    assert run_records("replay", "run.sigmf-meta", cwd=tmp_path) == records


def test_each_fault_of_the_link_is_said_and_then_the_run_resumes(phaser, start_receiver):
    running = start_receiver(*line(phaser))
    at = Operator(running.client())
    for fault in ("unplug", "stall", "refuse"):
        at.fresh(12)
        said = len(at.notices)
        phaser.inject(fault)
        assert "phaser" in at.until(lambda status: status.source.link == "down").source.link_text.lower()
        assert not at.ask(commands.Adjust(Adjustment(gain_db=3.0))).accepted
        phaser.repair()
        assert at.fresh(16)[-1].track_deg == pytest.approx(-40, abs=1)
        for words in ("trying again until it is back", "the link is back"):
            assert any(words in text for text in at.notices[said:])
    assert "cannot wait" in at.ask(commands.Pause()).text
    at.do(commands.Stop())
    assert running.wait() == 0
    records = running.records()
    assert [each["slot"] - each["dropped"] for each in records] == list(range(len(records)))
    assert max(abs(each["angle_deg"] + 40) for each in records if each["status"] == "ok") < 2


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


def test_a_radio_that_is_not_there_at_the_start_is_a_failure(phaser):
    phaser.inject("unplug")
    done = run_hdoa(*line(phaser), "--headless")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.splitlines()[-1].startswith("hdoa: error: cannot open")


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
