"""The options of a run, and of its sockets."""

from pathlib import Path
from typing import Annotated

from msgspec import field

from hardware.options.declaration import Option, Options


class RunOptions(Options, frozen=True, kw_only=True):
    """How long and how fast a receiver runs, and where its results go."""

    slots: Annotated[int | None, Option("Stop after this many slots.", "N", low=1, high=2**62)] = None
    slot_rate_hz: Annotated[
        float | None,
        Option("Slots a second from a simulator or a file; 0 is flat out.", "RATE", low=0, high=1e9),
    ] = field(default=None, name="slot-rate")
    calibration: Annotated[Path | None, Option("Apply this file from hdoa calibrate.", "FILE")] = None
    headless: Annotated[bool, Option("No window: JSON Lines, or one live line on a terminal.")] = False
    output: Annotated[
        Path | None, Option("Also write the results to a .jsonl, .csv or .geojson file.", "FILE")
    ] = None
    record: Annotated[Path | None, Option("Record the samples and weights as SigMF.", "PATH")] = None
    overwrite: Annotated[bool, Option("Let --record or --output replace a file, unless it is an input.")] = (
        False
    )
    screenshot: Annotated[
        Path | None, Option("Save the window after --slots slots, and exit.", "FILE.png")
    ] = None


class Security(Options, frozen=True, kw_only=True):
    """What an address beyond this machine needs."""

    keys: Annotated[Path | None, Option("Encrypt and authenticate with keys from hdoa keys.", "FOLDER")] = (
        None
    )
    insecure: Annotated[bool, Option("Allow an address beyond this machine without keys.")] = False


class NetworkOptions(Security, frozen=True, kw_only=True):
    """Who else may reach a receiver."""

    listen: Annotated[
        str | None,
        Option("Where scripts, hdoa view and hdoa worker connect (tcp://127.0.0.1:5600).", "ADDRESS"),
    ] = None
    remote_worker: Annotated[bool, Option("Start no worker; wait for hdoa worker ADDRESS.")] = False
    share: Annotated[
        Path | None,
        Option("The one folder where a window attached over TCP may open and save files.", "FOLDER"),
    ] = None
    remote_radios: Annotated[
        bool, Option("Let a window attached over TCP connect this receiver to any radio.")
    ] = False
    stay: Annotated[bool, Option("Keep serving windows after the last slot, until told to stop.")] = False
