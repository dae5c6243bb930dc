"""Crossing bearings, against a drive that is worked out with plain spherical trigonometry."""

import numpy as np
import pytest

from receiver.station.fix import locate

METRES_PER_DEG = 111_195


def true_bearing_deg(latitude, longitude, target):
    (start, end), turn = (
        np.radians([latitude, np.full_like(latitude, target[0])]),
        np.radians(target[1] - longitude),
    )
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    return np.degrees(np.arctan2(np.sin(turn) * np.cos(end), north)) % 360


def is_inside(fix, target):
    east = ((target[1] - fix.longitude_deg + 180) % 360 - 180) * np.cos(np.radians(target[0]))
    away = (
        METRES_PER_DEG
        * (target[0] - fix.latitude_deg + 1j * east)
        * np.exp(-1j * np.radians(fix.major_bearing_deg))
    )
    return (away.real / fix.major_m) ** 2 + (away.imag / fix.minor_m) ** 2 <= 1


@pytest.mark.parametrize(("start", "stated_deg"), [((48.1, 11.5), 3.0), ((-70.0, 179.98), 0.1)])
def test_the_ellipse_holds_the_transmitter_with_a_fifth_of_the_bearings_wrong(start, stated_deg):
    target = (start[0] + 0.012, start[1] + 0.02)
    latitude, longitude = np.full(60, start[0]), (start[1] + np.linspace(0, 0.04, 60) + 180) % 360 - 180
    inside, sizes_m = 0, []
    for seed in range(100):
        random = np.random.default_rng(seed)
        bearing = true_bearing_deg(latitude, longitude, target) + 3 * random.standard_normal(60)
        bearing = np.where(random.random(60) < 0.2, random.uniform(0, 360, 60), bearing)
        fix = locate(latitude, longitude, bearing, np.full(60, stated_deg))
        inside += is_inside(fix, target)
        sizes_m.append(fix.major_m)
    assert inside >= 90
    assert np.median(sizes_m) < 150


def test_no_fix_comes_from_one_place_or_from_driving_straight_at_it():
    bearings = np.random.default_rng(0).normal(0, 2, 40)
    assert locate(np.full(40, 48.0), np.full(40, 11.0), bearings, np.ones(40)) is None
    assert locate(np.linspace(48, 48.01, 40), np.full(40, 11.0), bearings, np.ones(40)) is None
