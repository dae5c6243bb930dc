"""Which slot the digits show: ones that change at every frame cannot be read."""

import math

from hardware.units import wrap_deg
from receiver.gui.emitters import Heard

_HOLD_S = 0.2
_NOISE_SIGMAS = 5.0
_SEARCH_SIGMA_RATIO = 1.2
_SEARCH_HOLD_S = 0.5


class ReadoutHold:
    """`heard` follows noise five times a second, and a real change at once."""

    def __init__(self) -> None:
        self.heard: Heard | None = None
        self._since_s = -math.inf

    def follow(self, new: Heard | None, now_s: float, *, hold: bool) -> Heard | None:
        """Take the newest slot. Without `hold`, as when no more are coming, it is the one shown."""
        held = hold and now_s - self._since_s < _HOLD_S and new and self.heard and _alike(new, self.heard)
        if new is not self.heard and not held:
            self.heard, self._since_s = new, now_s
        return self.heard


def _alike(new: Heard, old: Heard) -> bool:
    """Whether two slots differ by no more than noise."""
    if (new.record.status, new.sources.keys()) != (old.record.status, old.sources.keys()):
        return False
    return all(
        one.status == old.sources[emitter].status
        and abs(wrap_deg(one.angle_deg - old.sources[emitter].angle_deg)) <= _NOISE_SIGMAS * one.sigma_deg
        for emitter, one in new.sources.items()
    )


def looked_away(heard: Heard, before: Heard) -> bool:
    """Whether a slot of the `track` plan seems to be the lone one in a few that searches elsewhere.

    It hears the emitter badly by design, and would make the status of a sound track blink.
    """
    new, old = heard.record, before.record
    if old.status != "ok" or new.status == "invalid" or new.track_deg is None:
        return False
    worse = new.status != "ok" or (new.sigma_deg or 0) > _SEARCH_SIGMA_RATIO * (old.sigma_deg or 0)
    return worse and heard.reading.captured_s - before.reading.captured_s < _SEARCH_HOLD_S
