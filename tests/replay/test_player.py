"""Cutting a file into slots, and the options that say how."""

import os
import tracemalloc

import numpy as np
import pytest

from hardware.errors import InputError, RunError
from hardware.frontend import Adjustment
from tests.replay.scene import ANGLE_DEG, by_hand, emitter, npy, opened, parts, samples_of, slots_of, written
from tests.support.in_process import Run

X = emitter()
RATE = {"sample_rate_hz": 1000.0}


@pytest.fixture
def path(tmp_path):
    return npy(tmp_path / "x.npy", X)


def record_of(path, source=None, **options):
    with opened(path, source, **options) as player:
        return Run(player).records(1)[0]


def test_slots_are_1024_snapshots_and_what_is_left_over_is_said(path, caplog):
    slots = slots_of(path, None)
    assert [(slot.index, slot.time_s, slot.samples.shape) for slot in slots] == [
        (n, None, (4, 1024)) for n in (0, 1)
    ]
    assert "952 snapshots did not fill a slot" in caplog.text


def test_a_short_file_is_one_slot_unless_a_longer_one_is_asked_for(tmp_path):
    path = npy(tmp_path / "x.npy", X[:, :300])
    assert np.array_equal(samples_of(path, None), X[:, :300])
    with pytest.raises(InputError, match="only 300 snapshots"):
        opened(path, {"snapshots": 301})


def test_start_and_duration(path):
    slots = slots_of(path, 100, RATE, start_s=0.5, duration_s=0.3)
    assert [(slot.index, slot.time_s) for slot in slots] == [(5, 0.5), (6, 0.6), (7, 0.7)]
    assert np.array_equal(slots[0].samples, X[:, 500:600])
    with pytest.raises(InputError, match="give --sample-rate"):
        opened(path, start_s=0.5)
    with pytest.raises(InputError, match="past the end"):
        opened(path, RATE, start_s=3)


def test_a_loop_and_a_seek_start_estimation_afresh(path):
    with opened(path, RATE | {"snapshots": 1000}, loop=True, start_s=1) as player:
        slots = [player.read(1000) for _ in range(3)]
        assert [(slot.index, slot.restart) for slot in slots] == [(1, False), (2, False), (1, True)]
        player.adjust(Adjustment(position=0.5, loop=False))
        slot = player.read(1000)
        assert slot.restart
        assert np.array_equal(slot.samples, X[:, 2000:])
        assert player.read(1000) is None


def test_the_slot_length_can_change_with_nothing_lost(path):
    with opened(path) as player:
        pieces = [player.read(count).samples for count in (1024, 100, 7, 1869)]
    assert np.array_equal(np.hstack(pieces), X)


def test_swapped_cables_show_as_a_misfit_and_a_channel_order_repairs_them(path, tmp_path):
    swapped = npy(tmp_path / "swapped.npy", X[[0, 2, 3, 1]])
    right, wrong = record_of(path), record_of(swapped)
    assert wrong.match < 0.8 < 0.99 < right.match
    assert wrong.status != "ok" or wrong.sigma_deg > 5 * right.sigma_deg
    assert np.array_equal(samples_of(swapped, channel_order=(0, 3, 1, 2)), X)
    with pytest.raises(InputError, match="channels 0 to 3"):
        opened(path, channel_order=(1, 2, 3, 4))


def test_a_channel_order_can_leave_channels_out(tmp_path):
    path = npy(tmp_path / "x.npy", np.vstack([X[:1] * 0, X]))
    assert record_of(path, channel_order=(1, 2, 3, 4)).angle_deg == pytest.approx(ANGLE_DEG, abs=0.1)


def test_conjugating_mirrors_the_angle(path):
    assert record_of(path, conjugate=True).angle_deg == pytest.approx(-ANGLE_DEG, abs=0.1)


def test_clipping_follows_the_full_scale_and_the_channel_order(tmp_path):
    counts = parts(X[:, :200], "i2") // 16
    counts[150, 1, 1] = 2047
    path = written(tmp_path / "x.ci16", counts)
    assert [slot.clipped for slot in slots_of(path, channels=4)] == [(), ()]
    slots = slots_of(path, channels=4, full_scale=2048, channel_order=(3, 2, 1, 0))
    assert [slot.clipped for slot in slots] == [(), (2,)]
    assert slots[0].samples == pytest.approx(X[::-1, :100], abs=1e-3)


def test_recordings_of_one_array_are_played_in_turn(tmp_path):
    slots = slots_of([npy(tmp_path / f"{n}.npy", X[:, 200 * n : 200 * n + 200]) for n in range(2)])
    assert [slot.restart for slot in slots] == [False, False, True, False]
    assert np.array_equal(np.hstack([slot.samples for slot in slots]), X[:, :400])


def test_a_huge_file_is_never_loaded(tmp_path):
    meta = by_hand(tmp_path / "x", X.T, {"core:sha512": "0" * 128})
    os.truncate(meta.with_suffix(".sigmf-data"), 10**10)
    tracemalloc.start()
    try:
        with opened(meta) as player:
            assert np.array_equal(player.read(1024).samples, X[:, :1024])
            player.adjust(Adjustment(position=1))
            assert player.read(1024).index == 10**10 // 32 // 1024 - 1
        assert tracemalloc.get_traced_memory()[1] < 1 << 22
    finally:
        tracemalloc.stop()


def test_a_file_that_shrinks_while_it_plays(tmp_path):
    with opened(path := written(tmp_path / "x.cf32", X.T), channels=4) as player:
        os.truncate(path, 100)
        with pytest.raises(RunError, match="cut short while it was being read"):
            player.read(100)
