"""Choosing a slot's lobe by the track, on arrays too small to tell from one slot."""

import math

from receiver.engine.methods.base import Context, Estimate, Observation, doubt_of, feed, from_fit, from_search
from receiver.estimators.fit import Fit, estimate_errors, refine_peak
from receiver.estimators.ml import Search
from receiver.tracking.fusion import Fused, SlotSpectrum, fuse

# A lobe this many subarray beams from the track is the track's. Its nearest alias is then 7 dB down
# the beam's skirt, so taking the wrong one shows as a fall in power.
_GATE_BEAMS = 0.3
_GATE_LOBES = 0.6  # but where several lobes are that near, the track's must be nearer than this
# The fall in power that is put down to fading: more while nothing else suggests a change.
_MAX_FALL, _MAX_STEADY_FALL = 2.0, 4.0
_MAX_RISE_ELSEWHERE = 1.5
_COVERS = 0.7  # a slot looks at the track if it has this share of the best gain that the plan offers there
_GLANCES = 0.25  # below this share it hears the emitter through a sidelobe, where any error is magnified
_MAX_DOUBTS = 2
_MEMORY_SLOTS = 32

SEARCHING = "still searching: one slot of this array cannot tell the lobes apart"
LOOKED_AWAY = "this slot looked away from the track, to search"
OFF_TRACK = "the signal does not agree with the track"


class AmbiguityResolver:
    """Fuses one cycle of the plan to find the emitter, then checks every slot against the track."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._cycle: dict[int, tuple[Observation, Search, SlotSpectrum]] = {}
        self._cycle_x = 0.0  # where the track was when the cycle began
        self._level = 0.0  # the signal's power at one element
        self._best_gain = 0.0
        self._doubts = 0
        self._confirmed = False

    def estimate(self, seen: Observation, found: Search) -> Estimate:
        """The slot's own estimate, on the lobe that the track chooses if there is one."""
        track = self._context.track
        if track.alive:
            estimate = self._review(seen, found) or self._follow(seen, found)
            if not track.alive:
                self._cycle.clear()
        else:
            estimate = self._acquire(seen, found)
        estimate.aim = track.alive
        return estimate

    def _acquire(self, seen: Observation, found: Search) -> Estimate:
        context = self._context
        estimate = from_search(context.grid, found)
        if estimate.status == "ok":
            self._start(found.fit)
            self._feed(seen.index, found.fit, estimate)
            return estimate
        if found.rivals:
            estimate.reason = SEARCHING

        fused = self._fused(seen, found)
        if fused and fused.sure and (taken := self._take_up(fused.x, seen)):
            return taken
        # Even a cycle in doubt guesses the lobe far better than one slot.
        if fused and found.rivals and (fit := self._near(seen, found, fused.x)):
            estimate = self._helped(found, fit, estimate.reason)
            estimate.slots_used = len(context.plan.cycle)
        return estimate

    def _fused(self, seen: Observation, found: Search) -> Fused | None:
        """Add a slot to the cycle, and fuse that once it is whole."""
        plan = self._context.plan
        turn = plan.turn_of(seen.beams)
        if turn is None:
            return None
        self._cycle.pop(turn, None)
        self._cycle[turn] = (seen, found, SlotSpectrum.of(seen.covariance, seen.manifold, found.fit.noise))
        # A cycle counts from the first slot that heard anything: silence before that says nothing.
        if not any(each.detected for _, each, _ in self._cycle.values()):
            self._cycle.clear()
        if len(self._cycle) < len(plan.cycle):
            return None
        return fuse([glimpse for _, _, glimpse in self._cycle.values()], seen.manifold)

    def _review(self, seen: Observation, found: Search) -> Estimate | None:
        """Fuse the searching slots again and again, and move a track that is on the wrong lobe."""
        grid, track = self._context.grid, self._context.track
        x = grid.at(track.angle_deg(seen.index))
        # An emitter that moves smears the cycle, which then knows less than the track.
        if not self._cycle or grid.distance(x, self._cycle_x) > grid.array_beamwidth / 4:
            self._cycle.clear()
            self._cycle_x = x
        fused = self._fused(seen, found)
        if fused and fused.sure and grid.distance(fused.x, x) > _GATE_LOBES * grid.array_beamwidth:
            track.release()
            return self._take_up(fused.x, seen) or from_fit(grid, found.fit, found.rivals, OFF_TRACK)
        if len(self._cycle) == len(self._context.plan.cycle):
            self._cycle.clear()
        return None

    def _take_up(self, x: float, newest: Observation) -> Estimate | None:
        """Start the track from the cycle's slots that looked at x. If the newest did, estimate it."""
        slots = [(seen, found, seen.manifold.gain_at(x)) for seen, found, _ in self._cycle.values()]
        best_gain = max(gain for _, _, gain in slots)
        fits = [
            (seen, found, fit)
            for seen, found, gain in slots
            if gain >= _COVERS * best_gain
            and (fit := self._near(seen, found, x))
            and not doubt_of(self._context.grid, fit)
        ]
        if not fits:
            return None
        self._start(max((fit for _, _, fit in fits), key=lambda fit: fit.gain))
        self._context.track.slots = len(slots) - len(fits)
        for seen, found, fit in fits:
            estimate = self._helped(found, fit, None)
            self._feed(seen.index, fit, estimate)
        return estimate if fits[-1][0] is newest else None

    def _start(self, fit: Fit) -> None:
        self._cycle.clear()
        self._level, self._best_gain, self._doubts = fit.signal / fit.gain, fit.gain, 0

    def _follow(self, seen: Observation, found: Search) -> Estimate:
        grid, track = self._context.grid, self._context.track
        x = grid.at(track.angle_deg(seen.index))
        gain = seen.manifold.gain_at(x)
        self._best_gain = max(self._best_gain, gain)
        covers = gain >= _COVERS * self._best_gain
        if not found.detected:
            if covers:
                self._confirmed = False
                track.miss()
            return from_search(grid, found)

        fit = self._near(seen, found, x)
        if covers:
            steady = self._confirmed and gain >= 0.9 * self._best_gain
            steady = (
                steady
                and fit is not None
                and grid.distance(fit.x, x) < _GATE_BEAMS * grid.subarray_beamwidth / 3
            )
            least = self._level / (_MAX_STEADY_FALL if steady else _MAX_FALL)
            if fit and not doubt_of(grid, fit) and fit.signal / fit.gain >= least:
                self._level += 0.3 * (fit.signal / fit.gain - self._level)
                self._doubts = 0
                estimate = self._helped(found, fit, None)
                self._feed(seen.index, fit, estimate)
                return estimate
            self._doubts += 1
            track.miss()
        elif found.fit.signal > _MAX_RISE_ELSEWHERE * self._level * self._best_gain:
            self._doubts = _MAX_DOUBTS
        else:
            # On the beam's skirt the angle is frail: it counts only while it agrees closely with the track.
            if gain < _GLANCES * self._best_gain:
                return self._helped(found, fit or found.fit, LOOKED_AWAY)
            self._confirmed &= fit is not None and self._agrees(fit, seen.index)
            return self._helped(found, fit or found.fit, None if self._confirmed else LOOKED_AWAY)

        self._confirmed = False
        if self._doubts >= _MAX_DOUBTS:
            track.release()
        return from_fit(grid, found.fit, found.rivals, OFF_TRACK)

    def _agrees(self, fit: Fit, index: int) -> bool:
        grid, track = self._context.grid, self._context.track
        miss = grid.distance(fit.x, grid.at(track.angle_deg(index)))
        allowed = 3 * math.hypot(math.sqrt(fit.noise_variance), math.radians(track.sigma_deg(index)))
        return (
            miss <= min(allowed, _GATE_BEAMS * grid.subarray_beamwidth / 2)
            and 3 * math.sqrt(fit.variance) <= _GATE_BEAMS * grid.subarray_beamwidth
            and 0.5 <= fit.signal / (fit.gain * self._level) <= 2
        )

    def _near(self, seen: Observation, found: Search, x: float) -> Fit | None:
        """The slot's plausible lobe that is nearest to x, if it is within the gate."""
        grid = self._context.grid
        lobes = sorted((grid.distance(lobe, x), lobe) for lobe in (found.fit.x, *found.rivals))
        near = [lobe for distance, lobe in lobes if distance <= _GATE_BEAMS * grid.subarray_beamwidth]
        if not (found.detected and near) or (
            len(near) > 1 and lobes[0][0] > _GATE_LOBES * grid.array_beamwidth
        ):
            return None
        if near[0] == found.fit.x:
            return found.fit
        lobe = refine_peak(seen.covariance, seen.manifold, near[0])
        return estimate_errors(seen.covariance, lobe, self._context.model_error_rad)

    def _helped(self, found: Search, fit: Fit, reason: str | None) -> Estimate:
        grid = self._context.grid
        rivals = [x for x in (found.fit.x, *found.rivals) if grid.distance(x, fit.x) > grid.step]
        estimate = from_fit(grid, fit, rivals, reason)
        if rivals:
            estimate.slots_used = 1 + min(max(self._context.track.slots, 1), _MEMORY_SLOTS)
        return estimate

    def _feed(self, index: int, fit: Fit, estimate: Estimate) -> None:
        self._confirmed = True
        feed(self._context.track, index, estimate, fit.model_variance / fit.variance)
