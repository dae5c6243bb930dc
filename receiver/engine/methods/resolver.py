"""The lobe and the status from the evidence of several slots, and where to point next."""

import math

from receiver.engine.methods.base import (
    POOR_MATCH,
    RIVALS,
    Context,
    Estimate,
    Observation,
    doubt_of,
    feed,
    from_fit,
    from_search,
)
from receiver.estimators.fit import RIVAL_LOG_ODDS, Fit, estimate_errors, refine_peak
from receiver.estimators.manifold import Manifold
from receiver.estimators.ml import Search
from receiver.results import Aim
from receiver.tracking.evidence import MAX_DOUBT, Evidence, Posterior

_MIN_MATCH = 0.4  # from real recordings: above it, 1% of plane-wave fits are over 12° out
_SIDELOBE_GAIN_RATIO = 0.25  # a slot with less of the mean gain hears the emitter through a sidelobe
_COARSE_VARIANCE_RATIO = 4.0  # a slot whose own angle is this much worse reports the fused angle
_END_SIGMAS = 4.0
_LISTEN_SHARE = 1 / 16  # while following an emitter, the share of slots that listen in all directions
_REAIM_BEAMS = 1 / 12  # the beams stay until the emitter is this share of a subarray's beamwidth away
# How many silent slots the evidence is kept for. A weak detection may be a false alarm, so it goes sooner.
_MEMORY_SLOTS, _WEAK_MEMORY_SLOTS = 10_000, 48
_STRONG_AUDIBILITY = 2.0  # designed weights hear an emitter this far above their threshold in every slot

SEARCHING = "still searching: one slot of this array cannot tell the lobes apart"
LOOKED_AWAY = "this slot looked away from the track, to search"
OFF_TRACK = "the signal does not agree with the track"


class AmbiguityResolver:
    """For arrays whose plan changes its weights from slot to slot."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._evidence = Evidence(context.grid, context.model_error_rad)
        self._posterior: Posterior | None = None
        self._silent_slots = self._unsure_slots = self._probes = 0
        self._aim_x = math.inf
        # No setting of the weights shows a phase error of a whole channel, which a few channels turn into
        # angle.
        centres = context.grid.centred.mean(axis=1)
        self._channel_variance = context.model_error_rad**2 / (float((centres**2).sum()) + 1.0)

    def estimate(self, seen: Observation, found: Search) -> Estimate:
        """The slot's estimate on the most probable lobe."""
        if not found.detected:
            estimate = from_search(self._context.grid, found)
            estimate.aim = self.unheard(seen.manifold, seen.index)
            return estimate
        context, grid, track = self._context, self._context.grid, self._context.track
        track_x = grid.at(track.angle_deg(seen.index)) if track.alive else None
        self._posterior = posterior = self._evidence.add(seen.covariance, seen.manifold, track_x)
        self._silent_slots = 0
        sure = posterior.sure
        self._unsure_slots = 0 if sure else self._unsure_slots + 1
        if track_x is not None and not (sure and grid.distance(posterior.x, track_x) < grid.array_beamwidth):
            track.release()
        if not track.alive:
            self._evidence.detach()

        fit = self._fit_near(seen, found, posterior)
        in_lobe = grid.distance(fit.x, posterior.x) < grid.array_beamwidth / 2
        if posterior.echo_ratio > 2 and posterior.slots > 1:
            own = in_lobe and self._is_pointed(fit.gain)  # only pointed beams reject echoes
        else:
            own = in_lobe and fit.variance < _COARSE_VARIANCE_RATIO * posterior.variance
        fit.match = fit.match if posterior.slots == 1 else posterior.match
        if not own:
            fit.x, fit.noise_variance, fit.model_variance = posterior.x, 0.0, posterior.variance
        fit.model_variance = max(fit.model_variance, (posterior.echo_ratio - 1) * posterior.variance)
        rivals = self._other_end(fit) if sure else self._lobes(posterior)[1:]
        fit.model_variance += self._channel_variance
        if not sure:
            reason = SEARCHING
        elif rivals:
            reason = RIVALS
        elif posterior.change > MAX_DOUBT:
            reason = OFF_TRACK
        elif fit.gain < _SIDELOBE_GAIN_RATIO * grid.array.subarrays:
            reason = LOOKED_AWAY
        else:
            reason = None
        reason = POOR_MATCH if fit.match < _MIN_MATCH else reason or doubt_of(grid, fit)
        estimate = from_fit(grid, fit, rivals, reason)
        if found.rivals or not own or grid.distance(found.fit.x, fit.x) > grid.step:
            estimate.slots_used = posterior.slots
        estimate.model_share = fit.model_variance / fit.variance
        if reason != LOOKED_AWAY and (own or reason or not track.alive):
            feed(context.track, seen.index, estimate, estimate.model_share)
        estimate.aim = self._aim(seen.manifold, seen.index, posterior)
        return estimate

    def _fit_near(self, seen: Observation, found: Search, posterior: Posterior) -> Fit:
        """The slot's own fit at the most probable lobe, with the model error that all the slots show."""
        context = self._context
        if not posterior.misfit and context.grid.distance(found.fit.x, posterior.x) < context.grid.step:
            return found.fit
        # Half of the misfit is in amplitude, which does not move the angle.
        model_error_rad = math.sqrt(context.model_error_rad**2 + posterior.misfit / 2)
        peak = refine_peak(seen.covariance, seen.manifold, posterior.x)
        return estimate_errors(seen.covariance, peak, model_error_rad)

    def _other_end(self, fit: Fit) -> list[float]:
        """The far end of a uniform line, if an error in the slope of the phases could bring it here."""
        grid = self._context.grid
        if grid.array.spacing is None:
            return []
        alias = fit.x - math.copysign(1 / grid.array.spacing, fit.x)
        near = abs(alias) - grid.limit < _END_SIGMAS * math.sqrt(fit.variance)
        return [grid.inside(alias)] if near else []

    def _is_pointed(self, gain: float) -> bool:
        array = self._context.grid.array
        return gain > 0.7 * array.subarrays * array.elements

    def _lobes(self, posterior: Posterior) -> list[float]:
        """The x of each lobe that is still possible, the most probable first."""
        grid, level = self._context.grid, float(posterior.probability.max()) * math.exp(-RIVAL_LOG_ODDS)
        lobes = [posterior.x]
        for x, _ in grid.peaks(posterior.probability, level):
            if all(grid.distance(x, each) > grid.array_beamwidth / 2 for each in lobes):
                lobes.append(x)
        return lobes

    def unheard(self, manifold: Manifold, index: int) -> Aim | None:
        """Note a slot in which the emitter was not heard, and give the aim for the next."""
        grid, posterior = self._context.grid, self._posterior
        if posterior is None:
            return None
        self._evidence.add_silence(manifold)
        self._silent_slots += 1
        if posterior.audibility * manifold.gain_at(posterior.x) > grid.array.subarrays / 2:
            self._context.track.miss()
        strong = posterior.audibility > _STRONG_AUDIBILITY
        if self._silent_slots <= (_MEMORY_SLOTS if strong else _WEAK_MEMORY_SLOTS * posterior.slots):
            return self._aim(manifold, index, posterior)
        self._evidence.clear()
        self._context.track.release()
        self._posterior = None
        return None

    def _aim(self, manifold: Manifold, index: int, posterior: Posterior) -> Aim:
        """Follow an emitter that is found, probe the lobes of one that is not, and listen during a pause."""
        grid, track = self._context.grid, self._context.track
        strong = posterior.audibility > _STRONG_AUDIBILITY
        if posterior.sure and posterior.change < MAX_DOUBT:
            x = grid.at(track.angle_deg(index + 1)) if track.alive else posterior.x
            if (
                self._aim_x == math.inf
                or grid.distance(x, self._aim_x) > _REAIM_BEAMS * grid.subarray_beamwidth
            ):
                self._aim_x = x
            if strong and self._silent_slots:
                shares = (0.0, _LISTEN_SHARE)
            elif self._silent_slots > 2:
                shares = (0.5, 0.25)
            else:
                shares = (1 - _LISTEN_SHARE, 0.0 if strong else _LISTEN_SHARE)
            return Aim(
                grid.degrees(self._aim_x), *shares, tracking=track.alive, varied=not self._silent_slots
            )

        pointed = self._is_pointed(manifold.gain_at(posterior.x))
        if strong and not self._silent_slots:
            # Pointed and designed weights have different rivals, so they take turns.
            if max(posterior.slots, self._unsure_slots) > 2:
                return Aim(grid.degrees(posterior.x), 0.25, 0.4, varied=True)
            return Aim(grid.degrees(posterior.x), float(not pointed))
        lobes = self._lobes(posterior)
        self._probes += 1
        x = lobes[self._probes // 2 % len(lobes) if self._probes % 2 else 0]
        return Aim(grid.degrees(x), *((0.4, 0.0) if strong else (0.5, 0.3)), varied=posterior.slots > 2)
