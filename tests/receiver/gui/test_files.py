"""Replay, opening, recording, calibrating and the exports, from the window."""

import csv
import json
import socket
import threading

import msgspec
import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QLabel, QLineEdit, QPlainTextEdit

from receiver import estimate
from receiver.gui import exports
from replay import open_replay
from tests.receiver.gui.bench import DIGITAL_FLAGS, SMALL, plane_wave
from tests.support.running import run_records


def test_pause_step_seek_and_loop(open_bench, tmp_path):
    # Slot n is at n − 50 degrees.
    np.save(tmp_path / "ramp.npy", plane_wave(np.repeat(np.arange(100) - 50, 256), 25600))
    bench = open_bench("files", tmp_path / "ramp.npy", snapshots=256, slot_rate=400, spacing=0.5)
    transport, slider = bench.window.transport, bench.control("position")
    bench.wait(lambda: bench.readout.reason.text == "Ended at slot 99")
    assert bench.angle == pytest.approx(49, abs=0.2)
    assert slider.value() == slider.maximum()
    assert not bench.readout.digits.struck
    assert not any(bench.control(name).isVisible() for name in ("plan", "bandwidth", "angle_deg"))
    for key, view in (("4", bench.panes.levels), ("W", bench.panes.spectrum)):
        bench.press(key)
        assert view.isVisible()
        assert not view.empty_text
    bench.drag(bench.panes.spectrum, 0.1, 0.2)
    bench.wait_to_say("needs the sample rate")

    assert transport.pause.text() == "Replay"
    bench.click(transport.pause)
    bench.wait(lambda: bench.state.history.count == 200 and bench.state.status.ended)
    bench.click(transport.loop)
    bench.wait(lambda: bench.state.history.count > 320)
    slots = [msgspec.msgpack.decode(each)["slot"] for each in bench.state.history.encoded]
    assert slots[:320] == [*range(100)] * 3 + [*range(20)]

    bench.press("Space")
    bench.press("L")
    assert not transport.loop.isChecked()
    bench.press("Home")
    bench.wait_to_read(-50)
    bench.press(".")
    bench.wait_to_read(-49)
    bench.press("PgDown")
    bench.wait_to_read(-38, within=1.2)
    bench.click_along(slider, 0.8)
    bench.wait_to_read(30, within=3)
    slot = bench.state.record.slot
    assert bench.angle == pytest.approx(slot - 50, abs=0.2)
    assert bench.window.toolbar.place.text == f"slot {slot}"
    bench.press("PgUp")
    bench.wait_to_read(slot - 59, within=1.2)
    bench.press("Space")
    bench.wait(lambda: bench.readout.reason.text == "Ended at slot 99")


def test_opening_by_dialog_and_by_drop(open_bench, tmp_path):
    marked_up = tmp_path / "<h1>left & é.npy"
    np.save(marked_up, plane_wave(-30, 4096))
    plane_wave(15, 4096).T.tofile(tmp_path / "<i>bare.cf32")
    for channel, samples in enumerate(plane_wave(50, 4096, 3), 8):
        samples.tofile(tmp_path / f"ch{channel}.cf32")
    bench = open_bench("sim", **SMALL)

    bench.drop(tmp_path / "missing.npy")
    assert "Refused" in bench.window.banner.text
    assert "missing.npy" in bench.window.banner.text
    assert bench.median() == pytest.approx(41, abs=0.1)

    bench.press("Ctrl+O")
    bench.name_file(marked_up)
    bench.fill_in(preset="Line")
    bench.agree()
    bench.wait(lambda: bench.state.status.ended)
    bench.wait_to_read(-30)
    assert bench.state.history.count == 4
    source = bench.window.status_bar.source
    assert source.text.startswith(marked_up.name)
    assert "&lt;h1&gt;left &amp; é.npy" in source.toolTip()
    assert bench.control("position").isVisible()
    assert not bench.control("angle_deg").isVisible()

    bench.drop(*(tmp_path / f"ch{channel}.cf32" for channel in (10, 8, 9)))
    bench.agree()
    bench.wait_to_read(50)

    bench.drop(tmp_path / "<i>bare.cf32")
    reason = next(label for label in bench.dialog().findChildren(QLabel) if "“Channel count”" in label.text())
    assert reason.textFormat() == Qt.PlainText
    bench.dialog().findChild(QLineEdit, "channels").setText("4")
    bench.agree()
    bench.wait_to_read(15)


def test_recording_replays_alike_and_asks_before_replacing(open_bench, tmp_path):
    bench = open_bench("sim", **SMALL, angle=-20)
    record, data = bench.window.files.record, tmp_path / "take.sigmf-data"
    bench.click(record)
    bench.dialog().reject()
    bench.frames()
    assert not record.isChecked()

    bench.click(record)
    bench.name_file(tmp_path / "take")
    bench.wait(lambda: "recording take" in bench.window.status_bar.recording.text)
    assert record.isChecked()
    bench.results()
    bench.click(record)
    bench.wait(lambda: bench.window.status_bar.recording.text == "not recording")
    with open_replay([tmp_path / "take.sigmf-meta"]) as take:
        replayed = [each.angle_deg for each in estimate(take)]
    bench.results()
    assert len(replayed) >= 5
    assert set(replayed) <= {
        msgspec.msgpack.decode(each)["angle_deg"] for each in bench.state.history.encoded
    }

    first = data.read_bytes()
    bench.press("R")
    bench.name_file(tmp_path / "take")
    assert bench.dialog().windowTitle() == "Replace the file"
    assert data.read_bytes() == first
    bench.agree()
    bench.results()
    bench.press("R")
    assert data.read_bytes()[:64] != first[:64]

    bench.drop(tmp_path / "take.sigmf-meta")
    bench.wait(lambda: bench.state.status.ended)
    bench.wait_to_read(-20)
    assert not any(bench.control(name).isVisible() for name in ("plan", "snapshots"))
    assert not bench.window.files.calibrate.isVisible()


def test_exports(start_bench, tmp_path, monkeypatch):
    bench = start_bench("sim", "--subarrays", 16, "--elements", 4, "--slot-rate", 60)
    bench.enter("angle_deg", -20)
    bench.enter("fov", 48)
    bench.choose("method", "Strongest sector")
    bench.wait_to_read(-21)
    bench.press("Space")
    bench.wait(lambda: bench.state.history.count == bench.state.status.captured)
    printed = bench.receiver.records(bench.state.history.count)

    def export(keys, name):
        bench.press(keys)
        bench.name_file(tmp_path / name)

    export("Ctrl+S", "mine")
    bench.wait_to_say("mine.toml")
    (record,) = run_records("sim", "--config", tmp_path / "mine.toml", "--slots", 1)
    assert (record["method"], record["angle_deg"], len(record["sector_deg"])) == ("max-rp", -21, 16)

    export("Ctrl+E", "all.jsonl")
    bench.wait_to_say(f"saved {len(printed)} results")
    assert [json.loads(line) for line in (tmp_path / "all.jsonl").read_text().splitlines()] == printed
    export("Ctrl+E", "all")
    bench.wait_to_say("all.csv")
    with (tmp_path / "all.csv").open() as table:
        assert [float(row["angle_deg"]) for row in csv.DictReader(table)] == [r["angle_deg"] for r in printed]
    export("Ctrl+E", "all.xls")
    bench.wait_to_say(".jsonl or .csv")
    assert not (tmp_path / "all.xls").exists()

    # A slow disk does not hold up the frames.
    released, replace = threading.Event(), exports._replace
    monkeypatch.setattr(exports, "_replace", lambda *args: released.wait(20) and replace(*args))
    export("Ctrl+P", "picture")
    bench.frames(3)
    assert not (tmp_path / "picture.png").exists()
    released.set()
    bench.wait_to_say("picture.png")
    assert QImage(str(tmp_path / "picture.png")).size() == bench.window.size()

    bench.press("M")
    assert "all.csv" in bench.dialog().findChild(QPlainTextEdit).toPlainText()


def test_over_tcp_files_are_named_within_the_shared_folder(start_bench, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (tmp_path / "shared").mkdir()
    np.save(tmp_path / "shared" / "wave.npy", plane_wave(-30, 4096))
    bench = start_bench("sim", *DIGITAL_FLAGS, "--listen", f"tcp://127.0.0.1:{port}", "--share", "shared")

    def name(keys, text):
        bench.press(keys)
        bench.dialog().findChild(QLineEdit).setText(text)
        bench.agree()

    name("R", "take")
    bench.results()
    bench.press("R")
    assert (tmp_path / "shared" / "take.sigmf-data").stat().st_size > 0
    name("Ctrl+O", "wave.npy")
    bench.fill_in(preset="Line")
    bench.agree()
    bench.wait_to_read(-30)
