"""Elevation, near sources and faulty antennas, with each wave written out."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.real_arrays import faulty_circle, panel_errors
from hardware import InputError, Layout, Length, Scene, Simulator, SourceOptions
from hardware.array import parse_panel
from hardware.emulator.options import EmulatorOptions
from receiver import Estimation, estimate, find_direction
from replay import ReplayOptions, open_replay
from tests.support.in_process import digital_engine, digital_slot, gaussian, rms, with_status
from tests.support.rig import rig, scene

WAVELENGTH_M = 299_792_458 / 1240e6


def heard(wave, seed=0, snapshots=200):
    random = np.random.default_rng(seed)
    return 10 * np.outer(wave, gaussian(random, snapshots)) + gaussian(random, len(wave), snapshots)


def from_above(points, azimuth_deg, elevation_deg):
    forward, right, up = np.transpose(points)
    az, el = np.radians([azimuth_deg, elevation_deg])
    return np.exp(2j * np.pi * (np.cos(el) * (forward * np.cos(az) + right * np.sin(az)) + up * np.sin(el)))


def from_near(points, azimuth_deg, distance):
    az = np.radians(azimuth_deg)
    source = np.mean(points, axis=0) + distance * np.array([np.cos(az), np.sin(az), 0])[: np.shape(points)[1]]
    distances = np.linalg.norm(points - source, axis=1)
    return np.exp(-2j * np.pi * distances) * distance / distances


PANEL = [(0, right / 2, up / 2) for up in range(4) for right in range(4)]
CUBE = [(0.4 * f, 0.4 * r, 0.4 * u) for f, r, u in itertools.product(range(2), repeat=3)]
CIRCLE = [(0.4 * np.cos(turn), 0.4 * np.sin(turn), 0) for turn in 2 * np.pi * np.arange(5) / 5]


@pytest.mark.parametrize(
    ("points", "azimuth_deg", "elevation_deg"),
    [
        (PANEL, 20, 35),
        (PANEL, -40, -15),
        (CUBE, 150, -30),
        (CUBE, -100, 60),
        *((CIRCLE, 70, up) for up in (30, 50, 65)),
    ],
)
def test_both_angles_have_the_stated_signs(points, azimuth_deg, elevation_deg):
    samples = heard(from_above(points, azimuth_deg, elevation_deg))
    record = find_direction(samples, Estimation(find_elevation=points is CIRCLE), layout=Layout.of(points))
    assert record.status == "ok"
    assert (record.angle_deg, record.elevation_deg) == pytest.approx((azimuth_deg, elevation_deg), abs=1)


@pytest.mark.parametrize("shape", ["4x4", "4x8/2x4"])
def test_panels_reach_the_bound_and_their_error_bars_are_true(shape):
    errors, bounds, sigmas, share = panel_errors(shape, 50)
    assert share > 0.95
    for axis in (0, 1):
        assert rms(errors[:, axis] / bounds[:, axis]) < 1.2
        assert 0.8 < rms(errors[:, axis] / sigmas[:, axis]) < 1.2


def test_a_panel_is_numbered_in_rows_and_tiled_with_its_subarrays():
    layout = Layout.panel(parse_panel("4x8/2x4"))
    assert (layout.positions[9], layout.members[1]) == ((0, 0.5, 0.5), (4, 5, 6, 7, 12, 13, 14, 15))


@pytest.mark.parametrize("text", ["4", "4x8/3x4", "0x4", "4x8/"])
def test_a_bad_panel_is_refused(text):
    with pytest.raises(InputError):
        parse_panel(text)


def test_a_line_is_refused_elevation():
    with pytest.raises(InputError, match="cone angle"):
        digital_engine(4, find_elevation=True)


def test_a_flat_array_says_when_elevation_explains_its_misfit():
    engine = digital_engine(5, layout=Layout.of(CIRCLE))
    outcomes = [engine.process(digital_slot(heard(from_above(CIRCLE, 70, 65), n), n)) for n in range(12)]
    (warning,) = [text for each in outcomes for text in each.warnings]
    assert "--find-elevation" in warning
    assert [each.record.angle_deg for each in outcomes] == pytest.approx([70] * 12, abs=1)


@pytest.mark.parametrize(("angle_deg", "range_m"), [(-30, 0.5), (10, 1.0), (40, 1.5)])
def test_a_near_source_gives_its_angle_from_the_centre_and_its_range(angle_deg, range_m):
    wave = from_near(np.array(Layout.line(9).positions), angle_deg, range_m / WAVELENGTH_M)
    record = find_direction(heard(wave), frequency_hz=1240e6)
    assert (record.status, record.angle_deg) == ("ok", pytest.approx(angle_deg, abs=0.3))
    assert record.range_m == pytest.approx(range_m, rel=0.05)
    assert find_direction(heard(wave)).range_m is None


def test_a_panel_gives_the_range_too():
    points = np.array([(0, right / 2, up / 2) for up in range(8) for right in range(8)])
    record = find_direction(heard(from_near(points, 20, 8)), layout=Layout.of(points), frequency_hz=1240e6)
    assert (record.angle_deg, record.range_m) == pytest.approx((20, 8 * WAVELENGTH_M), rel=0.05)


def test_the_simulator_puts_its_emitter_at_the_range_asked_for():
    options = SourceOptions(subarrays=9, elements=1, frequency_hz=1240e6)
    record = next(estimate(Simulator(Scene(angle_deg=(25,), range_m=(0.8,), snr_db=(20,)), options)))
    assert (record.angle_deg, record.range_m) == pytest.approx((25, 0.8), rel=0.03)


def test_echoes_and_element_errors_are_seldom_taken_for_a_range():
    random, ranged = np.random.default_rng(1), 0
    for seed in range(60):
        direct, echo = np.exp(
            1j * np.pi * np.outer(0.2 + np.array([0, random.uniform(-0.5, 0.5)]), np.arange(9))
        )
        wave = (
            direct + 0.5 * echo * np.exp(6.3j * random.random())
            if seed % 2
            else direct * np.exp(0.17j * random.standard_normal(9))
        )
        ranged += find_direction(heard(wave, seed), frequency_hz=1240e6).range_m is not None
    assert ranged <= 2


@pytest.mark.parametrize(("count", "radius"), [(5, 0.4), (7, 0.5)])
@pytest.mark.parametrize(("factor", "word"), [(0, "dead"), (-1, "inverted")])
def test_one_faulty_antenna_gives_no_wrong_ok_and_is_named(count, radius, factor, word):
    engine, warnings = digital_engine(count, layout=Layout.circle(count, 1, Length(radius))), []
    for n, (angle_deg, samples) in enumerate(faulty_circle(count, radius, 2, factor)):
        outcome = engine.process(digital_slot(samples, n))
        warnings += outcome.warnings
        if outcome.record.status == "ok":
            assert abs((outcome.record.angle_deg - angle_deg + 180) % 360 - 180) < 10
    (warning,) = warnings
    assert warning.startswith("channel 2 ")
    assert word in warning


def test_swapped_cables_are_named():
    engine, wave = digital_engine(6), np.exp(1j * np.pi * 0.45 * np.array([0, 1, 4, 3, 2, 5]))
    warnings = [text for n in range(10) for text in engine.process(digital_slot(heard(wave, n), n)).warnings]
    assert warnings[0].startswith("channels 2 and 4 seem to be swapped")


@pytest.mark.parametrize("method", ["ml", "max-rp-qi"])
def test_an_uncalibrated_radio_is_never_ok_and_says_the_cure(method):
    with rig("phaser", scene(30.0), EmulatorOptions(errors=True)) as (_, radio):
        records = list(itertools.islice(estimate(radio, Estimation(method=method)), 20))
    assert not with_status(records, "ok")
    assert "hdoa calibrate" in records[-1].reason
    assert "--assume-calibrated" in records[-1].reason
    assert records[-1].track_deg is None


@pytest.mark.skipif("HDOA_RECORDINGS" not in os.environ, reason="HDOA_RECORDINGS is not set")
def test_real_recordings_at_one_metre():
    files = sorted(
        Path(os.environ["HDOA_RECORDINGS"], "aalto9-near").glob("*.mat"), key=lambda path: int(path.stem[6:])
    )
    misses, ranges_m = [], []
    for path, angle_deg in zip(files, range(-30, 31, 5), strict=True):
        with open_replay([path], ReplayOptions(), SourceOptions(frequency_hz=1240e6)) as front_end:
            records = list(itertools.islice(estimate(front_end), 15))
        misses.append(np.median([record.angle_deg for record in records]) - angle_deg)
        ranges_m += [record.range_m or np.inf for record in records]
    assert rms(misses) < 4
    assert np.median(ranges_m) == pytest.approx(1, rel=0.25)
