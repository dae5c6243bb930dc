"""What every reader is asked, and what it gives back."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hardware.errors import InputError
from hardware.frontend import Beams, SourceInfo, Station, Truth
from replay.options import ReplayOptions
from replay.recording.sigmf_schema import Annotation
from replay.storage.disk import Blob, Disk
from replay.storage.stores import Store


@dataclass(frozen=True)
class Request:
    """One file to open. `elements` is K·M where the options state it: a hint at a matrix's orientation."""

    path: Path
    blob: Blob
    disk: Disk
    options: ReplayOptions
    elements: int | None = None
    inner_name: str | None = None  # where `blob` is not the file at `path`, but was packed in one

    @property
    def name(self) -> str:
        """The name whose extension may tell the format."""
        return self.inner_name or self.path.name


@dataclass(frozen=True, slots=True)
class Tuning:
    """What the receiver was set to. `recorded` is all that a recording of ours says of its source."""

    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    gain_db: float | None = None
    recorded: SourceInfo | None = None
    setup: int = 0  # tells apart a recording's setups, even equal ones


@dataclass(frozen=True, slots=True)
class Segment:
    """From snapshot `start` of the store on, samples with no gap and no change. No slot spans two."""

    start: int
    tuning: Tuning = Tuning()
    length: int = 0
    gap: int = 0  # snapshots lost just before it
    tick: int = 0  # snapshots before it, lost ones included
    restart: bool = False
    truth_deg: float | None = None
    clipped: tuple[int, ...] = ()
    phase_deg: tuple[float, ...] = ()  # what the receiver added to each channel, or one value for all
    unix_time_s: float | None = None  # of its first snapshot
    station: Station | None = None
    frame: int = 0  # of an array of frames or packets
    # Only a recording of ours knows the rest.
    index: int | None = None
    time_s: float | None = None
    beams: Beams | None = None
    by_channel: bool = False  # its samples were in C order
    truths: tuple[Truth, ...] = ()
    caveat: str | None = None


class Timeline(ABC):
    """A store's stretches, in order."""

    @abstractmethod
    def stretches(self, position: int = 0, snapshots: int | None = None) -> Iterator[Segment]:
        """From the one that holds snapshot `position` on, for cutting into slots of `snapshots`."""

    def check_snapshots(self, snapshots: int) -> None:  # noqa: B027 (most files can be cut anywhere)
        """Refuse a slot length that cannot suit the file."""


class Marks(Timeline):
    """The stretches that begin at `marks`, whose lengths and ticks are worked out here."""

    def __init__(self, marks: Sequence[Segment], length: int) -> None:
        kept: list[Segment] = []
        for mark in marks:
            if kept and mark.start >= length:
                break
            if kept and mark.start == kept[-1].start:
                empty = kept.pop()
                mark = replace(mark, gap=mark.gap + empty.gap, restart=mark.restart or empty.restart)
            if not kept or mark.gap or mark.restart or _state(mark) != _state(kept[-1]):
                kept.append(mark)
        self._starts = [mark.start for mark in kept]
        self._stretches = []
        lost = 0
        for mark, end in zip(kept, [*self._starts[1:], length], strict=True):
            lost += mark.gap
            self._stretches.append(replace(mark, length=end - mark.start, tick=mark.start + lost))

    def stretches(self, position: int = 0, snapshots: int | None = None) -> Iterator[Segment]:
        first = max(0, bisect_right(self._starts, position) - 1)
        return map(self._stretches.__getitem__, range(first, len(self._stretches)))


def _state(mark: Segment) -> tuple[object, ...]:
    return mark.tuning, mark.truth_deg, mark.clipped, mark.phase_deg, mark.station, mark.frame


@dataclass(frozen=True)
class Dataset:
    """An opened file, or several as one."""

    name: str
    format: str
    store: Store
    timeline: Timeline
    points_m: tuple[tuple[float, ...], ...] = ()  # (forward, right, up) of each channel's antenna
    channel: int | None = None  # its place in the array, for a file of one channel that says so
    origin: int | None = None  # the receiver's own count of its first snapshot
    frame_snapshots: int | None = field(default=None, kw_only=True)  # the usual slot of an array of frames
    annotations: tuple[Annotation, ...] = field(default=(), kw_only=True)
    hint: str = field(default="", kw_only=True)  # the likely cure, should it hold only one channel
    paired_by_name: bool = field(default=False, kw_only=True)  # a table that showed its own I and Q
    caveat: str | None = field(default=None, kw_only=True)  # why it may be misread; no slot is then `ok`

    @classmethod
    def plain(cls, name: str, format: str, store: Store, tuning: Tuning | None = None) -> "Dataset":
        """One unbroken stretch."""
        return cls(name, format, store, Marks([Segment(0, tuning or Tuning())], store.length))

    @property
    def first(self) -> Segment:
        """The stretch that it starts with."""
        return next(self.timeline.stretches())


def choose(request: Request, things: str, candidates: Sequence[str], known: Sequence[str] = ()) -> str:
    """The member that --variable names, or else the only candidate."""
    wanted = request.options.variable
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    if wanted is not None and wanted in (known or candidates):
        return wanted
    names = candidates if wanted is None else known or candidates
    if wanted is not None:
        raise InputError(
            f"{request.path} has no {wanted!r}; --variable can be {listed(names) or 'nothing in it'}"
        )
    raise InputError(f"{request.path} holds several {things} ({listed(names)}); choose one with --variable")


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
