"""The options of an evaluation, and the receiver's own options made to take lists and ranges."""

from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec

from hardware.errors import InputError
from hardware.options.declaration import Declared, Option, Options, declared
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Echo, Scene
from hardware.units import Length
from receiver.estimation import Band, Estimation
from receiver.evaluation.point import TriedName
from receiver.settings.given import Settings
from receiver.settings.values import choices, is_list, item_type, parse_item

MAX_POINTS = 100_000


class Methods(Options, frozen=True, kw_only=True):
    """What to try."""

    method: Annotated[TriedName, Option("The estimator, or one of the three baselines.")] = "ml"
    digital_share: Annotated[
        float,
        Option("The share of two-layer's elements that is fully digital.", "SHARE", low=1e-3, high=0.99),
    ] = 0.25


class Trials(Options, frozen=True, kw_only=True):
    """How many trials, where they run and where their results go."""

    trials: Annotated[int, Option("Trials at each point.", "N", low=1, high=10**8)] = 500
    out: Annotated[Path | None, Option("The folder for results.csv and the figures (evaluation).", "DIR")] = (
        None
    )
    paper: Annotated[bool, Option("Run the paper's experiments.")] = False
    overwrite: Annotated[bool, Option("Start afresh, replacing the results in --out.")] = False
    workers: Annotated[
        int | None, Option("Processes on this machine (one for each core).", "N", low=1, high=1024)
    ] = None
    scheduler: Annotated[
        str | None, Option("Run on the Dask cluster with this scheduler (tcp://HOST:8786).", "ADDRESS")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers and self.scheduler is not None:
            raise InputError("--workers counts local processes, and --scheduler uses a cluster's; keep one")


# Every option that says what a trial is. `Methods` comes last, so that its `method` counts.
POINT_OPTIONS = {
    each.name: each for group in (Scene, SourceOptions, Estimation, Methods) for each in declared(group)
}


def _is_swept(each: Declared) -> bool:
    return not (each.option.file_only or item_type(each) is bool or each.name in ("seed", "switch-order"))


def parse_values(each: Declared, text: str) -> tuple[Any, ...]:
    """Read a value, `none` for an option that may be left out, or `START:STOP[:STEP]`, STOP included."""
    if text.strip().lower() == "none" and each.default in (None, ()):
        return (None,)
    if ":" not in text or item_type(each) in (Echo, Band) or choices(each):
        return (parse_item(each, text),)
    parts = text.split(":")
    if len(parts) > 3 or not all(part.strip() for part in parts):
        raise InputError(f"{text!r} is not a range; write START:STOP:STEP, like -10:20:5")
    ends = [parse_item(each, part) for part in parts]
    units = {end.unit if isinstance(end, Length) else type(end) for end in ends}
    if len(units) > 1 or str in units:
        raise InputError(f"the range {text!r} needs numbers, all in wavelengths or all with a unit")
    # In decimal, 0.1:0.3:0.1 ends at 0.3.
    start, stop, *rest = (Decimal(repr(end.value if isinstance(end, Length) else end)) for end in ends)
    step = rest[0] if rest else Decimal(1)
    if not all(each.is_finite() for each in (start, stop, step)) or not step or (stop - start) * step < 0:
        raise InputError(f"the range {text!r} never reaches its end; write START:STOP:STEP, like -10:20:5")
    if (stop - start) / step >= MAX_POINTS:
        raise InputError(f"the range {text!r} has over {MAX_POINTS} values; give it a larger step")
    if 0 < (stop - start) / step < 1:
        raise InputError(f"the range {text!r} steps past its end at once; write START:STOP:STEP")
    values = (start + number * step for number in range(int((stop - start) / step) + 1))
    if isinstance(ends[0], Length):
        return tuple(Length(float(value), ends[0].unit) for value in values)
    return tuple(map(type(ends[0]), values))


def _swept(group: type[Options]) -> type[Options]:
    """A group with the same flags and TOML keys, each taking a list of values and ranges."""
    fields = []
    for each in declared(group):
        if POINT_OPTIONS[each.name] is not each:
            continue
        kind, option, default = each.type, each.option, each.default
        if _is_swept(each):
            metavar = option.metavar or "|".join(choices(each))
            kind, option = tuple[Any, ...], Option(option.help, metavar, partial(parse_values, each))
            default = default if is_list(each) else () if default is None else (default,)
        hint: Any = Annotated[kind, option]
        fields.append((each.attribute, hint, msgspec.field(default=default, name=each.name)))
    made: Any = msgspec.defstruct(group.__name__, fields, bases=(Options,), frozen=True, kw_only=True)
    swept: type[Options] = made
    return swept


SWEPT_GROUPS = (_swept(Methods), _swept(Scene), _swept(SourceOptions), _swept(Estimation))

Grid = dict[str, tuple[Any, ...]]  # the values of each option, by its name


def grid_of(settings: Settings) -> Grid:
    """The values that were given for the options of `SWEPT_GROUPS`."""
    grid = {}
    for name, given in settings.only(*SWEPT_GROUPS):
        values = [value for run in given for value in run] if _is_swept(POINT_OPTIONS[name]) else [given]
        if not values:
            raise InputError(f"{name} is an empty list; give a value, or leave it out")
        grid[name] = tuple(dict.fromkeys(values))
    return grid
