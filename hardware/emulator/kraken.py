"""A KrakenSDR's Heimdall server, of either version, on loopback."""

import json
import logging
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np

from hardware.array import Samples
from hardware.emulator.bench import Antennas
from hardware.emulator.options import EmulatorOptions
from hardware.errors import InputError, RunError
from hardware.protocols import heimdall, heimdall_v2
from hardware.radios.streams.tcp import receive
from hardware.simulation.scene import Scene
from hardware.units import Length

log = logging.getLogger(__name__)

RADIUS = Length(0.35)
_CHANNELS, _SNAPSHOTS = 5, 16384
_FREQUENCY_HZ, _GAIN_DB = 433.92e6, 15.7
_PERIOD_S = 0.02  # between packets; a real server sends about three times as many
_CALIBRATING_S = 0.3
_OLD_PACKETS = 2  # that v2 sends after a change, with the new tuning in their header and the old samples
_BUFFERED_FRAMES = 2


class KrakenEmulator:
    """Five antennas on a circle. `uris` holds the data port's address; the control port is the next one.

    As the real ones do, v1 first gives a client two frames from when the last one left, and `broken_pipes`
    counts the clients that left while a frame was being sent, which kills the real server.
    """

    def __init__(self, scene: Scene | None = None, options: EmulatorOptions | None = None) -> None:
        self._options = options = options or EmulatorOptions()
        if options.errors or options.fault:
            raise InputError("Heimdall aligns its channels itself; leave out --errors and --fault for kraken")
        self.bench = Antennas(_CHANNELS, scene or Scene(), options, circle=RADIUS)
        self.frequency_hz, self.gain_db = options.frequency_hz or _FREQUENCY_HZ, _GAIN_DB
        self.broken_pipes = self._counter = 0
        self._converged_s = 0.0
        self._old_hz: list[float] = []
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._stale = [self._frame() for _ in range(_BUFFERED_FRAMES)]
        self._servers = _listen(options.port)
        self.uris = (f"tcp://127.0.0.1:{self._servers[0].getsockname()[1]}",)
        handlers = (
            (self._data_v1, self._control_v1) if options.heimdall == 1 else (self._data_v2, self._control_v2)
        )
        self._threads = [
            threading.Thread(target=self._accept, args=each, daemon=True)
            for each in zip(self._servers, handlers, strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def _accept(self, server: socket.socket, handler: Callable[[socket.socket], None]) -> None:
        def serve(client: socket.socket) -> None:
            with client, suppress(OSError, ValueError, KeyError, TypeError):
                handler(client)

        while not self._closed.is_set():
            with suppress(OSError):
                client = server.accept()[0]
                client.settimeout(30)
                if handler == self._data_v1:
                    serve(client)  # one client at a time
                else:
                    threading.Thread(target=serve, args=(client,), daemon=True).start()

    def _samples(self) -> tuple[Samples, bool]:
        """The next samples, and whether they are the noise source's, which all channels hear alike."""
        with self._lock:
            is_old = bool(self._old_hz)
            centre_hz = self._old_hz.pop() if is_old else self.frequency_hz
            samples = self.bench.waves(centre_hz, heimdall_v2.SAMPLE_RATE_HZ, _SNAPSHOTS)
        if time.monotonic() < self._converged_s and not is_old:
            return np.tile(samples[0], (_CHANNELS, 1)), True
        return samples, False

    def _frame(self) -> bytes:
        samples, calibrating = self._samples()
        self._counter += 1
        return heimdall.pack(
            samples,
            counter=self._counter,
            noise_source=calibrating,
            frequency_hz=self.frequency_hz,
            sample_rate_hz=heimdall_v2.SAMPLE_RATE_HZ,
            gain_db=self.gain_db,
        )

    def _data_v1(self, client: socket.socket) -> None:
        try:
            while client.recv(1024) in (b"streaming", b"IQDownload") and not self._closed.wait(_PERIOD_S):
                frame = self._stale.pop(0) if self._stale else self._frame()
                client.sendall(frame[: heimdall.HEADER_BYTES])
                client.sendall(frame[heimdall.HEADER_BYTES :])
        except ConnectionError:
            self.broken_pipes += 1
            log.warning("a client left during a frame, which can kill a real Heimdall v1")
        finally:
            self._stale = [self._frame() for _ in range(_BUFFERED_FRAMES)]

    def _control_v1(self, client: socket.socket) -> None:
        while (command := receive(client, 128).tobytes())[:4] != b"EXIT":
            if command[:4] == b"FREQ":
                self._retune(frequency_hz=struct.unpack_from("<Q", command, 4)[0])
            elif command[:4] == b"GAIN":
                self._retune(gain_db=struct.unpack_from("<I", command, 4)[0] / 10)
            client.sendall(b"FNSD".ljust(128, b"\0"))

    def _data_v2(self, client: socket.socket) -> None:
        while not self._closed.is_set():
            samples, calibrating = self._samples()
            client.sendall(
                heimdall_v2.pack(
                    samples,
                    state=1 if calibrating else heimdall_v2.CONVERGED,
                    noise_source=calibrating,
                    frequency_hz=self.frequency_hz,
                    gain_db=self.gain_db,
                )
            )
            self._closed.wait(_PERIOD_S)

    def _control_v2(self, client: socket.socket) -> None:
        settings = {
            "center_freq": self.frequency_hz,
            "gain": self.gain_db,
            "sample_rate": heimdall_v2.SAMPLE_RATE_HZ,
        }
        client.sendall(json.dumps({"settings": settings, "num_channels": _CHANNELS}).encode() + b"\n")
        with client.makefile("rb") as lines:
            while line := lines.readline(4096):
                command = json.loads(line)
                known = command["command"] in ("set_frequency", "set_gain")
                if known:
                    self._retune(frequency_hz=command.get("frequency"), gain_db=command.get("gain"))
                client.sendall(json.dumps({"status": "success" if known else "error"}).encode() + b"\n")

    def _retune(self, *, frequency_hz: float | None = None, gain_db: float | None = None) -> None:
        with self._lock:
            self._old_hz = [self.frequency_hz] * _OLD_PACKETS if self._options.heimdall == 2 else []
            self._converged_s = time.monotonic() + _CALIBRATING_S
            self.frequency_hz = float(frequency_hz or self.frequency_hz)
            self.gain_db = self.gain_db if gain_db is None else float(gain_db)

    def close(self) -> None:
        """Stop serving."""
        self._closed.set()
        for thread in self._threads:
            thread.join(1)
        for server in self._servers:
            server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _listen(port: int) -> list[socket.socket]:
    """Two neighbouring ports. With port 0, any free pair."""
    for tries_left in range(0 if port else 50, -1, -1):
        servers: list[socket.socket] = []
        try:
            servers.append(socket.create_server(("127.0.0.1", port)))
            servers.append(socket.create_server(("127.0.0.1", servers[0].getsockname()[1] + 1)))
        except (OSError, OverflowError) as error:
            for server in servers:
                server.close()
            if not tries_left:
                raise RunError(f"cannot listen on port {port} and the next: {error}; try --port 0") from error
        else:
            break
    for server in servers:
        server.settimeout(0.05)
    return servers
