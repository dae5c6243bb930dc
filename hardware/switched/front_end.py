"""A one-channel source behind an antenna switch, as a front-end with a channel for each element."""

import logging
from dataclasses import replace
from time import monotonic

import msgspec
import numpy as np

from hardware.array import Layout
from hardware.errors import InputError
from hardware.frontend import Adapter, Beams, FrontEnd, Slot, SourceInfo
from hardware.limits import MAX_SNAPSHOTS
from hardware.options.source import SourceOptions
from hardware.switched.passes import demultiplex

log = logging.getLogger(__name__)

LOST_COUNT = (
    "an unknown number of samples was lost, and with them which antenna is switched in; "
    "start the receiver and the switch again"
)

_USUAL_PASSES, _USUAL_SNAPSHOTS = 32, 1024
_LEAST_PASSES = 3  # a slot that begins within a pass has one whole pass fewer, and the offset needs two
_MOST_BEHIND_S = 0.25  # about what a radio's driver holds before it overflows


class Switch:
    """The timing of a switch over the elements of `layout`."""

    def __init__(self, options: SourceOptions, layout: Layout) -> None:
        self.order, self.dwell = options.visits(layout), options.switched or 1
        self._kept = self.dwell - options.settle
        self.pass_samples = self.dwell * len(self.order)
        self._beams = Beams.broadside(layout)
        self._is_counted = True

    def usual_snapshots(self, length: int | None = None) -> int:
        """The slot length for a source of `length` samples, where none was asked for."""
        passes = max(_USUAL_PASSES, _USUAL_SNAPSHOTS // self._kept)
        return (
            max(min(passes, min(length or MAX_SNAPSHOTS, MAX_SNAPSHOTS) // self.pass_samples), 1) * self._kept
        )

    def samples_for(self, snapshots: int) -> int:
        """The receiver's samples in a slot: whole passes that give each element at least this many."""
        samples = max(-(-snapshots // self._kept), _LEAST_PASSES) * self.pass_samples
        if samples > MAX_SNAPSHOTS:
            raise InputError(
                f"a slot would take {samples} samples of the switched receiver, past the limit of "
                f"{MAX_SNAPSHOTS}; lower --snapshots or --switched"
            )
        return samples

    def snapshots_in(self, samples: int) -> int:
        """What each element gets of this many samples."""
        return samples // self.pass_samples * self._kept

    def sorted(self, slot: Slot, *, has_dc: bool = True) -> Slot:
        """A slot of the one receiver, with a row for each element. Some drivers remove the DC offset."""
        if self._is_counted and slot.tick is None:
            log.warning("%s", LOST_COUNT)
        self._is_counted = slot.tick is not None
        heard = slot.samples[0, -(slot.tick or 0) % self.pass_samples :]
        passes, elements = len(heard) // self.pass_samples, len(self._beams.weights)
        visits = heard[: passes * self.pass_samples].reshape(passes, len(self.order), self.dwell)
        visits, caveat = visits[..., -self._kept :], None
        if passes >= 2 and np.isfinite(visits).all():
            samples, caveat = demultiplex(visits, self.order, self.dwell, has_dc=has_dc)
        else:
            # The estimator names both as `invalid`.
            samples = np.full(
                (elements, max(passes, 1) * self._kept), np.nan if passes >= 2 else 0, np.complex64
            )
        return replace(
            slot,
            samples=samples,
            beams=self._beams,
            clipped=tuple(range(elements)) if slot.clipped else (),
            caveat=caveat if self._is_counted else LOST_COUNT,
            tick=None,
        )


class Switched(Adapter):
    """`source` gives one row of samples, and says in each slot's `tick` where they lie."""

    def __init__(self, source: FrontEnd, options: SourceOptions) -> None:
        self._layout = options.switched_layout()
        self._switch = switch = Switch(options, self._layout)
        length = source.info.length_snapshots
        self._samples = switch.samples_for(options.snapshots or switch.usual_snapshots(length))
        if length is not None and length < self._samples:
            raise InputError(
                f"{source.info.label} has {length} samples, and the passes over the antennas in one slot "
                f"take {self._samples}; lower --snapshots or --switched"
            )
        self._behind_s = 0.0
        super().__init__(source)

    def _adapted(self, info: SourceInfo) -> SourceInfo:
        return msgspec.structs.replace(
            info,
            layout=self._layout,
            snapshots=self._switch.snapshots_in(self._samples),
            length_snapshots=info.length_snapshots and self._switch.snapshots_in(info.length_snapshots),
        )

    def read(self, snapshots: int) -> Slot | None:
        samples, info = self._switch.samples_for(snapshots), self.source.info
        slot_s = samples / info.sample_rate_hz if info.realtime and info.sample_rate_hz else np.inf
        slot = self.source.read(samples)
        # Whole slots are dropped here, since a driver that overflows loses the count of samples.
        while slot is not None and self._behind_s > _MOST_BEHIND_S:
            self._behind_s -= slot_s
            dropped, slot = slot, self.source.read(samples)
            slot = slot and replace(
                slot, lost=slot.lost + dropped.lost + 1, restart=slot.restart or dropped.restart
            )
        self._follow_source()
        if slot is None:
            return None
        started_s = monotonic()
        slot = self._switch.sorted(slot, has_dc=not self.info.lo_offset_hz)
        # As much time again is left for reading and recording.
        self._behind_s = max(self._behind_s + 2 * (monotonic() - started_s) - slot_s, 0.0)
        return slot
