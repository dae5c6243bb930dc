"""`hdoa info`."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from receiver.cli.entry import run
from replay import survey
from tests.replay.scene import FIXTURES, by_library, emitter, npy, parts, written

TONE = np.exp(0.7j * np.arange(4800))


@pytest.fixture
def info(capsys):
    def info(*args, status=0):
        assert run(["info", *map(str, args)]) == status
        return re.sub(" +", " ", "".join(capsys.readouterr()))

    return info


def rows(text):
    return [line.split()[1:] for line in text.splitlines() if re.match(r" \d", line)]


def test_facts_and_levels(info, tmp_path):
    samples = np.array([0.1 * TONE, 0.01 * TONE + 0.01, 0 * TONE, 0.5 * TONE], np.complex64)
    samples[3, 5] = np.nan
    text = info(by_library(tmp_path / "x", samples))
    for line in ("format SigMF", "channels 4", "sample rate 48 kHz", "duration 0.1 s", "frequency 433 MHz"):
        assert f"\n{line}\n" in text
    first, second, dead, broken = rows(text)
    assert (first[:2], first[3:]) == (["-20.0", "-20.0"], ["0%"])
    assert second[:3] == ["-37.0", "-34.0", "-40.0"]
    assert dead == ["-", "-", "-", "0%", "all", "zeros"]
    assert (broken[0], broken[4:]) == ("-6.0", ["1", "not", "finite"])


@pytest.mark.parametrize(
    ("dtype", "top", "bottom", "note"),
    [
        ("i2", 32767, -32768, ""),
        ("f4", 1, -1, ""),
        ("i2", 2047, -2048, "--full-scale 2048"),
        ("f8", 2047, -2048, "--full-scale 2048"),
    ],
)
def test_clipping_is_found_at_the_rails_of_the_adc(dtype, top, bottom, note, info, tmp_path):
    values = parts(emitter(2, 1000), "f8") * top
    values[:30, 1, 0], values[20:50, 1, 1] = top, bottom
    text = info(npy(tmp_path / "x.npy", values.astype(dtype)))
    assert [row[3:] for row in rows(text)] == [["0%"], ["5.00%", "clipping"]]
    assert note in text


def test_a_long_file_is_sampled_from_end_to_end(info, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_BLOCK_SAMPLES", 8)
    samples = np.array([0.1 * TONE] * 2, np.complex64)
    samples[1, -1] = 0.5
    text = info(written(tmp_path / "x.cf32", samples.T), "--channels", 2, "--sample-rate", "2.4k")
    assert [row[1] for row in rows(text)] == ["-20.0", "-6.0"]
    assert "those of 1024 snapshots" in text
    assert "duration 2 s" in text


def test_gaps_retuning_and_our_own_recordings(info):
    text = info(FIXTURES / "gnuradio" / "vector.dat")
    assert "frequency 433 MHz, 434 MHz\ngaps 1, of 1000 snapshots" in text
    assert "array 4 subarrays of 2 elements, plan track" in info(FIXTURES / "recording-v1")


def test_a_name_cannot_drive_the_terminal(info, tmp_path):
    assert "\\x1b[2J" in info(npy(tmp_path / "\x1b[2J.npy", emitter()))


SAMPLES = {
    "gnuradio_meta/*.hdr": (2, "data file 'metafile.dat' is missing"),
    "heimdall/*.dat": (2, "10 dummy frames of 4 channels"),
    "sigmf_iqengine/*": (0, "channels 1\nsnapshots 1700\nsample rate unknown"),
    "sigmf_logo/sigmf*": (0, "real int16\nchannels 2\nsnapshots 288000\nsample rate 48 kHz\nduration 6 s"),
    "sigmf_rs/sample.*": (0, "real float32\nchannels 1\nsnapshots 16"),
    "sigmf_rs/extensions.*": (2, "needs the SigMF extension"),
    "sigmf_rs/[cgmr]*": (2, "is missing"),
    "sigmf_rs/scoped*": (2, "is missing"),
    "wav_kiwisdr/*": (0, "channels 1\nsnapshots 348160\nsample rate 12.001 kHz"),
}


@pytest.mark.parametrize("pattern", SAMPLES)
def test_files_from_other_software(pattern, info):
    if not (folder := os.environ.get("HDOA_FORMAT_SAMPLES")):
        pytest.skip("HDOA_FORMAT_SAMPLES is not set")
    status, said = SAMPLES[pattern]
    paths = list(Path(folder).glob(pattern))
    assert paths
    for path in paths:
        text = info(path, status=status)
        assert said in text
        assert status or "No direction" in text
