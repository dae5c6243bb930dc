"""Old results never pass for new ones."""

import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from PyQt5.QtGui import QColor

from hardware.frontend import Adjustment
from receiver.gui import theme
from receiver.gui.views import marks
from receiver.pipeline.control import commands
from receiver.pipeline.control.client import Client, News
from tests.receiver.gui.bench import DIGITAL, DIGITAL_FLAGS, Bench, pixels, where
from tests.support.running import Operator


def looks_stale(bench):
    veiled = (
        not len(where(bench.panes.compass, theme.YELLOW)) and len(where(bench.panes.compass, theme.RED)) > 0
    )
    assert veiled == bench.readout.digits.struck
    return veiled


def test_a_stopped_worker_and_a_stopped_receiver_show_and_recover(start_bench):
    bench = start_bench("sim", *DIGITAL_FLAGS)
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
        for view in bench.panes.tabs:
            bench.panes.bring_forward(view)
            bench.frames(1)
        bench.panes.bring_forward(bench.panes.angles)
        for angle_deg in (20, -50):
            receiver = start_receiver("sim", *DIGITAL_FLAGS, "--angle", angle_deg, "--listen", socket_address)
            bench.wait_to_read(angle_deg, within=1)
            bench.frames(3)
            assert np.abs(bench.panes.angles.estimates[:, 1] - angle_deg).max() < 3
            receiver.close()
        bench.window.close()


@pytest.mark.parametrize(("slot_rate_hz", "fresh_s", "stale_s"), [(60, 1.0, 2.0), (0.2, 6.0, 7.0)])
def test_stale_within_two_seconds_of_when_a_slot_was_due(
    open_bench, monkeypatch, slot_rate_hz, fresh_s, stale_s
):
    bench = open_bench("sim", **DIGITAL | {"slot_rate": slot_rate_hz})
    client, state, news = bench.window.client, bench.state, News([bench.state.heard.reading])
    start_s = time.monotonic()
    monkeypatch.setattr(type(client), "connected", True)
    for after_s, stale in ((0, False), (fresh_s, False), (stale_s, True)):
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda after_s=after_s: start_s + after_s)
            state.take(News() if after_s else news)
        assert state.condition.stale == stale


def test_frozen_and_paused_never_look_live(open_bench):
    bench = open_bench("sim", **DIGITAL, angle=10, snr=30)

    def looks_live():
        framed = (pixels(bench.panes.compass)[0, 100] == QColor(theme.SKY).getRgb()[:3]).all()
        green = len(where(bench.readout, theme.GREEN)) > 0
        assert green != framed
        return green

    bench.wait_for_badge("OK")
    assert looks_live()
    bench.press("H")
    bench.press("F")
    bench.enter("angle_deg", -40)
    reported = bench.state.status.reported
    bench.wait(lambda: bench.state.status.reported > reported + 10)
    assert (bench.badge, bench.angle, looks_live()) == ("FROZEN", pytest.approx(10, abs=0.5), False)

    # What came meanwhile is shown on thawing, though nothing more comes.
    bench.pause()
    assert bench.badge == "FROZEN"
    bench.press("F")
    assert (bench.badge, bench.angle, looks_live()) == ("PAUSED", pytest.approx(-40, abs=0.5), False)
    bench.picture("paused")
    (held,) = [mark for mark in bench.panes.compass.marks if mark.style is marks.HELD]
    assert held.angle_deg == pytest.approx(10, abs=0.5)
    bench.press("Space")
    bench.wait_for_badge("OK")
    assert looks_live()


def test_a_window_that_fell_behind_skips_to_the_newest_and_counts_the_rest(open_bench):
    # Many sectors make long records, so that few fill the receiver's store of them.
    bench = open_bench("sim", subarrays=1024, elements=2, snapshots=4, method="max-rp", slot_rate=20)
    bench.pause()
    before = bench.state.status.reported - bench.state.history.count - bench.state.skipped
    # No frame is drawn until the receiver is paused.
    at = Operator(bench.receiver.client())
    at.do(commands.Pace(0.0))
    at.do(commands.Pause(False))
    at.until(lambda status: status.reported > before + 500)
    at.do(commands.Adjust(Adjustment(angle_deg=-20.0)))
    at.fresh(20)
    at.do(commands.Pause(True))
    total = at.until(lambda status: status.reported + status.dropped == status.captured).reported - before

    counts = set()
    bench.window.framed.connect(lambda: counts.add(bench.state.history.count))
    bench.wait(lambda: bench.state.record.truth_deg == -20)
    bench.wait(lambda: bench.state.record.slot == total - 1)
    assert len(counts) <= 7  # at 30 frames a second, a quarter of a second
    assert bench.state.skipped > 100
    assert bench.state.history.count + bench.state.skipped == total
