"""`hdoa doctor`: what is wrong, and the cure."""

from itertools import chain
from pathlib import Path
from typing import Annotated

import click
from msgspec import field

from hardware.calibration.file import load_calibration
from hardware.errors import InputError
from hardware.files.text import printable
from hardware.options.declaration import Option, Options
from hardware.options.source import SourceOptions
from hardware.radios import BOARDS
from hardware.radios.options import RadioOptions
from receiver.cli.options import SectionedCommand, with_options
from receiver.doctor.radio import check_radio
from receiver.doctor.system import check_system, udev_rules
from receiver.settings.given import Settings

_COLOURS = {"ok": "green", "note": "yellow", "FAULT": "red"}


class Checks(Options, frozen=True, kw_only=True):
    """What the check of the angle's sign needs."""

    angle_deg: Annotated[
        float | None,
        Option(
            "Where the source really is, about 30° to one side, to check the sign.", "DEG", low=-180, high=180
        ),
    ] = field(default=None, name="angle")
    calibration: Annotated[Path | None, Option("Check with this file from hdoa calibrate.", "FILE")] = None
    assume_calibrated: Annotated[bool, Option("Take the radio's channel phases as they are.")] = False


@click.command("doctor", cls=SectionedCommand)
@click.argument("board", type=click.Choice(BOARDS, case_sensitive=False), required=False, metavar="[BOARD]")
@click.option(
    "--udev-rules", "rules", is_flag=True, help="Print the udev rules for a Pluto, and nothing else."
)
@with_options(Checks, RadioOptions, SourceOptions, without=("subarrays", "elements"))
def command(board: str | None, rules: bool, settings: Settings) -> int:
    """Check the libraries, Qt and USB permission and, given --uri, a radio. Exits with 1 on a fault.

    \b
    hdoa doctor
    hdoa doctor --uri ip:phaser.local --angle 30
    hdoa doctor --udev-rules | sudo tee /etc/udev/rules.d/53-hybrid-doa-pluto.rules

    A libiio board is recognised by itself; name kraken, gnuradio or soapy as BOARD.
    """
    if rules:
        click.echo(udev_rules(), nl=False)
        return 0
    checks, radio = settings.get(Checks), settings.get(RadioOptions)
    findings = check_system()
    if radio.uri is not None:
        calibration = load_calibration(checks.calibration) if checks.calibration else None
        source = settings.get(SourceOptions)
        findings = chain(
            findings,
            check_radio(
                board,
                radio,
                source,
                checks.angle_deg,
                calibration,
                assume_calibrated=checks.assume_calibrated,
            ),
        )
    elif board or checks.angle_deg is not None:
        raise InputError("say where the radio is with --uri; none is assumed or searched for")
    faults = 0
    for finding in findings:
        faults += finding.verdict == "FAULT"
        verdict = click.style(f"{finding.verdict:<5}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict} {finding.subject:<12}{printable(finding.text)}")
        for line in finding.cure.splitlines():
            click.echo(f"{'':<18}{printable(line)}")
    click.echo(f"{faults or 'No'} fault{'' if faults == 1 else 's'} found.")
    return 1 if faults else 0
