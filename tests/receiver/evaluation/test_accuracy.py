"""The measured errors against an independent prototype's, and the bounds against Fisher's definition."""

import numpy as np
import pytest

from hardware import Scene, Simulator, SourceOptions
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from tests.receiver.evaluation.measuring import measure

# K = 128, M = 8, L = 100, 41°, Q = 32; 1000 trials each, so about ±3%.
PROTOTYPE_DEG = {
    "max-rp": {-10: 2.60, 0: 1.34, 10: 0.82, 20: 0.59},
    "max-rp-qi": {-10: 2.47, 0: 1.21, 10: 0.53, 20: 0.21},
    "root-music": {-10: 4.2, 0: 0.0120, 10: 0.0036, 20: 0.0011},
    "ml": {-10: 0.00180, 0: 0.00053, 10: 0.00017, 20: 0.000053},
}


@pytest.mark.parametrize("snr", [-10, 0, 10, 20])
@pytest.mark.parametrize("method", PROTOTYPE_DEG)
def test_rmse_agrees_with_the_prototype(method, snr):
    found = measure(250, method=method, snr=float(snr))
    standard_error = (found.rmse_high_deg - found.rmse_low_deg) / 3.92
    expected = PROTOTYPE_DEG[method][snr]
    assert standard_error < 0.09 * expected
    assert abs(found.rmse_deg - expected) < 3 * np.hypot(standard_error, 0.03 * expected)
    assert found.slots_needed == 1
    assert (found.wrong_lobe_rate > 0.2) == ((method, snr) == ("root-music", -10))


@pytest.mark.parametrize(("coherent", "expected"), [(8, 0.028), (16, 0.010)])
def test_fewer_broadside_subarrays_agree_with_the_prototype(coherent, expected):
    assert measure(250, method="root-music", coherent=coherent).rmse_deg == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("snr", "root", "digital"), [(-10, 0.0602, 0.000574), (0, 0.0118, 0.000181), (20, 0.00107, 0.000018)]
)
def test_bounds_agree_with_the_prototype(snr, root, digital):
    found = measure(1, method="root-music", snr=float(snr))
    assert (found.bound_deg, found.digital_bound_deg) == pytest.approx((root, digital), rel=0.005)


def information(weights, angle_deg, snr_db, snapshots):
    """Fisher's information on θ in degrees, with signal and noise power unknown: L·tr(R⁻¹·∂R·R⁻¹·∂R)."""
    subarrays, elements = weights.shape
    number = np.arange(subarrays * elements).reshape(subarrays, elements)

    def covariance(angle, signal, noise):
        b = (weights.conj() * np.exp(1j * np.pi * number * np.sin(np.radians(angle)))).sum(axis=1)
        return signal * np.outer(b, b.conj()) + noise * np.eye(subarrays)

    truth = np.array([angle_deg, 10 ** (snr_db / 10), 1])
    inverse = np.linalg.inv(covariance(*truth))
    slopes = [inverse @ (covariance(*truth + h) - covariance(*truth - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    fisher = snapshots * np.array([[np.trace(a @ b).real for a in slopes] for b in slopes])
    return 1 / np.linalg.inv(fisher)[0, 0]


def pointed(look_deg, elements=4):
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(look_deg)), np.arange(elements))) / elements**0.5


def spread():
    info = Simulator(Scene(), SourceOptions(subarrays=20, elements=4)).info
    return pointed(Engine(Setup(info, Estimation())).plan.beams(0).look_deg)


def three_bits(weights):
    return np.exp(1j * np.radians(45 * np.round(np.angle(weights, deg=True) / 45))) / 2


@pytest.mark.parametrize(
    ("options", "layers"),
    [
        ({"method": "ml"}, lambda: [spread()]),
        ({"method": "ml", "phase_bits": 3}, lambda: [three_bits(spread())]),
        ({"method": "max-rp"}, lambda: [pointed(np.arange(-85.5, 90, 9))]),
        ({"method": "max-rp-qi", "plan": "split", "coherent": 5}, lambda: [pointed(np.arange(-84, 90, 12))]),
        ({"method": "root-music"}, lambda: [pointed(np.zeros(5))]),
        ({"method": "root-music", "coherent": 7}, lambda: [pointed(np.zeros(7))]),
        ({"method": "m-plus-1"}, lambda: [pointed(np.zeros(20))]),
        ({"method": "two-slot"}, lambda: [pointed(np.zeros(20))]),
        ({"method": "two-layer"}, lambda: [np.ones((20, 1)), pointed(np.zeros(15))]),
    ],
    ids=lambda each: "-".join(map(str, each.values())) if isinstance(each, dict) else "",
)
@pytest.mark.parametrize(("angle", "snr"), [(-52.0, -7.0), (11.0, 12.0)])
def test_the_bound_is_that_of_the_subarrays_behind_the_final_angle(options, layers, angle, snr):
    found = measure(1, subarrays=20, elements=4, snapshots=37, angle=angle, snr=snr, **options)
    total = sum(information(weights, angle, snr, 37) for weights in layers())
    assert found.bound_deg == pytest.approx(total**-0.5, rel=1e-4)
    digital = information(np.ones((80, 1)), angle, snr, 37)
    assert found.digital_bound_deg == pytest.approx(digital**-0.5, rel=1e-4)


def test_sectors_taken_in_turns_add_their_information():
    found = measure(1, method="max-rp", subarrays=2, elements=4)
    sectors_deg = np.arange(-82.5, 90, 15).reshape(6, 2)
    total = sum(information(pointed(turn), 41.0, 10.0, 100) for turn in sectors_deg)
    assert (found.slots_needed, found.bound_deg) == (6, pytest.approx(total**-0.5, rel=1e-4))


def test_root_music_on_a_digital_array_is_bounded_by_the_channels_that_it_roots():
    found = measure(1, method="root-music", subarrays=9, elements=1, coherent=4)
    assert found.bound_deg == pytest.approx(information(np.ones((4, 1)), 41.0, 10.0, 100) ** -0.5, rel=1e-4)


def test_tracking_is_measured_on_an_aimed_slot_and_nears_the_digital_bound():
    found = measure(200, plan="track")
    assert found.slots_needed == 2
    assert found.digital_bound_deg < found.bound_deg < 1.03 * found.digital_bound_deg
    assert found.rmse_deg == pytest.approx(found.bound_deg, rel=0.16)


def test_a_small_array_searches_first_even_where_its_aim_is_one_of_its_sectors():
    # The last of the 8 sectors is at sin θ = 7/8.
    found = measure(40, subarrays=2, elements=4, plan="track", angle=float(np.degrees(np.arcsin(7 / 8))))
    assert 2 < found.slots_needed < 12
    assert (found.ok_rate, found.wrong_lobe_rate) == (1, 0)
    assert found.rmse_deg < 1.5 * found.bound_deg


def test_a_null_blinds_root_music_and_not_ml():
    blind, seeing = (measure(30, method=method, angle=30.0) for method in ("root-music", "ml"))
    assert (blind.bound_deg, blind.ok_rate) == (np.inf, 0)
    assert blind.rmse_deg > 0.1
    assert seeing.rmse_deg < 3e-4
