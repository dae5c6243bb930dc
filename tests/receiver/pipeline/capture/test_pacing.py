"""When a source that can wait is read, on a made-up clock."""

import numpy as np
import pytest

from hardware import Beams, InputError, Layout, Slot, SourceInfo
from receiver.pipeline.capture.pacing import Pacer

LAYOUT = Layout.line(2)


def info(**more):
    return SourceInfo(**{"label": "", "layout": LAYOUT, "snapshots": 100, "sample_rate_hz": 1e4} | more)


def waits_s(pacer, source, times_s, late_s=0.0):
    """The time from each read to the next, where each but the first comes `late_s` after it is due."""
    due_s = [100.0]
    for index, time_s in enumerate(times_s):
        slot = Slot(index, np.zeros((2, 100), np.complex64), Beams.broadside(LAYOUT), time_s)
        pacer.tick(source, slot, due_s[-1] + (late_s if index else 0))
        due_s.append(pacer.due_s)
    return np.diff(due_s)


@pytest.mark.parametrize(
    ("pacer", "source", "rate_hz"),
    [
        (Pacer(), info(), 0),
        (Pacer(slot_rate_hz=7), info(), 7),
        (Pacer(slot_rate_hz=0, watched=True), info(), 0),
        (Pacer(speed=0.5), info(), 50),
        (Pacer(watched=True), info(), 20),
        (Pacer(watched=True), info(realtime=True), 0),
        (Pacer(watched=True), info(length_snapshots=10**6), 100),
        (Pacer(watched=True), info(length_snapshots=50_000), 50),
        (Pacer(watched=True), info(length_snapshots=1000), 20),
    ],
)
def test_the_rate(pacer, source, rate_hz):
    assert pacer.rate_hz(source) == pytest.approx(rate_hz)


def test_a_late_slot_is_made_up_for_but_a_pause_is_not():
    assert waits_s(Pacer(slot_rate_hz=10), info(), [None] * 3, late_s=0.02) == pytest.approx([0.1] * 3)
    assert waits_s(Pacer(slot_rate_hz=10), info(), [None] * 2, late_s=5) == pytest.approx([0.1, 5.1])


def test_speed_counts_the_gaps_between_a_radios_buffers_but_not_an_hours_outage():
    assert waits_s(Pacer(speed=2), info(), [0, 0.5, 1, 3600]) == pytest.approx([0.005, 0.25, 0.25, 1.005])


def test_a_radio_keeps_its_own_pace():
    with pytest.raises(InputError, match="own pace"):
        Pacer(slot_rate_hz=5).check(info(realtime=True))
