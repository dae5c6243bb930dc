"""What a trial is, and the statistics of many."""

import numpy as np
import pytest
from scipy import stats

from hardware import Simulator
from hardware.units import Length
from receiver.engine.engine import Engine
from receiver.estimation import Setup
from receiver.evaluation.tally import rmse_interval
from receiver.evaluation.trials import batches, run_batch, set_up
from tests.receiver.evaluation.measuring import measure, point

SMALL = {"subarrays": 16, "elements": 4, "snapshots": 30}


@pytest.mark.parametrize("method", ["ml", "max-rp", "max-rp-qi", "root-music"])
def test_a_guess_is_that_of_a_new_engine_on_the_same_samples(method):
    at = point(method=method, snr=-8.0, **SMALL)
    contender, _ = set_up(at)
    ours, theirs = (Simulator(at.scene, at.source) for _ in range(2))
    for _ in range(15):
        engine = Engine(Setup(theirs.info, at.estimation))
        theirs.set_weights(engine.plan.beams(0))
        record = engine.process(theirs.read(30)).record
        answer = contender.trial([ours])
        assert (answer.guess_deg, answer.ok) == (engine.best_guess_deg, record.status == "ok")


def test_trials_without_a_signal_still_count():
    found = measure(200, snr=-100.0, angle=0.0, **SMALL)
    # Guesses even in sin θ have a mean square of π²/4 − 2.
    assert found.rmse_deg == pytest.approx(np.degrees(np.sqrt(np.pi**2 / 4 - 2)), rel=0.15)
    assert found.ok_rate < 0.02
    assert found.wrong_lobe_rate > 0.9


def test_invalid_slots_count_as_broadside():
    found = measure(3, subarrays=4, elements=1, snapshots=1, remove_dc=True, angle=25.0)
    assert (found.rmse_deg, found.bias_deg, found.ok_rate) == (25, -25, 0)


def test_bias_is_estimate_minus_truth():
    # The nearest of 16 sectors, each 11.25° wide, is at 5.625°.
    found = measure(20, method="max-rp", angle=4.0, snr=40.0, **SMALL)
    assert (found.bias_deg, found.rmse_deg, found.rmse_high_deg) == pytest.approx((1.625, 1.625, 1.625))


def test_errors_on_a_circle_go_the_short_way_round():
    found = measure(60, circle=Length(0.4), angle=180.0)
    assert found.rmse_deg < 1.4 * found.bound_deg
    assert found.wrong_lobe_rate == 0


def test_an_emitter_behind_a_line_is_measured_from_its_mirror(caplog):
    behind, before = (measure(10, angle=angle, **SMALL) for angle in (120.0, 60.0))
    assert behind.rmse_deg == before.rmse_deg
    assert caplog.text.count("front from back") == 1


def test_each_trial_has_an_array_with_its_own_errors():
    # Two elements half a wavelength apart: θ = (φ₁ − φ₀)/π at broadside. One array would give bias alone.
    found = measure(250, subarrays=2, elements=1, angle=0.0, snr=50.0, channel_phase_error=5.0)
    assert found.rmse_deg == pytest.approx(5 * np.sqrt(2) / np.pi, rel=0.15)
    assert abs(found.bias_deg) < 0.2 * found.rmse_deg


def test_a_drifting_emitter_starts_each_trial_at_its_angle():
    moving, still = (measure(30, drift=drift, **SMALL) for drift in (3.0, 0.0))
    assert moving.bound_deg == pytest.approx(still.bound_deg)


def test_the_emitter_sits_in_the_selected_band():
    found = measure(10, subarrays=4, elements=1, snapshots=256, offset=2e5, bandwidth=1e5)
    assert found.ok_rate == 1
    assert found.rmse_deg < 0.5


def test_batches_and_seeds_differ_and_cover_the_trials():
    made = [batch for seed in (0, 1) for batch in batches(point(seed, **SMALL), 251)]
    assert [batch.trials for batch in made] == [125, 125, 1] * 2
    assert len({run_batch(batch).error for batch in made}) == 6


def interval_of(errors):
    return rmse_interval(np.mean(errors**2), np.mean(errors**4), len(errors))


def test_the_interval_of_gaussian_errors_is_chi_square():
    expected = np.sqrt(4 * 1000 / stats.chi2.ppf([0.975, 0.025], 1000))
    assert rmse_interval(4.0, 3 * 16.0, 1001) == pytest.approx(expected)


@pytest.mark.parametrize("wrong_share", [0, 0.02, 0.4])
def test_the_interval_covers_the_true_rmse(wrong_share):
    random = np.random.default_rng(1)
    errors = 0.01 * random.standard_normal((600, 500)) + 15 * (random.random((600, 500)) < wrong_share)
    truth = np.sqrt(0.01**2 + wrong_share * 15**2)
    covered = np.mean([low <= truth <= high for low, high in map(interval_of, errors)])
    assert 0.92 < covered < 0.98


def test_one_trial_has_no_interval():
    found = measure(1, **SMALL)
    assert (found.rmse_low_deg, found.rmse_high_deg) == (None, None)
    assert found.time_per_estimate_s > 0
