"""Long slots in memory that the receiver and its worker share."""

import os
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import psutil
import pytest

from hardware import Beams, InputError, Layout, Slot, SourceOptions
from receiver import estimate
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.shared import BLOCK_BYTES, BLOCKS, SharedSlots, SharedView
from receiver.pipeline.worker import jobs
from replay import ReplayOptions, open_replay
from tests.support.in_process import gaussian
from tests.support.running import wait_for

LAYOUT = Layout.line(4)


def slot_of(value, snapshots=5001, order="C"):
    samples = np.array(value + np.arange(4 * snapshots).reshape(4, -1), np.complex64, order=order)
    return Slot(0, samples, Beams.broadside(LAYOUT))


def across(slot, shared, view):
    """The samples as the worker has them, and how many bytes of them were in the message."""
    header, *buffers = jobs.pack(slot, 0, dropped=0, detail=False, with_beams=True, shared=shared)
    header, buffers = wire.Decoder(jobs.SlotHeader).decode(header), [memoryview(each) for each in buffers]
    return jobs.unpack(header, buffers, LAYOUT, None, view).samples, buffers[0].nbytes


@pytest.fixture
def ends():
    shared = SharedSlots.create()
    return shared, SharedView(shared.descriptor)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("snapshots", "sent_bytes"), [(5001, 0), (100, 3200)])
def test_a_long_slot_arrives_exactly_and_in_its_own_order_with_no_samples_sent(
    ends, order, snapshots, sent_bytes
):
    slot = slot_of(1j, snapshots, order)
    samples, sent = across(ends[0].moved(slot), *ends)
    assert (samples == slot.samples).all()
    assert (samples.strides, sent) == (slot.samples.strides, sent_bytes)


def test_samples_that_either_process_keeps_are_never_overwritten(ends):
    shared, random, kept = ends[0], np.random.default_rng(0), []
    for value in range(300):
        slot = shared.moved(slot_of(value, int(random.integers(4096, 30000))))
        samples, sent = across(slot, *ends)
        assert sent == 0  # ten times the memory has passed through by the end
        kept.append((value, [slot.samples, samples][random.integers(2)][:, :1].T))
        if len(kept) > 10:
            del kept[random.integers(10)]
        assert [view[0, 0] for _, view in kept] == [each for each, _ in kept]


def test_when_it_is_full_slots_go_in_the_message_until_the_worker_that_holds_it_ends(ends):
    shared, view = ends
    shared.allocate(BLOCKS * BLOCK_BYTES)
    held = view.take(0, BLOCKS * BLOCK_BYTES)
    assert across(shared.moved(slot_of(0)), *ends)[1] > 0
    shared.release()
    assert shared.place_of(shared.moved(slot_of(0)).samples) == 0
    with pytest.raises(InputError, match="outside"):
        view.take(1, held.nbytes)


def test_a_view_into_a_shared_array_is_not_taken_for_it(ends):
    whole = ends[0].moved(slot_of(0, 1 << 15, "F"))
    for part in (whole.samples[:, 1 << 14 :], whole.samples[:, 5:], whole.samples[:, ::2]):
        assert (across(ends[0].moved(replace(whole, samples=part)), *ends)[0] == part).all()


def test_a_run_gives_the_records_of_one_process_and_kill_9_leaves_no_memory(start_receiver, tmp_path):
    random = np.random.default_rng(0)
    phase = np.pi * np.outer(np.arange(4), np.sin(np.linspace(-1, 1, 40).repeat(8192)))
    samples = np.exp(1j * phase) * gaussian(random, phase.shape[1]) + 0.1 * gaussian(random, *phase.shape)
    (0.1 * samples.T).astype(np.complex64).tofile(path := tmp_path / "long.cf32")
    running = start_receiver("replay", path, "--channels", 4, "--snapshots", 8192)
    with open_replay([path], ReplayOptions(channels=4), SourceOptions(snapshots=8192)) as player:
        expected = msgspec.json.decode(msgspec.json.encode(list(estimate(player))))
    assert running.records(40) == expected

    (worker,) = running.children()
    (mapping,) = [each for each in worker.memory_maps() if "hdoa-slots" in each.path]
    assert mapping.rss >= 8 * 4 * 8192
    # With no name in any folder, the memory lasts only as long as these two processes.
    assert os.stat(f"/proc/{worker.pid}/fd/{worker.cmdline()[-2].removeprefix('--shared=')}").st_nlink == 0
    running.process.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, "the worker to end")
    assert not Path(running.address.removeprefix("ipc://")).parent.exists()
