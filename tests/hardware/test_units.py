import pytest

from hardware import InputError, Length, SourceOptions
from hardware.files.text import decode_text, printable
from hardware.units import format_hz, parse_hz, parse_length, split_position, wrap_deg


@pytest.mark.parametrize(
    "text", ["2.4e9", "2.4G", "2400 MHz", " 2.4 ghz ", "2400000k", "2400MS/s", "2.4\xa0GHz"]
)
def test_frequencies_as_people_type_them(text):
    assert parse_hz(text) == 2_400_000_000


@pytest.mark.parametrize("text", ["", "G", "2,4G", "nan", "1e999", "2.4 parsecs"])
def test_other_text_is_no_frequency(text):
    with pytest.raises(InputError, match="not a frequency"):
        parse_hz(text)


@pytest.mark.parametrize("value_hz", [0.5, -200e3, 10.525e9])
def test_a_frequency_reads_back_as_it_was_shown(value_hz):
    assert parse_hz(format_hz(value_hz)) == value_hz


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("0.5", Length(0.5)),
        ("0.5λ", Length(0.5)),
        ("14mm", Length(0.014, "m")),
        ("1.4 cm", Length(0.014, "m")),
    ],
)
def test_lengths(text, length):
    assert parse_length(text) == length == parse_length(str(length))


@pytest.mark.parametrize(("angle_deg", "wrapped_deg"), [(180, 180), (-180, 180), (181, -179), (-725, -5)])
def test_angles_wrap_to_a_half_open_circle(angle_deg, wrapped_deg):
    assert wrap_deg(angle_deg) == wrapped_deg


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(encoding, end):
    assert decode_text(f"angle = 41 # °{end}snr = 0".encode(encoding)) == "angle = 41 # °\nsnr = 0"


def test_control_characters_are_spelt_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\\n"


@pytest.mark.parametrize(
    ("text", "signs"),
    [
        *((text, (1, 1)) for text in ("48.1,11.5", "48.1 11.5", "48,1 11,5", "48,1; 11,5", "48,1, 11,5")),
        *((text, (1, 1)) for text in ("(48.1, 11.5)", "N48.1 E11.5", "11.5°E, 48.1°N", "48,1n11,5e")),
        ("−48.1 -11.5", (-1, -1)),
        ("48°06'S 11°30'00\"W", (-1, -1)),
        ("N 48° 6.0′ W 11° 30′", (1, -1)),
    ],
)
def test_positions_as_people_type_them(text, signs):
    assert list(map(float, split_position(text))) == pytest.approx([48.1 * signs[0], 11.5 * signs[1]])


@pytest.mark.parametrize("text", ["48N 11N", "-48S 11E", "48°75'N 11°E", "48 6 11 30", "Munich"])
def test_other_text_is_no_position(text):
    with pytest.raises(InputError, match=r"write it like 48\.14,11\.58"):
        split_position(text)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"frequency_hz": 2400, "sample_rate_hz": 2.4}, ["2400M?", "2.4M?"]),
        ({"frequency_hz": 10.5, "sample_rate_hz": 250}, ["10.5G?", "250k?"]),
        ({"frequency_hz": 77.5e3, "sample_rate_hz": 12e3}, []),
    ],
)
def test_a_number_that_lacks_its_prefix_is_asked_about(given, meant):
    assert [text.split()[-1] for text in SourceOptions(**given).doubts()] == meant
