"""Choosing the plan for a setup, and refusing a setup that cannot work."""

import numpy as np

from hardware.errors import InputError
from hardware.units import format_hz
from receiver.band.signal import MIN_SPLIT_SNAPSHOTS
from receiver.estimation import Setup, recorded_estimation
from receiver.estimators.arrays.field import FieldOfView
from receiver.plans.plan import Plan
from receiver.plans.sectors import LOOKS, default_coherent, one_slot_suffices

# Each method's plans; the first is its default, except that `ml` chooses by the array.
_PLANS_OF = {
    "ml": ("spread", "designed", "track", "sweep", "sectors", "split"),
    "max-rp": ("sectors", "split", "spread", "sweep"),
    "max-rp-qi": ("sectors", "split", "spread", "sweep"),
    "root-music": ("split",),
}


def make_plan(setup: Setup) -> Plan:
    """The plan for a setup. Raises `InputError`, with the reason, for a setup that cannot work."""
    asked, info = setup.estimation, setup.info
    _check_selection(setup)
    array = setup.array()
    recorded = info.recorded_plan if array.elements > 1 else None
    # The sectors are those that were recorded, whatever is asked of the estimator now.
    planned = (recorded_estimation(info) if recorded else None) or asked
    for options in (asked, planned):
        if array.is_line and (options.fov_deg or 0) > 90:
            raise InputError("a line cannot tell front from back, so --fov is at most 90; or give --circle")
    grid = FieldOfView(array, planned.fov_deg or (90.0 if array.is_line else 180.0))

    if asked.method == "root-music" and array.spacing is None:
        raise InputError("root-music needs a uniform line of elements; use --method ml on this array")
    if asked.sources != 1 and asked.method != "ml":
        raise InputError(f"{asked.method} finds one emitter; use --method ml with --sources")
    if asked.sources != "auto" and asked.sources >= array.subarrays and info.snapshots < MIN_SPLIT_SNAPSHOTS:
        raise InputError(
            f"{array.subarrays} channels can separate {array.subarrays - 1} emitters at most; "
            f"with --snapshots {MIN_SPLIT_SNAPSHOTS} or more, further ones are told apart by frequency"
        )
    if max(asked.leave_out, default=0) >= array.subarrays or array.subarrays - len({*asked.leave_out}) < 2:
        raise InputError(f"--leave-out takes channels 0 to {array.subarrays - 1}, and must keep two of them")
    if (
        setup.calibration
        and setup.calibration.channel_lag_samples
        and len(setup.calibration.channel_lag_samples) != array.subarrays
        and array.elements > 1
    ):
        raise InputError(
            "this calibration has a lag for each element, which subarrays cannot undo; give --elements 1"
        )
    if asked.find_elevation and np.linalg.matrix_rank(array.points.reshape(-1, 3), tol=1e-6) < 2:
        raise InputError("a line measures only the cone angle about itself; leave out --find-elevation")
    if asked.find_elevation and asked.method != "ml":
        raise InputError(f"{asked.method} finds no elevation; use --method ml with --find-elevation")
    if recorded and asked.plan not in (None, recorded):
        raise InputError(f"this recording was taken with the {recorded} plan; leave out --plan")
    if recorded and asked.coherent not in (None, planned.coherent or default_coherent(grid)):
        raise InputError("this recording's broadside subarrays cannot be changed; leave out --coherent")
    name = recorded or asked.plan or _default_plan(setup, grid)
    if name not in LOOKS:
        raise InputError(f"this recording was taken with a plan unknown here, {name!r}")
    if name not in _PLANS_OF[asked.method]:
        need = "subarrays at broadside" if asked.method == "root-music" else "sectors that stay in place"
        cure = "use --method ml" if recorded else f"use --plan {_PLANS_OF[asked.method][0]}, or --method ml"
        raise InputError(f"{asked.method} needs {need}, which the {name} plan does not give; {cure}")
    most = array.subarrays if array.elements == 1 else max(array.subarrays - 1, 2)
    if (planned.coherent or 0) > most:
        raise InputError(
            f"--coherent is at most {most} on {array.subarrays} subarrays, not {planned.coherent}"
        )
    plan = Plan(name, grid, planned.coherent, setup)
    # Two powers cannot tell direction, signal and noise apart.
    if asked.method != "ml" and array.elements > 1 and len(plan.sector_deg) < 3:
        raise InputError(f"{asked.method} needs three sectors, which the {name} plan lacks; use --method ml")
    return plan


def _check_selection(setup: Setup) -> None:
    """Refuse an offset or bandwidth that this source cannot give."""
    offset_hz, bandwidth_hz = setup.estimation.offset_hz or 0.0, setup.estimation.bandwidth_hz
    rate_hz = setup.info.sample_rate_hz
    if rate_hz is None:
        if setup.estimation.ignore:
            raise InputError("--ignore needs the sample rate, which this source lacks; give --sample-rate")
        if bandwidth_hz is not None:
            raise InputError("--bandwidth needs the sample rate, which this source lacks; give --sample-rate")
    elif abs(offset_hz) > rate_hz / 2:
        raise InputError(
            f"--offset {format_hz(offset_hz)} is outside the sampled band of ±{format_hz(rate_hz / 2)}"
        )
    elif bandwidth_hz is not None and bandwidth_hz > rate_hz:
        raise InputError(
            f"--bandwidth {format_hz(bandwidth_hz)} is wider than the sample rate, {format_hz(rate_hz)}"
        )


def _default_plan(setup: Setup, grid: FieldOfView) -> str:
    asked = setup.estimation
    if asked.method != "ml" or grid.array.elements == 1:
        return _PLANS_OF[asked.method][0]
    if setup.has_two_angles():
        return "designed"
    return "spread" if one_slot_suffices(grid) else "designed"
