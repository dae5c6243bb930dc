"""One plane wave fitted to a slot: its direction, and how far that can be trusted.

The arrays are small, so NumPy's cost for each call outweighs the arithmetic: hence `dot` in place of `@`,
and `argmax` in place of `max`.
"""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Vectors
from receiver.estimators.covariance import SINGLE_PRECISION_FLOOR, Covariance
from receiver.estimators.manifold import Manifold

_MAX_STEPS = 12
# Rounding in complex64 samples is noise of about this share of their power.
ROUNDING = 1e-13
# A lobe is a rival unless it is e⁷ (about 1000) times less likely than the best.
RIVAL_LOG_ODDS = 7.0
TIE = 1e-5  # lobes within this share of the signal fit alike


@dataclass(slots=True)
class Peak:
    """The criterion `power` = bᴴRb/‖b‖² at `x`, with b, b′, b″ as `response` (3, K), and the `output` bᴴF."""

    x: float
    power: float
    response: Complex
    output: Vectors


@dataclass(slots=True)
class Fit:
    """A lobe and its doubts. Powers are those of one channel, variances those of x."""

    x: float
    power: float  # bᴴRb/‖b‖²: signal and noise in the beam
    noise: float
    gain: float  # ‖b‖²
    response: Complex
    noise_variance: float
    model_variance: float  # from model error, which does not average out over slots
    match: float  # the share of the signal that the wave explains, 0 to 1
    error: float  # variance of the model error in one channel's response
    scatter: float  # the difference in `power` between lobes that is worth one nat, given noise alone
    leftover: float  # the power that one channel holds beyond this signal and the usual noise, over its most

    @property
    def signal(self) -> float:
        """The signal's power in the beam."""
        return max(self.power - self.noise, 1e-6 * self.noise)

    @property
    def variance(self) -> float:
        """From noise and model error together."""
        return self.noise_variance + self.model_variance

    def margin(self, gain: float, most: float) -> float:
        """A lobe with this ‖b‖² is a rival if it is within this much `power`.

        Model error weighs more where the gain is low, but never explains more than `most` of the signal.
        """
        model = RIVAL_LOG_ODDS * self.error / (min(gain, self.gain) + 1e-300)
        return RIVAL_LOG_ODDS * self.scatter + self.signal * min(model + TIE, most)

    @property
    def snr_db(self) -> float:
        """At one element."""
        return 10 * math.log10(self.signal / (self.gain * self.noise))


def peak_at(covariance: Covariance, manifold: Manifold, x: float) -> Peak:
    """The criterion at x itself."""
    response = manifold.at(x)
    output = covariance.outputs(response[0])
    gain = float(np.vdot(response[0], response[0]).real) + 1e-300
    return Peak(x, float(np.vdot(output, output).real) * covariance.scale / gain, response, output)


def refine_peak(covariance: Covariance, manifold: Manifold, x: float) -> Peak:
    """Newton's method on bᴴRb/‖b‖², from near a peak to its top."""
    grid = manifold.grid
    for _ in range(_MAX_STEPS):
        response = manifold.at(x)
        outputs = covariance.outputs(response)
        top, top1, top2 = _norm_and_derivatives(outputs)
        gain, gain1, gain2 = _norm_and_derivatives(response)
        if gain < 1e-8 * manifold.full_gain or top <= 0:
            break
        ratio = top / gain
        slope = (top1 - ratio * gain1) / gain
        bend = (top2 - 2 * slope * gain1 - ratio * gain2) / gain
        step = -slope / bend if bend < 0 else math.copysign(grid.step, slope)
        target = x + min(max(step, -grid.step), grid.step)
        if not grid.wraps:
            target = grid.inside(target)
        step = target - x

        # The error left is about the square of the step, both as phases across the aperture.
        # Stop once that is lost in the noise.
        power = ratio * covariance.scale
        noise_share = max(covariance.total / power - 1, ROUNDING) / len(response[0])
        if (2 * step / grid.array_beamwidth) ** 2 < min(
            0.2 * math.sqrt(noise_share / covariance.snapshots), 0.003
        ):
            taylor = np.array([[1, step, step * step / 2], [0, 1, step], [0, 0, 1]], np.complex128)
            power += (slope + bend * step / 2) * step * covariance.scale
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

    Regressing every channel on the beam's output gives the response that the signal really had. Its
    difference from b is the misfit; what is incoherent with that output is the noise.
    """
    channels, snapshots = int(np.count_nonzero(covariance.power)), covariance.snapshots
    power = max(lobe.power, 1e-12 * covariance.total)
    # The rows b, b′, b″ and the misfit; b′ then loses its part along b, which a common phase absorbs.
    rows = np.empty((4, covariance.channels), np.complex128)
    rows[:3] = lobe.response
    heard = covariance.factor.dot(lobe.output.conj()) * np.float64(covariance.scale / power)
    rows[3] = heard - rows[0]
    gain, lean, bow = np.vecdot(rows[0], rows[:3]).tolist()
    gain = gain.real + 1e-300
    rows[1] -= (lean / gain) * rows[0]
    squares = np.square(np.abs(rows))
    _, information, _, misfit = np.add.reduce(squares, axis=1).tolist()
    information += 1e-300

    explained = np.square(np.abs(heard)) * (power / gain)
    residue = covariance.power - explained
    noise = _noise(covariance, lobe, heard, gain, float(np.add.reduce(residue)), power)
    signal = max(power - noise, 1e-6 * noise)
    # What noise alone puts into each entry of the misfit, and how much the regression shrinks the rest.
    chance = noise * gain / (snapshots * power)
    shrink = (signal / power) ** 2
    freedom = channels - 1.5

    error, carriers = _model_error(rows, squares, gain, information, misfit, bow, chance)
    error /= shrink
    # A few channels can hide a model error, and a few misfits say little of its size.
    evident = misfit > chance * (freedom + 3 * math.sqrt(freedom) + 2)
    if evident:
        error = max(error, (misfit / freedom - chance) / shrink) * (1 + 2 / max(carriers, 1))
    if evident or channels <= 3 or channels < covariance.channels:
        error = max(error, model_error_rad**2 * min(1.0, 2 / max(channels - 2, 1)))
    scatter = noise * power / (snapshots * signal)
    return Fit(
        x=lobe.x,
        power=power,
        noise=noise,
        gain=gain,
        response=rows[0],
        noise_variance=scatter * gain / (2 * signal * information),
        model_variance=error / information,
        match=gain / (gain + max(misfit - chance * freedom, 0.0) / shrink),
        error=error,
        scatter=scatter,
        leftover=(residue.item(residue.argmax()) - noise) / (explained.item(explained.argmax()) + 1e-300),
    )


def _noise(
    covariance: Covariance, lobe: Peak, heard: Complex, gain: float, residue: float, power: float
) -> float:
    """The noise power of one channel."""
    channels, snapshots = int(np.count_nonzero(covariance.power)), covariance.snapshots
    if snapshots < 2:
        return max((covariance.total - power) / (channels - 1), ROUNDING * covariance.total)
    if residue < SINGLE_PRECISION_FLOOR * covariance.total:
        # Subtract the signal from the samples, as the difference of their powers is lost to rounding.
        rest = covariance.factor - np.outer(heard / gain, lobe.output)
        output = lobe.output.astype(np.complex128)
        rest -= np.outer(rest @ output.conj() / (np.vdot(output, output).real + 1e-300), output)
        residue = float(np.vdot(rest, rest).real) * covariance.scale
    return max(residue / (channels - 1) * snapshots / (snapshots - 1), ROUNDING * covariance.total / channels)


def _model_error(
    rows: Complex,
    squares: np.typing.NDArray[np.float64],
    gain: float,
    information: float,
    misfit: float,
    bow: complex,
    chance: float,
) -> tuple[float, float]:
    """The variance of one channel's model error beyond noise, and how many channels carry the angle.

    The variance is the largest of three views of the misfit: over all channels; over those that carry the
    angle (a sandwich estimate); and along the smooth shapes that a nearby echo makes.
    """
    freedom = rows.shape[1] - 1.5
    overall = misfit / freedom - chance * (1 + 1.5 / math.sqrt(freedom))

    with_gain, with_itself, _, with_misfit = squares.dot(squares[1]).tolist()
    # The fit has already absorbed part of each error: the more, the more that channel carries.
    exposure = max(information - with_gain / gain - with_itself / (2 * information), 1e-3 * information)
    count = min(information**2 / (with_itself + 1e-300), freedom) + 1e-9
    weighted = with_misfit / exposure - chance * (1 + 2.5 / math.sqrt(count))

    (_, slant, taper), (_, curve, bend) = np.vecdot(rows[1:3, None], rows[1:]).tolist()
    room = curve.real - abs(bow) ** 2 / gain - abs(slant) ** 2 / information
    smooth = 0.0
    if room > 1e-6 * curve.real:
        bend -= slant.conjugate() * taper / information
        smooth = (taper.imag**2 / information + abs(bend) ** 2 / room) / 1.5 - 5 * chance
    return float(max(overall, weighted, smooth, 0.0)), count
