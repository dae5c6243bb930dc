"""The latest bearings, in the formats of DF Aggregator and of the KrakenSDR's phone app."""

import logging
import time
from dataclasses import dataclass
from datetime import datetime
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from hardware.files.text import printable
from receiver.results import Record, Source
from receiver.station.options import StationOptions

log = logging.getLogger(__name__)

_HELD_S = 2.0  # the programs ask about once a second, and a burst must last until then
_PEAK_DB = 30.0
# Channels are 6.25 kHz apart or more, and the usual spacings are multiples of 1.25 kHz.
_NEAR_HZ, _RASTER_HZ = 3000.0, 1250


@dataclass(frozen=True, slots=True)
class _Bearing:
    record: Record
    source: Source
    heard_s: float
    unix_time_s: float


class MapPrograms:
    """`add` only keeps a reference, and any thread may ask for a document.

    `offset_hz` and `tuned_hz` are those of `--offset` and `--frequency`.
    """

    def __init__(self, options: StationOptions, *, offset_hz: float, tuned_hz: float | None) -> None:
        self._options, self._offset_hz, self._tuned_hz = options, offset_hz, tuned_hz
        self._bearings: dict[int | None, _Bearing] = {}
        self._last: Record | None = None
        self._warned = False

    def add(self, record: Record) -> None:
        """Note a record's `ok` bearings."""
        now_s = time.monotonic()
        fresh = {
            each.id: _Bearing(record, each, now_s, time.time())
            for each in record.sources
            if each.status == "ok"
        }
        self._last = record
        if fresh and None in (record.latitude_deg, record.longitude_deg, record.heading_deg):
            # Both formats would take what is unknown for 0, and draw the line from there.
            if not self._warned:
                cure = "gpsd gives a heading once the vehicle has moved, or has a compass"
                log.warning(
                    "no bearing reaches a map while the position or the heading is unknown; %s",
                    cure if self._options.gpsd else "give --position and --heading, or --gpsd",
                )
            self._warned = True
        elif fresh:
            # Replaced whole, so that a request never sees it half changed. This slot's emitters come first.
            older = {
                key: each
                for key, each in self._bearings.items()
                if key not in fresh and now_s - each.heard_s < _HELD_S
            }
            self._bearings = fresh | {
                key: each
                for key, each in older.items()
                if not any(_same_signal(each.source, new.source) for new in fresh.values())
            }

    def _current(self) -> list[_Bearing]:
        return [each for each in self._bearings.values() if time.monotonic() - each.heard_s < _HELD_S]

    def xml(self) -> bytes:
        """DF Aggregator's document. It counts angles counter-clockwise, and takes CONF 0 as no bearing."""
        bearing = next(iter(self._current()), None)
        record = bearing.record if bearing else self._last
        place = [getattr(record, key, None) for key in ("latitude_deg", "longitude_deg", "heading_deg")]
        root = Element("DATA")

        def add(parent: Element, **fields: object) -> None:
            for tag, value in fields.items():
                SubElement(parent, tag).text = str(value)

        add(
            root,
            STATION_ID=printable(self._options.station),
            TIME=_unix_ms(bearing),
            FREQUENCY=self._frequency_hz(bearing) / 1e6 if bearing else 0.0,
        )
        add(
            SubElement(root, "LOCATION"),
            LATITUDE=place[0] or 0.0,
            LONGITUDE=place[1] or 0.0,
            HEADING=place[2] or 0.0,
        )
        add(
            root,
            DOA=round(-bearing.source.angle_deg % 360, 3) % 360 if bearing else 0.0,
            PWR=round(max(100 + _level_db(bearing), 0), 1) if bearing else 0.0,
            CONF=round(100 * _confidence_db(bearing.source)) if bearing else 0,
        )
        return bytes(tostring(root, encoding="utf-8"))

    def csv(self) -> bytes:
        """The Kraken app's lines, one for each emitter. Its angle is clockwise, and its spectrum is not."""
        # The page is served as HTML, and its fields are parted by commas.
        name = "".join(char if char.isalnum() or char in " -_./" else "_" for char in self._options.station)
        lines = []
        for bearing in self._current():
            record, source = bearing.record, bearing.source
            heading_deg = record.heading_deg or 0.0
            fields = [
                *(_unix_ms(bearing), round(source.angle_deg) % 360, f"{_confidence_db(source):.2f}"),
                *(f"{max(_level_db(bearing), -100):.2f}", round(self._frequency_hz(bearing))),
                "UCA" if record.sector_deg and record.sector_deg[-1] > 90 else "ULA",
                *(round(1000 * (time.monotonic() - bearing.heard_s)), name),
                *(record.latitude_deg or 0.0, record.longitude_deg or 0.0, heading_deg, heading_deg),
                "GPS" if self._options.gpsd else "Compass",
                *"RRRR",
                *(f"{each:.2f}" for each in _spectrum_db(source).tolist()),
            ]
            lines.append(", ".join(map(str, fields)) + " \n")
        return "".join(lines).encode()

    def _frequency_hz(self, bearing: _Bearing) -> float:
        """Rounded, since maps cross two stations' bearings only if their frequencies are equal."""
        record, source = bearing.record, bearing.source
        if record.frequency_hz is None:
            return 0.0
        centre_hz, offset_hz = (
            record.frequency_hz - (record.sources[0].offset_hz or 0.0),
            source.offset_hz or 0.0,
        )
        # Heimdall 2 states its frequency as a float32, in steps of 32 Hz at 434 MHz.
        meant_hz = (self._tuned_hz or 0.0, round(centre_hz / 250) * 250)
        centre_hz = next(
            (each for each in meant_hz if float(np.float32(each)) == round(centre_hz)), centre_hz
        )
        if abs(offset_hz - self._offset_hz) < max((source.bandwidth_hz or 0.0) / 4, _NEAR_HZ):
            return float(round(centre_hz + self._offset_hz))
        return float(round((centre_hz + offset_hz) / _RASTER_HZ) * _RASTER_HZ)


def _same_signal(first: Source, second: Source) -> bool:
    return (
        abs((first.offset_hz or 0) - (second.offset_hz or 0))
        <= min(first.bandwidth_hz or 0, second.bandwidth_hz or 0) / 2
    )


def _unix_ms(bearing: _Bearing | None) -> int:
    if bearing and bearing.record.time_utc:
        return round(1000 * datetime.fromisoformat(bearing.record.time_utc).timestamp())
    return round(1000 * (bearing.unix_time_s if bearing else time.time()))


def _level_db(bearing: _Bearing) -> float:
    """In dBFS, from the strongest sector and the emitter's SNR against the first one's."""
    record = bearing.record
    return max(record.sector_power_db, default=-100.0) + (bearing.source.snr_db or 0) - (record.snr_db or 0)


def _spectrum_db(source: Source) -> np.typing.NDArray[np.float64]:
    """A peak at the bearing, as wide as its error bar. Value i is for the angle 360 − i."""
    apart_deg = (-np.arange(360.0) - source.angle_deg + 180) % 360 - 180
    return np.asarray(_PEAK_DB / (1 + np.square(apart_deg / max(2 * source.sigma_deg, 3.0))))


def _confidence_db(source: Source) -> float:
    """The spectrum's peak over its mean."""
    power = 10 ** (_spectrum_db(source) / 10)
    return float(10 * np.log10(power.max() / power.mean()))
