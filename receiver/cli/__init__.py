"""The `hdoa` command."""

from receiver.cli.entry import main as main
