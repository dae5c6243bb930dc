"""The emitters heard in a run, for its summary and for the window's table."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hardware.units import format_hz, wrap_deg
from receiver.results import Record, Source

_MAX_EMITTERS = 256
_ANGLES_KEPT = 200


def circular_median_deg(angles_deg: Sequence[float]) -> float:
    """The middle one of the angles, with the circle cut at the widest gap between them."""
    rising = np.sort(np.asarray(angles_deg))
    first = int(np.diff(rising, prepend=rising[-1] - 360).argmax())
    return wrap_deg(rising.item((first + (len(rising) - 1) // 2) % len(rising)))


@dataclass(slots=True)
class Emitter:
    """Its latest `ok` entry, or else its latest, with that slot and the RF frequency if it is known."""

    source: Source
    frequency_hz: float | None = None
    slot: int = 0
    time_s: float | None = None
    ok_slots: int = 0
    angles_deg: deque[float] = field(default_factory=lambda: deque(maxlen=_ANGLES_KEPT))

    def frequency_text(self) -> str:
        """The RF frequency, or else the offset, as precisely as the bandwidth warrants."""
        if self.source.offset_hz is None:
            return ""
        digits = -min(int(np.log10(max(3 * (self.source.bandwidth_hz or 1), 1))), 3)
        if self.frequency_hz:
            return format_hz(round(self.frequency_hz, digits))
        return ("+" if self.source.offset_hz >= 0 else "") + format_hz(
            round(self.source.offset_hz, digits) + 0.0
        )

    def width_text(self) -> str:
        """The bandwidth, to two digits."""
        return format_hz(float(f"{self.source.bandwidth_hz:.2g}")) if self.source.bandwidth_hz else ""


class EmitterLog:
    """`by_id` holds the most recently heard emitters."""

    def __init__(self) -> None:
        self.by_id: dict[int, Emitter] = {}

    def add(self, record: Record) -> None:
        """Note a record's emitters."""
        for source in record.sources:
            emitter = self.by_id.get(source.id or 0)
            if emitter is None:
                if len(self.by_id) >= _MAX_EMITTERS:
                    del self.by_id[min(self.by_id, key=lambda key: self.by_id[key].slot)]
                emitter = self.by_id[source.id or 0] = Emitter(source)
            emitter.slot, emitter.time_s = record.slot, record.time_s
            if source.status == "ok":
                emitter.ok_slots += 1
                emitter.angles_deg.append(source.angle_deg)
            elif emitter.ok_slots:
                continue
            shift_hz = (source.offset_hz or 0.0) - (record.sources[0].offset_hz or 0.0)
            emitter.source, emitter.frequency_hz = (
                source,
                record.frequency_hz and record.frequency_hz + shift_hz,
            )

    def lines(self, most: int) -> list[str]:
        """The emitters that were most often `ok`, in rising frequency."""
        often = sorted(
            (item for item in self.by_id.items() if item[1].ok_slots), key=lambda item: -item[1].ok_slots
        )
        lines = []
        for number, each in sorted(often[:most], key=lambda item: item[1].source.offset_hz or 0.0):
            band = f"{each.frequency_text()}, {each.width_text()} wide, " if each.source.bandwidth_hz else ""
            snr = "" if each.source.snr_db is None else f", SNR {round(each.source.snr_db)} dB"
            lines.append(
                f"emitter {number}: {band}{circular_median_deg(each.angles_deg):+.1f}°{snr}, "
                f"ok in {each.ok_slots} slots"
            )
        return lines + ([f"and {len(often) - most} more emitters"] if len(often) > most else [])
