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
        age_s = 0.0  # of the middle of its samples; a file's or a simulator's are taken as of now
        if info.realtime:
            now_s = time.time()
            duration_s = slot.samples.shape[1] / info.sample_rate_hz if info.sample_rate_hz else 0.0
            start_s = now_s - duration_s if slot.unix_time_s is None else slot.unix_time_s
            slot, age_s = replace(slot, unix_time_s=start_s), now_s - start_s - duration_s / 2
        options, live = self._options, self._gpsd
        if live is None and options.heading_deg is None and not options.position:
            return slot
        known, compass = slot.station or Station(), None
        if live:
            place, compass, course = live.reports.at(time.monotonic() - age_s)
            known = Station(*place or (None, None), *course or (None, None))
        latitude_deg, longitude_deg = options.position or (known.latitude_deg, known.longitude_deg)
        stated = None if options.heading_deg is None else (options.heading_deg % 360, None)
        heading = compass or stated or (known.heading_deg, known.heading_sigma_deg)
        return replace(slot, station=Station(latitude_deg, longitude_deg, *heading))

    def close(self) -> None:
        """Let go of gpsd."""
        if self._gpsd:
            self._gpsd.close()
