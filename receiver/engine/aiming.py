"""Where a closed-loop plan should point next."""

from msgspec.structs import replace

from receiver.estimators.arrays.beamformer import Beamformer
from receiver.estimators.arrays.field import FieldOfView
from receiver.estimators.inference.estimate import SURE_MASS
from receiver.results import Aim
from receiver.tracking.emitter import Emitter

_LISTEN_SHARE = 1 / 16  # while following an emitter, the share of slots that listen in all directions
_REAIM_BEAMS = 1 / 12  # the beams stay until the emitter is this share of a subarray's beamwidth away
_STRONG = 2.0  # designed weights hear an emitter this far above their threshold in every slot
_WEAK_MEMORY_SLOTS = 48  # for each slot that heard it: a weak detection may have been a false alarm
_SHARED_SLOTS, _SHARED_AIM = 16, 0.5  # emitters heard this lately take turns, between designed slots for all


class Aiming:
    """Follows an emitter that is found, probes the lobes of one that is not, and listens during a pause."""

    def __init__(self, field: FieldOfView, *, designed: bool) -> None:
        self._field, self._designed, self._strong = field, designed, _STRONG / field.array.subarrays
        self._turn = self._unsure_slots = 0

    def next(
        self, index: int, followed: Emitter | None, listed: list[Emitter], beamformer: Beamformer
    ) -> Aim | None:
        """The aim after slot `index`, which was taken with this `beamformer`."""
        if followed is None or followed.estimate is None:
            return None
        if not self._designed:
            # After a slot that is not ok the whole array searches again, unless the slot looked away.
            track, is_ok = followed.track, followed.slot == index and followed.is_ok
            searches = not track.alive or (not is_ok and _is_pointed(followed, beamformer))
            return None if searches else Aim(track.angle_deg(index + 1), tracking=True)
        self._turn += 1
        recent = [each for each in listed if index - each.slot < _SHARED_SLOTS]
        if len(recent) < 2:
            return self._aim(index, followed, beamformer)
        emitter = recent[self._turn % len(recent)]
        if emitter.is_ok and emitter.detectability > self._strong:
            return Aim(varied=True)  # pointing at it would hide the others
        aim = self._aim(index, emitter, beamformer)
        return aim and replace(aim, aimed_share=min(aim.aimed_share, _SHARED_AIM))

    def _aim(self, index: int, emitter: Emitter, beamformer: Beamformer) -> Aim | None:
        field, estimate, track = self._field, emitter.estimate, emitter.track
        assert estimate is not None, "an emitter that was heard has an estimate"
        silent_slots, strong = index - emitter.slot, emitter.detectability > self._strong
        if not strong and silent_slots > _WEAK_MEMORY_SLOTS * estimate.slots:
            return None
        if estimate.mass > SURE_MASS:
            self._unsure_slots = 0
            x = field.at(track.angle_deg(index + 1) if track.alive else estimate.angle_deg)
            reach = _REAIM_BEAMS * field.subarray_beamwidth
            if emitter.aim_x is None or field.distance(x, emitter.aim_x) > reach:
                emitter.aim_x = x
            if strong and silent_slots:
                shares = (0.0, _LISTEN_SHARE)
            elif silent_slots > 2:
                shares = (0.5, 0.25)
            else:
                shares = (1 - _LISTEN_SHARE, 0.0 if strong else _LISTEN_SHARE)
            return Aim(field.degrees(emitter.aim_x), *shares, tracking=track.alive, varied=not silent_slots)

        self._unsure_slots += not silent_slots
        if strong and not silent_slots:
            # Pointed and designed weights have different rivals, so they take turns.
            if self._unsure_slots > 2:
                return Aim(estimate.angle_deg, 0.25, 0.4, varied=True)
            return Aim(estimate.angle_deg, float(not _is_pointed(emitter, beamformer)))
        lobes = (estimate.angle_deg, *estimate.rival_deg)
        angle_deg = lobes[self._turn // 2 % len(lobes) if self._turn % 2 else 0]
        return Aim(angle_deg, *((0.4, 0.0) if strong else (0.5, 0.3)), varied=estimate.slots > 2)


def _is_pointed(emitter: Emitter, beamformer: Beamformer) -> bool:
    return emitter.gain(beamformer) > 0.6 * beamformer.weights.size
