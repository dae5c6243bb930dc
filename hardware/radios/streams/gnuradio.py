"""Any coherent radio, as a vector stream from a ZMQ PUB sink of GNU Radio."""

import time
from collections import deque

import zmq
from zmq.utils.monitor import recv_monitor_message

from hardware.array import Layout
from hardware.errors import InputError
from hardware.files.text import printable
from hardware.frontend import FrontEnd, SourceInfo
from hardware.limits import MAX_SLOT_BYTES
from hardware.options.source import SourceOptions
from hardware.protocols.block import Block, StreamTuning
from hardware.protocols.gnuradio_messages import Decoder
from hardware.radios.options import RadioOptions
from hardware.radios.streams.stream import Feed, NotReadyError, open_stream, tcp_address

_SNAPSHOTS = 4096
# In multiples of --timeout: people start the flowgraph and the receiver in either order.
_START_PATIENCE = 10
_QUEUED_MESSAGES = 256
_LAST_MESSAGES_MS = 50
_ENDINGS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | zmq.EVENT_CONNECT_RETRIED


def open_gnuradio(options: RadioOptions, source: SourceOptions) -> FrontEnd:
    """Subscribe to a flowgraph. Its messages do not say how many channels they hold, so the options must."""
    uri = (options.uri or "").strip()
    if not uri.startswith("ipc://"):
        host, port = tcp_address(uri, "tcp://127.0.0.1:5555")
        uri = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
    elements = source.subarrays and source.subarrays * (source.elements or 1)
    channels = 1 if source.switched else options.channels or len(source.positions or ()) or elements
    if not channels:
        raise InputError("a GNU Radio stream does not say how many channels it has; give --channels N")
    if options.gain_db is not None:
        raise InputError("the flowgraph sets the gain; leave out --gain")
    if not source.switched:
        options.order(channels)
    decoder = Decoder(channels, StreamTuning(source.frequency_hz, source.sample_rate_hz))
    feed = Subscriber(uri, decoder, options.timeout_s)
    return open_stream(feed, options, source, patience_s=_START_PATIENCE * options.timeout_s)


class Subscriber(Feed):
    """Each connection has its own socket, which shows exactly where one run ends and the next begins."""

    def __init__(self, uri: str, decoder: Decoder, timeout_s: float) -> None:
        self._uri, self._decoder, self._timeout_s = uri, decoder, timeout_s
        self._context = zmq.Context()
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._blocks: deque[Block] = deque()

    def describe(self, layout: Layout, first: Block) -> SourceInfo:
        return SourceInfo(
            label="gnuradio", layout=layout, snapshots=_SNAPSHOTS, realtime=True, needs_calibration=True
        )

    def receive(self) -> Block:
        deadline_s = time.monotonic() + self._timeout_s
        while not self._blocks:
            if time.monotonic() > deadline_s:
                raise self._failure("sends no samples; check that its stream is connected to the sink")
            # A key, if the sink has one, is a frame of its own before the samples.
            self._blocks.extend(self._decoder.decode(self._message(deadline_s)[-1]))
        return self._blocks.popleft()

    def _message(self, deadline_s: float) -> list[bytes]:
        data, events = self._sockets or self._connect()
        try:
            return data.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            pass
        poller = zmq.Poller()
        for each in (data, events):
            poller.register(each, zmq.POLLIN)
        ready = dict(poller.poll(max(1, round(1000 * (deadline_s - time.monotonic())))))
        # The news that the sender has gone can overtake its last messages.
        if data in ready or (ready and data.poll(_LAST_MESSAGES_MS)):
            return data.recv_multipart()
        if not ready:
            raise self._failure(
                "sends nothing; check that it runs and ends in a ZMQ PUB Sink, or raise --timeout"
            )
        event = recv_monitor_message(events)["event"]
        self._disconnect()
        if event == zmq.EVENT_DISCONNECTED:
            raise self._failure("dropped the connection; check that it runs and ends in a ZMQ PUB Sink")
        raise self._failure("cannot be reached; start it, and check the address of its ZMQ PUB Sink")

    def _failure(self, what: str) -> NotReadyError:
        return NotReadyError(f"the flowgraph at {printable(self._uri)} {what}")

    def _connect(self) -> "tuple[zmq.Socket[bytes], zmq.Socket[bytes]]":
        data = self._context.socket(zmq.SUB)
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.RECONNECT_IVL, -1),
            (zmq.RCVHWM, _QUEUED_MESSAGES),
            (zmq.MAXMSGSIZE, MAX_SLOT_BYTES),
            (zmq.IPV6, "[" in self._uri),
            # Only these notice a host that has lost its power.
            (zmq.TCP_KEEPALIVE, 1),
            (zmq.TCP_KEEPALIVE_IDLE, 2),
            (zmq.TCP_KEEPALIVE_INTVL, 1),
            (zmq.CONNECT_TIMEOUT, round(2000 * self._timeout_s)),
        ):
            data.setsockopt(option, value)
        data.subscribe(b"")
        self._sockets = data, data.get_monitor_socket(_ENDINGS)
        self._decoder.start_again()
        try:
            data.connect(self._uri)
        except zmq.ZMQError as error:
            raise InputError(
                f"--uri {self._uri!r} is not a ZeroMQ address; write it like tcp://127.0.0.1:5555"
            ) from error
        return self._sockets

    def _disconnect(self) -> None:
        sockets, self._sockets = self._sockets, None
        if sockets is not None:
            sockets[0].disable_monitor()
            for each in sockets:
                each.close(0)

    def close(self) -> None:
        self._disconnect()
        self._context.term()
