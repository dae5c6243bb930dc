"""A batch of trials at one point: the unit of work, whose numbers depend on the seed and its number alone."""

from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec.structs import replace

from hardware.simulation.scene import Scene
from hardware.simulation.simulator import Simulator
from hardware.units import in_front_deg, wrap_deg
from receiver.estimators.arrays.bounds import digital_bound_deg
from receiver.evaluation.baselines import BASELINES
from receiver.evaluation.point import Answer, Contender, Point
from receiver.evaluation.receiver_trial import ReceiverTrial
from receiver.evaluation.tally import Tally

# Changing this changes which random numbers a seed gives.
BATCH_TRIALS = 125


class Batch(msgspec.Struct, frozen=True):
    """The `number`-th run of trials at a point."""

    point: Point
    number: int
    trials: int


def batches(point: Point, trials: int) -> Iterator[Batch]:
    """A point's trials, in batches."""
    for number, start in enumerate(range(0, trials, BATCH_TRIALS)):
        yield Batch(point, number, min(BATCH_TRIALS, trials - start))


def set_up(point: Point) -> tuple[Contender, Simulator]:
    """The point's method and its whole array. Raises `InputError` where they cannot work together."""
    simulator = Simulator(replace(point.scene, angle_deg=(0.0,)), point.source)
    return BASELINES.get(point.method, ReceiverTrial)(point, simulator.info), simulator


def _answers(batch: Batch, contender: Contender) -> Iterator[Answer]:
    scene = batch.point.scene
    if contender.grid.is_line:
        scene = replace(scene, angle_deg=(in_front_deg(scene.angle_deg[0]),))
    # The point is no part of the seed: a row is the same in any sweep, and methods meet the same noise.
    seeds = np.random.default_rng([scene.seed, batch.number])
    simulators: list[Simulator] = []
    for _ in range(batch.trials):
        if not simulators or _differs_by_trial(scene):
            simulators = [
                Simulator(replace(scene, seed=int(seeds.integers(1 << 63))), source)
                for source in contender.sources
            ]
        yield contender.trial(simulators)


def _differs_by_trial(scene: Scene) -> bool:
    """Whether each trial needs a new array with errors of its own, or the emitter back at its start."""
    return any(
        (
            scene.element_gain_error_db,
            scene.element_phase_error_deg,
            scene.channel_gain_error_db,
            scene.channel_phase_error_deg,
            *scene.drift_deg,
        )
    )


def run_batch(batch: Batch) -> Tally:
    """Run a batch. Every trial counts, whatever its status."""
    contender, simulator = set_up(batch.point)
    grid, scene = contender.grid, batch.point.scene
    answers = list(_answers(batch, contender))
    seen_deg = in_front_deg if grid.is_line else wrap_deg
    error_deg = np.array([wrap_deg(each.guess_deg - seen_deg(each.truth_deg)) for each in answers])
    timed = answers[1:] or answers  # the first trial also makes the estimator's tables
    return Tally(
        trials=len(answers),
        error=float(error_deg.sum()),
        error_squared=float((error_deg**2).sum()),
        error_fourth=float((error_deg**4).sum()),
        bound_squared=sum(each.bound_deg**2 for each in answers),
        digital_bound_deg=digital_bound_deg(
            grid.array,
            angle_deg=scene.angle_deg[0],
            snr_db=scene.snr_db[0],
            snapshots=simulator.info.snapshots,
            elevation_deg=batch.point.fitted_elevation_deg(grid.array),
        ),
        wrong_lobes=sum(
            grid.distance(grid.at(each.guess_deg), grid.at(each.truth_deg)) > contender.lobe
            for each in answers
        ),
        ok=None if answers[0].ok is None else sum(bool(each.ok) for each in answers),
        slots=sum(each.slots for each in answers),
        timed_trials=len(timed),
        time_s=sum(each.time_s for each in timed),
        warnings=tuple(warning for each in answers for warning in each.warnings),
    )
