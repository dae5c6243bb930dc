"""A KrakenSDR through Heimdall v2, which sends its packets unasked and drops a client that falls behind."""

import json
import logging
import math
import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hardware.array import Layout
from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Adjustment, SourceInfo
from hardware.options.source import SourceOptions
from hardware.protocols.block import Block, StreamTuning
from hardware.protocols.heimdall_v2 import HEADER, SAMPLE_RATE_HZ, Packet
from hardware.radios.options import RadioOptions
from hardware.radios.streams.stream import Feed, NotReadyError
from hardware.radios.streams.tcp import cause, receive
from hardware.units import format_hz

log = logging.getLogger(__name__)

DATA_PORT = 8091
RECEIVE_BUFFER_BYTES = 1 << 23
_QUEUED_PACKETS = 16
_SETTLING_S = 0.75  # after the noise source, as Kraken's own client waits
# A packet's header is filled in when it is sent, so samples from before a change can state the new tuning
# and pass as converged. Kraken's own client waits this long too.
RETUNE_HOLD_S = 4.0
_SAME_GAIN_DB = 0.15  # the server states the gain that was asked for, cut to a tenth of a dB
_SAME_FREQUENCY_HZ = 1000  # the server passes over a smaller step, and sends its frequency as a float32
_RETUNE_PATIENCE_S, _STATUS_PATIENCE_S = 10.0, 1.2
_MAX_LINE_BYTES = 1 << 16
_FREQUENCY_RANGE_HZ = (24e6, 6668e6)


class HeimdallV2(Feed):
    """Gives the converged packets. `link` is a connection on which the first packet is waiting."""

    def __init__(
        self, link: socket.socket, host: str, port: int, options: RadioOptions, source: SourceOptions
    ) -> None:
        self._host, self._port, self._timeout_s = host, port, options.timeout_s
        self._where = f"Heimdall v2 at {host} port {port}"
        self._channels, self._asked_rate_hz = options.channels, source.sample_rate_hz
        self._frequency_hz, self._gain_db = source.frequency_hz, options.gain_db
        self._rate_hz: float | None = None
        self._link: socket.socket | None = None
        self._usable_s = self._retuned_s = -math.inf
        self._number: int | None = None  # of the last packet used on this connection
        self._began = False
        self._start(link)

    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        return SourceInfo(
            label="kraken",
            layout=layout,
            snapshots=first.samples.shape[1],
            realtime=True,
            controls=("frequency_hz", "gain_db"),
        )

    def _start(self, link: socket.socket) -> None:
        link.settimeout(self._timeout_s)
        self._link, self._number, self._is_fresh = link, None, True
        self._packets: queue.Queue[tuple[int, Packet] | Exception] = queue.Queue(_QUEUED_PACKETS)
        threading.Thread(target=self._read, args=(link, self._packets), name="heimdall", daemon=True).start()

    def _read(self, link: socket.socket, packets: "queue.Queue[tuple[int, Packet] | Exception]") -> None:
        """Keep the socket empty. If the packets are not taken, the oldest go."""
        item: tuple[int, Packet] | Exception = OSError()
        last: Packet | None = None
        for number in range(1 << 62):
            try:
                header = receive(link, HEADER.size).tobytes()
                item = number, Packet.parse(header, receive(link, Packet.body_bytes(header)))
            except (OSError, ValueError) as error:
                item = error
            if packets.full():
                with suppress(queue.Empty):
                    packets.get_nowait()
            if isinstance(item, Exception):
                packets.put(item)
                return
            packet, now_s = item[1], time.monotonic()
            if last and packet.fault != "scanning" and _is_retuned(last, packet):
                if now_s >= self._usable_s:
                    log.info("%s has a new tuning, and is left %g s to settle", self._where, RETUNE_HOLD_S)
                self._usable_s = now_s + RETUNE_HOLD_S
            if packet.fault == "noise-source":
                self._usable_s = max(self._usable_s, now_s + _SETTLING_S)
            last = last if packet.fault == "scanning" else packet
            if packet.fault or now_s >= self._usable_s:
                packets.put(item)

    def receive(self) -> Block:
        deadline_s = time.monotonic() + self._timeout_s
        while True:
            number, packet = self._next()
            if self._is_as_asked(packet) and not packet.fault:
                return self._block(number, packet)
            if time.monotonic() > deadline_s:
                raise NotReadyError(
                    f"{self._where} sends {packet.fault or 'retuning'} packets, which give no direction; "
                    "let it finish calibrating"
                )

    def _next(self) -> tuple[int, Packet]:
        if self._link is None:
            try:
                self._start(connect(self._host, self._port, self._timeout_s))
            except OSError as error:
                raise LinkError(f"cannot reach {self._where}: {cause(error)}") from error
        item = self._packets.get()
        if isinstance(item, Exception):
            self.close()
            raise LinkError(f"lost {self._where}: {cause(item)}") from item
        return item

    def _is_as_asked(self, packet: Packet) -> bool:
        """A server that has restarted is tuned again. One that does not follow is taken as it is."""
        tuned = abs((packet.frequency_hz or 0) - (self._frequency_hz or 0)) <= _SAME_FREQUENCY_HZ
        frequency_hz = None if tuned else self._frequency_hz
        same_gain = self._gain_db is None or (
            packet.gain_db is not None and abs(packet.gain_db - self._gain_db) < _SAME_GAIN_DB
        )
        if self._is_fresh:
            self._is_fresh = False
            if frequency_hz or not same_gain:
                self.adjust(
                    Adjustment(frequency_hz=frequency_hz, gain_db=None if same_gain else self._gain_db)
                )
        return (not frequency_hz and same_gain) or time.monotonic() > self._retuned_s + _RETUNE_PATIENCE_S

    def _block(self, number: int, packet: Packet) -> Block:
        samples = packet.samples()
        if self._channels not in (None, len(samples)):
            cure = "start hdoa again" if self._began else "choose among them with --channel-order"
            raise InputError(f"{self._where} has {len(samples)} channels, not {self._channels}; {cure}")
        self._rate_hz = self._rate_hz or self._sample_rate_hz()
        gap = (
            (None if self._began else 0)
            if self._number is None
            else (number - self._number - 1) * samples.shape[1]
        )
        self._number, self._channels, self._began = number, len(samples), True
        tuning = StreamTuning(packet.frequency_hz, self._rate_hz, packet.gain_db)
        return Block(samples, tuning, gap, packet.clipped(), stands_alone=True)

    def _sample_rate_hz(self) -> float:
        """As the control port states it, or else as was asked, or else the usual one."""
        with (
            suppress(OSError),
            socket.create_connection((self._host, self._port + 1), self._timeout_s) as link,
        ):
            for message in _messages(link, _STATUS_PATIENCE_S):
                settings = message.get("settings")
                rate_hz = settings.get("sample_rate") if isinstance(settings, dict) else None
                if isinstance(rate_hz, int | float) and 0 < rate_hz < 1e9:
                    if not math.isclose(rate_hz, self._asked_rate_hz or rate_hz, rel_tol=1e-3):
                        raise InputError(
                            f"{self._where} runs at {format_hz(rate_hz)}; leave out --sample-rate"
                        )
                    return float(rate_hz)
        return self._asked_rate_hz or SAMPLE_RATE_HZ

    def adjust(self, change: Adjustment) -> None:
        commands: list[dict[str, object]] = []
        low_hz, high_hz = _FREQUENCY_RANGE_HZ
        if change.frequency_hz is not None:
            if not low_hz <= change.frequency_hz <= high_hz:
                raise InputError(
                    f"--frequency must be from {format_hz(low_hz)} to {format_hz(high_hz)} on kraken"
                )
            commands.append({"command": "set_frequency", "frequency": round(change.frequency_hz)})
        if change.gain_db is not None:
            if not 0 <= change.gain_db <= 50:
                raise InputError(f"--gain must be from 0 dB to 50 dB on kraken, not {change.gain_db:g} dB")
            commands.append({"command": "set_gain", "gain": change.gain_db})
        try:
            with socket.create_connection((self._host, self._port + 1), self._timeout_s) as link:
                replies = (each for each in _messages(link, 10 * self._timeout_s) if "status" in each)
                for command in commands:
                    # The server searches the text, and does not parse it.
                    link.sendall(json.dumps(command, separators=(",", ":")).encode() + b"\n")
                    if (reply := next(replies))["status"] != "success":
                        raise InputError(
                            f"{self._where} refuses the setting: {str(reply.get('message'))[:200]!r}"
                        )
        except (OSError, OverflowError, StopIteration) as error:
            raise (LinkError if self._began else RunError)(
                f"cannot tune {self._where}, as port {self._port + 1} takes no commands; "
                "leave out --frequency and --gain to use its own"
            ) from error
        self._frequency_hz = change.frequency_hz or self._frequency_hz
        self._gain_db = self._gain_db if change.gain_db is None else change.gain_db
        self._retuned_s = time.monotonic()

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            with link, suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)


def _is_retuned(before: Packet, after: Packet) -> bool:
    step_hz = abs((after.frequency_hz or 0) - (before.frequency_hz or 0))
    return step_hz > _SAME_FREQUENCY_HZ or after.gain_db != before.gain_db


def connect(host: str, port: int, timeout_s: float) -> socket.socket:
    """A connection with room for many packets."""
    link = socket.create_connection((host, port), timeout_s)
    with suppress(OSError):
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    return link


def _messages(link: socket.socket, patience_s: float) -> Iterator[dict[str, Any]]:
    """The JSON objects that arrive, one on each line, for so long."""
    deadline_s = time.monotonic() + patience_s
    link.settimeout(patience_s)
    with link.makefile("rb") as lines:
        while time.monotonic() < deadline_s and (line := lines.readline(_MAX_LINE_BYTES)):
            with suppress(ValueError, RecursionError):
                if isinstance(message := json.loads(line), dict):
                    yield message
