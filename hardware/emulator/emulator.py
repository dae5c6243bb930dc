"""An emulated board on its loopback ports: power, buffers and the faults of its link."""

import errno
import logging
import math
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple, Self

from hardware.emulator.bench import Bench
from hardware.emulator.boards import BOARDS, Path
from hardware.emulator.device import Device, describe
from hardware.emulator.options import LINK_FAULTS, EmulatorOptions
from hardware.emulator.protocol import Backend, Server
from hardware.errors import InputError, RunError
from hardware.files.text import suggest
from hardware.limits import MAX_SLOT_BYTES, MAX_SNAPSHOTS
from hardware.simulation.scene import Scene

log = logging.getLogger(__name__)

_KERNEL_BLOCKS = 4


class Write(NamedTuple):
    """An attribute that a client has set. `device` is the label where there is one."""

    device: str
    scope: str
    name: str
    text: str


class _Buffer(NamedTuple):
    owner: socket.socket
    snapshots: int
    columns: list[int]
    queued: deque[list[Path]]  # the settings in force when each of the kernel's blocks was filled


class Emulator(Backend):
    """Serves one board until it is closed. `uris` holds its address, then that of a Phaser's Pluto."""

    def __init__(
        self, board: str, scene: Scene | None = None, options: EmulatorOptions | None = None
    ) -> None:
        self._options = options = options or EmulatorOptions()
        _check(board, options)
        self._kind = BOARDS[board]
        self.bench = Bench(self._kind, scene or Scene(), options)
        self.writes: deque[Write] = deque(maxlen=10_000)
        self.commands = self.buffers = 0
        self._state = threading.Condition()
        self._clients: set[socket.socket] = set()
        self._fault, self._fault_ends_s = "", 0.0
        self._armed: tuple[int, str] | None = None
        self._scheduled = [fault for fault in options.fault if fault.kind in LINK_FAULTS]
        self._servers: list[Server] = []
        self._power_on()
        for context in range(len(self.board.contexts)):
            port = options.port and options.port + context
            try:
                self._servers.append(Server(self, context, port))
            except OSError as error:
                self.close()
                raise RunError(f"cannot listen on port {port}: {error.strerror}; try --port 0") from error
        self.uris = tuple(f"ip:127.0.0.1:{server.port}" for server in self._servers)

    def _power_on(self) -> None:
        self.board = self._kind(self._options)
        self._blocks = _KERNEL_BLOCKS
        self._buffer: _Buffer | None = None

    def inject(self, kind: str, *, after_commands: int = 0) -> None:
        """Begin a link fault, now or after more commands. It lasts until `repair`."""
        with self._state:
            if after_commands:
                self._armed = (self.commands + after_commands, kind)
            else:
                self._begin(kind, math.inf)

    def repair(self) -> None:
        """End the link fault. Commands that were stalled are carried out late."""
        with self._state:
            self._fault, self._armed = "", None
            self._state.notify_all()

    def _begin(self, kind: str, duration_s: float) -> None:
        self._fault, self._fault_ends_s = kind, time.monotonic() + duration_s
        if kind == "unplug":
            self._power_on()
            for client in self._clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
            self._clients.clear()
        self._state.notify_all()

    def _is(self, kind: str) -> bool:
        return self._fault == kind and time.monotonic() < self._fault_ends_s

    def close(self) -> None:
        """Stop serving and drop every client."""
        with self._state:
            self._scheduled, self._armed = [], None
            self._begin("unplug", math.inf)
        while self._servers:
            self._servers.pop().stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What the protocol calls, with `lock` held.

    @property
    def lock(self) -> threading.Condition:
        return self._state

    def join(self, client: socket.socket) -> bool:
        if not self._is("unplug"):
            self._clients.add(client)
        return client in self._clients

    def leave(self, client: socket.socket) -> None:
        self._clients.discard(client)
        self.close_buffer(client)

    def admit(self, client: socket.socket, command: str) -> None:
        self.commands += 1
        if self._options.delay_s:
            self._state.wait(self._options.delay_s)
        if self._armed and self.commands > self._armed[0]:
            self._begin(self._armed[1], math.inf)
            self._armed = None
        for fault in [fault for fault in self._scheduled if fault.buffers <= self.buffers]:
            self._scheduled.remove(fault)
            log.warning("fault: %s for %g s", fault.kind, fault.duration_s)
            self._begin(fault.kind, fault.duration_s)
        while self._is("stall"):
            self._state.wait(min(self._fault_ends_s - time.monotonic(), 1.0))
        if client not in self._clients:
            raise EOFError
        if self._is("refuse") and command in ("READ", "WRITE", "OPEN", "READBUF", "SET"):
            raise OSError(errno.EBUSY, command)

    def describe(self, context: int) -> bytes:
        # A real Phaser forwards its Pluto on a fixed port. Here the port varies, so it is announced.
        ports = {"sdr_port": str(self._servers[-1].port)} if context < len(self._servers) - 1 else {}
        return describe(self.board.contexts[context], ports)

    def device(self, context: int, name: str) -> Device:
        for index, device in enumerate(self.board.contexts[context]):
            if name in (f"iio:device{index}", device.name):
                return device
        raise OSError(errno.ENODEV, name)

    def write(self, device: Device, scope: str, name: str, text: str) -> None:
        device.write(scope, name, text)
        self.writes.append(Write(device.label or device.name, scope, name, text))

    def set_blocks(self, count: int) -> None:
        if self._buffer:
            raise OSError(errno.EBUSY, "a buffer is open")
        if not 1 <= count <= 64:
            raise OSError(errno.EINVAL, "blocks")
        self._blocks = count

    def open_buffer(self, client: socket.socket, device: Device, snapshots: int, mask: int) -> None:
        columns = [n for n in range(len(device.scan)) if mask >> n & 1]
        if device is not self.board.converter or not columns or snapshots < 1:
            raise OSError(errno.EINVAL, "buffer")
        if snapshots > min(MAX_SNAPSHOTS, MAX_SLOT_BYTES // (8 * self.board.elements)):
            raise OSError(errno.ENOMEM, "buffer")
        if self._buffer:
            raise OSError(errno.EBUSY, "a buffer is open")
        self._buffer = _Buffer(client, snapshots, columns, deque([self.board.paths()] * self._blocks))

    def read_buffer(self, client: socket.socket, size_bytes: int) -> bytes:
        """The oldest block. Its place is filled again at once, which is the worst case for staleness."""
        buffer = self._buffer
        if buffer is None or buffer.owner is not client:
            raise OSError(errno.EBADF, "no buffer")
        if size_bytes != 2 * len(buffer.columns) * buffer.snapshots:
            raise OSError(errno.EINVAL, "not one block")
        if not self.board.is_capturing():
            raise OSError(errno.ETIMEDOUT, "no samples")
        buffer.queued.append(self.board.paths())
        self.buffers += 1
        counts = self.bench.counts(buffer.queued.popleft(), buffer.snapshots, self.board.converter.bits)
        return counts[:, buffer.columns].tobytes()

    def close_buffer(self, client: socket.socket) -> None:
        if self._buffer and self._buffer.owner is client:
            self._buffer = None


def _check(board: str, options: EmulatorOptions) -> None:
    if board not in BOARDS:
        raise InputError(f"{board!r} cannot be emulated; choose {', '.join(BOARDS)}{suggest(board, BOARDS)}")
    for kind, boards in (("one-channel", ("phaser", "ad9361")), ("negated-phases", ("phaser",))):
        if options.has(kind) and board not in boards:
            raise InputError(f"the fault {kind} is for {' and '.join(boards)} only")
