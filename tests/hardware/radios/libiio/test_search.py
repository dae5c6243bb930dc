"""Finding a source that is not at its nominal frequency."""

import pytest

from hardware import Scene, SourceOptions
from hardware.emulator.options import EmulatorOptions
from tests.support.rig import rig, scene


def tone(snr_db=0.0, **more):
    # 30.6° is a null of the Phaser's broadside beam.
    return scene(30.6, snr_db, signal=("tone",), **more)


def test_a_phaser_given_no_frequency_finds_its_source_and_keeps_it_off_dc(caplog):
    with rig("phaser", tone(dc_dbfs=-20), EmulatorOptions(frequency_hz=10.4683e9)) as (_, radio):
        assert radio.info.frequency_hz == pytest.approx(10.4683e9 - 3e6, abs=50e3)
        slot = radio.read(64)
    assert (slot.index, slot.time_s) == (0, 0)
    assert slot.beams.weights == pytest.approx(0.5)
    assert "found a signal at 10.468" in caplog.text


@pytest.mark.parametrize("emitters", [tone(), scene(-50.0, -8.0)], ids=["tone at 0 Hz", "weak and wide"])
def test_a_source_at_the_nominal_frequency_is_left_there(emitters, caplog):
    with rig("phaser", emitters, EmulatorOptions(frequency_hz=10.525e9)) as (_, radio):
        assert radio.info.frequency_hz == 10.525e9
    assert not caplog.text


def test_a_frequency_that_was_given_is_kept_with_a_hint(caplog):
    source = SourceOptions(frequency_hz=10.525e9)
    with rig("phaser", tone(), EmulatorOptions(frequency_hz=10.48e9), source) as (_, radio):
        assert radio.info.frequency_hz == 10.525e9
    assert "try --find" in caplog.text


def test_the_stronger_of_two_signals_is_found_and_the_sample_rate_is_restored():
    emitters = Scene(
        angle_deg=(10.0, -20.0), snr_db=(0.0, 10.0), signal=("tone",), signal_offset_hz=(3e6, -31e6)
    )
    source = SourceOptions(frequency_hz=915e6, sample_rate_hz=1e6)
    with rig("ad9361", emitters, EmulatorOptions(frequency_hz=915e6), source, find=True) as (_, radio):
        assert radio.info.frequency_hz == pytest.approx(884e6 - 100e3, abs=30e3)
        assert radio.info.sample_rate_hz == 1e6


def test_noise_and_a_dc_offset_are_not_found(caplog):
    with rig("ad9361", scene(snr_db=-300.0, dc_dbfs=-30), find=True) as (_, radio):
        assert (radio.info.frequency_hz, radio.info.sample_rate_hz) == (2.4e9, 4e6)
    assert "no signal from 2.35 GHz to 2.45 GHz" in caplog.text
