"""The table of commands, and the one place where an error becomes a message and an exit status."""

import logging
import os
import re
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from hardware.errors import InputError, RunError
from hardware.files.text import printable, suggest
from receiver.system import silence_c_libraries

# Each is the `command` of the module of that name in this package, imported only when it is run.
COMMANDS = {
    "sim": "Find directions with simulated hardware (the default).",
    "replay": "Find directions in recorded IQ.",
    "report": "Give one answer for each emitter of each file.",
    "live": "Find directions with a radio.",
    "rehearse": "Simulate a fox hunt by car, and serve its map.",
    "view": "Attach a window to a running receiver.",
    "info": "Describe a recording.",
    "calibrate": "Measure an array's gain and phase errors.",
    "doctor": "Check the installation and a radio.",
    "emulate": "Stand in for a radio, to rehearse with no hardware.",
    "evaluate": "Measure accuracy by Monte Carlo trials.",
    "worker": "Estimate for a receiver on another host.",
    "keys": "Make the keys that protect a receiver on a network.",
}
_OWN_PROCESS = "own process"
_OWN_FLAGS = ("-h", "--help", "--version")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"{__package__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args or args[0] not in (*COMMANDS, *_OWN_FLAGS):
            if self._names_a_file(ctx, args):
                args = ["replay", *args]
            elif not args or args[0].startswith("-"):
                args = ["sim", *args]
        return super().parse_args(ctx, args)

    def _names_a_file(self, ctx: click.Context, args: list[str]) -> bool:
        """Whether a line with no command begins with a file, or has one that is no option's value."""
        if args and not args[0].startswith("-"):
            return os.path.exists(args[0]) or bool(re.search(r"[./\\]", args[0]))
        if not any(map(os.path.isfile, args)):
            return False
        with_value = _flags_with_values(*filter(None, (self.get_command(ctx, n) for n in ("sim", "replay"))))
        pairs = zip(["", *args], args, strict=False)
        return any(os.path.isfile(arg) and before not in with_value for before, arg in pairs)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # standard output was closed early, as by `head`, which is no failure
            _abandon(1)
            return 0

    def resolve_command(self, ctx: click.Context, args: list[str]) -> tuple[str, click.Command, list[str]]:
        name, *rest = args
        command = self.get_command(ctx, name)
        if command is None:
            raise InputError(f"{name!r} is not a command{suggest(name, COMMANDS) or '; see hdoa --help'}")
        if name in ("live", "doctor", "calibrate") and ctx.obj == _OWN_PROCESS:
            silence_c_libraries()
        return name, command, _protect_file_names(command, rest)


def _flags_with_values(*commands: click.Command) -> set[str]:
    options = [each for one in commands for each in one.params if isinstance(each, click.Option)]
    return {flag for option in options if not option.is_flag for flag in option.opts}


def _protect_file_names(command: click.Command, args: list[str]) -> list[str]:
    """Spell a file named like `-10.mat` as `./-10.mat`, which click does not take for an option."""
    with_value = _flags_with_values(command, *getattr(command, "commands", {}).values())
    return [
        f"./{arg}" if re.match(r"-\.?\d", arg) and before not in with_value else arg
        for before, arg in zip(["", *args], args, strict=False)
    ]


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="hybrid-doa", message="%(prog)s %(version)s")
def hdoa() -> None:
    """Find a signal's direction in every time slot, from simulated hardware, recorded IQ or a radio.

    \b
    hdoa                                     the paper's array, in a window
    hdoa sim --angle -20 --snr 0 --headless  one line of JSON for each slot
    hdoa capture.mat                         the same as hdoa replay capture.mat
    hdoa report captures/                    one row for each emitter of each file
    hdoa live phaser --uri ip:phaser.local

    hdoa COMMAND --help lists a command's options.
    """


class _Console(logging.Handler):
    """Writes to whatever standard error is now: a progress bar redirects it while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        label = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        _say(label + record.getMessage())


def _say(text: str) -> None:
    # On a terminal, first wipe the live line.
    wipe = "\r\x1b[K" if sys.stderr is sys.__stderr__ and os.isatty(2) else ""
    lines = "\n".join(printable(line) for line in text.split("\n"))
    try:
        print(f"{wipe}hdoa: {lines}", file=sys.stderr, flush=True)
    except OSError:
        _abandon(2)


def _abandon(descriptor: int) -> None:
    """Send a stream nowhere, or the interpreter would fail again as it flushes it at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    os.set_inheritable(descriptor, True)


def run(args: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    """Run a command line, and return its exit status."""
    console = _Console()
    loggers = [logging.getLogger(name) for name in ("hardware", "replay", "receiver")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(console)
    try:
        status = hdoa.main(
            args, prog_name="hdoa", standalone_mode=False, obj=_OWN_PROCESS if own_process else None
        )
        return status if isinstance(status, int) else 0
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "hdoa"
        _say(f"error: {error.format_message()}\nSee {command} --help.")
        return 2
    except (InputError, RunError, click.ClickException) as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except click.Abort:
        return 130
    except MemoryError:
        _say("error: out of memory; lower --snapshots or the size of the array")
        return 1
    except OSError as error:
        _say(f"error: {error}")
        return 1
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeHandler(console)
            logger.setLevel(level)


def main() -> NoReturn:
    """The `hdoa` program."""
    if sys.stderr is None:  # it was closed, so messages would go to standard output or to a socket
        _abandon(2)
        sys.stderr = open(2, "w", errors="replace")  # noqa: SIM115
    status = run(own_process=True)
    if any(thread.name == "capture" for thread in threading.enumerate()):
        # It is stuck inside a driver, whose own clean-up at exit would hang or crash. All output is flushed.
        os._exit(status)
    sys.exit(status)
