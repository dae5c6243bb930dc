"""The text protocol that libiio 0.x speaks to iiod.

A command is one line. A reply is a count, or a negative errno, on a line, and then that many bytes.
"""

import errno
import socket
import socketserver
import threading
from contextlib import suppress
from typing import Protocol

from hardware.emulator.device import Device

_MAX_LINE_BYTES, _MAX_VALUE_BYTES = 1024, 1 << 16
# libiio expects a tag of seven characters.
_VERSION = b"0.24.emulate\n"


class Backend(Protocol):
    """The board behind a server. Its methods are called with `lock` held, and raise `OSError` to refuse."""

    @property
    def lock(self) -> threading.Condition:
        """Guards the board, which all connections share."""

    def join(self, client: socket.socket) -> bool:
        """A client has connected; False turns it away."""

    def leave(self, client: socket.socket) -> None:
        """A client has gone."""

    def admit(self, client: socket.socket, command: str) -> None:
        """Let a command through, hold it up or refuse it; `EOFError` drops the client."""

    def describe(self, context: int) -> bytes:
        """The XML of one context."""

    def device(self, context: int, name: str) -> Device:
        """A device by its id or name."""

    def write(self, device: Device, scope: str, name: str, text: str) -> None:
        """Set an attribute."""

    def set_blocks(self, count: int) -> None:
        """Set how many blocks the kernel queues."""

    def open_buffer(self, client: socket.socket, device: Device, snapshots: int, mask: int) -> None:
        """Begin capturing the channels in `mask`."""

    def read_buffer(self, client: socket.socket, size_bytes: int) -> bytes:
        """One block of samples."""

    def close_buffer(self, client: socket.socket) -> None:
        """Stop capturing."""


class Server(socketserver.ThreadingTCPServer):
    """One context on one loopback port. libiio opens a further connection for each buffer."""

    allow_reuse_address = True
    request_queue_size = 32

    def __init__(self, backend: Backend, context: int, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Connection)
        self.backend, self.context = backend, context
        self.port: int = self.socket.getsockname()[1]
        threading.Thread(target=self.serve_forever, args=(0.02,), name="iiod", daemon=True).start()

    def stop(self) -> None:
        """Close the port, and wait for the connections, which the backend must have dropped."""
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    server: Server
    disable_nagle_algorithm = True
    _mask = ""

    def handle(self) -> None:
        backend = self.server.backend
        with backend.lock:
            if not backend.join(self.request):
                return
        try:
            with suppress(OSError, EOFError):
                while (line := self.rfile.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
                    words = line.decode("ascii", "replace").split()
                    if words == ["EXIT"]:
                        break
                    if words:
                        self.wfile.write(self._reply(words))
        finally:
            with backend.lock:
                backend.leave(self.request)

    def _reply(self, words: list[str]) -> bytes:
        # A value follows its command whether or not it will be accepted.
        value = self._value(words[-1]) if words[0] == "WRITE" else b""
        with self.server.backend.lock:
            try:
                self.server.backend.admit(self.request, words[0])
                return self._run(words, value)
            except OSError as error:
                return _count(-(error.errno or errno.EIO))
            except ValueError:
                return _count(-errno.EINVAL)

    def _value(self, size: str) -> bytes:
        if (
            not size.isdecimal()
            or int(size) > _MAX_VALUE_BYTES
            or len(value := self.rfile.read(int(size))) < int(size)
        ):
            raise EOFError
        return value

    def _run(self, words: list[str], value: bytes) -> bytes:
        backend, context = self.server.backend, self.server.context
        match words:
            case ["VERSION"]:
                return _VERSION
            case ["PRINT"]:
                return _counted(backend.describe(context))
            case ["TIMEOUT", _]:
                pass
            case ["READ", device, *scope, name]:
                return _counted(backend.device(context, device).read(" ".join(scope), name).encode() + b"\0")
            case ["WRITE", device, *scope, name, _]:
                text = value.rstrip(b"\0").decode("ascii").strip()
                backend.write(backend.device(context, device), " ".join(scope), name, text)
                return _count(len(value))
            case ["SET", _, "BUFFERS_COUNT", count]:
                backend.set_blocks(int(count))
            case ["OPEN", device, snapshots, mask]:
                backend.open_buffer(
                    self.request, backend.device(context, device), int(snapshots), int(mask, 16)
                )
                self._mask = mask
            case ["READBUF", _, size]:
                data = backend.read_buffer(self.request, int(size))
                return _count(len(data)) + f"{self._mask}\n".encode() + data
            case ["CLOSE", _]:
                backend.close_buffer(self.request)
            case ["GETTRIG", _]:
                return _count(-errno.ENOENT)
            case _:
                return _count(-errno.EINVAL)
        return _count(0)


def _count(number: int) -> bytes:
    return b"%d\n" % number


def _counted(data: bytes) -> bytes:
    return _count(len(data)) + data + b"\n"
