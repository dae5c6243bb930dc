"""From a posterior to the direction that is reported, its error bar, and the mass near it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from hardware.array import Real, Vectors
from receiver.estimators.arrays.model import CURVATURE, ECHO_REAL, ArrayModel
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Lobe, Posterior
from receiver.estimators.inference.priors import Fault, Priors, Shape

SURE_MASS = 0.95  # the probability near the reported direction that `ok` needs
# "Near" is within this much of x, or within so many standard errors of what noise and the assumed error give
# if that is more, and always within the main lobe.
_NEAR, _NEAR_SIGMAS = math.radians(12), 4.5
_ENDS_MEET = 0.45  # from this spacing in wavelengths, the two ends of a line look alike
_COVERED_SIGMAS = 2.0
_RADII = np.linspace(0, 1, 24)
_RIVAL_MASS, _MAX_RIVALS = 1e-3, 16
_LEADS = 0.9  # a hypothesis with this much mass is the cause of what was measured


@dataclass(slots=True)
class Estimate:
    """A direction in degrees, and the probability `mass` that the emitter is near it.

    `match` is the share of the signal that the wave explains, and `noise_sigma_deg` the part of `sigma_deg`
    that is new in each slot. `shape` and `fault` are those of the hypothesis that leads, if one does.
    """

    angle_deg: float
    sigma_deg: float
    noise_sigma_deg: float
    mass: float
    snr: float
    match: float
    rival_deg: tuple[float, ...] = ()
    no_wave: float = 0.0
    elevation_deg: float | None = None
    elevation_sigma_deg: float | None = None
    range_wavelengths: float | None = None
    shape: Shape | None = None
    fault: Fault | None = None
    slots: int = 1
    misfit: float = 0.0  # the share that is unexplained even with an echo or a fault allowed for
    error: float = 0.0  # the mean of v
    newest_share: float = 1.0  # the weight of the newest slot in the angle


def summarise(posterior: Posterior, seen: Measurement, priors: Priors) -> tuple[Estimate, Lobe, Real]:
    """The estimate, the lobe that it rests on, and its coordinates (2,). `seen` is the newest measurement."""
    model, lobes = posterior.model, posterior.lobes
    reach = _reach(seen, lobes[0], priors)
    lobe, centre, weights = _densest(posterior, reach)
    offset, sigma = (
        model.apart(posterior.mean, centre)[:, : len(reach)],
        posterior.sigma[:, : len(reach)] + 1e-300,
    )
    near = (ndtr((reach - offset) / sigma) - ndtr((-reach - offset) / sigma)).prod(axis=1)
    if (model.array.spacing or 0) > _ENDS_MEET:
        # What lies past one end of such a line comes in at the other, and many angles crowd there.
        near *= ndtr((1 - np.abs(posterior.mean[:, 0])) / (2 * sigma[:, 0]))
    mass = float(near @ posterior.mass)
    spread = np.array([error_bar(weights, *each) for each in zip(offset.T, sigma.T, strict=True)])
    (azimuth_deg, elevation_deg), sigma_deg = in_degrees(model, centre, spread)

    first = lobes[0].start
    shape = first.shape if sum(e.mass for e in lobes if e.start.shape == first.shape) > _LEADS else None
    fault = first.fault if sum(e.mass for e in lobes if e.start.fault == first.fault) > _LEADS else None
    noise_sigma, gain, match = _noise_sigma(seen, lobe)
    alone = noise_sigma.item(0) / spread.item(0) + 1e-30
    is_plain = lobe.start.shape != "echo" and (not lobe.start.fault or lobe.start.fault.kind == "dead")
    # Errors leak into a null. And if the direction is uncertain, so is a low gain toward it.
    gain += posterior.error + (1 - mass) * max(seen.freedom + 1 - gain, 0)
    curvature = lobe.parameters.item(CURVATURE)
    estimate = Estimate(
        azimuth_deg,
        sigma_deg[0],
        sigma_deg[0] * min(alone, 1 / alone),
        mass=mass,
        snr=float(seen.power / (seen.noise * gain)),
        match=match if is_plain else _plain_match(seen, lobe),
        misfit=1 - match,
        rival_deg=_rivals(posterior, centre, reach),
        no_wave=posterior.no_wave,
        elevation_deg=elevation_deg if model.two_angles else None,
        elevation_sigma_deg=sigma_deg[1] if model.two_angles else None,
        range_wavelengths=seen.scale / curvature if shape == "near" and curvature else None,
        shape=shape,
        fault=fault,
        error=posterior.error,
        newest_share=min(1.5 / alone**2, 1),
    )
    return estimate, lobe, centre


def _reach(seen: Measurement, lobe: Lobe, priors: Priors) -> Real:
    """How far from the reported direction counts as near it, in each fitted coordinate."""
    slopes = lobe.waves[1:]
    widths = seen.beamformer.model.widths[: len(slopes)]
    assumed = math.radians(priors.model_error_deg) * widths / (np.linalg.norm(slopes, axis=1) + 1e-150)
    expected = np.hypot(_noise_sigma(seen, lobe)[0], assumed)
    return np.asarray(np.minimum(np.maximum(_NEAR, _NEAR_SIGMAS * expected), widths))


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
    return math.exp(np.interp(math.log(_COVERED_SIGMAS), log_sigmas, np.log(radii[:, 0]))) / _COVERED_SIGMAS


def in_degrees(model: ArrayModel, centre: Real, sigma: Real) -> tuple[list[float], list[float]]:
    """(azimuth, elevation) at `centre` (2,), and their standard errors for those of its coordinates.

    These are measured two standard errors away, so they stay finite at the end of a line and at the zenith.
    """
    steps = 2 * np.eye(2)[: len(sigma)] * np.minimum(sigma, 1.5)[:, None]
    angles = model.angles_deg(centre + np.vstack([np.zeros(2), steps, -steps]))
    errors = np.abs((angles[1:] - angles[0] + 180) % 360 - 180).reshape(2, -1, 2).max(axis=0)
    return angles[0].tolist(), np.maximum(np.sqrt(np.square(errors).sum(axis=0)) / 2, 1e-12).tolist()


def _noise_sigma(seen: Measurement, lobe: Lobe) -> tuple[Real, float, float]:
    """The Cramér–Rao bound of the coordinates from this slot alone, ‖b‖², and the wave's match."""
    responses = seen.responses(lobe.waves)
    wave, slopes = responses[0], responses[1:]
    gain = float(np.vdot(wave, wave).real) + 1e-30
    slopes = slopes - np.outer(np.vecdot(wave, slopes) / gain, wave)
    sigma = np.sqrt(gain * seen.scatter / (2 * np.vecdot(slopes, slopes).real + 1e-30))
    return sigma * seen.beamformer.model.widths[: len(sigma)], gain, _match(seen, wave)


def _plain_match(seen: Measurement, lobe: Lobe) -> float:
    """The match of the lobe's wave without its echo or its fault."""
    parameters = np.where(np.arange(len(lobe.parameters)) < ECHO_REAL, lobe.parameters, 0)
    return _match(seen, seen.responses(seen.beamformer.model.waves(parameters, seen.scale)))


def _match(seen: Measurement, response: Vectors) -> float:
    explained = abs(np.vdot(seen.heard[:, 0], response)) ** 2 / (np.vdot(response, response).real + 1e-30)
    return min(float(explained * (1 + seen.scatter * seen.freedom)), 1.0)


def _rivals(posterior: Posterior, centre: Real, reach: Real) -> tuple[float, ...]:
    """The azimuths of the other lobes that are still possible."""
    model, listed = posterior.model, [centre]
    for lobe in posterior.lobes:
        if lobe.mass < _RIVAL_MASS or len(listed) > _MAX_RIVALS:
            break
        if (
            (np.abs(model.apart(np.array(listed), lobe.parameters)[:, : len(reach)]) > reach)
            .any(axis=1)
            .all()
        ):
            listed.append(lobe.parameters[:2])
    return tuple(model.angles_deg(np.array(listed))[1:, 0].tolist()) if len(listed) > 1 else ()
