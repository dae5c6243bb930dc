"""The pictures of a report's page. No text of the user's is drawn in them."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from receiver.report.history import History
from receiver.report.rows import Row
from receiver.report.spectrogram import BINS, Spectrogram

_DRAWN_EMITTERS = 10
_DYNAMIC_RANGE_DB = 80


def capture_picture(spectrogram: Spectrogram, emitters: Sequence[History]) -> bytes:
    """The spectrogram, and beneath it each emitter's direction over the same time."""
    figure = Figure(figsize=(10, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    rate_hz, centre_hz, power_db = spectrogram.sample_rate_hz, spectrogram.frequency_hz, spectrogram.power_db
    edges = (np.arange(BINS + 1) - 0.5) / BINS - 0.5
    label = "Cycles a sample"
    if rate_hz:
        unit, scale = ("MHz", 1e6) if centre_hz or rate_hz > 4e6 else ("kHz", 1e3)
        edges = (edges * rate_hz + (centre_hz or 0.0)) / scale
        label = f"{'Frequency' if centre_hz else 'Offset'} ({unit})"
    lowest_db = max(np.quantile(power_db, 0.2), power_db.max() - _DYNAMIC_RANGE_DB)
    mesh = above.pcolorfast(
        spectrogram.times, edges, power_db, vmin=lowest_db, vmax=max(power_db.max(), lowest_db + 20)
    )
    above.set_ylabel(label)
    above.ticklabel_format(axis="y", useOffset=False)
    figure.colorbar(mesh, ax=above, label="Peak (dBFS a bin)", pad=0.01)

    time, half_slot = "time_s" if rate_hz else "slot", spectrogram.slot_span / 2
    for number, each in enumerate(emitters[:_DRAWN_EMITTERS], 1):
        below.plot(
            each.doubtful[time] + half_slot,
            each.doubtful["angle_deg"],
            "x",
            color="0.7",
            markersize=3,
            zorder=1,
        )
        if each.ok.count:
            below.plot(
                each.ok[time] + half_slot,
                each.ok["angle_deg"],
                ".",
                color=f"C{number - 1}",
                label=f"emitter {number}",
            )
    if any(each.doubtful.count for each in emitters[:_DRAWN_EMITTERS]):
        below.plot([], [], "x", color="0.7", label="ambiguous")
    if emitters:
        below.legend(
            loc="upper left", bbox_to_anchor=(1.005, 1.02), frameon=False, fontsize="small", handletextpad=0
        )
        # A steady direction should look steady.
        low, high = below.get_ylim()
        below.set_ylim(min(low, (low + high) / 2 - 5), max(high, (low + high) / 2 + 5))
    else:
        below.set_ylim(-90, 90)
    below.set(xlabel="Time" if rate_hz else "Slot", ylabel="Direction (°)")
    if rate_hz:
        below.xaxis.set_major_formatter(EngFormatter("s"))
    below.grid(alpha=0.3)
    return _png(figure)


def error_picture(rows: Sequence[Row]) -> bytes:
    """Each error with its bar, against the true angle."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes = figure.subplots()
    true, error, sigma = np.array(
        [(row.reference_deg, row.error_deg, row.sigma_deg) for row in rows], float
    ).T
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.errorbar(true, error, sigma, fmt="o", capsize=3, label="error ± σ")
    if (missing := np.isnan(error)).any():
        axes.plot(true[missing], np.zeros(missing.sum()), "x", color="C3", label="no direction")
    axes.set(xlabel="True angle (°)", ylabel="Error (°)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1.02), frameon=False, fontsize="small")
    axes.grid(alpha=0.3)
    return _png(figure)


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=100)
    return file.getvalue()
