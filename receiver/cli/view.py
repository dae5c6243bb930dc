"""`hdoa view`: every window is one of these, even the one that `hdoa sim` opens."""

import os
import signal
from pathlib import Path

import click

from hardware.errors import InputError, RunError
from receiver.cli.options import SectionedCommand, with_options
from receiver.paths import check_writable
from receiver.pipeline import children
from receiver.pipeline.control.client import Client
from receiver.pipeline.options import Security
from receiver.settings.given import Settings
from receiver.system import has_display


def check_screenshot_path(path: Path) -> None:
    """Refuse a picture that could not be saved."""
    if path.suffix.lower() != ".png":
        raise InputError(f"--screenshot saves a PNG; end {path} with .png")
    check_writable(path)


@click.command("view", cls=SectionedCommand)
@click.argument("address")
@with_options(Security)
@click.option(
    "--screenshot", type=Path, metavar="FILE.png", help="Save the window when the source ends, and exit."
)
@click.option("--child", is_flag=True, hidden=True)
def command(address: str, settings: Settings, screenshot: Path | None, child: bool) -> int:
    """Attach a window to the receiver that listens at ADDRESS. Closing it leaves the receiver running.

    \b
    hdoa view tcp://127.0.0.1:5600
    hdoa view tcp://phaser.local:5600 --keys keys
    """
    with Client(address, settings.get(Security), is_own=child) as client:
        if child:
            children.follow_parent(client.address, settings.get(Security).keys)
        if screenshot:
            check_screenshot_path(screenshot)
            os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        elif not has_display():
            raise RunError("there is no display for a window; run hdoa view on a desktop, or through ssh -X")
        try:
            from receiver.gui.app import run_window
        except ImportError as error:
            raise RunError(
                f"the window needs PyQt5 and its libraries ({error}); hdoa doctor names the cure"
            ) from None
        # Python's own handler would not run while Qt waits for events.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        return run_window(client, screenshot=screenshot)
