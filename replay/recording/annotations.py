"""The emitters of a recording, as SigMF annotations: one for each unbroken stretch of slots."""

from collections import OrderedDict
from typing import NamedTuple

from replay.recording.sigmf_schema import Annotation, Bearing

_MAX_ANNOTATIONS = 50_000
_MAX_WAITING_SLOTS = 4096  # that are recorded and not yet estimated


class HeardEmitter(NamedTuple):
    """One emitter of one slot. Its edges are RF frequencies, or offsets where the centre is not known."""

    id: int
    angle_deg: float
    low_hz: float | None
    high_hz: float | None


class Annotations:
    """Slots are placed as they are recorded, and their emitters follow once they have been estimated."""

    def __init__(self) -> None:
        self.listed: list[Annotation] = []
        self._places: OrderedDict[int, tuple[int, int]] = OrderedDict()
        self._open: dict[int, Annotation] = {}

    def place(self, index: int, start: int, snapshots: int) -> None:
        """Slot `index` is at these snapshots of the data file."""
        self._places[index] = start, snapshots
        if len(self._places) > _MAX_WAITING_SLOTS:
            self._places.popitem(last=False)

    def add(self, index: int, emitters: list[HeardEmitter]) -> None:
        """The emitters of a slot. An annotation has the band and the angle of its first slot."""
        if (place := self._places.pop(index, None)) is None:
            return
        start, snapshots = place
        before, self._open = self._open, {}
        for each in emitters:
            annotation = before.get(each.id)
            if annotation is None or annotation.start + (annotation.count or 0) != start:
                if len(self.listed) >= _MAX_ANNOTATIONS:
                    continue
                annotation = Annotation(
                    start=start,
                    label=f"emitter {each.id}",
                    low_hz=each.low_hz,
                    high_hz=each.high_hz,
                    bearing=Bearing(each.angle_deg),
                )
                self.listed.append(annotation)
            annotation.count = start + snapshots - annotation.start
            self._open[each.id] = annotation
