"""Settings from flags and from TOML."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware import Echo, InputError, Length, Scene, SourceOptions
from hardware.options.declaration import declared
from receiver.estimation import Estimation
from receiver.pipeline.capture.sources import ALL_GROUPS, COMMON_GROUPS
from receiver.pipeline.options import RunOptions
from receiver.settings.file import SettingsFile, format_settings, parse_settings
from receiver.settings.given import Settings
from receiver.settings.values import from_text

FIXTURE = Path(__file__).parent / "fixtures" / "settings-v1.toml"
TEXT = FIXTURE.read_text(encoding="utf-8")
GROUPS = (Scene, *COMMON_GROUPS)
OPTIONS = {each.name: each for group in GROUPS for each in declared(group)}


def assert_is_the_fixture(read):
    assert read.get(SourceOptions) == SourceOptions(
        subarrays=4,
        elements=2,
        spacing=Length(0.06, "m"),
        frequency_hz=2.4e9,
        sample_rate_hz=2e6,
        snapshots=256,
    )
    assert read.get(Scene) == Scene(angle_deg=(-12.5, 30), snr_db=(15,), echo=(Echo(40, -20, 90),), seed=7)
    assert read.get(Estimation) == Estimation(plan="sweep", sources=2, fov_deg=60, remove_dc=True)
    assert read.get(RunOptions) == RunOptions(slots=12)


def test_the_first_version_still_reads():
    assert_is_the_fixture(SettingsFile(FIXTURE, GROUPS).settings)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert_is_the_fixture(SettingsFile(tmp_path / "s.toml", GROUPS).settings)


def test_keys_may_be_spelt_with_capitals_and_underscores():
    text = (
        TEXT.replace("sample-rate", "Sample_Rate").replace("remove-dc", "REMOVE_DC").replace('"ml"', '"ML"')
    )
    assert_is_the_fixture(parse_settings(text, GROUPS))


def test_no_break_spaces_are_spaces_but_not_within_a_name():
    assert_is_the_fixture(parse_settings(TEXT.replace(" = ", "\xa0=\xa0"), GROUPS))
    assert dict(parse_settings('record\xa0= "a\xa0b"', GROUPS)) == {"record": Path("a\xa0b")}


def test_what_is_written_reads_back():
    assert_is_the_fixture(parse_settings(format_settings(parse_settings(TEXT, GROUPS)), GROUPS))
    shape = {"positions": ((0.0, 0.0), (0.1, 0.25)), "position-unit": "m", "members": ((1,), (0,))}
    assert dict(parse_settings(format_settings(Settings(shape)), GROUPS)) == shape


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("snapshot = 5", "snapshot: there is no such setting; did you mean 'snapshots'"),
        ('method = "mll"', "did you mean 'ml'"),
        ("method = ml", "not valid TOML"),
        ("slots = 1.5", "not a whole number"),
        ("slots = [1, 2]", "one value, not a list"),
        ("snr = true", "not a number"),
        ('headless = "perhaps"', "neither true nor false"),
        ("frequency = 2020-01-01", "numbers or text"),
        ("[array]", "no tables"),
        ("version = 2", "version 1, not 2; upgrade"),
        ("positions = [[1, 2], 3]", "forward, right"),
        ("seed = 2", "not valid TOML"),
    ],
)
def test_a_fault_is_named_with_its_line(line, message):
    with pytest.raises(InputError, match=f"^s.toml, line 3: .*{message}"):
        parse_settings(f"# bench\nseed = 1\n{line}\n", GROUPS, name="s.toml")


def test_a_file_cut_anywhere_gives_settings_or_its_last_line():
    refused = 0
    for end in range(len(TEXT)):
        try:
            parse_settings(TEXT[:end], GROUPS, name="s.toml")
        except InputError as error:
            refused += 1
            message = str(error)
        else:
            continue
        assert message.startswith(f"s.toml, line {TEXT[:end].count(chr(10)) + 1}: ")
    assert refused > 150


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(sorted(OPTIONS)), st.text('0123456789.,:eE-+_"[]{}= nafitruGMm°\\', max_size=12))
def test_any_value_is_read_or_refused(name, value):
    for read in (
        lambda: parse_settings(f"{name} = {value}", GROUPS),
        lambda: Settings({} if OPTIONS[name].option.file_only else {name: from_text(OPTIONS[name], value)}),
    ):
        try:
            groups = [read().get(group) for group in GROUPS]
        except InputError:
            continue
        assert "nan" not in repr(groups).replace("'nan", "") or OPTIONS[name].type in (
            Path | None,
            str | None,
        )


@pytest.mark.parametrize(
    ("name", "texts", "value"),
    [
        ("frequency", ["2400 MHz"], 2.4e9),
        ("offset", ["-200k"], -2e5),
        ("angle", ["−20°, 5 deg", "7"], (-20, 5, 7)),
        ("snr", ["3dB"], (3,)),
        ("slots", ["5", "1e6"], 1_000_000),
        ("method", ["Max_RP"], "max-rp"),
        ("output", ["~/a.csv"], Path.home() / "a.csv"),
    ],
)
def test_values_as_people_type_them(name, texts, value):
    assert from_text(OPTIONS[name], *texts) == value


def test_paths_count_from_the_file_and_other_commands_options_get_a_warning(tmp_path, caplog):
    (tmp_path / "s.toml").write_text('calibration = "c.json"\nuri = "usb:"\nslot-rate = 5\n')
    read = SettingsFile(tmp_path / "s.toml", GROUPS, others=ALL_GROUPS, without=["slot-rate"]).settings
    assert dict(read) == {"calibration": tmp_path / "c.json"}
    assert "no use for uri, slot-rate" in caplog.text


def test_a_later_shape_replaces_an_earlier_one():
    merged = Settings({"spacing": Length(0.4), "snapshots": 9}) | Settings({"circle": Length(1.0)})
    assert merged.get(SourceOptions) == SourceOptions(circle=Length(1.0), snapshots=9)
