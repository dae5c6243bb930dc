"""The latest bearings over HTTP, for DF Aggregator and for the KrakenSDR's phone app."""

import socket
import socketserver
import threading
import time
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from hardware.errors import InputError, RunError
from hardware.files.text import printable
from receiver.addresses import Address
from receiver.results import Record, Source
from receiver.sink import Output
from receiver.station.options import StationOptions

_HELD_S = 2.0  # the programs ask about once a second, and a burst must last until then
_MAX_CLIENTS, _CLIENT_TIMEOUT_S = 64, 5.0
_PEAK_DB = 30.0
_NEAR_HZ = 10e3


@dataclass(frozen=True, slots=True)
class _Bearing:
    record: Record
    source: Source
    heard_s: float
    unix_time_s: float


class MapServer(Output):
    """`write` only keeps a reference. Each request is answered in a thread of its own, from what was kept.

    `offset_hz` is that of `--offset`. `insecure` allows an address beyond this machine.
    """

    def __init__(self, options: StationOptions, *, offset_hz: float, insecure: bool) -> None:
        address = Address.parse(options.http or "")
        if address.path is not None:
            raise InputError("--http takes a host and port, like 127.0.0.1:8081")
        if not (address.is_local or insecure):
            raise InputError(
                f"anyone who can reach {options.http} could read the bearings and the position; "
                "give --insecure to allow that"
            )
        self._options, self._offset_hz = options, offset_hz
        self._bearings: dict[int | None, _Bearing] = {}
        self._last: Record | None = None
        try:
            self._server = _Server(address.host.strip("[]").replace("*", "0.0.0.0"), address.port, self)
        except OSError as error:
            raise RunError(f"cannot serve at {options.http}: {error.strerror}; give another --http") from None
        self.address = f"{address.host}:{self._server.server_address[1]}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="http", daemon=True).start()

    def write(self, record: Record, line: bytes) -> None:
        now_s = time.monotonic()
        fresh = {
            each.id: _Bearing(record, each, now_s, time.time())
            for each in record.sources
            if each.status == "ok"
        }
        self._last = record
        if fresh:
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

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _current(self) -> list[_Bearing]:
        return [each for each in self._bearings.values() if time.monotonic() - each.heard_s < _HELD_S]

    def xml(self) -> bytes:
        """DF Aggregator's document. It counts angles counter-clockwise, and takes CONF 0 as no bearing."""
        bearing = next(iter(self._current()), None)
        record = bearing.record if bearing else self._last
        place = [getattr(record, key, None) for key in ("latitude_deg", "longitude_deg", "heading_deg")]
        trusted = bearing is not None and not (self._options.gpsd and None in place)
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
            CONF=round(100 * _confidence_db(bearing.source)) if bearing and trusted else 0,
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
        if abs(offset_hz - self._offset_hz) < max((source.bandwidth_hz or 0.0) / 2, _NEAR_HZ):
            return float(round(centre_hz + self._offset_hz, -2))
        return float(round(centre_hz + offset_hz, -3))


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


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    block_on_close = False
    request_queue_size = _MAX_CLIENTS

    def __init__(self, host: str, port: int, documents: MapServer) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.documents = documents
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < 4 * _MAX_CLIENTS

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that leaves early is no fault of the receiver's."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        documents = self.server.documents
        pages = {
            "/doa.xml": (documents.xml, "application/xml"),
            "/DOA_value.html": (documents.csv, "text/html"),
        }
        if (page := pages.get(self.path.partition("?")[0])) is None:
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        body = page[0]()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{page[1]}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests come every second, and are not worth a line each."""
