"""From one signal's covariance to a measurement of each emitter that shares it."""

import math
from dataclasses import replace

import numpy as np

from hardware.array import Complex, Real, Vectors
from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.model import ECHO_REAL, ECHO_X
from receiver.estimators.inference.likelihood import OneSlot
from receiver.estimators.inference.measurement import Measurement
from receiver.estimators.inference.posterior import Lobe, infer
from receiver.estimators.inference.priors import Priors
from receiver.estimators.inference.search import Start, refine
from receiver.estimators.samples.covariance import ROUNDING, Covariance
from receiver.estimators.samples.subspace import Subspace

_NOISY_EIGENVECTOR = 0.05  # with more than this share of noise in it, the best beam hears a signal better
_IN_SUBSPACE, _LEAST_MATCH = 0.95, 0.6
_KNOWN_LOBE_ODDS = 1e3  # for a lobe that an earlier slot found


def best_beam(covariance: Covariance, beamformer: Beamformer) -> tuple[Real, Vectors]:
    """The parameters and the response b of the far wave on the lattice that maximises bᴴRb/‖b‖²."""
    lattice, factor = beamformer.lattice, covariance.compact() * covariance.total**-0.5
    if lattice.is_separable:
        factor = np.linalg.svd(factor, full_matrices=False).U[:, :1]  # each column costs a scan
    # Of lobes that fit alike, the one with the highest gain needs the weakest signal.
    spectrum = (beamformer.powers(factor) / beamformer.gain**0.99 * ~lattice.unreal)[: lattice.far_points]
    parameters = lattice.parameters[spectrum.argmax()]
    return parameters, beamformer.responses(lattice.model.waves(parameters))


def separate(
    covariance: Covariance,
    subspace: Subspace,
    beamformer: Beamformer,
    priors: Priors,
    *,
    scale: float,
    neighbours: list[Complex],
    known: list[Real],
) -> list[Measurement]:
    """A measurement of each emitter in the `subspace` of a whitened covariance, with the others nulled.

    `neighbours` are the responses (K,) of emitters that were measured elsewhere in the band and may reach
    into this signal. `known` are the parameters of emitters that earlier slots heard. The others are found
    one by one, as in RAP-MUSIC (Mosher and Leahy, 1999).
    """
    basis, scatter = subspace.vectors, subspace.scatter(covariance.snapshots)
    whole = Measurement(
        beamformer,
        basis,
        basis[:, :0],
        scatter.item(-1),
        subspace.powers.item(0),
        subspace.noise,
        covariance.snapshots,
        scale,
    )
    if subspace.rank == 1:
        is_weak = whole.scatter * beamformer.channels > _NOISY_EIGENVECTOR or covariance.snapshots < 2
        return [_from_best_beam(covariance, whole) if is_weak else whole]

    # Each emitter's response, in the coordinates of the subspace.
    found = [basis.conj().T @ each / np.linalg.norm(each) for each in neighbours]
    found = [each for each in found if np.vdot(each, each).real > _IN_SUBSPACE][: subspace.rank]
    first_own = len(found)
    while len(found) < subspace.rank:
        turned = basis @ _complete(found, subspace.rank)
        rest = replace(whole, heard=turned[:, len(found) :], nulls=turned[:, : len(found)])
        lobes = infer(OneSlot(rest), priors, known, far_only=True).lobes
        lobe = max(lobes, key=lambda each: each.mass * _odds(each, known, beamformer))
        response = rest.responses(lobe.waves[0])
        explained = np.linalg.norm(rest.heard.conj().T @ response) ** 2 / np.vdot(response, response).real
        if found and explained * (1 + rest.scatter * rest.freedom) < _LEAST_MATCH:
            break  # what is left is distortion, which is only nulled
        found.append(basis.conj().T @ beamformer.responses(lobe.waves[0]))
    emitters = list(enumerate(found))[first_own:]
    found += list(_complete(found, subspace.rank).T[len(found) :])

    measurements = []
    for n, own in emitters:
        turn = _complete(found[:n] + found[n + 1 :], subspace.rank)
        apart = abs(np.vdot(turn[:, -1], own)) ** 2 + 1e-30
        measurements.append(
            replace(
                whole,
                heard=basis @ turn[:, -1:],
                nulls=basis @ turn[:, :-1],
                scatter=float(np.square(np.abs(own)) @ scatter) / float(apart) + 1e-30,
                power=float(np.square(np.abs(turn[:, -1])) @ subspace.powers),
            )
        )
    return measurements


def separate_echo(seen: Measurement, lobe: Lobe) -> list[Measurement]:
    """The two coherent waves of a lobe with an echo, each as an emitter with the other nulled."""
    model = seen.beamformer.model
    parameters = np.tile(model.horizon, (2, 1))
    parameters[:, :2] = lobe.parameters[:2], lobe.parameters[ECHO_X:ECHO_REAL]
    measurements = []
    for other in seen.responses(model.waves(parameters[::-1], seen.scale)):
        null = other / np.linalg.norm(other)
        heard = seen.heard[:, 0] - null * np.vdot(null, seen.heard[:, 0])
        share = float(np.vdot(heard, heard).real) + 1e-30
        measurements.append(
            replace(
                seen,
                heard=heard[:, None] / math.sqrt(share),
                nulls=np.column_stack([seen.nulls, null]),
                scatter=seen.scatter / share,
                power=seen.power * share,
            )
        )
    return measurements


def _complete(vectors: list[Complex], size: int) -> Complex:
    """A unitary matrix whose first columns span the `vectors`."""
    return np.linalg.qr(np.column_stack([*vectors, np.eye(size, dtype=np.complex128)])).Q


def _odds(lobe: Lobe, known: list[Real], beamformer: Beamformer) -> float:
    model = beamformer.model
    near = any((np.abs(model.apart(lobe.parameters, each)) < model.widths[:2] / 2).all() for each in known)
    return _KNOWN_LOBE_ODDS if near else 1.0


def _from_best_beam(covariance: Covariance, seen: Measurement) -> Measurement:
    """The response (R − σ²I)·b at the best wave, which is found where eigenvectors are lost in noise."""
    parameters, response = best_beam(covariance, seen.beamformer)
    factor = covariance.compact().astype(np.complex128)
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
        seen = replace(
            seen,
            heard=heard[:, None] / (np.linalg.norm(heard) + 1e-300),
            scatter=noise * (signal + noise) / (covariance.snapshots * signal**2),
            power=signal,
            noise=noise,
        )
        if refines:
            lobes = refine(OneSlot(seen), [Start(parameters)])
            parameters, response = lobes.parameters[0], lobes.response[0, 0]
    return seen
