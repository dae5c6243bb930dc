"""The `ml` method: every channel's amplitude and phase, under any plan."""

from receiver.engine.methods.base import Context, Estimate, Observation, feed
from receiver.engine.methods.misfit import MisfitJudge
from receiver.engine.methods.multi_source import MultiSourceML
from receiver.engine.methods.resolver import AmbiguityResolver
from receiver.engine.methods.tabulated import TabulatedSearch
from receiver.estimators.manifold import Manifold
from receiver.estimators.ml import Scan, Search, search, search_again
from receiver.results import Aim


class MaximumLikelihood:
    """One slot stands alone, unless the plan needs several to cover the field; then the track may help."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._resolver = AmbiguityResolver(context) if len(context.plan.cycle) > 1 else None
        self._tabulated = TabulatedSearch(context.grid, context.table) if context.table else None
        self._judge = MisfitJudge(context)
        self._several = MultiSourceML(context)
        self._scan: Scan | None = None

    def estimate(self, seen: Observation) -> Estimate:
        context = self._context
        tabulated_x = None
        if self._tabulated:
            tabulated_x, seen = self._tabulated.locate(seen)
        if several := self._several.follow(seen):
            return several
        found = self._search(seen)
        # The table's slope carries some of the angle, which the search with fixed gains cannot use.
        if (
            tabulated_x is not None
            and context.grid.distance(tabulated_x, found.fit.x) < context.grid.array_beamwidth
        ):
            found.fit.x = tabulated_x
        if several := self._several.estimate(seen, found):
            return several
        if self._resolver:
            return self._resolver.estimate(seen, found)
        estimate = self._judge.estimate(seen, found)
        feed(context.track, seen.index, estimate, estimate.model_share)
        # After any doubt the whole array searches again, which takes it one slot.
        if estimate.status == "ok" and context.plan.closed_loop:
            estimate.aim = Aim(context.track.angle_deg(seen.index + 1), tracking=True)
        return estimate

    def _search(self, seen: Observation) -> Search:
        context, scan, found = self._context, self._scan, None
        if scan and scan.manifold is seen.manifold and seen.detected is not False:
            found = search_again(seen.covariance, scan, context.model_error_rad)
        found = found or search(
            seen.covariance,
            seen.manifold,
            false_alarm=context.false_alarm,
            model_error_rad=context.model_error_rad,
            known=seen.detected,
        )
        self._scan = found.scan
        return found

    def unheard(self, manifold: Manifold, index: int) -> Aim | None:
        if self._resolver:
            return self._resolver.unheard(manifold, index)
        self._context.track.miss()
        return None
