"""Each tuned kernel against a plain twin that reads like its equation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from hardware import Beams, Layout, Length, Panel, Slot, SourceInfo
from receiver import find_direction
from receiver.engine.engine import Engine
from receiver.estimation import Setup
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.lattice import Lattice
from receiver.estimators.arrays.model import ArrayModel
from receiver.estimators.paper.root_music import aliases, signal_root
from receiver.estimators.samples.covariance import Covariance
from tests.support.in_process import gaussian

LAYOUTS = {
    "short line": Layout.line(5, 3),
    "long line": Layout.line(37, 5, Length(0.43)),
    "long digital line": Layout.line(131),
    "circle": Layout.circle(7, 2, Length(0.9)),
    "uneven line": Layout.of([(0, right) for right in (0, 0.4, 1.1, 1.5, 2.7, 3.0)], 2),
}


def plain_response(layout, weights, angle_rad):
    forward, right = np.array(layout.positions)[np.array(layout.members)].transpose(2, 0, 1)
    steering = np.exp(2j * np.pi * (forward * np.cos(angle_rad) + right * np.sin(angle_rad)))
    return (weights.conj() * steering).sum(axis=1)


def plain_criterion(layout, weights, samples, angle_rad):
    response = plain_response(layout, weights, angle_rad)
    return np.mean(np.abs(response.conj() @ samples) ** 2) / np.sum(np.abs(response) ** 2)


def scene(name, snr_db, seed, *, lasting=False):
    layout, random = LAYOUTS[name], np.random.default_rng(seed)
    shape = (layout.subarrays, layout.elements)
    weights = np.exp(2j * np.pi * random.random(shape)) / np.sqrt(layout.elements)
    response = plain_response(layout, weights, random.uniform(-1, 1)) * 10 ** (snr_db / 20)
    samples = (np.outer(response, gaussian(random, 53)) + gaussian(random, shape[0], 53)).astype(np.complex64)
    lattice = Lattice(ArrayModel(layout.at(), two_angles=False), 1.0)
    return layout, weights, samples, Beamformer(lattice, weights, lasting=lasting)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(2, 3), (4, 9), (2, 4096), (5, 4099), (33, 4099), (40, 7)])
def test_covariance(shape, order):
    random = np.random.default_rng(0)
    samples = np.asarray(gaussian(random, *shape) + gaussian(random, shape[1]), np.complex64, order=order)
    gains = gaussian(random, shape[0]) + 3
    undone = samples / gains[:, None]
    expected = undone @ undone.conj().T / shape[1]
    covariance = Covariance.of(samples, gains=gains)
    factor = covariance.compact()
    np.testing.assert_allclose(factor @ factor.conj().T, expected, atol=1e-5)
    np.testing.assert_allclose(covariance.power, expected.diagonal().real, rtol=1e-4)


@pytest.mark.parametrize("channels", [5, 200])
def test_digital_sector_powers(channels):
    """A long line's are interpolated between points a quarter of a lobe apart."""
    random, phases = np.random.default_rng(0), np.pi * np.arange(channels)
    samples = np.outer(np.exp(0.3j * phases), gaussian(random, 40)) + gaussian(random, channels, 40)
    record = find_direction(samples, layout=Layout.line(channels))
    steering = np.exp(1j * np.outer(np.sin(np.radians(record.sector_deg)), phases))
    expected = np.mean(np.abs(steering.conj() @ samples) ** 2, axis=1) / channels
    found = 10 ** (np.array(record.sector_power_db) / 10)
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.02 * expected.max())


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_scan(name, lasting):
    layout, weights, samples, beamformer = scene(name, -5, 1, lasting=lasting)
    x = beamformer.lattice.x
    inside = np.flatnonzero(beamformer.model.wraps | (np.abs(x) <= 1))
    angles_rad = x if beamformer.model.wraps else np.arcsin(x[inside])
    expected = [plain_criterion(layout, weights, samples, angle_rad) for angle_rad in angles_rad]
    spectrum = beamformer.powers(Covariance.of(samples).compact()) / beamformer.gain
    np.testing.assert_allclose(spectrum[inside], expected, rtol=1e-3)


def test_the_separable_scan_of_a_large_panel():
    random, layout = np.random.default_rng(0), Layout.panel(Panel(28, 30, 2, 3))
    weights = gaussian(random, layout.subarrays, 6)
    beamformer = Beamformer(Lattice(ArrayModel(layout.at(), two_angles=True), 1.0), weights)
    assert beamformer.lattice.is_separable
    vector, points = (
        gaussian(random, layout.subarrays, 1),
        random.integers(beamformer.lattice.far_points, size=20),
    )
    _, right, up = np.array(layout.positions)[np.array(layout.members)].transpose(2, 0, 1)
    for point, power, gain in zip(
        points, beamformer.powers(vector)[points], beamformer.gain[points], strict=True
    ):
        x, y = beamformer.lattice.parameters[point, :2]
        response = (weights.conj() * np.exp(2j * np.pi * (x * right + y * up))).sum(axis=1)
        assert power == pytest.approx(abs(np.vdot(response, vector)) ** 2, rel=1e-3)
        assert gain == pytest.approx(np.vdot(response, response).real, rel=1e-3)


@pytest.mark.parametrize("snr_db", [0, 10, 40])
@pytest.mark.parametrize("name", ["short line", "long line", "long digital line", "circle"])
def test_the_angle_is_the_maximum_of_the_likelihood_in_the_first_slot_and_in_a_later_one(name, snr_db):
    layout, random = LAYOUTS[name], np.random.default_rng(0)
    info = SourceInfo(label="", layout=layout, snapshots=53, model_error_deg=0)
    weights = np.exp(2j * np.pi * random.random((layout.subarrays, layout.elements))) / np.sqrt(
        layout.elements
    )
    engine, beams = Engine(Setup(info)), Beams(weights.astype(np.complex64), np.zeros(layout.subarrays))
    response = plain_response(layout, weights, 0.4) * 10 ** (snr_db / 20)
    for index in range(4):
        samples = np.outer(response, gaussian(random, 53)) + gaussian(random, len(response), 53)
        record = engine.process(Slot(index, samples.astype(np.complex64), beams)).record
        reach = np.radians(6 * record.sigma_deg)
        expected = minimize_scalar(
            lambda angle_rad, given=samples: -plain_criterion(layout, weights, given, angle_rad),
            bounds=(0.4 - reach, 0.4 + reach),
            options={"xatol": 1e-12},
        ).x
        assert record.angle_deg == pytest.approx(np.degrees(expected), abs=0.4 * record.sigma_deg)


@pytest.mark.parametrize("snr_db", [-20, -12, 0, 30])
@pytest.mark.parametrize(("channels", "snapshots"), [(2, 100), (5, 100), (32, 100), (32, 9)])
def test_the_signal_root_is_that_of_full_rooting(channels, snapshots, snr_db):
    random = np.random.default_rng(channels)
    for _ in range(10):
        response = np.exp(1j * random.uniform(-np.pi, np.pi) * np.arange(channels)) * 10 ** (snr_db / 20)
        samples = np.outer(response, gaussian(random, snapshots)) + gaussian(random, channels, snapshots)
        noise = np.linalg.eigh(samples @ samples.conj().T)[1][:, :-1]
        projector = noise @ noise.conj().T
        roots = np.roots([np.trace(projector, lag) for lag in range(channels - 1, -channels, -1)])
        expected = max(roots[np.abs(roots) <= 1 + 1e-9], key=abs)
        root = signal_root(Covariance.of(samples.astype(np.complex64)))
        assert abs(np.angle(root / expected)) < 2e-5
        assert abs(root) == pytest.approx(abs(expected), abs=1e-3)


def test_aliases_reach_the_whole_field():
    sine = np.sin(np.radians(41))
    found = aliases(np.exp(2j * np.pi * 4 * sine), 4, 1.0)
    np.testing.assert_allclose(found, sine + np.arange(-6, 2) / 4)
