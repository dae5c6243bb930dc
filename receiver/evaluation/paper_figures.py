"""The paper's five figures and the blind spots, with the tables behind those that are not in results.csv."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from threadpoolctl import threadpool_limits

from receiver.evaluation.figures import Curves, new_figure, rmse_figure, save, style
from receiver.evaluation.paper import EXPERIMENTS, SectorPowers, flops, sector_powers
from receiver.evaluation.sweep import make_sweep
from receiver.evaluation.table import VERSION, Row, write_csv

# In the order of their styles.
_NAMES = {
    "max-rp": "Max-RP",
    "max-rp-qi": "Max-RP-QI",
    "root-music": "Root-MUSIC + QI",
    "spread": "ml, spread",
    "track": "ml, track (2 slots)",
    "m-plus-1": "M+1 slots",
    "two-slot": "Two slots",
    "two-layer": "Two-layer",
}
_ORDER = list(_NAMES.values())
_COUNTED = ("max-rp", "max-rp-qi", "root-music", "two-layer")


def draw_paper(rows: Sequence[Row], folder: Path, *, trials: int, seed: int) -> list[Path]:
    """Draw the six figures from the rows of `paper_sweep`."""
    # With one seed, every curve's single slot would be strong or weak together, and look like a bias.
    seeds = iter(np.random.default_rng(seed).integers(1 << 63, size=6).tolist())
    with threadpool_limits(1):
        powers = [
            [sector_powers(angle_deg, snr_db, trials=trials, seed=next(seeds)) for snr_db in (0.0, 5.0, 10.0)]
            for angle_deg in (41.0, 61.0)
        ]
    _write_powers([each for group in powers for each in group], folder / "sector_power.csv")
    cost = _curves(rows, "cost")
    _write_cost(cost, folder / "cost.csv")

    def rmse(experiment: str, column: str, title: str) -> Figure:
        curves = _curves(rows, experiment)
        spare = iter((8, 9))
        numbers = [_ORDER.index(name) if name in _ORDER else next(spare, 2) for name in curves]
        return rmse_figure(
            curves, column, f"{title}; K = 128, M = 8, {trials} trials a point", numbers=numbers
        )

    figures = {
        "sector_power": _power_figure(powers),
        "rmse_vs_snr": rmse("snr", "snr_db", "RMSE against SNR: 41°, L = 100, Q = 32"),
        "rmse_vs_snapshots": rmse("snapshots", "snapshots", "RMSE against snapshots: 41°, 10 dB, Q = 32"),
        "rmse_vs_coherent": rmse("coherent", "snr_db", "Q subarrays at broadside: 41°, L = 100"),
        "cost_vs_elements": _cost_figure(cost),
        "rmse_vs_angle": rmse("angle", "angle_deg", "Blind spots: 10 dB, L = 100, Q = 32"),
    }
    return [save(figure, folder / f"{name}.png") for name, figure in figures.items()]


def _curves(rows: Sequence[Row], experiment: str) -> Curves:
    sweep = make_sweep(*EXPERIMENTS[experiment], trials=1)
    curves: Curves = defaultdict(list)
    for row in rows:
        settings = row.settings
        if tuple(settings[column] for column in sweep.columns) in sweep.points:
            curves[_NAMES[settings["plan" if settings["method"] == "ml" else "method"]]].append(row)
    if experiment == "coherent":
        for row in sorted(curves.pop(_NAMES["root-music"]), key=lambda row: int(row.settings["coherent"])):
            curves[f"Root-MUSIC + QI, Q = {row.settings['coherent']}"].append(row)
    return dict(sorted(curves.items(), key=lambda item: _ORDER.index(item[0]) if item[0] in _ORDER else -1))


def _power_figure(powers: list[list[SectorPowers]]) -> Figure:
    figure = new_figure("Power against sector: K = 128, M = 8, L = 100. Lines are means, dots one slot")
    for axes, group in zip(figure.subplots(1, 2, sharey=True), powers, strict=True):
        for number, each in enumerate(group):
            axes.plot(each.sector_deg, each.mean_db, f"C{number}", lw=1.2, label=f"SNR {each.snr_db:g} dB")
            axes.plot(each.sector_deg, each.one_slot_db, f"C{number}.", ms=3)
        axes.axvline(group[0].angle_deg, color="k", ls=":", lw=1, label="emitter")
        axes.set(title=f"Emitter at {group[0].angle_deg:g}°", xlabel="Sector (°)", xticks=range(-90, 91, 30))
    figure.axes[0].set_ylabel("Power over the noise (dB)")
    figure.axes[0].legend(fontsize=9, loc="upper left")
    return figure


def _elements(row: Row) -> int:
    return int(row.settings["subarrays"]) * int(row.settings["elements"])


def _flops(row: Row) -> float | None:
    sizes = {name: int(row.settings[name]) for name in ("subarrays", "elements", "snapshots")}
    return flops(row.settings["method"], **sizes) if row.settings["method"] in _COUNTED else None


def _cost_figure(curves: Curves) -> Figure:
    figure = new_figure("Cost against elements: M = 8, L = 100, Q = K/4, 10 dB")
    counted, timed = figure.subplots(1, 2)
    for name, unordered in curves.items():
        rows = sorted(unordered, key=_elements)
        x, look = [_elements(row) for row in rows], style(_ORDER.index(name))
        if _flops(rows[0]):
            counted.loglog(x, [_flops(row) for row in rows], ms=4, **look)
        timed.loglog(x, [1e3 * row.statistics.time_per_estimate_s for row in rows], ms=4, label=name, **look)
    counted.set(title="The paper's formulas", ylabel="FLOPs")
    timed.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    timed.yaxis.set_major_formatter("{x:g}")
    timed.yaxis.set_minor_formatter("")
    timed.set(title="Measured", ylabel="CPU time for an estimate (ms)")
    for axes in (counted, timed):
        axes.set_xlabel("Elements N")
        axes.set_xticks(x, map(str, x))
        axes.set_xticks([], minor=True)
    timed.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9, frameon=False)
    return figure


def _write_cost(curves: Curves, path: Path) -> None:
    header = ("method", "plan", "total_elements", "paper_flops", "time_per_estimate_s", "version")
    lines = [
        (
            row.settings["method"],
            row.settings["plan"],
            _elements(row),
            _flops(row),
            row.statistics.time_per_estimate_s,
            VERSION,
        )
        for rows in curves.values()
        for row in sorted(rows, key=_elements)
    ]
    write_csv(path, [header, *lines])


def _write_powers(powers: list[SectorPowers], path: Path) -> None:
    header = ("angle_deg", "snr_db", "sector_deg", "mean_db", "one_slot_db", "picked_rate", "version")
    lines = [
        (each.angle_deg, each.snr_db, *map(float, sector), VERSION)
        for each in powers
        for sector in zip(each.sector_deg, each.mean_db, each.one_slot_db, each.picked_rate, strict=True)
    ]
    write_csv(path, [header, *lines])
