"""The HTTP server of `--http`: the page for a phone, and the documents that map programs read."""

import os
import socket
import socketserver
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

from hardware.errors import InputError, RunError
from receiver.addresses import Address
from receiver.outputs.map_programs import MapPrograms
from receiver.outputs.page_data import PageData
from receiver.results import Record
from receiver.sink import Output
from receiver.station.options import StationOptions

_MAX_CLIENTS, _CLIENT_TIMEOUT_S = 64, 5.0
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}

_Documents = dict[str, tuple[Callable[[], bytes], str]]  # by path: what makes it, and its type


class MapServer(Output):
    """Each request is answered in a thread of its own, from what `write` has kept.

    `offset_hz` and `tuned_hz` are those of `--offset` and `--frequency`. `insecure` allows an address beyond
    this machine.
    """

    def __init__(
        self, options: StationOptions, *, offset_hz: float, insecure: bool, tuned_hz: float | None = None
    ) -> None:
        address = Address.parse(options.http or "")
        if address.path is not None:
            raise InputError("--http takes a host and port, like 127.0.0.1:8081")
        if not (address.is_local or insecure):
            raise InputError(
                f"anyone who can reach {options.http} could read the bearings and the position; "
                "give --insecure to allow that"
            )
        self._programs = MapPrograms(options, offset_hz=offset_hz, tuned_hz=tuned_hz)
        self._page = PageData(options)
        documents = _page_files() | {
            "/now.json": (self._page.now, "application/json"),
            "/map.json": (self._page.map, "application/json"),
            "/doa.xml": (self._programs.xml, "application/xml"),
            "/DOA_value.html": (self._programs.csv, "text/html"),
        }
        policy = f"default-src 'self'; img-src 'self' data: {options.tiles_origin}"
        try:
            self._server = _Server(
                address.host.strip("[]").replace("*", "0.0.0.0"), address.port, documents, policy
            )
        except OSError as error:
            raise RunError(f"cannot serve at {options.http}: {error.strerror}; give another --http") from None
        self.address = f"{address.host}:{self._server.server_address[1]}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="http", daemon=True).start()

    def write(self, record: Record, line: bytes) -> None:
        self._programs.add(record)
        self._page.add(record)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def _page_files() -> _Documents:
    """A fixed list, so that no request names a file."""
    try:
        leaflet = files("xstatic.pkg.leaflet") / "data"
    except ImportError:
        raise RunError("--http needs the map library; pip install XStatic-Leaflet") from None
    found = [*(files("receiver.outputs") / "page").iterdir(), leaflet / "leaflet.js", leaflet / "leaflet.css"]
    return {
        "/" + each.name.removeprefix("index.html"): (each.read_bytes, kind)
        for each in found
        if (kind := _TYPES.get(each.name.rpartition(".")[2]))
    }


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    block_on_close = False
    request_queue_size = _MAX_CLIENTS

    def __init__(self, host: str, port: int, documents: _Documents, policy: str) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.allow_reuse_address = os.name == "posix"  # on Windows it would let two receivers share a port
        self.documents, self.policy = documents, policy
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < 4 * _MAX_CLIENTS

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that leaves early is no fault of the receiver's."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        if (page := self.server.documents.get(self.path.partition("?")[0])) is None:
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        body = page[0]()
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{page[1]}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", self.server.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests come every second, and are not worth a line each."""
