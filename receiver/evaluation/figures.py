"""Labelled figures of rows of results."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from receiver.evaluation.options import POINT_OPTIONS
from receiver.evaluation.table import Row

_TOP_DEG = 300.0
_MAX_CURVES = 10
_MAX_MARKED_POINTS = 45
_MAX_NAMED_TICKS = 24
_MARKERS = "osD^vP<X>*"
_UNITS = {"deg": "°", "db": " dB", "dbfs": " dBFS", "hz": " Hz"}
_SYMBOLS = {"snr_db": "SNR", "subarrays": "K", "elements": "M", "snapshots": "L", "coherent": "Q"}
_AXES = {
    "snr_db": "SNR at each element (dB)",
    "angle_deg": "Angle of the emitter (°)",
    "subarrays": "Subarrays K",
    "elements": "Elements in each subarray M",
    "snapshots": "Snapshots L",
    "coherent": "Subarrays at broadside Q",
}
_FLAGS = {each.attribute: name for name, each in POINT_OPTIONS.items()}

Curves = dict[str, list[Row]]


def describe(column: str, text: str) -> str:
    """A setting in a legend or title."""
    if column in ("method", "plan") or not text:
        return text
    name = _SYMBOLS.get(column) or _FLAGS[column].replace("-", " ")
    return f"{name} = {text}{_UNITS.get(column.rpartition('_')[2], '')}"


def axis_label(column: str) -> str:
    """A setting along an axis."""
    unit = _UNITS.get(column.rpartition("_")[2], "").strip()
    return _AXES.get(column) or _FLAGS[column].replace("-", " ").capitalize() + (unit and f" ({unit})")


def new_figure(title: str, *, height_in: float = 4.8) -> Figure:
    """A figure that needs no display."""
    figure = Figure(figsize=(9, height_in), dpi=100, layout="constrained")
    figure.suptitle(title, fontsize=11, wrap=True)
    return figure


def save(figure: Figure, path: Path) -> Path:
    """Write a PNG."""
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi="figure", metadata={"Software": None})
    return path


def style(number: int) -> dict[str, str]:
    """The colour and marker of a figure's `number`-th curve."""
    return {"color": f"C{number % 10}", "marker": _MARKERS[number % len(_MARKERS)]}


def _drawable(values: Sequence[float | None]) -> list[float]:
    """A logarithmic axis has no place for zero. An infinite bound runs off its top."""
    return [min(value, 10 * _TOP_DEG) if value else math.nan for value in values]


def _placer(axes: Axes, column: str, rows: Sequence[Row]) -> tuple[Callable[[Row], float], bool]:
    """Where a row stands along the axis, and whether the values are numbers, to be joined by lines."""
    texts = list(dict.fromkeys(row.settings[column] for row in rows))
    in_metres = all(text.endswith("m") for text in texts)
    try:
        values = sorted(float(text.removesuffix("m") if in_metres else text) for text in texts)
    except ValueError:
        every = math.ceil(len(texts) / _MAX_NAMED_TICKS)
        axes.set_xticks(range(0, len(texts), every), [text or "none" for text in texts[::every]])
        axes.tick_params(axis="x", labelrotation=30 if sum(map(len, texts)) > 60 else 0)
        axes.set(xlim=(-0.5, len(texts) - 0.5), xlabel=axis_label(column))
        places = {text: place for place, text in enumerate(texts)}
        return lambda row: places[row.settings[column]], False
    if len(values) > 2 and values[0] > 0 and min(np.divide(values[1:], values[:-1])) >= 2:
        axes.set_xscale("log")
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.set_xticks([], minor=True)
    elif len(values) <= 10 and all(value.is_integer() and abs(value) < 1e4 for value in values):
        axes.set_xticks(values)
    axes.set_xlabel(axis_label(column) + (" (m)" if in_metres else ""))
    return lambda row: float(row.settings[column].removesuffix("m")), True


def rmse_figure(curves: Curves, column: str, title: str, *, numbers: Sequence[int] = ()) -> Figure:
    """RMSE with its interval and bounds against a setting, above the wrong-lobe rate.

    `numbers` choose the curves' styles, so that a method can look the same in several figures.
    """
    figure = new_figure(title, height_in=5.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    place, joined = _placer(bottom, column, [row for rows in curves.values() for row in rows])
    handles = []
    drawn: set[tuple[float, float]] = set()
    for number, (label, unordered) in zip(numbers or range(len(curves)), curves.items(), strict=True):
        rows = sorted(unordered, key=place)
        x, measured = [place(row) for row in rows], [row.statistics for row in rows]
        colour, marker = style(number).values()
        size = 4 if len(rows) <= _MAX_MARKED_POINTS else 0
        line = {"color": colour, "marker": marker, "ms": size, "lw": 1.3 * joined}
        handles += top.plot(x, _drawable([each.rmse_deg for each in measured]), label=label, **line)
        low, high = ([each.rmse_low_deg for each in measured], [each.rmse_high_deg for each in measured])
        top.vlines(x, _drawable(low), _drawable(high), color=colour, lw=1)
        dashes = {"lw": 0.9} if joined and len(rows) > 1 else {"lw": 0, "marker": "_", "ms": 18}
        top.plot(x, _drawable([each.bound_deg for each in measured]), color=colour, ls="--", **dashes)
        # Dots drawn over and over would merge into a line.
        digital = [each.digital_bound_deg for each in measured]
        if not drawn.issuperset(spots := list(zip(x, digital, strict=True))):
            drawn.update(spots)
            top.plot(x, _drawable(digital), color="k", ls=":", zorder=3, **dashes)
        bottom.plot(x, [100 * each.wrong_lobe_rate for each in measured], **line)
    top.set(yscale="log", ylabel="RMSE (°), with 95% interval")
    if (limits := top.get_ylim())[1] > _TOP_DEG:
        top.set_ylim(min(limits[0], 1), _TOP_DEG)
    bottom.set(ylabel="Wrong lobe (%)", ylim=(-6, 106))
    handles.append(Line2D([], [], color="grey", ls="--" if joined else "-", lw=0.9, label="bound for each"))
    handles.append(Line2D([], [], color="k", ls=":" if joined else "-", lw=0.9, label="fully digital bound"))
    top.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9, frameon=False)
    return figure


def _values(rows: Sequence[Row], column: str) -> list[str]:
    return list(dict.fromkeys(row.settings[column] for row in rows))


def _curves(rows: Sequence[Row], columns: Sequence[str]) -> Curves:
    curves: Curves = defaultdict(list)
    for row in rows:
        parts = [describe(column, row.settings[column]) for column in columns]
        label = ", ".join(filter(None, parts)) or f"no {_FLAGS[columns[0]].replace('-', ' ')}"
        curves[label].append(row)
    return curves


def draw_sweep(rows: Sequence[Row], swept: Sequence[str], folder: Path, trials: int) -> list[Path]:
    """A figure for each `swept` column. The others make its curves, or if too many, are held midway."""
    naming = ["method", "plan"]
    paths = []
    axes = [column for column in swept if column not in naming and len(_values(rows, column)) > 1]
    for column in axes or ["method"]:
        others = sorted((each for each in axes if each != column), key=lambda each: len(_values(rows, each)))
        # Q does not apply to most methods, which would otherwise stand alone at "none".
        shown = [row for row in rows if row.settings[column] or column not in ("coherent", "digital_share")]
        while others and len(_curves(shown, naming + others)) > _MAX_CURVES:
            held = others.pop()
            values = [value for value in _values(shown, held) if value] or [""]
            kept = [values[len(values) // 2], *([""] if held in ("coherent", "digital_share") else [])]
            shown = [row for row in shown if row.settings[held] in kept]
        fixed = [
            describe(each, values[0])
            for each in rows[0].settings
            if each not in (*naming, column, *others, "positions", "members")
            and len(values := [value for value in _values(shown, each) if value]) == 1
        ]
        title = f"{', '.join(fixed)}; {trials} trials a point"
        figure = rmse_figure(_curves(shown, naming + others), column, title)
        paths.append(save(figure, folder / f"rmse_vs_{_FLAGS[column].replace('-', '_')}.png"))
    return paths
