"""One option's value, read from the command line or from TOML, and written back."""

import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import msgspec

from hardware.errors import InputError
from hardware.files.text import suggest
from hardware.options.declaration import Declared
from hardware.units import format_hz, parse_hz

# What may follow a number, by the name that --help gives the value.
_UNITS = {"DEG": "°|deg", "DB": "db", "DBFS": "dbfs|db", "SECONDS": "s"}


def _required(kind: Any) -> Any:
    """`X` of `X | None`."""
    if get_origin(kind) in (Union, UnionType):
        members = [member for member in get_args(kind) if member is not NoneType]
        return members[0] if len(members) == 1 else kind
    return kind


def is_list(each: Declared) -> bool:
    """Whether the option takes several values."""
    return get_origin(_required(each.type)) is tuple


def item_type(each: Declared) -> Any:
    """The type of the option's value, or of each of its values."""
    kind = _required(each.type)
    return get_args(kind)[0] if is_list(each) else kind


def choices(each: Declared) -> tuple[str, ...]:
    """The words that the option takes; none where it takes something else."""
    kind = item_type(each)
    return get_args(kind) if get_origin(kind) is Literal else ()


def parse_item(each: Declared, text: str) -> Any:
    """One value from typed text. The message of an `InputError` leaves naming the option to the caller."""
    kind = item_type(each)
    if each.option.parse:
        return each.option.parse(text)
    if words := choices(each):
        word = text.strip().lower()
        for known in words:
            if known.replace("_", "-") == word.replace("_", "-"):
                return known
        raise InputError(f"{text!r} is not one of {', '.join(words)}{suggest(word, words)}")
    if kind is bool:
        if text.strip().lower() not in ("true", "false"):
            raise InputError(f"{text!r} is neither true nor false")
        return text.strip().lower() == "true"
    if kind in (int, float):
        unit = _UNITS.get(each.option.metavar or "", "")
        return _parse_number(re.sub(rf"(?i)(?<=[\d. ])({unit})\s*$", "", text), whole=kind is int)
    if kind is Path:
        if not text or "\0" in text:
            raise InputError(f"{text!r} is not the name of a file")
        return Path.home() / text[2:] if text.startswith("~/") else Path(text)
    return text


def _parse_number(text: str, *, whole: bool) -> float:
    plain = text.replace("−", "-").strip()
    try:
        if whole and plain.lstrip("+-").isdigit():
            return int(plain)
        number = float(plain)
    except ValueError:
        raise InputError(f"{text!r} is not a number") from None
    if whole and not number.is_integer():
        raise InputError(f"{text!r} is not a whole number")
    return int(number) if whole else number


def from_text(each: Declared, *texts: str) -> Any:
    """The value of a flag. A list may be repeated or written with commas; otherwise the last one counts."""
    if is_list(each):
        return tuple(parse_item(each, item) for text in texts for item in each.option.split(text))
    return parse_item(each, texts[-1])


def to_text(each: Declared, value: Any) -> str:
    """What `from_text` reads back as `value`; empty for None."""
    if isinstance(value, tuple):
        return ",".join(to_text(each, item) for item in value)
    if value is not None and each.option.parse is parse_hz:
        return format_hz(value)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def with_unit(each: Declared, shown: str, typed: str) -> str:
    """What a bare number means in a field of hertz that held `shown`.

    A frequency is in MHz, unless it is nearer to the one shown in GHz, or so large that it must be in hertz.
    Any other takes the unit that was shown.
    """
    if each.option.parse is not parse_hz or not re.fullmatch(r"[-+−]?(\d+\.?\d*|\.\d+)", typed):
        return typed
    size, before = abs(float(typed.replace("−", "-"))), re.fullmatch(r"-?([\d.]+) ([kMG]Hz)", shown)
    if each.name == "frequency":
        in_ghz = before and before[2] == "GHz" and size < float(before[1]) * 1000**0.5
        return typed if size >= 1e5 else f"{typed} {'GHz' if in_ghz else 'MHz'}"
    unit = before[2] if before else "MHz" if each.name == "sample-rate" else ""
    return f"{typed} {unit}" if unit and size < 1000 else typed


def from_toml(each: Declared, value: object) -> Any:
    """The value of a TOML key, which may be written as on the command line."""
    if each.option.file_only:
        try:
            return msgspec.convert(value, each.type)
        except msgspec.ValidationError as error:
            raise InputError(f"{each.option.help} {error}") from None
    if isinstance(value, list) and not is_list(each):
        raise InputError("it takes one value, not a list")
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str | int | float) for item in items):
        raise InputError("it takes numbers or text")
    return from_text(each, *map(str, items))


def to_toml(value: object) -> object:
    """What `from_toml` reads back as `value`."""
    if isinstance(value, tuple):
        return [to_toml(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    return value if isinstance(value, str | int | float) else str(value)
