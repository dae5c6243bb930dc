"""`hdoa info`: what a recording holds."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from hardware.array import Layout
from hardware.files.text import printable
from hardware.options.declaration import declared
from hardware.options.source import SourceOptions
from hardware.units import format_hz
from receiver.cli.options import SectionedCommand, with_options
from receiver.doctor.channels import channel_faults
from receiver.settings.given import Settings
from replay.options import ReplayOptions
from replay.survey import Level, Survey, survey

log = logging.getLogger(__name__)

_LISTED_ANNOTATIONS, _MAX_EXAMINED_CHANNELS = 20, 64
_USED = (
    "format",
    "channels",
    "variable",
    "channels-in",
    "iq-pairs",
    "axes",
    "spacing",
    "circle",
    "full-scale",
    "frequency",
    "sample-rate",
)
_UNUSED = [
    each.name for each in (*declared(ReplayOptions), *declared(SourceOptions)) if each.name not in _USED
]


@click.command("info", cls=SectionedCommand)
@click.argument("files", nargs=-1, required=True, type=Path, metavar="FILE...")
@with_options(ReplayOptions, SourceOptions, without=_UNUSED)
def command(files: tuple[Path, ...], settings: Settings) -> None:
    """Describe a recording: its format, channels, rate and duration, and each channel's level and clipping.

    \b
    hdoa info capture.sigmf-meta
    hdoa info capture.dat --format ci16 --channels 2 --full-scale 2048
    """
    found = survey(files, settings.get(ReplayOptions), settings.get(SourceOptions))
    for text in settings.get(SourceOptions).doubts():
        log.warning("%s", text)
    for label, text in _facts(found):
        click.echo(f"{label:<13}{printable(text)}")
    click.echo(f"\n{'channel':>7}{'level dBFS':>12}{'peak dBFS':>11}{'DC dBFS':>9}{'clipped':>9}")
    for number, level in enumerate(found.levels):
        click.echo(_row(number, level, found))
    for note in (*_notes(found), *_faults(found, settings.get(SourceOptions))):
        click.echo(f"\n{printable(note)}")


def _facts(found: Survey) -> Iterator[tuple[str, str]]:
    yield "file", found.name
    yield "format", found.format
    yield "samples", str(found.encoding)
    yield "channels", str(len(found.levels))
    yield "snapshots", str(found.snapshots)
    yield "sample rate", _hertz(found.sample_rates_hz)
    if found.duration_s and found.elapsed_s and found.elapsed_s > 1.01 * found.duration_s:
        yield "duration", f"{found.elapsed_s:.6g} s, with samples for {found.duration_s:.6g} s of it"
    else:
        yield "duration", "unknown" if found.duration_s is None else f"{found.duration_s:.6g} s"
    yield "frequency", _hertz(found.frequencies_hz)
    if found.gaps:
        yield "gaps", f"{found.gaps}, of {found.lost_snapshots} snapshots in all"
    if (source := found.first.recorded) is not None:
        layout = source.layout
        plan = f", plan {source.recorded_plan}" if source.recorded_plan else ""
        hybrid = f"{layout.subarrays} subarrays of {layout.elements} elements{plan}"
        yield "source", source.label
        yield "array", hybrid if layout.elements > 1 else f"{layout.subarrays} elements, fully digital"
        yield "slot", f"{source.snapshots} snapshots"
        yield "calibration", "included" if source.recorded_calibration else "none"
    elif found.has_positions:
        yield "array", "element positions included"
    for number, each in enumerate(found.annotations[:_LISTED_ANNOTATIONS], 1):
        span = f"from snapshot {each.start}" + (f", {each.count} long" if each.count else "")
        band = (
            ""
            if each.low_hz is None or each.high_hz is None
            else f", {format_hz(each.low_hz)} to {format_hz(each.high_hz)}"
        )
        yield "annotation", f"{number}: {span}{band}" + (f", {each.label[:60]}" if each.label else "")
    if (more := len(found.annotations) - _LISTED_ANNOTATIONS) > 0:
        yield "annotation", f"and {more} more; hdoa replay --annotation NUMBER plays one"


def _hertz(values_hz: Sequence[float]) -> str:
    shown = ", ".join(map(format_hz, values_hz[:4]))
    return shown + (f" and {len(values_hz) - 4} more" if len(values_hz) > 4 else "") or "unknown"


def _row(number: int, level: Level, found: Survey) -> str:
    rms, peak, dc = (
        f"{db:.1f}" if math.isfinite(db) else "-" for db in (level.rms_db, level.peak_db, level.dc_db)
    )
    share = f"{max(100 * level.clipped / found.measured, 0.01):.2f}%" if level.clipped else "0%"
    remarks = ["clipping"] if level.clipped or number in found.flagged else []
    if level.invalid:
        remarks.append(f"{level.invalid} not finite")
    if level.peak_db == -math.inf and level.invalid < found.measured:
        remarks.append("all zeros")
    return f"{number:>7}{rms:>12}{peak:>11}{dc:>9}{share:>9}  {', '.join(remarks)}".rstrip()


def _faults(found: Survey, source: SourceOptions) -> Iterator[str]:
    """An inverted or swapped channel shows only against the array's shape, so only where that is known."""
    recorded = found.first.recorded
    if found.obstacle or not 1 < len(found.levels) <= _MAX_EXAMINED_CHANNELS:
        return
    layout = source.layout_within(recorded.layout if recorded else Layout.line(len(found.levels)))
    known = not recorded.needs_calibration if recorded else bool(source.spacing or source.circle)
    frequency_hz = found.frequencies_hz[0] if found.frequencies_hz else None
    for text in channel_faults(found.excerpt, layout, frequency_hz, phases_known=known):
        yield f"{text}."


def _notes(found: Survey) -> Iterator[str]:
    if found.measured < found.snapshots:
        yield f"The levels are those of {found.measured} snapshots, spread through the file."
    if found.rail is not None:
        yield f"The values stop at {found.rail:g}; if the ADC does too, give --full-scale {found.rail:g}."
    elif found.encoding.rails is None and max(level.peak_db for level in found.levels) > 0.01:
        yield "The values pass 1, which is taken as full scale; --full-scale gives the ADC's own."
    if found.obstacle:
        yield f"No direction: {found.obstacle}."
