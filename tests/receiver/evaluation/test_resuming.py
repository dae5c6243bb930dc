"""results.csv: its columns, and what becomes of the rows that are already there."""

import shutil
from pathlib import Path

import pytest

from tests.receiver.evaluation.measuring import SMALL, evaluate, rows, untimed

pytestmark = pytest.mark.usefixtures("no_figures")

SWEEP = (*SMALL, "--method", "ml,two-slot", "--angle", "30,41", "--trials", 4)
FIXTURE = Path(__file__).parent / "fixtures" / "results-v1.csv"


@pytest.fixture
def table(tmp_path):
    """A finished table of `SWEEP`, as version 1 wrote it."""
    return Path(shutil.copy(FIXTURE, tmp_path / "results.csv"))


def test_a_finished_table_of_version_1_is_taken_up_unchanged(table, capsys):
    assert evaluate(table.parent, *SWEEP) == 0
    assert table.read_bytes() == FIXTURE.read_bytes()
    said = capsys.readouterr()
    assert "4 of 4 rows" in said.err
    assert [line.split()[0] for line in said.out.splitlines()] == [
        "method",
        "ml",
        "ml",
        "two-slot",
        "two-slot",
    ]


@pytest.mark.parametrize("lost", [2, 3, 40])
def test_a_row_cut_short_is_run_again_and_the_others_are_not(table, lost):
    table.write_bytes(FIXTURE.read_bytes()[:-lost])
    assert evaluate(table.parent, *SWEEP) == 0
    before, after = rows(FIXTURE.parent, FIXTURE.name), rows(table.parent)
    assert after[:3] == before[:3]
    assert len(after) == 4
    assert after[3]["time_per_estimate_s"] != before[3]["time_per_estimate_s"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_saved_by_another_program_resumes(table, encoding):
    header, *lines = FIXTURE.read_text().splitlines()
    table.write_bytes("\r\n".join([header, "", *reversed(lines)]).encode(encoding))
    assert evaluate(table.parent, *SWEEP) == 0
    assert table.read_bytes() == FIXTURE.read_bytes()


def test_a_sweep_can_grow_and_a_row_is_the_same_in_any_sweep(tmp_path):
    assert evaluate(tmp_path / "grown", *SMALL, "--snr", 5, "--trials", 4) == 0
    (first,) = rows(tmp_path / "grown")
    for name in ("grown", "whole"):
        assert evaluate(tmp_path / name, *SMALL, "--snr", "0:10:5", "--trials", 4) == 0
    assert rows(tmp_path / "grown")[1] == first
    assert untimed(tmp_path / "grown") == untimed(tmp_path / "whole")


@pytest.mark.parametrize(
    ("args", "edit", "message"),
    [
        (("--seed", 1), None, "seed '0', not 1"),
        (("--trials", 5), None, "trials '4', not 5"),
        (("--snr", 0), None, "not in this sweep (line 2)"),
        (("--phase-bits", 3), None, "other columns"),
        ((), (",0,1\n", ",0,2\n"), "version '2', not 1"),
        ((), ("inf", "soon"), "damaged at line 4"),
        ((), ("ml,spread,", ""), "damaged at line 2"),
        ((), ("method", "my notes"), "other columns"),
    ],
)
def test_other_results_are_never_mixed_in_or_lost(table, capsys, args, edit, message):
    if edit:
        table.write_text(table.read_text().replace(*edit))
    before = table.read_bytes()
    assert evaluate(table.parent, *SWEEP, *args) == 2
    assert message in capsys.readouterr().err
    assert table.read_bytes() == before


def test_overwriting_removes_old_rows_and_figures_and_nothing_else(table):
    for name in ("rmse_vs_angle.png", "rmse_vs_angle_final.png"):
        (table.parent / name).write_text("")
    assert evaluate(table.parent, *SMALL, "--trials", 2, "--overwrite") == 0
    assert len(rows(table.parent)) == 1
    assert {path.name for path in table.parent.iterdir()} == {"results.csv", "rmse_vs_angle_final.png"}


def test_a_sweep_that_finished_nothing_is_in_nobodys_way(table):
    table.write_text(FIXTURE.read_text().splitlines()[0] + "\n")
    assert evaluate(table.parent, *SMALL, "--phase-bits", 3, "--trials", 2) == 0
    assert [row["phase_bits"] for row in rows(table.parent)] == ["3"]


def test_a_file_is_no_folder_for_results(table, capsys):
    assert evaluate(table, *SWEEP) == 2
    assert "give another --out" in capsys.readouterr().err
