"""Several emitters in one slot."""

import math

from hardware.units import wrap_deg
from receiver.engine.methods.base import (
    MAX_SIGMA_DEG,
    POOR_MATCH,
    RIVALS,
    TOO_WIDE,
    Context,
    Estimate,
    Observation,
    feed,
)
from receiver.estimation import MAX_SHARING
from receiver.estimators.count import count_emitters, is_noise
from receiver.estimators.joint import Joint, fit_again, fit_jointly
from receiver.estimators.ml import Search
from receiver.results import Aim, Status

_MIN_MATCH = 0.5
_MIN_SURE_MATCH = 0.9
_MAX_BLEND_CHANNELS = 16  # a larger array resolves emitters that would blend on a small one
_BLEND_SHARE = 0.02  # a second eigenvalue under this share of the first hardly moves the angle
_FOLLOW_DB = 3.0  # the record stays with its emitter until another is this much stronger


class MultiSourceML:
    """Counts the emitters, unless their number is given, and fits them together."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._count = 0
        self._xs: list[float] = []  # the last slot's directions, if they were sure

    def follow(self, seen: Observation) -> Estimate | None:
        """The last slot's emitters fitted again, if they are all still clear and nothing else is heard."""
        context, covariance, xs = self._context, seen.covariance, self._xs
        self._xs = []
        if not xs or seen.count not in (None, len(xs)) or seen.detected is False:
            return None
        if covariance.live_channels < covariance.channels or covariance.snapshots <= 2 * len(xs):
            return None
        joint = fit_again(covariance, seen.manifold, xs, context.model_error_rad)
        # Twice what noise alone can give, so that a full search would count each of them too.
        clear_snr = 2 * (1 + math.sqrt(covariance.channels / covariance.snapshots)) ** 2
        if joint.rivals or joint.match < _MIN_SURE_MATCH or joint.least_snr < clear_snr:
            return None
        alone = is_noise(
            joint.incoherent, rank=len(xs), snapshots=covariance.snapshots, false_alarm=context.false_alarm
        )
        return self._report(seen, joint) if alone else None

    def estimate(self, seen: Observation, found: Search) -> Estimate | None:
        """The strongest emitter, with the `others`; None where there are not several."""
        context = self._context
        if not found.detected or (seen.count == 1 and not _would_blend(seen, found)):
            self._count = 0
            return None
        self._count = (
            min(seen.count, MAX_SHARING)
            if seen.count and seen.count > 1
            else count_emitters(
                seen.covariance,
                most=2 if seen.count == 1 else MAX_SHARING,
                before=self._count,
                false_alarm=context.false_alarm,
            )
        )
        joint = fit_jointly(
            seen.covariance,
            seen.manifold,
            first=found.fit.x,
            count=self._count,
            false_alarm=context.false_alarm,
            model_error_rad=context.model_error_rad,
        )
        # Where one emitter was asked for, a doubtful pair is no better than the single fit.
        if joint is None or (seen.count == 1 and (joint.rivals or joint.match < _MIN_SURE_MATCH)):
            return None
        return self._report(seen, joint)

    def _report(self, seen: Observation, joint: Joint) -> Estimate | None:
        grid, track = self._context.grid, self._context.track
        # A few channels are searched as quickly as they are followed, and can hide a wrong fit.
        if (
            not joint.rivals
            and joint.match >= _MIN_SURE_MATCH
            and seen.covariance.channels > _MAX_BLEND_CHANNELS
        ):
            self._xs = [wave.x for wave in joint.waves]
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
                model_share=joint.model_share,
            )
            for wave in joint.waves
        ]

        for source in sources:
            if source.sigma_deg > MAX_SIGMA_DEG:
                if seen.count == 1:
                    return None
                source.status, source.reason = "ambiguous", source.reason or TOO_WIDE

        followed = sources[0]
        if track.alive:
            strong = [source for source in sources if source.snr_db >= sources[0].snr_db - _FOLLOW_DB]
            followed = min(
                strong, key=lambda source: abs(wrap_deg(source.angle_deg - track.angle_deg(seen.index)))
            )
        feed(track, seen.index, followed, joint.model_share)
        estimate = followed
        estimate.others = tuple(each for each in sources if each is not followed)
        estimate.rival_deg = tuple(grid.degrees(x) for x in joint.rivals)
        estimate.aim = Aim(track.angle_deg(seen.index + 1), tracking=estimate.status == "ok")
        return estimate


def _would_blend(seen: Observation, found: Search) -> bool:
    """Whether a second emitter is strong enough to pull a single fit toward itself, on a digital array."""
    covariance, fit = seen.covariance, found.fit
    channels = covariance.channels
    # The single fit counts a second emitter as noise.
    if not 2 < channels <= _MAX_BLEND_CHANNELS or fit.noise * (channels - 1) < _BLEND_SHARE * fit.power:
        return False
    if seen.manifold.grid.array.elements > 1:
        return False
    values = covariance.eigenvalues().tolist()
    if len(values) < 3:
        return False
    noise = sum(values[2:]) / len(values[2:])
    noise_edge = 2 * noise * (1 + 2 * math.sqrt(channels / covariance.snapshots)) ** 2
    return bool(values[1] > max(noise_edge, _BLEND_SHARE * values[0]))
