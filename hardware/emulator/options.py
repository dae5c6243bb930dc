"""The options of an emulated board, and the faults that it can be given."""

from typing import Annotated

import msgspec
from msgspec import field

from hardware.errors import InputError
from hardware.files.text import suggest
from hardware.options.declaration import Option, Options
from hardware.units import Length, parse_hz, parse_length

LINK_FAULTS = ("unplug", "stall", "refuse")
BUILD_FAULTS = ("one-channel", "dead-channel", "swapped-channels", "inverted", "mirrored", "negated-phases")
_FAULTS = LINK_FAULTS + BUILD_FAULTS


class Fault(msgspec.Struct, frozen=True):
    """A link fault begins after `buffers` have been read and lasts `duration_s`. The others are built in."""

    kind: str
    buffers: int = 50
    duration_s: float = 3.0

    def __post_init__(self) -> None:
        if self.kind not in _FAULTS:
            raise InputError(
                f"{self.kind!r} is not one of the faults ({', '.join(_FAULTS)}){suggest(self.kind, _FAULTS)}"
            )
        if self.buffers < 0 or not 0 <= self.duration_s <= 86400:
            raise InputError("a fault begins after 0 or more buffers and lasts 0 to 86400 seconds")

    def __str__(self) -> str:
        return f"{self.kind}:{self.buffers}:{self.duration_s!r}" if self.kind in LINK_FAULTS else self.kind


def parse_fault(text: str) -> Fault:
    """Read `KIND`, `KIND:BUFFERS` or `KIND:BUFFERS:SECONDS`."""
    kind, *timing = text.strip().lower().split(":", 2)
    fault = Fault(kind)
    if timing and kind in BUILD_FAULTS:
        raise InputError(f"{kind} is there from the start; leave out the numbers")
    try:
        buffers = int(timing[0]) if timing else fault.buffers
        duration_s = float(timing[1]) if len(timing) == 2 else fault.duration_s
    except ValueError:
        raise InputError(f"{text!r} is not a fault; write KIND:BUFFERS:SECONDS, like unplug:50:3") from None
    return Fault(kind, buffers, duration_s)


class EmulatorOptions(Options, frozen=True, kw_only=True):
    """The board and its bench. The emitters are a `Scene`."""

    port: Annotated[
        int,
        Option(
            "TCP port; 0 takes a free one. A Pluto or a control port takes the next.", "N", low=0, high=65534
        ),
    ] = 0
    frequency_hz: Annotated[
        float | None,
        Option("The emitters' RF frequency; without it they follow the tuning.", "HZ", parse_hz, 1e6, 1e11),
    ] = field(default=None, name="frequency")
    spacing: Annotated[
        Length | None,
        Option("Spacing of the line (14mm on the Phaser, else 0.5).", "D", parse_length, 1e-3, 100),
    ] = None
    circle: Annotated[
        Length | None, Option("Radius of a circle (0.35 on the Kraken).", "RADIUS", parse_length, 1e-3, 100)
    ] = None
    errors: Annotated[
        bool, Option("Random errors to calibrate out: elements ±40° and ±2 dB, channels any phase.")
    ] = False
    fault: Annotated[
        tuple[Fault, ...],
        Option(
            f"{', '.join(LINK_FAULTS)} (after 50 buffers, for 3 s); or {', '.join(BUILD_FAULTS)}.",
            "KIND[:BUFFERS[:SECONDS]]",
            parse_fault,
        ),
    ] = ()
    delay_s: Annotated[
        float, Option("Added to each round trip of a libiio board.", "SECONDS", low=0, high=1)
    ] = field(default=0.0, name="delay")
    heimdall: Annotated[int, Option("The version of the Kraken's server.", "1|2", low=1, high=2)] = 2

    def has(self, kind: str) -> bool:
        """Whether this fault was asked for."""
        return any(fault.kind == kind for fault in self.fault)
