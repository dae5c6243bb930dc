"""The options that say how slots become directions, and everything that an engine is built from."""

from typing import Annotated, Literal

import msgspec
from msgspec import field

from hardware.array import Array
from hardware.calibration.model import Calibration
from hardware.calibration.validity import calibration_warnings
from hardware.errors import InputError
from hardware.frontend import SourceInfo
from hardware.limits import MAX_SUBARRAYS
from hardware.options.declaration import Option, Options
from hardware.units import parse_hz

MethodName = Literal["ml", "max-rp", "max-rp-qi", "root-music"]
PlanName = Literal["sectors", "split", "spread", "sweep", "track", "designed"]

MAX_SOURCES = 64  # in one record


class Band(msgspec.Struct, frozen=True):
    """A range of offsets from the centre frequency."""

    low_hz: float
    high_hz: float

    def __post_init__(self) -> None:
        if not -1e15 < self.low_hz <= self.high_hz < 1e15:
            raise InputError("a part of the band needs its lower offset first, like -20k:20k")

    def __str__(self) -> str:
        return f"{self.low_hz!r}:{self.high_hz!r}"


def parse_band(text: str) -> Band:
    """Read `LOW:HIGH`."""
    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f"{text!r} is not a part of the band; write LOW:HIGH, like 290k:310k")
    return Band(parse_hz(low), parse_hz(high))


def parse_sources(text: str) -> int | Literal["auto"]:
    """Read a count of emitters, or `auto`."""
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{text!r} is not a count of emitters; give 1 to {MAX_SOURCES}, or auto") from None


class Estimation(Options, frozen=True, kw_only=True):
    """What is left as None follows from the array and the method."""

    method: Annotated[MethodName, Option("The estimator.")] = "ml"
    plan: Annotated[PlanName | None, Option("Where the subarrays look; each method has its default.")] = None
    coherent: Annotated[
        int | None, Option("Subarrays at broadside in the split plan (K/4).", "Q", low=2, high=MAX_SUBARRAYS)
    ] = None
    fov_deg: Annotated[
        float | None,
        Option("Half-width of the field of view (90 on a line, else 180).", "DEG", low=1, high=180),
    ] = field(default=None, name="fov")
    sources: Annotated[
        int | Literal["auto"], Option("How many emitters to find.", "N|auto", parse_sources, 1, MAX_SOURCES)
    ] = 1
    offset_hz: Annotated[
        float | None, Option("Take the signal at this offset from the centre frequency.", "HZ", parse_hz)
    ] = field(default=None, name="offset")
    bandwidth_hz: Annotated[
        float | None, Option("Keep only this width of band around the offset.", "HZ", parse_hz, low=1e-3)
    ] = field(default=None, name="bandwidth")
    remove_dc: Annotated[bool, Option("Remove each channel's mean, and with it any tone at 0 Hz.")] = False
    false_alarm: Annotated[
        float, Option("The share of noise-only slots that may get an angle.", "RATE", low=1e-12, high=0.5)
    ] = 1e-3
    model_error_deg: Annotated[
        float | None,
        Option("Rms element phase error to assume where the data cannot show it.", "DEG", low=0, high=90),
    ] = field(default=None, name="model-error")
    assume_calibrated: Annotated[bool, Option("Take a radio's channel phases as they are.")] = False
    find_elevation: Annotated[bool, Option("Fit elevation too on an array that lies flat.")] = False
    ignore: Annotated[
        tuple[Band, ...], Option("Leave out these offsets from the centre frequency.", "LOW:HIGH", parse_band)
    ] = ()
    squelch_db: Annotated[
        float | None, Option("Leave out emitters with a lower SNR.", "DB", low=-200, high=200)
    ] = field(default=None, name="squelch")
    leave_out: Annotated[
        tuple[int, ...],
        Option("Channels not to use; the others keep their places.", "N", low=0, high=MAX_SUBARRAYS),
    ] = ()


def recorded_estimation(info: SourceInfo) -> Estimation | None:
    """The options that a recording was made with."""
    if info.recorded_options is None:
        return None
    try:
        return msgspec.json.decode(info.recorded_options, type=Estimation)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"the options in {info.label} are damaged or from a newer hdoa: {error}") from None


class Setup(msgspec.Struct, frozen=True):
    """A source, how to estimate from it, and its calibration. When any changes, estimation starts afresh."""

    info: SourceInfo
    estimation: Estimation = field(default_factory=Estimation)
    calibration: Calibration | None = None

    def calibration_warnings(self) -> list[str]:
        """What has changed since calibrating, or that a calibration is missing."""
        if self.calibration is None and self.estimation.assume_calibrated:
            return []
        return calibration_warnings(self.calibration, self.info)

    def has_two_angles(self) -> bool:
        """Whether elevation is fitted with the azimuth."""
        return self.estimation.find_elevation or self.array().heights is not None

    def array(self) -> Array:
        """The array in wavelengths of the selected signal."""
        centre_hz = self.info.frequency_hz
        return self.info.layout.at(centre_hz and centre_hz + (self.estimation.offset_hz or 0.0))
