"""Gives each slot its station and its clock time."""

import time
from dataclasses import replace

from hardware.errors import InputError
from hardware.frontend import Slot, SourceInfo, Station
from hardware.radios.streams.stream import tcp_address
from receiver.station import gpsd
from receiver.station.options import StationOptions


class Locator:
    """A compass comes before a stated heading, and that before the course over ground."""

    def __init__(self, options: StationOptions) -> None:
        self._options = options
        self._gpsd = None
        if options.gpsd is not None:
            try:
                self._gpsd = gpsd.Gpsd(*tcp_address(options.gpsd, "", gpsd.PORT))
            except InputError:
                raise InputError(
                    f"--gpsd {options.gpsd!r} is not a host and port, like localhost:2947"
                ) from None

    def stamped(self, slot: Slot, info: SourceInfo) -> Slot:
        """The slot, with what is known here in place of what it came with."""
        if info.realtime and slot.unix_time_s is None:
            duration_s = slot.samples.shape[1] / info.sample_rate_hz if info.sample_rate_hz else 0.0
            slot = replace(slot, unix_time_s=time.time() - duration_s)
        options, live = self._options, self._gpsd
        if live is None and options.heading_deg is None and not options.position:
            return slot
        known = live.fix() if live else slot.station or Station()
        latitude_deg, longitude_deg = options.position or (known.latitude_deg, known.longitude_deg)
        headings_deg = (live.compass_deg() if live else None, options.heading_deg, known.heading_deg)
        heading_deg = next((each % 360 for each in headings_deg if each is not None), None)
        return replace(slot, station=Station(latitude_deg, longitude_deg, heading_deg))

    def close(self) -> None:
        """Let go of gpsd."""
        if self._gpsd:
            self._gpsd.close()
