"""The posterior of a direction: every hypothesis, lobe and size of error in one sum.

Each lobe is integrated by Laplace's method, so the posterior is a mixture of normal components.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hardware.array import Real
from receiver.estimators.arrays.model import ArrayModel, Mask
from receiver.estimators.inference.likelihood import Likelihood, SeveralSlots
from receiver.estimators.inference.priors import VARIANCES, ErrorPrior, Priors, error_prior
from receiver.estimators.inference.search import Lobe, Refined, far_starts, other_starts, refine

# Real errors come largely from echoes. Those within the main lobe move the angle and leave no misfit, so they
# add a part of e along ∂a/∂θ that does not average out over the elements. From about this v upward, it
# multiplies the angle's variance by N − 2, up to a limit. Both are fitted to indoor recordings.
_ECHO_VARIANCE, _MAX_ECHO_RATIO = 0.02, 6
_MAX_BESIDE_ECHO = 0.2  # a larger v stands for echoes already, so none is added to it. Fitted too
_SAME_LOBE = 0.1  # of a width: starts that end this near each other have found one lobe
_LINEAR_STEP = 0.15  # of a width
_GRATING_LOBE = 0.98  # the elements cannot tell two waves apart whose correlation is this high
_NEGLIGIBLE = 1e-7


@dataclass
class Posterior:
    """`lobes` by falling `lobe_mass`, and the C components: the `lobe` (C,) of each, and its `mass`.

    `mean` and `sigma` (C, 2) are in the direction's coordinates. The masses sum to 1 with `no_wave`, the
    probability that the response has nothing to do with any wave.
    """

    model: ArrayModel
    lobes: list[Lobe]
    lobe: NDArray[np.intp]
    mass: Real
    mean: Real
    sigma: Real
    no_wave: float
    error: float  # the mean of v

    def __post_init__(self) -> None:
        of_lobe = np.bincount(self.lobe, self.mass)
        order = np.argsort(-of_lobe)
        self.lobe = np.argsort(order)[self.lobe]
        self.lobes, self.lobe_mass = [self.lobes[n] for n in order], of_lobe[order]

    def mass_of(self, holds: Callable[[Lobe], object]) -> float:
        """The probability of the hypotheses for which something `holds`."""
        return float(self.lobe_mass @ [bool(holds(each)) for each in self.lobes])

    def weighted(self, log_factors: Real) -> "Posterior":
        """With further evidence for each lobe."""
        mass = self.mass * (np.exp(log_factors - log_factors.max()) + 1e-12)[self.lobe]
        return replace(self, mass=mass * (self.mass.sum() / mass.sum()))

    def mixed(self, other: "Posterior", share: float) -> "Posterior":
        """With the probability `share` that the `other` holds instead."""
        return Posterior(
            self.model,
            self.lobes + other.lobes,
            np.concatenate([self.lobe, other.lobe + len(self.lobes)]),
            np.concatenate([self.mass * (1 - share), other.mass * share]),
            np.concatenate([self.mean, other.mean]),
            np.concatenate([self.sigma, other.sigma]),
            self.no_wave * (1 - share) + other.no_wave * share,
            self.error,
        )


def infer(likelihood: Likelihood, priors: Priors, known: list[Real], *, far_only: bool = False) -> Posterior:
    """The posterior. `known` are the parameters of far waves that earlier slots found."""
    model, score, scatter = likelihood.newest.beamformer.model, likelihood.scan(), likelihood.newest.scatter
    errors = error_prior(priors.model_error_deg, is_digital=model.array.elements == 1)
    far = refine(likelihood, far_starts(likelihood, score, known))
    lobes, parts = far.lobes, _integrate(likelihood, far, errors)
    log_no_wave, (top, size) = parts[0][:, -1].max(), divmod(int(parts[0].argmax()), len(VARIANCES))
    # Where many values fit a far wave to within the noise, no hypothesis with more parameters can compete.
    noise = scatter * (likelihood.freedom + 4 * math.sqrt(likelihood.freedom))
    fits = VARIANCES[size] < scatter and (isinstance(likelihood, SeveralSlots) or far.misfit[top] < noise)
    if not (far_only or (fits and likelihood.freedom > 2 and not priors.fault)):
        starts = other_starts(likelihood, score, lobes[top].parameters, priors)
        others = refine(likelihood, starts, far.best_score)
        pairs = zip(parts, _integrate(likelihood, others, errors), strict=True)
        lobes, parts = lobes + others.lobes, [np.concatenate(each) for each in pairs]

    log_mass, mean, sigma = parts[0][:, :-1], *parts[1:]
    log_mass[_repeats(model, lobes, log_mass.max(axis=1), priors.fov_deg)] = -np.inf
    mass, no_wave = np.exp(log_mass - log_mass.max()), math.exp(min(log_no_wave - log_mass.max(), 60))
    kept, total = np.nonzero(mass > _NEGLIGIBLE), float(mass.sum()) + no_wave
    heard, lobe = np.unique(kept[0], return_inverse=True)
    error = float(mass.sum(axis=0) @ VARIANCES[:-1]) / total
    lobes = [lobes[n] for n in heard]
    return Posterior(model, lobes, lobe, mass[kept] / total, mean[kept], sigma[kept], no_wave / total, error)


def _integrate(likelihood: Likelihood, found: Refined, errors: ErrorPrior) -> list[Real]:
    """For each lobe and size of error: the log-mass (n, V), and the direction's mean and sigma (n, V, 2)."""
    model = likelihood.newest.beamformer.model
    result = likelihood.evaluate(found.rows, found.response, errors)
    # A uniform prior is taken as the normal one of the same height, and is the unit of each parameter.
    widths, count = model.widths[found.columns], 1 + model.two_angles
    units = found.free * (model.spans[found.columns] / widths / math.sqrt(2 * math.pi))
    values, vectors = np.linalg.eigh(result.information * (units[:, :, None] * units[:, None])[:, None])
    left = 1 / (1 + np.maximum(values, 0) * result.scale[..., None])  # of the prior's variance
    vectors = vectors * units[:, None, :, None]
    log_mass = result.log_likelihood + errors.log_prior + np.array([[each.log_prior] for each in found.lobes])
    log_mass[:, :-1] += 0.5 * np.log(left[:, :-1]).sum(axis=2)
    has_echo = np.array([[each.shape == "echo"] for each in found.lobes])
    log_mass[has_echo & (VARIANCES > _MAX_BESIDE_ECHO)] = -np.inf

    mean = np.repeat([[each.parameters[:2]] for each in found.lobes], len(VARIANCES), axis=1)
    if (slope := result.slope) is not None:
        step = (vectors @ (left * (slope[..., None, :] @ vectors)[..., 0, :])[..., None])[..., 0]
        room = np.minimum(np.where(step > 0, found.room[1, :, None], found.room[0, :, None]), _LINEAR_STEP)
        taken = np.minimum(((room + 1e-12) / (np.abs(step) + 1e-30)).min(axis=2), 1)
        log_mass += np.vecdot(slope, step) * taken * (1 - taken / 2)
        mean[..., :count] += (step * taken[..., None] * widths)[..., :count]
    ratio = min(max(len(model.points) - 2, 1), _MAX_ECHO_RATIO)
    echoes = 1 + (ratio - 1) * result.echo_share * VARIANCES**2 / (VARIANCES**2 + _ECHO_VARIANCE**2)
    variance = np.vecdot(np.square(vectors[..., :count, :]), left[..., None, :]) * echoes[..., None]
    sigma = np.zeros_like(mean)
    sigma[..., :count] = np.sqrt(variance) * widths[:count]
    return [log_mass, mean, sigma]


def _repeats(model: ArrayModel, lobes: list[Lobe], log_mass: Real, fov_deg: float) -> Mask:
    """The lobes that a better start has found too, and the grating lobes that the field of view rules out."""
    parameters, kinds = np.array([each.parameters for each in lobes]), [(e.shape, e.fault) for e in lobes]
    kind, rank = np.array([kinds.index(each) for each in kinds]), np.argsort(np.argsort(-log_mass))
    alike = kind[:, None] == kind
    apart = np.abs(model.apart(parameters[:, None], parameters) / model.widths[:2]).max(axis=2)
    repeats = (alike & (apart < _SAME_LOBE) & (rank[:, None] > rank)).any(axis=1)
    if fov_deg < (180 if model.wraps else 90):
        outside = np.abs(model.angles_deg(parameters[:, :2])[:, 0]) > fov_deg
        waves = np.array([each.waves[0] / np.linalg.norm(each.waves[0]) for each in lobes])
        grating = (np.abs(waves.conj() @ waves.T) > _GRATING_LOBE) & (apart > 1)
        repeats |= outside & (alike & grating & ~outside).any(axis=1)
    return np.asarray(repeats)
