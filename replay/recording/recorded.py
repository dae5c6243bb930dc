"""A recording of ours as a timeline: every slot as it was, or cut anew where its weights allow."""

import logging
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice, pairwise

import msgspec
import numpy as np

from hardware.errors import InputError
from hardware.files.text import printable
from hardware.frontend import Beams, Station, Truth
from replay.dataset import Segment, Timeline, Tuning
from replay.recording.journal import Page, Weights, damaged, read_pages
from replay.recording.schema import Setup
from replay.storage.disk import Blob

log = logging.getLogger(__name__)

# Enough slots to see a whole sweep, or a track's first changes of weights.
_LOOK_AHEAD_SLOTS = 1024


class Recorded(Timeline):
    """The slots of `journal` whose samples are among the `length` snapshots that the data file has."""

    def __init__(self, first: Setup, journal: Blob, channels: int, length: int) -> None:
        self._name, self._first, self._channels, self._length = journal.name, first, channels, length
        self._pages: list[tuple[Page, Page | None]] = []
        setup = None
        for page in read_pages(journal):
            if page.is_setup:
                setup = page
            else:
                self._pages.append((page, setup))
        self._starts = [page.position for page, _ in self._pages]
        # The same weights give the same object, as they did in the run.
        self._beams = lru_cache(maxsize=64)(self._make_beams)
        self._tuning = lru_cache(maxsize=4)(self._make_tuning)
        listed = 0
        if self._pages:
            listed = self._starts[-1] + sum(entry.snapshots for entry in self._pages[-1][0].entries())
        if listed > length:
            log.warning("%s is cut short: it has %d of the %d snapshots recorded", self._name, length, listed)
        if next(self.stretches(), None) is None:
            raise InputError(f"{self._name} holds no whole slot")
        self.length = min(listed, length)

    def _make_tuning(self, page: Page | None) -> Tuning:
        setup = self._first if page is None else page.setup()
        slots = next(slots for slots, its_setup in self._pages if its_setup is page)
        plans = [entry.weights.plan for entry in slots.entries() if entry.weights is not None]
        return recorded_tuning(self._name, setup, self._channels, plans[-1] if plans else "", slots.position)

    def _make_beams(self, stored: Weights, elements: int) -> Beams:
        if (len(stored.weights), len(stored.look_deg)) != (8 * self._channels * elements, 8 * self._channels):
            raise damaged(self._name, "its weights do not fit the array")
        weights = np.frombuffer(stored.weights, "<c8").reshape(self._channels, elements)
        look_deg = np.frombuffer(stored.look_deg, "<f8")
        sound = np.isfinite(look_deg).all() and (np.abs(weights.view("<f4")) <= 2).all()
        if not sound or stored.coherent > self._channels:
            raise damaged(self._name, "its weights are not those of phase shifters")
        return Beams(weights.astype(np.complex64), look_deg.astype(float), stored.plan, stored.coherent)

    def stretches(self, position: int = 0, snapshots: int | None = None) -> Iterator[Segment]:
        slots = self._slots(position)
        return slots if snapshots is None else _merged(slots, snapshots)

    def _slots(self, position: int) -> Iterator[Segment]:
        for page, setup in self._pages[max(0, bisect_right(self._starts, position) - 1) :]:
            tuning, start, beams = self._tuning(setup), page.position, None
            elements = tuning.recorded.layout.elements if tuning.recorded else 1
            for entry in page.entries():
                if entry.weights is not None:
                    beams = self._beams(entry.weights, elements)
                if beams is None or max(entry.clipped, default=0) >= self._channels:
                    raise damaged(self._name, f"slot {entry.index} does not fit the array")
                if (end := start + entry.snapshots) > self._length:
                    return
                if end > position:
                    yield Segment(
                        start,
                        tuning,
                        entry.snapshots,
                        gap=entry.lost * entry.snapshots,
                        tick=entry.index * entry.snapshots,
                        restart=entry.restart,
                        truth_deg=entry.truth_deg,
                        clipped=entry.clipped,
                        index=entry.index,
                        time_s=entry.time_s,
                        beams=beams,
                        by_channel=entry.by_channel,
                        unix_time_s=entry.unix_time_s,
                        station=entry.station and Station(*entry.station, entry.heading_sigma_deg),
                        truths=tuple(Truth(*each) for each in entry.truths),
                        caveat=entry.caveat and printable(entry.caveat),
                    )
                start = end

    def check_snapshots(self, snapshots: int) -> None:
        runs = list(_merged(islice(self._slots(0), _LOOK_AHEAD_SLOTS), snapshots))
        for run, following in pairwise(runs):
            if run.length % snapshots and following.beams is not run.beams and run.tuning == following.tuning:
                raise InputError(
                    f"the weights of {self._name} change after {run.length} snapshots, and a slot has one "
                    "set of weights; leave out --snapshots, or give a number that divides that"
                )


def recorded_tuning(name: str, setup: Setup, channels: int, plan: str, number: int) -> Tuning:
    """A checked setup, as the player describes it."""
    source = setup.source
    if source.layout.subarrays != channels:
        raise InputError(f"{name} has {channels} channels but describes {source.layout.subarrays} subarrays")
    rates_sound = all(hz is None or 0 < hz < 1e15 for hz in (source.frequency_hz, source.sample_rate_hz))
    if not (rates_sound and source.snapshots > 0 and 0 <= source.model_error_deg <= 180):
        raise InputError(f"{name} is damaged: a number in hdoa:setup is out of range")
    recorded = msgspec.structs.replace(
        source,
        recorded_plan=plan if source.layout.elements > 1 else None,
        recorded_options=msgspec.json.format(bytes(setup.options), indent=-1).decode(errors="replace"),
        recorded_calibration=setup.calibration,
    )
    return Tuning(source.frequency_hz, source.sample_rate_hz, source.gain_db, recorded, number)


def _merged(slots: Iterator[Segment], snapshots: int) -> Iterator[Segment]:
    """Join slots that follow on with nothing changed, until they can be cut with nothing left over."""
    run = None
    for slot in slots:
        if run is None:
            run = slot
        elif slot.gap or slot.restart or slot.beams is not run.beams or slot.tuning is not run.tuning:
            yield replace(run, index=None)
            run = slot
        else:
            run = replace(
                run,
                length=run.length + slot.length,
                truth_deg=run.truth_deg if run.truth_deg == slot.truth_deg else None,
                clipped=tuple(sorted({*run.clipped, *slot.clipped})),
                caveat=run.caveat or slot.caveat,
            )
        if run.length % snapshots == 0:
            yield run if run.length == snapshots == slot.length else replace(run, index=None)
            run = None
    if run is not None:
        yield replace(run, index=None)
