"""The server of `--http`, as DF Aggregator and the Kraken's app read it."""

import contextlib
import json
import socket
import urllib.error
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from hardware import InputError, Scene
from hardware.emulator.kraken import KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from receiver.outputs import map_server
from receiver.outputs.map_programs import MapPrograms
from receiver.outputs.map_server import MapServer
from receiver.station.options import StationOptions
from tests.support.maps import fetch, heard
from tests.support.running import wait_for


def test_a_kraken_bearing_is_drawn_the_same_by_both_map_programs(start_hdoa, tmp_path):
    with (
        KrakenEmulator(Scene(angle_deg=(-110.0,)), EmulatorOptions(heimdall=2)) as emulator,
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
        for path, data, status in (
            ("/doa.xml", b"x", 501),
            ("/other", None, 404),
            ("/../map_server.py", None, 404),
        ):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                fetch(server.url + path, data)
            with refusal.value:
                assert refusal.value.code == status


def test_the_server_stays_on_loopback_unless_allowed():
    with pytest.raises(InputError, match="--insecure"):
        MapServer(StationOptions(http="0.0.0.0:0"), offset_hz=0, insecure=False)


@pytest.mark.parametrize(
    ("place", "heading_deg"), [((48.0, 11.0), None), ((None, None), 40.0), ((None, None), None)]
)
def test_no_bearing_is_served_without_both_place_and_heading(place, heading_deg, caplog):
    programs = MapPrograms(StationOptions(), offset_hz=0, tuned_hz=None)
    for slot in range(2):
        programs.add(heard(slot, place, heading_deg=heading_deg))
    assert (ElementTree.fromstring(programs.xml()).findtext("CONF"), programs.csv()) == ("0", b"")
    assert ["--position and --heading" in each for each in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("tuned_hz", "centre_hz", "offset_hz", "served"),
    [
        (None, 446_006_250, 300, "446.00625"),
        (None, float(np.float32(446_006_250)), -300, "446.00625"),  # as Heimdall 2 states it
        (433_920_010, float(np.float32(433_920_010)), 0, "433.92001"),
        (None, 446e6, 12_380, "446.0125"),
        (None, 446e6, 6_400, "446.00625"),
    ],
)
def test_the_frequency_equals_that_of_a_kraken_on_the_same_channel(tuned_hz, centre_hz, offset_hz, served):
    programs = MapPrograms(StationOptions(), offset_hz=0, tuned_hz=tuned_hz)
    programs.add(heard(0, centre_hz=centre_hz, offset_hz=offset_hz))
    assert ElementTree.fromstring(programs.xml()).findtext("FREQUENCY") == served
    assert int(programs.csv().split(b", ")[4]) == round(float(served) * 1e6)


@pytest.mark.parametrize(("system", "reused"), [("posix", True), ("nt", False)])
def test_the_port_is_reusable_only_where_that_does_not_share_it(system, reused, monkeypatch):
    monkeypatch.setattr(map_server, "os", SimpleNamespace(name=system))
    with map_server._Server("127.0.0.1", 0, {}, "") as server:
        assert bool(server.socket.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)) == reused


@pytest.mark.parametrize(
    "url",
    [
        "",
        "tiles/{z}/{x}/{y}",
        "http://127.0.0.1/{z}/{x}",
        "http://127.0.0.1; x/{z}/{x}/{y}",
        "http://127.0.0.1/{q}/{z}/{x}/{y}",
    ],
)
def test_a_bad_tile_address_is_refused(url):
    with pytest.raises(InputError, match="--tiles takes a URL"):
        StationOptions(tiles=url)
