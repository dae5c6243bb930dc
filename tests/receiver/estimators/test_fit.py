"""The error bar of one plane wave, on half-wavelength lines whose signals are written out here."""

import numpy as np
import pytest

from hardware import Layout
from hardware.units import Length
from receiver.estimators.covariance import Covariance
from receiver.estimators.fit import estimate_errors, refine_peak
from receiver.estimators.joint import fit_again
from receiver.estimators.manifold import Manifold
from tests.support.in_process import digital_engine, gaussian

CHANNELS = 64
PLACE = np.arange(CHANNELS) - (CHANNELS - 1) / 2


def fitted(random, response, *, weights=1.0, snr=1e4):
    """The fit near broadside of a wave with this `response`, on channels with these real `weights`."""
    grid = digital_engine(CHANNELS).plan.grid
    manifold = Manifold(grid, (np.ones(CHANNELS, complex) * weights)[:, None])
    samples = np.outer(response, gaussian(random, 100)) * np.sqrt(snr) + gaussian(random, CHANNELS, 100)
    covariance = Covariance.of(samples.astype(np.complex64))
    return estimate_errors(covariance, refine_peak(covariance, manifold, 0.0), 0.0)


def test_an_ideal_array_gets_the_bound_and_hardly_any_model_error():
    random = np.random.default_rng(0)
    fits = [fitted(random, np.ones(CHANNELS), snr=1.0) for _ in range(200)]
    bound = 6 * (1 + 1 / CHANNELS) / (100 * np.pi**2 * CHANNELS * (CHANNELS**2 - 1))
    assert np.mean([fit.noise_variance for fit in fits]) == pytest.approx(bound, rel=0.04)
    assert np.mean([fit.model_variance for fit in fits]) < 0.15 * bound


def test_errors_in_the_few_channels_that_hear_the_wave_are_not_diluted_by_the_rest():
    random = np.random.default_rng(1)
    weights = np.where(np.arange(CHANNELS) % 8 == 3, 1.0, 0.01)
    fits = [
        fitted(random, weights * np.exp(0.1j * random.standard_normal(CHANNELS)), weights=weights)
        for _ in range(200)
    ]
    assert np.mean([fit.error > 0.3 * 0.1**2 for fit in fits]) > 0.9
    assert np.mean([fit.x**2 < 9 * fit.variance for fit in fits]) > 0.98


def test_an_echo_within_the_beam_widens_the_error_bar_as_much_as_it_moves_the_angle():
    random = np.random.default_rng(2)
    echo = 0.3 * np.exp(1j * np.pi * PLACE * 0.8 / CHANNELS)
    phases = np.exp(2j * np.pi * np.arange(36) / 36)
    fits = [fitted(random, 1 + phase * echo) for phase in phases]
    assert np.mean([fit.x**2 < 9 * fit.variance for fit in fits]) > 0.85


@pytest.mark.parametrize(("spacing", "aliases"), [(0.5, []), (1.0, [-0.7, 0.45])])
def test_a_joint_fit_lists_each_emitters_grating_lobe(spacing, aliases):
    random, xs = np.random.default_rng(3), [0.3, -0.55]
    steering = np.exp(2j * np.pi * spacing * np.outer(np.arange(8), xs))
    samples = 10 * steering @ gaussian(random, 2, 100) + gaussian(random, 8, 100)
    grid = digital_engine(8, layout=Layout.line(8, spacing=Length(spacing))).plan.grid
    joint = fit_again(Covariance.of(samples), Manifold(grid, np.ones((8, 1), complex)), xs, 0.0)
    assert sorted(wave.x for wave in joint.waves) == pytest.approx(sorted(xs), abs=0.002)
    assert sorted(joint.rivals) == pytest.approx(aliases, abs=0.005)
