"""How many slots may be under way between the source and the worker."""

from contextlib import closing

import pytest

from receiver.pipeline.backlog import MAX_BYTES, Backlog, Job, NumberedSetup
from tests.support.in_process import simulator


def slot_of(snapshots):
    return simulator(k=4, m=1).read(snapshots)


@pytest.mark.parametrize("snapshots", [100, 1 << 18])
def test_a_radios_queue_is_bounded_in_slots_bytes_and_age(snapshots):
    slot = slot_of(snapshots)
    with closing(Backlog()) as backlog:
        while backlog.has_room(slot, now_s=0.0) and backlog.added < 10_000:
            assert backlog.has_room(slot, now_s=1.0) == (backlog.added < 2)
            backlog.add(Job(backlog.added, None, slot, 0, 0.0, False))
    assert 2 < backlog.added < 10_000
    assert backlog.added * slot.samples.nbytes <= MAX_BYTES


def slots_under_way(snapshots, slot_s):
    """In the steady state, with a worker that takes `slot_s` for each."""
    slot = slot_of(snapshots)
    with closing(Backlog()) as backlog:
        for turn in range(60):
            while backlog.wants_more:
                backlog.add(Job(backlog.added, NumberedSetup(1, None), slot, 0, turn * slot_s, False))
            backlog.retire((), (turn + 1) * slot_s)
    return len(backlog.jobs) + 1


def test_a_source_that_can_wait_runs_further_ahead_of_a_faster_worker():
    fast, medium, slow = (slots_under_way(10, slot_s) for slot_s in (1e-4, 7e-4, 0.5))
    assert fast > medium > slow == 2  # one being estimated, and the next ready
    assert medium * 7e-4 < 0.01  # the wait that the queue adds is too short to see


def test_large_slots_overlap_their_transfer_with_estimation_until_memory_forbids_it():
    assert slots_under_way(1 << 15, 0.5) > slots_under_way(1 << 18, 0.5) == 2
