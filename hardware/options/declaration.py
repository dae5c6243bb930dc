"""Options declared once: the command line, the TOML file and the window all follow from these."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import msgspec

from hardware.errors import InputError
from hardware.units import Length


@dataclass(frozen=True)
class Option:
    """What `Annotated[T, Option(...)]` says about a field of an `Options` structure.

    `parse` turns typed text into the value (into one item, for a tuple) where the type alone cannot.
    `low` and `high` are inclusive and apply to every item. `split` cuts a tuple's text into its items.
    """

    help: str
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None
    low: float = -math.inf
    high: float = math.inf
    file_only: bool = False
    split: Callable[[str], list[str]] = lambda text: text.split(",")


@dataclass(frozen=True)
class Declared:
    """One option: its attribute (`angle_deg`), its name for people (`angle`), its type and default."""

    attribute: str
    name: str
    type: Any
    default: Any
    option: Option


class Options(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, rename="kebab"):
    """A group of options, checked when it is made. A field's encoded name is its flag and its TOML key."""

    def __post_init__(self) -> None:
        for each in declared(type(self)):
            _check_range(each, getattr(self, each.attribute))


@cache
def declared(group: type[Options]) -> tuple[Declared, ...]:
    """The options of a group, in the order of their declaration."""
    hints = get_type_hints(group, include_extras=True)
    found = []
    for field in msgspec.structs.fields(group):
        hint = hints[field.name]
        if get_origin(hint) is not None and isinstance(option := get_args(hint)[-1], Option):
            found.append(Declared(field.name, field.encode_name, get_args(hint)[0], field.default, option))
    return tuple(found)


def _check_range(each: Declared, value: object) -> None:
    if isinstance(value, tuple):
        for item in value:
            _check_range(each, item)
    elif isinstance(value, Length):
        _check_range(each, value.value)
    elif isinstance(value, int | float):
        low, high = each.option.low, each.option.high
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"--{each.name} must be a finite number, not {value}")
        if not low <= value <= high:
            endless = value < low and high > 1e18
            allowed = f"at least {low:.12g}" if endless else f"from {low:.12g} to {high:.12g}"
            raise InputError(f"--{each.name} must be {allowed}, not {value}")
