"""What is kept of each emitter over a whole file, in bounded memory, and the answer that follows from it."""

import math
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hardware.array import Real
from hardware.units import wrap_deg
from receiver.outputs.emitters import FrequencyRange, centre_of, circular_median_deg
from receiver.results import Record, Source

MAX_EMITTERS = 1000
_POINTS_KEPT, _REASONS_KEPT = 1024, 32
_COLUMNS = (
    "slot",
    "time_s",
    "angle_deg",
    "sigma_deg",
    "snr_db",
    "elevation_deg",
    "bearing_deg",
    "offset_hz",
    "frequency_hz",
)
# A false alarm is never as strong as this.
_SURE_SNR_DB = 10.0


class Points:
    """Entries of single slots. When there are too many, every other one is dropped."""

    def __init__(self) -> None:
        self.count, self._stride, self._values = 0, 1, array("d")

    def add(self, record: Record, source: Source) -> None:
        if self.count % self._stride == 0:
            values = (
                record.slot,
                record.time_s,
                *(getattr(source, name) for name in _COLUMNS[2:-1]),
                record.frequency_hz,
            )
            self._values.extend(math.nan if value is None else value for value in values)
            self._thin()
        self.count += 1

    def join(self, later: "Points") -> None:
        """Take those of a later time, at the same density."""
        stride = max(self._stride, later._stride)
        rows = [each._rows()[:: stride // each._stride] for each in (self, later)]
        self.count, self._stride = self.count + later.count, stride
        self._values = array("d", np.vstack(rows).tobytes())
        self._thin()

    def __getitem__(self, column: str) -> Real:
        return self._rows()[:, _COLUMNS.index(column)]

    def _rows(self) -> Real:
        return np.array(self._values).reshape(-1, len(_COLUMNS))

    def _thin(self) -> None:
        if len(self._values) > _POINTS_KEPT * len(_COLUMNS):
            self._stride, self._values = 2 * self._stride, array("d", self._rows()[::2].tobytes())


def without_numbers(text: str) -> str:
    """What messages of one kind have in common."""
    return re.sub(r"[-+]?[\d.]+", "", text)


class Reasons:
    """Counts reasons. Those that differ only in their numbers are one."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._texts: dict[str, str] = {}

    def add(self, text: str) -> None:
        key = without_numbers(text)
        if key in self._texts or len(self._texts) < _REASONS_KEPT:
            self._texts.setdefault(key, text)
            self._counts[key] += 1

    def commonest(self) -> str | None:
        return self._texts[self._counts.most_common(1)[0][0]] if self._texts else None


@dataclass
class History:
    """One emitter. `first` and `last` count the slots that were played; `end_s` is the end of the last."""

    first: int
    first_slot: int
    start_s: float | None
    last: int = -2
    last_slot: int = 0
    end_s: float | None = None
    bursts: int = 0
    frequencies: FrequencyRange = field(default_factory=FrequencyRange)
    ok: Points = field(default_factory=Points)
    doubtful: Points = field(default_factory=Points)
    reasons: Reasons = field(default_factory=Reasons)

    @property
    def slots(self) -> int:
        """Those in which it was heard."""
        return self.ok.count + self.doubtful.count

    def direction(self) -> tuple[float, float]:
        """The median of the `ok` angles, and its error.

        Errors of the hardware and the room are the same in every slot, so no averaging is credited: the error
        is that of a typical slot, or the angles' own spread if that is larger.
        """
        angles_deg = self.ok["angle_deg"]
        middle_deg = circular_median_deg(angles_deg.tolist())
        spread_deg = np.quantile(np.abs((angles_deg - middle_deg + 180) % 360 - 180), 0.683)
        return middle_deg, float(max(np.median(self.ok["sigma_deg"]), spread_deg))

    def movement_deg(self) -> tuple[float, float] | None:
        """Its first and last directions, if they are clearly apart."""
        angles_deg = self.ok["angle_deg"]
        if len(angles_deg) < 20:
            return None
        count = max(3, len(angles_deg) // 20)
        start, end = (
            circular_median_deg(each.tolist()) for each in (angles_deg[:count], angles_deg[-count:])
        )
        return (
            (start, end) if abs(wrap_deg(end - start)) > max(1, 5 * np.median(self.ok["sigma_deg"])) else None
        )

    def median(self, column: str) -> float | None:
        """Over the `ok` slots, or else the others."""
        values = (self.ok if self.ok.count else self.doubtful)[column]
        known = values[np.isfinite(values)]
        if known.size and column == "bearing_deg":
            return circular_median_deg(known.tolist()) % 360
        return float(np.median(known)) if known.size else None

    def resumes(self, earlier: "History") -> bool:
        """Whether it came later, on the same frequencies and from the same direction."""
        if self.first <= earlier.last or not (self.ok.count and earlier.ok.count):
            return False
        own, other = self.frequencies, earlier.frequencies
        if own.slots and other.slots and (own.low_hz > other.high_hz or other.low_hz > own.high_hz):
            return False
        (angle_deg, sigma_deg), (before_deg, sigma_before_deg) = self.direction(), earlier.direction()
        return abs(wrap_deg(angle_deg - before_deg)) <= 3 * min(sigma_deg, sigma_before_deg) * math.sqrt(2)

    def join(self, later: "History") -> None:
        self.bursts += later.bursts - (later.first == self.last + 1)
        self.last, self.last_slot, self.end_s = later.last, later.last_slot, later.end_s
        self.frequencies.join(later.frequencies)
        self.ok.join(later.ok)
        self.doubtful.join(later.doubtful)


class Histories:
    """Follows the records of one file."""

    def __init__(self) -> None:
        self.slots = self.forgotten = 0
        self.statuses: Counter[str] = Counter()
        self.invalid = Reasons()
        self._by_id: dict[tuple[int, int | None], History] = {}

    def add(self, record: Record, run: int, duration_s: float | None) -> None:
        """Ids mean the same only within one `run` of the estimator."""
        for source in record.sources:
            history = self._by_id.get((run, source.id))
            if history is None:
                if len(self._by_id) >= MAX_EMITTERS:
                    del self._by_id[min(self._by_id, key=lambda key: self._by_id[key].slots)]
                    self.forgotten += 1
                history = self._by_id[run, source.id] = History(self.slots, record.slot, record.time_s)
            history.bursts += self.slots > history.last + 1
            history.last, history.last_slot = self.slots, record.slot
            history.end_s = None if record.time_s is None else record.time_s + (duration_s or 0.0)
            history.frequencies.add(source, centre_of(record))
            (history.ok if source.status == "ok" else history.doubtful).add(record, source)
            if source.status != "ok" and source is record.sources[0] and record.reason:
                history.reasons.add(record.reason)
        if record.status == "invalid":
            self.invalid.add(record.reason or "")
        self.statuses[record.status] += 1
        self.slots += 1

    def emitters(self, false_alarm: float) -> tuple[list[History], int]:
        """The emitters, the most often `ok` first; and how many lone detections were put down to noise."""
        heard = list(self._by_id.values())
        # Noise gives a slot an angle at this rate, and may do so again under the same id.
        expected = false_alarm * self.slots
        allowed = expected + 4 * math.sqrt(expected)
        lone = [
            each
            for each in heard
            if each.bursts == each.slots <= allowed and (each.median("snr_db") or 0.0) < _SURE_SNR_DB
        ]
        if (noise := sum(each.slots for each in lone)) > allowed:
            lone, noise = [], 0
        joined: list[History] = []
        for each in heard:
            if not any(each is other for other in lone):
                # The estimator forgets an emitter that is silent for long.
                earlier = next((other for other in joined[:-65:-1] if each.resumes(other)), None)
                if earlier:
                    earlier.join(each)
                else:
                    joined.append(each)
        return sorted(joined, key=lambda each: (-each.ok.count, -(each.median("snr_db") or 0.0))), noise
