import numpy as np
import pytest

from benchmarks.real_arrays import two_angle_bounds_deg
from hardware import Layout, Length
from receiver.estimators.arrays.bounds import bound_deg, digital_bound_deg


@pytest.mark.parametrize("layout", [Layout.line(5, 3), Layout.circle(5, 2, Length(0.7))])
@pytest.mark.parametrize(("angle_deg", "snr_db"), [(41, -10), (-12, 15)])
def test_the_bound_is_the_inverse_of_a_numerical_fisher_information(layout, angle_deg, snr_db):
    shape = (layout.subarrays, layout.elements)
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random(shape)) / np.sqrt(shape[1])
    forward, right = np.transpose(layout.positions)

    def covariance(angle_rad, signal, noise):
        steering = np.exp(2j * np.pi * (forward * np.cos(angle_rad) + right * np.sin(angle_rad)))
        response = (weights.conj() * steering.reshape(shape)).sum(axis=1)
        return signal * np.outer(response, response.conj()) + noise * np.eye(shape[0])

    at = np.array([np.radians(angle_deg), 10 ** (snr_db / 10), 1])
    slopes = [
        np.linalg.solve(covariance(*at), covariance(*(at + step)) - covariance(*(at - step))) / 2e-6
        for step in 1e-6 * np.eye(3)
    ]
    fisher = 77 * np.array([[np.trace(a @ b).real for a in slopes] for b in slopes])
    expected_deg = np.degrees(np.sqrt(np.linalg.inv(fisher)[0, 0]))
    found_deg = bound_deg(layout.at(), weights, angle_deg=angle_deg, snr_db=snr_db, snapshots=77)
    assert found_deg == pytest.approx(expected_deg, rel=1e-5)


def test_the_digital_bound_of_a_line_has_its_closed_form():
    n, snr = 1024, 0.1
    variance = 6 * (1 + 1 / (n * snr)) / (100 * snr * n * (n * n - 1) * (np.pi * np.cos(np.radians(41))) ** 2)
    found_deg = digital_bound_deg(Layout.line(128, 8).at(), angle_deg=41, snr_db=-10, snapshots=100)
    assert found_deg == pytest.approx(np.degrees(np.sqrt(variance)))


def test_the_bound_with_an_unknown_elevation_agrees_with_the_slepian_bangs_formula():
    random = np.random.default_rng(1)
    array = Layout.of(random.uniform(-1, 1, (12, 3)).tolist(), 2, "wavelength").at()
    weights = np.exp(2j * np.pi * random.random((6, 2))) / np.sqrt(2)
    expected_deg = two_angle_bounds_deg(array, weights, 20, 35, snr=10, snapshots=100)[0]
    found_deg = bound_deg(array, weights, angle_deg=20, snr_db=10, snapshots=100, elevation_deg=35)
    assert found_deg == pytest.approx(expected_deg, rel=1e-4)


def test_the_bound_is_infinite_in_a_null():
    weights = np.full((4, 8), 8**-0.5, complex)
    assert bound_deg(Layout.line(4, 8).at(), weights, angle_deg=30, snr_db=10, snapshots=100) == np.inf
