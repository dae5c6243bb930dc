"""The hypotheses that compete to explain a measurement, and their probabilities before it."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real

# The shape of the wave. "elevated" is for a level array that is asked for the azimuth alone.
Shape = Literal["far", "near", "elevated", "echo"]
SHAPE_PRIOR: dict[Shape, float] = {"far": 1.0, "near": 0.1, "elevated": 0.05, "echo": 0.05}

# Variances v of one element's error: from rounding, to echoes stronger than the wave. At the last the
# response has nothing to do with the wave.
VARIANCES = np.array([1e-14, *np.geomspace(1e-5, 1e-3, 5), *np.geomspace(0.002, 2, 11), 100.0])
_TYPICAL_ERROR_DEG = 10.0  # of an array that is said to have none, and has
_ERROR_SPREAD = 0.7  # the standard deviation of ln v about the assumed error
_IDEAL_IF_SAID, _IDEAL_OTHERWISE = 0.9, 0.01
_ANY_SIZE = 0.05  # the chance that v is anywhere on the scale, as a good calibration puts it
_ECHOES, _ECHOES_VARIANCE = 0.1, 0.3  # the chance of strong echoes, and the v about which they lie
_NO_WAVE = 0.0001
# The chance that a digital array's errors in amplitude are unrelated to those in phase, as unequal antennas
# and cables make them. Echoes make them equal.
_UNRELATED_AMPLITUDES = 0.3

FaultKind = Literal["dead", "inverted", "turned", "swapped"]
_FAULT_PRIOR = 0.01  # of each kind, on any channel
_MAX_FAULTY_ELEMENTS, _MAX_SWAPPED_ELEMENTS = 32, 16  # a larger array is hardly moved by one of them


@dataclass(frozen=True, slots=True)
class Fault:
    """These channels of a digital array have this `gain`, and come in the reverse order."""

    kind: FaultKind
    channels: tuple[int, ...]
    gain: complex = 0


@dataclass(frozen=True, slots=True)
class Priors:
    """What is known before a slot: the assumed rms phase error of an element, and a fault that has lasted."""

    model_error_deg: float
    fov_deg: float
    fault: Fault | None = None


@dataclass(frozen=True, slots=True)
class ErrorPrior:
    """Log-probabilities (V,) of each of `VARIANCES`, and that the amplitudes have it or another."""

    log_prior: Real
    log_related: Real
    log_unrelated: Real


@lru_cache(maxsize=16)
def error_prior(model_error_deg: float, *, is_digital: bool) -> ErrorPrior:
    """For an array whose elements are assumed to have this rms phase error."""
    logs = np.log(VARIANCES[1:-1])

    def about(variance: float) -> Real:
        distance = (logs - np.clip(math.log(variance), logs[0], logs[-1])) / _ERROR_SPREAD
        density = np.gradient(logs) * np.exp(-0.5 * np.square(distance))
        return np.asarray(density / density.sum())

    # A digital array's phases hold half of v. Behind a sum, an element's phase error becomes all of v.
    typical = (1 + is_digital) * math.radians(model_error_deg or _TYPICAL_ERROR_DEG) ** 2
    real = (1 - _ANY_SIZE - _ECHOES) * about(typical) + _ECHOES * about(_ECHOES_VARIANCE)
    real += _ANY_SIZE / len(logs)
    ideal = _IDEAL_OTHERWISE if model_error_deg else _IDEAL_IF_SAID
    # Exact amplitudes do not show that the phases are better than assumed.
    unrelated = np.where(math.radians(model_error_deg) ** 2 <= VARIANCES, _UNRELATED_AMPLITUDES, 1 - 1e-12)
    unrelated[0] *= _IDEAL_OTHERWISE / ideal  # wrong amplitudes show that an array is not the ideal one
    log_prior = np.log([ideal, *((1 - ideal) * real), _NO_WAVE])
    return ErrorPrior(log_prior, np.log1p(-unrelated), np.log(unrelated))


@lru_cache(maxsize=16)
def single_faults(elements: int) -> dict[Fault, float]:
    """Every fault of one element or one pair of cables, with its prior odds."""
    each = range(elements if 3 < elements <= _MAX_FAULTY_ELEMENTS else 0)
    pairs = itertools.combinations(each if elements <= _MAX_SWAPPED_ELEMENTS else (), 2)
    kinds = [
        [Fault("dead", (n,)) for n in each],
        [Fault("inverted", (n,), -1) for n in each],
        [Fault("turned", (n,), gain) for n in each for gain in (1j, -1j)],
        [Fault("swapped", pair, 1) for pair in pairs],
    ]
    return {fault: _FAULT_PRIOR / len(kind) for kind in kinds for fault in kind}


@lru_cache(maxsize=16)
def fault_tables(faults: tuple[Fault | None, ...], elements: int) -> tuple[Complex, NDArray[np.intp]]:
    """Gains and orders (H, N): with the fault n, the wave a becomes gains[n]·a[orders[n]]."""
    gains, orders = np.ones((len(faults), elements), complex), np.tile(np.arange(elements), (len(faults), 1))
    for n, fault in enumerate(faults):
        if fault:
            gains[n, fault.channels], orders[n, fault.channels] = fault.gain, fault.channels[::-1]
    return gains, orders
