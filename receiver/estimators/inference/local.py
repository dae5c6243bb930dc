"""Following settled emitters from slot to slot, without the whole posterior.

While the weights stay the same, a slot can differ from the one that gave the posterior only by noise and by a
small step of each emitter. One regression measures those steps. Anything else asks for a new posterior.
"""

import math
from dataclasses import dataclass

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.inference.estimate import Estimate
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Lobe
from receiver.estimators.samples.covariance import SINGLE_PRECISION_FLOOR, Covariance
from receiver.estimators.samples.subspace import Subspace

_SIGMAS = 5.0  # a change of this many standard deviations is not noise
_NOISE_DRIFT, _MISFIT_DRIFT = 0.03, 0.05  # changes by these shares are too small to alter the posterior


@dataclass(slots=True)
class Fitted:
    """One emitter of a signal, as the whole posterior gave it, with its coordinates `centre` (2,)."""

    measurement: Measurement
    estimate: Estimate
    lobe: Lobe
    centre: Real


@dataclass(slots=True)
class _Linearised:
    """An emitter's response is `own` (d,) in the subspace, and it is heard along `beam` (d,).

    `steps` (D, K) turns a change of the response into the step of each coordinate. `curvature` (D, D) gives
    the energy of the change that a step explains.
    """

    fitted: Fitted
    own: Complex
    beam: Complex
    steps: Complex
    curvature: Real
    gain: float
    allowed_misfit: float
    largest_step: float
    share: Real  # of a step that the estimate takes: less than all where earlier slots weigh more


class LocalFit:
    """The emitters of one signal, linearised about the slot whose `covariance` and `subspace` gave them."""

    def __init__(self, covariance: Covariance, subspace: Subspace, emitters: list[Fitted]) -> None:
        self._whitening, self._noise = subspace.whitening, emitters[0].measurement.noise
        self._basis = basis = subspace.vectors if subspace.rank > 1 else _beam(emitters[0])
        self._conjugate = np.ascontiguousarray(basis.conj().T, covariance.factor.dtype)
        self._channel_shares = np.square(np.abs(basis[:, -1]))
        self._emitters = [_linearise(each, basis) for each in emitters]
        self._snapshots, self._freedom = covariance.snapshots, covariance.live_channels - subspace.rank
        covariance = covariance.whitened(self._whitening)
        self._turn, _, self._rest = self._regress(covariance, first=True)
        noise = self._channel_shares * covariance.power
        self._spread = math.sqrt(max(1 - float(noise @ noise) / float(noise.sum()) ** 2, 1e-9))
        # A change of frequency by this share moves no angle by more than a third of its error.
        self.scale_tolerance = math.radians(min(each.estimate.sigma_deg for each in emitters)) / 3
        is_single = covariance.factor.dtype == np.complex64
        self.is_precise = self._rest > (SINGLE_PRECISION_FLOOR if is_single else 1e-10) * covariance.total

    def follow(
        self, covariance: Covariance, noise_ratio: float, threshold: float | None
    ) -> list[tuple[Estimate, float]] | None:
        """Each emitter's estimate and its power over the first slot's, or None if more has changed.

        `noise_ratio` is by how much this covariance's noise should be greater. Unless the signal is known to
        be there, its coherence must pass the detection `threshold`.
        """
        covariance = covariance.whitened(self._whitening)
        snapshots, freedom = covariance.snapshots, self._freedom
        turn, inside, rest = self._regress(covariance)
        ratio = rest / self._rest
        allowed = _NOISE_DRIFT + _SIGMAS * math.sqrt((1 / snapshots + 1 / self._snapshots) / freedom)
        if not ratio > 0 or abs(math.log(ratio / noise_ratio)) > allowed:
            return None
        if threshold is not None:
            incoherent = float(self._channel_shares.dot(covariance.power))
            if inside.item(-1).real < incoherent * (1 + threshold * self._spread):
                return None
        turn -= self._turn
        noise, found = self._noise * ratio, []
        for each in self._emitters:
            seen, before = each.fitted.measurement, each.fitted.estimate
            power = np.vdot(each.beam, inside.dot(each.beam)).real.item() - noise
            if power <= 0:
                return None
            growth = noise * (power + noise) / (snapshots * power**2)
            growth /= seen.noise * (seen.power + seen.noise) / (seen.snapshots * seen.power**2)
            change = turn.dot(each.own)
            step = each.steps.dot(change).real
            misfit = np.vdot(change, change).real.item() - step.dot(each.curvature.dot(step)).item()
            of_noise = each.gain * seen.scatter * (1 + growth) * (freedom + _SIGMAS * math.sqrt(freedom))
            if (
                not misfit < of_noise + each.allowed_misfit
                or step.dot(step) > each.largest_step
                or growth > 4
            ):
                return None
            found.append(
                (_stepped(each, step, growth, before.snr * power / (seen.power * ratio)), power / seen.power)
            )
        return found

    def _regress(self, covariance: Covariance, *, first: bool = False) -> tuple[Complex, Complex, float]:
        """How the subspace H has turned (K, d), HᴴRH, and the power that is incoherent with its outputs."""
        factor = covariance.factor
        cross = factor.dot(self._conjugate.dot(factor).conj().T) * np.complex128(covariance.scale)
        inside = self._basis.conj().T.dot(cross)
        if len(inside) == 1:
            power = inside.item().real + 1e-300
            rest = covariance.total - np.vdot(cross, cross).real.item() / power
            signal = power - self._noise * (1 if first else rest / self._rest)
            return (cross - self._basis * power) * (1 / (signal or 1e-300)), inside, rest
        rest = covariance.total - np.vdot(cross, cross @ np.linalg.pinv(inside, hermitian=True)).real.item()
        signal = inside - self._noise * (1 if first else rest / self._rest) * np.eye(len(inside))
        return (cross - self._basis @ inside) @ np.linalg.pinv(signal, hermitian=True), inside, rest


def _beam(emitter: Fitted) -> Complex:
    """The measured response where it is sure, and the wave's own where noise is all that sets them apart."""
    seen = emitter.measurement
    wave, heard = seen.responses(emitter.lobe.waves[0]), seen.heard[:, 0]
    is_noisy = seen.scatter * seen.freedom > emitter.estimate.misfit
    return np.asarray(wave / np.linalg.norm(wave) if is_noisy else heard, np.complex128)[:, None]


def _linearise(emitter: Fitted, basis: Complex) -> _Linearised:
    seen, estimate = emitter.measurement, emitter.estimate
    responses = seen.beamformer.responses(emitter.lobe.waves)
    own = basis.conj().T @ responses[0]
    slopes = responses[1:] - np.outer(np.vecdot(responses[0], responses[1:]), responses[0]) / (
        np.vdot(responses[0], responses[0]) + 1e-300
    )
    slopes = slopes - slopes @ basis.conj() @ basis.T
    curvature = (slopes.conj() @ slopes.T).real + 1e-12 * np.eye(len(slopes))
    inverse = np.linalg.inv(curvature)
    nulled = seen.responses(emitter.lobe.waves[0])
    gain = float(np.vdot(nulled, nulled).real)
    variance = gain * seen.scatter / 2 * float(inverse.trace())  # of a step, in widths
    return _Linearised(
        emitter,
        own,
        basis.conj().T @ seen.heard[:, 0] if basis.shape[1] > 1 else np.ones(1, np.complex128),
        inverse @ slopes.conj(),
        curvature,
        gain,
        _MISFIT_DRIFT * gain * estimate.misfit,
        # The error of a linear step grows as its square, and must stay well under the error bar.
        max(
            0.1 * math.sqrt(variance) * estimate.sigma_deg / (estimate.noise_sigma_deg + 1e-30),
            2 * _SIGMAS**2 * variance,
        ),
        estimate.newest_share * seen.beamformer.model.widths[: len(slopes)],
    )


def _stepped(each: _Linearised, step: Real, growth: float, snr: float) -> Estimate:
    before, model = each.fitted.estimate, each.fitted.measurement.beamformer.model
    noise_sigma_deg = before.noise_sigma_deg * math.sqrt(growth)
    sigma_deg = math.sqrt(max(before.sigma_deg**2 - before.noise_sigma_deg**2, 0) + noise_sigma_deg**2)
    if model.two_angles:
        angle_deg, elevation_deg = model.angles_deg(each.fitted.centre + step * each.share).tolist()
    else:
        x = each.fitted.centre.item(0) + step.item() * each.share.item()
        angle_deg, elevation_deg = model.azimuth_deg(x), None
    return Estimate(
        angle_deg,
        sigma_deg,
        noise_sigma_deg,
        before.mass,
        snr,
        before.match,
        before.rival_deg,
        before.no_wave,
        elevation_deg,
        before.elevation_sigma_deg and before.elevation_sigma_deg * sigma_deg / before.sigma_deg,
        before.range_wavelengths,
        before.shape,
        before.fault,
        before.slots,
        before.misfit,
        before.error,
    )
