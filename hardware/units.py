"""Quantities as people type them."""

import math
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

import msgspec

from hardware.errors import InputError

SPEED_OF_LIGHT_M_S = 299_792_458.0
LEAST_LIKELY_RATE_HZ = 8e3  # a smaller number with no unit was probably meant in kHz or MHz

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.ASCII | re.DOTALL)
_HERTZ = re.compile(r"([kmg]?)(?:hz|s/s|sps)?")
_PREFIX_EXPONENT = {"": 0, "k": 3, "m": 6, "g": 9}
_METRES = {"m": "1", "cm": "0.01", "mm": "0.001", "in": "0.0254"}
_WAVELENGTHS = ("", "λ", "lambda", "wavelength", "wavelengths")
_DEGREES = r"([-+]?NUMBER)\s*(?:[°º]\s*(?:(NUMBER)\s*['′’]\s*(?:(NUMBER)\s*(?:[\"″”]|''))?)?)?"

Unit = Literal["wavelength", "m"]


class Length(msgspec.Struct, frozen=True):
    """A distance in metres, or in wavelengths of the signal."""

    value: float
    unit: Unit = "wavelength"

    def __str__(self) -> str:
        return f"{self.value!r}{'m' if self.unit == 'm' else ''}"


def _split(text: str) -> tuple[Decimal, str] | None:
    """A number and its lower-case unit. Decimal keeps 2.4G and 2400 MHz the same float."""
    match = _QUANTITY.fullmatch(" ".join(text.replace("−", "-").split()))
    return (Decimal(match[1]), match[2].lower()) if match else None


def parse_hz(text: str) -> float:
    """Read `2.4e9`, `2.4G` or `2400 MHz`. Nobody tunes in millihertz, so `m` is mega too."""
    parts = _split(text)
    if parts and (unit := _HERTZ.fullmatch(parts[1])):
        value = float(parts[0].scaleb(_PREFIX_EXPONENT[unit[1]]))
        if math.isfinite(value):
            return value
    raise InputError(f"{text!r} is not a frequency; write it like 2.4e9, 2.4G or 2400 MHz")


def parse_length(text: str) -> Length:
    """Read `0.5` (wavelengths), `14mm`, `1.4 cm` or `0.014m`."""
    parts = _split(text)
    if parts and parts[1] in _WAVELENGTHS:
        return Length(float(parts[0]))
    if parts and parts[1] in _METRES:
        return Length(float(parts[0] * Decimal(_METRES[parts[1]])), "m")
    raise InputError(f"{text!r} is not a length; write wavelengths like 0.5, or give a unit like 14mm")


def split_position(text: str) -> list[str]:
    """Signed degrees from `48.1,11.5`, `48,1 11,5`, `48.1N 11.5E` or `48°06'N 11°30'E`, latitude first."""
    plain = " ".join(text.replace("−", "-").upper().split()).strip("()[] ")
    for number, gap in ((r"\d+(?:\.\d*)?", r" ?[,;/ ] ?"), (r"\d+(?:,\d+)?", r" ?[;/ ] ?|, ")):
        degrees = _DEGREES.replace("NUMBER", number)
        for one in (rf"(){degrees} ?([NSEW]?)", rf"([NSEW]) ?{degrees}()"):
            if found := re.fullmatch(rf"{one}(?:{gap}|(?<=[NSEW])|(?=[EW])){one}", plain):
                parts = found.groups("0")
                first, second = _coordinate(*parts[:5]), _coordinate(*parts[5:])
                if first and second and (first[0], second[0]) in (("", ""), ("NS", "EW"), ("EW", "NS")):
                    return [second[1], first[1]] if first[0] == "EW" else [first[1], second[1]]
    if re.fullmatch(r"[-+.,\dE]+", plain):
        return plain.split(",")
    raise InputError(f"{text!r} is not a position; write it like 48.14,11.58 or 48.14N 11.58E")


def _coordinate(before: str, degrees: str, minutes: str, seconds: str, after: str) -> tuple[str, str] | None:
    """The axis that its letter names, if it has one, and its signed degrees."""
    whole, *sixtieths = (abs(float(each.replace(",", "."))) for each in (degrees, minutes, seconds))
    letter, negative = before + after, degrees.startswith("-")
    if max(sixtieths) >= 60 or (letter and negative):
        return None
    size = whole + sixtieths[0] / 60 + sixtieths[1] / 3600
    axis = letter and ("NS" if letter in "NS" else "EW")
    return axis, repr(-size if negative or letter in ("S", "W") else size)


def format_hz(value_hz: float) -> str:
    """The shortest usual spelling, which `parse_hz` reads back."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value_hz) >= scale:
            return f"{value_hz / scale:.10g} {prefix}Hz"
    return f"{value_hz:.10g} Hz"


def with_prefix(value: float, least_hz: float) -> str | None:
    """`2400M` for 2400: the number with the smallest prefix that makes it at least `least_hz`."""
    prefixes = (("k", 1e3), ("M", 1e6), ("G", 1e9))
    return next((f"{value:.10g}{prefix}" for prefix, scale in prefixes if value * scale >= least_hz), None)


def wrap_deg(angle_deg: float) -> float:
    """The same direction in (−180°, 180°]."""
    return angle_deg if -180.0 < angle_deg <= 180.0 else 180.0 - (180.0 - angle_deg) % 360.0


def in_front_deg(angle_deg: float) -> float:
    """The direction in which a line sees an emitter."""
    angle_deg = wrap_deg(angle_deg)
    return angle_deg if abs(angle_deg) <= 90 else wrap_deg(180 - angle_deg)


def utc_text(unix_time_s: float) -> str | None:
    """ISO 8601, to the microsecond; None beyond the calendar."""
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=unix_time_s)
    except (OverflowError, ValueError):
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
