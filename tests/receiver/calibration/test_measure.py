"""Measured calibrations against the errors that were put in."""

import numpy as np
import pytest

from hardware import InputError, Length, RunError, Scene, Simulator, SourceOptions
from hardware.emulator.options import EmulatorOptions
from hardware.shifters import form_subarrays
from receiver.calibration.measure import measure_calibration
from replay.options import ReplayOptions
from replay.player import open_replay
from tests.support.rig import faulty, rig, scene, wave


def errors(count, seed, phase_deg=180.0):
    random = np.random.default_rng(seed)
    return 10 ** (random.uniform(-2, 2, count) / 20) * np.exp(
        1j * np.radians(random.uniform(-1, 1, count) * phase_deg)
    )


def simulate(subarrays, elements, emitters, phase_deg=40.0, **source):
    element = errors(subarrays * elements, 1, phase_deg) if elements > 1 else np.ones(subarrays, complex)
    channel = errors(subarrays, 2)
    options = SourceOptions(subarrays=subarrays, elements=elements, **source)
    simulator = Simulator(emitters, options, element_gains=element, channel_gains=channel)
    return simulator, element * np.repeat(channel, elements)


def assert_matches(calibration, layout, truth, within=0.03):
    """Equal up to one complex factor, which no direction depends on."""
    channels, elements = calibration.gains(layout)
    ratio = (channels[:, None] * elements).ravel() / truth
    assert ratio / ratio.mean() == pytest.approx(np.ones(len(truth)), abs=within)


@pytest.mark.parametrize(("subarrays", "elements"), [(2, 1), (3, 1), (9, 1), (2, 4), (3, 3), (5, 2), (16, 8)])
def test_channels_and_elements_are_measured(subarrays, elements):
    simulator, truth = simulate(subarrays, elements, scene(-33.0, 10.0))
    calibration = measure_calibration(simulator, angle_deg=-33, snapshots=2048)
    assert_matches(calibration, simulator.info.layout, truth)
    assert len(calibration.element_phase_deg) == (elements > 1) * subarrays * elements
    assert 0 < calibration.residual_deg < 1.5


@pytest.mark.parametrize(
    ("emitters", "phase_deg", "within"),
    [
        (scene(0.0, 10.0), 180.0, 0.03),
        (scene(0.0, 10.0, phase_bits=2), 40.0, 0.03),
        (scene(0.0, 10.0, signal=("tone",)), 40.0, 0.03),
        (scene(0.0, 10.0, dc_dbfs=-15), 40.0, 0.03),
        (scene(0.0, -3.0), 40.0, 0.1),
    ],
    ids=["any phase", "coarse shifters", "tone at 0 Hz", "dc offset", "weak"],
)
def test_hard_cases_on_two_subarrays(emitters, phase_deg, within):
    simulator, truth = simulate(2, 4, emitters, phase_deg)
    assert_matches(measure_calibration(simulator, angle_deg=0), simulator.info.layout, truth, within)


def test_a_subarray_that_starts_in_a_null():
    truth = np.array([1, -1, 1, -1, 1, 1, 1, 1], complex)
    simulator = Simulator(scene(0.0), SourceOptions(subarrays=2, elements=4), element_gains=truth)
    assert_matches(measure_calibration(simulator, angle_deg=0), simulator.info.layout, truth)


def test_the_wavelength_is_the_sources_own_and_a_stronger_neighbour_is_left_out():
    emitters = Scene(
        angle_deg=(50.0, -20.0), snr_db=(5.0, 25.0), signal_offset_hz=(2e6, -1e6), signal_bandwidth_hz=(2e5,)
    )
    simulator, truth = simulate(
        6, 1, emitters, spacing=Length(1.5, "m"), frequency_hz=100e6, sample_rate_hz=5e6
    )
    calibration = measure_calibration(simulator, angle_deg=50, offset_hz=2e6, bandwidth_hz=2e5)
    assert_matches(calibration, simulator.info.layout, truth)
    assert calibration.frequency_hz == 100e6


def test_digital_subarrays_are_measured_element_by_element():
    simulator, truth = simulate(8, 1, scene(10.0))
    hybrid = form_subarrays(simulator, SourceOptions(subarrays=2, elements=3))
    calibration = measure_calibration(hybrid, angle_deg=10)
    assert len(calibration.channel_phase_deg) == 6
    assert_matches(calibration, hybrid.info.layout, truth[:6])


def play(tmp_path, samples):
    np.save(tmp_path / "a.npy", samples.astype(np.complex64))
    return open_replay([tmp_path / "a.npy"], ReplayOptions(), SourceOptions())


def written(snapshots, signal, gains):
    noise = np.random.default_rng(4).standard_normal((len(gains), snapshots, 2)) @ [0.01, 0.01j]
    return (gains * wave(20, len(gains)))[:, None] * signal + noise


def test_a_short_file_written_out_by_hand(tmp_path):
    gains = np.array([1, 1j, -0.5, 2 * np.exp(-0.5j)])
    with play(tmp_path, written(300, 0.2 * np.exp(0.3j * np.arange(300)), gains)) as player:
        calibration = measure_calibration(player, angle_deg=20)
    assert np.abs(calibration.channel_phase_deg) == pytest.approx([0, 90, 180, 28.65], abs=1)
    assert calibration.channel_phase_deg[1] > 0 > calibration.channel_phase_deg[3]
    assert calibration.channel_gain_db == pytest.approx([0, 0, -6.02, 6.02], abs=0.1)


def test_a_file_with_a_tone_at_dc_and_a_bad_slot(tmp_path, caplog):
    samples = written(20_000, 0.2, truth := errors(4, 5))
    samples[1, 5000] = np.nan
    with play(tmp_path, samples) as player:
        assert_matches(measure_calibration(player, angle_deg=20), player.info.layout, truth)
    assert "--remove-dc" in caplog.text
    with play(tmp_path, samples) as player, pytest.raises(RunError, match="no signal"):
        measure_calibration(player, angle_deg=20, remove_dc=True)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((3, 5000)), "no signal"),
        (np.full((3, 100_000), np.nan), "not finite"),
        (written(20, np.exp(1j * np.arange(20)), np.ones(3)), "too few snapshots"),
        (written(5000, np.exp(1j * np.arange(5000)), np.array([1, 1, 0, 1])), "channel 2 does not hear"),
        (
            written(40_000, np.exp(1j * np.outer([1, 1.00007], np.arange(40_000))), np.ones(2)),
            "no calibration fits",
        ),
    ],
    ids=["zeros", "nan", "short", "dead channel", "drifting phase"],
)
def test_samples_that_cannot_give_a_calibration(tmp_path, samples, message):
    with play(tmp_path, samples) as player, pytest.raises(RunError, match=message):
        measure_calibration(player, angle_deg=20)


@pytest.mark.parametrize(("subarrays", "elements"), [(2, 1), (8, 1), (2, 4), (8, 2)])
def test_noise_is_refused(subarrays, elements):
    for seed in range(5):
        simulator, _ = simulate(subarrays, elements, scene(snr_db=-300.0, seed=seed))
        with pytest.raises(RunError, match="no signal"):
            measure_calibration(simulator, angle_deg=0, snapshots=256 if elements > 1 else None)


def test_clipping_is_refused():
    with pytest.raises(RunError, match=r"clipping.*lower --gain"):
        measure_calibration(simulate(2, 4, scene(0.0, 40.0, adc_bits=12))[0], angle_deg=0)


def test_a_moving_source_shows_in_the_residual(caplog):
    emitters = scene(0.0, drift_deg=(0.25,))
    assert measure_calibration(simulate(8, 1, emitters)[0], angle_deg=0).residual_deg > 5
    assert "residual is large" in caplog.text


def test_a_dead_element_is_named(caplog):
    gains = np.array([1, 1, 1, 1, 1, 0, 1, 1], complex)
    measure_calibration(
        Simulator(scene(0.0), SourceOptions(subarrays=2, elements=4), element_gains=gains), angle_deg=0
    )
    assert "element 5 is" in caplog.text


def test_what_cannot_be_meant_is_refused():
    simulator, _ = simulate(2, 1, scene())
    for options, message in (
        ({"angle_deg": np.nan}, "--angle"),
        ({"angle_deg": 0, "offset_hz": 1e9}, "--offset"),
    ):
        with pytest.raises(InputError, match=message):
            measure_calibration(simulator, **options)


def test_the_emulated_phaser_through_its_driver():
    with rig("phaser", scene(12.0), EmulatorOptions(errors=True), gain_db=25) as (emulator, radio):
        calibration = measure_calibration(radio, angle_deg=12)
    truth = emulator.bench.element_gains[::-1] * np.repeat(emulator.bench.channel_gains, 4)
    assert_matches(calibration, radio.info.layout, truth)
    assert (calibration.frequency_hz, calibration.gain_db) == (10.525e9, 25)


@pytest.mark.parametrize("fault", ["swapped-channels", "inverted", "negated-phases", "dead-channel"])
def test_a_miswired_phaser_is_not_calibrated_over(fault):
    with (
        rig("phaser", scene(0.0), faulty(fault)) as (_, radio),
        pytest.raises(RunError, match=r"doctor|cables"),
    ):
        measure_calibration(radio, angle_deg=0, snapshots=1024)


@pytest.mark.parametrize(("board", "words"), [("ad9361", "nothing but noise"), ("quad-mxfe", "DC offset")])
def test_a_radios_dc_offset_is_not_a_source(board, words):
    with (
        rig(board, scene(snr_db=-300.0, dc_dbfs=-30)) as (_, radio),
        pytest.raises(RunError, match=words),
    ):
        measure_calibration(radio, angle_deg=0)


def test_a_tone_at_the_tuned_frequency_is_calibrated_on_beside_a_stronger_dc_offset():
    with rig("ad9361", scene(10.0, signal=("tone",), dc_dbfs=-20), EmulatorOptions(errors=True)) as (
        emulator,
        radio,
    ):
        calibration = measure_calibration(radio, angle_deg=10)
    assert_matches(
        calibration, radio.info.layout, emulator.bench.element_gains * emulator.bench.channel_gains
    )
    assert calibration.frequency_hz == 2.4e9


def test_clipping_is_refused_although_offset_tuning_has_turned_the_samples():
    with rig("ad9361", scene(0.0, 46.0)) as (_, radio), pytest.raises(RunError, match="is clipping"):
        measure_calibration(radio, angle_deg=0)
