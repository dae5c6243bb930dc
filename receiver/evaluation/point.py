"""One point of a sweep, and what a method must offer to be tried at it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import msgspec

from hardware.array import Array, Samples
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from receiver.estimation import Estimation, MethodName
from receiver.estimators.arrays.bounds import bound_deg
from receiver.estimators.arrays.field import FieldOfView

BaselineName = Literal["m-plus-1", "two-slot", "two-layer"]
TriedName = Literal[MethodName, BaselineName]


class Point(msgspec.Struct, frozen=True, kw_only=True):
    """Everything that a trial depends on. The scene's seed is that of the whole sweep."""

    method: TriedName
    scene: Scene
    source: SourceOptions
    estimation: Estimation
    digital_share: float

    def fitted_elevation_deg(self, array: Array) -> float | None:
        """The emitter's elevation, if the estimator must find it."""
        is_fitted = self.estimation.find_elevation or array.heights is not None
        return self.scene.elevation_deg[0] if is_fitted else None


@dataclass(frozen=True, slots=True)
class Answer:
    """How one trial ended. `ok` is None for a method that gives no status."""

    guess_deg: float
    truth_deg: float
    bound_deg: float
    slots: int
    time_s: float
    ok: bool | None = None
    warnings: tuple[str, ...] = ()


class Contender(Protocol):
    """A method, set up for one point. Making one raises `InputError` if it cannot work there.

    `lobe` is the half-width, in the `grid`'s x, of the main lobe that gives the final angle.
    `settled` holds the options that the method has decided for itself, with None for those that
    do not apply to it.
    """

    grid: FieldOfView
    lobe: float
    sources: tuple[SourceOptions, ...]
    settled: "Settled"

    def trial(self, simulators: Sequence[Simulator]) -> Answer:
        """Find the emitter with no help from earlier trials, given a simulator for each of `sources`."""


@dataclass(frozen=True, slots=True)
class Settled:
    """The options that only some methods have, as they are really in force."""

    plan: str | None = None
    coherent: int | None = None
    digital_share: float | None = None


class Bound:
    """The bound of one array at one point. Most trials repeat the last one's weights, so it remembers."""

    def __init__(self, array: Array, point: Point, snapshots: int) -> None:
        self._array, self._snr_db, self._snapshots = array, point.scene.snr_db[0], snapshots
        self._elevation_deg = point.fitted_elevation_deg(array)
        self._known: dict[tuple[bytes, float], float] = {}

    def deg(self, weights: Samples, angle_deg: float) -> float:
        """For one slot taken with `weights` (K, M), in which a row of zeros leaves a subarray out."""
        key = (weights.tobytes(), angle_deg)
        if key not in self._known:
            self._known[key] = bound_deg(
                self._array,
                weights,
                angle_deg=angle_deg,
                snr_db=self._snr_db,
                snapshots=self._snapshots,
                elevation_deg=self._elevation_deg,
            )
        return self._known[key]


def together_deg(bounds_deg: Sequence[float]) -> float:
    """The bound for independent measurements used together: their information adds."""
    information = sum(each**-2 for each in bounds_deg)
    return information**-0.5 if information else math.inf
