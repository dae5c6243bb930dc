"""Calibration files, and the warnings for one that no longer holds."""

import json
import tomllib
from pathlib import Path

import pytest
from msgspec.structs import replace

from hardware import Calibration, InputError, Layout, SourceInfo
from hardware.calibration.file import load_calibration, save_calibration
from hardware.calibration.model import ResponseTable, Wiring
from hardware.calibration.validity import calibration_warnings

FIXTURE = Path(__file__).parent / "fixtures" / "calibration-v1.json"
TEXT = FIXTURE.read_text()
STORED = Calibration(
    channel_gain_db=(-0.457, 0.457),
    channel_phase_deg=(0.0, -137.615),
    element_gain_db=(-1.81, 2.043, -0.63, -0.579, 0.783, -0.429, -0.89, 0.341),
    element_phase_deg=(-24.796, 29.312, 2.321, -19.776, 3.372, 25.122, -32.628, 1.002),
    frequency_hz=10.525e9,
    gain_db=20.0,
    residual_deg=0.246,
)


def test_version_1_keeps_opening():
    assert load_calibration(FIXTURE) == STORED


@pytest.mark.parametrize(
    ("name", "parse"), [("a.json", json.loads), ("a.TOML", tomllib.loads), ("a", json.loads)]
)
def test_a_saved_file_reads_back_and_holds_no_connection(tmp_path, name, parse):
    save_calibration(replace(STORED, connection=3), tmp_path / name)
    assert parse((tmp_path / name).read_text()) == json.loads(TEXT) | {"version": 2}
    assert load_calibration(tmp_path / name) == STORED
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, line_end):
    (path := tmp_path / "étalonnage 1.json").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_calibration(path) == STORED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (TEXT[: len(TEXT) // 2], "line 8"),
        (TEXT.replace("channel_phase_deg", "chanel_phase_deg"), "did you mean 'channel_phase_deg'"),
        (TEXT.replace('"version": 1', '"version": 3'), "version is 3.*upgrade"),
        (TEXT.replace('"version": 1,', ""), "no version"),
        (TEXT.replace('"gain_db": 20.0', '"gain_db": 20.0, "gain_db": 1'), "given twice"),
        (TEXT.replace("-137.615", "NaN"), "finite"),
        (TEXT.replace("10525000000.0", "Infinity"), "frequency_hz must be a finite"),
        (TEXT.replace("-137.615", '"east"'), r"for channel_phase_deg\[1\]"),
        (TEXT.replace(", 1.002", ""), "8 element gains but 7 phases"),
        (TEXT.replace("hybrid-doa calibration", "notes"), "format is not 'hybrid-doa calibration'"),
        ('{"global": {}}', "another kind of file"),
        ('{"a": ' + "[" * 100_000, "recursion"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_named_with_the_cause_and_left_alone(tmp_path, text, message):
    (path := tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.json.*{message}"):
        load_calibration(path)
    assert path.read_text() == text


def test_numbers_may_be_in_quotes(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(TEXT, parse_int=str, parse_float=str)))
    assert load_calibration(path) == STORED


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"^cannot read .*none\.json"):
        load_calibration(tmp_path / "none.json")


def test_nothing_is_replaced_unasked(tmp_path):
    (path := tmp_path / "a.json").write_text("mine")
    for target, message in (
        (path, "--overwrite"),
        (tmp_path, "not an ordinary file"),
        (tmp_path / "no/a", "no folder"),
    ):
        with pytest.raises(InputError, match=message):
            save_calibration(STORED, target)
    assert path.read_text() == "mine"
    save_calibration(STORED, path, overwrite=True)
    assert load_calibration(path) == STORED


INFO = SourceInfo(label="phaser", layout=Layout.line(2, 4), snapshots=1, frequency_hz=10.525e9, gain_db=20.0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequency_hz": 10.4e9}, "frequency of 10.525 GHz, not 10.4 GHz"),
        ({"gain_db": 21.0}, "gain of 20 dB, not 21 dB"),
        ({"connection": 1}, "reconnected"),
    ],
)
def test_a_warning_names_what_changed(change, words):
    (warning,) = calibration_warnings(STORED, replace(INFO, **change))
    assert words in warning


def test_no_warning_while_it_holds_or_cannot_be_judged():
    assert not calibration_warnings(STORED, replace(INFO, frequency_hz=10.526e9))
    assert not calibration_warnings(STORED, replace(INFO, frequency_hz=None, gain_db=None))
    assert not calibration_warnings(replace(STORED, connection=2), replace(INFO, connection=2))


def test_a_missing_calibration_is_warned_of_only_where_it_is_needed():
    assert not calibration_warnings(None, INFO)
    assert "phaser is not calibrated" in calibration_warnings(None, replace(INFO, needs_calibration=True))[0]


def test_adis_frequency_is_the_sources_and_holds_anywhere_in_the_band():
    imported, info = replace(STORED, residual_deg=None), replace(INFO, sample_rate_hz=30e6)
    assert not calibration_warnings(imported, replace(info, frequency_hz=10.522e9))
    assert calibration_warnings(imported, replace(info, frequency_hz=10.505e9))
    assert calibration_warnings(STORED, replace(info, frequency_hz=10.522e9))


@pytest.mark.parametrize("name", ["again.json", "again.toml"])
def test_a_version_2_file_opens_whole_and_is_saved_whole(tmp_path, name):
    loaded = load_calibration(FIXTURE.with_name("calibration-v2.json"))
    assert (loaded.channel_phase_deg, loaded.channel_lag_samples) == ((0, 40, -75), (0, 3.25, 0))
    assert loaded.wiring == Wiring(channel_order=(2, 0, 1), conjugate=True)
    assert loaded.table == ResponseTable((-30, 30), ((0, 0.5, 0), (0, -0.5, 0)), ((0, 4, 0), (0, -4, 0)))
    save_calibration(loaded, tmp_path / name)
    assert load_calibration(tmp_path / name) == loaded
