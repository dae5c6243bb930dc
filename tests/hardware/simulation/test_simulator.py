"""The simulator against closed forms, with no estimator."""

import numpy as np
import pytest

from hardware import Beams, Echo, InputError, Layout, Length, Scene, Simulator, SourceOptions
from hardware.frontend import Adjustment
from hardware.shifters import form_subarrays


def make(k=4, m=1, source=None, angle=30.0, snr=100.0, **scene):
    scene = Scene(angle_deg=(angle,), snr_db=(snr,), **{"noise_dbfs": -100.0, **scene})
    return Simulator(scene, SourceOptions(subarrays=k, elements=m, **(source or {})))


def response(front_end):
    """What each channel gives of a tone at 0 Hz and 0 dBFS."""
    return front_end.read(16).samples.mean(axis=1)


def beams(phases):
    weights = np.array(phases, np.complex64) / np.float32(np.sqrt(len(phases[0])))
    return Beams(weights, np.zeros(len(weights)))


TONE = {"signal": ("tone",)}


def test_each_element_is_a_quarter_turn_ahead_at_30_degrees():
    np.testing.assert_allclose(response(make(**TONE)), [1, 1j, -1, -1j], atol=1e-4)


@pytest.mark.parametrize("digital", [False, True])
def test_a_channel_is_the_conjugate_weights_times_its_elements(digital):
    front_end = form_subarrays(make(5, **TONE), SourceOptions(elements=2)) if digital else make(2, 2, **TONE)
    front_end.set_weights(beams([[1, 1j], [1, -1j]]))
    np.testing.assert_allclose(response(front_end), [np.sqrt(2), 0], atol=1e-4)


def test_snr_is_per_element_and_noise_is_white():
    samples = make(2, 8, angle=0.0, snr=0.0, noise_dbfs=-40.0).read(100_000).samples
    np.testing.assert_allclose(samples @ samples.conj().T / 10, [[9, 8], [8, 9]], rtol=0.02)


def test_an_echo_adds_coherently():
    found = response(make(2, echo=(Echo(-30, -20, 90),), **TONE))
    np.testing.assert_allclose(found, [1 + 0.1j, 1j + 0.1], atol=1e-4)


def test_an_offset_tone_runs_on_across_slots_and_has_its_own_wavelength():
    source = {"spacing": Length(1.0, "m"), "frequency_hz": 1e6}
    front_end = make(2, source=source, signal_offset_hz=(250e3,), **TONE)
    samples = np.hstack([front_end.read(3).samples, front_end.read(3).samples])
    np.testing.assert_allclose(samples[0], 1j ** np.arange(6), atol=1e-4)
    step_rad = 2 * np.pi * 1.25e6 / 299_792_458 * 0.5
    np.testing.assert_allclose(np.angle(samples[1] / samples[0]), step_rad, atol=1e-4)


def test_a_slot_carries_the_weights_that_the_shifters_could_hold():
    front_end = make(2, 2, phase_bits=2, **TONE)
    front_end.set_weights(beams([[1, np.exp(1.2j)], [1, np.exp(0.3j)]]))
    slot = front_end.read(4)
    np.testing.assert_allclose(slot.beams.weights * np.sqrt(2), [[1, 1j], [1, 1]], atol=1e-6)
    np.testing.assert_allclose(np.abs(slot.samples[:, 0]), [np.sqrt(2), 1], atol=1e-4)


@pytest.mark.parametrize("part", ["element", "channel"])
def test_errors_have_the_rms_asked_for(part):
    faults = {f"{part}_phase_error_deg": 10.0, f"{part}_gain_error_db": 1.0}
    found = response(make(2000, angle=0.0, **faults, **TONE))
    assert np.angle(found, deg=True).std() == pytest.approx(10, rel=0.05)
    assert (20 * np.log10(np.abs(found))).std() == pytest.approx(1, rel=0.05)


def test_the_adcs_quantise_and_clip():
    slot = make(snr=100.0, adc_bits=2).read(500)
    assert set(slot.samples.real.ravel().tolist()) == {-0.75, -0.25, 0.25, 0.75}
    assert slot.clipped == (0, 1, 2, 3)
    assert make(snr=70.0, adc_bits=12).read(500).clipped == ()


def test_dc_is_common_to_all_channels():
    np.testing.assert_allclose(response(make(snr=-300.0, dc_dbfs=-20.0)), 0.1, atol=1e-4)


def test_the_seed_decides_everything():
    first, again, other = (make(seed=seed).read(9).samples for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_an_emitter_moves_and_can_be_moved():
    front_end = make(drift_deg=(2.0,))
    assert [front_end.read(1).truth_deg for _ in range(2)] == [30, 32]
    front_end.adjust(Adjustment(angle_deg=-10))
    assert [front_end.read(1).truth_deg for _ in range(2)] == [-10, -8]
    with pytest.raises(InputError, match="no control"):
        front_end.adjust(Adjustment(gain_db=3))


def test_the_default_is_the_papers_array():
    info = Simulator().info
    assert (info.layout, info.snapshots) == (Layout.line(128, 8), 100)


def test_a_slot_past_the_limit_is_refused():
    with pytest.raises(InputError, match="lower --snapshots"):
        Simulator().read(1 << 22)
