import numpy as np
import pytest

from hardware import InputError, Length
from receiver.estimation import Estimation, Setup
from receiver.plans.choice import make_plan
from receiver.results import Aim
from tests.support.in_process import Run, simulator


def plan_for(k=128, m=8, source=None, **asked):
    return make_plan(Setup(simulator(k=k, m=m, source=source).info, Estimation(**asked)))


@pytest.mark.parametrize(
    ("k", "m", "asked", "name"),
    [
        (128, 8, {}, "spread"),
        (16, 8, {}, "spread"),
        (15, 8, {}, "designed"),
        (2, 4, {}, "designed"),
        (4, 4, {"sources": 2}, "designed"),
        (128, 8, {"method": "max-rp"}, "sectors"),
        (128, 8, {"method": "max-rp-qi"}, "sectors"),
        (128, 8, {"method": "root-music"}, "split"),
    ],
)
def test_default_plans(k, m, asked, name):
    assert plan_for(k, m, **asked).name == name


def test_sectors_divide_the_field_of_view_equally_in_angle():
    (beams,) = plan_for(6, 2, method="max-rp", fov_deg=60).cycle
    np.testing.assert_allclose(beams.look_deg, [-50, -30, -10, 10, 30, 50])
    # The second element of a subarray that looks at 30° is a quarter turn ahead.
    np.testing.assert_allclose(beams.weights[4], np.array([1, 1j]) / np.sqrt(2), atol=1e-7)


def test_split_keeps_a_quarter_at_zero_phase():
    (beams,) = plan_for(method="root-music").cycle
    np.testing.assert_allclose(beams.weights[:32], 8**-0.5, atol=1e-7)
    np.testing.assert_allclose(beams.look_deg[32:], np.arange(-95, 96, 2) * 90 / 96)


def test_spread_is_even_in_sine_and_has_low_sidelobes():
    plan = plan_for()
    (beams,) = plan.cycle
    np.testing.assert_allclose(np.sort(np.sin(np.radians(beams.look_deg))), np.arange(-127, 128, 2) / 128)
    sines = np.linspace(-0.99, 0.99, 4001)
    responses = plan.grid.array.response(beams.weights, np.degrees(np.arcsin(sines)))
    responses /= np.linalg.norm(responses, axis=1, keepdims=True)
    alike = np.abs(responses[::97].conj() @ responses.T) ** 2
    assert alike[np.abs(sines[::97, None] - sines) > 3 / 1024].max() < 0.3


def test_sweep_steps_all_subarrays_through_2m_beams():
    looks = np.array([beams.look_deg for beams in plan_for(2, 4, plan="sweep").cycle])
    np.testing.assert_allclose(np.sin(np.radians(looks.T)), [np.arange(-7, 8, 2) / 8] * 2)


def test_tracking_keeps_the_central_subarrays_searching():
    look_deg = plan_for(plan="track").beams(1, Aim(20.0, tracking=True)).look_deg
    assert np.abs(np.delete(look_deg, slice(48, 80)) - 20).max() < 0.5
    assert len(set(look_deg[48:80])) == 32


@pytest.mark.parametrize(
    ("k", "m", "plan"), [(128, 8, "spread"), (128, 8, "track"), (2, 4, "track"), (8, 1, None)]
)
@pytest.mark.parametrize("angle_deg", [20, -20])
def test_sector_powers_rise_in_angle_and_peak_at_the_emitter(k, m, plan, angle_deg):
    record = Run(simulator(angle_deg, 20, k=k, m=m, snapshots=2000), plan=plan).records(2 * m + 3)[-1]
    assert np.all(np.diff(record.sector_deg) > 0)
    assert record.sector_deg[np.argmax(record.sector_power_db)] == pytest.approx(angle_deg, abs=3)
    # Noise of −40 dBFS, 20 dB more signal, and the gain of the elements in one beam.
    assert max(record.sector_power_db) == pytest.approx(-20 + 10 * np.log10(m if m > 1 else k), abs=0.6)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"method": "root-music", "plan": "spread"}, "needs subarrays at broadside"),
        ({"method": "max-rp", "plan": "track"}, "sectors that stay in place"),
        ({"method": "root-music", "k": 5, "m": 1, "source": {"circle": Length(0.35)}}, "uniform line"),
        ({"method": "max-rp", "sources": 2}, "finds one emitter"),
        ({"k": 4, "m": 1, "sources": 4}, "3 emitters at most"),
        ({"method": "max-rp", "plan": "spread", "k": 2, "m": 2}, "three sectors"),
        ({"fov_deg": 120}, "front from back"),
        ({"method": "root-music", "coherent": 128}, "--coherent is at most 127"),
    ],
)
def test_a_pairing_that_cannot_work_is_refused_with_the_reason(given, cause):
    with pytest.raises(InputError, match=cause):
        plan_for(**given)
