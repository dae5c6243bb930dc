"""The emitters that the window has heard. Each keeps its colour, though its id changes with every setup."""

from dataclasses import dataclass

from hardware.units import wrap_deg
from receiver.estimation import MAX_SOURCES
from receiver.pipeline.control.messages import Reading
from receiver.results import Record, Source

COLOURS = 10  # of `theme.EMITTERS`; the one after them is for what is not yet listed
_SLOTS_TO_LIST = 5  # if none is ok, so that a false alarm takes neither a colour nor a row
_SAME_DEG = 10.0
_LIKE_WIDTHS = 8.0


@dataclass(eq=False)
class Emitter:
    """`source` and `reading` are its latest. `offset_hz` is smoothed, so that its digits hold still."""

    number: int
    key: tuple[int, int]  # the setup's number, and the id in that setup
    source: Source
    reading: Reading
    offset_hz: float
    row_hz: float  # where it is listed, which stays while it hops
    hops: bool = False
    slots: int = 0
    colour: int = COLOURS

    @property
    def listed(self) -> bool:
        return self.colour < COLOURS

    def covers(self, offset_hz: float, slack_hz: float = 0.0) -> bool:
        """Whether its band includes this offset from the centre."""
        return abs(offset_hz - self.offset_hz) <= (self.source.bandwidth_hz or 0.0) / 2 + slack_hz

    def apart_deg(self, source: Source) -> float:
        return abs(wrap_deg(source.angle_deg - self.source.angle_deg))


@dataclass(frozen=True, eq=False)
class Heard:
    """A slot, with each of its record's sources by its emitter."""

    reading: Reading
    sources: dict[Emitter, Source]

    @property
    def record(self) -> Record:
        return self.reading.record


class Roster:
    """`most` is how many emitters the receiver is asked for."""

    def __init__(self) -> None:
        self.most = MAX_SOURCES
        self._by_key: dict[tuple[int, int], Emitter] = {}
        self._count = 0

    def listed(self) -> list[Emitter]:
        """In rising frequency. Those that share a band are in the order that they were first heard in."""
        found = (each for each in self._by_key.values() if each.listed)
        return sorted(found, key=lambda each: (each.row_hz, each.number))

    def clear(self) -> None:
        """Forget them all, as after retuning."""
        self._by_key = {}

    def add(self, reading: Reading) -> Heard:
        """Find the emitter of each source."""
        sources = reading.record.sources
        keys = [(reading.setup_number, -1 - n if one.id is None else one.id) for n, one in enumerate(sources)]
        heard = {}
        for key, source in zip(keys, sources, strict=True):
            emitter = self._by_key.get(key) or self._adopt(key, source, reading, keys)
            offset_hz = source.offset_hz or 0.0
            emitter.hops |= not emitter.covers(offset_hz, source.bandwidth_hz or 0.0)
            weight = max(0.05, 1 / (emitter.slots + 1)) if emitter.covers(offset_hz) else 1
            emitter.offset_hz += weight * (offset_hz - emitter.offset_hz)
            emitter.source, emitter.reading, emitter.slots = source, reading, emitter.slots + 1
            if not emitter.listed and (source.status == "ok" or emitter.slots >= _SLOTS_TO_LIST):
                used = [each.colour for each in self._by_key.values()]
                shared = (each.row_hz for each in self.listed() if each.covers(offset_hz))
                emitter.row_hz = next(shared, offset_hz)
                emitter.colour = min(range(COLOURS), key=used.count)
            heard[emitter] = source
        return Heard(reading, heard)

    def _adopt(
        self, key: tuple[int, int], source: Source, reading: Reading, taken: list[tuple[int, int]]
    ) -> Emitter:
        """A new id is a known emitter if it is in that one's band, and cannot well be another."""
        offset_hz, width_hz = source.offset_hz or 0.0, source.bandwidth_hz or 1.0
        in_band = [each for each in self._by_key.values() if each.covers(offset_hz, width_hz / 2)]
        hoppers = [each for each in self._by_key.values() if each.hops and each.apart_deg(source) < _SAME_DEG]

        def fits(each: Emitter) -> bool:
            alike = 1 / _LIKE_WIDTHS < (each.source.bandwidth_hz or 1.0) / width_hz < _LIKE_WIDTHS
            moved = alike and (each.key[0] != key[0] or len(in_band) >= self.most)
            return each.key not in taken and (moved or each.apart_deg(source) < _SAME_DEG)

        known = filter(fits, in_band or [each for each in hoppers if each.key[0] != key[0]])
        if emitter := min(known, key=lambda each: each.apart_deg(source), default=None):
            del self._by_key[emitter.key]
        else:
            emitter = Emitter(self._count, key, source, reading, offset_hz, offset_hz)
            self._count += 1
            if len(self._by_key) >= 2 * MAX_SOURCES:
                spare = (each for each in self._by_key.values() if each.key not in taken)
                del self._by_key[min(spare, key=lambda each: (each.listed, each.reading.captured_s)).key]
        emitter.key, self._by_key[key] = key, emitter
        return emitter
