"""The emitters heard so far. Each keeps its id and its track through pauses."""

import math
from dataclasses import dataclass, field

from hardware.units import wrap_deg
from receiver.band.signal import Signal
from receiver.tracking.track import Track

_MAX_ENTRIES = 256  # beyond this, the one that has been silent longest is forgotten
_GATE_SIGMAS = 4.0


@dataclass(slots=True, eq=False)
class Entry:
    """One emitter. `angle_deg` and `sigma_deg` are those of its last `ok`."""

    id: int
    offset: float
    bandwidth: float
    slot: int
    angle_deg: float | None = None
    sigma_deg: float = 0.0
    track: Track = field(default_factory=Track)


class Roster:
    """An emitter keeps its id if its band overlaps and its angle is within `gate_deg` plus its error."""

    def __init__(self, gate_deg: float) -> None:
        self._gate_deg = gate_deg
        self._entries: list[Entry] = []
        self._count = 0

    def turn(self, by_deg: float) -> None:
        """The array has turned clockwise."""
        for entry in self._entries:
            entry.track.turn(by_deg)
            entry.angle_deg = None if entry.angle_deg is None else entry.angle_deg - by_deg

    def enter(
        self, slot: int, signal: Signal, angle_deg: float, sigma_deg: float, *, ok: bool, model_share: float
    ) -> Entry:
        """The entry of an emitter of this slot. Only an `ok` angle moves its track."""
        best, least = None, math.inf
        for entry in self._entries:
            if entry.slot != slot and (overlap := signal.overlap(entry.offset, entry.bandwidth)):
                apart = 1.0
                if entry.angle_deg is not None:
                    gate_deg = self._gate_deg + _GATE_SIGMAS * math.hypot(sigma_deg, entry.sigma_deg)
                    apart = abs(wrap_deg(angle_deg - entry.angle_deg)) / gate_deg
                if (apart <= 1 or not ok) and apart - overlap < least:
                    best, least = entry, apart - overlap
        if best is None:
            if len(self._entries) >= _MAX_ENTRIES:
                self._entries.remove(min(self._entries, key=lambda each: each.slot))
            self._count += 1
            self._entries.append(best := Entry(self._count, signal.offset, signal.bandwidth, slot))
        best.slot, best.offset, best.bandwidth = slot, signal.offset, signal.bandwidth
        if ok:
            best.angle_deg, best.sigma_deg = angle_deg, sigma_deg
            best.track.update(slot, angle_deg, sigma_deg**2 * (1 - model_share), sigma_deg**2 * model_share)
        return best
