"""`hdoa report`."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import click

from hardware.calibration.file import load_calibration
from hardware.errors import InputError
from hardware.options.declaration import declared
from hardware.options.source import SourceOptions
from receiver.calibration.references import read_references
from receiver.cli.options import CONFIG_PATH, SectionedCommand, with_options
from receiver.estimation import Estimation
from receiver.paths import check_not_input
from receiver.report.captures import Capture, find_captures
from receiver.report.options import ReportOptions
from receiver.report.run import study_all
from receiver.report.saving import MAX_PICTURES, check_report_path, is_page, is_report, save
from receiver.report.table import as_text, notes_of
from receiver.settings.given import Settings
from receiver.station.options import StationOptions
from replay.options import ReplayOptions

log = logging.getLogger(__name__)

_GROUPS = (ReportOptions, ReplayOptions, SourceOptions, Estimation, StationOptions)
_UNUSED = ["speed", "loop", *(each.name for each in declared(StationOptions) if each.name != "heading")]
_COMMON = (
    "references output spacing circle frequency sample-rate format channels iq-pairs calibration sources"
)


@click.command("report", cls=SectionedCommand, common=_COMMON)
@click.argument("files", nargs=-1, type=Path, metavar="FILE...")
@with_options(*_GROUPS, without=_UNUSED)
def command(files: tuple[Path, ...], settings: Settings) -> int:
    """Give one answer for each emitter of each file. A folder stands for the files in it.

    Every emitter is listed, but with --references only the strongest, unless --sources says otherwise.

    \b
    hdoa report capture.mat
    hdoa report sweep/ --references angles.csv --output sweep.html
    """
    for group in _GROUPS:  # a mistake in the options is said once, and not for each file
        settings.get(group)
    options = settings.get(ReportOptions)
    references = read_references(options.references) if options.references else []
    if not (files := files or tuple(path for path, _ in references)):
        raise click.UsageError("Missing argument 'FILE...'.")
    if options.calibration:
        load_calibration(options.calibration)
    config = click.get_current_context().meta.get(CONFIG_PATH)
    others = [path for path in (options.references, options.calibration, config) if path]
    captures = find_captures(
        files, settings.get(ReplayOptions), settings.get(SourceOptions), skip=others, is_result=is_report
    )
    if options.output:
        check_not_input([options.output], [*others, *(file for each in captures for file in each.files)])
        check_report_path(options.output, overwrite=options.overwrite)
    true_deg = _true_angles(captures, references)
    if references:
        if all(each is None for each in true_deg):
            raise InputError(f"{options.references} names none of these files")
        settings = Settings({"sources": 1}) | settings

    answers = study_all(
        captures, settings, workers=options.workers, pictures=MAX_PICTURES * is_page(options.output)
    )
    answers = [answer.checked(angle_deg) for answer, angle_deg in zip(answers, true_deg, strict=True)]
    try:
        if options.output:
            save(options.output, answers)
    finally:
        click.echo(as_text(answers))
        for note in notes_of(answers):
            log.info("%s", note)
    if failed := sum(answer.rows[0].status == "error" for answer in answers):
        only = answers[0].rows[0].reason if len(answers) == 1 else None
        log.error("%s", only or f"{failed} of {len(answers)} files could not be read")
    return 2 if failed == len(answers) else int(failed > 0)


def _true_angles(captures: Sequence[Capture], references: Sequence[tuple[Path, float]]) -> list[float | None]:
    """By the path from the list's own folder, or else by the name alone if that leaves no doubt."""
    by_path: dict[str, float] = {}
    for path, angle_deg in references:
        if by_path.setdefault(os.path.realpath(path), angle_deg) != angle_deg:
            raise InputError(f"--references gives {path.name} two angles; keep one")
    names = Counter(path.name for path in map(Path, by_path))
    names.update(file.name for each in captures for file in {*each.files})
    # A listed file that exists is another capture of the same name.
    by_name = {path.name: angle for path, angle in references if names[path.name] <= 2 and not path.exists()}
    found = []
    for capture in captures:
        angles = (by_path.get(os.path.realpath(file), by_name.get(file.name)) for file in capture.files)
        found.append(next((each for each in angles if each is not None), None))
    return found
