"""`hdoa emulate`: a board with no hardware."""

import signal
import time
from contextlib import suppress
from functools import partial

import click

from hardware.emulator.boards import BOARDS
from hardware.emulator.emulator import Emulator
from hardware.emulator.kraken import RADIUS, KrakenEmulator
from hardware.emulator.options import EmulatorOptions
from hardware.simulation.scene import Scene
from receiver.cli.options import SectionedCommand, with_options
from receiver.settings.given import Settings


@click.command("emulate", cls=SectionedCommand)
@click.argument("board", type=click.Choice([*BOARDS, "kraken"], case_sensitive=False), metavar="BOARD")
@with_options(EmulatorOptions, Scene, without=("phase-bits", "adc-bits"))
def command(board: str, settings: Settings) -> None:
    """Stand in for BOARD (phaser, ad9361, fmcomms5, quad-mxfe or kraken) on this machine, until Ctrl-C.

    The first line of standard output is the address to give as --uri. The Phaser adds a second, its Pluto's.

    \b
    hdoa emulate phaser --port 30431 --angle 25
    hdoa live phaser --uri ip:127.0.0.1:30431
    """
    scene = settings.get(Scene)
    options = settings.get(EmulatorOptions)
    emulate = KrakenEmulator if board == "kraken" else partial(Emulator, board)
    # The emulated channels have no phase errors unless they are asked for.
    hint = "" if options.errors or board == "kraken" else " --assume-calibrated"
    if circle := options.circle or (RADIUS if board == "kraken" and not options.spacing else None):
        hint += f" --circle {circle}"
    before = {
        each: signal.signal(each, signal.default_int_handler) for each in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with suppress(KeyboardInterrupt), emulate(scene, options) as emulator:
            click.echo("\n".join(emulator.uris))
            angles = ", ".join(f"{angle_deg:g}°" for angle_deg in scene.angle_deg)
            click.echo(
                f"hdoa: emulating {board} with a source at {angles}; Ctrl-C ends it. In another terminal:\n"
                f"  hdoa live {board} --uri {emulator.uris[0]}{hint}",
                err=True,
            )
            while True:
                time.sleep(0.2)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
