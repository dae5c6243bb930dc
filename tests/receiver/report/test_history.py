"""From the records of a file to its rows and its spectrogram."""

import numpy as np
import pytest

from hardware import Layout, SourceInfo
from receiver.report.history import Histories
from receiver.report.rows import rows_of
from receiver.report.spectrogram import BINS, Spectrogram
from receiver.results import Record, Source
from tests.support.in_process import digital_slot


def rows(slots, heard, false_alarm=1e-3):
    """`heard(slot)` gives that slot's entries."""
    file = Histories()
    for slot in range(slots):
        sources = tuple(heard(slot))
        status = sources[0].status if sources else "no-signal"
        reason = f"a rival at {slot}°" if status == "ambiguous" else None
        file.add(
            Record(slot=slot, time_s=slot / 1e3, method="ml", status=status, reason=reason, sources=sources),
            0,
            1e-3,
        )
    emitters, noise = file.emitters(false_alarm)
    return list(rows_of("a", emitters, file)), emitters, noise


def entry(angle_deg, id=1, *, status="ok", offset_hz=0.0, snr_db=20.0):
    return Source(angle_deg, 0.5, snr_db, id, status, offset_hz, 10e3)


def test_a_hopper_has_its_whole_range_and_the_width_of_one_hop():
    (row,), (emitter,), _ = rows(9, lambda slot: [entry(5, offset_hz=(slot % 3 - 1) * 300e3)])
    assert (row.low_hz, row.high_hz, row.bandwidth_hz) == (-305e3, 305e3, 10e3)
    assert emitter.frequencies.text() == "-305 kHz to +305 kHz"


def test_the_error_is_a_slots_own_or_the_spread_and_the_median_crosses_180():
    noise = np.random.default_rng(0).standard_normal(5000)
    for spread_deg, sigma_deg in ((0.1, 0.5), (3, 3)):
        (row,), (emitter,), _ = rows(5000, lambda n, s=spread_deg: [entry((s * noise[n]) % 360 - 180)])
        assert (abs(row.angle_deg), row.sigma_deg) == (
            pytest.approx(180, abs=0.4),
            pytest.approx(sigma_deg, rel=0.1),
        )
        assert (row.slots, row.reason, len(emitter.ok["slot"]) <= 1024) == (5000, None, True)


def test_a_moving_emitter_is_said_to_move():
    (row,), *_ = rows(101, lambda slot: [entry(slot * 0.2)])
    assert row.reason == "it moved from +0.4° to +19.6°"
    assert (row.angle_deg, row.sigma_deg) == pytest.approx((10, 6.83), abs=0.1)


def test_a_few_ok_slots_among_many_doubts_give_no_direction():
    (row,), *_ = rows(100, lambda slot: [entry(5, status="ambiguous" if slot % 10 else "ok")])
    assert (row.status, row.angle_deg, row.ok_share, row.reason) == ("ambiguous", None, 0.1, "a rival at 1°")


def test_an_emitter_that_comes_back_under_a_new_id_is_one_row():
    def heard(slot):
        first = [entry(5), entry(5, 2, offset_hz=1e5)] if slot < 5 else []
        return first or ([entry(5.2, 3), entry(40, 4, offset_hz=1e5)] if slot >= 17 else [])

    found = [(row.slots, row.bursts, row.first_slot, row.last_slot) for row in rows(20, heard)[0]]
    assert found == [(8, 2, 0, 19), (5, 1, 0, 4), (3, 1, 17, 19)]


@pytest.mark.parametrize(("every", "snr_db", "listed"), [(1000, -10, 0), (1000, 20, 3), (100, -10, 30)])
def test_lone_detections_are_left_out_only_if_noise_explains_them(every, snr_db, listed):
    found, _, noise = rows(3000, lambda n: [entry(n / 20 - 75, n, snr_db=snr_db)] * (n % every == 0))
    assert (sum(row.status == "ok" for row in found), noise) == (listed, 0 if listed else 3)


def test_the_spectrogram_keeps_a_short_burst_at_its_time_frequency_and_level():
    info = SourceInfo(label="", layout=Layout.line(2), snapshots=5 * BINS)
    spectrogram, samples = Spectrogram(), np.zeros((2, 5 * BINS), np.complex64)
    for index in range(700):
        samples[:, :BINS] = 0.1 * np.exp(2j * np.pi * np.arange(BINS) / 4) * (index == 421)
        spectrogram.add(digital_slot(samples, index), info)
    power_db, times = spectrogram.power_db, spectrogram.times
    place, column = np.unravel_index(power_db.argmax(), power_db.shape)
    assert (place, power_db.max()) == (BINS * 3 // 4, pytest.approx(-20, abs=0.01))
    assert times[column] <= 421 < times[column + 1]
    assert (len(times) - 1, times[-1]) == (power_db.shape[1], 700)
    assert power_db.shape[1] <= 1024
