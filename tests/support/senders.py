"""Loopback stand-ins for Heimdall and for a flowgraph."""

import contextlib
import itertools
import socket
import struct
import threading

import zmq

from hardware.errors import LinkError
from hardware.options.source import SourceOptions
from hardware.radios import open_radio
from hardware.radios.options import RadioOptions
from tests.replay.scene import emitter, frame
from tests.support.running import wait_for


def connect(board, uri, source=None, **options):
    return open_radio(
        board, RadioOptions(uri=uri, **{"timeout_s": 10} | options), SourceOptions(**source or {})
    )


def read_when_back(radio, snapshots):
    def read():
        with contextlib.suppress(LinkError):
            return radio.read(snapshots)

    return wait_for(read, "a slot")


def bound(port=0):
    """A port of ours that refuses connections until it listens."""
    server = socket.socket()
    server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        server.bind(("127.0.0.1", port))
    except OSError:
        server.close()
        raise
    return server


class FakeHeimdall:
    """Serves `frames` in turn, each in pieces. None drops the client, and at the end it falls silent."""

    def __init__(self, frames, *, control=False):
        self.frames, self.requests, self.commands = iter(frames), [], []
        self._done = threading.Event()
        while True:
            data = bound()
            self.port = data.getsockname()[1]
            try:
                self._servers = [data, bound(self.port + 1)]
                break
            except OSError:
                data.close()
        self.uri = f"tcp://127.0.0.1:{self.port}"
        self._threads = []
        for server, serve in zip(self._servers, [self._data, self._control][: 1 + control], strict=False):
            server.listen()
            server.settimeout(0.02)
            self._threads.append(threading.Thread(target=self._accept, args=(server, serve)))
            self._threads[-1].start()

    def _accept(self, server, serve):
        while not self._done.is_set():
            with contextlib.suppress(OSError), server.accept()[0] as client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                serve(client)

    def _data(self, client):
        # Two frames from long ago come first, as from the real server.
        frames = itertools.chain([frame(emitter(5, 8)[::-1], 0)] * 2, self.frames)
        for wanted in itertools.chain([b"streaming"], itertools.repeat(b"IQDownload")):
            self.requests.append(client.recv(1024))
            if self.requests[-1] != wanted or (data := next(frames, b"")) is None:
                return
            for piece in (data[:3], data[3:1000], data[1000:1027], data[1027:]):
                client.sendall(piece)

    def _control(self, client):
        while (command := client.recv(128)) and not command.startswith(b"EXIT"):
            self.commands.append(command)
            client.sendall(b"FNSD" + bytes(124))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._done.set()
        for thread in self._threads:
            thread.join()
        for server in self._servers:
            server.close()


class FakeFlowgraph:
    """Publishes each run's messages once it has a subscriber. `start()` begins the next run."""

    def __init__(self, *runs):
        self._runs = iter(runs)
        self.uri = "tcp://127.0.0.1:*"
        self.start()

    def start(self):
        self._context, self._done = zmq.Context(), threading.Event()
        publisher = self._context.socket(zmq.XPUB)
        publisher.bind(self.uri)
        self.uri = publisher.last_endpoint.decode()
        self._thread = threading.Thread(target=self._send, args=(publisher, next(self._runs)))
        self._thread.start()

    def _send(self, publisher, messages):
        while not (self._done.is_set() or publisher.poll(20)):
            pass
        for message in itertools.takewhile(lambda _: not self._done.is_set(), messages):
            publisher.send_multipart(message if isinstance(message, list) else [message])
        self._done.wait()
        publisher.close(1000)

    def stop(self):
        self._done.set()
        self._thread.join()
        self._context.term()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()


def tagged(first, payload):
    """A message with a header and no tags."""
    return struct.pack("<HBQQ", 0x5FF0, 1, first, 0) + payload
