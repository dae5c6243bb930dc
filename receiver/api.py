"""The receiver as a library: the same engine as the pipeline's, in the caller's own process."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hardware.array import Layout
from hardware.calibration.model import Calibration
from hardware.calibration.validity import in_order_of
from hardware.errors import InputError
from hardware.frontend import Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import check_slot_size
from receiver.estimation import Estimation, Setup, recorded_estimation
from receiver.results import Aim, Outcome, Record

if TYPE_CHECKING:
    from receiver.engine.engine import Engine

log = logging.getLogger(__name__)


def estimate(
    front_end: FrontEnd, estimation: Estimation | None = None, *, calibration: Calibration | None = None
) -> Iterator[Record]:
    """A record for each slot, until the source ends. It sets the front-end's weights as the plan asks.

    A recording's own options and calibration stand in for those that are not given.
    """
    info, turn, dropped = front_end.info, 0, 0
    engine = _engine(info, estimation, calibration)
    aim: Aim | None = None
    while True:
        front_end.set_weights(engine.plan.beams(turn, aim))
        slot = front_end.read(front_end.info.snapshots)
        if slot is None:
            return
        if front_end.info is not info:
            info, turn = front_end.info, 0
            engine = _engine(info, estimation, calibration)
        dropped += slot.lost
        outcome = engine.process(slot, dropped=dropped)
        turn, aim = turn + 1, outcome.aim
        yield _record_of(outcome)


def find_direction(
    samples: ArrayLike,
    estimation: Estimation | None = None,
    *,
    layout: Layout | None = None,
    calibration: Calibration | None = None,
    frequency_hz: float | None = None,
    sample_rate_hz: float | None = None,
) -> Record:
    """The record of complex samples (channels, snapshots) from a fully digital array, as one slot.

    The array is a half-wavelength line unless `layout` says otherwise.
    """
    given = np.asarray(samples)
    if given.ndim != 2 or given.dtype.kind != "c":
        raise InputError(f"samples must be complex (channels, snapshots), not {given.dtype} {given.shape}")
    channels, snapshots = given.shape
    check_slot_size(channels, snapshots)
    layout = layout or Layout.line(channels)
    if (layout.subarrays, layout.elements) != (channels, 1):
        raise InputError(f"{channels} rows of samples need a layout of {channels} subarrays of one element")
    info = SourceInfo(
        label="samples",
        layout=layout,
        snapshots=snapshots,
        frequency_hz=frequency_hz,
        sample_rate_hz=sample_rate_hz,
    )
    slot = Slot(0, np.ascontiguousarray(given, np.complex64), Beams.broadside(layout))
    return _record_of(_engine(info, estimation, calibration).process(slot))


def _engine(info: SourceInfo, estimation: Estimation | None, calibration: Calibration | None) -> "Engine":
    # It brings in SciPy, which every process that imports this package would otherwise wait for.
    from receiver.engine.engine import Engine

    calibration = in_order_of(calibration, info) or info.recorded_calibration
    setup = Setup(info, estimation or recorded_estimation(info) or Estimation(), calibration)
    for text in setup.calibration_warnings():
        log.warning("%s", text)
    return Engine(setup)


def _record_of(outcome: Outcome) -> Record:
    for text in outcome.warnings:
        log.warning("%s", text)
    return outcome.record
