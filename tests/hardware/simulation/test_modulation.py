"""Each kind of signal against its waveform, written out sample by sample."""

import numpy as np
import pytest

from hardware import Scene, Simulator, SourceOptions
from hardware.emulator.bench import Antennas
from hardware.emulator.options import EmulatorOptions
from hardware.simulation.modulation import Modulator

RATE, COUNT = 2.4e6, 200_000
KINDS = ("fm", "ook", "fsk", "chirp", "hopper")


def message(symbol_s):
    """The draws of seed 5: the starting phase, all symbols, and each sample's symbol and place in it."""
    turns, start, *symbols = np.random.default_rng(5).random(2000)
    clock = start + np.arange(COUNT) / RATE / symbol_s
    return turns, np.array(symbols), clock.astype(int), clock % 1


def swept(turns, hz):
    return np.exp(2j * np.pi * (turns + np.cumsum(hz) / RATE))


def made(kind, offset_hz, bandwidth_hz=0.0):
    return Modulator(kind, offset_hz, bandwidth_hz, RATE, np.random.default_rng(5)).take(COUNT)


def test_fm_deviates_by_2500_hz_with_a_continuous_message():
    turns, symbols, number, part = message(640e-6)
    voice = np.interp(number + part, np.arange(len(symbols)), 2 * symbols - 1)
    np.testing.assert_allclose(made("fm", 100e3), swept(turns, 100e3 + 2500 * voice), atol=1e-5)


def test_ook_sends_4000_bits_a_second_and_each_pulse_has_its_own_phase():
    turns, symbols, number, _ = message(250e-6)
    lost = np.cumsum(np.where(symbols < 0.5, 2 * symbols, 0))
    carrier = swept(turns + (lost - lost[0])[number], np.full(COUNT, 200e3))
    np.testing.assert_allclose(made("ook", 200e3), (symbols >= 0.5)[number] * carrier, atol=1e-5)


def test_fsk_has_its_tones_at_the_edges_of_its_band():
    turns, symbols, number, _ = message(60.5 / 50e3)
    hz = np.where(symbols < 0.5, -425e3, -375e3)[number]
    np.testing.assert_allclose(made("fsk", -400e3, 50e3), swept(turns, hz), atol=1e-5)


def test_a_chirp_sweeps_125_khz_upward_in_32_8_ms():
    turns, symbols, number, part = message(32.768e-3)
    hz = 237.5e3 + 125e3 * ((symbols[number] + part) % 1)
    np.testing.assert_allclose(made("chirp", 300e3), swept(turns, hz), atol=1e-5)


@pytest.mark.parametrize("offset_hz", [0.0, 900e3])
def test_a_hopper_dwells_5_ms_on_a_50_khz_grid_and_is_silent_outside_the_band(offset_hz):
    turns, symbols, number, _ = message(5e-3)
    hz = (offset_hz - 975e3 + 50e3 * (40 * symbols).astype(int))[number]
    assert (hz > 1.2e6).any() == (offset_hz > 0)
    np.testing.assert_allclose(made("hopper", offset_hz, 2e6), (hz <= 1.2e6) * swept(turns, hz), atol=1e-5)


def scene(kind, snr_db=(100.0,), seed=0):
    return Scene(
        angle_deg=(0.0,) * len(snr_db),
        snr_db=snr_db,
        signal=(kind,),
        signal_offset_hz=(100e3,),
        signal_bandwidth_hz=(600e3,),
        noise_dbfs=-100.0,
        seed=seed,
    )


def heard(scene, *lengths):
    simulator = Simulator(scene, SourceOptions(subarrays=2, elements=1, sample_rate_hz=1e6))
    return np.hstack([simulator.read(length).samples[0] for length in lengths])


@pytest.mark.parametrize("kind", KINDS)
def test_a_signal_runs_on_across_slots_of_any_length(kind):
    whole = heard(scene(kind), 40_000)
    assert np.abs(whole).max() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(heard(scene(kind), 1, 2, 997, 19_000, 20_000), whole, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_emitters_and_seeds_are_independent(kind):
    first, second, reseeded = (
        heard(each, COUNT)
        for each in (scene(kind, (100.0, -300.0)), scene(kind, (-300.0, 100.0)), scene(kind, seed=1))
    )
    for other in (second, reseeded):
        assert abs(np.vdot(first, other)) < 0.12 * np.vdot(first, first).real


@pytest.mark.parametrize("kind", KINDS)
def test_an_emulated_board_hears_the_signal_in_its_band(kind):
    antennas = Antennas(2, scene(kind), EmulatorOptions(frequency_hz=1e9))
    power = np.abs(np.fft.fft(antennas.waves(1e9 + 500e3, RATE, COUNT)[0])) ** 2
    inside = np.abs(np.fft.fftfreq(COUNT, 1 / RATE) + 400e3) < 330e3
    assert power[inside].sum() > 0.85 * power.sum()
