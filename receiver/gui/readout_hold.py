"""Which slot the digits show: ones that change at every frame cannot be read."""

import math

from hardware.units import wrap_deg
from receiver.pipeline.control.messages import Reading
from receiver.results import Record

_HOLD_S = 0.2
_NOISE_SIGMAS = 5.0
_SEARCH_SIGMA_RATIO = 1.2
_SEARCH_HOLD_S = 0.5


class ReadoutHold:
    """`record` follows noise five times a second, and a real change at once."""

    def __init__(self) -> None:
        self.record: Record | None = None
        self.captured_s = self._since_s = -math.inf

    def follow(self, record: Record | None, captured_s: float, now_s: float, *, hold: bool) -> None:
        """Take the newest slot. Without `hold`, as when no more are coming, it is the one shown."""
        if record is self.record:
            return
        if not (hold and now_s - self._since_s < _HOLD_S and _alike(record, self.record)):
            self.record, self.captured_s, self._since_s = record, captured_s, now_s


def _alike(new: Record | None, old: Record | None) -> bool:
    """Whether two slots differ by no more than noise."""
    if new is None or old is None or (new.status, len(new.sources)) != (old.status, len(old.sources)):
        return False
    return all(
        min(abs(wrap_deg(one.angle_deg - other.angle_deg)) for other in old.sources)
        <= _NOISE_SIGMAS * one.sigma_deg
        for one in new.sources
    )


def looked_away(reading: Reading, before: Reading) -> bool:
    """Whether a slot of the `track` plan seems to be the lone one in a few that searches elsewhere.

    It hears the emitter badly by design, and would make the status of a sound track blink.
    """
    new, old = reading.record, before.record
    if old.status != "ok" or new.status == "invalid" or new.track_deg is None:
        return False
    worse = new.status != "ok" or (new.sigma_deg or 0) > _SEARCH_SIGMA_RATIO * (old.sigma_deg or 0)
    return worse and reading.captured_s - before.captured_s < _SEARCH_HOLD_S
