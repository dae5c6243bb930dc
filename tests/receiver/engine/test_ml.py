"""Maximum likelihood from one slot, against the bound."""

import numpy as np
import pytest

from hardware import Length
from receiver.estimators.arrays.bounds import bound_deg, digital_bound_deg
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

BLIND_DEG = np.degrees(np.arcsin([0.25, -0.5, 0.75])).tolist()
ANGLES_DEG = [*np.linspace(-70, 70, 21).tolist(), *BLIND_DEG]


def bounds(run, angle_deg, snr_db):
    plan, at = run.engine.plan, {"angle_deg": angle_deg, "snr_db": snr_db, "snapshots": 100}
    return bound_deg(plan.grid.array, plan.cycle[0].weights, **at), digital_bound_deg(plan.grid.array, **at)


@pytest.mark.parametrize("snr_db", [-15, 0, 20])
def test_spread_reaches_its_bound_at_every_angle(snr_db):
    records, limits = [], []
    for seed, angle_deg in enumerate(ANGLES_DEG):
        run = Run(simulator(angle_deg, snr_db, seed=seed))
        records += run.records(60)
        limits.append(bounds(run, angle_deg, snr_db))
    assert run.engine.plan.name == "spread"
    assert {(record.status, record.slots_used) for record in records} == {("ok", 1)}
    own_deg, digital_deg = np.transpose(limits)
    assert 0.9 < rms(errors(records)) / rms(own_deg) < 1.1
    assert rms(errors(records)) < 3.2 * rms(digital_deg)
    assert 0.8 < rms(errors(records) / [record.sigma_deg for record in records]) < 1.2


def test_spread_still_hears_at_minus_20_db():
    records = [
        record
        for seed, angle_deg in enumerate(ANGLES_DEG)
        for record in Run(simulator(angle_deg, -20, seed=seed)).records(25)
    ]
    right = np.count_nonzero(np.abs(errors(with_status(records, "ok"))) <= 0.2)
    assert right >= 0.98 * len(records)


@pytest.mark.parametrize("plan", ["sectors", "split", "spread"])
def test_any_plan_that_covers_the_field_gives_the_bound_of_its_weights(plan):
    run = Run(simulator(-33, 5, k=32, m=4), plan=plan)
    records = run.records(300)
    assert rms(errors(records)) == pytest.approx(bounds(run, -33, 5)[0], rel=0.13)


@pytest.mark.parametrize("method", ["ml", "root-music", "max-rp-qi", "max-rp"])
@pytest.mark.parametrize(("step", "angle_deg"), [(1j, 30), (-1j, -30), (1, 0)])
def test_phase_that_rises_with_the_element_number_is_a_positive_angle(method, step, angle_deg):
    # Half a wavelength apart, a wave from 30° gains a quarter turn at each element.
    samples = np.outer(step ** np.arange(4), np.exp(0.3j * np.arange(64)))
    record = digital_engine(4, method=method).process(digital_slot(samples)).record
    assert record.angle_deg == pytest.approx(
        angle_deg, abs={"max-rp": 2.6, "max-rp-qi": 0.2}.get(method, 1e-4)
    )
    assert record.status == "ok"


@pytest.mark.parametrize(("angle_deg", "shown_deg"), [(-89, -89), (0, 0), (89, 89), (120, 60)])
def test_the_ends_of_a_line_are_found_and_the_back_shows_as_its_mirror(angle_deg, shown_deg, caplog):
    records = Run(simulator(angle_deg, 10)).records(20)
    assert {record.status for record in records} == {"ok"}
    assert max(abs(record.angle_deg - shown_deg) for record in records) < 0.05
    assert ("mirror, 60°" in caplog.text) == (angle_deg == 120)


def test_an_emitter_outside_the_field_of_view_is_not_ok():
    for k, m in ((128, 8), (8, 1)):
        assert not with_status(Run(simulator(50, 10, k=k, m=m), fov_deg=30).records(10), "ok")


def test_quantised_phases_cost_nothing_because_the_real_weights_are_used():
    records = Run(simulator(41, 20, phase_bits=2)).records(150)
    assert 0.8 < rms(errors(records) / [record.sigma_deg for record in records]) < 1.2
    assert rms(errors(records)) < 1e-4


def test_a_five_element_circle_reaches_the_bound_all_round():
    records, limits = [], []
    for seed, angle_deg in enumerate(np.linspace(-165, 180, 24)):
        run = Run(simulator(angle_deg, 0, source={"circle": Length(0.35)}, seed=seed))
        records += run.records(30)
        limits.append(bounds(run, angle_deg, 0)[1])
    assert len(with_status(records, "ok")) == len(records)
    assert all(-180 < record.angle_deg <= 180 for record in records)
    assert 0.85 < rms(errors(records)) / rms(limits) < 1.2


@pytest.mark.parametrize("channels", [4, 16, 200])
@pytest.mark.parametrize("angle_deg", [-89.5, -89, 89, 89.5])
def test_near_the_end_of_a_line_the_best_guess_is_not_the_other_end(angle_deg, channels):
    random = np.random.default_rng(0)
    wave = np.exp(1j * np.pi * np.arange(channels) * np.sin(np.radians(angle_deg)))
    samples = np.outer(wave, gaussian(random, 100)) + 1e-4 * gaussian(random, channels, 100)
    record = digital_engine(channels).process(digital_slot(samples)).record
    assert record.angle_deg == pytest.approx(angle_deg, abs=0.05)
