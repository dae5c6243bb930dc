"""A wavefront with any few parameters (angles, curvature), fitted to one signal by Gauss–Newton steps.

The criterion is that of fit.py, bᴴRb/‖b‖². With J the derivatives of b less their parts along b, the Fisher
information is proportional to Re(JᴴJ) (Stoica and Nehorai, 1990). fit.py is the faster twin for one angle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.covariance import Covariance

Response = Callable[[Real], Complex]  # b (n, K) for n sets of parameters (n, P)

_MAX_STEPS = 12
_DIFFERENCE = 1e-7  # of a parameter, for its derivative


@dataclass(slots=True)
class Wavefront:
    """The best `parameters` (P,), with the `response` b (K,) there and `information` Re(JᴴJ) (P, P)."""

    parameters: Real
    response: Complex
    information: Real
    power: float  # bᴴRb/‖b‖²
    misfit: float  # the share of the signal's own response that b does not explain


@dataclass(slots=True)
class Measured:
    """A signal's response: the unit `vector` (K,), with `variance` from noise in each other dimension."""

    vector: Complex
    variance: float
    noise: float  # the power of one channel's
    signal: float  # the power in the matched beam

    @classmethod
    def of(cls, covariance: Covariance) -> "Measured":
        """From R's leading eigenvector, whose scatter is that of Anderson (1963)."""
        if covariance.factor.shape[1] <= covariance.channels <= 32:
            vector = np.linalg.svd(covariance.factor, full_matrices=False)[0][:, 0].astype(np.complex128)
        else:
            vector = covariance.dominant(4).astype(np.complex128)
            vector /= np.linalg.norm(vector) + 1e-300
        power = covariance.powers(vector.conj()[None]).item()
        snapshots = covariance.snapshots
        degrees = (int(np.count_nonzero(covariance.power)) - 1) * max(1 - 1 / snapshots, 0.5)
        noise = max((covariance.total - power) / degrees, 1e-7 * covariance.total / covariance.channels)
        signal = max(power - noise, 1e-3 * noise)
        return cls(vector, noise * power / (snapshots * signal**2), noise, signal)

    def misfits(self, responses: Complex) -> Real:
        """The share of the vector that each of `responses` (..., K) leaves unexplained."""
        explained = np.square(np.abs(responses @ self.vector.conj()))
        return np.asarray(1 - explained / (np.vecdot(responses, responses).real + 1e-300))

    def noise_misfit(self) -> float:
        """A misfit that noise alone seldom passes."""
        channels = len(self.vector)
        return self.variance * (channels + 3 * math.sqrt(channels))


def fit_wavefront(
    response: Response, start: Real, *, covariance: Covariance, measured: Measured, largest_step: Real
) -> Wavefront:
    """From `start` to the nearest maximum, in steps of at most `largest_step` (P,)."""
    probes = np.vstack([np.zeros(len(start)), _DIFFERENCE * np.eye(len(start))])
    best: Wavefront | None = None
    parameters, step = start, np.zeros(len(start))
    for _ in range(_MAX_STEPS):
        rows = response(parameters + probes)
        b = rows[0]
        gain = float(np.vdot(b, b).real) + 1e-300
        output = covariance.outputs(b)
        power = float(np.vdot(output, output).real) * covariance.scale / gain
        if best is not None and power < best.power * (1 - 1e-6):
            step /= 2
            parameters = best.parameters + step
            continue
        slopes = (rows[1:] - b) / _DIFFERENCE
        slopes -= np.outer(slopes @ b.conj() / gain, b)
        information = (slopes.conj() @ slopes.T).real
        information += np.eye(len(start)) * (1e-9 * np.trace(information) + 1e-30)
        best = Wavefront(parameters, b, information, power, float(measured.misfits(b)))
        # R·b over the signal's power is the response that the signal really had.
        signal = max(power - measured.noise, 0.1 * power) + 1e-300
        heard = covariance.factor.dot(output.conj()) * np.float64(covariance.scale / signal)
        step = np.linalg.solve(information, (slopes.conj() @ heard).real)
        step /= max(float(np.abs(step / largest_step).max()), 1.0)
        # What is left is far smaller than the error that noise causes.
        if step @ information @ step < gain * min(
            max(0.01 * measured.variance, 1e-12, 1e-5 * best.misfit), 1e-4
        ):
            best.parameters = parameters + step
            break
        parameters = parameters + step
    assert best is not None
    return best
