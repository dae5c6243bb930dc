"""`hdoa calibrate`: measure an array's errors, or import those that ADI's software measured."""

import logging
import os
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated

import click
import numpy as np
from msgspec import field

from hardware.calibration.adi import import_adi_calibration, is_adi_calibration
from hardware.calibration.file import check_destination, save_calibration
from hardware.calibration.model import Calibration
from hardware.errors import InputError, LinkError, RunError
from hardware.files.text import printable, suggest
from hardware.frontend import Adjustment, FrontEnd
from hardware.options.declaration import Option, Options, declared
from hardware.options.source import SourceOptions
from hardware.radios import BOARDS
from hardware.radios.options import RadioOptions
from hardware.simulation.scene import Scene
from hardware.units import format_hz, in_front_deg, wrap_deg
from receiver.api import estimate
from receiver.band.lags import describe_lags
from receiver.calibration.capture import discarding
from receiver.calibration.check import CHECK_SLOTS, TOLERANCE_DEG, judge_check
from receiver.calibration.measure import by_element, measure_calibration
from receiver.calibration.references import Check, combine, read_references
from receiver.cli.options import CONFIG_PATH, SectionedCommand, with_options
from receiver.estimation import Estimation, Setup
from receiver.paths import check_not_input
from receiver.pipeline.capture.sources import SourceSpec
from receiver.settings.given import Settings
from replay.opening import files_of
from replay.options import ReplayOptions

log = logging.getLogger(__name__)

_SELECTION = ("offset", "bandwidth", "remove-dc")
_UNUSED = (*(each.name for each in declared(Estimation) if each.name not in _SELECTION), "speed", "loop")
_LISTED = 16
_RESTARTS, _PATIENCE_S = 3, 10.0


class Reference(Options, frozen=True, kw_only=True):
    """The source that is calibrated on. Its angle is the simulated scene's too, and so is a list."""

    angle_deg: Annotated[
        tuple[float, ...],
        Option(
            "Where the source really is; 0 is straight ahead. A radio may take several.",
            "DEG",
            low=-360,
            high=360,
        ),
    ] = field(default=(), name="angle")
    check_deg: Annotated[
        float | None,
        Option("Then check at this other angle, and write nothing if that fails.", "DEG", low=-180, high=180),
    ] = field(default=None, name="check")


@click.command("calibrate", cls=SectionedCommand)
@click.argument("source", nargs=-1, metavar="BOARD|FILE...|sim")
@click.option(
    "--references",
    type=Path,
    metavar="FILE.csv",
    help="Recordings at known angles: columns file and angle_deg.",
)
@click.option(
    "--output",
    "-o",
    type=Path,
    default="calibration.json",
    metavar="FILE",
    help="[calibration.json]; or a .toml.",
)
@click.option("--overwrite", is_flag=True, help="Let --output replace an earlier calibration.")
@with_options(Reference, Estimation, SourceOptions, RadioOptions, ReplayOptions, Scene, without=_UNUSED)
def command(
    source: tuple[str, ...], references: Path | None, output: Path, overwrite: bool, settings: Settings
) -> None:
    """Measure an array's gain and phase errors, from a source at known angles.

    \b
    hdoa calibrate phaser --uri ip:phaser.local --angle 0 --check 30 --output phaser.json
    hdoa calibrate capture.sigmf-meta --angle -10
    hdoa calibrate --references sweep.csv        several recordings, checked against each other
    hdoa calibrate sim --element-phase-error 20
    hdoa calibrate examples/phaser               import the .pkl files of ADI's software

    Then give the file to hdoa live, replay or sim with --calibration.
    """
    if bool(source) == bool(references):
        raise InputError("name a board, a file or sim; or else give --references FILE.csv")
    listed = read_references(references) if references else []
    origin = SourceSpec(files=tuple(path for path, _ in listed)) if references else _origin(source)
    if origin.files and settings.get(Reference).check_deg is not None:
        raise InputError("--check needs a radio or sim; list three recordings or more with --references")
    inputs = [*origin.files, references, click.get_current_context().meta.get(CONFIG_PATH)]
    if any(path and os.path.realpath(path) == os.path.realpath(output) for path in inputs):
        raise InputError(f"--output would replace {output}, which is being read; choose another name")
    check_not_input([output], [path for path in inputs if path] + _files_read(origin, settings))
    check_destination(output, overwrite=overwrite)
    check = None
    if references:
        calibration, check = _from_references(listed, settings)
    elif len(origin.files) == 1 and is_adi_calibration(origin.files[0]):
        calibration = import_adi_calibration(origin.files[0])
    else:
        calibration, check = _measure(origin, settings)
    save_calibration(calibration, output, overwrite=overwrite)
    click.echo("\n".join(_report(calibration, check)))
    click.echo(printable(f"Wrote {output}; apply it with --calibration."))


def _files_read(origin: SourceSpec, settings: Settings) -> list[Path]:
    """Every file that the named ones lead to: SigMF data, a collection's streams, ADI's pickles."""
    files: list[Path] = []
    for path in origin.files:
        if is_adi_calibration(path):
            files += (path if path.is_dir() else path.parent).glob("*.pkl")
        else:
            files += files_of(path, settings.get(ReplayOptions))
    return files


def _origin(words: Sequence[str]) -> SourceSpec:
    """The source as the other commands name it, with or without `live` or `replay` before it."""
    if len(words) > 1 and words[0] in ("live", "replay"):
        words = words[1:]
    if len(words) == 1 and words[0] in ("sim", *BOARDS):
        return SourceSpec() if words[0] == "sim" else SourceSpec(board=words[0])
    hint = suggest(words[0], ("sim", *BOARDS))
    exists = any(os.path.exists(words[0] + ending) for ending in ("", ".sigmf-meta"))
    if hint and not exists and not Path(words[0]).suffix:
        raise InputError(f"{words[0]!r} is neither a board nor a file{hint}")
    return SourceSpec(files=tuple(map(Path, words)))


def _measure(origin: SourceSpec, settings: Settings) -> tuple[Calibration, Check | None]:
    """At one angle, or at each of several, with a prompt to move the source."""
    used = settings.only(Reference, Estimation, SourceOptions, origin.group)
    if unused := [f"--{name}" for name, _ in settings if name not in used]:
        log.warning("this source has no use for %s", ", ".join(unused))
    simulated = origin.group is Scene
    angles_deg = settings.get(Scene).angle_deg[:1] if simulated else settings.get(Reference).angle_deg
    if not angles_deg:
        raise InputError("say where the source is with one --angle; straight ahead, --angle 0, is best")
    if len(angles_deg) > 1 and origin.files:
        raise InputError("a recording has one --angle; list several recordings with --references FILE.csv")
    check_deg = settings.get(Reference).check_deg
    if check_deg is not None and any(abs(wrap_deg(check_deg - each)) <= TOLERANCE_DEG for each in angles_deg):
        raise InputError("a calibration always fits its own angle; give --check another, such as 30° away")
    with origin.open(settings) as front_end:
        if len(angles_deg) == 1:
            calibration, check = _at_angle(front_end, angles_deg[0], settings), None
        else:
            measured: list[tuple[float, Calibration]] = []
            for angle_deg in angles_deg:
                _move_source(front_end, angle_deg)
                measured.append((angle_deg, _at_angle(front_end, angle_deg, settings, measured)))
            calibration, check = _combined(measured, front_end, settings)
        if check_deg is not None:
            _check_at(front_end, check_deg, calibration, settings.get(Estimation))
        return calibration, check


def _move_source(front_end: FrontEnd, angle_deg: float) -> None:
    """The simulator moves its own source. With a radio, the user is asked to."""
    if "angle_deg" in front_end.info.controls:
        front_end.adjust(Adjustment(angle_deg=angle_deg))
        return
    click.echo(
        f"Put the source at {angle_deg:+g}° (positive is to the right, from behind the array), "
        "and press Enter.",
        err=True,
    )
    with discarding(front_end):
        pressed = sys.stdin and sys.stdin.readline()
    if not pressed:
        raise InputError("several angles need a key press for each; for recordings, give --references")


def _check_at(front_end: FrontEnd, angle_deg: float, calibration: Calibration, asked: Estimation) -> None:
    """Raises `RunError` if the check fails."""
    _move_source(front_end, angle_deg)
    records = list(islice(estimate(front_end, asked, calibration=calibration), CHECK_SLOTS))
    is_line = Setup(front_end.info, asked).array().is_line
    verdict = judge_check(in_front_deg(angle_deg) if is_line else angle_deg, records)
    if not verdict.passed:
        raise RunError(verdict.text)
    click.echo(f"{verdict.text.capitalize()}.")


def _from_references(
    references: list[tuple[Path, float]], settings: Settings
) -> tuple[Calibration, Check | None]:
    measured: list[tuple[float, Calibration]] = []
    first: FrontEnd | None = None
    for path, angle_deg in references:
        with SourceSpec(files=(path,)).open(settings) as front_end:
            first = first or front_end
            if (front_end.info.layout, front_end.info.frequency_hz) != (
                first.info.layout,
                first.info.frequency_hz,
            ):
                raise InputError(f"{path} is of another array or frequency than {references[0][0]}")
            try:
                measured.append((angle_deg, _at_angle(front_end, angle_deg, settings, measured)))
            except RunError as error:
                if len(references) < 3:
                    raise RunError(f"{path}: {error}") from error
                log.warning("leaving out %s: %s", path, error)
    if first is None or 2 * len(measured) <= len(references):
        raise RunError("too few of the references can be used")
    return _combined(measured, first, settings)


def _combined(
    measured: list[tuple[float, Calibration]], front_end: FrontEnd, settings: Settings
) -> tuple[Calibration, Check | None]:
    info = by_element(front_end).info
    return combine(measured, info.layout, Setup(info, settings.get(Estimation)).array())


def _at_angle(
    front_end: FrontEnd,
    angle_deg: float,
    settings: Settings,
    earlier: list[tuple[float, Calibration]] | None = None,
) -> Calibration:
    """The lags of the first of several angles hold for all, so that their phases can be combined."""
    selection = settings.get(Estimation)
    measure = partial(
        measure_calibration,
        front_end,
        angle_deg=angle_deg,
        snapshots=settings.get(SourceOptions).snapshots,
        offset_hz=selection.offset_hz or 0.0,
        bandwidth_hz=selection.bandwidth_hz,
        remove_dc=selection.remove_dc,
        lags=earlier[0][1].channel_lag_samples if earlier else None,
        alone=earlier is None,
    )
    for _ in range(0 if earlier else _RESTARTS):
        try:
            return measure()
        except LinkError as error:  # a reconnection can change the phases, so nothing is kept
            log.warning("%s; starting again if it is back within %g s", error, _PATIENCE_S)
            _await_link(front_end)
    return measure()


def _await_link(front_end: FrontEnd) -> None:
    deadline_s, pause_s = time.monotonic() + _PATIENCE_S, 0.1
    while True:
        time.sleep(pause_s)
        try:
            front_end.read(front_end.info.snapshots)
        except LinkError:
            if time.monotonic() > deadline_s:
                raise
            pause_s = min(2 * pause_s, 1.0)
        else:
            return


def _report(calibration: Calibration, check: Check | None) -> Iterator[str]:
    for part, gains_db, phases_deg in (
        ("channel", calibration.channel_gain_db, calibration.channel_phase_deg),
        ("element", calibration.element_gain_db, calibration.element_phase_deg),
    ):
        for number, (gain_db, phase_deg) in enumerate(zip(gains_db[:_LISTED], phases_deg, strict=False)):
            yield f"{part} {number:<3}{gain_db:+7.2f} dB {phase_deg:+7.1f}°"
        if len(gains_db) > _LISTED:
            yield f"and {len(gains_db) - _LISTED} more {part}s"
    if lags := describe_lags(np.array(calibration.channel_lag_samples), least=0.05):
        yield f"Taken out: {lags}."
    if check:
        model = "a table of responses" if check.prefers_table else "these gains and phases"
        yield (
            f"At angles left out of the fit, the error is {check.before_deg:.2f}° rms before, "
            f"and {check.after_deg:.2f}° after, with {model}."
        )
    if calibration.frequency_hz is not None:
        gain = "" if calibration.gain_db is None else f" and a gain of {calibration.gain_db:g} dB"
        yield f"It holds for {format_hz(calibration.frequency_hz)}{gain}."
    if calibration.residual_deg is not None:
        yield f"The residual is {calibration.residual_deg:.2f}° rms."
