"""`hdoa keys`."""

from pathlib import Path

import click

from hardware.files.text import printable
from receiver.pipeline.transport.keys import make_keys


@click.command("keys")
@click.argument("folder", type=Path)
def command(folder: Path) -> None:
    """Make ZeroMQ CURVE keys in FOLDER. Copy it to each host, and give it as --keys.

    The receiver reads receiver.key_secret and peer.key. Workers, windows and scripts read peer.key_secret
    and receiver.key.
    """
    make_keys(folder)
    click.echo(printable(f"Wrote keys to {folder}. Copy the folder to each host, and give it as --keys."))
