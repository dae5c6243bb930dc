"""Sums over trials, and the statistics that follow from them."""

import math
from collections.abc import Sequence

import msgspec

CONFIDENCE = 0.95


class Tally(msgspec.Struct, frozen=True, kw_only=True):
    """Sums over a batch of trials. Errors are in degrees."""

    trials: int
    error: float
    error_squared: float
    error_fourth: float
    bound_squared: float
    digital_bound_deg: float
    wrong_lobes: int
    ok: int | None
    slots: int
    timed_trials: int
    time_s: float
    warnings: tuple[str, ...] = ()


class Statistics(msgspec.Struct, frozen=True, kw_only=True):
    """The measured columns of results.csv, in order. docs/evaluation.md explains each."""

    rmse_deg: float
    rmse_low_deg: float | None
    rmse_high_deg: float | None
    bound_deg: float
    digital_bound_deg: float
    bias_deg: float
    wrong_lobe_rate: float
    slots_needed: float
    time_per_estimate_s: float
    ok_rate: float | None


def summarise(tallies: Sequence[Tally]) -> Statistics:
    """The statistics of a point. `fsum` rounds only once, so the order of the batches does not matter."""
    trials = sum(each.trials for each in tallies)
    mean_square = math.fsum(each.error_squared for each in tallies) / trials
    mean_fourth = math.fsum(each.error_fourth for each in tallies) / trials
    low, high = rmse_interval(mean_square, mean_fourth, trials) if trials > 1 else (None, None)
    return Statistics(
        rmse_deg=math.sqrt(mean_square),
        rmse_low_deg=low,
        rmse_high_deg=high,
        bound_deg=math.sqrt(math.fsum(each.bound_squared for each in tallies) / trials),
        digital_bound_deg=tallies[0].digital_bound_deg,
        bias_deg=math.fsum(each.error for each in tallies) / trials,
        wrong_lobe_rate=sum(each.wrong_lobes for each in tallies) / trials,
        slots_needed=sum(each.slots for each in tallies) / trials,
        time_per_estimate_s=sum(each.time_s for each in tallies) / sum(each.timed_trials for each in tallies),
        ok_rate=None if tallies[0].ok is None else sum(each.ok or 0 for each in tallies) / trials,
    )


def rmse_interval(mean_square: float, mean_fourth: float, trials: int) -> tuple[float, float]:
    """The 95% interval, from the scaled χ² that has the mean and variance of the mean square.

    Gaussian errors give it as many degrees of freedom as trials. A few wrong lobes give it about two
    for each, and so the wide, lopsided interval that they deserve.
    """
    from scipy.special import chdtri

    rmse = math.sqrt(mean_square)
    variance = (mean_fourth - mean_square**2) / (trials - 1)
    if variance <= 1e-12 * mean_square**2:
        return rmse, rmse
    freedom = 2 * mean_square**2 / variance
    tail = (1 - CONFIDENCE) / 2
    low, high = (rmse * math.sqrt(freedom / float(chdtri(freedom, share))) for share in (tail, 1 - tail))
    return low, high
