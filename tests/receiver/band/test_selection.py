"""Choosing a signal from the band, its wavelength, and DC."""

import numpy as np
import pytest

from hardware import InputError, Layout, Length
from receiver.band.selection import select
from tests.support.in_process import (
    Run,
    digital_engine,
    digital_slot,
    errors,
    gaussian,
    rms,
    simulator,
    with_status,
)


@pytest.mark.parametrize("stronger_db", [20, 30])
@pytest.mark.parametrize("signal", ["tone", "noise"])
@pytest.mark.parametrize(("k", "m", "snapshots"), [(4, 1, 4096), (128, 8, 100), (2, 4, 1024)])
def test_a_selected_signal_keeps_its_bearing_beside_a_stronger_one(k, m, snapshots, signal, stronger_db):
    def front_end():
        return simulator(
            [-20, 35],
            [10, 10 + stronger_db],
            k=k,
            m=m,
            snapshots=snapshots,
            signal=(signal,),
            signal_offset_hz=(100_300.0, -203_700.0),
            signal_bandwidth_hz=(40e3,),
        )

    assert Run(front_end()).records(24)[-1].track_deg == pytest.approx(35, abs=1)
    records = Run(front_end(), offset_hz=100e3, bandwidth_hz=60e3).records(24)
    ok = with_status(records, "ok")
    assert len(ok) >= 12
    assert np.abs(errors(ok)).max() < 0.3


def test_sigma_allows_for_the_fewer_snapshots():
    scene = {"signal_offset_hz": (2e5,), "signal_bandwidth_hz": (2e4,)}
    run = Run(simulator(-20, -10, k=4, m=1, snapshots=2048, **scene), offset_hz=2e5, bandwidth_hz=2e4)
    ok = with_status(run.records(300), "ok")
    assert len(ok) == 300
    assert 0.8 < rms(errors(ok) / [record.sigma_deg for record in ok]) < 1.2


@pytest.mark.parametrize("bandwidth_hz", [3e3, 2e4, 5e5])
def test_a_narrow_band_of_noise_keeps_the_false_alarm_rate(bandwidth_hz):
    front_end = simulator(snr=-300, k=4, m=1, snapshots=1000)
    records = Run(front_end, offset_hz=1e5, bandwidth_hz=bandwidth_hz, false_alarm=0.05).records(600)
    assert 0.002 < np.mean([record.angle_deg is not None for record in records]) <= 0.05


def test_a_selected_tone_keeps_its_power_and_one_outside_is_gone():
    ticks = np.arange(4000)
    tones = np.exp(2j * np.pi * np.outer([0.1013, 0.14, -0.1013], ticks)).astype(np.complex64)
    power = np.mean(np.abs(select(tones, offset=0.1, bandwidth=0.02)) ** 2, axis=1)
    # Where the slot's ends overlap, a quarter of it here, a tone adds to itself with any phase.
    assert power[0] == pytest.approx(1, rel=0.15)
    assert power[1:].max() < 1e-6


def wave_above_the_centre(**estimation):
    """From 50°, 2 MHz above 100 MHz, on elements 1.4 m apart."""
    step_rad = 2 * np.pi * 1.4 * 102e6 / 299_792_458 * np.sin(np.radians(50))
    samples = np.exp(1j * (step_rad * np.arange(4)[:, None] + 2 * np.pi * 0.2 * np.arange(1000)))
    samples += 0.01 * gaussian(np.random.default_rng(0), 4, 1000)
    info = {"frequency_hz": 100e6, "sample_rate_hz": 10e6}
    engine = digital_engine(4, layout=Layout.line(4, 1, Length(1.4, "m")), info=info, **estimation)
    return engine.process(digital_slot(samples))


@pytest.mark.parametrize("bandwidth_hz", [None, 2e5])
def test_the_wavelength_is_that_of_the_selected_signal(bandwidth_hz):
    outcome = wave_above_the_centre(offset_hz=2e6, bandwidth_hz=bandwidth_hz)
    assert outcome.record.angle_deg == pytest.approx(50, abs=0.02)
    assert not outcome.warnings


def test_a_signal_off_centre_is_fitted_at_its_own_wavelength_unasked():
    outcome = wave_above_the_centre()
    assert outcome.record.angle_deg == pytest.approx(50, abs=0.02)
    assert outcome.record.frequency_hz == pytest.approx(102e6, abs=5e3)
    assert not outcome.warnings


def test_a_method_that_takes_the_whole_band_warns_of_a_signal_off_centre():
    (warning,) = wave_above_the_centre(method="root-music").warnings
    assert "--offset 2MHz" in warning


@pytest.mark.parametrize(("k", "m"), [(4, 1), (128, 8)])
def test_dc_is_warned_of_and_removed_on_request(k, m):
    def run(**estimation):
        return Run(simulator(-35, 0, k=k, m=m, snapshots=500, dc_dbfs=-25), **estimation)

    plain, cured = run(), run(remove_dc=True)
    assert np.abs(errors(plain.records(3))).max() < 1.5
    assert any("--remove-dc" in warning for warning in plain.warnings)
    assert np.abs(errors(with_status(cured.records(3), "ok"))).max() < 1.5
    assert not cured.warnings


def test_a_clean_run_warns_of_nothing():
    run = Run(simulator(k=4, m=1, snapshots=32))
    run.records(700)
    assert not run.warnings


@pytest.mark.parametrize(
    ("rate_hz", "asked", "cause"),
    [
        (None, {"bandwidth_hz": 1e3}, "--sample-rate"),
        (1e6, {"offset_hz": 6e5}, "outside the sampled band"),
        (1e6, {"bandwidth_hz": 2e6}, "wider than the sample rate"),
    ],
)
def test_a_band_that_the_source_lacks_is_refused(rate_hz, asked, cause):
    with pytest.raises(InputError, match=cause):
        digital_engine(4, info={"sample_rate_hz": rate_hz}, **asked)
