"""What a window can ask of a real receiver, judged by the results that follow."""

import math

import numpy as np
import pytest

from hardware.frontend import Adjustment
from receiver.estimation import Estimation
from receiver.pipeline.control import commands as c
from tests.support.running import Operator, run_records

SMALL = ("sim", "--subarrays", 16, "--elements", 4, "--slot-rate", 300)


@pytest.fixture
def wave(tmp_path):
    """Forty slots of 1024 snapshots, in which slot n comes from n degrees."""
    noise = np.random.default_rng(0).standard_normal((5, 2 * 40 * 1024)).view(complex)
    phase = np.pi * np.outer(np.arange(4), np.sin(np.radians(np.arange(40).repeat(1024))))
    np.save(tmp_path / "wave.npy", 0.1 * np.exp(1j * phase) * noise[0] + 0.002 * noise[1:])
    return "wave.npy"


def test_estimation_the_scene_and_the_snapshots_change_while_running(start_receiver):
    at = Operator(start_receiver(*SMALL, "--snapshots", 1024, "--sample-rate", "1k").client())
    at.do(c.Adjust(Adjustment(angle_deg=-12.0, snr_db=25.0)))
    record = at.fresh(3)[-1]
    assert (record.truth_deg, record.angle_deg) == (-12, pytest.approx(-12, abs=0.05))
    assert record.snr_db == pytest.approx(25, abs=2)

    at.do(c.Estimate(Estimation(method="max-rp", fov_deg=40)))
    record = at.fresh(1)[0]
    assert (record.method, record.angle_deg) == ("max-rp", pytest.approx(-12, abs=5.1))
    assert record.sector_deg == pytest.approx(np.arange(-37.5, 40, 5))
    assert (at.client.setup.estimation.fov_deg, at.client.status.source.plan) == (40, "sectors")
    assert len(at.detail.channel_level_db) == 16
    assert [each.record.slot for each in at.readings] == list(range(len(at.readings)))

    assert np.diff([record.time_s for record in at.fresh(3)]) == pytest.approx([1.024] * 2)
    at.do(c.SetSnapshots(100))
    assert np.diff([record.time_s for record in at.fresh(3)]) == pytest.approx([0.1] * 2)


def test_a_refused_command_says_why_and_leaves_the_run_going(start_receiver, tmp_path):
    (tmp_path / "bad.npy").write_text("no")
    at = Operator(start_receiver(*SMALL).client())
    for command, reason in [
        (c.Estimate(Estimation(method="root-music", plan="spread")), "--plan split"),
        (c.Estimate(Estimation(fov_deg=170)), "at most 90"),
        (c.SetSnapshots(0), "1 to"),
        (c.SetSnapshots(2**62), "1 to"),
        (c.Adjust(Adjustment(position=0.5)), "no control"),
        (c.Adjust(Adjustment(angle_deg=math.nan)), "finite"),
        (c.Adjust(Adjustment(snr_db=1e300)), "--snr"),
        (c.Adjust(Adjustment(frequency_hz=-1.0)), "--frequency"),
        (c.Pace(math.nan), "finite"),
        (c.StopRecording(), "nothing"),
        (c.StartRecording("nowhere/run"), "nowhere"),
        (c.StartRecording("a\0b"), "not the name"),
        (c.StartRecording("x" * 5000), "too long"),
        (c.Calibrate(math.inf), "angle"),
        (c.Calibrate(41.0, "bad.npy"), "exists"),
        (c.UseCalibration("bad.npy"), "bad.npy"),
        (c.OpenFiles(()), "at least one"),
        (c.OpenFiles(("bad.npy",)), "bad.npy"),
        (c.OpenFiles(("bad.npy",), 'record = "x"'), "no such setting"),
    ]:
        reply = at.ask(command)
        assert (reply.accepted, reason in reply.text) == (False, True), (command, reply)
    assert at.fresh(1)[0].angle_deg == pytest.approx(41, abs=0.2)
    assert at.client.status.source.setup_number == 1


def test_a_replay_is_paused_stepped_sought_and_looped(start_receiver, wave):
    at = Operator(start_receiver("replay", wave).client())
    at.until(lambda status: at.client.finished)
    assert [round(each.record.angle_deg) for each in at.readings] == list(range(40))
    assert "seek back" in at.ask(c.Step()).text

    at.do(c.Pause())
    at.do(c.Adjust(Adjustment(position=0.25)))
    at.do(c.Step())
    at.do(c.Step())
    status = at.until(lambda status: status.reported == 42)
    assert [round(each.record.angle_deg) for each in at.readings[40:]] == [10, 11]
    assert (status.captured, status.source.paused) == (42, True)
    assert status.source.controls.position == pytest.approx(12 / 40)

    at.do(c.Pace(500.0))
    at.do(c.Adjust(Adjustment(loop=True)))
    at.do(c.Pause(False))
    at.until(lambda status: len(at.readings) >= 72)
    assert [each.record.slot for each in at.readings[42:72]] == [*range(12, 40), 0, 1]


def test_a_file_is_opened_in_place_of_the_simulator_and_stop_ends_the_run(start_receiver, wave):
    running = start_receiver(*SMALL)
    at = Operator(running.client())
    assert at.do(c.OpenFiles((wave,), "snapshots = 512")) == "opened wave.npy"
    at.until(lambda status: at.client.finished)
    played = [
        each.record for each in at.readings if each.setup_number == at.client.status.source.setup_number
    ]
    assert [round(record.angle_deg) for record in played] == np.arange(40).repeat(2).tolist()
    at.do(c.Stop())
    assert running.wait() == 0


def test_the_next_file_takes_nothing_from_the_last(start_receiver, wave):
    at = Operator(start_receiver("replay", wave, "--circle", 0.4, "--fov", 60).client())
    at.do(c.OpenFiles((wave,)))
    at.until(lambda status: at.client.finished)
    assert (at.client.setup.array().is_line, at.client.setup.estimation.fov_deg) == (True, None)


def test_a_recording_made_across_changes_replays_identically(start_receiver, tmp_path):
    running = start_receiver("sim", "--subarrays", 2, "--elements", 4, "--drift", 0.01, "--slot-rate", 300)
    at = Operator(running.client())
    at.fresh(12)
    at.do(c.StartRecording("run"))
    for command in (
        c.SetSnapshots(64),
        c.Adjust(Adjustment(angle_deg=-20.0)),
        c.Estimate(Estimation(method="max-rp-qi")),
        c.Estimate(Estimation(method="max-rp-qi")),
        c.Calibrate(-20.0),
        c.Estimate(Estimation(fov_deg=50)),
        c.UseCalibration(None),
        c.StopRecording(),
    ):
        at.fresh(20)
        assert at.client.status.source.recording == "run.sigmf-meta"
        at.do(command)
    at.fresh(1)
    replayed = run_records("replay", "run.sigmf-meta", cwd=tmp_path)
    first = replayed[0]["slot"]
    assert len(replayed) >= 160
    assert running.records()[first : first + len(replayed)] == replayed


def test_calibrating_cures_the_angle_and_the_saved_settings_repeat_it(start_receiver, tmp_path):
    line = ("sim", "--subarrays", 4, "--elements", 1, "--channel-phase-error", 60, "--slot-rate", 300)
    at = Operator(start_receiver(*line, "--angle", 0, "--snr", 20).client())
    assert at.fresh(1)[0].match < 0.9
    assert "calibrated at 0°" in at.do(c.Calibrate(0.0, "cal.json"))
    at.do(c.Adjust(Adjustment(angle_deg=33.0)))
    at.do(c.Estimate(Estimation(method="root-music")))
    at.do(c.SetSnapshots(200))
    assert at.fresh(1)[0].angle_deg == pytest.approx(33, abs=0.5)
    assert at.client.status.source.calibration == "cal.json"

    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "s.toml").write_text(at.do(c.GetSettings()), encoding="utf-8")
    first, second = run_records("sim", "--config", "s.toml", "--slots", 2, cwd=tmp_path / "elsewhere")
    assert (first["method"], first["angle_deg"]) == ("root-music", pytest.approx(33, abs=0.5))
    assert second["time_s"] == 200 / at.client.setup.info.sample_rate_hz


def test_over_tcp_files_are_kept_to_the_shared_folder(start_receiver, tmp_path, wave):
    closed = Operator(start_receiver(*SMALL, "--listen", 0).client())
    assert "--share" in closed.ask(c.StartRecording("run")).text

    (tmp_path / "shared").mkdir()
    (tmp_path / "shared" / "link.npy").symlink_to(tmp_path / wave)
    at = Operator(start_receiver(*SMALL, "--listen", 0, "--share", "shared").client())
    for path in (f"../{wave}", str(tmp_path / wave), "link.npy", "."):
        for command in (c.OpenFiles((path,)), c.StartRecording(path), c.UseCalibration(path)):
            assert "outside the folder" in at.ask(command).text
    at.do(c.StartRecording("run"))
    at.fresh(1)
    assert (tmp_path / "shared" / "run.sigmf-data").exists()
