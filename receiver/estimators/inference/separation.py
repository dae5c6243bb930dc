"""From one signal's covariance to a measurement of each emitter that shares it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hardware.array import Complex, Real, Vectors
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.inference.likelihood import OneSlot
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import infer
from receiver.estimators.inference.priors import Priors
from receiver.estimators.inference.search import Lobe, refine
from receiver.estimators.samples.covariance import ROUNDING, Covariance
from receiver.estimators.samples.subspace import Subspace

_NOISY_EIGENVECTOR = 0.05  # with more than this share of noise in it, the best beam hears a signal better
_IN_SUBSPACE, _LEAST_MATCH = 0.95, 0.6


def best_beam(covariance: Covariance, beamformer: Beamformer) -> tuple[Real, Vectors]:
    """The parameters and the response b of the far wave on the lattice that maximises bᴴRb/‖b‖²."""
    lattice, factor = beamformer.lattice, covariance.compact() * covariance.total**-0.5
    if lattice.is_separable:
        factor = np.linalg.svd(factor, full_matrices=False).U[:, :1]  # each column costs a scan
    # Of lobes that fit alike, the one with the highest gain needs the weakest signal.
    spectrum = (beamformer.powers(factor) / beamformer.gain**0.99)[: lattice.far_points]
    parameters = lattice.parameters[np.argmax(spectrum * ~lattice.unreal.ravel())]
    return parameters, beamformer.responses(lattice.model.waves(parameters))


def separate(
    whole: Measurement, subspace: Subspace, priors: Priors, beside: list[Complex]
) -> list[Measurement]:
    """A measurement of each emitter in the `whole` of a `subspace`, with the others nulled.

    `beside` are the responses (K,) of emitters that were measured elsewhere in the band and may reach into
    this signal. The others are found one by one, as in RAP-MUSIC (Mosher and Leahy, 1999).
    """
    basis, rank = subspace.vectors, subspace.rank
    # Each emitter's response, in the coordinates of the subspace.
    found = [basis.conj().T @ each / np.linalg.norm(each) for each in beside]
    found = [each for each in found if np.vdot(each, each).real > _IN_SUBSPACE][:rank]
    first_own = len(found)
    while len(found) < rank:
        turned = basis @ _complete(found, rank)
        rest = replace(whole, heard=turned[:, len(found) :], nulls=turned[:, : len(found)])
        wave = infer(OneSlot(rest), priors, [], far_only=True).lobes[0].waves[0]
        if found and rest.match(rest.responses(wave)) < _LEAST_MATCH:
            break  # what is left is distortion, which is only nulled
        found.append(basis.conj().T @ whole.beamformer.responses(wave))
    emitters, measurements = list(enumerate(found))[first_own:], []
    found += list(_complete(found, rank).T[len(found) :])
    for n, own in emitters:
        turn = _complete(found[:n] + found[n + 1 :], rank)
        scatter = float(np.square(np.abs(own)) @ subspace.scatter(whole.snapshots))
        scatter = scatter / (abs(np.vdot(turn[:, -1], own).item()) ** 2 + 1e-30) + 1e-30
        power, turned = float(np.square(np.abs(turn[:, -1])) @ subspace.powers), basis @ turn
        heard, nulls = turned[:, -1:], turned[:, :-1]
        measurements.append(replace(whole, heard=heard, nulls=nulls, scatter=scatter, power=power))
    return sorted(measurements, key=lambda each: -each.power)


def measure(covariance: Covariance, subspace: Subspace, beamformer: Beamformer, scale: float) -> Measurement:
    """The whole `subspace` of a covariance."""
    basis, power, snapshots = subspace.vectors, subspace.powers.item(0), covariance.snapshots
    scatter = subspace.scatter(snapshots).item(-1)
    seen = Measurement(beamformer, basis, basis[:, :0], scatter, power, subspace.noise, snapshots, scale)
    is_weak = subspace.rank == 1 and (scatter * beamformer.channels > _NOISY_EIGENVECTOR or snapshots < 2)
    return _from_best_beam(covariance.whitened(subspace.whitening), seen) if is_weak else seen


def separate_coherent(seen: Measurement, waves: list[Complex]) -> list[Measurement]:
    """Two coherent `waves` in one measurement, each as an emitter with the other nulled."""
    measurements = []
    for other in map(seen.responses, waves[::-1]):
        null, heard = _complete([other, seen.heard[:, 0]], len(other)).T[:2, :, None]
        share, nulls = abs(np.vdot(heard, seen.heard).item()) ** 2 + 1e-30, np.hstack([seen.nulls, null])
        scatter, power = seen.scatter / share, seen.power * share
        measurements.append(replace(seen, heard=heard, nulls=nulls, scatter=scatter, power=power))
    return measurements


def _complete(vectors: Sequence[Vectors], size: int) -> Complex:
    """A unitary matrix whose first columns span the `vectors`."""
    return np.linalg.qr(np.column_stack([*vectors, np.eye(size, dtype=np.complex128)])).Q


def _from_best_beam(covariance: Covariance, seen: Measurement) -> Measurement:
    """The response (R − σ²I)·b at the best wave, which is found where eigenvectors are lost in noise."""
    parameters, response = best_beam(covariance, seen.beamformer)
    factor, lobe = covariance.compact().astype(np.complex128), Lobe(seen.beamformer.model, parameters)
    for refines in (True, True, False):
        beam = response / (np.linalg.norm(response) + 1e-300)
        output = beam.conj() @ factor
        power = float(np.vdot(output, output).real)
        noise = max((covariance.total - power) / (seen.beamformer.channels - 1), ROUNDING * covariance.total)
        # A wave that fits poorly leaves signal in that remainder, and then the eigenvalues know better.
        if covariance.snapshots > 1 and noise > 1.5 * seen.noise:
            noise = seen.noise
        signal = max(power - noise, 1e-3 * noise)
        heard = factor @ output.conj() - noise * beam * (covariance.snapshots > 1)
        heard = heard[:, None] / (np.linalg.norm(heard) + 1e-300)
        scatter = noise * (signal + noise) / (covariance.snapshots * signal**2)
        seen = replace(seen, heard=heard, scatter=scatter, power=signal, noise=noise)
        if refines:
            response = refine(OneSlot(seen), [lobe]).response[0, 0]
    return seen
