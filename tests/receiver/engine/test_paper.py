"""The paper's three methods, against figures from an independent prototype."""

import numpy as np
import pytest

from benchmarks.small_arrays import Elements
from hardware import Layout
from hardware.shifters import DigitalShifters
from receiver.estimators.arrays.bounds import bound_deg
from receiver.estimators.paper.sector_power import max_rp, max_rp_qi
from tests.support.in_process import Run, errors, rms, simulator, with_status

TRIALS = 300
# The rms of 300 trials is good to 4%, and the prototype's 1000 to 3%: this is three times both together.
TOLERANCE = 0.15
PROTOTYPE_RMSE_DEG = {
    "max-rp": {-10: 2.60, 0: 1.34, 10: 0.82, 20: 0.59},
    "max-rp-qi": {-10: 2.47, 0: 1.21, 10: 0.53, 20: 0.21},
    "root-music": {0: 0.0120, 10: 0.0036, 20: 0.0011},
}
METHODS = list(PROTOTYPE_RMSE_DEG)


@pytest.mark.parametrize("angle_deg", [41, -41])
@pytest.mark.parametrize(
    ("method", "snr_db"), [(method, snr_db) for method, row in PROTOTYPE_RMSE_DEG.items() for snr_db in row]
)
def test_rmse_matches_the_prototype(method, snr_db, angle_deg):
    run = Run(simulator(angle_deg, snr_db, seed=1), method=method)
    # QI's error at high SNR comes from rare slots whose strongest sector is a neighbour.
    records = run.records(TRIALS * (3 if method == "max-rp-qi" and snr_db >= 10 else 1))
    rmse_deg = rms(np.array(run.guesses) - angle_deg)
    assert rmse_deg == pytest.approx(PROTOTYPE_RMSE_DEG[method][snr_db], rel=TOLERANCE)
    assert {record.slots_used for record in records} == {1}
    ok = with_status(records, "ok")
    assert len(ok) > 0.9 * len(records)
    assert 0.8 < rms(errors(ok) / [record.sigma_deg for record in ok]) < 1.2
    if method == "root-music":
        weights = run.engine.plan.cycle[0].weights * (np.arange(128) < 32)[:, None]
        array = run.engine.plan.grid.array
        assert rmse_deg < 1.2 * bound_deg(array, weights, angle_deg=angle_deg, snr_db=snr_db, snapshots=100)


@pytest.mark.parametrize("angle_deg", [41, -41])
def test_root_music_lands_on_wrong_lobes_at_minus_10_db_and_never_calls_them_ok(angle_deg):
    run = Run(simulator(angle_deg, -10, seed=1), method="root-music")
    records = run.records(TRIALS)
    assert rms(np.array(run.guesses) - angle_deg) == pytest.approx(4.2, rel=0.25)
    assert all(abs(error) < 0.5 for error in errors(with_status(records, "ok")))
    assert not run.warnings


@pytest.mark.parametrize(("coherent", "expected_deg"), [(8, 0.028), (16, 0.010)])
def test_fewer_coherent_subarrays(coherent, expected_deg):
    records = Run(simulator(41, 10), method="root-music", coherent=coherent).records(TRIALS)
    assert rms(errors(records)) == pytest.approx(expected_deg, rel=TOLERANCE)


@pytest.mark.parametrize("snr_db", [0, 10, 40])
@pytest.mark.parametrize("sine", [0.25, 0.5, -0.5, 0.75])
def test_root_music_is_ambiguous_in_its_nulls_and_gives_the_qi_angle(sine, snr_db):
    records = Run(simulator(np.degrees(np.arcsin(sine)), snr_db), method="root-music").records(30)
    assert {record.status for record in records} == {"ambiguous"}
    assert all("null" in record.reason for record in records)
    assert rms(errors(records)) < 3


def test_root_music_is_never_ok_on_a_wrong_lobe_beside_a_null():
    records = Run(simulator(28, 0, drift_deg=(0.01,)), method="root-music").records(400)
    ok = with_status(records, "ok")
    assert 20 < len(ok) < 400
    assert np.abs(errors(ok)).max() < 0.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "m"), [(2, 4), (3, 3)])
@pytest.mark.parametrize("angle_deg", [-40, 7, 22])
def test_small_arrays_take_their_sectors_in_turns(method, k, m, angle_deg):
    run = Run(simulator(angle_deg, 20, k=k, m=m, snapshots=1000), method=method)
    records = run.records(16)
    turns = len(run.engine.plan.cycle)
    assert turns > 1
    assert not with_status(records[: turns - 1], "ok")
    last = records[-1]
    assert last.slots_used == turns
    assert abs(last.angle_deg - angle_deg) < np.diff(last.sector_deg).max() * 0.6


@pytest.mark.parametrize("method", ["max-rp", "max-rp-qi"])
def test_sector_methods_need_no_phase_calibration(method):
    records = Run(simulator(-25, 10, channel_phase_error_deg=360), method=method).records(20)
    assert {record.status for record in records} == {"ok"}
    assert rms(errors(records)) < 1.5


@pytest.mark.parametrize("method", [*METHODS, "ml"])
@pytest.mark.parametrize("snr_db", [0, 20, 60])
@pytest.mark.parametrize(("k", "m"), [(128, 8), (2, 4), (6, 1)])
def test_snr_is_that_of_one_element(method, snr_db, k, m):
    records = with_status(
        Run(simulator(41, snr_db, k=k, m=m, snapshots=400), method=method).records(40), "ok"
    )
    assert np.median([record.snr_db for record in records]) == pytest.approx(snr_db, abs=1)


def test_qi_finds_the_top_of_a_parabola():
    sector_deg = np.array([-30.0, -10, 5, 30, 50])
    power = 5000 - (sector_deg - 9.5) ** 2
    assert max_rp(sector_deg, power) == 5
    assert max_rp_qi(sector_deg, power) == pytest.approx(9.5)


def test_qi_uses_neighbours_not_the_three_largest():
    assert max_rp_qi(np.arange(7.0), np.array([9, 0, 2, 10, 2, 0, 9.5])) == 3


def test_qi_keeps_the_centre_at_an_edge_but_a_circle_has_none():
    sector_deg, power = np.array([-135.0, -45, 45, 135]), np.array([4.0, 1, 0, 4])
    assert max_rp_qi(sector_deg, power) == -135
    assert max_rp_qi(sector_deg, power, wraps=True) == pytest.approx(-180)


@pytest.mark.parametrize(("k", "m"), [(8, 8), (4, 4), (3, 3), (2, 4)])
@pytest.mark.parametrize("angle_deg", [-36, 22, 49])
def test_sector_powers_are_not_ok_elsewhere_for_bursts_that_miss_some_turns(k, m, angle_deg):
    elements = Elements(k * m, angle_deg, seed=0, airtime=lambda slot: float(slot % 3 == 1))
    records = Run(DigitalShifters(elements, Layout.line(k, m)), method="max-rp-qi").records(30)
    assert any(record.sources for record in records)
    assert all(abs(e.angle_deg - angle_deg) < 3 * e.sigma_deg + 1 for e in with_status(records, "ok"))
