"""Constant tone extensions, written out from the standard's timing."""

import numpy as np
import pytest

from hardware import InputError, SourceOptions
from receiver import estimate
from replay import ReplayOptions, open_replay
from tests.hardware.switched.written import CIRCLE, LINE, angles_deg, response, rms_deg
from tests.support.in_process import gaussian


def packets(array, angles, slot_us, *, order=None, tone_hz=250e3, snr_db=10, early_us=0):
    """One row for each angle, each with its own crystal error, gain and phase."""
    random, order = np.random.default_rng(3), np.array(order or range(array["subarrays"]))
    slots = np.arange(148 // (2 * slot_us))
    times_us = np.append(4 + np.arange(8), 12 + 2 * slot_us * (slots + 1) - 1 - early_us)
    antennas = order[np.append(np.zeros(8, int), (slots + 1) % len(order))]
    rows = []
    for angle_deg in angles:
        turns = (tone_hz + random.uniform(-50e3, 50e3)) * 1e-6 * times_us + random.random()
        heard = response(array, angle_deg)[antennas] * np.exp(2j * np.pi * turns)
        rows.append(random.uniform(25, 50) * (heard + 10 ** (-snr_db / 20) * gaussian(random, len(heard))))
    return np.array(rows)


@pytest.fixture
def records(tmp_path):
    def records(rows, array, slot_us, replay=None, **source):
        np.save(tmp_path / "log.npy", rows)
        options = ReplayOptions(bluetooth=slot_us, **(replay or {}))
        with open_replay([tmp_path / "log.npy"], options, SourceOptions(**array, **source)) as front_end:
            return list(estimate(front_end))

    return records


@pytest.mark.parametrize("array", [CIRCLE, LINE], ids=["circle", "line"])
@pytest.mark.parametrize(("slot_us", "tone_hz"), [(1, 250e3), (2, 250e3), (2, 500e3)])
def test_each_packet_gives_an_angle(records, array, slot_us, tone_hz):
    angles = np.repeat(angles_deg(array, 6), 5)
    found = records(packets(array, angles, slot_us, tone_hz=tone_hz), array, slot_us, frequency_hz=2.44e9)
    assert rms_deg([record.angle_deg for record in found] - angles) < 3
    assert sum(record.status == "ok" for record in found) >= 24


def test_the_first_sample_slot_may_come_early_and_an_antenna_twice(records):
    order = (1, 0, 1, 2, 3)
    rows = packets(CIRCLE, [70] * 4, 2, order=order, snr_db=25, early_us=1)
    found = records(rows, CIRCLE, 2, switch_order=order)
    assert [(record.status, record.angle_deg) for record in found] == [("ok", pytest.approx(70, abs=1))] * 4


@pytest.mark.parametrize("dtype", [np.int8, np.int16, float])
def test_a_report_may_have_invalid_samples_and_shorter_packets(records, dtype):
    rows = packets(LINE, [20] * 4, 1, snr_db=25)
    parts = np.rint(np.stack([rows.real, rows.imag], axis=2)).astype(dtype)
    parts[0, [3, 20, 26, 32], 0] = parts[1, 30:] = -128
    parts[2, 42:] = parts[3, 10:] = 0
    found = records(parts, LINE, 1)
    assert [record.status for record in found] == ["ok", "ok", "ok", "invalid"]
    assert [record.angle_deg for record in found[:3]] == pytest.approx([20] * 3, abs=1)
    assert not any(record.clipped for record in found)


def test_swapped_i_and_q_are_named_and_can_be_undone(records):
    rows = packets(LINE, [20] * 3, 1, snr_db=25).conj()
    assert all("--conjugate" in record.reason for record in records(rows, LINE, 1))
    assert records(rows, LINE, 1, {"conjugate": True})[0].angle_deg == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    "rows",
    [
        packets(LINE, [-35, 20, 40, 50], 1, order=(0, 0, 1, 2, 3, 4, 5), snr_db=20),
        packets(LINE, [-35, 20, 40, 50], 1, order=(1, 2, 3, 4, 5), snr_db=20),
        gaussian(np.random.default_rng(0), 20, 82),
        10 + gaussian(np.random.default_rng(0), 20, 82),
    ],
    ids=["longer pattern", "shorter pattern", "noise", "dc"],
)
def test_what_is_not_the_stated_pattern_is_never_ok(records, rows):
    assert {record.status for record in records(rows, LINE, 1)} <= {"ambiguous", "no-signal"}


@pytest.mark.parametrize(
    ("width", "slot_us", "source", "message"),
    [
        (45, 1, {}, "give --bluetooth 2"),
        (82, 2, {}, "needs 15 to 45"),
        (156, 1, {}, "only its reference and sample slots"),
        (82, 1, {"switched": 2}, "leave out --switched"),
    ],
)
def test_rows_that_cannot_be_packets_are_refused(records, width, slot_us, source, message):
    with pytest.raises(InputError, match=message):
        records(np.ones((3, width), complex), LINE, slot_us, **source)


def test_packets_with_no_rows_need_their_length(records):
    packet = packets(LINE, [20], 2, snr_db=25)[0]
    with pytest.raises(InputError, match="--channels N"):
        records(packet, LINE, 2)
    assert records(packet, LINE, 2, {"channels": 45})[0].angle_deg == pytest.approx(20, abs=1)
