"""Calibration from several angles, with lags, tables and wiring. Each capture is written out."""

import io
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from hardware import InputError, load_calibration
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from receiver import estimate, find_direction
from receiver.band.lags import measure_lags
from receiver.calibration.references import read_references
from receiver.cli.entry import run
from replay import open_replay
from tests.support.in_process import digital_engine, digital_slot, gaussian, rms
from tests.support.rig import scene


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def steering(angle_deg, count):
    return np.exp(1j * np.pi * np.arange(count) * np.sin(np.radians(angle_deg)))


def capture(response, waveform=None, lags=None, seed=0):
    random = np.random.default_rng(seed)
    waveform = gaussian(random, 20_000) if waveform is None else waveform
    delay = np.exp(-2j * np.pi * np.outer(lags or [0] * len(response), np.fft.fftfreq(len(waveform))))
    x = 10 * response[:, None] * np.fft.ifft(np.fft.fft(waveform) * delay) + gaussian(
        random, len(response), len(waveform)
    )
    return (x / 100).astype(np.complex64)


def tone(cycles_per_sample):
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(20_000))


def calibrated_on(response_at, angles_deg, *options):
    for n, angle_deg in enumerate(angles_deg):
        np.save(f"{n}.npy", response_at(angle_deg))
    Path("list.csv").write_text(
        "file,angle_deg\n" + "".join(f"{n}.npy,{a}\n" for n, a in enumerate(angles_deg))
    )
    assert run(["calibrate", "--references", "list.csv", *options]) == 0
    return load_calibration(Path(options[-1] if options else "calibration.json"))


def test_gains_from_several_angles_are_checked_at_angles_left_out(capsys):
    gains = np.exp(1j * np.array([0, 2.0, -1.0, 0.5, 3.0])) * [1, 0.8, 1.2, 1, 0.9]
    calibration = calibrated_on(lambda angle: capture(gains * steering(angle, 5)), (-40, -20, 0, 20, 40))
    assert calibration.table is None
    assert calibration.channel_phase_deg == pytest.approx(np.degrees(np.angle(gains)), abs=0.5)
    assert "° rms before, and 0.0" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["table.json", "table.toml"])
def test_directional_antennas_get_a_table(name):
    def response(angle_deg):
        return steering(angle_deg, 4) * np.exp(
            1j * np.array([0, 0.2, 0.5, 1.2]) * np.cos(np.radians(3 * angle_deg))
        )

    calibration = calibrated_on(lambda angle: capture(response(angle)), range(-50, 51, 10), "-o", name)
    assert len(calibration.table.angle_deg) == 11
    for angle_deg in (-45, -5, 25):
        record = find_direction(capture(response(angle_deg)), calibration=calibration)
        assert (record.status, record.angle_deg) == ("ok", pytest.approx(angle_deg, abs=0.5))


def test_a_calibration_that_stores_only_echoes_is_warned_of(capsys):
    random = np.random.default_rng(3)
    calibrated_on(lambda angle: capture(steering(angle, 6) + 0.4 * gaussian(random, 6)), (-30, 0, 30))
    assert "does not help" in capsys.readouterr().err


@pytest.mark.parametrize("lags", [[0, 3], [0, 0, -2.4, 0.5]])
def test_lags_are_measured_and_taken_out(lags, capsys):
    np.save("wide.npy", capture(steering(0, len(lags)), lags=lags))
    assert run(["calibrate", "wide.npy", "--angle", "0"]) == 0
    calibration = load_calibration(Path("calibration.json"))
    assert calibration.channel_lag_samples == pytest.approx(lags, abs=0.02)
    for waveform in (tone(-0.2), None):
        record = find_direction(
            capture(steering(20, len(lags)), waveform, lags)[:, :1024], calibration=calibration
        )
        assert (record.status, record.angle_deg) == ("ok", pytest.approx(20, abs=0.5))


def test_a_lag_is_named_in_a_run_and_by_info(capsys):
    samples = capture(steering(20, 3), lags=[0, 0, 5])
    assert (
        "channel 2 lags by 5.0 samples"
        in digital_engine(3).process(digital_slot(samples[:, :1024])).warnings[0]
    )
    np.save("late.npy", samples)
    assert run(["info", "late.npy"]) == 0
    assert "channel 2 lags by 5.0 samples" in capsys.readouterr().out


def test_an_echo_is_no_lag_even_where_it_cancels_the_direct_correlation():
    random = np.random.default_rng(0)
    signal = random.standard_normal((4096, 2)) @ [1, 1j]
    samples = signal + np.array([[1], [-0.95], [0.9j]]) * np.roll(signal, 10)
    assert not measure_lags(samples).any()


def test_carriers_and_noise_show_no_lag():
    two = capture(steering(0, 4), tone(0.1)) + capture(steering(40, 4), tone(-0.23), seed=1)
    for samples in (two, capture(steering(30, 4), tone(0.1)), capture(np.zeros(4)), capture(steering(50, 4))):
        assert not measure_lags(samples[:, :4096]).any()


@pytest.mark.parametrize("selection", [["--bandwidth", "20k"], []])
def test_a_strong_neighbour_does_not_spoil_the_calibration(selection):
    np.save(
        "two.npy", capture(steering(0, 4), tone(0.1)) + capture(100 * steering(40, 4), tone(0.12135), seed=1)
    )
    assert (
        run(["calibrate", "two.npy", "--angle", "0", "--sample-rate", "1M", "--offset", "100k", *selection])
        == 0
    )
    assert load_calibration(Path("calibration.json")).channel_phase_deg == pytest.approx([0] * 4, abs=1)


def test_a_source_that_was_not_at_the_stated_angle_is_warned_of(capsys):
    np.save("aside.npy", capture(steering(25, 6)))
    assert run(["calibrate", "aside.npy", "--angle", "0"]) == 0
    assert "as if the source were at 25°" in capsys.readouterr().err


def test_a_run_with_other_wiring_is_told_so(caplog):
    np.save("a.npy", capture(steering(0, 3)))
    assert run(["calibrate", "a.npy", "--angle", "0", "--channel-order", "2,0,1", "--conjugate"]) == 0
    with open_replay([Path("a.npy")]) as front_end:
        next(estimate(front_end, calibration=load_calibration(Path("calibration.json"))))
    assert "--channel-order 2,0,1" in caplog.text
    assert "made with --conjugate" in caplog.text


def test_a_bench_calibration_asks_for_each_angle(monkeypatch, capsys):
    with Emulator("ad9361", scene(0.0), EmulatorOptions(errors=True)) as emulator:

        class Operator(io.StringIO):
            def readline(self):
                emulator.bench.scene = scene(next(angles_deg))
                return "\n"

        angles_deg = iter([-30.0, 0.0, 30.0])
        monkeypatch.setattr("sys.stdin", Operator())
        assert (
            run(["calibrate", "ad9361", "--uri", emulator.uris[0], "--timeout", "20", "--angle", "-30,0,30"])
            == 0
        )
    said = capsys.readouterr()
    assert "Put the source at +30°" in said.err
    assert "before, and 0." in said.out


@pytest.mark.parametrize(
    "text", ['\ufeffFile;Angle_deg\r\n"a b.npy";-2,5\r\n\r\n', "angle_deg\tfile\n−2.5\ta b.npy"]
)
def test_a_list_of_references_reads_however_it_was_saved(text, folder):
    (folder / "list.csv").write_bytes(text.encode())
    assert read_references(folder / "list.csv") == [(folder / "a b.npy", -2.5)]


@pytest.mark.parametrize(
    "text", ["", "a.npy,3\n", "file,angle_deg\n", "file,angle_deg\na.npy,x\n", "file,angle_deg\na.npy,2,5\n"]
)
def test_a_bad_list_of_references_is_refused(text, folder):
    (folder / "list.csv").write_text(text)
    with pytest.raises(InputError, match=r"list\.csv"):
        read_references(folder / "list.csv")


@pytest.mark.skipif("HDOA_RECORDINGS" not in os.environ, reason="HDOA_RECORDINGS is not set")
def test_real_recordings_with_scrambled_phases():
    scramble = np.exp(2j * np.pi * np.random.default_rng(0).random(9))[:, None]

    def samples(angle_deg):
        path = Path(os.environ["HDOA_RECORDINGS"], f"aalto9/signal{98 + angle_deg // 5}.mat")
        return (scipy.io.loadmat(path)["X"].T * scramble).astype(np.complex64)

    calibration = calibrated_on(samples, range(-30, 31, 10))
    misses = [
        find_direction(samples(a)[:, :8192], calibration=calibration).angle_deg - a
        for a in range(-25, 26, 10)
    ]
    print(rms(misses))
    assert rms(misses) < 4


def test_a_list_of_references_may_have_a_title_and_a_spreadsheets_spelling(tmp_path):
    (path := tmp_path / "list.csv").write_text('Sweep, room 2\n\n"File";Angle (deg)\na.npy;−7,5\n', "utf-16")
    assert read_references(path) == [(tmp_path / "a.npy", -7.5)]
