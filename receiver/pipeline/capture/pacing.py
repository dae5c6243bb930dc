"""When a source that can wait is next read."""

from dataclasses import dataclass

from hardware.errors import InputError
from hardware.frontend import Slot, SourceInfo

WATCHABLE_HZ = 20.0
_SHORTEST_PLAY_S = 10.0
_CATCH_UP_S = 0.05
_LONGEST_GAP_S = 2.0


@dataclass
class Pacer:
    """A slot rate, or a multiple of real time. With neither: flat out, or if `watched` a pace for the eye."""

    slot_rate_hz: float | None = None
    speed: float | None = None
    watched: bool = False
    due_s: float = 0.0
    _time_s: float | None = None  # of the last slot
    _gap_s: float = 0.0  # between the end of the slot before that and its start

    def check(self, info: SourceInfo) -> None:
        """Refuse a pace that this source cannot keep."""
        if self.slot_rate_hz is not None and self.speed is not None:
            raise InputError("--speed and --slot-rate each set the pace; keep one")
        if self.speed is not None and info.sample_rate_hz is None:
            raise InputError("--speed needs the file's sample rate; give --sample-rate, or use --slot-rate")
        if self.slot_rate_hz and info.realtime:
            raise InputError("a radio keeps its own pace; change its sample rate or snapshots instead")

    def rate_hz(self, info: SourceInfo) -> float:
        """Slots a second; 0 is flat out."""
        real_hz = info.sample_rate_hz and 1 / (info.snapshots / info.sample_rate_hz + self._gap_s)
        if info.realtime:
            return 0.0
        if self.slot_rate_hz is not None:
            return self.slot_rate_hz
        if self.speed is not None and real_hz:
            return self.speed * real_hz
        if not self.watched:
            return 0.0
        if info.length_snapshots is None or not real_hz:
            return WATCHABLE_HZ
        # Real time, slowed for a file that would be over before anyone had looked.
        return min(real_hz, max(WATCHABLE_HZ, info.length_snapshots / info.snapshots / _SHORTEST_PLAY_S))

    def tick(self, info: SourceInfo, slot: Slot, now_s: float) -> None:
        """A slot was read. A late one is made up for, but a pause is not."""
        # A radio's buffers were recorded with gaps between them, which are part of real time.
        self._gap_s = 0.0
        if slot.time_s is not None and self._time_s is not None and info.sample_rate_hz and not slot.restart:
            gap_s = slot.time_s - self._time_s - info.snapshots / info.sample_rate_hz
            self._gap_s = min(gap_s, _LONGEST_GAP_S) if gap_s > 1e-9 else 0.0
        self._time_s = slot.time_s
        rate_hz = self.rate_hz(info)
        start_s = self.due_s if now_s - self.due_s < _CATCH_UP_S else now_s
        self.due_s = start_s + 1 / rate_hz if rate_hz else 0.0
