"""What explains a signal that a plane wave from the horizon fits poorly: a fault, curvature or elevation."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hardware.array import Complex
from receiver.engine.methods.base import Context, Estimate, Observation, from_search
from receiver.estimators import faults
from receiver.estimators.manifold import Manifold
from receiver.estimators.ml import Search, search
from receiver.estimators.near_field import CLEAR_CHANCE, NearField, NearSource
from receiver.estimators.sphere import Sphere, angles_deg
from receiver.estimators.two_angles import TwoAngleSearch
from receiver.estimators.wavefront import Measured

_LEAST_MISFIT = 0.002  # a smaller one is not worth the time to explain
_SAME_RESPONSE = 0.002  # a response that has changed by less has the same explanation
_CONFIRMING_SLOTS = 3  # a cause is named once it has explained this many slots
_SAME_ANGLE_DEG = 5.0
_MAX_ELEVATION_ELEMENTS = 64
_ELEVATION_LEFT, _MAX_ELEVATION_MISFIT, _MIN_ELEVATION_DEG = 0.2, 0.08, 15.0

_SURE_VARIANCE = 1e-3  # with this little noise, one slot shows that a channel is deaf
_MAX_NAMED = 4

_QUIET = (
    "channel {} hears almost none of the signal, and is left out; it may be dead or weak: "
    "check its antenna and cable"
)
_UNLIKE = (
    "channel {} is loud but not coherent with the others, and is left out; its samples may lag: "
    "hdoa info measures that, and hdoa calibrate takes it out"
)
_MAY_BE_NEAR = "a near source fits better, but a far one at another angle is possible"
_POSSIBLE_FAULT = "a faulty channel and another direction would fit as well"
ELEVATED = "the signal seems to come from above the horizon; --find-elevation measures it"


@dataclass(slots=True)
class _Other:
    """An explanation that puts the emitter at `x`, and that the user must confirm."""

    x: float
    misfit: float
    text: str


class MisfitJudge:
    """For arrays whose slots stand alone."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._near_field = NearField(context.grid)
        self._counts: Counter[str] = Counter()
        self._unexplained: tuple[Manifold, Complex] | None = None

    def estimate(self, seen: Observation, found: Search) -> Estimate:
        """The slot's estimate, with what explains its misfit taken into account."""
        grid, fit, channels = self._context.grid, found.fit, seen.covariance.channels
        evident = max(_LEAST_MISFIT, fit.scatter / fit.signal * (3 * math.sqrt(channels) + 4))
        if not found.detected or 1 - fit.match < evident or seen.covariance.snapshots < 2:
            return self._plain(found)
        measured, manifold = Measured.of(seen.covariance), seen.manifold
        before = self._unexplained
        if before and before[0] is manifold and measured.misfits(before[1]) < _SAME_RESPONSE:
            return self._plain(found)

        notes: dict[str, str] = {}
        quiet, unlike = (
            faults.deaf_channels(measured, seen.covariance.power) if grid.array.elements == 1 else ([], [])
        )
        if (deaf := quiet + unlike) and np.count_nonzero(manifold.weights) - len(deaf) >= 2:
            weights = manifold.weights.copy()
            weights[deaf] = 0
            seen = replace(seen, covariance=seen.covariance.without(deaf))
            manifold, measured = Manifold(grid, weights), Measured.of(seen.covariance)
            found = self._search(seen, manifold)
            notes |= {f"deaf {k}": _QUIET.format(k) for k in quiet[:_MAX_NAMED]}
            notes |= {f"unlike {k}": _UNLIKE.format(k) for k in unlike[:_MAX_NAMED]}
        near = self._near_field.find(
            seen.covariance, manifold, measured, x=found.fit.x, model_error_rad=self._context.model_error_rad
        )
        other = self._other(seen, manifold, measured, float(measured.misfits(found.fit.response)))
        if near and not near.is_clear and grid.distance(near.x, found.fit.x) < grid.array_beamwidth / 4:
            near = None
        if near and not (other and other.misfit < near.misfit):
            estimate = self._near(seen, manifold, near)
            # If the curvature is an accident, the plane wave's wider error bar is the true one.
            plane_sigma_deg = grid.sigma_deg(found.fit.x, found.fit.variance)
            doubt = min(near.chance / CLEAR_CHANCE, 1.0)
            estimate.sigma_deg = max(estimate.sigma_deg, plane_sigma_deg * math.sqrt(doubt))
            if not near.is_clear:
                estimate.status, estimate.reason, estimate.range_wavelengths = "ambiguous", _MAY_BE_NEAR, None
                estimate.rival_deg = (grid.degrees(found.fit.x), *estimate.rival_deg)
        else:
            estimate = self._plain(found)
            if other:
                if other.text != _POSSIBLE_FAULT:
                    notes[other.text] = other.text
                apart_deg = abs(math.remainder(grid.degrees(other.x) - estimate.angle_deg, 360))
                if estimate.status != "ok" or apart_deg > min(3 * estimate.sigma_deg, _SAME_ANGLE_DEG):
                    estimate.status, estimate.reason = "ambiguous", other.text
                    estimate.rival_deg = (grid.degrees(other.x), *estimate.rival_deg)
        self._unexplained = None if near or notes or other else (manifold, measured.vector)
        self._counts.update(notes.keys())
        if deaf and measured.variance < _SURE_VARIANCE:
            self._counts.update(
                dict.fromkeys(
                    [kind for kind in notes if kind.startswith(("deaf", "unlike"))], _CONFIRMING_SLOTS
                )
            )
        estimate.notes = {
            kind: text for kind, text in notes.items() if self._counts[kind] >= _CONFIRMING_SLOTS
        }
        estimate.explained = bool(near or notes)
        return estimate

    def _plain(self, found: Search) -> Estimate:
        estimate = from_search(self._context.grid, found)
        estimate.model_share = found.fit.model_variance / found.fit.variance
        return estimate

    def _search(self, seen: Observation, manifold: Manifold) -> Search:
        context = self._context
        return search(
            seen.covariance,
            manifold,
            false_alarm=context.false_alarm,
            model_error_rad=context.model_error_rad,
            known=True,
        )

    def _near(self, seen: Observation, manifold: Manifold, near: NearSource) -> Estimate:
        """With the curvature moved into the weights, a plane-wave fit gives the error bar and rivals."""
        grid = self._context.grid
        curved = near.wave * grid.steering_at(np.array([near.x]))[:, 0].conj()
        estimate = self._plain(self._search(seen, Manifold(grid, manifold.weights * curved.conj())))
        if grid.distance(grid.at(estimate.angle_deg), near.x) < grid.array_beamwidth / 2:
            estimate.range_wavelengths = 1 / near.curvature
        return estimate

    def _other(
        self, seen: Observation, manifold: Manifold, measured: Measured, plane: float
    ) -> _Other | None:
        array, others = self._context.grid.array, []
        if array.elements == 1 and 3 < array.subarrays <= faults.MAX_CHANNELS:
            tried = faults.try_faults(measured, manifold, plane)
            for n, fault in enumerate(tried.kinds):
                # A fault that earlier slots showed needs only to fit as well as no fault does.
                known = self._counts and self._counts[str(fault)] >= _CONFIRMING_SLOTS
                if n == tried.best or (known and tried.misfit.item(n) < plane):
                    text = str(fault) if known or tried.is_clear else _POSSIBLE_FAULT
                    others.append(_Other(tried.x.item(n), tried.misfit.item(n), text))
        if self._sphere is not None:
            best = self._sphere.lobes(seen.covariance, manifold.weights, measured, most=1)[0]
            azimuth_deg, elevation_deg = angles_deg(best.direction).tolist()
            misfit = best.wavefront.misfit - measured.noise_misfit()
            if (
                misfit < min(_ELEVATION_LEFT * plane, _MAX_ELEVATION_MISFIT)
                and elevation_deg > _MIN_ELEVATION_DEG
            ):
                others.append(_Other(math.radians(azimuth_deg), best.wavefront.misfit, ELEVATED))
        return min(others, key=lambda other: other.misfit, default=None)

    @cached_property
    def _sphere(self) -> TwoAngleSearch | None:
        grid = self._context.grid
        points = grid.array.points.reshape(-1, 3)
        flat = np.linalg.matrix_rank(points, tol=1e-6) == 2 and grid.array.subarrays > 3
        if not flat or len(points) > _MAX_ELEVATION_ELEMENTS or grid.array_beamwidth < 0.05:
            return None
        return TwoAngleSearch(Sphere(grid.array, grid.fov_deg))
