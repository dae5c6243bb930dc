"""The emitters heard in a run, for its summary and for the window's table."""

import math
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


def frequency_text(value_hz: float, width_hz: float | None, *, is_offset: bool) -> str:
    """A frequency, or an offset with its sign, as precisely as the bandwidth warrants."""
    digits = -min(int(np.log10(max(3 * (width_hz or 1), 1))), 3)
    return "+" * (is_offset and value_hz >= 0) + format_hz(round(value_hz, digits) + 0.0)


def width_text(width_hz: float | None) -> str:
    """A bandwidth, to two digits."""
    return format_hz(float(f"{width_hz:.2g}")) if width_hz else ""


def centre_of(record: Record) -> float | None:
    """The RF frequency that the offsets of a record's emitters count from."""
    return record.frequency_hz and record.frequency_hz - (record.sources[0].offset_hz or 0.0)


@dataclass(slots=True)
class FrequencyRange:
    """All that an emitter has occupied, since a slot shows only one hop or one part of a sweep.

    It is in RF frequencies where the tuning is known, and else in offsets.
    """

    low_hz: float = math.inf
    high_hz: float = -math.inf
    is_offset: bool = True
    slots: int = 0
    middle_hz: float = 0.0  # the mean over the slots
    width_hz: float = 0.0  # likewise
    _lowest_middle_hz: float = math.inf
    _highest_middle_hz: float = -math.inf

    def add(self, source: Source, centre_hz: float | None) -> None:
        """Take one slot's entry."""
        if source.offset_hz is not None:
            middle_hz, width_hz = (centre_hz or 0.0) + source.offset_hz, source.bandwidth_hz or 0.0
            edges_hz = middle_hz - width_hz / 2, middle_hz + width_hz / 2
            self.join(FrequencyRange(*edges_hz, not centre_hz, 1, middle_hz, width_hz, middle_hz, middle_hz))

    def join(self, other: "FrequencyRange") -> None:
        """Take the slots of another. After a retune from an unknown frequency, start again."""
        if not other.slots:
            return
        if other.is_offset != self.is_offset:
            self.is_offset, self.slots = other.is_offset, 0
            self.low_hz = self._lowest_middle_hz = math.inf
            self.high_hz = self._highest_middle_hz = -math.inf
        self.slots += other.slots
        self.middle_hz += (other.middle_hz - self.middle_hz) * other.slots / self.slots
        self.width_hz += (other.width_hz - self.width_hz) * other.slots / self.slots
        self.low_hz, self.high_hz = min(self.low_hz, other.low_hz), max(self.high_hz, other.high_hz)
        self._lowest_middle_hz = min(self._lowest_middle_hz, other._lowest_middle_hz)
        self._highest_middle_hz = max(self._highest_middle_hz, other._highest_middle_hz)

    def text(self) -> str:
        """Its frequency, or both ends of its range if it moved by more than its width."""
        if not self.slots:
            return ""
        moved = self._highest_middle_hz - self._lowest_middle_hz > self.width_hz
        shown_hz = (self.low_hz, self.high_hz) if moved else (self.middle_hz,)
        return " to ".join(frequency_text(each, self.width_hz, is_offset=self.is_offset) for each in shown_hz)


@dataclass(slots=True)
class Emitter:
    """Its latest `ok` entry, or else its latest, with that slot and the RF frequency if it is known."""

    source: Source
    frequency_hz: float | None = None
    slot: int = 0
    time_s: float | None = None
    ok_slots: int = 0
    angles_deg: deque[float] = field(default_factory=lambda: deque(maxlen=_ANGLES_KEPT))
    frequencies: FrequencyRange = field(default_factory=FrequencyRange)

    def frequency_text(self) -> str:
        """The RF frequency in that slot, or else the offset."""
        if (offset_hz := self.source.offset_hz) is None:
            return ""
        shown_hz = self.frequency_hz or offset_hz
        return frequency_text(shown_hz, self.source.bandwidth_hz, is_offset=not self.frequency_hz)

    def width_text(self) -> str:
        """The bandwidth in that slot."""
        return width_text(self.source.bandwidth_hz)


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
            emitter.frequencies.add(source, centre_hz := centre_of(record))
            if source.status == "ok":
                emitter.ok_slots += 1
                emitter.angles_deg.append(source.angle_deg)
            elif emitter.ok_slots:
                continue
            emitter.source = source
            emitter.frequency_hz = centre_hz and centre_hz + (source.offset_hz or 0.0)

    def lines(self, most: int) -> list[str]:
        """The emitters that were most often `ok`, in rising frequency."""
        often = sorted(
            (item for item in self.by_id.items() if item[1].ok_slots), key=lambda item: -item[1].ok_slots
        )
        lines = []
        for number, each in sorted(often[:most], key=lambda item: item[1].frequencies.middle_hz):
            width = width_text(each.frequencies.width_hz)
            band = f"{each.frequencies.text()}, {width} wide, " if width else ""
            snr = "" if each.source.snr_db is None else f", SNR {round(each.source.snr_db)} dB"
            lines.append(
                f"emitter {number}: {band}{circular_median_deg(each.angles_deg):+.1f}°{snr}, "
                f"ok in {each.ok_slots} slots"
            )
        return lines + ([f"and {len(often) - most} more emitters"] if len(often) > most else [])
