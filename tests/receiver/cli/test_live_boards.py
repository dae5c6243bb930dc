"""`hdoa live`, with its worker and the real libiio and pyadi-iio, against emulated boards on loopback."""

import json
import re
import signal

import pytest

from hardware import Scene
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import LINK_FAULTS, EmulatorOptions
from receiver.cli.entry import run
from tests.support.rig import BOARDS
from tests.support.running import run_hdoa, run_records, wait_for

ANGLES_DEG = (-40.0, 7.0, 25.0)


def live(board, emulator, *options):
    return run_records(
        "live", board, "--uri", emulator.uris[0], "--slots", 16, "--assume-calibrated", *options
    )


def worst_deg(records, angle_deg):
    """The largest error among the angles that are called ok; infinite if there is none."""
    errors = [abs(record["angle_deg"] - angle_deg) for record in records if record["status"] == "ok"]
    return max(errors, default=float("inf"))


@pytest.mark.parametrize("angle_deg", ANGLES_DEG)
@pytest.mark.parametrize("board", BOARDS)
def test_each_board_finds_the_emitter_within_a_degree_in_16_slots(board, angle_deg):
    with Emulator(board, Scene(angle_deg=(angle_deg,))) as emulator:
        records = live(board, emulator)
    assert worst_deg(records, angle_deg) < 1
    assert next(record["slot"] for record in records if record["status"] == "ok") < 16
    assert records[-1]["track_deg"] == pytest.approx(angle_deg, abs=1)


# The Phaser's sectors are 15° wide: Max-RP must name the right one, and interpolation do three times better.
@pytest.mark.parametrize("angle_deg", ANGLES_DEG)
@pytest.mark.parametrize(
    ("method", "resolution_deg"), [("max-rp", 7.5), ("max-rp-qi", 2.5), ("root-music", 1)]
)
def test_the_papers_methods_on_the_phaser(method, resolution_deg, angle_deg):
    with Emulator("phaser", Scene(angle_deg=(angle_deg,))) as emulator:
        assert worst_deg(live("phaser", emulator, "--method", method), angle_deg) < resolution_deg


@pytest.mark.parametrize(
    ("board", "angle_deg", "seed"),
    [("phaser", -40.0, 0), ("phaser", 7.0, 1), ("phaser", 25.0, 3), ("fmcomms5", 25.0, 0)],
)
def test_a_board_with_errors_is_wrong_until_it_is_calibrated(board, angle_deg, seed, tmp_path):
    path = tmp_path / "board.json"
    with Emulator(board, Scene(angle_deg=(0.0,), seed=seed), EmulatorOptions(errors=True)) as emulator:
        radio = [board, "--uri", emulator.uris[0]]
        assert run(["calibrate", *radio, "--timeout", "20", "--angle", "0", "--output", str(path)]) == 0
        emulator.bench.scene = Scene(angle_deg=(angle_deg,), seed=seed)
        before, after = (
            run_hdoa("live", *radio, "--slots", 16, "--headless", *more)
            for more in ([], ["--calibration", path])
        )
    wrong, right = ([json.loads(line) for line in done.stdout.splitlines()] for done in (before, after))
    assert (len(wrong), len(right)) == (16, 16)
    assert worst_deg(wrong, angle_deg) > 2
    assert worst_deg(right, angle_deg) < 1
    assert "is not calibrated" in before.stderr
    assert "calibrat" not in after.stderr


def test_every_fault_is_said_and_outlasted_and_a_reconnection_doubts_the_calibration(start_hdoa, tmp_path):
    def tracking_again():
        seen = len(receiver.records())
        wait_for(lambda: sum(record["status"] == "ok" for record in receiver.records()[seen:]) >= 4)

    path = tmp_path / "phaser.json"
    with Emulator(
        "phaser", Scene(angle_deg=(25.0,), snr_db=(20.0,)), EmulatorOptions(errors=True)
    ) as emulator:
        radio = ["phaser", "--uri", emulator.uris[0]]
        assert run(["calibrate", *radio, "--timeout", "20", "--angle", "25", "--output", str(path)]) == 0
        receiver = start_hdoa("live", *radio, "--headless", "--calibration", path, "--gain", 21)
        receiver.wait_to_say("holds for a gain of 20 dB, not 21 dB")
        for fault in LINK_FAULTS:
            tracking_again()
            said = len(receiver.stderr)
            emulator.inject(fault, after_commands=5)
            lost = r"lost phaser at ip:\S+ it .*; trying again"
            wait_for(lambda said=said, lost=lost: re.search(lost, receiver.stderr[said:]), fault)
            emulator.repair()
            wait_for(lambda said=said: "the link is back" in receiver.stderr[said:], "the link")
        tracking_again()
        receiver.process.send_signal(signal.SIGINT)
        assert receiver.wait() == 0
    records = receiver.records()
    assert worst_deg(records, 25) < 1
    assert records[-1]["dropped"] >= len(LINK_FAULTS)
    assert "has reconnected" in receiver.stderr
    assert "Traceback" not in receiver.stderr


def test_an_interrupt_does_not_wait_for_a_stalled_board(start_hdoa):
    with Emulator("ad9361") as emulator:
        receiver = start_hdoa("live", "ad9361", "--uri", emulator.uris[0], "--headless", "--timeout", 60)
        receiver.records(at_least=1)
        emulator.inject("stall")
        receiver.wait_to_say("no samples from ad9361")
        receiver.process.send_signal(signal.SIGINT)
        assert receiver.wait() == 0
