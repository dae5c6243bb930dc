"""Following settled emitters from slot to slot, without the whole posterior.

While the weights stay the same, a slot can differ from the one that gave the posterior only by noise and by a
small step of each emitter. One regression measures those steps. Anything else asks for a new posterior.
"""

import math
from dataclasses import replace

import numpy as np

from hardware.array import Complex, Real
from receiver.estimators.inference.estimate import Estimate
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.search import Lobe
from receiver.estimators.samples.covariance import SINGLE_PRECISION_FLOOR, Covariance
from receiver.estimators.samples.subspace import Subspace

_SIGMAS = 5.0  # a change of this many standard deviations is not noise
_NOISE_DRIFT, _MISFIT_DRIFT = 0.03, 0.05  # changes by these shares are too small to alter the posterior

Fitted = tuple[Measurement, Estimate, Lobe, Real]  # one emitter of a signal, and what `summarise` gave for it


class LocalFit:
    """The emitters of one signal, linearised about the slot whose `covariance` and `subspace` gave them."""

    def __init__(self, covariance: Covariance, subspace: Subspace, emitters: list[Fitted]) -> None:
        (seen, estimate, lobe, _), basis = emitters[0], subspace.vectors
        if subspace.rank == 1:
            # The wave's own response is the better one where noise is all that sets the measured one apart.
            wave, is_noisy = seen.responses(lobe.waves[:1]).T, seen.scatter * seen.freedom > estimate.misfit
            basis = np.asarray(wave / np.linalg.norm(wave) if is_noisy else seen.heard, np.complex128)
        self._basis, self._whitening, self._noise = basis, subspace.whitening, seen.noise
        self._conjugate = np.ascontiguousarray(basis.conj().T, covariance.factor.dtype)
        self._channel_shares = np.square(np.abs(basis[:, -1]))
        self._emitters = [_Linearised(each, basis) for each in emitters]
        self._snapshots, self._freedom = covariance.snapshots, covariance.live_channels - subspace.rank
        covariance, self._rest = covariance.whitened(self._whitening), 0.0
        self._turn, _, self._rest = self._regress(covariance)
        noise = self._channel_shares * covariance.power
        self._spread = math.sqrt(max(1 - float(noise @ noise) / float(noise.sum()) ** 2, 1e-9))
        is_single = covariance.factor.dtype == np.complex64
        self.is_precise = self._rest > (SINGLE_PRECISION_FLOOR if is_single else 1e-10) * covariance.total

    def follow(self, covariance: Covariance, noise_ratio: float, threshold: float) -> list[Estimate] | None:
        """Each emitter's estimate, or None if more has changed.

        `noise_ratio` is by how much this covariance's noise should be greater. Its coherence must pass the
        detection `threshold`, which is zero where the signal is known to be there.
        """
        covariance = covariance.whitened(self._whitening)
        (turn, inside, rest), snapshots = self._regress(covariance), covariance.snapshots
        ratio = rest / self._rest
        allowed = _NOISE_DRIFT + _SIGMAS * math.sqrt((1 / snapshots + 1 / self._snapshots) / self._freedom)
        if not ratio > 0 or abs(math.log(ratio / noise_ratio)) > allowed:
            return None
        incoherent = self._channel_shares.dot(covariance.power) if threshold else 0
        if inside.item(-1).real < incoherent * (1 + threshold * self._spread):
            return None
        turn -= self._turn
        found = [each.stepped(turn, inside, self._noise * ratio, snapshots) for each in self._emitters]
        return [each for each in found if each] if all(found) else None

    def _regress(self, covariance: Covariance) -> tuple[Complex, Complex, float]:
        """How the subspace H has turned (K, d), HᴴRH, and the power that is incoherent with its outputs."""
        factor = covariance.factor
        cross = factor.dot(self._conjugate.dot(factor).conj().T) * np.complex128(covariance.scale)
        inside = self._basis.conj().T.dot(cross)
        rest = covariance.total - np.vdot(cross, cross.dot(_inverse(inside, 0))).real.item()
        noise = self._noise * (rest / self._rest if self._rest else 1)
        return (cross - self._basis.dot(inside)).dot(_inverse(inside, noise)), inside, rest


def _inverse(matrix: Complex, noise: float) -> Complex:
    if len(matrix) == 1:
        return np.array([[1 / (matrix.item() - noise or 1e-150)]])
    return np.asarray(np.linalg.pinv(matrix - noise * np.eye(len(matrix)), hermitian=True))


class _Linearised:
    """One emitter, whose response lies in the subspace with this `basis` (K, d)."""

    def __init__(self, fitted: Fitted, basis: Complex) -> None:
        seen, estimate, lobe, self._centre = fitted
        self._seen, self._before = seen, estimate
        (wave, *slopes), nulled = seen.beamformer.responses(lobe.waves), seen.responses(lobe.waves[0])
        self._own, self._freedom = basis.conj().T @ wave, seen.freedom + _SIGMAS * math.sqrt(seen.freedom)
        self._beam = basis.conj().T @ seen.heard[:, 0] if basis.shape[1] > 1 else np.ones(1, np.complex128)
        across = slopes - np.outer(np.vecdot(wave, slopes), wave) / (np.vdot(wave, wave) + 1e-300)
        across -= across @ basis.conj() @ basis.T
        # The energy of the change that a step explains, and the step (D, K) for a change of the response.
        self._curvature = (across.conj() @ across.T).real + 1e-12 * np.eye(len(slopes))
        inverse, self._gain = np.linalg.inv(self._curvature), float(np.vdot(nulled, nulled).real)
        self._steps = inverse @ across.conj()
        variance = self._gain * seen.scatter / 2 * float(inverse.trace())
        # The error of a linear step grows as its square, and must stay well under the error bar.
        linear = 0.1 * math.sqrt(variance) * estimate.sigma_deg / (estimate.noise_sigma_deg + 1e-30)
        self._largest_step = max(linear, 2 * _SIGMAS**2 * variance)
        # The estimate takes less than the whole step where earlier slots weigh more.
        self._share = estimate.newest_share * seen.beamformer.model.widths[: len(slopes)]

    def stepped(self, turn: Complex, inside: Complex, noise: float, snapshots: int) -> Estimate | None:
        """Its estimate after that turn of the subspace, or None unless a small step explains its part."""
        seen, before, model = self._seen, self._before, self._seen.beamformer.model
        snr = np.vdot(self._beam, inside.dot(self._beam)).real.item() / noise - 1
        change, first_snr = turn.dot(self._own), seen.power / seen.noise
        step = self._steps.dot(change).real
        growth = (1 + snr) / (1 + first_snr) * (first_snr / (snr or 1e-30)) ** 2 * seen.snapshots / snapshots
        misfit = np.vdot(change, change).real.item() - step.dot(self._curvature.dot(step)).item()
        allowed = self._gain * (seen.scatter * (1 + growth) * self._freedom + _MISFIT_DRIFT * before.misfit)
        if not (snr > 0 and growth < 4 and misfit < allowed and step.dot(step) < self._largest_step):
            return None
        noise_deg = before.noise_sigma_deg * math.sqrt(growth)
        sigma_deg = math.sqrt(max(before.sigma_deg**2 - before.noise_sigma_deg**2, 0) + noise_deg**2)
        now = replace(before, sigma_deg=sigma_deg, noise_sigma_deg=noise_deg, newest_share=1.0)
        now.snr *= snr / first_snr
        if now.elevation_sigma_deg:
            now.angle_deg, now.elevation_deg = model.angles_deg(self._centre + step * self._share).tolist()
            now.elevation_sigma_deg *= sigma_deg / before.sigma_deg
        else:
            now.angle_deg = model.azimuth_deg(self._centre.item(0) + step.item() * self._share.item())
        return now
