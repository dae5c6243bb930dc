"""`hdoa rehearse`."""

import click

from hardware.simulation.scene import Scene
from hardware.units import Length
from receiver.cli.options import SectionedCommand, with_options
from receiver.cli.run import run_receiver
from receiver.pipeline.capture.sources import COMMON_GROUPS, SourceSpec
from receiver.settings.given import Settings

_SET_BY_THE_DRIVE = ("angle", "drift", "echo", "range", "heading", "position", "gpsd")
_DEFAULTS = {
    "frequency": 433.92e6,
    "sample-rate": 250e3,
    "snapshots": 2048,
    "signal-bandwidth": (12e3,),
    "snr": (0.0,),
    "slot-rate": 20.0,
    "station": "Rehearsal",
    "http": "127.0.0.1:8081",
    "headless": True,
}


@click.command("rehearse", cls=SectionedCommand, common="http insecure slot-rate snr output record tiles")
@with_options(Scene, *COMMON_GROUPS, without=_SET_BY_THE_DRIVE)
def command(settings: Settings) -> None:
    """Simulate a fox hunt by car, and serve its map at http://127.0.0.1:8081.

    Two foxes take turns on 433.92 MHz. The car has five antennas on a circle, mounted 3° out, and one
    bearing in ten is a reflection. --snr holds at 1 km, and is 0 here. Each slot is a quarter of a second
    of the drive, so the usual 20 slots a second are five times real time.

    \b
    hdoa rehearse
    hdoa rehearse --http '*:8081' --insecure   for a phone on the same network
    hdoa rehearse --no-headless                with the window as well
    """
    shaped = any(name in settings for name in ("spacing", "positions", "panel"))
    defaults = Settings(_DEFAULTS if shaped else _DEFAULTS | {"circle": Length(0.35)})
    run_receiver(SourceSpec(hunt=True), defaults | settings)
