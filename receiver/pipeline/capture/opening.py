"""Which source a window's command names, and whether that window may open it."""

from collections.abc import Callable
from pathlib import Path

from hardware.errors import InputError
from hardware.options.source import SourceOptions
from hardware.radios import IIO_BOARDS
from hardware.radios.options import RadioOptions
from receiver.estimation import Estimation
from receiver.pipeline.capture.sources import ALL_GROUPS, SourceSpec
from receiver.pipeline.control.commands import FILES, SIMULATOR, OpenSource
from receiver.pipeline.options import RunOptions
from receiver.settings.file import parse_settings
from receiver.settings.given import Settings

RUN_SETTINGS = ("calibration", "slot-rate", "heading", "position")  # those that reach no other file or host


def asked_source(
    command: OpenSource, path: Callable[[str], Path], *, may_open_radios: bool
) -> tuple[SourceSpec, Settings]:
    """The source and its settings. `path` checks each file that the window names."""
    if command.kind == FILES:
        if not command.paths:
            raise InputError("name at least one file")
        origin = SourceSpec(tuple(map(path, command.paths)))
    elif command.kind == SIMULATOR:
        origin = SourceSpec()
    elif may_open_radios:
        origin = SourceSpec(board=command.kind)
    else:
        raise InputError(
            "a window attached over TCP may open radios only if the receiver has --remote-radios"
        )
    given = parse_settings(command.settings_toml, ALL_GROUPS)
    settings = given.only(origin.group, SourceOptions, Estimation, also=RUN_SETTINGS)
    if calibration := settings.get(RunOptions).calibration:
        settings |= Settings({"calibration": path(str(calibration))})
    return origin, settings.without("slot-rate") if origin.board else settings


def radio_findings(origin: SourceSpec, settings: Settings) -> str:
    """What `hdoa doctor` would say of this machine, for a radio that could not be opened.

    Each is a new line.
    """
    from receiver.doctor.system import check_libiio, check_soapy, check_usb

    findings = (
        [check_libiio()] if origin.board in IIO_BOARDS else [check_soapy()] if origin.board == "soapy" else []
    )
    if (settings.get(RadioOptions).uri or "").startswith("usb:"):
        findings += check_usb()
    return "".join(
        f"\n{each.verdict} {each.subject}: {each.text}{'; ' * bool(each.cure)}{each.cure}"
        for each in findings
    )
