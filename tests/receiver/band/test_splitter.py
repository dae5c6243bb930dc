"""Several signals in one band.

They are written out in benchmarks/crowded_band.py, with a DC offset on each channel.
"""

import itertools

import numpy as np
import pytest

from benchmarks import crowded_band as band
from benchmarks.crowded_band import carrier, gaussian, miss_deg, nearest, run, stations, wave
from hardware import InputError, Scene
from receiver import Estimation, estimate, find_direction
from receiver.estimation import Band, parse_band
from tests.support.in_process import Run, simulator, with_status
from tests.support.rig import rig


def two_stations(random, length):
    return 3 * wave(40) * carrier(random, length, 300e3) + 2.9 * wave(80) * carrier(random, length, -450e3)


def test_eight_stations_keep_their_ids_angles_and_widths():
    records, _ = run(stations, 6, sources="auto")
    assert [len(record.sources) for record in records] == [8] * 6
    for offset_hz, bandwidth_hz, angle_deg, level_db in band.STATIONS:
        found = [nearest(record, offset_hz) for record in records]
        assert max(miss_deg(each, angle_deg) for each in found) < 3
        assert len({each.id for each in found}) == 1
        assert found[-1].bandwidth_hz == pytest.approx(bandwidth_hz, rel=0.1, abs=600)
        assert np.mean([each.snr_db for each in found]) == pytest.approx(level_db, abs=1.5)
        assert found[-1].track_deg == pytest.approx(angle_deg, abs=2)


def test_forty_carriers_are_all_listed():
    offsets_hz, angles_deg = np.linspace(-1.1e6, 1.1e6, 40), np.linspace(-170, 170, 40)
    (record,), _ = run(
        lambda random, length: sum(
            wave(a) * carrier(random, length, f) for f, a in zip(offsets_hz, angles_deg, strict=True)
        ),
        1,
        sources="auto",
    )
    assert len(record.sources) == 40
    assert max(miss_deg(nearest(record, f), a) for f, a in zip(offsets_hz, angles_deg, strict=True)) < 1


def test_stations_with_no_gap_between_them_do_not_blend():
    touching = [(100e3, 100e3, 40, 5), (200e3, 100e3, 80, 5), (275e3, 50e3, -20, -5)]
    records, _ = run(lambda random, length: stations(random, length, touching), 4, sources="auto")
    for record in records:
        assert sorted(round(source.angle_deg / 2) * 2 for source in record.sources) == [-20, 40, 80]


def test_a_carrier_within_a_wide_signal_is_listed_once_beside_it():
    def scene(random, length):
        return wave(-30) * gaussian(random, length) + wave(100) * carrier(random, length, 250e3) / 2

    for record in run(scene, 3, sources="auto")[0]:
        assert [source.angle_deg for source in record.sources] == pytest.approx([-30, 100], abs=1.5)


def test_the_record_stays_with_one_of_two_near_equals_and_says_so_once():
    records, warnings = run(two_stations, 20, 1024, info={"frequency_hz": 100e6})
    assert [record.angle_deg for record in records] == pytest.approx([records[0].angle_deg] * 20, abs=2)
    assert round(records[0].frequency_hz, -4) == {40: 100.3e6, 80: 99.55e6}[round(records[0].angle_deg, -1)]
    assert sum("--sources auto" in text for text in warnings) == 1


def test_two_emitters_on_one_frequency_do_not_blend_either():
    records, _ = run(
        lambda random, n: 3 * (wave(40) * gaussian(random, n) + wave(80) * gaussian(random, n)), 5, 1024
    )
    assert all(min(miss_deg(record, 40), miss_deg(record, 80)) < 2 for record in records)


@pytest.mark.parametrize(
    ("asked", "angle_deg"),
    [
        ({"offset_hz": -450e3}, 80),
        ({"offset_hz": 303e3}, 40),
        ({"ignore": (Band(290e3, 310e3),)}, 80),
        ({"ignore": (Band(-1.2e6, 0),)}, 40),
    ],
)
def test_a_signal_is_chosen_by_its_offset_or_by_ignoring_the_other(asked, angle_deg):
    assert max(miss_deg(record, angle_deg) for record in run(two_stations, 4, 2048, **asked)[0]) < 1


@pytest.mark.parametrize("asked", [{"offset_hz": 900e3}, {"squelch_db": 15}, {"ignore": (Band(-1e6, 1e6),)}])
def test_nothing_is_reported_where_nothing_is_wanted(asked):
    assert {record.status for record in run(two_stations, 4, 2048, **asked)[0]} == {"no-signal"}


@pytest.mark.parametrize("text", ["300k", "2:1", "a:b"])
def test_a_bad_part_of_the_band_is_refused(text):
    with pytest.raises(InputError):
        parse_band(text)


@pytest.mark.parametrize("name", band.WEAK)
def test_weak_carriers_and_short_pulses_are_found(name):
    assert sum(miss_deg(record, 70) < 5 for record in run(band.WEAK[name], 10)[0]) >= 9


@pytest.mark.parametrize("name", band.NOISES)
@pytest.mark.parametrize("length", [1024, 2048])
def test_noise_of_any_shape_keeps_to_the_false_alarm_rate(name, length):
    records, _ = run(band.NOISES[name], 400, length, noise=False, false_alarm=0.01)
    assert sum(record.status != "no-signal" for record in records) <= 8


def test_an_emitter_keeps_its_id_and_track_through_a_pause():
    slots = itertools.count()

    def scene(random, length):
        slot = next(slots)
        talking = (
            [(200e3, 12e3, 40, 0)] if slot in (0, 1, 40) else [(200e3, 12e3, -90, 0)] if slot == 20 else []
        )
        return stations(random, length, [(-300e3, 12e3, 150, -5), *talking])

    records, _ = run(scene, 41, 4096, sources="auto")
    first, other, again = (nearest(records[slot], 200e3) for slot in (1, 20, 40))
    assert first.id == again.id != other.id
    assert again.track_deg == pytest.approx(40, abs=2)


def test_a_carrier_too_weak_for_one_slot_adds_up():
    records, _ = run(lambda random, n: wave(70) * carrier(random, n, 50e3) * 10 ** (-27 / 20), 60, 1024)
    heard = [record for record in records if record.sources and record.slots_used > 1]
    assert len(heard) > 30
    assert np.median([record.angle_deg for record in heard]) == pytest.approx(70, abs=5)


def test_where_the_weights_change_the_advice_names_the_snapshots():
    weak = Run(simulator(20, -27, k=4, m=2, snapshots=1024, signal=("tone",), signal_offset_hz=(50e3,)))
    weak.records(60)
    assert any("--snapshots 16384" in text for text in weak.warnings)


def test_an_iq_image_is_not_an_emitter():
    random = np.random.default_rng(9)
    for _ in range(10):
        x = np.outer(np.exp(1j * np.pi * np.arange(4) * 0.4), 30 * carrier(random, 1024, 240e3))
        x += gaussian(random, 4, 1024)
        x = 1.03 * x.real + 1j * (x.imag * np.cos(0.035) + x.real * np.sin(0.035))
        assert len(find_direction(x, Estimation(sources="auto")).sources) == 1


@pytest.mark.parametrize(
    ("response", "realtime", "status"),
    [
        (30 * wave(25), True, "ok"),
        (5 * wave(25), False, "ok"),
        (5 * wave(25), True, "ambiguous"),
        (30 * np.ones((5, 1)), True, "ambiguous"),
        (30 * band.DC_OFFSETS, True, "ambiguous"),
    ],
)
def test_on_a_radio_only_a_strong_plane_wave_at_zero_hertz_is_ok(response, realtime, status):
    (record,), _ = run(lambda random, n: response * np.ones(n), 1, 1024, info={"realtime": realtime})
    assert record.status == status
    assert status != "ok" or record.angle_deg == pytest.approx(25, abs=3)


def test_a_strong_carrier_at_zero_hertz_is_listed_beside_a_weaker_station():
    def scene(random, length):
        return 30 * wave(25) * np.ones(length) + 3 * wave(-100) * carrier(random, length, 300e3)

    records, warnings = run(scene, 3, 4096, sources="auto")
    assert [[round(each.angle_deg) for each in record.sources] for record in records] == [[25, -100]] * 3
    assert not warnings


def test_one_snapshot_gives_no_snr_and_no_match():
    record = find_direction(
        np.exp(1j * np.pi * np.arange(16) * 0.3)[:, None] + 0.1 * gaussian(np.random.default_rng(0), 16, 1)
    )
    assert (record.snr_db, record.match) == (None, None)


def test_two_emitters_both_get_bearings_on_the_emulated_phaser():
    emitters = Scene(angle_deg=(-30, 20), snr_db=(15, 10), signal=("tone",), signal_offset_hz=(2e6, -5e6))
    with rig("phaser", emitters) as (_, radio):
        records = list(
            itertools.islice(estimate(radio, Estimation(sources="auto", assume_calibrated=True)), 40)
        )
    for offset_hz, angle_deg in ((2e6, -30), (-5e6, 20)):
        ok = with_status([nearest(record, offset_hz) for record in records], "ok")
        assert len(ok) >= 25
        assert max(miss_deg(each, angle_deg) for each in ok) < 2


def test_more_stations_than_channels_side_by_side_do_not_hide_each_other():
    listed = [(100e3 + 12.5e3 * n, 9e3, 45 * n - 160, 5) for n in range(8)]
    (record,), _ = run(lambda random, length: stations(random, length, listed), 1, 16384, sources="auto")
    assert sorted(each.angle_deg for each in record.sources) == pytest.approx([e[2] for e in listed], abs=2)


def test_two_carriers_close_together_do_not_hide_each_other_on_two_channels():
    random, ticks = np.random.default_rng(0), np.arange(1024)
    samples = gaussian(random, 2, 1024)
    for sine, offset in ((0.5, 0.14), (-0.5, 0.2)):  # their responses are orthogonal
        samples += 5 * np.exp(1j * np.pi * (sine * np.arange(2)[:, None] + 2 * offset * ticks))
    found = find_direction(samples, Estimation(sources="auto")).sources
    assert sorted(each.angle_deg for each in found) == pytest.approx([-30, 30], abs=0.5)


def test_noise_in_a_very_narrow_filter_keeps_to_the_false_alarm_rate():
    def scene(random, length):
        return band.band_limited(random, length, 100e3, 0.01 * band.RATE_HZ, rows=5)

    records, _ = run(scene, 200, 1024, noise=False, false_alarm=0.01)
    assert sum(record.status != "no-signal" for record in records) <= 5


@pytest.mark.parametrize(
    "scene",
    [
        *band.WEAK.values(),
        lambda random, length: wave(70) * carrier(random, length, 100.5 / 1024 * band.RATE_HZ) * 0.03,
        lambda random, length: wave(70) * gaussian(random, length) * 0.15,
        lambda random, length: wave(70) * np.full(length, 30),
    ],
    ids=[*band.WEAK, "carrier between two bins", "weak and wide", "at 0 Hz"],
)
def test_a_signal_is_found_at_once_after_long_empty_slots(scene):
    slots = itertools.count()
    records, _ = run(lambda random, length: scene(random, length) * (next(slots) == 3), 5, 65536)
    assert [record.status for record in records] == ["no-signal"] * 3 + ["ok", "no-signal"]
    assert miss_deg(records[3], 70) < 5
