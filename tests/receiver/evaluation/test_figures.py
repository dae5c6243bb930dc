"""The figures, and the paper's experiments."""

import numpy as np
import pytest
from matplotlib.image import imread

from receiver.evaluation import figures, paper_figures
from receiver.evaluation.paper import flops, sector_powers
from tests.receiver.evaluation.measuring import SMALL, evaluate, rows


@pytest.fixture
def drawn(monkeypatch):
    """The figures that get saved, by name."""
    kept, save = {}, figures.save

    def keep(figure, path):
        kept[path.stem] = figure
        return save(figure, path)

    for module in (figures, paper_figures):
        monkeypatch.setattr(module, "save", keep)
    return kept


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_each_swept_setting_gets_a_labelled_figure_of_the_table(tmp_path, drawn):
    args = ("--method", "ml,root-music", "--snr", "10,-5,0", "--angle", "30,41")
    assert evaluate(tmp_path, *SMALL, *args, "--trials", 3) == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {"rmse_vs_snr.png", "rmse_vs_angle.png"}
    top, bottom = drawn["rmse_vs_snr"].axes
    assert ("RMSE (°)" in top.get_ylabel(), bottom.get_xlabel()) == (True, "SNR at each element (dB)")
    wanted = [row for row in rows(tmp_path) if (row["method"], row["angle_deg"]) == ("root-music", "41")]
    expected = sorted([float(row["snr_db"]), float(row["rmse_deg"])] for row in wanted)
    assert curves(top)["root-music, split, angle = 41°"].get_xydata().tolist() == expected
    assert imread(tmp_path / "rmse_vs_snr.png").std() > 0.05


def test_too_many_curves_hold_a_setting_and_say_so(tmp_path, drawn):
    assert evaluate(tmp_path, *SMALL, "--snr", "0:20:2", "--echo", "none,10:-20", "--trials", 1) == 0
    assert len(curves(drawn["rmse_vs_echo"].axes[0])) == 1
    assert "SNR = 10 dB" in drawn["rmse_vs_echo"].get_suptitle()
    assert len(curves(drawn["rmse_vs_snr"].axes[0])) == 2


def test_one_point_with_no_error_and_no_bound_is_drawn(tmp_path):
    args = ("--subarrays", 2, "--elements", 1, "--angle", 90, "--snr", 150, "--spacing", 0.25)
    assert evaluate(tmp_path, *args, "--trials", 1) == 0
    assert rows(tmp_path)[0]["bound_deg"] == "inf"
    assert (tmp_path / "rmse_vs_method.png").exists()


def test_the_paper(tmp_path, drawn, capsys):
    assert evaluate(tmp_path, "--paper", "--trials", 2) == 0
    assert "warning" not in capsys.readouterr().err
    assert len(list(tmp_path.glob("*.png"))) == 6
    ours = {"ml, spread", "ml, track (2 slots)"}
    papers = {"Max-RP", "Max-RP-QI", "Root-MUSIC + QI"}
    for name, axes, labels, x in [
        ("rmse_vs_snr", 0, papers | {"M+1 slots", "Two slots", "Two-layer"}, range(-20, 21, 5)),
        ("rmse_vs_snapshots", 0, papers, (50, 100, 200, 400)),
        ("rmse_vs_coherent", 0, {f"Root-MUSIC + QI, Q = {q}" for q in (8, 16, 32)}, range(-20, 21, 5)),
        ("cost_vs_elements", 1, papers | {"Two-layer"}, (1024, 2048, 4096, 8192)),
    ]:
        found = curves(drawn[name].axes[axes])
        assert set(found) == labels | ours
        assert list(found["ml, spread"].get_xdata()) == list(x)
    blind = dict(curves(drawn["rmse_vs_angle"].axes[0])["Root-MUSIC + QI"].get_xydata())
    assert min(blind[14.478], blind[30], blind[48.59]) > 5 * blind[41]
    assert len(rows(tmp_path, "sector_power.csv")) == 2 * 3 * 128
    assert sum(bool(row["paper_flops"]) for row in rows(tmp_path, "cost.csv")) == 4 * 4


def test_sector_power_follows_the_subarray_pattern():
    found = sector_powers(61.0, 5.0, trials=100, seed=0)
    phase = np.pi * (np.sin(np.radians(61)) - np.sin(np.radians(found.sector_deg)))
    gain = np.sin(8 * phase / 2) ** 2 / np.sin(phase / 2) ** 2 / 8
    assert found.mean_db == pytest.approx(10 * np.log10(1 + 10**0.5 * gain), abs=0.2)
    assert found.picked_rate @ found.sector_deg == pytest.approx(61, abs=0.5)


def test_the_papers_counts_worked_by_hand():
    # K = 6, M = 2, L = 10: each power takes 698, and the solving 148.
    methods = ("max-rp", "max-rp-qi", "root-music", "two-layer")
    counts = [flops(method, subarrays=6, elements=2, snapshots=10) for method in methods]
    assert counts == [4188, 4336, 3792, 1200]
