"""The options that say how files are read and played."""

from typing import Annotated, Literal

from msgspec import field

from hardware.errors import InputError
from hardware.limits import MAX_SUBARRAYS
from hardware.options.declaration import Option, Options


class ReplayOptions(Options, frozen=True, kw_only=True):
    """What is left as None follows from the file."""

    format: Annotated[
        str | None,
        Option("Where the name does not tell: cf32, cf64, ci16, ci8, cu8, sigmf, npy, mat, wav…", "F"),
    ] = None
    channels: Annotated[
        int | None, Option("Channels in the file, where it does not tell.", "N", low=1, high=MAX_SUBARRAYS)
    ] = None
    variable: Annotated[
        str | None,
        Option("The variable or recording to read, of several; A,B,… reads variables as channels.", "NAME"),
    ] = None
    channels_in: Annotated[
        Literal["rows", "columns"] | None,
        Option(
            "Whether the channels are a matrix's rows or columns. In bare samples, rows follow one another."
        ),
    ] = None
    iq_pairs: Annotated[bool, Option("Take real channels two at a time, as I and Q.")] = False
    full_scale: Annotated[
        float | None,
        Option("The stored value of the ADC's full scale (2048 for a Pluto).", "VALUE", low=1e-30, high=1e30),
    ] = None
    channel_order: Annotated[
        tuple[int, ...],
        Option("The file's channels in the array's order, counted from 0.", "N", low=0),
    ] = ()
    conjugate: Annotated[bool, Option("Conjugate the samples, where I and Q were swapped.")] = False
    start_s: Annotated[float, Option("Start this far into the file.", "SECONDS", low=0, high=1e12)] = field(
        default=0.0, name="start"
    )
    duration_s: Annotated[float | None, Option("Play only this much.", "SECONDS", low=1e-12, high=1e12)] = (
        field(default=None, name="duration")
    )
    speed: Annotated[float | None, Option("Play at this multiple of real time.", "X", low=1e-9)] = None
    loop: Annotated[bool, Option("Start again at the end.")] = False

    axes: Annotated[
        tuple[Literal["frames", "channels", "samples", "iq"], ...],
        Option("What each axis of an array is, where its shape leaves a doubt."),
    ] = ()
    annotation: Annotated[
        str | None, Option("Play the time and the band of this SigMF annotation.", "NUMBER|LABEL")
    ] = None
    bluetooth: Annotated[
        int | None,
        Option("Each row is a Bluetooth packet, with slots of this many µs.", "1|2", low=1, high=2),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.axes and (
            len(set(self.axes)) != len(self.axes) or not {"channels", "samples"} <= set(self.axes)
        ):
            raise InputError("--axes names each axis once, channels and samples among them")
        if self.annotation is not None and (self.start_s or self.duration_s):
            raise InputError("--annotation gives the time to play; leave out --start and --duration")
        if len(set(self.channel_order)) != len(self.channel_order):
            raise InputError("--channel-order names a channel twice; name each at most once")
