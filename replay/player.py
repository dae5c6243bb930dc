"""Files as a front-end. It never sleeps and loses nothing: pacing is the caller's."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from hardware.array import Samples
from hardware.calibration.model import Wiring
from hardware.errors import InputError
from hardware.frontend import Adjustment, Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import MAX_SLOT_BYTES, check_slot_size
from hardware.options.source import SourceOptions
from hardware.shifters import form_subarrays
from replay.annotated import chosen_annotation, with_band
from replay.dataset import Dataset, Segment, Tuning
from replay.geometry import channel_order, layout_of
from replay.opening import check_playable, encoding_for, open_dataset
from replay.options import ReplayOptions
from replay.packets import Packets, as_rows
from replay.storage.disk import Disk
from replay.storage.stores import ReadAhead

log = logging.getLogger(__name__)

USUAL_SNAPSHOTS = 1024


def open_replay(
    paths: Sequence[Path], options: ReplayOptions | None = None, source: SourceOptions | None = None
) -> FrontEnd:
    """Open recorded IQ. Unless it or `source` says otherwise, it is a digital half-wavelength line."""
    options, source, disk = options or ReplayOptions(), source or SourceOptions(), Disk()
    try:
        asked = as_rows(options, source) if options.bluetooth else (options, source)
        dataset = open_dataset([Path(path) for path in paths], *asked, disk)
        player = Player(dataset, *asked, disk)
        if options.bluetooth:
            return Packets(player, options, source, player.encoding.full_scale)
    except BaseException:
        disk.close()
        raise
    return form_subarrays(player, source)


class Player(FrontEnd):
    """Cuts a dataset's stretches into slots.

    What is left of a stretch after its last whole slot is left out, but a stretch shorter than one
    slot is played as it is. A recording of ours keeps its own slots until another length is asked for.
    """

    def __init__(self, dataset: Dataset, options: ReplayOptions, source: SourceOptions, disk: Disk) -> None:
        check_playable(dataset, switched=bool(source.switched), packets=bool(options.bluetooth))
        self._dataset, self._source, self._disk = dataset, source, disk
        self._conjugate, self._loop = options.conjugate, options.loop
        self._store = ReadAhead(dataset.store) if dataset.store.scattered else dataset.store
        self.encoding = encoding_for(dataset, options)
        self._order = channel_order(dataset, options)
        self._annotation = chosen_annotation(dataset, options)
        self._begin, self._end = self._window(options)
        # None plays a recording's slots as they were.
        self._cut = source.snapshots
        # A switch's position is known up to the first break of unknown length.
        breaks = (each.start for each in dataset.timeline.stretches() if each.restart and each.start)
        self._counted = next(breaks, math.inf) if source.switched else 0
        self._own_lengths: set[int] = set()
        self._tuning: Tuning | None = None
        self._seek(self._begin)
        self._restart = self._warned = False
        self._left_out = 0
        self._describe(self._stretch or dataset.first)
        check_slot_size(self._store.channels, self.info.snapshots)
        if self._cut is not None:
            dataset.timeline.check_snapshots(self._cut)
        if (self._cut or 0) > self._end - self._begin:
            raise InputError(
                f"{dataset.name} has only {self._end - self._begin} snapshots to play; lower --snapshots"
            )

    def _rate_hz(self, tuning: Tuning) -> float | None:
        return self._source.sample_rate_hz or tuning.sample_rate_hz

    def _time_s(self, stretch: Segment, position: int) -> float | None:
        rate_hz, into = self._rate_hz(stretch.tuning), position - stretch.start
        if stretch.time_s is not None and rate_hz == stretch.tuning.sample_rate_hz:
            return stretch.time_s + (into / rate_hz if rate_hz else 0)
        return (stretch.tick + into) / rate_hz if rate_hz else None

    def _window(self, options: ReplayOptions) -> tuple[int, int]:
        if marked := self._annotation:
            return marked.start, min(marked.start + (marked.count or self._store.length), self._store.length)
        begin = self._position_at(options.start_s) if options.start_s else 0
        if begin >= self._store.length:
            raise InputError(f"--start {options.start_s:g} is past the end of {self._dataset.name}")
        if options.duration_s is None:
            return begin, self._store.length
        end = self._position_at(options.start_s + options.duration_s)
        if end <= begin:
            raise InputError(f"{self._dataset.name} has no samples in that time; raise --duration")
        return begin, end

    def _position_at(self, elapsed_s: float) -> int:
        """The first snapshot that is at least this long after the file's first."""
        first_s = None
        for stretch in self._dataset.timeline.stretches():
            rate_hz, time_s = self._rate_hz(stretch.tuning), self._time_s(stretch, stretch.start)
            if rate_hz is None or time_s is None:
                raise InputError(
                    f"--start and --duration are in seconds, but {self._dataset.name} has no sample rate; "
                    "give --sample-rate"
                )
            first_s = time_s if first_s is None else first_s
            into = max(0, round((first_s + elapsed_s - time_s) * rate_hz))
            if into < stretch.length:
                return stretch.start + into
        return self._store.length

    def _describe(self, stretch: Segment) -> None:
        """Make `info` say what holds in this stretch."""
        if stretch.tuning is self._tuning or stretch.tuning == self._tuning:
            return
        tuning = self._tuning = stretch.tuning
        channels = len(self._order) or self._store.channels
        usual = min(
            self._dataset.frame_snapshots or USUAL_SNAPSHOTS,
            self._end - self._begin,
            MAX_SLOT_BYTES // (8 * channels),
        )
        layout = layout_of(self._dataset, tuning, self._order, self._source)
        known = tuning.recorded or SourceInfo(
            label="",
            layout=layout,
            snapshots=usual,
            gain_db=tuning.gain_db,
            layout_assumed=not self._dataset.points_m,
        )
        self._own_lengths.add(known.snapshots)
        self._broadside = Beams.broadside(layout)
        self.info = msgspec.structs.replace(
            known,
            label=Path(self._dataset.name).name,
            layout=layout,
            snapshots=self._source.snapshots or known.snapshots,
            frequency_hz=self._source.frequency_hz or tuning.frequency_hz,
            sample_rate_hz=self._rate_hz(tuning),
            realtime=False,
            layout_assumed=known.layout_assumed and not self._source.states_shape,
            recorded_options=with_band(
                known.recorded_options,
                self._annotation,
                self._source.frequency_hz or tuning.frequency_hz,
                self._rate_hz(tuning),
            ),
            length_snapshots=self._end - self._begin,
            controls=("position", "loop"),
            # A radio's recording keeps the radio's wiring, so that the radio's calibration suits it.
            wiring=known.wiring
            if known.wiring and not (self._order or self._conjugate)
            else Wiring(channel_order=tuple(self._order), conjugate=self._conjugate),
        )

    def _seek(self, position: int, *, restart: bool = True) -> None:
        self._stretches = self._dataset.timeline.stretches(position, self._cut)
        self._stretch = stretch = next(self._stretches, None)
        if stretch is not None and stretch.index is not None and self._cut is None:
            position = stretch.start
        self._position = position
        if restart:
            self._restart, self._index = True, -1
            self._gap = stretch.gap if stretch is not None and position == 0 else 0

    def set_weights(self, beams: Beams) -> None:
        """A file's weights are what they were."""

    def read(self, snapshots: int) -> Slot | None:
        check_slot_size(self._store.channels, snapshots)
        if snapshots != self._cut and (self._cut is not None or snapshots not in self._own_lengths):
            self._dataset.timeline.check_snapshots(snapshots)
            self._cut = snapshots
            self._seek(self._position, restart=False)
        while True:
            if (stretch := self._stretch) is None or self._position >= self._end:
                if not self._wrap():
                    return None
                continue
            left = min(stretch.start + stretch.length, self._end) - self._position
            if left > 0 and stretch.index is not None and self._cut is None:
                return self._slot(stretch, stretch.length)
            whole = self._position == max(stretch.start, self._begin)
            if left >= snapshots or (whole and left > 0):
                return self._slot(stretch, min(left, snapshots))
            self._left_out += left
            self._advance()

    def _advance(self) -> None:
        self._stretch = stretch = next(self._stretches, None)
        if stretch is not None:
            self._position = stretch.start
            self._gap += stretch.gap
            self._restart |= stretch.restart

    def _wrap(self) -> bool:
        """At the end: say what was left out, and go round again if asked to."""
        if self._left_out and not self._warned:
            self._warned = True
            log.warning("%d snapshots did not fill a slot and were left out", self._left_out)
        if self._loop:
            self._seek(self._begin)
        return self._loop

    def _slot(self, stretch: Segment, count: int) -> Slot:
        self._describe(stretch)
        position = self._position
        samples, clipped = self._samples(stretch, count)
        lost = math.ceil(self._gap / count)
        if stretch.index is not None and count == stretch.length:
            index = stretch.index
        elif self._index < 0:
            index = (stretch.tick + position - stretch.start) // count
        else:
            index = self._index + 1 + lost
        restart = self._restart or (stretch.restart and position == stretch.start)
        self._position, self._index, self._gap, self._restart = position + count, index, 0, False
        fewer = 0 < len(self._order) < self._store.channels
        beams = self._broadside if fewer or stretch.beams is None else stretch.beams
        time_s = self._time_s(stretch, position)
        unix_time_s, rate_hz = stretch.unix_time_s, self._rate_hz(stretch.tuning)
        if unix_time_s is not None and position > stretch.start:
            unix_time_s = unix_time_s + (position - stretch.start) / rate_hz if rate_hz else None
        return Slot(
            *(index, samples, beams, time_s, stretch.truth_deg, lost, restart, clipped),
            *(unix_time_s, stretch.station, stretch.truths, stretch.caveat or self._dataset.caveat),
            tick=stretch.tick + position - stretch.start if position < self._counted else None,
        )

    def _samples(self, stretch: Segment, count: int) -> tuple[Samples, tuple[int, ...]]:
        parts = self._store.read(self._position, count)
        samples, clipped = self.encoding.samples(parts), stretch.clipped
        if (at_rails := self.encoding.at_rails(parts)) is not None:
            clipped = tuple(sorted({*clipped, *np.flatnonzero(at_rails).tolist()}))
        if stretch.phase_deg:
            with np.errstate(all="ignore"):
                samples = samples * np.exp(-1j * np.radians(stretch.phase_deg)).astype(np.complex64)[:, None]
        if self._order:
            samples = samples[self._order]
            clipped = tuple(place for place, channel in enumerate(self._order) if channel in clipped)
        if self._conjugate:
            samples = samples.conj()
        # Sums round differently in the other order, and a recording must give the very same records.
        return np.ascontiguousarray(samples) if stretch.by_channel else samples, clipped

    def _apply(self, change: Adjustment) -> None:
        if change.position is not None:
            if not 0 <= change.position <= 1:
                raise InputError(f"a position in a file is from 0 to 1, not {change.position}")
            step = self._cut or self.info.snapshots
            slots = (self._end - self._begin) // step
            self._seek(self._begin + step * max(0, min(int(change.position * slots + 1e-6), slots - 1)))
        if change.loop is not None:
            self._loop = change.loop

    def input_files(self) -> tuple[Path, ...]:
        return tuple(self._disk.opened)

    def close(self) -> None:
        self._disk.close()
