"""`hdoa live`."""

import click

from hardware.radios import BOARDS
from hardware.radios.options import RadioOptions
from receiver.cli.options import SectionedCommand, with_options
from receiver.cli.run import run_receiver
from receiver.pipeline.capture.sources import COMMON_GROUPS, SourceSpec
from receiver.settings.given import Settings

_HELP = f"""Find directions with a radio. BOARD is one of {", ".join(BOARDS)}.

\b
hdoa live phaser --uri ip:phaser.local --find
hdoa live ad9361 --uri usb: --frequency 2.4G --calibration pluto.json
"""
_COMMON = "uri frequency sample-rate gain spacing circle calibration sources offset headless output record"


@click.command("live", cls=SectionedCommand, common=_COMMON, help=_HELP)
@click.argument("board")
@with_options(RadioOptions, *COMMON_GROUPS, without=["slot-rate"])
def command(board: str, settings: Settings) -> None:
    run_receiver(SourceSpec(board=board.lower()), settings)
