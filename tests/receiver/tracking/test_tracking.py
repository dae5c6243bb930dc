"""The `track` plan, the fused track, and small arrays that need both."""

import numpy as np
import pytest

from hardware import Length
from hardware.frontend import Adjustment
from receiver.estimators.arrays.bounds import digital_bound_deg
from receiver.tracking.track import COAST_SLOTS, Track
from tests.support.in_process import Run, errors, rms, simulator, with_status

SMALL = [(2, 4), (4, 2), (3, 3), (8, 8)]


def track_errors(records):
    return np.array([(record.track_deg - record.truth_deg + 180) % 360 - 180 for record in records])


@pytest.mark.parametrize("angle_deg", [30, -55])
def test_tracking_nearly_reaches_the_fully_digital_bound(angle_deg):
    run = Run(simulator(angle_deg, 0), plan="track")
    records = run.records(501)[1:]
    limit_deg = digital_bound_deg(run.engine.plan.grid.array, angle_deg=angle_deg, snr_db=0, snapshots=100)
    assert len(with_status(records, "ok")) == 500
    assert 0.9 < rms(errors(records)) / limit_deg < 1.2
    assert 0.8 < rms(errors(records) / [record.sigma_deg for record in records]) < 1.2
    assert rms(track_errors(records[50:])) < 0.5 * limit_deg
    assert 0.6 < rms(track_errors(records) / [record.track_sigma_deg for record in records]) < 1.3


@pytest.mark.parametrize("snr_db", [-10, 0, 20])
@pytest.mark.parametrize(("start_deg", "end_deg"), [(41, -9), (0, 50), (-20, 30), (-70, -20), (0, 30)])
def test_a_jump_is_followed_within_three_slots_and_never_wrongly_ok(start_deg, end_deg, snr_db):
    front_end = simulator(start_deg, snr_db)
    run = Run(front_end, plan="track")
    run.records(12)
    front_end.adjust(Adjustment(angle_deg=end_deg))
    after = run.records(6)
    assert {record.status for record in after[2:]} == {"ok"}
    assert np.abs(errors(with_status(after, "ok"))).max() < 0.05
    assert np.abs(track_errors(after[2:])).max() < 0.05


@pytest.mark.parametrize(("k", "m", "drift_deg"), [(128, 8, 0.5), (8, 1, 0.5), (2, 4, 0.3), (8, 8, 0.3)])
def test_a_moving_emitter_is_followed_without_lag(k, m, drift_deg):
    records = Run(simulator(-50, 10, k=k, m=m, drift_deg=(drift_deg,)), plan="track").records(200)[40:]
    assert len(with_status(records, "ok")) >= 0.7 * len(records)
    assert abs(track_errors(records).mean()) < 0.2 * drift_deg
    assert np.abs(track_errors(records)).max() < 1


@pytest.mark.parametrize(("k", "m"), [(128, 8), (4, 1), (2, 4)])
def test_the_track_coasts_through_a_gap_and_lets_go_of_silence(k, m):
    front_end = simulator(10, 10, k=k, m=m, drift_deg=(0.1,))
    run = Run(front_end, plan="track")
    run.records(60)
    front_end.adjust(Adjustment(snr_db=-300))
    gap = run.records(5)
    assert {record.status for record in gap} == {"no-signal"}
    assert np.abs(track_errors(gap)).max() < 0.4
    assert gap[-1].track_sigma_deg > gap[0].track_sigma_deg
    front_end.adjust(Adjustment(snr_db=10))
    assert with_status(run.records(2), "ok")
    front_end.adjust(Adjustment(snr_db=-300))
    assert run.records(2 * COAST_SLOTS)[-1].track_deg is None


def test_the_track_crosses_the_back_of_a_circle():
    front_end = simulator(160, 10, drift_deg=(0.5,), source={"circle": Length(0.35)})
    records = Run(front_end).records(80)[10:]
    assert np.abs(track_errors(records)).max() < 1
    assert all(-180 < record.track_deg <= 180 for record in records)
    assert records[-1].track_deg < 0 < records[0].track_deg


@pytest.mark.parametrize(("k", "m"), SMALL)
@pytest.mark.parametrize("angle_deg", [-62, -30, 0, 14.5, 41])
def test_a_small_array_locks_within_one_sweep_and_says_that_it_had_help(k, m, angle_deg):
    records = Run(simulator(angle_deg, 10, k=k, m=m), plan="track").records(2 * m + 24)
    assert records[2 * m].track_deg == pytest.approx(angle_deg, abs=1)
    ok = with_status(records[2 * m :], "ok")
    assert len(ok) >= 18
    assert all(record.slots_used > 1 for record in ok if record.rival_deg)
    assert np.abs(errors(with_status(records, "ok"))).max() < 2


@pytest.mark.parametrize(("k", "m"), SMALL)
@pytest.mark.parametrize("grating_lobes", [1, 0.7, -1])
def test_a_small_array_is_not_fooled_by_a_jump_onto_a_grating_lobe(k, m, grating_lobes):
    front_end = simulator(-5, 10, k=k, m=m)
    run = Run(front_end)
    run.records(30)
    sine = np.sin(np.radians(-5)) + grating_lobes * 2 / m
    front_end.adjust(Adjustment(angle_deg=np.degrees(np.arcsin(np.clip(sine, -0.9, 0.92)))))
    after = run.records(12 * m)
    assert np.abs(errors(with_status(after, "ok"))).max() < 2
    assert abs(track_errors(after[-1:])[0]) < 1


@pytest.mark.parametrize(("k", "m"), SMALL)
def test_sweep_alone_finds_the_emitter(k, m):
    records = Run(simulator(25, 10, k=k, m=m), plan="sweep").records(8 * m)
    assert abs(track_errors(records[-1:])[0]) < 0.5
    assert np.abs(errors(with_status(records, "ok"))).max() < 2
    assert len(records[-1].sector_deg) == 2 * m


@pytest.mark.parametrize(("k", "m"), [(128, 8), (2, 4)])
def test_a_much_stronger_newcomer_takes_the_track(k, m):
    front_end = simulator([50, -20], [-300, 0], k=k, m=m)
    run = Run(front_end, plan="track")
    assert run.records(30)[-1].track_deg == pytest.approx(-20, abs=1)
    front_end.adjust(Adjustment(snr_db=20))
    assert run.records(60)[-1].track_deg == pytest.approx(50, abs=2)


def test_near_the_end_of_a_line_a_small_array_is_in_doubt_but_guesses_well():
    records = Run(simulator(80, 20, k=2, m=4)).records(40)[8:]
    guesses = [record.angle_deg for record in records if record.angle_deg is not None]
    assert np.median(guesses) == pytest.approx(80, abs=1)
    assert np.abs(errors(with_status(records, "ok"))).max(initial=0) < 1


def test_one_false_alarm_leaves_no_track():
    track = Track()
    track.update(0, 10.0, 1.0, 0.0)
    track.miss()
    assert not track.alive


def test_the_track_does_not_average_model_error_away():
    track = Track()
    for index in range(200):
        track.update(index, 10.0, 0.01, 4.0)
    assert 2 <= track.sigma_deg(199) < 2.1
