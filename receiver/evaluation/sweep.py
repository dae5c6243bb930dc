"""From lists of values to the points of a sweep, each checked and named by its cells in results.csv."""

import hashlib
import itertools
import logging
import math
from dataclasses import asdict, dataclass
from typing import Any

from hardware.errors import InputError
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Echo, Scene
from hardware.units import Length, in_front_deg
from receiver.estimation import Estimation
from receiver.evaluation.baselines import BASELINES
from receiver.evaluation.options import MAX_POINTS, POINT_OPTIONS, Grid, Methods
from receiver.evaluation.point import Point, Settled
from receiver.evaluation.trials import set_up
from receiver.settings.given import Settings
from receiver.settings.values import is_list

log = logging.getLogger(__name__)

Cells = tuple[str, ...]

_ALWAYS_SHOWN = ("method", "plan", "snr", "angle", "subarrays", "elements", "snapshots", "coherent")


@dataclass(frozen=True)
class Sweep:
    """`points` by their cells, one for each of `columns`, in the order of results.csv."""

    columns: tuple[str, ...]
    points: dict[Cells, Point]
    trials: int
    seed: int


@dataclass(frozen=True)
class _Made:
    """What setting a method up has shown."""

    settled: Settled
    subarrays: int
    elements: int
    snapshots: int
    is_line: bool


_Found = tuple[dict[str, Any], Point, _Made]


def make_sweep(*grids: Grid, trials: int, seed: int = 0) -> Sweep:
    """Every combination of each grid's values.

    Combinations that cannot work are left out with a warning, unless that leaves some value untried.
    """
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if count > MAX_POINTS:
        raise InputError(f"this sweep has {count} points, past the limit of {MAX_POINTS}; give fewer values")
    given = {name for grid in grids for name in grid}
    if any("two-layer" in grid.get("method", ()) for grid in grids):
        given.add("digital-share")
    names = [*_ALWAYS_SHOWN, *(name for name in POINT_OPTIONS if name in given - {*_ALWAYS_SHOWN, "seed"})]
    points: dict[Cells, Point] = {}
    found = [each for grid in grids for each in _workable(grid, seed)]
    _warn(grids, found)
    for values, point, made in found:
        shown = {"method": point.method, "snr": point.scene.snr_db[0], "angle": point.scene.angle_deg[0]}
        shown |= {"subarrays": made.subarrays, "elements": made.elements, "snapshots": made.snapshots}
        shown |= {name.replace("_", "-"): value for name, value in asdict(made.settled).items()}
        points.setdefault(tuple(cell((values | shown).get(name)) for name in names), point)
    return Sweep(tuple(POINT_OPTIONS[name].attribute for name in names), points, trials, seed)


def _workable(grid: Grid, seed: int) -> list[_Found]:
    # The method changes slowest, so that each method's rows stand together.
    names = [name for name in dict.fromkeys([*_ALWAYS_SHOWN[:2], *POINT_OPTIONS]) if name in grid]
    for name in names:
        for value in grid[name]:
            _point({name: value}, seed)
    known: dict[object, _Made | InputError] = {}
    found, refused = [], []
    for combination in itertools.product(*(grid[name] for name in names)):
        values = dict(zip(names, combination, strict=True))
        point = _point(values, seed)
        key = (
            point.method,
            point.source,
            point.estimation,
            point.digital_share,
            point.scene.signal_offset_hz,
        )
        if key not in known:
            known[key] = _try(point)
        if isinstance(made := known[key], InputError):
            refused.append((values, made))
        else:
            found.append((values, point, made))

    tried = {item for values, _, _ in found for item in values.items()}
    for values, error in refused:
        if not (found and tried.issuperset(values.items())):
            raise error
    if refused:
        log.warning("leaving out %d of the combinations, such as this: %s", len(refused), refused[0][1])
    return found


def _warn(grids: tuple[Grid, ...], found: list[_Found]) -> None:
    for name in ("plan", "coherent", "digital-share"):
        attribute = POINT_OPTIONS[name].attribute
        given = any(value for grid in grids for value in grid.get(name, ()))
        if given and not any(getattr(made.settled, attribute) for _, _, made in found):
            log.warning("--%s has no effect on these methods and arrays", name)
    angles_deg = (point.scene.angle_deg[0] for _, point, made in found if made.is_line)
    if behind_deg := next((each for each in angles_deg if math.cos(math.radians(each)) < -1e-9), None):
        log.warning(
            "a line cannot tell front from back: errors at %g° are measured from its mirror, %g°",
            behind_deg,
            in_front_deg(behind_deg),
        )


def _point(values: dict[str, Any], seed: int) -> Point:
    given = {name: value for name, value in values.items() if value is not None} | {"seed": seed}
    # As in `hdoa sim`, the emitter sits in the selected band unless it is put elsewhere.
    if "signal-offset" not in given:
        given["signal-offset"] = given.get("offset", 0.0)
        given.setdefault("signal-bandwidth", given.get("bandwidth", 0.0))
    settings = Settings(
        {
            name: (value,) if is_list(POINT_OPTIONS[name]) and not isinstance(value, tuple) else value
            for name, value in given.items()
        }
    )
    methods = settings.get(Methods)
    estimation = (settings.without("method") if methods.method in BASELINES else settings).get(Estimation)
    if methods.method != "root-music" and estimation.plan != "split" and estimation.coherent:
        return _point(values | {"coherent": None}, seed)
    return Point(
        method=methods.method,
        scene=settings.get(Scene),
        source=settings.get(SourceOptions),
        estimation=estimation,
        digital_share=methods.digital_share,
    )


def _try(point: Point) -> _Made | InputError:
    try:
        contender, simulator = set_up(point)
    except InputError as error:
        return error
    layout, snapshots = simulator.info.layout, simulator.info.snapshots
    return _Made(contender.settled, layout.subarrays, layout.elements, snapshots, contender.grid.is_line)


def cell(value: object) -> str:
    """A value as results.csv holds it: numbers exactly, and a list of positions by its fingerprint."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    if isinstance(value, Length):
        return cell(value.value) + ("m" if value.unit == "m" else "")
    if isinstance(value, Echo):
        return ":".join(map(cell, (value.angle_deg, value.gain_db, value.phase_deg)))
    if isinstance(value, tuple):
        return "sha256:" + hashlib.sha256(repr(value).encode()).hexdigest()[:12]
    return "" if value is None else str(value)
