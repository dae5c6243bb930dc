"""`hdoa calibrate`, as people would guess it."""

import json
import pickle
import re
from types import SimpleNamespace

import numpy as np
import pytest

from hardware import Layout, Length, Scene, Simulator, SourceOptions
from hardware.calibration.file import load_calibration
from hardware.emulator.emulator import Emulator
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions, Fault
from receiver.cli import calibrate
from receiver.cli.entry import run
from receiver.estimation import Estimation, Setup
from receiver.plans.choice import make_plan
from replay.recording.recorder import Recorder
from tests.support.rig import faulty, scene, wave
from tests.support.running import wait_for


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def capture():
    random = np.random.default_rng(0)
    signal, *noise = random.standard_normal((5, 8000, 2)) @ [0.1, 0.1j]
    gains = np.exp(1j * np.radians([0, 50, -120, 170]))
    np.save("-10.npy", (gains * wave(-10, 4))[:, None] * signal + 0.05 * np.array(noise))
    return "-10.npy"


def stored(folder, name="calibration.json"):
    return json.loads((folder / name).read_text())


@pytest.mark.parametrize("words", [[], ["replay"]])
def test_a_file(folder, capture, capsys, words):
    assert run(["calibrate", *words, capture, "--angle", "-10", "--elements", "2"]) == 0
    assert stored(folder)["channel_phase_deg"] == pytest.approx([0, 50, -120, 170], abs=0.3)
    out = capsys.readouterr().out
    assert "channel 2" in out
    assert f"The residual is {stored(folder)['residual_deg']:.2f}° rms" in out


def test_the_simulator_is_calibrated_at_its_own_angle(folder):
    assert run(["calibrate", "sim", "--subarrays", "4", "--elements", "2", "-o", "sim.json"]) == 0
    assert stored(folder, "sim.json")["channel_phase_deg"] == pytest.approx([0] * 4, abs=0.5)
    assert stored(folder, "sim.json")["element_phase_deg"] == pytest.approx([0] * 8, abs=0.5)


def test_a_board_records_its_frequency_and_gain(folder):
    with Emulator("fmcomms5", scene(0.0)) as emulator:
        radio = ["--uri", emulator.uris[0], "--timeout", "20", "--frequency", "915M", "--gain", "25"]
        assert run(["calibrate", "live", "fmcomms5", *radio, "--angle", "0"]) == 0
    assert (stored(folder)["frequency_hz"], stored(folder)["gain_db"]) == (915e6, 25)


@pytest.mark.parametrize("fault", ["unplug", "refuse"])
def test_a_lost_link_starts_the_measurement_again(folder, capsys, fault):
    with Emulator(
        "phaser", scene(0.0), EmulatorOptions(errors=True, fault=(Fault(fault, 30, 0.2),))
    ) as emulator:
        assert run(["calibrate", "phaser", "--uri", emulator.uris[0], "--timeout", "20", "--angle", "0"]) == 0
    assert "starting again" in capsys.readouterr().err
    channels, elements = load_calibration(folder / "calibration.json").gains(Layout.line(2, 4))
    # The board numbers its elements from the right.
    errors = np.repeat(emulator.bench.channel_gains, 4) * emulator.bench.element_gains[::-1]
    ratio = (channels[:, None] * elements).ravel() / errors
    assert ratio / ratio[0] == pytest.approx(np.ones(8), abs=0.02)


def test_a_link_that_stays_lost_writes_nothing(folder, capsys, monkeypatch):
    monkeypatch.setattr(calibrate, "_PATIENCE_S", 0.1)
    with Emulator("ad9361", scene(0.0), EmulatorOptions(fault=(Fault("unplug", 5, 1000),))) as emulator:
        assert run(["calibrate", "ad9361", "--uri", emulator.uris[0], "--timeout", "20", "--angle", "0"]) == 1
    assert "error: cannot reach ad9361" in capsys.readouterr().err
    assert not list(folder.iterdir())


def test_a_recording_of_subarrays_calibrates_its_channels(folder, capsys):
    phases_deg = [0, 100, -60]
    options = SourceOptions(subarrays=3, elements=4, snapshots=256)
    simulator = Simulator(
        Scene(angle_deg=(20.0,)), options, channel_gains=np.exp(1j * np.radians(phases_deg))
    )
    plan = make_plan(Setup(simulator.info, Estimation(plan="sweep")))
    recorder = Recorder(folder / "run")
    recorder.begin(simulator.info, "{}", None)
    for turn in range(32):
        simulator.set_weights(plan.beams(turn))
        recorder.write(simulator.read(256))
    recorder.close()
    assert run(["calibrate", "run.sigmf-meta", "--angle", "20"]) == 0
    assert stored(folder)["channel_phase_deg"] == pytest.approx(phases_deg, abs=1)
    assert "not its elements" in capsys.readouterr().err


def test_adis_pickles_are_imported(folder):
    (folder / "adi").mkdir()
    (folder / "adi/phase_cal_val.pkl").write_bytes(pickle.dumps(list(range(8))))
    assert run(["calibrate", "adi"]) == 0
    assert stored(folder)["element_phase_deg"] == [-n for n in range(8)]


def test_noise_leaves_the_old_calibration_in_place(folder, capsys):
    (folder / "calibration.json").write_text("old")
    assert run(["calibrate", "sim", "--subarrays", "2", "--snr", "-200", "--overwrite"]) == 1
    assert "no signal to calibrate on" in capsys.readouterr().err
    assert (folder / "calibration.json").read_text() == "old"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-10.npy"], "--angle"),
        (["-10.npy", "--angle", "1,2"], "one --angle"),
        (["-10.npy", "--angle", "0", "--output", "-10.npy", "--overwrite"], "being read"),
        (["sim", "--output", "-10.npy"], "--overwrite"),
        (["-10.npy", "--angle", "0", "--bandwidth", "1k"], "--sample-rate"),
        (["-10.npy", "--angle", "0", "--check", "30"], "--references"),
        (["sim", "--angle", "10", "--check", "12"], "its own angle"),
        (["phasor", "--angle", "0"], "did you mean 'phaser'"),
        (["phaser", "--angle", "0"], "--uri"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(folder, capture, capsys, words, message):
    assert run(["calibrate", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == [capture]


@pytest.mark.parametrize(("echo", "warned"), [("20:-2", True), ("20:-20", False)])
def test_fades_across_the_array_are_taken_for_reflections(capsys, echo, warned):
    assert (
        run(["calibrate", "sim", "--subarrays", "8", "--elements", "1", "--angle", "0", "--echo", echo]) == 0
    )
    assert ("these are reflections" in capsys.readouterr().err) == warned


@pytest.mark.parametrize(
    ("bench", "status", "said"),
    [
        (EmulatorOptions(errors=True), 0, r"The check passed: the source at \+30° reads \+(29|30)\.\d°"),
        (faulty("mirrored"), 1, r"the check failed: .* reads -(29|30)\.\d°; the sign is reversed"),
        # asin(0.7 · sin 30°) is 20.5°.
        (EmulatorOptions(spacing=Length(0.35)), 1, r"the check failed: .* reads \+20\.\d°; .* spacing"),
    ],
    ids=["right", "mirrored", "wrong spacing"],
)
def test_a_check_at_another_angle_decides_whether_the_file_is_written(
    folder, capsys, monkeypatch, bench, status, said
):
    def move_the_source():
        emulator.bench.scene = scene(30.0)
        return "\n"

    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=move_the_source))
    with Emulator("fmcomms5", scene(0.0), bench) as emulator:
        radio = ["fmcomms5", "--uri", emulator.uris[0], "--timeout", "20"]
        assert run(["calibrate", *radio, "--angle", "0", "--check", "30"]) == status
    assert re.search(said, "".join(capsys.readouterr()))
    assert (folder / "calibration.json").exists() == (status == 0)


def test_the_simulator_moves_its_own_source_for_a_check(capsys):
    array = ["--subarrays", "4", "--elements", "1", "--channel-phase-error", "90"]
    assert run(["calibrate", "sim", *array, "--angle", "0", "--check", "-40"]) == 0
    assert "The check passed: the source at -40°" in capsys.readouterr().out


def test_samples_that_queued_while_the_source_was_moved_are_not_used(capsys, monkeypatch):
    def move_the_source():
        sent = emulator.bench.buffers
        wait_for(lambda: emulator.bench.buffers > sent + 20)
        emulator.bench.scene = scene(60.0)
        return "\n"

    monkeypatch.setattr("sys.stdin", SimpleNamespace(readline=move_the_source))
    with KrakenEmulator(scene(0.0)) as emulator:
        radio = ["kraken", "--uri", emulator.uris[0], "--circle", "0.35", "--timeout", "20"]
        assert run(["calibrate", *radio, "--angle", "0", "--check", "60"]) == 0
    assert "The check passed" in capsys.readouterr().out
