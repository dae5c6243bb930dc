"""Several emitters in one slot."""

import numpy as np
import pytest

from hardware import Echo, Length, Scene, Simulator, SourceOptions
from hardware.calibration.model import complex_gains
from tests.support.in_process import Run, rms, simulator, with_status


def angles(record):
    return sorted(source.angle_deg for source in record.sources)


def finds(record, expected_deg, within_deg):
    return len(record.sources) == len(expected_deg) and np.allclose(
        angles(record), sorted(expected_deg), rtol=0, atol=within_deg
    )


def test_three_emitters_are_counted_and_placed_on_the_papers_array():
    records = Run(simulator([-12, 33, 33.4], 0), sources="auto").records(60)
    assert np.mean([finds(record, [-12, 33, 33.4], 0.02) for record in records]) >= 0.95
    assert len(with_status(records, "ok")) >= 57
    assert {record.slots_used for record in records} == {1}


@pytest.mark.parametrize("snr_db", [-5, 10, 30])
@pytest.mark.parametrize(
    ("k", "m", "circle"), [(4, 1, None), (5, 1, Length(0.35)), (8, 1, None), (16, 4, None)]
)
def test_unequal_gains_are_not_counted_as_emitters(k, m, circle, snr_db):
    options = SourceOptions(subarrays=k, elements=m, snapshots=65536, circle=circle)
    gains = complex_gains(np.resize([2, -2, -2, 2, 0.5], k), 0)
    records = Run(Simulator(Scene(snr_db=(snr_db,)), options, channel_gains=gains), sources="auto").records(3)
    assert [len(record.sources) for record in records] == [1, 1, 1]


def test_two_emitters_are_counted_despite_unequal_gains():
    scene = Scene(angle_deg=(-100.0, 30.0), snr_db=(10.0, 3.0))
    options = SourceOptions(snapshots=16384, circle=Length(0.35))
    front_end = Simulator(scene, options, channel_gains=complex_gains([1, -1, -1, 1, 0], 0))
    assert all(finds(record, [-100, 30], 5) for record in Run(front_end, sources="auto").records(5))


def test_each_source_has_its_own_sigma_and_snr_strongest_first():
    records = Run(simulator([-5, 8], [3, 12], k=8, m=1), sources=2).records(200)
    for which, (angle_deg, snr_db) in enumerate([(8, 12), (-5, 3)]):
        found = [record.sources[which] for record in records]
        misses = np.array([source.angle_deg - angle_deg for source in found])
        assert 0.8 < rms(misses / [source.sigma_deg for source in found]) < 1.2
        assert abs(misses.mean()) < 0.25 * rms(misses)
        assert np.mean([source.snr_db for source in found]) == pytest.approx(snr_db, abs=0.4)
    assert all(record.angle_deg == record.sources[0].angle_deg for record in records)


@pytest.mark.parametrize("phase_deg", [0, 90, 180])
@pytest.mark.parametrize(("k", "m", "within_deg"), [(8, 1, 0.5), (4, 1, 1.5), (128, 8, 0.01)])
def test_coherent_emitters_are_separated_when_their_number_is_given(k, m, within_deg, phase_deg):
    records = Run(simulator(10, 20, k=k, m=m, echo=(Echo(40, -3, phase_deg),)), sources=2).records(5)
    assert all(finds(record, [10, 40], within_deg) for record in records)


def test_emitters_within_one_lobe_are_separated():
    records = Run(simulator([20, 24], 20, k=8, m=1), sources="auto").records(20)
    assert all(finds(record, [20, 24], 0.5) for record in records)


@pytest.mark.parametrize("snr_db", [-14, -11, -8, -5])
def test_the_count_does_not_flicker_at_its_threshold(snr_db):
    records = Run(simulator([-20, 30], [10, snr_db], k=8, m=1), sources="auto").records(150)
    assert np.count_nonzero(np.diff([len(record.sources) for record in records])) <= 8


def test_a_number_that_is_too_high_invents_no_emitter():
    records = Run(simulator(20, 10, k=8, m=1), sources=3).records(30)
    assert all(finds(record, [20], 0.5) for record in records)


def test_noise_has_no_sources():
    assert not any(r.sources for r in Run(simulator(snr=-300, k=8, m=1), sources="auto").records(50))


@pytest.mark.parametrize(("k", "m"), [(4, 2), (8, 4), (16, 4), (4, 4)])
def test_a_small_hybrid_array_is_never_ok_with_wrong_emitters(k, m):
    random, right = np.random.default_rng(2), 0
    for seed in range(12):
        expected_deg = [random.uniform(-60, -10), random.uniform(5, 60)]
        for record in with_status(
            Run(simulator(expected_deg, 15, k=k, m=m, seed=seed), sources=2).records(12), "ok"
        ):
            assert all(min(abs(np.array(expected_deg) - angle)) < 3 for angle in angles(record))
            right += len(record.sources) == 2
    assert right > 20


def test_the_track_stays_with_one_of_two_equal_emitters():
    records = Run(simulator([-20, 30], 10, k=8, m=1), sources=2).records(40)
    assert np.ptp([record.track_deg for record in records]) < 1
