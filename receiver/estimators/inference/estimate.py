"""From a posterior to the direction that is reported, its error bar, and the mass near it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hardware.array import Real
from receiver.estimators.arrays.model import CURVATURE, ECHO_REAL, PARAMETERS
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Posterior
from receiver.estimators.inference.priors import Fault, Priors, Shape
from receiver.estimators.inference.search import Lobe

SURE_MASS = 0.95  # the probability near the reported direction that `ok` needs
# "Near" is within this much of x, or within so many standard errors of what noise and the assumed error give
# if that is more, and always within the main lobe.
_NEAR, _NEAR_SIGMAS = math.radians(12), 4.5
_ENDS_MEET = 0.45  # from this spacing in wavelengths, the two ends of a line look alike
_END_ODDS = 0.1  # fitted, so that no simulated emitter at one end is `ok` at the other
_RADII = np.linspace(0, 1, 24)
_RIVAL_MASS, _MAX_RIVALS = 1e-3, 16
_LEADS = 0.9  # a hypothesis with this much mass is the cause of what was measured


@dataclass(slots=True)
class Estimate:
    """A direction in degrees, and the probability `mass` that the emitter is near it."""

    angle_deg: float
    sigma_deg: float
    noise_sigma_deg: float  # the part of `sigma_deg` that is new in each slot
    mass: float
    snr: float
    match: float  # the share of the signal that the wave explains
    rival_deg: tuple[float, ...] = ()
    no_wave: float = 0.0
    elevation_deg: float | None = None
    elevation_sigma_deg: float | None = None
    range_wavelengths: float | None = None
    shape: Shape | None = None  # of the hypothesis that leads, if one does
    fault: Fault | None = None
    slots: int = 1
    misfit: float = 0.0  # the share that is unexplained even with an echo or a fault allowed for
    error: float = 0.0  # the mean of v
    newest_share: float = 1.0  # the weight of the newest slot in the angle


def summarise(posterior: Posterior, seen: Measurement, priors: Priors) -> tuple[Estimate, Lobe, Real]:
    """The estimate, the lobe that it rests on, and its coordinates (2,). `seen` is the newest measurement."""
    model, first, count = posterior.model, posterior.lobes[0], 1 + posterior.model.two_angles
    assumed = math.radians(priors.model_error_deg) / (np.linalg.norm(first.waves[1:], axis=1) + 1e-150)
    expected = np.hypot(_noise_sigma(seen, first), assumed * model.widths[:count])
    reach = np.minimum(np.maximum(_NEAR, _NEAR_SIGMAS * expected), model.widths[:count])
    lobe, centre, weights = _densest(posterior, reach)
    offset, sigma = model.apart(posterior.mean, centre)[:, :count], posterior.sigma[:, :count] + 1e-300
    near = (ndtr((reach - offset) / sigma) - ndtr((-reach - offset) / sigma)).prod(axis=1)
    if (model.array.spacing or 0) > _ENDS_MEET:
        # The two ends of such a line are neighbours in x, and many angles crowd there.
        to_end = (1 - np.abs(posterior.mean[:, 0])) / sigma[:, 0]
        near /= 1 + _END_ODDS * np.exp(-0.5 * np.square(np.minimum(to_end, 40))) / sigma[:, 0]
    spread = np.array([error_bar(weights, *each) for each in zip(offset.T, sigma.T, strict=True)])
    # Errors in degrees are measured 2σ away, so they stay finite at the end of a line and at the zenith.
    steps = 2 * np.eye(2)[:count] * np.minimum(spread, 1.5)[:, None]
    angles_deg = model.angles_deg(centre + np.vstack([np.zeros(2), steps, -steps]))
    errors_deg = np.abs((angles_deg[1:] - angles_deg[0] + 180) % 360 - 180).reshape(2, -1, 2).max(axis=0)
    sigma_deg = np.maximum(np.linalg.norm(errors_deg, axis=0) / 2, 1e-12)

    mass, response = float(near @ posterior.mass), seen.responses(lobe.waves[0])
    alone, gain = _noise_sigma(seen, lobe).item(0) / spread.item(0) + 1e-30, np.vdot(response, response).real
    # Errors leak into a null. And if the direction is uncertain, so is a low gain toward it.
    gain += posterior.error + (1 - mass) * max(seen.freedom + 1 - gain, 0) + 1e-30
    plain = response
    if lobe.shape == "echo" or (lobe.fault and lobe.fault.kind != "dead"):
        plain = seen.responses(model.waves(lobe.parameters * (np.arange(PARAMETERS) < ECHO_REAL), seen.scale))
    shape = first.shape if posterior.mass_of(lambda each: each.shape == first.shape) > _LEADS else None
    curvature = lobe.parameters.item(CURVATURE)
    estimate = Estimate(
        angles_deg.item(0),
        sigma_deg.item(0),
        sigma_deg.item(0) * min(alone, 1 / alone),
        mass=mass,
        snr=float(seen.power / (seen.noise * gain)),
        match=seen.match(plain),
        misfit=1 - seen.match(response),
        rival_deg=_rivals(posterior, centre, reach),
        no_wave=posterior.no_wave,
        elevation_deg=angles_deg.item(1) if model.two_angles else None,
        elevation_sigma_deg=sigma_deg.item(1) if model.two_angles else None,
        range_wavelengths=seen.scale / curvature if shape == "near" and curvature else None,
        shape=shape,
        fault=first.fault if posterior.mass_of(lambda each: each.fault == first.fault) > _LEADS else None,
        error=posterior.error,
        newest_share=min(1.5 / alone**2, 1),
    )
    return estimate, lobe, centre


def _densest(posterior: Posterior, reach: Real) -> tuple[Lobe, Real, Real]:
    """Of the heaviest set of components within `reach` of one: the first lobe, its mean, the masses."""
    heaviest = np.argsort(-posterior.mass)[:32]
    apart = posterior.model.apart(posterior.mean, posterior.mean[heaviest, None])
    within = (np.abs(apart[..., : len(reach)]) < reach).all(axis=2) * posterior.mass
    top = int(np.argmax(within.sum(axis=1) + 1e-3 * posterior.mass[heaviest]))
    lobe = int(np.bincount(posterior.lobe, within[top]).argmax())
    own = within[top] * (posterior.lobe == lobe)
    return posterior.lobes[lobe], posterior.mean[heaviest[top]] + own @ apart[top] / own.sum(), within[top]


def error_bar(mass: Real, offset: Real, sigma: Real) -> float:
    """Half the radius that holds as much of a mixture as ±2σ holds of a normal distribution.

    For one normal component that is its standard deviation. Unlike the mixture's own, it is not ruled by
    wide components of little mass.
    """
    mass = mass / mass.sum()
    scales = np.hypot(offset, sigma)[mass > min(1e-3, mass.max() / 2)]
    radii = (scales.min() / 2 * (6 * scales.max() / scales.min()) ** _RADII)[:, None]
    outside = (ndtr((offset - radii) / sigma) + ndtr((-offset - radii) / sigma)) @ mass
    # In these terms a normal distribution is a straight line.
    log_sigmas = np.log(-ndtri(np.clip(outside, 1e-300, 1 - 1e-9) / 2))
    return math.exp(np.interp(math.log(2), log_sigmas, np.log(radii[:, 0]))) / 2


def _noise_sigma(seen: Measurement, lobe: Lobe) -> Real:
    """The Cramér–Rao bound of the coordinates from this slot alone."""
    wave, *slopes = seen.responses(lobe.waves)
    gain = np.vdot(wave, wave).real + 1e-30
    across = slopes - np.outer(np.vecdot(wave, slopes) / gain, wave)
    variance = gain * seen.scatter / (2 * np.vecdot(across, across).real + 1e-30)
    return np.asarray(np.sqrt(variance) * seen.beamformer.model.widths[: len(slopes)])


def _rivals(posterior: Posterior, centre: Real, reach: Real) -> tuple[float, ...]:
    """The azimuths of the other lobes that are still possible."""
    model, listed = posterior.model, centre[None]
    for lobe in posterior.lobes[: np.count_nonzero(posterior.lobe_mass >= _RIVAL_MASS)]:
        if (np.abs(model.apart(listed, lobe.parameters)[:, : len(reach)]) > reach).any(axis=1).all():
            listed = np.vstack([listed, lobe.parameters[:2]])
    return tuple(model.angles_deg(listed[1:])[:_MAX_RIVALS, 0].tolist()) if len(listed) > 1 else ()
