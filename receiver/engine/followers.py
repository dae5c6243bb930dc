"""An estimator for each part of the band in which a signal has been heard, at that signal's wavelength."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from receiver.band.signal import Signal
from receiver.engine.manifolds import Manifolds
from receiver.engine.methods.base import Context, Method
from receiver.estimation import MAX_SOURCES, Setup
from receiver.estimators.grid import SearchGrid
from receiver.results import Aim
from receiver.tracking.track import Track

# A wavelength is exact enough when its error moves an angle by less than this share of a beamwidth.
_WAVELENGTH_BEAMS = 2e-3
_MAX_FOLLOWERS = 2 * MAX_SOURCES
_SHARED_AIM = 0.25  # with several emitters, the share of slots that point at one that is already found
_AIMED_FOR_SLOTS = 256  # an emitter that has been silent for longer no longer takes turns


@dataclass(slots=True, eq=False)
class Follower:
    """The state for one signal. `scale` is its frequency over the one that the plan was made for."""

    context: Context
    method: Method
    manifolds: Manifolds
    scale: float = 1.0
    offset: float = 0.0
    bandwidth: float = 1.0
    heard_slot: int | None = None
    aim: Aim | None = None


class Followers:
    """Pairs each slot's signals with the followers of earlier slots.

    `primary` gave the last record's angle.
    """

    def __init__(
        self,
        setup: Setup,
        context: Context,
        make_method: Callable[[Context], Method],
        manifolds: Callable[[SearchGrid], Manifolds],
    ) -> None:
        self._setup, self._context = setup, context
        self._make_method, self._manifolds = make_method, manifolds
        self.primary = Follower(context, make_method(context), manifolds(context.grid))
        self.all = [self.primary]
        self._turn = 0

    def pair(self, signals: list[Signal]) -> list[tuple[Follower, Signal]]:
        """The signals to estimate, each with its follower."""
        most = self._context.sources or MAX_SOURCES
        if most == 1:
            signals = [self._strongest(signals)]
            if len(self.all) == 1 and (self.primary.heard_slot is None or signals[0].bandwidth == 1):
                return [(self._tuned(self.primary, signals[0]), signals[0])]
        signals, free = signals[:most], list(self.all)
        paired: dict[int, Follower] = {}
        scores = [
            (score, n, follower)
            for n, signal in enumerate(signals)
            for follower in free
            if (score := signal.overlap(follower.offset, follower.bandwidth))
        ]
        for _, n, follower in sorted(scores, key=lambda each: -each[0]):
            if n not in paired and follower in free:
                paired[n] = follower
                free.remove(follower)
        # One emitter that hops or drifts in frequency keeps its track and its evidence.
        return [
            (self._tuned(paired.get(n) or (self.primary if most == 1 else self._new()), signal), signal)
            for n, signal in enumerate(signals)
        ]

    def aim(self, index: int) -> Aim | None:
        """The followers of recent emitters take turns to aim the next slot."""
        if len(self.all) == 1:
            return self.primary.aim
        aims = [
            each.aim
            for each in self.all
            if each.aim and each.heard_slot is not None and index - each.heard_slot < _AIMED_FOR_SLOTS
        ]
        if len(aims) < 2 or self._context.plan.name != "designed":
            return self.primary.aim or next(iter(aims), None)
        self._turn += 1
        aim = aims[self._turn % len(aims)]
        # Designed weights hear all the emitters at once.
        return Aim(
            aim.angle_deg,
            min(aim.aimed_share, _SHARED_AIM if aim.tracking else 1),
            aim.sweep_share,
            aim.tracking,
            aim.varied,
        )

    def _strongest(self, signals: list[Signal]) -> Signal:
        """The followed signal stays until another is clearly stronger, whichever way the beams point."""
        primary = self.primary
        if len(signals) == 1 or primary.heard_slot is None:
            return signals[0]
        ratio = 2 * self._context.grid.array.elements
        near = [each for each in signals if ratio * each.power > signals[0].power] or signals
        return max(near, key=lambda each: each.overlap(primary.offset, primary.bandwidth))

    def _new(self) -> Follower:
        if len(self.all) >= _MAX_FOLLOWERS:
            self.all.remove(min(self.all, key=lambda each: each.heard_slot or -1))
        context = replace(self._context, track=Track())
        self.all.append(Follower(context, self._make_method(context), self._manifolds(context.grid)))
        return self.all[-1]

    def _tuned(self, follower: Follower, signal: Signal) -> Follower:
        """Give the follower the signal's wavelength. An array given in wavelengths is right as it is."""
        info, grid = self._setup.info, self._context.grid
        if info.layout.unit != "m" or not (info.frequency_hz and info.sample_rate_hz and signal.detected):
            return follower
        planned_hz = info.frequency_hz + (self._setup.estimation.offset_hz or 0.0)
        scale = (info.frequency_hz + signal.offset * info.sample_rate_hz) / planned_hz
        step = _WAVELENGTH_BEAMS * min(grid.array_beamwidth, 0.25)
        if scale > 0 and abs(scale - follower.scale) > max(
            step, 4 * signal.offset_error * info.sample_rate_hz / planned_hz
        ):
            follower.scale = 1 + round((scale - 1) / step) * step
            scaled = SearchGrid(grid.array.scaled(follower.scale), grid.fov_deg)
            follower.context = replace(follower.context, grid=scaled)
            follower.method, follower.manifolds = self._make_method(follower.context), self._manifolds(scaled)
        return follower
