"""`hdoa report` on captures that are written out here."""

import csv
import json
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest

from receiver.cli.entry import run
from tests.support.in_process import gaussian

pytestmark = pytest.mark.usefixtures("in_tmp_path")

_RANDOM = np.random.default_rng(0)


def wave(angle_deg, envelope):
    return np.outer(np.exp(1j * np.pi * np.arange(5) * np.sin(np.radians(angle_deg))), envelope)


def save(name, *waves, **scalars):
    samples = 0.01 * (10 * sum(waves) + gaussian(_RANDOM, *waves[0].shape))
    Path(name).parent.mkdir(exist_ok=True)
    np.savez(name, x=samples.astype(np.complex64), **scalars)


def report(*args, status=0, workers=1):
    assert run(["report", *args, "--workers", str(workers), "--output", "r.json"]) == status
    return json.loads(Path("r.json").read_text(encoding="utf-8"))


def test_each_emitter_gets_its_frequency_its_time_and_its_direction(capsys):
    ticks = np.arange(20 * 1024)
    steady = wave(35, np.exp(2j * np.pi * 0.25 * ticks))
    keyed = wave(-20, np.exp(-2j * np.pi * 0.125 * ticks) * np.isin(ticks // 1024, [4, 5, 6, 12, 13]))
    save("a.npz", steady, keyed, fs=2.048e6, fc=868e6)
    first, second = report("a.npz", "--heading", "10")["rows"]
    for row, angle_deg, offset_hz, on in (
        (first, 35, 512e3, (0, 10, 1, 1)),
        (second, -20, -256e3, (2, 7, 2, 0.25)),
    ):
        assert row["angle_deg"] == pytest.approx(angle_deg, abs=max(4 * row["sigma_deg"], 0.05))
        assert row["bearing_deg"] == pytest.approx((angle_deg + 10) % 360, abs=0.2)
        assert (row["frequency_hz"] - 868e6, row["offset_hz"]) == pytest.approx((offset_hz,) * 2, abs=8e3)
        assert row["low_hz"] < 868e6 + offset_hz < row["high_hz"] < row["low_hz"] + 100e3
        assert (1e3 * row["start_s"], 1e3 * row["end_s"], row["bursts"], row["on_share"]) == pytest.approx(on)
        assert (row["status"], row["ok_share"] > 0.7) == ("ok", True)
    assert re.search(
        r"a\.npz +2 +867\.7\d* MHz .* 2 to 7 ms, 2 bursts, 25% .* -(20\.0|19\.9)\d*° ±",
        capsys.readouterr().out,
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_a_folder_is_reported_past_its_bad_files_with_the_errors_against_references(capsys, workers):
    for angle_deg in (-20, -5, 10):
        save(f"run/{angle_deg}.npz", wave(angle_deg, gaussian(_RANDOM, 2048)))
    save("run/quiet.npz", wave(0, np.zeros(2048)))
    Path("run/0.npz").write_bytes(b"PK\x03\x04 cut short")
    Path("run/notes.txt").write_text("Monday")
    Path("run/true.csv").write_text("File;Azimuth (deg)\n-20.npz;-23\n-5.npz;-1\nquiet.npz;0\nabsent.npz;7\n")
    whole = report("run", "--references", "run/true.csv", status=1, workers=workers)
    assert [(row["file"], row["status"], row["error_deg"]) for row in whole["rows"]] == [
        ("-20.npz", "ok", pytest.approx(3, abs=0.1)),
        ("-5.npz", "ok", pytest.approx(-4, abs=0.1)),
        ("0.npz", "error", None),
        ("10.npz", "ok", None),
        ("quiet.npz", "no-signal", None),
    ]
    assert "damaged" in whole["rows"][2]["reason"]
    expected = {"files": 3, "answered": 2, "rms_deg": math.sqrt(12.5), "mean_deg": -0.5, "largest_deg": -4}
    assert whole["errors"] == pytest.approx(expected, abs=0.1)
    out, err = capsys.readouterr()
    assert re.search(
        r"rms error 3\.5\d° over 2 files.*1 of the 3 files with a reference gave no direction", out
    )
    assert (err.count("only assumed"), "1 of 5 files could not be read" in err) == (1, True)


def test_with_no_trustworthy_direction_it_says_why():
    save("lobes.npz", wave(40, gaussian(_RANDOM, 2048)))
    np.save("nan.npy", np.full((5, 2048), np.nan, np.complex64))
    rows = report("lobes.npz", "nan.npy", "--spacing", "2")["rows"]
    assert [(row["status"], row["angle_deg"]) for row in rows] == [("ambiguous", None), ("invalid", None)]
    assert all(row["reason"] for row in rows)


def test_the_files_of_one_recording_or_of_one_array_count_once():
    samples = (0.1 * wave(25, gaussian(_RANDOM, 2048)) + 0.01 * gaussian(_RANDOM, 5, 2048)).astype(
        np.complex64
    )
    for n, channel in enumerate(samples):
        channel.tofile(f"a_ch{n}.cf32")
    for n in (1, 2):
        np.save(f"b_ch{n}.npy", samples)
    samples.T.tofile("c.sigmf-data")
    overall = {"core:datatype": "cf32_le", "core:num_channels": 5}
    Path("c.sigmf-meta").write_text(json.dumps({"global": overall, "captures": []}))
    assert run(["report", ".", "--workers", "1", "--output", "earlier.csv"]) == 0
    rows = report(".")["rows"]
    assert [row["file"] for row in rows] == [
        "a_ch0.cf32 … a_ch4.cf32",
        "b_ch1.npy",
        "b_ch2.npy",
        "c.sigmf-meta",
    ]
    assert [row["angle_deg"] for row in rows] == pytest.approx([25] * 4, abs=0.2)


def test_references_alone_name_the_files_and_a_bare_name_is_enough():
    save("run/a.npz", wave(9, gaussian(_RANDOM, 1024)))
    Path("paths.csv").write_text("file,angle_deg\nrun/a.npz,-352\n")
    Path("names.csv").write_text("file,angle_deg\na.npz,8\n")
    for args in (["--references", "paths.csv"], ["run", "--references", "names.csv"]):
        assert report(*args)["rows"][0]["error_deg"] == pytest.approx(1, abs=0.1)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_a_files_name_stays_text_in_the_terminal_the_table_and_the_page(capsys):
    name = "=1+<img src=x>\x1b[2J.npz"
    save(name, wave(0, gaussian(_RANDOM, 1024)))
    Path("true.csv").write_text(f"file,angle_deg\n{name},1\n")
    for output in ("r.csv", "r.html"):
        assert run(["report", name, "--references", "true.csv", "--output", output]) == 0
    assert "\x1b" not in capsys.readouterr().out
    with Path("r.csv").open(encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (row["file"][:3], float(row["error_deg"])) == ("'=1", pytest.approx(-1, abs=0.1))
    page = Path("r.html").read_text(encoding="utf-8")
    assert "=1+&lt;img src=x&gt;" in page
    assert (
        re.findall(r'(?:src|href)="(.{1,22})', page).count("data:image/png;base64,")
        == page.count("<img")
        == 2
    )
    assert not re.search(r"https?:|<script|<link", page)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "FILE"),
        ("empty", "holds no captures"),
        ("missing.npz", "cannot read missing.npz"),
        ("a.npz --output r.txt", ".csv, .json or .html"),
        ("a.npz --output other.csv", "is not a report"),
        ("a.npz --references other.csv --output other.csv --overwrite", "also an input"),
        ("a.npz other.csv --output other.csv --overwrite", "also an input"),
        ("a.npz --references other.csv", "names none of these files"),
        ("a.npz --spacing 1 --circle 1", "keep one"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(capsys, line, message):
    save("a.npz", wave(0, gaussian(_RANDOM, 1024)))
    Path("empty").mkdir()
    Path("other.csv").write_text(text := "file,angle_deg\nb.npz,0\n")
    assert run(["report", *line.split()]) == 2
    assert message in capsys.readouterr().err
    assert Path("other.csv").read_text() == text
