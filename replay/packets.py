"""A table of Bluetooth packets, one in each row, as a front-end. Each packet is a slot."""

from dataclasses import replace

import msgspec
import numpy as np

from hardware.errors import InputError
from hardware.frontend import Adapter, Beams, FrontEnd, Slot, SourceInfo
from hardware.options.source import SourceOptions
from hardware.switched.bluetooth import RATE_HZ, REFERENCE, Pattern, check_width
from replay.options import ReplayOptions

_INVALID = -128  # in a standard report


def as_rows(options: ReplayOptions, source: SourceOptions) -> tuple[ReplayOptions, SourceOptions]:
    """The options with which a file gives one row in each slot, as one snapshot of many channels."""
    if source.switched or source.snapshots or source.sample_rate_hz or options.channel_order:
        raise InputError(
            "--bluetooth sets the timing; leave out --switched, --snapshots, --sample-rate "
            "and --channel-order"
        )
    if options.start_s or options.duration_s or options.speed:
        raise InputError("Bluetooth packets have no times; leave out --start, --duration and --speed")
    return (
        msgspec.structs.replace(options, channels_in=options.channels_in or "columns"),
        SourceOptions(snapshots=1, frequency_hz=source.frequency_hz),
    )


class Packets(Adapter):
    """`rows` was opened with the options of `as_rows`, and has divided what is stored by `full_scale`."""

    def __init__(
        self, rows: FrontEnd, options: ReplayOptions, source: SourceOptions, full_scale: float
    ) -> None:
        layout, width = source.switched_layout(), rows.info.layout.subarrays
        order, slot_us = source.visits(layout), options.bluetooth or 1
        check_width(rows.info.label, width, slot_us, len(order))
        self._pattern = Pattern(order, slot_us)
        self._invalid = np.float32(_INVALID / full_scale)
        self._sign = -1 if options.conjugate else 1
        self._beams = Beams.broadside(layout)
        self._layout, self._assumed = layout, not source.states_shape
        super().__init__(rows)

    def _adapted(self, info: SourceInfo) -> SourceInfo:
        snapshots = (info.layout.subarrays - REFERENCE) // self._layout.subarrays
        return msgspec.structs.replace(
            info,
            layout=self._layout,
            snapshots=snapshots,
            sample_rate_hz=RATE_HZ,
            length_snapshots=snapshots * (info.length_snapshots or 1),
            layout_assumed=self._assumed,
        )

    def read(self, snapshots: int) -> Slot | None:
        if (row := self.source.read(1)) is None:
            return None
        packet = row.samples[:, 0].astype(complex)
        invalid = (packet.real == self._invalid) | (packet.imag == self._sign * self._invalid)
        packet[invalid] = np.nan
        packet[len(np.trim_zeros(packet, "b")) :] = np.nan  # a shorter packet
        samples, caveat = self._pattern.snapshots(packet)
        clipped = tuple(range(len(samples))) if not invalid[list(row.clipped)].all() else ()
        return replace(row, samples=samples, beams=self._beams, time_s=None, clipped=clipped, caveat=caveat)
