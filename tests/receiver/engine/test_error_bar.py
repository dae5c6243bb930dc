"""The error bar against its closed form in docs/maths.md, which holds the constants fitted to recordings."""

import numpy as np
import pytest

from hardware import Layout
from receiver import Estimation, find_direction
from tests.support.in_process import gaussian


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
    widening = 1 + (min(elements / 2.2, 4.5) - 1) * variance**2 / (variance**2 + 0.02**2)
    assert np.median(sigmas_deg) == pytest.approx(np.degrees(np.sqrt(of_slope * widening)), rel=0.12)
