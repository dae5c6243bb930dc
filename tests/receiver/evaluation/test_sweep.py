"""Lists and ranges, and the points that they make."""

import pytest

from hardware.simulation.scene import Echo
from hardware.units import Length
from receiver.evaluation.options import POINT_OPTIONS, parse_values
from tests.receiver.evaluation.measuring import SMALL, evaluate, rows

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("snr", "-10:20:10", (-10.0, 0.0, 10.0, 20.0)),
        ("snr", "5:−5:-4", (5.0, 1.0, -3.0)),
        ("snr", "3:3", (3.0,)),
        ("angle", "0.1:0.3:0.1", (0.1, 0.2, 0.3)),
        ("phase-bits", "1:3", (1, 2, 3)),
        ("phase-bits", "None", (None,)),
        ("frequency", "2.4G:2.5G:50 MHz", (2.4e9, 2.45e9, 2.5e9)),
        ("spacing", "12mm:1.4cm:1mm", (Length(0.012, "m"), Length(0.013, "m"), Length(0.014, "m"))),
        ("echo", "40:-6:90", (Echo(40, -6, 90),)),
        ("method", "Two_Slot", ("two-slot",)),
    ],
)
def test_values(name, text, values):
    found = parse_values(POINT_OPTIONS[name], text)
    assert found == values
    assert list(map(type, found)) == list(map(type, values))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--snr 10:0:5", "never reaches"),
        ("--snr 0:10:0", "never reaches"),
        ("--snr 0:inf:1", "never reaches"),
        ("--snr 0:5:20", "steps past its end"),
        ("--snr 0:10:", "not a range"),
        ("--snr 0:1:1e-300", "over 100000 values"),
        ("--snr 0:100:0.1 --angle 0:90:0.1", "past the limit of 100000"),
        ("--snr 0,nan", "finite"),
        ("--snr none", "not a number"),
        ("--snr 0,,5", "not a number"),
        ("--subarrays 1:4", "--subarrays must be from 2"),
        ("--snapshots 10:20:2.5", "not a whole number"),
        ("--spacing 10mm:20mm:0.1", "all in wavelengths or all with a unit"),
        ("--sources 1:auto", "needs numbers"),
        ("--spacing 14mm", "give --frequency"),
        ("--method musik", "did you mean 'root-music'"),
        ("--method ml,max-rp --plan track", "max-rp needs sectors"),
        ("--method root-music --subarrays 8,128 --coherent 32", "--coherent is at most 7"),
        ("--trials 0", "--trials must be"),
        ("--paper --snr 0", "leave out --snr"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "keep one"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, capsys, args, message):
    assert evaluate(tmp_path / "out", *args.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def settings(folder, *columns):
    return [tuple(row[column] for column in columns) for row in rows(folder)]


def test_every_combination_is_a_row_and_repeats_are_run_once(tmp_path):
    args = ("--snr", "0,10", "--snr", "-0:5:5", "--phase-bits", "2,none")
    assert evaluate(tmp_path, *SMALL, *args, "--trials", 2) == 0
    expected = [(snr, bits) for snr in ("0", "10", "5") for bits in ("2", "")]
    assert settings(tmp_path, "snr_db", "phase_bits") == expected


def test_an_option_multiplies_only_the_methods_that_have_it(tmp_path, capsys):
    args = ("--method", "ml,root-music,two-layer", "--coherent", "3,5", "--digital-share", "0.25,0.5")
    assert evaluate(tmp_path, *SMALL, *args, "--trials", 2) == 0
    assert settings(tmp_path, "method", "plan", "coherent", "digital_share") == [
        ("ml", "spread", "", ""),
        ("root-music", "split", "3", ""),
        ("root-music", "split", "5", ""),
        ("two-layer", "", "", "0.25"),
        ("two-layer", "", "", "0.5"),
    ]
    assert "warning" not in capsys.readouterr().err


def test_pairings_that_cannot_work_are_left_out_aloud(tmp_path, capsys):
    assert evaluate(tmp_path, *SMALL, "--method", "ml,max-rp", "--plan", "track,sectors", "--trials", 2) == 0
    assert settings(tmp_path, "method", "plan") == [("ml", "track"), ("ml", "sectors"), ("max-rp", "sectors")]
    assert "leaving out 1 of the combinations" in capsys.readouterr().err


def test_warnings_are_given_once(tmp_path, capsys):
    args = ("--coherent", 4, "--spacing", "0.8,0.9", "--adc-bits", 8, "--snr", "50,60")
    assert evaluate(tmp_path, *SMALL, *args, "--trials", 3) == 0
    said = capsys.readouterr().err
    assert [said.count(text) for text in ("--coherent has no effect", "too far apart", "clipping")] == [1] * 3


def test_a_file_gives_lists_ranges_and_an_array_of_any_shape(tmp_path, capsys):
    config = tmp_path / "sweep.toml"
    text = 'snr = [0, "10:20:10"]\ntrials = 20\nremove-dc = true\npositions = [[0, 0], [0.4, 0], [0, %s]]\n'
    config.write_text(text % 0.4)
    assert evaluate(tmp_path, "--config", config, "--angle", 135) == 0
    assert settings(tmp_path, "snr_db", "subarrays", "remove_dc") == [
        (snr, "3", "true") for snr in ("0", "10", "20")
    ]
    assert float(rows(tmp_path)[2]["rmse_deg"]) < 1
    config.write_text(text % 0.3)
    assert evaluate(tmp_path, "--config", config, "--angle", 135) == 2
    assert "not in this sweep" in capsys.readouterr().err
