"""`hdoa calibrate`: measure an array's errors, or import those that ADI's software measured."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import click
from msgspec import field

from hardware.calibration.adi import import_adi_calibration, is_adi_calibration
from hardware.calibration.file import check_destination, save_calibration
from hardware.calibration.model import Calibration
from hardware.errors import InputError, LinkError
from hardware.files.text import printable, suggest
from hardware.frontend import FrontEnd
from hardware.options.declaration import Option, Options, declared
from hardware.options.source import SourceOptions
from hardware.radios import BOARDS
from hardware.radios.options import RadioOptions
from hardware.simulation.scene import Scene
from hardware.units import format_hz
from receiver.calibration.measure import measure_calibration
from receiver.cli.options import CONFIG_PATH, SectionedCommand, with_options
from receiver.estimation import Estimation
from receiver.pipeline.capture.sources import SourceSpec
from receiver.settings.given import Settings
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
        Option("Where the source really is; 0 is straight ahead.", "DEG", low=-360, high=360),
    ] = field(default=(), name="angle")


@click.command("calibrate", cls=SectionedCommand)
@click.argument("source", nargs=-1, required=True, metavar="BOARD|FILE...|sim")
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
def command(source: tuple[str, ...], output: Path, overwrite: bool, settings: Settings) -> None:
    """Measure an array's gain and phase errors, from one source at a known angle.

    \b
    hdoa calibrate phaser --uri ip:phaser.local --angle 0 --output phaser.json
    hdoa calibrate capture.sigmf-meta --angle -10
    hdoa calibrate sim --element-phase-error 20
    hdoa calibrate examples/phaser               import the .pkl files of ADI's software

    Then give the file to hdoa live, replay or sim with --calibration.
    """
    origin = _origin(source)
    inputs = [*origin.files, click.get_current_context().meta.get(CONFIG_PATH)]
    if any(path and os.path.realpath(path) == os.path.realpath(output) for path in inputs):
        raise InputError(f"--output would replace {output}, which is being read; choose another name")
    check_destination(output, overwrite=overwrite)
    if len(origin.files) == 1 and is_adi_calibration(origin.files[0]):
        calibration = import_adi_calibration(origin.files[0])
    else:
        calibration = _measure(origin, settings)
    save_calibration(calibration, output, overwrite=overwrite)
    click.echo("\n".join(_report(calibration)))
    click.echo(printable(f"Wrote {output}; apply it with --calibration."))


def _origin(words: Sequence[str]) -> SourceSpec:
    """The source as the other commands name it, with or without `live` or `replay` before it."""
    if len(words) > 1 and words[0] in ("live", "replay"):
        words = words[1:]
    if len(words) == 1 and words[0] in ("sim", *BOARDS):
        return SourceSpec() if words[0] == "sim" else SourceSpec(board=words[0])
    hint = suggest(words[0], ("sim", *BOARDS))
    if hint and not os.path.exists(words[0]) and not Path(words[0]).suffix:
        raise InputError(f"{words[0]!r} is neither a board nor a file{hint}")
    return SourceSpec(files=tuple(map(Path, words)))


def _measure(origin: SourceSpec, settings: Settings) -> Calibration:
    used = settings.only(Reference, Estimation, SourceOptions, origin.group)
    if unused := [f"--{name}" for name, _ in settings if name not in used]:
        log.warning("this source has no use for %s", ", ".join(unused))
    simulated = origin.group is Scene
    angles_deg = settings.get(Scene).angle_deg if simulated else settings.get(Reference).angle_deg
    if not angles_deg or (len(angles_deg) > 1 and not simulated):
        raise InputError("say where the source is with one --angle; straight ahead, --angle 0, is best")
    selection = settings.get(Estimation)
    with origin.open(settings) as front_end:
        measure = partial(
            measure_calibration,
            front_end,
            angle_deg=angles_deg[0],
            snapshots=settings.get(SourceOptions).snapshots,
            offset_hz=selection.offset_hz or 0.0,
            bandwidth_hz=selection.bandwidth_hz,
            remove_dc=selection.remove_dc,
        )
        for _ in range(_RESTARTS):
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


def _report(calibration: Calibration) -> Iterator[str]:
    for part, gains_db, phases_deg in (
        ("channel", calibration.channel_gain_db, calibration.channel_phase_deg),
        ("element", calibration.element_gain_db, calibration.element_phase_deg),
    ):
        for number, (gain_db, phase_deg) in enumerate(zip(gains_db[:_LISTED], phases_deg, strict=False)):
            yield f"{part} {number:<3}{gain_db:+7.2f} dB {phase_deg:+7.1f}°"
        if len(gains_db) > _LISTED:
            yield f"and {len(gains_db) - _LISTED} more {part}s"
    if calibration.frequency_hz is not None:
        gain = "" if calibration.gain_db is None else f" and a gain of {calibration.gain_db:g} dB"
        yield f"It holds for {format_hz(calibration.frequency_hz)}{gain}."
    if calibration.residual_deg is not None:
        yield f"The residual is {calibration.residual_deg:.2f}° rms."
