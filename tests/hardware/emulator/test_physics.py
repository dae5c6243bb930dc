"""The emulator against pyadi-iio's stock classes, with no driver of ours, and every signal written out."""

import adi
import numpy as np
import pytest

from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions
from tests.support.rig import pattern, scene

RF_HZ, IF_HZ, RATE_HZ = 10.525e9, 2.2e9, 4_000_000


def tone(angle_deg, **more):
    return scene(angle_deg, 30.0, signal=("tone",), signal_offset_hz=(500e3,), **more)


def peak_hz(samples, rate_hz):
    return np.fft.fftfreq(len(samples), 1 / rate_hz)[np.abs(np.fft.fft(samples)).argmax()]


def manual(sdr, gain_db, lo_hz):
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = gain_db
    sdr.sample_rate, sdr.rx_lo = RATE_HZ, int(lo_hz)


def fresh(sdr):
    try:
        return np.array(sdr.rx())
    finally:
        sdr.rx_destroy_buffer()


@pytest.fixture(scope="module")
def board():
    with Emulator("phaser", tone(20.0), EmulatorOptions(frequency_hz=RF_HZ)) as emulator:
        sdr = adi.ad9361(uri=emulator.uris[1])
        phaser = adi.CN0566(uri=emulator.uris[0], sdr=sdr)
        phaser.configure("rx")
        manual(sdr, 20, IF_HZ)
        phaser.lo = RF_HZ + IF_HZ
        yield phaser
        sdr.rx_destroy_buffer()


def shift(phaser, phases_deg, *, latch=True):
    for patch, phase_deg in enumerate(phases_deg, 1):
        phaser.elements[patch].rx_phase = phase_deg
    if latch:
        phaser.latch_rx_settings()


def test_the_phaser_gives_what_a_real_high_side_mixer_would(board):
    phases_deg = 2.8125 * np.array([3, 110, 90, 60, 17, 0, 100, 77])
    shift(board, phases_deg)
    got = fresh(board.sdr)

    # Real voltages through a real multiplier, at a scaled-down carrier: only the order of RF and LO matters.
    time = np.arange(4000) / 4000
    # ADI numbers the elements from the right, as seen from behind.
    arrival_rad = -2 * np.pi * np.arange(8) * 0.014 * RF_HZ / 299_792_458 * np.sin(np.radians(20))
    patches = np.cos(2 * np.pi * 500 * time + (arrival_rad + np.radians(phases_deg))[:, None])
    receivers = np.array([patches[4:].sum(axis=0), patches[:4].sum(axis=0)]) * np.cos(2 * np.pi * 600 * time)
    baseband = receivers @ np.exp(-2j * np.pi * 100 * time)

    assert pattern(got)[1] == pytest.approx(baseband[1] / baseband[0], rel=0.01)
    assert peak_hz(got[0], RATE_HZ) == pytest.approx(-500e3, abs=5e3)


def test_phases_do_nothing_until_they_are_latched(board):
    shift(board, [0] * 8)
    before = pattern(fresh(board.sdr))[1]
    shift(board, [90] * 4 + [0] * 4, latch=False)
    board.latch_tx_settings()
    assert pattern(fresh(board.sdr))[1] == pytest.approx(before, rel=0.02)
    board.latch_rx_settings()
    assert pattern(fresh(board.sdr))[1] == pytest.approx(-1j * before, rel=0.02)


def test_four_queued_blocks_keep_the_old_phases(board):
    shift(board, [0] * 8)
    before = pattern(np.array(board.sdr.rx()))[1]
    shift(board, [180] * 4 + [0] * 4)
    turns = [pattern(np.array(board.sdr.rx()))[1] / before for _ in range(6)]
    with pytest.raises(OSError, match="busy"):
        board.sdr._rxadc.set_kernel_buffers_count(1)
    board.sdr.rx_destroy_buffer()
    assert turns == pytest.approx([1, 1, 1, 1, -1, -1], abs=0.03)


@pytest.mark.parametrize(
    ("asked_deg", "held_deg"), [(44, 45), (359.9, 357.1875), (-2.8125, 357.1875), (-1.9, 357.1875)]
)
def test_phases_have_seven_bits_and_never_round_up_to_zero(board, asked_deg, held_deg):
    board.elements[1].rx_phase = asked_deg
    assert board.elements[1].rx_phase == held_deg


def test_an_ad9361_is_upright_and_its_gain_is_automatic_until_told():
    with Emulator("ad9361", tone(-30.0), EmulatorOptions(frequency_hz=915e6)) as emulator:
        sdr = adi.ad9361(uri=emulator.uris[0])
        sdr.rx_lo, sdr.rx_hardwaregain_chan0 = 915_000_000, 10
        assert fresh(sdr).std() == pytest.approx(0.2 * 2048, rel=0.05)
        manual(sdr, 30, 915e6)
        got = fresh(sdr)
        sdr.rx_lo = 925_000_000
        elsewhere = fresh(sdr)
    assert pattern(got)[1] == pytest.approx(-1j, abs=0.01)
    assert peak_hz(got[0], RATE_HZ) == pytest.approx(500e3, abs=5e3)
    assert 20 * np.log10(got.std() / 2048) == pytest.approx(-50 + 30, abs=0.2)
    assert 20 * np.log10(elsewhere.std() / 2048) == pytest.approx(-50, abs=0.5)


def test_the_second_chip_of_an_fmcomms5_must_be_tuned_too():
    with Emulator("fmcomms5", tone(30.0)) as emulator:
        sdr = adi.FMComms5(uri=emulator.uris[0])
        sdr.rx_lo = 1_000_000_000
        apart = fresh(sdr)
        sdr.rx_lo_chip_b = 1_000_000_000
        assert pattern(fresh(sdr)) == pytest.approx([1, 1j, -1, -1j], abs=0.02)
    assert abs(np.corrcoef(apart)[0, 2]) < 0.15


@pytest.mark.parametrize("mixer_hz", [800_000_000, -800_000_000])
def test_a_quad_mxfe_gives_what_real_sampling_would(mixer_hz):
    emitters = scene(30.0, 30.0, signal=("tone",), signal_offset_hz=(20e6,))
    with Emulator("quad-mxfe", emitters, EmulatorOptions(frequency_hz=3.2e9)) as emulator:
        sdr = adi.QuadMxFE(uri=emulator.uris[0])
        sdr.rx_nyquist_zone = {f"axi-ad9081-rx-{n}": ["even"] * 4 for n in range(4)}
        sdr.rx_main_nco_frequencies = [mixer_hz] * 16
        sdr.rx_buffer_size = 1000
        got = fresh(sdr)

    time_s = np.arange(16_000) / 4e9
    voltages = np.cos(2 * np.pi * 3.22e9 * time_s + np.array([[0], [np.pi / 2]]))
    baseband = (voltages * np.exp(-2j * np.pi * mixer_hz * time_s)).reshape(2, -1, 16).mean(axis=2)

    assert peak_hz(got[0], 250e6) == peak_hz(baseband[0], 250e6)
    assert pattern(got)[1] == pytest.approx(pattern(baseband)[1], abs=0.03)
