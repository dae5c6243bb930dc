"""From an emulated Kraken, a real gpsd or a recording, to bearings on a map."""

import contextlib
import functools
import json
import operator
import socket
import subprocess
import time
import urllib.error
import urllib.request
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.crowded_band import LAYOUT, gaussian, wave
from hardware import InputError, Scene, SourceInfo
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from hardware.frontend import Station
from receiver.outputs.geojson import GeoJson
from receiver.outputs.map_server import MapServer
from receiver.station import gpsd
from receiver.station.fix import Fix
from receiver.station.locator import Locator
from receiver.station.options import StationOptions
from tests.receiver.station.test_fix import is_inside, true_bearing_deg
from tests.support.in_process import digital_engine, digital_slot
from tests.support.running import run_records, wait_for

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, data=None):
    with _OPENER.open(url, data, timeout=30) as reply:
        return reply.read().decode()


@pytest.mark.parametrize("version", [1, 2])
def test_a_kraken_bearing_is_drawn_the_same_by_both_map_programs(version, start_hdoa, tmp_path):
    with (
        KrakenEmulator(Scene(angle_deg=(-110.0,)), EmulatorOptions(heimdall=version)) as emulator,
        (tmp_path / "out").open("wb") as out,
    ):
        receiver = start_hdoa(
            *("live", "kraken", "--uri", emulator.uris[0], "--timeout", 20, "--circle", 0.35, "--headless"),
            *("--heading", 40, "--position", "-33.9,151.2", "--station", "<a>, &b", "--http", "127.0.0.1:0"),
            stdout=out,
        )
        url = receiver.wait_to_say(r"http://[\d.:]+")[0]
        fields = wait_for(lambda: fetch(url + "/DOA_value.html")).split(", ")
        xml = ElementTree.fromstring(fetch(url + "/doa.xml"))
        record = json.loads(wait_for(lambda: (tmp_path / "out").read_text().partition("\n")[0]))
    assert record["bearing_deg"] == pytest.approx(290, abs=0.5)
    assert (record["latitude_deg"], record["heading_deg"], record["time_utc"][-1]) == (-33.9, 40, "Z")
    assert (
        float(xml.findtext("LOCATION/HEADING")) + 360 - float(xml.findtext("DOA"))
    ) % 360 == pytest.approx(290, abs=0.5)
    assert (xml.findtext("STATION_ID"), xml.findtext("FREQUENCY")) == ("<a>, &b", "433.92")
    assert min(int(xml.findtext("CONF")), float(xml.findtext("PWR"))) >= 10
    assert (len(fields), (int(fields[1]) + float(fields[10])) % 360, fields[7]) == (377, 290, "_a__ _b")
    assert 360 - np.argmax([float(each) for each in fields[17:]]) == 250


def test_the_server_answers_before_any_bearing_and_beside_a_stuck_client_and_takes_no_post():
    with contextlib.closing(
        MapServer(StationOptions(http="127.0.0.1:0"), offset_hz=0, insecure=False)
    ) as server:
        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))):
            assert ElementTree.fromstring(fetch(server.url + "/doa.xml")).findtext("CONF") == "0"
        for path, data, status in (("/doa.xml", b"x", 501), ("/other", None, 404)):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                fetch(server.url + path, data)
            with refusal.value:
                assert refusal.value.code == status


def test_the_server_stays_on_loopback_unless_allowed():
    with pytest.raises(InputError, match="--insecure"):
        MapServer(StationOptions(http="0.0.0.0:0"), offset_hz=0, insecure=False)


def test_a_recording_keeps_its_station_and_marks_its_emitters(tmp_path):
    scene = (
        "--circle 0.35 --frequency 100M --angle 40,80 --signal tone --signal-offset 1e5,-2e5 --snapshots 1024"
    )
    station = "--sources auto --heading 350 --position 48,11 --slots 4 --record run"
    records = run_records("sim", *scene.split(), *station.split(), cwd=tmp_path)
    assert sorted(round(each["bearing_deg"]) for each in records[0]["sources"]) == [30, 70]
    assert run_records("replay", "run.sigmf-meta", cwd=tmp_path) == records
    annotations = json.loads((tmp_path / "run.sigmf-meta").read_text())["annotations"]
    centres_hz = sorted(
        (each["core:freq_lower_edge"] + each["core:freq_upper_edge"]) / 2 for each in annotations
    )
    assert centres_hz == pytest.approx([99.8e6, 100.1e6], abs=1e3)
    assert [each["core:sample_count"] for each in annotations] == [4096, 4096]


def test_a_track_holds_its_true_bearing_while_the_vehicle_turns():
    engine, random = digital_engine(5, layout=LAYOUT), np.random.default_rng(0)
    for n in range(12):
        samples = wave(100 - 15 * n) * gaussian(random, 200) * 5 * (n < 8) + gaussian(random, 5, 200)
        record = engine.process(
            replace(digital_slot(samples, n), station=Station(heading_deg=15.0 * n))
        ).record
        assert record.track_deg + record.heading_deg == pytest.approx(100, abs=3)
        assert [source.id for source in record.sources] == [1] * (n < 8)


@contextlib.contextmanager
def real_gpsd():
    """A gpsd on loopback, its port, and a function that feeds it one NMEA sentence."""
    with socket.create_server(("127.0.0.1", 0)) as feed, socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
        free.close()
        feed.settimeout(30)
        command = [
            "/usr/sbin/gpsd",
            "-N",
            "-n",
            "-b",
            "-S",
            str(port),
            f"tcp://127.0.0.1:{feed.getsockname()[1]}",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                with feed.accept()[0] as link:
                    yield (
                        port,
                        lambda text: link.sendall(
                            f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n".encode()
                        ),
                    )
            finally:
                process.terminate()


def rmc(second, latitude_deg, longitude_deg, knots, course_deg):
    north, east = (
        f"{int(each):0{width}}{each % 1 * 60:08.5f}"
        for each, width in ((latitude_deg, 2), (longitude_deg, 3))
    )
    clock = time.strftime("%H%M%S", time.gmtime(second))
    return f"GPRMC,{clock},A,{north},N,{east},E,{knots},{course_deg},010126,,,A"


def test_a_drive_with_a_real_gpsd_puts_the_transmitter_in_the_ellipse(tmp_path, monkeypatch):
    info, target = SourceInfo(label="", layout=LAYOUT, snapshots=100), (48.11, 11.52)
    blank, seconds, stations = digital_slot(np.ones((5, 1))), iter(range(80_000)), []
    with (
        real_gpsd() as (port, say),
        contextlib.closing(Locator(StationOptions(gpsd=f"127.0.0.1:{port}"))) as locator,
    ):

        def moved_to(longitude_deg, knots):
            def arrived():
                say(rmc(next(seconds), 48.1, longitude_deg, knots, 90))
                time.sleep(0.01)
                station = locator.stamped(blank, info).station
                return station if abs((station.longitude_deg or 0) - longitude_deg) < 1e-5 else None

            return wait_for(arrived, "a fix")

        assert moved_to(11.499, 0.5).heading_deg is None
        stations = [moved_to(each, 30) for each in np.linspace(11.5, 11.54, 40)]
        say("GPHDT,123.0,T")
        wait_for(lambda: locator.stamped(blank, info).station.heading_deg == 123, "the compass")
        monkeypatch.setattr(gpsd, "STALE_S", 0)
        assert locator.stamped(blank, info).station == Station()

    inside = 0
    for seed in range(20):
        random, engine, output = (
            np.random.default_rng(seed),
            digital_engine(5, layout=LAYOUT),
            GeoJson(tmp_path / "map.geojson", "car"),
        )
        for n, station in enumerate(stations):
            bearing_deg = true_bearing_deg(np.array(station.latitude_deg), station.longitude_deg, target)
            bearing_deg = (
                random.uniform(0, 360) if random.random() < 0.2 else bearing_deg + random.normal(0, 2)
            )
            samples = 3 * wave(bearing_deg - 90) * gaussian(random, 100) + gaussian(random, 5, 100)
            output.write(engine.process(replace(digital_slot(samples, n), station=station)).record, b"")
        output.close()
        *lines, point, ellipse = json.loads((tmp_path / "map.geojson").read_text())["features"]
        assert (len(lines), ellipse["geometry"]["type"]) == (40, "Polygon")
        assert lines[0]["geometry"]["coordinates"][0] == pytest.approx([11.5, 48.1])
        facts = [
            point["properties"][key]
            for key in ("semi_major_m", "semi_minor_m", "major_bearing_deg", "bearings")
        ]
        inside += is_inside(Fix(*point["geometry"]["coordinates"][::-1], *facts), target)
    assert inside >= 18
