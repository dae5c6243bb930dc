"""Small hybrid arrays with no options: the first slot, bursts and weak signals.

The signal is written out for each element in `Elements`, so the simulator's conventions play no part.
"""

import itertools

import numpy as np
import pytest
from scipy.special import eval_laguerre

from benchmarks.small_arrays import Elements, first_ok, is_right, run
from hardware import Beams, FrontEnd, Layout, Slot, SourceInfo
from hardware.shifters import DigitalShifters
from receiver import Estimation, estimate
from receiver.estimators.inference.likelihood import log_laguerre
from tests.support.in_process import with_status
from tests.support.rig import rig, scene


@pytest.mark.parametrize(("k", "m", "slots"), [(3, 3, 1), (4, 2, 1), (4, 4, 1), (5, 3, 1), (2, 4, 2)])
def test_the_first_ok_comes_at_once_and_on_the_right_lobe(k, m, slots):
    first = [first_ok(run(k, m, angle, 30, seed=n)) for n, angle in enumerate(np.linspace(-55, 55, 40))]
    assert np.mean([record.slot < slots for record in first]) >= 0.9
    assert all(is_right(record, k * m) for record in first)


@pytest.mark.parametrize(("k", "m"), [(2, 4), (4, 2), (4, 4)])
def test_no_ok_is_wrong_near_the_ends_of_the_line(k, m):
    records = [r for n, angle in enumerate((-90, -80, -70, 65, 75, 85)) for r in run(k, m, angle, 20, seed=n)]
    assert all(is_right(record, k * m) for record in with_status(records, "ok"))


@pytest.mark.parametrize(("k", "m"), [(2, 4), (4, 2), (4, 4)])
@pytest.mark.parametrize("period", [1, 4, 8])
def test_pulses_of_any_period_and_steady_emitters_are_ok(k, m, period):
    records = [
        record
        for seed, angle in enumerate((-31, 7, 48))
        for record in run(k, m, angle, 40 * period, seed=seed, airtime=lambda slot: float(slot % period == 0))
    ]
    right = sum(is_right(record, k * m) for record in with_status(records, "ok"))
    assert right >= (0.95 if period == 1 else 0.8) * len(records) / period
    assert len(with_status(records, "ok")) - right <= 1


@pytest.mark.parametrize("plan", [None, "track", "sweep"])
@pytest.mark.parametrize(("k", "m"), [(2, 2), (3, 4), (6, 3), (16, 4)])
def test_any_pattern_of_pauses_gives_a_record_for_each_slot_and_no_wrong_ok(k, m, plan):
    random = np.random.default_rng(k * m)
    for seed in range(3):
        lengths = [10, 2, *random.integers(1, 12, 14)]
        on = np.concatenate([np.full(length, 1 - n % 2) for n, length in enumerate(lengths)])
        elements = Elements(k * m, random.uniform(-50, 50), seed=seed, airtime=on.item)
        front_end = DigitalShifters(elements, Layout.line(k, m))
        records = list(itertools.islice(estimate(front_end, Estimation(plan=plan)), len(on)))
        assert [record.slot for record in records] == list(range(len(on)))
        assert all(is_right(record, k * m) for record in with_status(records, "ok") if on[record.slot])


def test_a_weak_signal_is_found_by_the_sweep():
    first = [first_ok(run(2, 4, angle, 60, seed=n, snr_db=-9)) for n, angle in enumerate((-40, -5, 25))]
    assert all(is_right(record, 8) for record in first)


def test_a_front_end_that_declares_no_switches_gets_equal_magnitudes():
    class Own(FrontEnd):
        info = SourceInfo(label="own", layout=Layout.line(2, 4), snapshots=64)
        index = -1

        def set_weights(self, beams):
            self.beams = beams
            magnitudes.append(np.abs(beams.weights))

        def read(self, snapshots):
            self.index += 1
            samples = random.standard_normal((2, snapshots, 2)) @ [1, 1j]
            return Slot(self.index, samples.astype(np.complex64), self.beams)

    magnitudes, random = [], np.random.default_rng(0)
    Own.beams = Beams.broadside(Own.info.layout)
    assert len(list(itertools.islice(estimate(Own()), 40))) == 40
    assert np.array(magnitudes) == pytest.approx(0.5)


def test_the_emulated_phaser_is_ok_by_its_second_slot():
    with rig("phaser", scene(-35.0)) as (_, radio):
        records = list(itertools.islice(estimate(radio, Estimation(assume_calibrated=True)), 20))
    assert [record.status for record in records[1:]] == ["ok"] * 19
    assert records[1].angle_deg == pytest.approx(-35, abs=1)


@pytest.mark.parametrize("order", [1, 3, 11])
def test_the_laguerre_approximation_is_within_its_stated_error(order):
    z = np.geomspace(0.3, 1e4, 50)
    assert log_laguerre(order, z) == pytest.approx(np.log(eval_laguerre(order, -z)), abs=0.35)
