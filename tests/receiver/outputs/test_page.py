"""The page at `/`, in Chromium at a phone's size."""

import contextlib
import http.server
import io
import json
import subprocess
import sys
import threading
import zipfile
from itertools import islice
from pathlib import Path

import matplotlib.image
import msgspec
import numpy as np
import pytest

from benchmarks.hunt import Drive, ellipse_radii
from hardware.simulation.hunt import FOXES_M
from receiver import estimate
from receiver.addresses import Address, page_url
from receiver.outputs.map_server import MapServer
from receiver.station.options import StationOptions
from replay import open_replay
from tests.support.browser import phone, text_of
from tests.support.maps import drive_records, features, fetch, fix_of, heard
from tests.support.running import wait_for

NO_TILES = "http://tiles.invalid/{z}/{x}/{y}.png"  # for the tests that leave tiles off


@pytest.fixture(scope="module")
def browser():
    with phone() as page:
        yield page


@pytest.fixture
def page(browser):
    yield browser
    browser.get("about:blank")
    assert [each for each in browser.get_log("browser") if each["source"] != "network"] == []


@contextlib.contextmanager
def served(records=(), address="127.0.0.1:0", **options):
    """A server that has had these records."""
    options = StationOptions(**{"http": address, "tiles": NO_TILES} | options)
    with contextlib.closing(MapServer(options, offset_hz=0, insecure=False)) as server:
        for record in records:
            server.write(record, b"")
        yield server


def shows(page, selector, text, keep=lambda: None):
    wait_for(lambda: keep() or text in " ".join(text_of(page, selector)), f"{text!r} in {selector}")


def colours_on_map(page):
    """Which of the first three emitters' colours the map's lines have."""
    script = """
        const canvas = document.querySelector("#map canvas");
        const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        return arguments[0].map((colour) => {
          let count = 0;
          for (let at = 0; at < pixels.length; at += 4)
            count += pixels[at + 3] > 100 && colour.every((part, n) => Math.abs(pixels[at + n] - part) < 4);
          return count > 100;
        });"""
    return page.execute_script(script, [[0, 80, 200], [179, 71, 0], [0, 122, 77]])


def test_the_rehearsal_from_the_wheel_shows_both_foxes_and_replays_alike(page, start_hdoa, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}"]
    subprocess.run(build, cwd=Path(__file__).parents[3], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    options = f"--http 127.0.0.1:0 --slot-rate 0 --slots 500 --stay --tiles {NO_TILES}"
    options += " --snapshots 256 --snr 10 --record run --output a.geojson"
    receiver = start_hdoa("rehearse", *options.split(), PYTHONPATH=str(site))
    page.get(url := receiver.wait_to_say(r"the map is at (\S+)\n")[1])
    receiver.records(500)
    wait_for(lambda: len(text_of(page, ".badge")) == 4, "two foxes, on the map and in the list")
    assert [float(each.removesuffix(" MHz")) for each in text_of(page, ".name")] == pytest.approx(
        [433.92] * 2, abs=0.003
    )
    loaded = page.execute_script("return performance.getEntriesByType('resource').map((each) => each.name)")
    assert {each.rpartition("/")[0] + "/" for each in loaded} == {url}
    assert page.execute_script("return document.documentElement.scrollWidth") == 390
    client = receiver.client()
    wait_for(lambda: client.poll() and client.status, "the receiver's status")
    assert page_url(client.status.http, Address()) == url

    receiver.process.terminate()
    assert receiver.wait() == 0
    fixes = [fix_of(each) for each in features(tmp_path / "a.geojson", "emitter")]
    for fox in FOXES_M:
        place = 48.1 + fox.real / 111_195, 11.2 + fox.imag / 111_195 / np.cos(np.radians(48.1))
        assert min(ellipse_radii(fix, place) for fix in fixes) < 1.3
    assert "mounting error of +" in receiver.stderr

    with open_replay([tmp_path / "run.sigmf-meta"]) as front_end:
        replayed = [json.loads(msgspec.json.encode(each)) for each in islice(estimate(front_end), 30)]
    assert replayed == receiver.records()[:30]
    first = next(each for each in replayed if each["status"] == "ok")
    assert first["bearing_sigma_deg"] == pytest.approx(np.hypot(first["sigma_deg"], 1.5))


def test_it_shows_the_bearing_says_when_the_receiver_is_lost_and_resumes(page):
    name = "<img src=x onerror=alert(1)> & co"
    with served(station=name) as server:
        page.get(server.url)
        shows(page, "#status", "Waiting")
        shows(page, "#bearing", "+70°", lambda: server.write(heard(0, heading_deg=None), b""))
        assert "--heading" in text_of(page, "#note")[0]
        shows(page, "#bearing", "070°", lambda: server.write(heard(1), b""))
        assert text_of(page, "#station, #kind, #status") == [f"{name} · 433.92 MHz", "±3°\ntrue", "ok"]
        assert page.find_element("id", "needle").get_dom_attribute("transform") == "rotate(30)"
        assert page.find_element("id", "card").get_dom_attribute("transform") == "rotate(-40)"
        assert (page.title, page.find_elements("tag name", "img")) == (name, [])
        doubtful = heard(2, status="ambiguous", reason="<b>why</b>", sources=())
        shows(page, "#status", "ambiguous", lambda: server.write(doubtful, b""))
        assert text_of(page, "#bearing, #note") == ["070°", "<b>why</b>"]
        assert text_of(page, "#age")[0].endswith(" s ago")
    shows(page, "#status", "Receiver lost")
    with served(address=server.address) as server:
        shows(page, "#bearing", "200°", lambda: server.write(heard(0, bearing_deg=200), b""))
        assert text_of(page, "#status") == ["ok"]
        shows(page, "#status", "No samples")


def test_after_four_hours_the_map_is_still_small_and_a_tap_shows_one_emitter(page):
    lap, _ = drive_records(Drive(seconds=720, mounting_deg=4))
    with served(lap * 20) as server:
        page.get(server.url)
        wait_for(lambda: len(text_of(page, "#map .badge")) == 3, "three foxes")
        wait_for(lambda: colours_on_map(page) == [True] * 3, "their lines")
        shows(page, "#mounting", "too far right")
        assert len(fetch(server.url + "/map.json")) < 100_000
        assert page.execute_script("return document.querySelectorAll('*').length") < 150
        page.find_elements("css selector", "#emitters button")[1].click()
        wait_for(lambda: colours_on_map(page) == [False, True, False], "one emitter's lines")
        assert text_of(page, "#map .badge") == ["2"]
        page.find_elements("css selector", "#emitters button")[1].click()
        assert len(text_of(page, "#map .badge")) == 3


def test_bearings_that_have_no_position_yet_keep_a_row_beside_one_that_has(page):
    records, _ = drive_records(Drive(foxes=1, seconds=100, stray_share=0))
    place = records[-1].latitude_deg, records[-1].longitude_deg
    with served(records + [heard(slot, place, 123) for slot in range(100, 170)]) as server:
        page.get(server.url)
        wait_for(lambda: text_of(page, "#emitters .badge") == ["1", "?"], "two rows")
        assert text_of(page, ".heard")[1].startswith("123°")


def test_tiles_are_off_until_they_are_allowed_and_carry_their_credit(page):
    asked, picture = [], io.BytesIO()
    matplotlib.image.imsave(picture, np.zeros((2, 2)), format="png")

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(picture.getvalue())

        def log_message(self, *args):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        threading.Thread(target=tiles.serve_forever, args=(0.01,), daemon=True).start()
        host = f"127.0.0.1:{tiles.server_port}"
        with served(
            [heard(0)], tiles=f"http://{host}/{{z}}/{{x}}/{{y}}.png", tiles_credit="<i>Ours</i>"
        ) as server:
            page.get(server.url)
            shows(page, "#bearing", "070°")
            assert text_of(page, ".leaflet-control-scale-line") in (["500 m"], ["1 km"])
            for answer in ("no", "yes"):
                assert not asked
                page.find_element("id", "tiles").click()
                assert text_of(page, "#tile-host") == [host]
                page.find_element("css selector", f"[value={answer}]").click()
                wait_for(lambda: not text_of(page, "dialog[open]"), "the dialog to close")
            wait_for(lambda: page.find_elements("css selector", ".leaflet-tile-loaded"), "a tile")
            zoom, x, _ = map(int, asked[0].removesuffix(".png").split("/")[1:])
            assert x / 2**zoom * 360 - 180 == pytest.approx(11, abs=0.1)
            assert text_of(page, ".leaflet-control-attribution") == ["<i>Ours</i>"]
            page.find_element("id", "tiles").click()
            assert not page.find_elements("css selector", ".leaflet-tile")
        tiles.shutdown()
