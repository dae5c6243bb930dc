"""`hdoa sim`."""

import click

from hardware.simulation.scene import Scene
from receiver.cli.options import SectionedCommand, with_options
from receiver.cli.run import run_receiver
from receiver.estimation import Estimation
from receiver.pipeline.capture.sources import COMMON_GROUPS, SourceSpec
from receiver.settings.given import Settings

_COMMON = "angle snr signal drift subarrays elements circle method sources slots headless output"


@click.command("sim", cls=SectionedCommand, common=_COMMON)
@with_options(Scene, *COMMON_GROUPS)
def command(settings: Settings) -> None:
    """Find directions with simulated hardware: by default the paper's 128 subarrays of 8 elements.

    Without --signal-offset, the emitter sits where --offset and --bandwidth select.

    \b
    hdoa sim --angle -20 --snr 0 --drift 0.1
    hdoa sim --subarrays 2 --elements 4 --headless --slots 100
    """
    if "signal-offset" not in settings:
        estimation = settings.get(Estimation)
        selected = {"signal-offset": (estimation.offset_hz or 0.0,)}
        if estimation.bandwidth_hz:
            selected["signal-bandwidth"] = (estimation.bandwidth_hz,)
        settings = Settings(selected) | settings
    run_receiver(SourceSpec(), settings)
