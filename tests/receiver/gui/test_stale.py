"""Old results never pass for new ones."""

import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from hardware.frontend import Adjustment
from receiver.gui import theme
from receiver.gui.state import State
from receiver.pipeline.control import commands
from receiver.pipeline.control.client import Client, News
from tests.receiver.gui.bench import DIGITAL, Bench, where
from tests.support.running import Operator, wait_for


def looks_stale(bench):
    veiled = not len(where(bench.panes.sectors, theme.BAR)) and len(where(bench.panes.sectors, theme.RED)) > 0
    assert veiled == bench.readout.digits.struck
    return veiled


def test_a_stopped_worker_and_a_stopped_receiver_show_and_recover(open_bench):
    bench = open_bench("sim", *DIGITAL)
    (worker,) = bench.receiver.children()
    assert not looks_stale(bench)

    worker.suspend()
    bench.wait(lambda: bench.readout.digits.struck and looks_stale(bench))
    assert bench.readout.facts.text.startswith("Last result")
    with suppress(psutil.NoSuchProcess):  # the receiver may have replaced it already
        worker.kill()
    bench.wait_for_badge("OK")
    assert not looks_stale(bench)

    receiver = psutil.Process(bench.receiver.process.pid)
    receiver.suspend()
    try:
        bench.enter("angle_deg", -20, settle=False)  # nothing waits for the answer
        bench.wait_for_badge("NO RECEIVER")
        assert looks_stale(bench)
    finally:
        receiver.resume()
    bench.wait_for_badge("OK")
    bench.wait_to_read(-20, within=1)


def test_a_window_waits_for_a_receiver_and_follows_its_restart(qtbot, start_receiver, socket_address):
    with Client(socket_address) as client:
        bench = Bench(qtbot, None, client)
        bench.wait_for_badge("CONNECTING")
        assert socket_address in bench.readout.reason.text
        for view in bench.panes.views:
            bench.panes.bring_forward(view)
            bench.frames(1)
        bench.panes.bring_forward(bench.panes.angles)
        for angle_deg in (20, -50):
            receiver = start_receiver("sim", *DIGITAL, "--angle", angle_deg, "--listen", socket_address)
            bench.wait_to_read(angle_deg, within=1)
            assert np.abs(bench.panes.angles.estimates[:, 1] - angle_deg).max() < 3
            receiver.close()
        bench.window.close()


@pytest.mark.parametrize(("slot_rate_hz", "fresh_s", "stale_s"), [(60, 1.0, 2.0), (0.2, 6.0, 7.0)])
def test_stale_within_two_seconds_of_when_a_slot_was_due(
    start_receiver, monkeypatch, slot_rate_hz, fresh_s, stale_s
):
    client = start_receiver("sim", *DIGITAL, "--slot-rate", slot_rate_hz).client()
    state = State(client)
    news = wait_for(lambda: (news := client.poll()).readings and news)
    start_s = time.monotonic()
    monkeypatch.setattr(type(client), "connected", True)
    for after_s, stale in ((0, False), (fresh_s, False), (stale_s, True)):
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda after_s=after_s: start_s + after_s)
            state.take(News() if after_s else news)
        assert state.condition.stale == stale


def test_a_window_that_fell_behind_skips_to_the_newest_and_counts_the_rest(open_bench):
    bench = open_bench("sim", "--snapshots", 4, "--slot-rate", 20)
    # No frame is drawn until the receiver is paused.
    at = Operator(bench.receiver.client())
    at.do(commands.Pace(0.0))
    at.until(lambda status: status.reported > 3000)
    at.do(commands.Adjust(Adjustment(angle_deg=-20.0)))
    at.fresh(20)
    at.do(commands.Pause(True))
    total = at.until(lambda status: status.reported == status.captured).reported

    counts = set()
    bench.window.framed.connect(lambda: counts.add(bench.state.history.count))
    bench.wait_to_read(-20)
    bench.wait(lambda: bench.state.record.slot == total - 1)
    assert len(counts) <= 7  # at 30 frames a second, a quarter of a second
    assert bench.state.skipped > 1000
    assert bench.state.history.count + bench.state.skipped == total
