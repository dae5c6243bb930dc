"""From gpsd's reports to the heading at a slot's own time."""

import contextlib
import functools
import operator
import socket
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.heading import CORNERS, STEADY, Trip, stand_in_gpsd
from hardware import Layout, SourceInfo
from hardware.frontend import Station
from receiver.station import motion
from receiver.station.gpsd import Reports
from receiver.station.locator import Locator
from receiver.station.options import StationOptions
from tests.support.in_process import digital_slot
from tests.support.running import wait_for

START_S = 1.8e9
INFO = SourceInfo(label="", layout=Layout.line(2), snapshots=1, sample_rate_hz=1e6, realtime=True)
BLANK = digital_slot(np.ones((2, 1)))
FIX = {"class": "TPV", "device": "a", "mode": 3, "lat": 48.0, "lon": 11.0, "speed": 0.0}


def driven(legs, *, delay_s=0.3, clock_error_s=0.0, period_s=1.0, from_s=2.0):
    """The error and the sigma of the heading, 20 times a second. NaN is unknown."""
    trip, reports, rows = Trip(legs), Reports(), []
    fixes_s, jitter = list(np.arange(0, trip.seconds - 0.1, period_s)), np.random.default_rng(0)
    due_s = delay_s
    for now_s in np.arange(0.01, trip.seconds, 0.05):
        while fixes_s and due_s <= now_s:
            reports.take(trip.report(fixes_s.pop(0), START_S), due_s, START_S + due_s + clock_error_s)
            due_s = fixes_s and fixes_s[0] + delay_s + period_s * jitter.choice([0, 0, 0.3])
        if now_s >= from_s:
            heading = reports.at(now_s)[2]
            rows.append(
                (abs(trip.error_deg(now_s, heading.deg)), heading.sigma_deg) if heading else [np.nan] * 2
            )
    return np.transpose(rows)


@pytest.mark.parametrize(
    "gps",
    [{}, {"delay_s": 0}, {"delay_s": 0.15, "clock_error_s": -86_400}, {"delay_s": 0.05, "period_s": 0.1}],
    ids=["late", "prompt", "clock not set", "10 Hz"],
)
def test_the_heading_follows_turns_and_its_sigma_covers_their_ends(gps):
    assert np.median(driven(STEADY * 2, **gps)[0]) < 2.5
    error, sigma = driven(CORNERS * 2, **gps)
    assert np.mean(error <= 3 * sigma) > 0.97
    assert np.median(sigma) < 8


@pytest.mark.parametrize("before", [(5.5, 10, 0), (5.5, 8, 20)], ids=["straight", "turning"])
def test_the_heading_is_held_through_a_long_stop(before):
    error, sigma = driven([before, (300, 0, 0)], from_s=7)
    assert error.max() < 4
    assert sigma.max() < 5


def test_creeping_round_a_car_park_widens_the_sigma_and_then_gives_no_heading():
    error, sigma = driven([(5, 10, 0), (3, 0, 0), (20, 1.2, 10)], from_s=6)
    known = ~np.isnan(error)
    assert (error[known] <= 3 * sigma[known]).all()
    assert (known[0], known[-1]) == (True, False)


def test_reversing_does_not_turn_the_heading_round():
    error, _ = driven([(5, 10, 0), (3, 0, 0), (6, -3, 0), (3, 0, 0), (6, 3, 0)])
    assert error.max() < 10


def test_reversing_out_of_a_drive_at_the_start_is_wrong_only_until_it_goes_forward():
    assert driven([(4, -3, 0), (3, 0, 0), (6, 3, 0)], from_s=9)[0].max() < 10


def test_a_stop_is_forgotten_if_the_fix_comes_back_elsewhere():
    reports = Reports()
    for now_s, change in ((0, {"speed": 10, "track": 50}), (1, {}), (60, {})):
        reports.take(FIX | change, now_s, START_S + now_s)
    assert reports.at(60)[2].deg == 50
    reports.take(FIX | {"lat": 48.01}, 120, START_S + 120)
    assert reports.at(120) == ((48.01, 11), None, None)


def test_the_place_is_carried_forward_to_the_slot():
    trip, reports = Trip([(5, 30, 0)]), Reports()
    for second in range(3):
        reports.take(trip.report(second, START_S), second + 0.3, START_S + second + 0.3)
    later = trip.report(3.2, START_S)
    assert reports.at(3.2)[0] == pytest.approx((later["lat"], later["lon"]), abs=4e-5)  # of 36 m, 4 m


def test_it_stays_with_one_device_until_that_is_stale():
    reports = Reports()
    for report in (FIX, {"class": "TPV", "device": "b", "mode": 1}, FIX | {"device": "c", "lat": 49.0}):
        reports.take(report, 0, START_S)
        assert reports.at(0)[0] == (48, 11)
    reports.take(FIX | {"device": "c", "lat": 49.0}, 4, START_S + 4)
    assert reports.at(4)[0] == (49, 11)
    for device, heading_deg in (("a", 10), ("b", 200)):
        reports.take({"class": "ATT", "device": device, "heading": heading_deg}, 4, START_S + 4)
        assert reports.at(4)[1].deg == 10


def test_a_magnetic_compass_needs_the_variation_and_no_alarm():
    reports, attitude = Reports(), {"class": "ATT", "device": "b", "mheading": 355.0}
    reports.take(attitude, 0, START_S)
    assert reports.at(0)[1] is None
    reports.take(FIX | {"magvar": 13.0}, 0, START_S)  # California, where a compass points east of north
    reports.take(attitude | {"mag_st": "N"}, 0, START_S)
    assert reports.at(0)[1].deg == 8
    reports.take(attitude | {"heading": 90, "mag_st": "C"}, 0, START_S)
    assert reports.at(0)[1] is None


def test_reports_with_bad_values_give_no_false_place_or_heading():
    reports = Reports()
    for key in (*FIX, "time", "track", "magvar"):
        for value in (None, "x", [], {}, float("nan"), 1e300, "0001-01-01T00:00:00+23:59"):
            reports.take(FIX | {key: value}, 0, START_S)
            assert reports.at(0) in (((48, 11), None, None), (None, None, None))


def test_a_slot_gets_the_heading_of_the_middle_of_its_samples():
    trip = Trip(STEADY, course_noise_deg=0)
    with (
        stand_in_gpsd(trip, 0.1) as (address, start),
        contextlib.closing(Locator(StationOptions(gpsd=address))) as locator,
    ):
        wait_for(lambda: start)
        slot, info = (
            replace(BLANK, unix_time_s=start[0] + 0.2),
            SourceInfo(label="", layout=INFO.layout, snapshots=1, sample_rate_hz=2, realtime=True),
        )

        def between_two_fixes():
            station = locator.stamped(slot, info).station
            return (station.heading_sigma_deg or 99) < 6 and station

        assert abs(trip.error_deg(0.45, wait_for(between_two_fixes).heading_deg)) < 1


@contextlib.contextmanager
def real_gpsd():
    """A gpsd on loopback, its port, and a function that feeds it one NMEA sentence."""
    with socket.create_server(("127.0.0.1", 0)) as feed, socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
        free.close()
        feed.settimeout(30)
        command = f"/usr/sbin/gpsd -N -n -b -S {port} tcp://127.0.0.1:{feed.getsockname()[1]}"
        with subprocess.Popen(command.split(), stderr=subprocess.DEVNULL) as process:
            try:
                with feed.accept()[0] as link:

                    def say(text):
                        link.sendall(
                            f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n".encode()
                        )

                    yield port, say
            finally:
                process.terminate()


def test_a_real_gpsd_gives_a_course_that_is_held_and_then_a_compass(monkeypatch):
    seconds = iter(range(80_000))
    with (
        real_gpsd() as (port, say),
        contextlib.closing(Locator(StationOptions(gpsd=f"127.0.0.1:{port}"))) as locator,
    ):

        def moved_to(minutes_east, knots, course_deg):
            def arrived():
                clock = time.strftime("%H%M%S", time.gmtime(next(seconds)))
                say(f"GPRMC,{clock},A,4806.000,N,011{minutes_east:06.3f},E,{knots},{course_deg},010126,,,A")
                time.sleep(0.01)
                station = locator.stamped(BLANK, INFO).station
                return station if station.longitude_deg == pytest.approx(11 + minutes_east / 60) else None

            return wait_for(arrived, "a fix")

        assert moved_to(30, 0.5, 10).heading_deg is None
        assert moved_to(30.01, 30, 90).heading_deg == 90
        held = moved_to(30.015, 0.1, 233)
        assert (held.latitude_deg, held.heading_deg) == (pytest.approx(48.1), 90)
        say("GPHDT,123.0,T")
        wait_for(lambda: locator.stamped(BLANK, INFO).station.heading_deg == 123, "the compass")
        monkeypatch.setattr(motion, "STALE_S", 0)
        assert locator.stamped(BLANK, INFO).station == Station()
