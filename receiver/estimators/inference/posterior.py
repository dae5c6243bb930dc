"""The posterior of a direction: every hypothesis, lobe and size of error in one sum.

Each lobe is integrated by Laplace's method, so the posterior is a mixture of normal components.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hardware.array import Complex, Real
from receiver.estimators.arrays.model import ArrayModel
from receiver.estimators.inference.likelihood import Likelihood, SeveralSlots
from receiver.estimators.inference.priors import VARIANCES, ErrorPrior, Priors, error_prior
from receiver.estimators.inference.search import Lobes, Start, far_starts, other_starts, refine

# Real errors come largely from echoes. Those within the main lobe move the angle and leave no misfit, so they
# add a part of e along ∂a/∂θ that does not average out over the elements. From about this v upward, it
# multiplies the angle's variance by N over so many elements, up to a limit. Fitted to indoor recordings.
_ECHO_VARIANCE, _ECHO_ELEMENTS, _MAX_ECHO_RATIO = 0.02, 2.2, 4.5
_SAME_LOBE = 0.1  # of a width: starts that end this near each other have found one lobe
_LINEAR_STEP = 0.15  # of a width
_GRATING_LOBE = 0.98  # the elements cannot tell two waves apart whose correlation is this high
_NEGLIGIBLE = 1e-7


@dataclass(slots=True)
class Lobe:
    """A refined hypothesis. `waves` (1 + D, N) holds its wave and the slopes in its direction."""

    start: Start
    parameters: Real
    waves: Complex
    mass: float


@dataclass(slots=True)
class Posterior:
    """`lobes` by falling mass, and the C components: the `lobe` (C,) of each, and its `mass`.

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

    def weighted(self, log_factors: Real) -> "Posterior":
        """With further evidence for each lobe."""
        before = np.array([each.mass for each in self.lobes]) + 1e-300
        factors = np.exp(log_factors - log_factors.max()) + 1e-12
        factors *= before.sum() / (before @ factors)
        order = np.argsort(-before * factors)
        lobes = [replace(self.lobes[n], mass=before.item(n) * factors.item(n)) for n in order]
        return replace(
            self, lobes=lobes, lobe=np.argsort(order)[self.lobe], mass=self.mass * factors[self.lobe]
        )

    def mixed(self, other: "Posterior", share: float) -> "Posterior":
        """With the probability `share` that the `other` holds instead."""
        lobes = [replace(each, mass=each.mass * (1 - share)) for each in self.lobes]
        lobes += [replace(each, mass=each.mass * share) for each in other.lobes]
        return Posterior(
            self.model,
            lobes,
            np.concatenate([self.lobe, other.lobe + len(self.lobes)]),
            np.concatenate([self.mass * (1 - share), other.mass * share]),
            np.concatenate([self.mean, other.mean]),
            np.concatenate([self.sigma, other.sigma]),
            self.no_wave * (1 - share) + other.no_wave * share,
            self.error,
        ).weighted(np.zeros(len(lobes)))


def infer(
    likelihood: Likelihood, priors: Priors, known: list[Real] | None = None, *, far_only: bool = False
) -> Posterior:
    """The posterior. `known` are the parameters of lobes that earlier slots found."""
    model, score = likelihood.newest.beamformer.model, likelihood.scan()
    errors = error_prior(priors.model_error_deg, priors.no_wave, is_digital=model.array.elements == 1)
    found = [refine(likelihood, far_starts(likelihood, score, known or []))]
    parts = [_integrate(likelihood, found[0], errors)]
    top, size = np.unravel_index(parts[0][0].argmax(), parts[0][0].shape)
    noise = likelihood.newest.scatter * (likelihood.freedom + 4 * math.sqrt(likelihood.freedom))
    # Where many values fit a far wave to within the noise, no hypothesis with more parameters can compete.
    exact = likelihood.freedom > 2 and VARIANCES[size] < likelihood.newest.scatter and not priors.fault
    exact = exact and (isinstance(likelihood, SeveralSlots) or found[0].misfit[top] < noise)
    if not (far_only or exact):
        starts = other_starts(likelihood, score, found[0].parameters[top], priors)
        found.append(refine(likelihood, starts, found[0].best_score))
        parts.append(_integrate(likelihood, found[1], errors))
    log_mass, mean, sigma = (np.concatenate(each) for each in zip(*parts, strict=True))
    lobes = [
        Lobe(start, parameters, waves[: 2 + model.two_angles], 0.0)
        for each in found
        for start, parameters, waves in zip(each.starts, each.parameters, each.waves, strict=True)
    ]

    log_no_wave = log_mass[: len(found[0].starts), -1].max()
    log_mass = log_mass[:, :-1]
    log_mass[_repeats(model, lobes, log_mass.max(axis=1), priors.fov_deg)] = -np.inf
    top_log_mass = max(log_mass.max(), log_no_wave - 600)
    mass, no_wave = np.exp(log_mass - top_log_mass), math.exp(log_no_wave - top_log_mass)
    mass[np.unravel_index(log_mass.argmax(), mass.shape)] += 1e-30
    total, of_lobe = float(mass.sum()) + no_wave, mass.sum(axis=1)
    order = np.argsort(-of_lobe)[: np.count_nonzero(of_lobe > _NEGLIGIBLE * of_lobe.max())]
    for n in order:
        lobes[n].mass = of_lobe.item(n) / total
    lobe, sizes = np.nonzero(mass[order] > _NEGLIGIBLE * mass.max())
    kept = order[lobe], sizes
    return Posterior(
        model,
        [lobes[n] for n in order],
        lobe,
        mass[kept] / total,
        mean[kept],
        sigma[kept],
        no_wave / total,
        float(mass.sum(axis=0) @ VARIANCES[:-1]) / total,
    )


def _integrate(likelihood: Likelihood, lobes: Lobes, errors: ErrorPrior) -> tuple[Real, Real, Real]:
    """For each lobe and size of error: the log-mass (n, V), and the direction's mean and sigma (n, V, 2)."""
    model = likelihood.newest.beamformer.model
    result, log_prior = likelihood.evaluate(lobes.rows, lobes.response, errors), errors.log_prior
    # A uniform prior is taken as the normal one of the same height, and is the unit of each parameter.
    widths = model.widths[lobes.columns]
    units = lobes.free * (model.spans[lobes.columns] / widths / math.sqrt(2 * math.pi))
    values, vectors = np.linalg.eigh(result.information * (units[:, :, None] * units[:, None])[:, None])
    left = 1 / (1 + np.maximum(values, 0) * result.scale[..., None])  # of the prior's variance
    vectors = vectors * units[:, None, :, None]
    log_mass = result.log_likelihood + 0.5 * np.log(left).sum(axis=2) + log_prior
    log_mass[:, -1] = result.log_likelihood[:, -1] + log_prior[-1]
    log_mass += np.array([each.log_prior for each in lobes.starts])[:, None]

    count = 1 + model.two_angles
    mean = np.repeat(lobes.parameters[:, None, :2], len(VARIANCES), axis=1)
    if result.slope is not None:
        slope, at = result.slope, lobes.parameters[:, None, lobes.columns]
        step = (vectors @ (left * (slope[..., None, :] @ vectors)[..., 0, :])[..., None])[..., 0]
        room = np.where(step > 0, model.high[lobes.columns] - at, at - model.low[lobes.columns]) / widths
        room = np.where(lobes.bounded, np.minimum(room, _LINEAR_STEP), _LINEAR_STEP)
        taken = np.minimum(((room + 1e-12) / (np.abs(step) + 1e-30)).min(axis=2), 1)
        log_mass += np.vecdot(slope, step) * taken * (1 - taken / 2)
        mean[..., :count] += (step * taken[..., None] * widths)[..., :count]
    ratio = min(max(len(model.points) / _ECHO_ELEMENTS, 1), _MAX_ECHO_RATIO)
    echoes = 1 + (ratio - 1) * result.echo_share * VARIANCES**2 / (VARIANCES**2 + _ECHO_VARIANCE**2)
    sigma = np.zeros_like(mean)
    variance = np.vecdot(np.square(vectors[..., :count, :]), left[..., None, :]) * echoes[..., None]
    sigma[..., :count] = np.sqrt(variance) * widths[:count]
    return log_mass, mean, sigma


def _repeats(model: ArrayModel, lobes: list[Lobe], log_mass: Real, fov_deg: float) -> NDArray[np.bool_]:
    """The lobes that a better start has found too, and the grating lobes that the field of view rules out."""
    parameters = np.array([each.parameters for each in lobes])
    kinds = [(each.start.shape, each.start.fault) for each in lobes]
    kind = np.array([kinds.index(each) for each in kinds])
    alike = kind[:, None] == kind
    apart = np.abs(model.apart(parameters[:, None], parameters) / model.widths[:2]).max(axis=2)
    rank = np.argsort(np.argsort(-log_mass))
    repeats = (alike & (apart < _SAME_LOBE) & (rank[:, None] > rank)).any(axis=1)
    if fov_deg < (180 if model.wraps else 90):
        outside = np.abs(model.angles_deg(parameters[:, :2])[:, 0]) > fov_deg
        waves = np.array([each.waves[0] / np.linalg.norm(each.waves[0]) for each in lobes])
        grating = (np.abs(waves.conj() @ waves.T) > _GRATING_LOBE) & (apart > 1)
        repeats |= outside & (alike & grating & ~outside).any(axis=1)
    return np.asarray(repeats)
