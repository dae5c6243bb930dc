"""The error bar against its closed form in docs/maths.md, which holds the constants fitted to recordings."""

import numpy as np
import pytest

from hardware import Layout
from receiver import Estimation, find_direction
from tests.support.in_process import digital_engine, digital_slot, gaussian


@pytest.mark.parametrize(("elements", "variance"), [(64, 0.004), (64, 0.016), (64, 0.128), (6, 0.064)])
def test_sigma_is_that_of_the_phases_slope_widened_for_echoes_in_the_lobe(elements, variance):
    """The variances are among the 18 values that the posterior sums over."""
    random, sigmas_deg = np.random.default_rng(0), []
    asked = Estimation(model_error_deg=np.degrees(np.sqrt(variance / 2)))
    for _ in range(25):
        wavefront = 1 + np.sqrt(variance) * gaussian(random, elements, 1)
        samples = wavefront * gaussian(random, 100) + 0.01 * gaussian(random, elements, 100)
        sigmas_deg.append(find_direction(samples, asked, layout=Layout.line(elements)).sigma_deg)
    of_slope = variance / 2 / (elements * np.var(np.pi * np.arange(elements)))
    widening = 1 + (min(elements - 2, 6) - 1) * variance**2 / (variance**2 + 0.02**2)
    assert np.median(sigmas_deg) == pytest.approx(np.degrees(np.sqrt(of_slope * widening)), rel=0.12)


def test_phases_that_fit_by_chance_give_no_small_sigma_where_the_amplitudes_are_wrong():
    """Four elements leave only two values to test the phases. Here their errors grow evenly."""
    random, asked = np.random.default_rng(0), Estimation(model_error_deg=0)
    errors = np.array([[1], [0.7], [1.3], [0.9]]) * np.exp(1j * np.radians(4) * np.arange(4)[:, None])
    record = find_direction(4 * errors * gaussian(random, 200) + gaussian(random, 4, 200), asked)
    assert record.angle_deg == pytest.approx(np.degrees(np.arcsin(4 / 180)), abs=0.4)
    assert record.sigma_deg > record.angle_deg / 3


def test_four_elements_are_ok_beside_an_echo_and_mostly_within_their_error_bar():
    random, misses = np.random.default_rng(0), []
    for _ in range(100):
        sines = random.uniform(-0.7, 0.7) + np.array([0, random.uniform(-0.4, 0.4)])
        wavefront = np.exp(1j * np.pi * np.outer(np.arange(4), sines)) @ [
            1,
            0.5 * np.exp(7j * random.random()),
        ]
        samples = 3 * np.outer(wavefront, gaussian(random, 100)) + gaussian(random, 4, 100)
        if (record := find_direction(samples, Estimation(model_error_deg=0))).status == "ok":
            misses.append(abs(record.angle_deg - np.degrees(np.arcsin(sines[0]))) / record.sigma_deg)
    assert len(misses) >= 95
    assert np.mean(np.array(misses) < 3) > 0.8


def plane(sine, elements=64):
    return np.exp(1j * np.pi * sine * np.arange(elements))[:, None]


@pytest.mark.parametrize(("variance", "is_fitted"), [(0.128, True), (0.256, False)])
def test_an_echo_is_fitted_only_beside_small_errors(variance, is_fitted):
    """With `sources` given, an echo that is fitted is listed."""
    random, counts = np.random.default_rng(0), []
    for _ in range(9):
        waves = (plane(0.1) + np.sqrt(0.45 * variance) * plane(-0.4)) / np.sqrt(1 + 0.45 * variance)
        wavefront = waves + np.sqrt(variance) * gaussian(random, 64, 1)
        samples = wavefront * gaussian(random, 100) + 0.01 * gaussian(random, 64, 100)
        counts.append(len(find_direction(samples, Estimation(sources=2)).sources))
    assert np.median(counts) == 1 + is_fitted


@pytest.mark.parametrize(("share", "is_heard"), [(0.09, False), (0.19, True)])
def test_a_second_emitter_is_nulled_only_if_it_has_more_than_four_times_the_error(share, is_heard):
    random = np.random.default_rng(0)
    samples = 0.01 * gaussian(random, 64, 200)
    for sine, power in ((0.1, 1), (-0.4, share)):
        wavefront = plane(sine) + np.sqrt(0.032) * gaussian(random, 64, 1)
        samples += np.sqrt(power) * wavefront * gaussian(random, 200)
    warnings = digital_engine(64).process(digital_slot(samples)).warnings
    assert any("more than one" in text for text in warnings) == is_heard
