"""One receiver behind a switch, from a file or the simulator to records."""

import json
from itertools import islice

import msgspec
import numpy as np
import pytest

from hardware import InputError, Scene, Simulator, SourceOptions
from hardware.frontend import Adjustment
from receiver import Estimation, estimate
from receiver.cli.entry import run
from replay import ReplayOptions, open_replay
from replay.recording.recorder import Recorder
from tests.hardware.switched.written import CIRCLE, LINE, angles_deg, response, rms_deg
from tests.support.in_process import gaussian

RATE, DWELL = 2.4e6, 64
TIME = np.arange(24_576) / RATE  # three slots of a circle of four, and two of a line of six


def tone(hz):
    return np.exp(2j * np.pi * hz * TIME)


def voice(hz, deviation_hz=2500, audio_hz=700):
    return tone(hz) * np.exp(1j * deviation_hz / audio_hz * np.sin(2 * np.pi * audio_hz * TIME))


def filtered(width_hz):
    keep = np.abs(np.fft.fftfreq(len(TIME), 1 / RATE)) < width_hz / 2
    return np.fft.ifft(np.fft.fft(gaussian(np.random.default_rng(1), len(TIME))) * keep) / keep.mean() ** 0.5


def switched(wave, angle_deg=20.0, array=LINE, *, order=None, dwell=DWELL, late=0):
    order = np.array(order or range(array["subarrays"]))
    return response(array, angle_deg)[order[(np.arange(len(wave)) - late) // dwell % len(order)]] * wave


def noisy(heard, snr_db=10, seed=0):
    noise = gaussian(np.random.default_rng(seed), len(heard))
    return (0.01 * (10 ** (snr_db / 20) * heard + noise)).astype(np.complex64)


@pytest.fixture
def play(tmp_path):
    def play(heard, array=LINE, replay=None, **source):
        np.save(tmp_path / "one.npy", heard)
        options = SourceOptions(**{"switched": DWELL, "sample_rate_hz": RATE, **array, **source})
        return open_replay([tmp_path / "one.npy"], replay, options)

    return play


def records_of(front_end, **estimation):
    with front_end:
        records = list(estimate(front_end, Estimation(**estimation)))
    assert records
    return records


def assert_ok(records, angle_deg=20.0):
    assert {record.status for record in records} == {"ok"}
    assert [record.angle_deg for record in records] == pytest.approx([angle_deg] * len(records), abs=1)


def assert_ambiguous(records, reason):
    assert {record.status for record in records} == {"ambiguous"}
    assert all(reason in record.reason for record in records)


@pytest.mark.parametrize("array", [CIRCLE, LINE], ids=["circle", "line"])
@pytest.mark.parametrize("signal", [tone, voice])
def test_a_carrier_at_any_offset_with_settling_and_dc(play, array, signal):
    errors_deg = []
    for seed, (angle_deg, hz) in enumerate(zip(angles_deg(array, 4), (-50e3, -7e3, 31e3, 50e3), strict=True)):
        heard = switched(signal(hz), angle_deg, array, late=5) * (np.arange(len(TIME)) % DWELL != 6) + 2
        records = records_of(play(noisy(heard, seed=seed), array, settle=8, frequency_hz=434e6))
        assert {record.status for record in records} == {"ok"}
        errors_deg += [record.angle_deg - angle_deg for record in records]
        for record in records:
            within_hz = 2500 if signal is voice else 600
            assert record.sources[0].offset_hz == pytest.approx(hz, abs=within_hz)
            assert record.frequency_hz == pytest.approx(434e6 + hz, abs=within_hz)
    assert rms_deg(errors_deg) < 0.5


def test_a_slot_holds_the_response_the_carrier_and_the_noise(play):
    with play(noisy(switched(tone(300e3)), 20), settle=14, snapshots=999) as front_end:
        first, second = (front_end.read(front_end.info.snapshots) for _ in range(2))
    assert (first.samples.shape, second.time_s) == ((6, 1000), pytest.approx(20 * 6 * DWELL / RATE))
    mixed = first.samples * tone(-300e3)[:1000]
    found = mixed.mean(axis=1)
    np.testing.assert_allclose(found * np.exp(-1j * np.angle(found[0])), 0.1 * response(LINE, 20), atol=2e-3)
    assert mixed.std(axis=1) == pytest.approx(0.01, rel=0.1)


def test_an_element_may_come_twice_in_a_pass(play):
    order = (2, 0, 2, 3, 2, 1)
    heard = noisy(switched(voice(-21e3), 130, CIRCLE, order=order))
    assert_ok(records_of(play(heard, {"circle": CIRCLE["circle"]}, switch_order=order)), 130)


def test_playing_may_begin_within_a_pass(play):
    heard = noisy(switched(tone(31e3), 130, CIRCLE))
    front_end = play(heard, CIRCLE, ReplayOptions(start_s=100 / RATE))
    front_end.adjust(Adjustment(position=0.5))
    assert_ok(records_of(front_end), 130)


def test_a_gap_of_known_length_in_a_file_keeps_the_count(tmp_path):
    np.delete(noisy(switched(tone(31e3), 130, CIRCLE)), slice(8192, 8292)).tofile(tmp_path / "a.sigmf-data")
    for resumed, statuses in ((8292, ["ok", "ok"]), (0, ["ok", "ambiguous"])):
        captures = [{"core:sample_start": a, "core:global_index": b} for a, b in ((0, 0), (8192, resumed))]
        meta = {"global": {"core:datatype": "cf32_le", "core:version": "1.0.0"}, "captures": captures}
        (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
        records = records_of(open_replay([tmp_path / "a"], None, SourceOptions(switched=DWELL, **CIRCLE)))
        assert [record.status for record in records] == statuses
        assert_ok(records[: statuses.count("ok")], 130)
    assert "which antenna" in records[1].reason


@pytest.mark.parametrize(
    ("heard", "source", "reason"),
    [
        (switched(filtered(40e3)), {}, "too wide"),
        (switched(filtered(400e3)), {}, "too wide"),
        (switched(voice(0, 75e3, 1e3)), {}, "too wide"),
        (switched(tone(31e3), dwell=100), {}, "check --switched"),
        (switched(tone(31e3), dwell=1), {"switched": 1, "snapshots": 1024}, "offset cannot be settled"),
        (switched(tone(31e3) * (np.arange(len(TIME)) % 12_288 // 300 == 20)), {}, "offset cannot be settled"),
        (switched(tone(31e3), late=20), {}, "raise --settle"),
        # A modulation at the rate of the passes looks like another wavefront.
        (switched(voice(31e3, 2500, RATE / 6 / DWELL)), {}, "not steady"),
    ],
)
def test_what_cannot_be_trusted_says_its_reason(play, heard, source, reason):
    """It is `no-signal` where nothing coherent is left to give even a guess."""
    records = records_of(play(noisy(heard), **source))
    assert_ambiguous([record for record in records if record.status != "no-signal"], reason)


@pytest.mark.parametrize("dc", [0, 1, 30])
def test_noise_and_a_dc_offset_are_no_signal(play, dc):
    assert {record.status for record in records_of(play(noisy(dc * tone(0))))} == {"no-signal"}


def test_a_carrier_at_0_hz_counts_if_no_dc_offset_shows(play):
    assert_ok(records_of(play(noisy(switched(tone(0))))))


@pytest.mark.parametrize(("hz", "dc"), [(0, 0.3), (0, 10), (50, 1)])
def test_a_carrier_near_0_hz_cannot_be_told_from_a_dc_offset(play, hz, dc):
    with play(noisy(switched(tone(hz)) + dc)) as front_end:
        assert "DC offset" in front_end.read(2048).caveat


def test_a_burst_counts(play):
    assert_ok(records_of(play(noisy(switched(tone(31e3) * (np.arange(len(TIME)) % 12_288 // 2000 == 2))))))


@pytest.mark.parametrize(("level", "hz"), [(0.1, 36e3), (0.6, -410e3)])
def test_a_weaker_signal_gets_no_angle(play, level, hz):
    heard = noisy(switched(tone(31e3)) + level * switched(tone(hz), -40), 30)
    records = records_of(play(heard), sources="auto")
    assert_ok(records)
    assert {len(record.sources) for record in records} == {1}


def test_samples_that_are_not_numbers_are_invalid(play):
    heard = noisy(switched(tone(31e3)))
    heard[100] = np.nan
    assert [record.status for record in records_of(play(heard))] == ["invalid", "ok"]


def test_a_recording_replays_to_the_same_records(play, tmp_path):
    heard = noisy(switched(np.where(np.arange(len(TIME)) < 12_288, filtered(40e3), voice(31e3))))
    with play(heard) as front_end, Recorder(tmp_path / "run") as recorder:
        recorder.begin(front_end.info, msgspec.json.encode(Estimation()).decode())
        while slot := front_end.read(front_end.info.snapshots):
            recorder.write(slot)
    records = records_of(play(heard))
    assert [record.status for record in records] == ["ambiguous", "ok"]
    assert records_of(open_replay([tmp_path / "run"])) == records
    joined = records_of(open_replay([tmp_path / "run"], None, SourceOptions(snapshots=4096)))
    assert_ambiguous(joined, "too wide")


@pytest.mark.parametrize("signal", ["tone", "fm", "ook", "chirp"])
def test_the_simulator_has_a_switch(signal):
    scene = Scene(angle_deg=(-120.0,), signal=(signal,), signal_offset_hz=(43e3,), dc_dbfs=-25.0)
    source = SourceOptions(
        switched=32, settle=4, switch_order=(0, 2, 1, 3), circle=CIRCLE["circle"], sample_rate_hz=RATE
    )
    assert_ok(list(islice(estimate(Simulator(scene, source)), 3)), -120)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"subarrays": None}, "how many antennas"),
        ({"settle": DWELL}, "larger --switched"),
        ({"switch_order": (0, 1, 2)}, "each of the elements 0 to 5"),
        ({"elements": 2}, "single antennas"),
        ({"switched": 2000}, "has 24576 samples"),
        ({"switched": 1 << 20}, "past the limit"),
        ({"switched": None}, "for an antenna switch, give --switched"),
    ],
)
def test_options_that_cannot_work_are_refused(play, source, message):
    with pytest.raises(InputError, match=message):
        play(noisy(tone(0)), **source)


def test_a_calibration_is_not_measured_from_phases_that_are_in_doubt(tmp_path, capsys):
    line = f"calibrate sim --signal tone --signal-offset 30k --output {tmp_path / 'cal.json'} --switched"
    assert run([*line.split(), "1"]) == 1
    assert "offset cannot be settled" in capsys.readouterr().err
    assert run([*line.split(), "16"]) == 0


def test_the_order_is_not_a_list_to_sweep(tmp_path):
    line = "evaluate --switched 16 --switch-order 0,2,1,3 --signal fm --signal-offset 30k --trials 2"
    assert run([*line.split(), "--workers", "1", "--out", str(tmp_path)]) == 0
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 2


def test_several_channels_have_no_switch(play):
    several = noisy(tone(0)).reshape(6, -1)
    with pytest.raises(InputError, match="holds 6 channels"):
        play(several)
    with pytest.raises(InputError, match="needs --switched"):
        play(several, switched=None, switch_order=(1, 0))
