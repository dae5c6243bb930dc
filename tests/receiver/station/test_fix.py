"""Crossing bearings, against drives that are worked out with plain spherical trigonometry.

benchmarks/hunt.py measures the same over many more drives.
"""

import numpy as np
import pytest

from benchmarks.hunt import Drive, ellipse_radii, true_bearing_deg
from receiver.station.fix import locate


def test_three_foxes_are_inside_their_ellipses_with_a_fifth_of_the_bearings_stray():
    inside, false, fixes = Drive(seconds=200, speed_m_s=30, turn_s=11).tally(24)
    assert inside >= 0.9
    assert false < 0.05
    assert np.median([fix.major_m for fix in fixes]) < 400  # at a range of 2.4 km


@pytest.mark.parametrize(
    "drive",
    [
        Drive(foxes=5, turn_s=60, seconds=900),
        Drive(stray_s=10, error_s=10),
        Drive(seconds=480, stop_s=60, turn_s=20),
        Drive(foxes=1, seconds=150, stated_deg=0.1, start=(-70.0, 179.999)),
    ],
    ids=["five foxes", "lasting errors", "only at stops", "across 180° with too small a sigma"],
)
def test_each_fox_gets_one_position(drive):
    bearings, foxes = drive.draw(0)
    fixes = locate(*bearings).fixes
    assert len(fixes) == len(foxes)
    assert max(min(ellipse_radii(fix, fox) for fix in fixes) for fox in foxes) < 1.3


@pytest.mark.parametrize("stray_s", [1, 10])
def test_strays_alone_give_no_position(stray_s):
    assert Drive(foxes=0, seconds=200, stray_share=1, stray_s=stray_s).tally(3)[2] == []


def test_no_position_comes_from_one_place_or_two_or_from_driving_straight_at_it():
    bearings, ones = np.random.default_rng(0).normal(0, 2, 40), np.ones(40)
    assert not locate(48 * ones, 11 * ones, bearings, ones).fixes
    for errors in np.random.default_rng(0).normal(0, 2, (10, 40)):
        assert not locate(np.linspace(48, 48.01, 40), 11 * ones, errors, ones).fixes
    assert not locate(48 * ones, np.repeat([11, 11.01], 20), bearings + np.repeat([30, -30], 20), ones).fixes


def test_a_mounting_error_is_fitted():
    bearings, foxes = Drive(foxes=1, seconds=300, mounting_deg=-9).draw(0)
    solution = locate(*bearings)
    assert solution.mounting_error_deg == pytest.approx(-9, abs=3 * solution.mounting_sigma_deg)
    assert solution.mounting_sigma_deg < 2
    assert ellipse_radii(solution.fixes[0], foxes[0]) < 1


def test_the_ellipse_allows_for_a_mounting_error_that_the_drive_cannot_show():
    # From a circle through the fox, bearings that are all turned alike still meet in one point.
    turns = np.radians(np.linspace(120, 240, 100))
    latitude, longitude, fox = 0.01 * np.cos(turns), 0.01 * np.sin(turns), (0.01, 0.0)
    solution = locate(latitude, longitude, true_bearing_deg(latitude, longitude, fox) + 6, np.ones(100))
    assert solution.mounting_error_deg is None
    assert abs(solution.fixes[0].longitude_deg) > 0.0015
    assert ellipse_radii(solution.fixes[0], fox) < 1


def test_bearings_count_by_their_sigma():
    longitude, fox = np.linspace(0, 0.03, 60), (0.01, 0.015)
    sigma = np.tile([1.0, 12.0], 30)
    bearings = true_bearing_deg(np.zeros(60), longitude, fox) + sigma * np.random.default_rng(0).normal(
        size=60
    )
    weighted, alike = (
        locate(np.zeros(60), longitude, bearings, each).fixes[0] for each in (sigma, np.full(60, 8.5))
    )
    assert ellipse_radii(weighted, fox) < 1
    assert weighted.minor_m < alike.minor_m / 2


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_drives_give_finite_positions_or_none(seed):
    random = np.random.default_rng(seed)
    count, span_deg = random.choice([6, 7, 40]), random.choice([1e-3, 0.1, 100])
    places = random.uniform(-span_deg, span_deg, (2, count // random.choice([1, 3])))
    latitude, longitude = places[:, random.integers(places.shape[1], size=count)]
    latitude = np.clip(latitude + random.choice([0, 90]), -90, 90)
    exact = true_bearing_deg(latitude, longitude, (latitude[0], longitude[0]))
    bearings = (exact, np.zeros(count), random.uniform(0, 360, count))[seed % 3]
    solution = locate(latitude, longitude, bearings, np.full(count, random.choice([0, 3, 180])))
    assert len(solution.owners) == count
    assert all(np.isfinite(fix.rim()).all() for fix in solution.fixes)
