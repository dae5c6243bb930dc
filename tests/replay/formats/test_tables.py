"""Tables as instruments and scripts export them. Each holds the same four channels at 2 MS/s."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from hardware import InputError
from receiver import estimate
from replay import ReplayOptions, open_replay
from replay.formats.tables import block, dialect, lines
from tests.replay.saved import COLUMNS, HEADER, Close, X, read, table

pytestmark = pytest.mark.usefixtures("in_tmp_path")

TICKS = np.arange(600)
SCOPE = [f"CH{n}" for n in range(1, 9)]
COUNTS = np.rint(COLUMNS * 4000).astype(int)


def timed(step, header=(), separator=",", start=0.0, values=COLUMNS):
    return table(np.column_stack([start + TICKS * step, values]), separator, header)


def indexed(text, index=TICKS, separator=","):
    return "".join(f"{n}{separator}{line}\n" for n, line in zip(index, text.splitlines(), strict=False))


def names(real, imaginary, marks="0123"):
    return [form.format(mark) for mark in marks for form in (real, imaginary)]


@pytest.mark.parametrize(
    "header",
    [
        names("I{}", "Q{}", "ABCD"),
        names("Idata{}", "Qdata{}"),
        names("rx{}I", "rx{}Q"),
        names("voltage{}_i", "voltage{}_q"),
        names("Re(ch{})", "Im(ch{})"),
        names("realPart{}", "imagPart{}"),
        names("Antenna {} In-Phase", "Antenna {} Quadrature"),
        names("adc_i{}[11:0]", "adc_q{}[11:0]"),
        names("x{}r", "x{}i"),
        names("cos{}", "sin{}", [8, 9, 10, 11]),
        names("I{} (V)", "Q{} [Volt]"),
    ],
    ids=lambda header: header[0],
)
def test_columns_are_paired_by_name_in_any_order(header):
    for order in ([0, 2, 4, 6, 1, 3, 5, 7], [1, 0, 3, 2, 5, 4, 7, 6], [7, 2, 4, 1, 6, 3, 0, 5]):
        Path("a.csv").write_text(table(COLUMNS[:, order], header=[header[n] for n in order]))
        assert read("a.csv", iq_pairs=order[0] == 1)[0] == Close(X)


@pytest.mark.parametrize(
    ("name", "step", "rate_hz"),
    [
        *(
            (name, 0.5, 2e6)
            for name in ("Time (usec)", "time_microseconds", "t/µs", "Time in us", "TIME[μS]")
        ),
        *((name, 5e-4, 2e6) for name in ("Time [msec]", "Time (milliseconds)", "timeMs", "Zeit (ms)")),
        *((name, 5e-7, 2e6) for name in ("Time", "seconds", "X", "")),
        ("timestamp_ns", 500, 2e6),
        ("time (s)", 0.5, 2),
        ("time", 0.5, None),  # seconds, or microseconds
        ("sample", 1, None),
    ],
)
def test_a_time_column_gives_the_rate_in_its_own_unit(name, step, rate_hz):
    encoding = "cp1252" if "µ" in name else "utf-8"
    Path("a.csv").write_text(timed(step, [name, *HEADER], start=-300 * step), encoding)
    samples, _, info = read("a.csv")
    assert (samples, info.sample_rate_hz) == (Close(X), rate_hz)


_SETTINGS = "Model,MSO\nRecord Length,600,,\n" + "".join(
    f"{key}{f',{value}' * 8}\n"
    for key, value in [("Probe", 1), ("Units", "V"), ("Offset", 0), ("Scale", 0.1)]
)
_LABVIEW = "LabVIEW Measurement\t\nX_Columns\tNo\n***End_of_Header***\n" + "".join(
    f"{key}{f'{chr(9)}{value}' * 8}\t\n"
    for key, value in [("Samples", 600), ("X0", 0.0), ("Delta_X", "5.0E-7")]
)
_MILLIVOLTS = COLUMNS * [1, 1, 1, 1000, 1, 1, 1, 1]
_SIDE = ["Record Length,600,", "Sample Interval,5e-7,", *[",,"] * 598]
EXPORTS = {
    "numbered inputs": "x-axis,1,2,3,4,5,6,7,8\nsecond" + ",Volt" * 8 + "\n-1e-6,,,,,,,,\n" + timed(5e-7),
    "a row of units": f"Time,{','.join(SCOPE)}\n(us),(V),(V),(V),(mV),(V),(V),(V),(V)\n\n"
    + timed(0.5, values=_MILLIVOLTS),
    "a unit in a name": timed(0.5, ["t (us)", *HEADER[:3], "Q1 (mV)", *HEADER[4:]], values=_MILLIVOLTS),
    "settings for each input": _SETTINGS + ",,,\n" + timed(5e-7, ["TIME", *SCOPE]),
    "settings beside the rows": "".join(
        f"{a},{b}\n" for a, b in zip(_SIDE, timed(5e-7).split(), strict=True)
    ),
    "an increment below its name": f"X,{','.join(SCOPE)},Start,Increment,\nSequence{',Volt' * 8},0,5e-07\n"
    + indexed(table(COLUMNS)).replace("\n", ",\n"),
    "no time column": _LABVIEW
    + "\t".join(["X_Value", *HEADER, "Comment"])
    + "\n"
    + indexed(table(COLUMNS, "\t"), [""] * 600, "\t"),
    "settings and no names": "Size"
    + ",600" * 8
    + "\nSampleRate"
    + ",2e6" * 8
    + "\n"
    + indexed(table(COLUMNS), [""] * 600),
    "settings in columns": table(
        np.column_stack([COLUMNS, [[30, 2e6]] * 600]), header=[*SCOPE, "gain", "fs"]
    ),
    "white space": "Run 3 at some time\n" + timed(0.5, ["Time (us)", *HEADER], "  "),
    "a clock that starts again": table(np.column_stack([TICKS % 250 * 5e-7, COLUMNS]), header=["t", *HEADER]),
    "every tenth sample": "Sample rate: 20 MS/s\n" + timed(5e-7, ["t", *HEADER]),
    "a row for each series": indexed(
        table(np.vstack([TICKS * 0.5, COLUMNS.T[::-1]])), ["t (us)", *HEADER[::-1]]
    ),
    "a row for each sample": "time,channel,I,Q\n"
    + "".join(f"{t * 5e-7},{n},{X[n, t].real},{X[n, t].imag}\n" for t in TICKS for n in range(4)),
    "one channel after another": "time,rx,I,Q\n"
    + "".join(f"{t * 5e-7},{n},{X[n, t].real},{X[n, t].imag}\n" for n in (1, 0, 2, 3) for t in TICKS),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_instruments_export_gives_its_samples_and_rate(name):
    Path("a.csv").write_text(EXPORTS[name])
    samples, _, info = read("a.csv", iq_pairs=True)
    assert (samples, info.sample_rate_hz) == (Close(X), 2e6)


@pytest.mark.parametrize(
    ("preamble", "tuning"),
    [
        ("# fs = 2e6, fc = 2.4e9", (2e6, 2.4e9)),
        ("Sample Rate: 2 MSa/s\nCenter Frequency: 2400 MHz\nTone frequency: 10 kHz", (2e6, 2.4e9)),
        ("sample_rate_mhz,2\ncenter_freq_GHz,2.4", (2e6, 2.4e9)),
        ("Sample rate (kHz),2000,,\nXDelta,1", (2e6, None)),
        ("Sample Interval,500,ns\nInputCenter,2400000000", (2e6, 2.4e9)),
        ("Ch1_Clock[Hz];2,0E+006\nCh1_CenterFrequency[Hz];2,4E+009", (2e6, 2.4e9)),
        ("% Recorded with a sampling rate of 2 MHz", (2e6, None)),
        ("Samplerate: 2,000,000 Hz", (2e6, None)),
        ('Sample rate,"2,000,000"', (2e6, None)),
        ("fs,fc,gain\n2e6,2.4e9,30", (2e6, 2.4e9)),
        ("fs: 2\nfc: 2400\nSamples: 600000\nSymbol rate: 1 MHz\nFrame interval: 1 ms", (None, None)),
    ],
    ids=range(11),
)
def test_the_lines_above_give_the_tuning_where_its_unit_is_clear(preamble, tuning):
    Path("a.csv").write_text(f"{preamble}\n{table(COLUMNS, header=HEADER)}")
    samples, _, info = read("a.csv")
    assert (samples, info.sample_rate_hz, info.frequency_hz) == (Close(X), *tuning)


_NUMBERED = ",0,1,2,3\n"
SCRIPTS = {
    "an index for each channel": "," + ",".join(map(str, TICKS)) + "\n" + indexed(table(X)),
    "an index and no header": indexed(table(X)),
    "times above the channels": "," + table(TICKS[None] * 5e-7) + indexed(table(X)),
    "dashes for units": table(COLUMNS, header=HEADER).replace("\n", "\n-" + ",-" * 7 + "\n", 1),
    "two frames joined": _NUMBERED + indexed(table(X.T), TICKS % 300),
    "joined with no header": indexed(table(X.T), TICKS % 50),
    "a shuffled index": _NUMBERED + indexed(table(X.T), TICKS * 7 % 600),
    "no cell above the index": " ".join(HEADER) + "\n" + indexed(table(COLUMNS, " "), TICKS + 1, " "),
    "a real column beside": "gain,a,b,c,d\n" + indexed(table(X.T), [30] * 600),
    "pairs in brackets": table(X.T, cell=lambda v: f"({v.real},{v.imag})"),
    "lists": "".join(f"[{line}]\n" for line in table(X.T, ", ").splitlines()),
    "julia": table(X.T, "\t", cell=lambda v: f"{v.real} {'+-'[v.imag < 0]} {abs(v.imag)}im"),
    "labview": table(X.T, "\t", cell=lambda v: f"{v.real} {v.imag:+} i"),
    "j first": table(X.T, cell=lambda v: f"{v.real}{'+-'[v.imag < 0]}j{abs(v.imag)}"),
    "fortran": table(COLUMNS, " ", HEADER, lambda v: f"{v:.5E}".replace("E", "D")),
    "numbers below I and Q": ",Q,Q,Q,Q,I,I,I,I\n,1,0,2,3,0,1,2,3\n"
    + indexed(table(COLUMNS[:, [3, 1, 5, 7, 0, 2, 4, 6]])),
    "names above I and Q": "ch1,,ch0,,ch2,,ch3,\n"
    + table(COLUMNS[:, [2, 3, 0, 1, 4, 5, 6, 7]], header=["I", "Q"] * 4),
    "repeated names": table(COLUMNS, header=["I", "Q"] * 4),
    "two files joined": table(COLUMNS[:300], header=HEADER) + table(COLUMNS[300:], header=HEADER),
    "words at the end": table(COLUMNS, header=HEADER) + "\nEnd of data\n600 rows\n",
    "dates": "when," + ",".join(HEADER) + "\n" + indexed(table(COLUMNS), ["2026-01-01 12:00:00"] * 600),
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_what_is_no_sample_is_passed_over(name):
    Path("a.csv").write_text(SCRIPTS[name])
    assert read("a.csv")[0] == Close(X)


@pytest.mark.parametrize(
    ("radix", "cell"),
    [
        ("HEX", lambda v: f"{v % 65536:04x}"),
        ("HEX", lambda v: f"{v % 4096:04X}"),
        ("HEX", lambda v: f"{v + 2048:03x}"),
        ("BINARY", lambda v: f"{v % 4096:012b}"),
        ("UNSIGNED", lambda v: str(v % 65536)),
        ("SIGNED", str),
        (None, lambda v: f"{v % 65536:04x}"),
        (None, lambda v: hex(v % 65536)),
        (None, lambda v: str(v + 2048)),
        (None, lambda v: f"{v % 4096:012b}"),
    ],
    ids=range(10),
)
def test_a_converters_codes_become_signed(radix, cell):
    # A tone near full scale spends more time at the ends of the range than in its middle.
    tone = np.rint(2000 * np.cos(0.3 * TICKS[:, None] + np.arange(8))).astype(int)
    for counts in (COUNTS, tone):
        top = f"Sample in Buffer,TRIGGER,{','.join(HEADER)}\n"
        top += f"Radix - UNSIGNED,UNSIGNED{f',{radix}' * 8}\n" if radix else ""
        Path("a.csv").write_text(top + indexed(indexed(table(counts, cell=cell), TICKS * 0)))
        assert np.array_equal(read("a.csv")[0], (counts[:, ::2] + 1j * counts[:, 1::2]).T)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(COLUMNS, header=names("Mag{}", "Phase{} (deg)")), "magnitudes and phases"),
        ("Format,polar\n" + table(COLUMNS, header=HEADER), "magnitudes and phases"),
        (table(COLUMNS[:300], header=HEADER) + "overflow\n" + table(COLUMNS[300:]), "line 302: 'overflow'"),
        (table(COLUMNS[:3], header=HEADER) + "1,2,,4,5,6,7,8\n" + table(COLUMNS), "line 5: a cell is empty"),
        (table(COLUMNS, header=HEADER) + "1,2,3,4,5,6,7,8,9\n", "line 602: this row has 9 values"),
        (table(COLUMNS[:, [0, 2, 4, 6, 1, 3, 5, 7]]), "do not behave as I and Q in turn"),
        (table(COLUMNS[:, :7], header=names("I{}", "Q{}", "ABCD")[:7]), "not every I column"),
        (indexed(table(X), ["n/a", 1, 2, 3]), "line 1: 'n/a'"),
        ("a,b,c\n" + table(X[:2].T, ",,"), "the column 'b' is empty"),
        (table(COLUMNS, header=HEADER, cell=lambda v: f"{v:.5f} V"), "is not a plain number"),
    ],
    ids=range(10),
)
def test_an_error_names_the_real_cause(text, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read("a.csv")


@pytest.mark.parametrize(
    ("columns", "status"),
    [(COLUMNS, "ok"), (COLUMNS[:, [0, 2, 4, 6, 1, 3, 5, 7]], "ambiguous"), (COLUMNS[:, ::2], "ambiguous")],
    ids=["in turn", "all I first", "real inputs"],
)
def test_iq_pairs_gives_no_ok_for_columns_that_are_not_i_and_q(columns, status):
    Path("a.csv").write_text(table(columns))
    with open_replay([Path("a.csv")], ReplayOptions(iq_pairs=True)) as player:
        assert next(estimate(player)).status == status


def test_a_setting_is_not_taken_for_the_names_of_two_columns():
    for n in range(4):
        Path(f"ch{n}.txt").write_text(
            "XDelta\t5E-07\nXUnit\tSec\n" + table(COLUMNS[:, 2 * n : 2 * n + 2], "\t")
        )
    samples, _, info = read(*(f"ch{n}.txt" for n in range(4)), iq_pairs=True)
    assert (samples, info.sample_rate_hz) == (Close(X), 2e6)


def test_a_file_for_each_input_is_paired():
    for n, column in enumerate(COLUMNS.T):
        Path(f"ch{n}.csv").write_text(timed(5e-7, ["Time", "Ampl"], values=column))
    assert read(*(f"ch{n}.csv" for n in range(8)), iq_pairs=True)[0] == Close(X)


@pytest.fixture
def _short_parts(monkeypatch):
    monkeypatch.setattr(lines, "_READ_BYTES", 509)
    for module in (lines, dialect, block):
        monkeypatch.setattr(module, "LONG_LINE", 2500)


@pytest.mark.usefixtures("_short_parts")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table(COLUMNS.reshape(1, -1)), {"iq_pairs": True, "channels": 4}),
        (table(X, "  ", cell=lambda v: f"{v.real} {'+-'[v.imag < 0]} {abs(v.imag)}i"), {}),
        (table(X, cell=lambda v: f"({v.real},{v.imag})").replace("\n", ",\n"), {}),
        (indexed(table(COLUMNS.T, cell=lambda v: f'"{v}"'.replace(".", ",")), HEADER), {}),
        (SCRIPTS["an index for each channel"], {}),
    ],
    ids=range(5),
)
def test_a_long_line_is_cut_between_its_numbers(text, options):
    Path("a.csv").write_text(text)
    assert read("a.csv", **options)[0] == Close(X)


def test_a_workbooks_sheet_of_numbers_is_read():
    book = openpyxl.Workbook()
    book.active.append(["Measured on", 3, "March"])
    for title in ("run 1", "run 2"):
        sheet = book.create_sheet(title)
        for row in (
            ["Sample rate", 2e6],
            [],
            [None, *HEADER],
            *([None, *row] for row in COLUMNS[:99].tolist()),
        ):
            sheet.append(row)
        book.save(f"{title}.xlsx")
    samples, _, info = read("run 1.xlsx")
    assert (samples, info.sample_rate_hz) == (Close(X[:, :99]), 2e6)
    with pytest.raises(InputError, match=r"several sheets of numbers \('run 1', 'run 2'\)"):
        read("run 2.xlsx")
    assert read("run 2.xlsx", variable="run 2")[0].shape == (4, 99)
    with pytest.raises(InputError, match="leave out --format"):
        read("run 1.xlsx", format="ci16", channels=4)


def octave(name, kind, size="", body=""):
    return f"# name: {name}\n# type: {kind}\n{size}{body}\n\n"


def matrix(name, values):
    body = table(values, "", cell=lambda v: f" ({v.real},{v.imag})")
    return octave(name, "complex matrix", "# rows: {}\n# columns: {}\n".format(*values.shape), body)


_RATE = octave("fs", "scalar", body="2000000\n")
_PLANES = "".join(f" {value}\n" for value in np.stack([X.real, X.imag], axis=2).ravel("F"))


@pytest.mark.parametrize(
    "text",
    [
        _RATE + matrix("x", X),
        octave("r", "double_range", "# base, limit, increment\n0 5 1\n") + matrix("x", X.T) + _RATE,
        octave("cap", "scalar struct", "# ndims: 2\n 1 1\n# length: 2\n", _RATE + matrix("iq", X)),
        octave(
            "rx", "cell", "# rows: 1\n# columns: 4\n", "".join(matrix("<cell-element>", r[None]) for r in X)
        )
        + _RATE,
        octave("x", "float matrix", "# ndims: 3\n 4 600 2\n", _PLANES) + _RATE,
    ],
    ids=["rows", "columns", "structure", "cell", "three axes"],
)
def test_octaves_text(text):
    Path("a.mat").write_text(text := f"# Created by Octave 10.3.0\n{text}")
    samples, _, info = read("a.mat")
    assert (samples, info.sample_rate_hz) == (Close(X), 2e6)
    Path("a.mat").write_text(text[: text.index(" ", len(text) // 8)])
    with pytest.raises(InputError, match=r"cut short|holds no IQ"):
        read("a.mat")
