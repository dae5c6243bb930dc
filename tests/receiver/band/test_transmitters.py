"""One transmitter is one emitter, whatever it sends. Each waveform is written out, at 2.4 MS/s."""

import numpy as np
import pytest

from benchmarks.crowded_band import LAYOUT, RATE_HZ, band_limited, wave
from hardware import Layout, Length
from hardware.shifters import DigitalShifters
from tests.support.in_process import Run, Written, gaussian, with_status

TOTAL = 1 << 17
TICKS = np.arange(TOTAL)


def at(frequency_hz):
    """A unit carrier that has this frequency in each sample."""
    return np.exp(2j * np.pi / RATE_HZ * np.cumsum(np.broadcast_to(frequency_hz, TOTAL)))


def held(random, values, samples):
    """One of the values at random, for so many samples at a time."""
    return random.choice(values, TOTAL // samples + 1)[TICKS // samples]


def hopping(random, samples):
    return at(held(random, np.arange(-975e3, 1e6, 50e3), samples))


def speech(offset_hz, tone_hz=800):
    return at(offset_hz + 3e3 * np.cos(2 * np.pi * tone_hz / RATE_HZ * TICKS))


def clipped(signal):
    """An overdriven receiver adds harmonics, which are keyed with the signal."""
    return 4 * (np.clip(signal.real, -0.6, 0.6) + 1j * np.clip(signal.imag, -0.6, 0.6))


def line(angle_deg, scale=1.0):
    return np.exp(1j * np.pi * np.arange(8)[:, None] * np.sin(np.radians(angle_deg)) * scale)


def run(random, waves, length, *, layout=LAYOUT, hybrid=None, error_deg=8, frequency_hz=None, **asked):
    errors = np.exp(1j * np.radians(error_deg) * random.standard_normal((len(waves), 1)))
    samples = errors * waves + gaussian(random, *waves.shape)
    front_end = Written(samples / 500, layout, length, sample_rate_hz=RATE_HZ, frequency_hz=frequency_hz)
    running = Run(DigitalShifters(front_end, hybrid) if hybrid else front_end, **{"sources": "auto"} | asked)
    return running.records(64), running.warnings


def assert_emitters(records, angles_deg, *, ok_share=0.9):
    """Each angle has one id, which is `ok` near it in this share of the slots."""
    sources = [source for record in records for source in record.sources]
    by_id = [
        with_status([each for each in sources if each.id == n], "ok") for n in {each.id for each in sources}
    ]
    assert min(map(len, by_id)) >= ok_share * len(records)
    assert sorted(np.median([each.angle_deg for each in ok]) for ok in by_id) == pytest.approx(
        angles_deg, abs=7
    )


SIGNALS = {
    "chirp": lambda random: at(-250e3 + 125e3 * (TICKS / 40_000 % 1)),
    "wide fsk": lambda random: at(held(random, [350e3, 480e3], 2000)),
    "fast fsk": lambda random: at(held(random, [350e3, 480e3], 300)),
    "hopper": lambda random: hopping(random, 9000),
    "on-off keying": lambda random: held(random, [0, 1, 1], 500) * at(-600e3),
    "clipped keying": lambda random: clipped(held(random, [0, 1, 1], 700) * at(40e3)) * at(200e3),
    "fm by one tone": lambda random: at(300e3 + 40e3 * np.cos(2 * np.pi * 19e3 / RATE_HZ * TICKS)),
    "am by one tone": lambda random: at(300e3) * (1 + 0.9 * np.cos(2 * np.pi * 30e3 / RATE_HZ * TICKS)),
    "unfiltered psk": lambda random: 5 * held(random, [-1, 1], 40) * at(-400e3),
}


@pytest.mark.parametrize("length", [1024, 8192, TOTAL])
@pytest.mark.parametrize("name", SIGNALS)
def test_one_transmitter_is_one_emitter(name, length):
    random = np.random.default_rng(length)
    records, warnings = run(random, 3 * wave(65) * SIGNALS[name](random), length)
    assert_emitters(records, [65], ok_share=0.8 if "keying" in name else 1)
    assert not warnings


def test_an_emitters_band_is_what_it_occupied_in_that_slot():
    frequency_hz = np.where(TICKS < 8192 + 4096, -300e3, 500e3)
    first, both, last = run(np.random.default_rng(0), 3 * wave(65) * at(frequency_hz), 8192)[0][:3]
    found = np.array(
        [(each.sources[0].offset_hz, each.sources[0].bandwidth_hz) for each in (first, both, last)]
    )
    assert found[[0, 2]] == pytest.approx(np.array([(-300e3, 500), (500e3, 500)]), abs=700)
    assert found[1] == pytest.approx((100e3, 800e3), abs=60e3)


@pytest.mark.parametrize("length", [1024, 2048, 32768])
def test_a_station_beside_a_keyed_one_34_db_stronger_keeps_its_bearing(length):
    random = np.random.default_rng(1)
    keyed = 100 * wave(-15) * held(random, [0, 1], 400) * at(-150e3)
    records, _ = run(random, keyed + 2 * wave(120) * speech(-70e3), length)
    # The key is up for the whole of about a sixth of the shortest slots.
    assert_emitters(records, [-15, 120], ok_share=0.7 if length == 1024 else 0.9)


@pytest.mark.parametrize(("k", "m", "length"), [(4, 2, 1024), (4, 2, 4096), (4, 2, 32768), (2, 4, 2048)])
def test_hoppers_keep_their_ids_and_their_evidence_on_a_hybrid_array(k, m, length):
    random = np.random.default_rng(2)
    waves = 3 * line(-20) * hopping(random, 5000) + 3 * line(35) * hopping(random, 8000)
    records, _ = run(random, waves, length, layout=Layout.line(8), hybrid=Layout.line(k, m))
    for angle_deg in (-20, 35):
        right = [any(abs(e.angle_deg - angle_deg) < 5 for e in with_status(r.sources, "ok")) for r in records]
        assert np.mean(right) >= 0.75
    assert len({each.id for record in records for each in record.sources}) == 2


@pytest.mark.parametrize("length", [1024, 16384])
def test_two_stations_on_one_mast_are_two_emitters(length):
    records, _ = run(
        np.random.default_rng(3), wave(-80) * (3 * speech(100e3) + 2 * speech(-200e3, 1100)), length
    )
    assert_emitters(records, [-80, -80])
    assert len({(each.id, each.offset_hz > 0) for record in records for each in record.sources}) == 2


@pytest.mark.parametrize("length", [4096, TOTAL])
def test_a_station_20_db_under_another_on_its_mast_is_listed_once_it_has_lasted(length):
    random = np.random.default_rng(3)
    waves = wave(-80) * (20 * band_limited(random, TOTAL, 300e3, 100e3) + 2 * speech(-200e3))
    records, _ = run(random, waves, length)
    assert_emitters(records, [-80, -80], ok_share=0.75)
    assert len(records[0].sources) == (2 if length == TOTAL else 1)


@pytest.mark.parametrize("offset_hz", [-450e3, -200.3e3, 101e3, 555.5e3])
def test_two_plain_carriers_on_one_mast_are_two_emitters(offset_hz):
    records, _ = run(np.random.default_rng(3), 30 * wave(-80) * (at(300e3) + at(offset_hz)), TOTAL)
    assert_emitters(records, [-80, -80])


def test_a_third_station_between_two_on_one_mast_does_not_join_them():
    random = np.random.default_rng(3)
    waves = wave(-80) * 2 * (speech(100e3) + speech(-200e3, 1100))
    waves = waves + 10 * wave(-50) * band_limited(random, TOTAL, -50e3, 200e3)
    assert_emitters(run(random, waves, 16384)[0], [-80, -80, -50])


def test_two_hoppers_that_meet_on_one_frequency_are_both_heard():
    first, second = np.array([[-2e5, 5e5, -1e5, 2e5], [6e5, -4e5, 1e5, 2e5]])[:, TICKS // 8192 % 4]
    waves = 3 * line(-30) * at(first) + 3 * line(25) * at(second)
    records, _ = run(np.random.default_rng(3), waves, 2048, layout=Layout.line(8), error_deg=4)
    assert_emitters(records[16:], [-30, 25], ok_share=1)


def test_stations_on_one_mast_that_take_turns_at_different_levels_are_two_emitters():
    turn = TICKS // 32768 % 2
    waves = wave(-80) * (10 * turn * speech(100e3) + (1 - turn) * speech(-200e3))
    assert_emitters(run(np.random.default_rng(4), waves, TOTAL)[0], [-80, -80])


@pytest.mark.parametrize("angles_deg", [[-130, -40, 35, 110], [0, 50, 25, 110]])
@pytest.mark.parametrize("length", [2048, 16384, TOTAL])
def test_short_bursts_from_four_directions_on_one_frequency_are_four_emitters(length, angles_deg):
    random = np.random.default_rng(5)
    waves = np.zeros((5, TOTAL), complex)
    for n, start in enumerate(range(500, TOTAL - 3000, 3000)):
        span = slice(start + (jitter := random.integers(1000)), start + jitter + 240)  # 100 µs
        waves[:, span] = 5 * wave(angles_deg[n % 4]) * (held(random, [-1, 1], 2) * at(0))[span]
    assert_emitters(run(random, waves, length)[0], sorted(angles_deg), ok_share=0.1)


@pytest.mark.parametrize("length", [1024, 32768])
def test_a_signal_that_is_wide_against_its_carrier_is_one_emitter(length):
    random = np.random.default_rng(6)
    spectrum = gaussian(random, TOTAL) * line(-50, 1 + np.fft.fftfreq(TOTAL, 1 / RATE_HZ) / 12e6)
    layout = Layout.line(8, 1, Length(299_792_458 / 12e6 / 2.002, "m"))
    waves = 10 * np.fft.ifft(spectrum, norm="ortho")
    records, _ = run(random, waves, length, layout=layout, frequency_hz=12e6, error_deg=0)
    assert_emitters(records, [-50])
    assert max(abs(record.angle_deg + 50) for record in records) < 0.7


def test_a_late_echo_of_a_wide_signal_leaves_one_id_and_blames_no_channel():
    random = np.random.default_rng(7)
    signal = band_limited(random, TOTAL, 0, 1.4e6)
    waves = 5 * wave(30) * signal + 4.4 * wave(-95) * np.roll(signal, 10)
    records, warnings = run(random, waves, 1024, error_deg=0, sources=1)
    assert_emitters(records, [30])
    assert not [text for text in warnings if text.startswith("channel")]


@pytest.mark.parametrize("length", [1024, 8192])
def test_an_offset_that_finds_nothing_names_the_nearest_signal(length):
    waves = 2 * wave(10) * at(-230e3) + 6 * wave(90) * speech(400e3)
    records, (warning,) = run(np.random.default_rng(8), waves, length, offset_hz=-210e3)
    assert {record.status for record in records} == {"no-signal"}
    assert "the nearest signal is at -230 kHz" in warning


def test_a_carrier_at_zero_hertz_and_its_skirt_are_one_emitter():
    random = np.random.default_rng(9)
    waves = 60 * wave(25) * (1 + 0.1 * band_limited(random, TOTAL, 0, 30e3))
    records, warnings = run(random, waves, 1024, error_deg=0)
    assert_emitters(records, [25], ok_share=1)
    assert records[0].snr_db == pytest.approx(35.6, abs=1.5)
    assert not warnings
