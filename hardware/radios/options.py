"""The options of a live radio."""

from typing import Annotated

from msgspec import field

from hardware.calibration.model import Wiring
from hardware.errors import InputError
from hardware.limits import MAX_SUBARRAYS
from hardware.options.declaration import Option, Options


class RadioOptions(Options, frozen=True, kw_only=True):
    """What is left as None is the board's to decide. There is no default address."""

    uri: Annotated[str | None, Option("Where the radio is, such as ip:phaser.local or usb:.", "URI")] = None
    sdr_uri: Annotated[
        str | None, Option("The Phaser's Pluto, if it is not reached through the Phaser's own host.", "URI")
    ] = None
    gain_db: Annotated[float | None, Option("Receiver gain.", "DB", low=-100, high=100)] = field(
        default=None, name="gain"
    )
    antenna: Annotated[str | None, Option("A SoapySDR radio's port, such as RX2 or LNAW.", "NAME")] = None
    channels: Annotated[
        int | None, Option("Channels in a stream that does not say.", "N", low=1, high=MAX_SUBARRAYS)
    ] = None
    channel_order: Annotated[
        tuple[int, ...],
        Option("The radio's channels, counted from 0, in the array's order.", "N", low=0, high=MAX_SUBARRAYS),
    ] = ()
    conjugate: Annotated[bool, Option("Conjugate the samples, for an inverted spectrum.")] = False
    mirror: Annotated[
        bool | None, Option("Number a board's elements from the other end of the line (on for the Phaser).")
    ] = None
    negate_phases: Annotated[bool, Option("Reverse the sign of the Phaser's phase shifters.")] = False
    find: Annotated[bool, Option("Search near --frequency for the strongest signal, and tune to it.")] = False
    timeout_s: Annotated[
        float, Option("How long a silent radio is waited for.", "SECONDS", low=0.05, high=60)
    ] = field(default=1.0, name="timeout")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.channel_order)) != len(self.channel_order):
            raise InputError("--channel-order names a channel twice; list each once, like 1,0")

    def wiring(self) -> Wiring:
        """Those options that a calibration depends on."""
        return Wiring(
            channel_order=self.channel_order,
            mirror=bool(self.mirror),
            conjugate=self.conjugate,
            negate_phases=self.negate_phases,
        )

    def order(self, channels: int) -> tuple[int, ...]:
        """Which of a radio's `channels` to use, in the array's order."""
        order = self.channel_order or tuple(range(channels))
        if len(order) < 2 or max(order) >= channels:
            raise InputError(f"--channel-order must list two or more of the channels 0 to {channels - 1}")
        return order[::-1] if self.mirror else order
