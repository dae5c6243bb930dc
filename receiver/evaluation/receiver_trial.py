"""A trial of the receiver itself: engine and simulator in a closed loop, from a cold start to an answer."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hardware.array import Array
from hardware.frontend import Beams, SourceInfo
from hardware.options.source import SourceOptions
from hardware.simulation.simulator import Simulator
from receiver.engine.engine import Engine
from receiver.estimation import Setup
from receiver.estimators.arrays.field import FieldOfView
from receiver.evaluation.point import Answer, Bound, Point, Settled, together_deg
from receiver.results import Aim

_MAX_CYCLES = 3
_MAX_CYCLES_DESIGNED = 6  # it sweeps in only half of its slots


@dataclass(frozen=True, slots=True)
class _Taken:
    """What a trial keeps of a slot."""

    beams: Beams
    guess_deg: float
    truth_deg: float
    ok: bool
    power: float


class ReceiverTrial:
    """The paper's methods take one cycle of their plan, as does `ml` where that is one slot.

    Otherwise `ml` runs to its first `ok` slot, which under `track` must be one aimed at the emitter.
    After three cycles and a slot without one, its last `ok` slot answers, or else its loudest.
    Under `designed` the first `ok` answers, and the slots are counted to the first one on the right lobe.
    """

    def __init__(self, point: Point, info: SourceInfo) -> None:
        self._engine = Engine(Setup(info, point.estimation))
        plan = self._plan = self._engine.plan
        self.grid = plan.grid
        self.sources: tuple[SourceOptions, ...] = (point.source,)
        self._method = point.method
        self._bound = Bound(self.grid.array, point, info.snapshots)
        self._searches = point.method == "ml" and (plan.closed_loop or len(plan.cycle) > 1)
        self._designed = plan.name == "designed"
        cycles = _MAX_CYCLES_DESIGNED if self._designed else _MAX_CYCLES
        self._most_slots = cycles * len(plan.cycle) + 1 if self._searches else len(plan.cycle)

        array = self.grid.array
        hybrid = array.elements > 1
        self._coherent = plan.cycle[0].coherent
        if point.method == "root-music" and not hybrid:
            self._coherent = point.estimation.coherent or array.subarrays
        self.settled = Settled(plan.name if hybrid else None, self._coherent or None)
        if point.method == "root-music":
            self.lobe = FieldOfView(
                Array(array.positions[: self._coherent]), self.grid.fov_deg
            ).array_beamwidth
        else:
            self.lobe = (
                self.grid.subarray_beamwidth if hybrid and point.method != "ml" else self.grid.array_beamwidth
            )

    def trial(self, simulators: Sequence[Simulator]) -> Answer:
        (simulator,), engine = simulators, self._engine
        engine.reset()
        taken: list[_Taken] = []
        warnings: tuple[str, ...] = ()
        aim: Aim | None = None
        time_s = 0.0
        for turn in range(self._most_slots):
            beams = self._plan.beams(turn, aim)
            simulator.set_weights(beams)
            slot = simulator.read(simulator.info.snapshots)
            started_s = time.thread_time()
            outcome = engine.process(slot)
            time_s += time.thread_time() - started_s
            aim, ok = outcome.aim, outcome.record.status == "ok"
            warnings += outcome.warnings
            power = float(np.vdot(slot.samples, slot.samples).real) if self._searches else 0.0
            # An invalid slot has no guess, and still counts: as broadside.
            taken.append(_Taken(slot.beams, engine.best_guess_deg or 0.0, slot.truth_deg or 0.0, ok, power))
            if self._searches and ok and self._ends_trial(beams, taken[-1]):
                break

        final = taken[-1]
        if self._searches:
            in_order = taken if self._designed else taken[::-1]
            final = max(in_order, key=lambda each: math.inf if each.ok else each.power)
        used = [final] if self._method == "ml" else taken
        bound_deg = together_deg([self._bound_of(each.beams, final.truth_deg) for each in used])
        return Answer(final.guess_deg, final.truth_deg, bound_deg, len(taken), time_s, final.ok, warnings)

    def _ends_trial(self, beams: Beams, taken: _Taken) -> bool:
        """Whether this `ok` slot is the one that the trial waits for."""
        if self._designed:
            return (
                self.grid.distance(self.grid.at(taken.guess_deg), self.grid.at(taken.truth_deg)) < self.lobe
            )
        return not (self._plan.closed_loop and beams in self._plan.cycle)

    def _bound_of(self, beams: Beams, angle_deg: float) -> float:
        """Root-MUSIC's angle comes from the broadside subarrays, and that of Max-RP from all the others."""
        weights = beams.weights.copy()
        if self._method == "root-music":
            weights[beams.coherent if self.grid.array.elements > 1 else self._coherent :] = 0
        elif self._method != "ml":
            weights[: beams.coherent] = 0
        return self._bound.deg(weights, angle_deg)
