"""One plane wave fitted to a slot: its direction x, and the variance of that estimate.

b(x) (K,) is the channels' response, b′ and b″ are its derivatives, and R = scale·F·Fᴴ is the sample
covariance. The arrays are small, so NumPy's cost for each call outweighs the arithmetic. That is why rows are
stacked, and why `dot` stands for `@` and `argmax` for `max`.
"""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real, Vectors
from receiver.estimators.covariance import SINGLE_PRECISION_FLOOR, Covariance
from receiver.estimators.manifold import Manifold

ROUNDING = 1e-13  # rounding in complex64 samples is noise of about this share of their power
RIVAL_LOG_ODDS = 7.0  # a lobe is a rival unless it is e⁷ (about 1000) times less likely than the best
TIE = 1e-5  # lobes within this share of the signal fit alike
_TINY = 1e-300  # keeps a division finite where a response is exactly zero

_MAX_STEPS = 12
_DEAF_GAIN = 1e-8  # of the full gain: at a null of every subarray the criterion has no slope to follow
# Newton's method stops when the error left is under this share of the noise's, or this much phase.
_STOP_SHARE, _STOP_PHASE_RAD = 0.2, 0.003

_FITTED_DOF = 1.5  # the fit has one complex amplitude and one real angle: 1½ of K complex degrees of freedom
# How many of its standard deviations each measure of misfit must exceed what noise gives. They are fitted, so
# that an ideal array's error bars stay at the bound (tests/receiver/estimators/test_fit.py).
_EVIDENT_SIGMAS, _OVERALL_SIGMAS, _WEIGHTED_SIGMAS, _SMOOTH_SIGMAS = 3.0, 1.5, 2.5, 4.0
_FEW_CHANNELS = 3  # with no more than this, the fit absorbs most of a model error, so one is assumed


@dataclass(slots=True)
class Peak:
    """The criterion `power` = bᴴRb/‖b‖² at `x`, with b, b′, b″ as `response` (3, K), and the `output` bᴴF."""

    x: float
    power: float
    response: Complex
    output: Vectors


@dataclass(slots=True)
class Fit:
    """The estimate at one peak, with its variance split into noise and model error.

    Powers are those of one channel, and variances those of x.
    """

    x: float
    power: float  # bᴴRb/‖b‖²: signal and noise in the beam
    noise: float
    gain: float  # ‖b‖²
    response: Complex
    noise_variance: float
    model_variance: float  # from model error, which does not average out over slots
    match: float  # the share of the signal that the wave explains, 0 to 1
    error: float  # variance of the model error in one channel's response
    scatter: float  # the difference in `power` between lobes that is one unit of log-likelihood, given noise
    leftover: float  # the most power in a channel beyond this signal and the noise, over the most signal

    @property
    def signal(self) -> float:
        """The signal's power in the beam."""
        return _signal(self.power, self.noise)

    @property
    def variance(self) -> float:
        """From noise and model error together."""
        return self.noise_variance + self.model_variance

    def margin(self, gain: float, most: float) -> float:
        """A lobe with this ‖b‖² is a rival if it is within this much `power`.

        Model error weighs more where the gain is low, but never explains more than `most` of the signal.
        """
        model = RIVAL_LOG_ODDS * self.error / (min(gain, self.gain) + _TINY)
        return RIVAL_LOG_ODDS * self.scatter + self.signal * min(model + TIE, most)

    @property
    def snr_db(self) -> float:
        """At one element."""
        return 10 * math.log10(self.signal / (self.gain * self.noise))


def peak_at(covariance: Covariance, manifold: Manifold, x: float) -> Peak:
    """The criterion at x itself."""
    response = manifold.at(x)
    output = covariance.outputs(response[0])
    gain = float(np.vdot(response[0], response[0]).real) + _TINY
    return Peak(x, float(np.vdot(output, output).real) * covariance.scale / gain, response, output)


def refine_peak(covariance: Covariance, manifold: Manifold, x: float) -> Peak:
    """Newton's method on the ratio ‖bᴴF‖²/‖b‖², from near a peak to its top."""
    grid = manifold.grid
    for _ in range(_MAX_STEPS):
        response = manifold.at(x)
        outputs = covariance.outputs(response)
        energy, energy_d1, energy_d2 = _norm_and_derivatives(outputs)
        gain, gain_d1, gain_d2 = _norm_and_derivatives(response)
        if gain < _DEAF_GAIN * manifold.full_gain or energy <= 0:
            break
        ratio = energy / gain
        slope = (energy_d1 - ratio * gain_d1) / gain
        curvature = (energy_d2 - 2 * slope * gain_d1 - ratio * gain_d2) / gain
        step = -slope / curvature if curvature < 0 else math.copysign(grid.step, slope)
        target = x + min(max(step, -grid.step), grid.step)
        if not grid.wraps:
            target = grid.inside(target)
        step = target - x

        # Convergence is quadratic: as a phase across the aperture, the error left is the square of the step.
        power = ratio * covariance.scale
        noise_share = max(covariance.total / power - 1, ROUNDING) / covariance.channels
        tolerance = min(_STOP_SHARE * math.sqrt(noise_share / covariance.snapshots), _STOP_PHASE_RAD)
        if (2 * step / grid.array_beamwidth) ** 2 < tolerance:
            # The last step is taken on Taylor series, which saves evaluating b again.
            taylor = np.array([[1, step, step * step / 2], [0, 1, step], [0, 0, 1]], np.complex128)
            power += (slope + curvature * step / 2) * step * covariance.scale
            output = taylor[0].astype(outputs.dtype).dot(outputs)
            return Peak(grid.inside(target), power, taylor.dot(response), output)
        x = target
    return peak_at(covariance, manifold, grid.inside(x))


def _norm_and_derivatives(rows: Vectors) -> tuple[float, float, float]:
    """‖v‖² and its first two derivatives, from the rows v, v′, v″."""
    (v00, v01, v02), (_, v11, _) = np.vecdot(rows[:2, None], rows).real.tolist()
    return v00, 2 * v01, 2 * (v11 + v02)


def estimate_errors(covariance: Covariance, lobe: Peak, model_error_rad: float) -> Fit:
    """Split what the wave leaves unexplained into noise and misfit, and carry both to the angle.

    Regressing each channel on the beam's output gives the response that the signal really had, h = Rb/power.
    The misfit is e = h − b, and what is incoherent with that output is the noise. With G = ‖b‖² and the part
    of b′ that a common phase cannot absorb, d = b′ − b·bᴴb′/G:

        noise variance = (1 + SNR·G) / (2·L·SNR²·G·‖d‖²)    the stochastic bound (Stoica and Nehorai, 1990)
        model variance = error / ‖d‖²                       for errors of that variance in each entry of b

    `model_error_rad` is the rms phase error to assume where the data cannot show one.
    """
    channels, snapshots = covariance.live_channels, covariance.snapshots
    power = max(lobe.power, 1e-12 * covariance.total)
    measured = covariance.factor.dot(lobe.output.conj()) * np.float64(covariance.scale / power)
    rows = np.empty((4, covariance.channels), np.complex128)  # b, d, b″, e
    rows[:3] = lobe.response
    b = rows[0]
    np.subtract(measured, b, out=rows[3])
    b_b, b_db, b_d2b = np.vecdot(b, rows[:3]).tolist()
    gain = b_b.real + _TINY
    rows[1] -= (b_db / gain) * b
    products = np.vecdot(rows[1:, None], rows[1:]).tolist()  # the Gram matrix of d, b″, e
    information, misfit = products[0][0].real + _TINY, products[2][2].real

    explained = np.square(np.abs(measured)) * (power / gain)
    residual = covariance.power - explained
    noise = _noise(covariance, lobe, measured, gain, float(np.add.reduce(residual)))
    signal = _signal(power, noise)
    entry_noise = noise * gain / (snapshots * power)  # the variance that noise alone gives each entry of e
    shrinkage = (signal / power) ** 2  # of ‖e‖², since noise in the beam's output biases the regression
    dof = channels - _FITTED_DOF

    overall = misfit / dof - entry_noise * (1 + _OVERALL_SIGMAS / math.sqrt(dof))
    weighted, carriers = _weighted_error(np.square(np.abs(rows)), gain, information, entry_noise)
    smooth = _smooth_error(products, abs(b_d2b) ** 2 / gain, entry_noise)
    error = max(overall, weighted, smooth, 0.0) / shrinkage
    evident = misfit > entry_noise * (dof + _EVIDENT_SIGMAS * math.sqrt(dof) + 2)
    if evident:
        # A variance that is estimated from few channels is widened, as Student's t is.
        error = max(error, (misfit / dof - entry_noise) / shrinkage) * (1 + 2 / max(carriers, 1))
    if evident or channels <= _FEW_CHANNELS or channels < covariance.channels:
        error = max(error, model_error_rad**2 * min(1.0, 2 / max(channels - 2, 1)))
    scatter = noise * power / (snapshots * signal)
    return Fit(
        x=lobe.x,
        power=power,
        noise=noise,
        gain=gain,
        response=b,
        noise_variance=scatter * gain / (2 * signal * information),
        model_variance=error / information,
        match=gain / (gain + max(misfit - entry_noise * dof, 0.0) / shrinkage),
        error=error,
        scatter=scatter,
        leftover=(residual.item(residual.argmax()) - noise) / (explained.item(explained.argmax()) + _TINY),
    )


def _signal(power: float, noise: float) -> float:
    """It is kept above −60 dB, so that its logarithm exists."""
    return max(power - noise, 1e-6 * noise)


def _noise(covariance: Covariance, lobe: Peak, measured: Complex, gain: float, residual: float) -> float:
    """The noise power of one channel, from the `residual` power of all that the regression leaves."""
    channels, snapshots = covariance.live_channels, covariance.snapshots
    if snapshots < 2:
        return max((covariance.total - lobe.power) / (channels - 1), ROUNDING * covariance.total)
    if residual < SINGLE_PRECISION_FLOOR * covariance.total:
        # Subtract the signal from the samples, as the difference of their powers is lost to rounding.
        rest = covariance.factor - np.outer(measured / gain, lobe.output)
        output = lobe.output.astype(np.complex128)
        rest -= np.outer(rest @ output.conj() / (np.vdot(output, output).real + _TINY), output)
        residual = float(np.vdot(rest, rest).real) * covariance.scale
    unbiased = residual / (channels - 1) * snapshots / (snapshots - 1)
    return max(unbiased, ROUNDING * covariance.total / channels)


def _weighted_error(
    squares: Real, gain: float, information: float, entry_noise: float
) -> tuple[float, float]:
    """The error's variance in the channels that carry the angle, and how many those effectively are.

    It is the mean of |e|² weighted by |d|², as in a sandwich estimator (White, 1980). On a large hybrid array
    few channels hear the emitter, and a mean over all would dilute their error. `squares` is |b, d, b″, e|².
    """
    d_b, d_d, _, d_e = squares.dot(squares[1]).tolist()
    # The fit has absorbed part of each channel's error, in proportion to that channel's leverage.
    weight = max(information - d_b / gain - d_d / (2 * information), 1e-3 * information)
    carriers = min(information**2 / (d_d + _TINY), squares.shape[1] - _FITTED_DOF) + 1e-9
    return d_e / weight - entry_noise * (1 + _WEIGHTED_SIGMAS / math.sqrt(carriers)), carriers


def _smooth_error(products: list[list[complex]], along_b: float, entry_noise: float) -> float:
    """The error's variance along the smooth shapes that an echo near the emitter makes.

    Such an echo adds a taper (j·d) and a curvature (b″), and moves the angle (d) by as much, which cannot be
    seen. `products` is the Gram matrix of d, b″ and e, and `along_b` is the part of ‖b″‖² along b.
    """
    (d_d, d_d2b, d_e), (_, d2b_d2b, d2b_e), _ = products
    information = d_d.real + _TINY
    # b″ with its parts along b and d removed (Gram–Schmidt): its squared norm, and its product with e.
    norm = d2b_d2b.real - along_b - abs(d_d2b) ** 2 / information
    if norm <= 1e-6 * d2b_d2b.real:
        return 0.0
    curvature = d2b_e - d_d2b.conjugate() * d_e / information
    mean = (d_e.imag**2 / information + abs(curvature) ** 2 / norm) / 1.5  # one real and one complex value
    return mean - (1 + _SMOOTH_SIGMAS) * entry_noise
