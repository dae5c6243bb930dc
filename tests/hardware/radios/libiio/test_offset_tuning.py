"""The oscillator is beside the wanted frequency, and nothing that is reported shows it."""

import itertools

import numpy as np
import pytest

from hardware import SourceOptions
from hardware.emulator.options import EmulatorOptions
from hardware.radios.offset_tuning import recentre
from receiver import Estimation, estimate
from tests.support.rig import rig, scene

TUNINGS = [("phaser", 10.525e9), ("ad9361", 433.92e6), ("ad9361", 70e6)]


def records(radio, slots, **options):
    return list(itertools.islice(estimate(radio, Estimation(assume_calibrated=True, **options)), slots))


def test_a_strong_carrier_between_bins_leaves_no_spur_where_the_dc_offset_was():
    time = np.arange(1024)
    carrier = np.exp(2j * np.pi * 19.5 / 1024 * time)
    samples = np.array([carrier + 0.3, carrier - 0.2j], np.complex64)
    recentre(samples, 19.5 / 1024, start=256)
    assert samples == pytest.approx(np.full((2, 1024), np.exp(-2j * np.pi * 19.5 / 4)), abs=1e-4)


@pytest.mark.parametrize("fixed", [True, False], ids=["a fixed emitter", "one that follows the tuning"])
@pytest.mark.parametrize(("board", "frequency_hz"), TUNINGS)
def test_a_tone_at_the_frequency_is_at_0_hz_without_the_dc_offset(board, frequency_hz, fixed):
    bench = EmulatorOptions(frequency_hz=frequency_hz if fixed else None)
    emitters = scene(0.0, 20.0, signal=("tone",), dc_dbfs=-10)
    with rig(board, emitters, bench, SourceOptions(frequency_hz=frequency_hz)) as (emulator, radio):
        long, short = radio.read(4096).samples, radio.read(20).samples
        assert radio.info.frequency_hz == frequency_hz
        assert emulator.board.paths()[0].centre_hz == frequency_hz - radio.info.lo_offset_hz != frequency_hz
    # The noise is at −50 dBFS, and the Phaser's four elements add 6 dB to the tone.
    assert 10 * np.log10(long.var(axis=1)) == pytest.approx(-50, abs=1)
    for samples in (long, short):
        level_db = 20 * np.log10(np.abs(samples.mean(axis=1)))
        assert level_db == pytest.approx(-24 if board == "phaser" else -30, abs=0.7)


@pytest.mark.parametrize("board", ["phaser", "ad9361"])
def test_a_tone_at_the_frequency_is_ok(board):
    with rig(board, scene(25.0, 10.0, signal=("tone",), dc_dbfs=-30)) as (_, radio):
        last = records(radio, 12)[-1]
    assert (last.status, last.angle_deg) == ("ok", pytest.approx(25, abs=1))
    assert last.frequency_hz == pytest.approx(radio.info.frequency_hz, abs=radio.info.sample_rate_hz / 2000)


@pytest.mark.parametrize(("dc_dbfs", "snapshots"), [(-45, 4096), (-6, 4096), (-20, 50)])
@pytest.mark.parametrize(("board", "frequency_hz"), TUNINGS[:2])
def test_a_dc_offset_alone_is_never_ok(board, frequency_hz, dc_dbfs, snapshots):
    source = SourceOptions(frequency_hz=frequency_hz, snapshots=snapshots)
    with rig(board, scene(snr_db=-300.0, dc_dbfs=dc_dbfs), source=source) as (_, radio):
        found = records(radio, 20) + records(radio, 10, offset_hz=-radio.info.lo_offset_hz)
    assert "ok" not in {record.status for record in found}
