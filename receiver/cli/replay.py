"""`hdoa replay`."""

from pathlib import Path

import click

from receiver.cli.options import SectionedCommand, with_options
from receiver.cli.run import run_receiver
from receiver.pipeline.capture.sources import COMMON_GROUPS, SourceSpec
from receiver.settings.given import Settings
from replay.options import ReplayOptions

_COMMON = (
    "spacing circle frequency sample-rate format channels iq-pairs calibration sources offset headless output"
)


@click.command("replay", cls=SectionedCommand, common=_COMMON)
@click.argument("files", nargs=-1, required=True, type=Path, metavar="FILE...")
@with_options(ReplayOptions, *COMMON_GROUPS)
def command(files: tuple[Path, ...], settings: Settings) -> None:
    """Find directions in recorded IQ: one file, or one for each channel.

    The array is a fully digital half-wavelength line, unless the file or the options say otherwise.

    \b
    hdoa replay capture.sigmf-meta     or just: hdoa capture.sigmf-meta
    hdoa replay ch0.cf32 ch1.cf32 --spacing 60mm --frequency 2.4G --headless
    """
    run_receiver(SourceSpec(files), settings)
