"""Several emitters in one slot."""

from hardware.units import wrap_deg
from receiver.engine.methods.base import POOR_MATCH, RIVALS, Context, Estimate, Observation, feed
from receiver.estimation import MAX_SOURCES
from receiver.estimators.count import count_emitters
from receiver.estimators.joint import fit_jointly
from receiver.estimators.ml import Search
from receiver.results import Aim, Source, Status

_MIN_MATCH = 0.5
_FOLLOW_DB = 6.0  # the track stays with its emitter until another is this much stronger


class MultiSourceML:
    """Counts the emitters, unless their number is given, and fits them together."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._count = 0

    def estimate(self, seen: Observation, found: Search) -> Estimate | None:
        """The strongest emitter, with the `others`; None where there are not several."""
        context, grid, track = self._context, self._context.grid, self._context.track
        if not found.detected:
            self._count = 0
            return None
        self._count = context.sources or count_emitters(
            seen.covariance, most=MAX_SOURCES, before=self._count, false_alarm=context.false_alarm
        )
        joint = fit_jointly(
            seen.covariance,
            seen.manifold,
            first=found.fit.x,
            count=self._count,
            false_alarm=context.false_alarm,
            model_error_rad=context.model_error_rad,
        )
        if joint is None:
            return None
        reason = POOR_MATCH if joint.match < _MIN_MATCH else RIVALS if joint.rivals else None

        status: Status = "ambiguous" if reason else "ok"
        sources = [
            Estimate(
                status,
                grid.degrees(wave.x),
                grid.sigma_deg(wave.x, wave.variance),
                wave.snr_db,
                joint.match,
                reason,
            )
            for wave in joint.waves
        ]

        followed = sources[0]
        if track.alive:
            strong = [source for source in sources if source.snr_db >= sources[0].snr_db - _FOLLOW_DB]
            followed = min(
                strong, key=lambda source: abs(wrap_deg(source.angle_deg - track.angle_deg(seen.index)))
            )
        feed(track, seen.index, followed, joint.model_share)
        estimate = sources[0]
        estimate.others = tuple(Source(each.angle_deg, each.sigma_deg, each.snr_db) for each in sources[1:])
        estimate.rival_deg = tuple(grid.degrees(x) for x in joint.rivals)
        estimate.aim = Aim(track.angle_deg(seen.index + 1), tracking=estimate.status == "ok")
        return estimate
