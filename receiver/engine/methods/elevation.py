"""The `ml` method in azimuth and elevation."""

import math
from collections import deque

import numpy as np

from hardware.array import Complex, Real
from receiver.engine.methods.base import (
    AT_EDGE,
    MAX_SIGMA_DEG,
    POOR_MATCH,
    RIVALS,
    TOO_WIDE,
    Context,
    Estimate,
    Method,
    Observation,
    feed,
)
from receiver.estimators.detection import SHARE, blind_ratio, steered_ratio
from receiver.estimators.fit import RIVAL_LOG_ODDS
from receiver.estimators.near_field import CLEAR_CHANCE, chance_of_curvature
from receiver.estimators.sphere import Sphere, angles_deg
from receiver.estimators.two_angles import Lobe, TwoAngleSearch
from receiver.estimators.wavefront import Measured

_MAX_LOBES = 6
_MIN_MATCH = 0.6
_MAX_MISMATCH_MARGIN = 0.25  # cap on the rivals' margin from model error, as a share of the signal
# Echoes within the main lobe move the angle and leave no misfit. Where the misfit shows echoes, an error is
# taken to be as coherent across the array as this share of it.
_ECHO_MISFIT, _COHERENT_SHARE = 0.05, 0.5
_EARLIER_SLOTS = 2


class TwoAngleML(Method):
    """One emitter for each signal. The last slots' other weights help to choose among equal lobes."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._search = TwoAngleSearch(Sphere(context.grid.array, context.grid.fov_deg))
        self._earlier: deque[tuple[Complex, Measured]] = deque(maxlen=_EARLIER_SLOTS)

    def estimate(self, seen: Observation) -> Estimate:
        context, covariance, weights = self._context, seen.covariance, seen.manifold.weights
        measured, sphere = Measured.of(covariance), self._search.sphere
        channels = int(np.count_nonzero(weights.any(axis=1)))
        detected = seen.detected
        if detected is None and blind_ratio(covariance, SHARE * context.false_alarm) > 1:
            detected = True
        most = 1 if detected is False else _MAX_LOBES * (3 if context.grid.array.elements > 1 else 1)
        lobes = self._search.lobes(covariance, weights, measured, most=most, reach=0.05)
        if detected is None:
            chances = len(sphere.directions) * 2.0
            detected = (
                steered_ratio(covariance, lobes[0].wavefront.response, chances, SHARE * context.false_alarm)
                > 1
            )

        error = self._model_error(lobes[0], measured, channels)
        lobes = [each for each in lobes if self._is_rival(each, lobes[0], measured, error)]
        slots_used = 1
        if len(lobes) > 1 and (agreeing := [each for each in lobes if self._agrees(each, weights)]):
            lobes, slots_used = agreeing, 1 + len(self._earlier) * (len(agreeing) < len(lobes))
        if detected:
            self._earlier.append((weights, measured))

        best = self._curved(seen, measured, lobes[0], channels) or lobes[0]
        estimate = self._described(best, measured, self._model_error(best, measured, channels))
        estimate.slots_used = slots_used
        estimate.rival_deg = tuple(angles_deg(each.direction).item(0) for each in lobes[1:])
        estimate.reason = estimate.reason or (RIVALS if estimate.rival_deg else None)
        estimate.status = "ambiguous" if estimate.reason else "ok"
        if not detected:
            estimate.status, estimate.reason = "no-signal", None
        feed(context.track, seen.index, estimate, estimate.model_share)
        return estimate

    def _model_error(self, lobe: Lobe, measured: Measured, channels: int) -> float:
        """The variance of the error in each dimension of the unit response, beyond noise."""
        misfit, response = lobe.wavefront.misfit, lobe.wavefront.response
        # Few channels can hide a model error, so some is assumed.
        assumed = self._context.model_error_rad**2 / float(np.vdot(response, response).real + 1e-300)
        if misfit < measured.noise_misfit():
            return assumed if channels <= 4 else 0.0
        shown = (misfit / max(channels - 2, 0.5) - measured.variance) / max(1 - misfit, 0.05)
        return max(shown * (1 + 2 / max(channels - 2, 1)), assumed * min(1.0, 2 / max(channels - 2, 1)))

    @staticmethod
    def _is_rival(lobe: Lobe, best: Lobe, measured: Measured, error: float) -> bool:
        behind = (best.wavefront.power - lobe.wavefront.power) / measured.signal
        return (
            behind
            < RIVAL_LOG_ODDS * measured.variance + min(RIVAL_LOG_ODDS * error, _MAX_MISMATCH_MARGIN) + 1e-5
        )

    def _agrees(self, lobe: Lobe, weights: Complex) -> bool:
        """Whether the earlier slots with other weights could have come from this direction too."""
        wave = self._context.grid.array.wave(lobe.direction)
        for before, measured in self._earlier:
            if before is not weights:
                response = np.vecdot(before, wave)
                error = max(self._context.model_error_rad**2, 0.01) / float(np.vdot(response, response).real)
                if measured.misfits(response) > (measured.variance + error) * (
                    len(response) + RIVAL_LOG_ODDS
                ):
                    return False
        return True

    def _curved(self, seen: Observation, measured: Measured, lobe: Lobe, channels: int) -> Lobe | None:
        plane = lobe.wavefront.misfit
        if channels < 6 or plane < max(2 * measured.noise_misfit(), 0.002):
            return None
        near = self._search.fit(seen.covariance, seen.manifold.weights, measured, lobe.direction, curved=True)
        variance = self._context.model_error_rad**2 + channels * measured.variance
        chance = chance_of_curvature(
            plane, near.wavefront.misfit, channels=channels - 1, element_variance=variance
        )
        return near if chance < CLEAR_CHANCE and near.wavefront.parameters.item(2) > 0 else None

    def _described(self, lobe: Lobe, measured: Measured, error: float) -> Estimate:
        wavefront, grid = lobe.wavefront, self._context.grid
        gain = float(np.vdot(wavefront.response, wavefront.response).real) + 1e-300
        excess = max(wavefront.misfit - measured.variance * (len(wavefront.response) - 2), 0.0)
        if excess > _ECHO_MISFIT and error:
            error = max(error, _COHERENT_SHARE * excess / max(1 - excess, 0.05))
        variance = measured.variance / 2 + error
        spread: Real = np.linalg.inv(wavefront.information)[:2, :2] * gain * variance
        sigma_deg, elevation_sigma_deg = self._search.sphere.sigmas_deg(lobe.direction, spread)
        azimuth_deg, elevation_deg = angles_deg(lobe.direction).tolist()
        reason = None
        if 1 - excess < _MIN_MATCH:
            reason = POOR_MATCH
        elif abs(azimuth_deg) > grid.fov_deg:
            reason = AT_EDGE
        elif max(sigma_deg, elevation_sigma_deg) > MAX_SIGMA_DEG:
            reason = TOO_WIDE
        return Estimate(
            "ok",
            azimuth_deg,
            max(sigma_deg, 1e-9),
            10 * math.log10(measured.signal / (gain * measured.noise)),
            1 - excess,
            reason,
            model_share=error / variance,
            elevation_deg=elevation_deg,
            elevation_sigma_deg=elevation_sigma_deg,
            range_wavelengths=1 / wavefront.parameters.item(2) if len(wavefront.parameters) > 2 else None,
        )
