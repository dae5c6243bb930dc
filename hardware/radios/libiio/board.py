"""What a driver of a libiio board provides. `IioRadio` makes a front-end of it."""

from abc import ABC, abstractmethod
from contextlib import closing
from dataclasses import dataclass
from typing import Any, ClassVar

from hardware.array import HALF_WAVELENGTH, Samples
from hardware.errors import InputError, LinkError
from hardware.radios.libiio.address import cause, checked_uri
from hardware.radios.libiio.link import Link
from hardware.radios.offset_tuning import lo_offset_hz
from hardware.radios.options import RadioOptions
from hardware.units import Length, format_hz

# A device that only this board has, most telling first: an FMComms5 has an ad9361-phy too.
_SIGNATURES = {
    "adf4159": "phaser",
    "axi-ad9081-rx-3": "quad-mxfe",
    "cf-ad9361-A": "fmcomms5",
    "cf-ad9361-lpc": "ad9361",
}


@dataclass(frozen=True)
class BoardTuning:
    """The settings that all boards share. `frequency_hz` is the RF frequency at 0 Hz of the samples."""

    frequency_hz: float
    sample_rate_hz: float
    gain_db: float


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known of a board without asking it. Each range is (lowest, highest)."""

    name: str
    example_uri: str
    default: BoardTuning
    frequency_hz: tuple[float, float]
    sample_rate_hz: tuple[float, float] | None  # None where the firmware fixes it
    gain_db: tuple[float, float]
    full_scale: int
    elements: int = 1  # in each analog subarray
    phase_bits: int | None = None  # of its phase shifters, which can also switch their elements off
    spacing: Length = HALF_WAVELENGTH
    mirrored: bool = False  # its own numbers run from right to left, as seen from behind
    antenna_band_hz: tuple[float, float] | None = None  # where it works well, if that is narrower
    zero_if: bool = True  # it has a DC offset at its oscillator, which is therefore tuned beside the signal
    inverted: bool = False  # its mixer conjugates the signal
    source_band_hz: tuple[float, float] | None = None  # where its usual source may be, if it has one

    def lo_offset_hz(self, tuning: BoardTuning) -> float:
        """How far below the wanted frequency to tune; negative at the bottom of the range."""
        offset_hz = lo_offset_hz(tuning.sample_rate_hz) if self.zero_if else 0.0
        return offset_hz if tuning.frequency_hz - offset_hz >= self.frequency_hz[0] else -offset_hz

    def check(self, tuning: BoardTuning) -> None:
        """Refuse what the board cannot do, before anything is written to it."""
        for flag, value, limits, spell in (
            ("frequency", tuning.frequency_hz, self.frequency_hz, format_hz),
            ("sample-rate", tuning.sample_rate_hz, self.sample_rate_hz, format_hz),
            ("gain", tuning.gain_db, self.gain_db, "{:g} dB".format),
        ):
            if limits and not limits[0] <= value <= limits[1]:
                raise InputError(
                    f"--{flag} must be from {spell(limits[0])} to {spell(limits[1])} on {self.name}, "
                    f"not {spell(value)}"
                )


class Board(ABC):
    """A board for as long as one link lasts. Making it connects, and leaves it receiving only.

    `sdr` is the pyadi-iio object with the samples, and `channels` lists its channels in the array's order.
    `phase_jumps` counts the writes so far that leave its channels with new, unknown phases.
    """

    facts: ClassVar[Facts]
    sdr: Any
    channels: tuple[int, ...]
    phase_jumps = 0

    @abstractmethod
    def __init__(self, link: Link, options: RadioOptions) -> None: ...

    @abstractmethod
    def tune(self, tuning: BoardTuning) -> BoardTuning:
        """Set the board, and return what it really took."""

    def steer(self, weights: Samples) -> Samples:
        """Latch the nearest weights (K, M) that the board can hold, and return them."""
        return weights

    def confirm(self) -> None:  # noqa: B027 (only a board with phase shifters has anything to confirm)
        """Raise if the weights may not have held throughout the last capture."""


def identify(context: Any) -> str | None:
    """The name of the board behind a libiio context."""
    return next((name for device, name in _SIGNATURES.items() if context.find_device(device)), None)


def board_at(options: RadioOptions) -> str:
    """The name of the board at `options.uri`. Nothing is written to it."""
    uri = checked_uri(options.uri, "--uri", "ip:phaser.local")
    with closing(Link(options.timeout_s)) as link:
        try:
            found = identify(link.open(uri))
        except OSError as error:
            raise LinkError(f"cannot open {uri}: {cause(error)}") from error
    if found is None:
        raise InputError(f"{uri} is none of {', '.join(_SIGNATURES.values())}; check the address")
    return found


def open_board(link: Link, uri: str, name: str) -> Any:
    """The context at an address, which must be that of this board."""
    context = link.open(uri)
    found = identify(context)
    if found is None:
        raise InputError(
            f"{uri} has none of the devices of {name}; check the address and the board's firmware"
        )
    if found != name:
        raise InputError(f"the board at {uri} is {found}, not {name}; name that board, or check the address")
    return context


def adopt(base: Any, context: Any) -> Any:
    """An object of a pyadi-iio class, not yet initialised, that will use this context and open no other.

    Its class is its own, because pyadi-iio keeps a board's GPIO pins on the class.
    """
    device: Any = object.__new__(type(base.__name__, (base,), {}))
    device._ctx = context
    return device
