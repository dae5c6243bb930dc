"""Makes every socket, so that none reaches beyond this machine without keys or consent."""

import contextlib
import errno
import socket as unix
from pathlib import Path
from typing import Any

import zmq

from hardware.errors import InputError, RunError
from receiver.addresses import Address, Role
from receiver.pipeline.options import Security
from receiver.pipeline.transport import keys
from receiver.system import unix_socket_family

Socket = zmq.Socket[bytes]

# TCP alone would retry a cut link for many minutes, ever more slowly.
_GIVE_UP_MS = 4000
# Lending ZeroMQ a buffer wakes a thread to take it back, which costs more than copying this much.
_COPIED_BYTES = 1 << 18
_SLACK_BYTES = 1 << 23
_WIDE_BYTES = 1 << 22
# Arithmetic on pyzmq's enumerations, as in its `send_multipart`, takes longer than sending.
_DONTWAIT, _DONTWAIT_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


class AddressInUseError(RunError):
    """Something else listens there."""


def check_security(address: Address, security: Security) -> None:
    """Refuse an address that others could reach or listen in on."""
    if address.path and unix_socket_family() is None:
        raise InputError("this system has no ipc:// sockets; give an address like tcp://127.0.0.1:5600")
    if not (address.is_local or security.keys or security.insecure):
        raise InputError(
            f"{address} reaches beyond this machine; give --keys FOLDER (from hdoa keys), "
            "or --insecure on a network that you trust"
        )


def receive(socket: Socket, *, wait: bool = False) -> list[memoryview] | None:
    """The frames of a message, uncopied; None if there is none now, or with `wait` by the time-out."""
    try:
        frame = socket.recv(0 if wait else _DONTWAIT, copy=False)
    except zmq.Again:
        return None
    frames = [frame.buffer]
    while frame.more:
        frame = socket.recv(copy=False)
        frames.append(frame.buffer)
    return frames


def offer(socket: Socket, *frames: Any) -> bool:
    """Send a message if that takes no waiting. A large frame is not copied, so it must not change."""
    try:
        for frame in frames[:-1]:
            socket.send(frame, _DONTWAIT_MORE, copy=False)
        socket.send(frames[-1], _DONTWAIT, copy=False)
    except zmq.Again:
        return False
    return True


def widen(frame: memoryview) -> None:
    """Enlarge the send buffer of the Unix socket that a frame came by, as far as the system allows.

    A long slot otherwise crosses in pieces of 200 kB, each of which wakes both processes. ZeroMQ's own
    option for this reaches only TCP.
    """
    if not isinstance(frame.obj, zmq.Frame) or (family := unix_socket_family()) is None:
        return
    with (
        contextlib.suppress(OSError, zmq.ZMQError),
        unix.fromfd(int(frame.obj.get(zmq.SRCFD)), family, unix.SOCK_STREAM) as connection,
    ):
        connection.setsockopt(unix.SOL_SOCKET, unix.SO_SNDBUF, _WIDE_BYTES)


class Sockets:
    """One process's sockets. Keys apply to TCP; a Unix socket is kept to its owner instead."""

    def __init__(self, security: Security) -> None:
        self._security = security
        self._context = zmq.Context()
        self._authenticates = False
        self._paths: list[Path] = []

    def connect(self, address: Address, role: Role, *, limit_bytes: int) -> Socket:
        """A DEALER that finds the receiver whenever it is there, and queues nothing while it is not."""
        check_security(address, self._security)
        socket = self._make(zmq.DEALER, address, limit_bytes)
        socket.immediate = True
        socket.connect_timeout = 2000
        socket.reconnect_ivl = 100 if address.path is None else 10
        if self._security.keys and address.path is None:
            socket.curve_serverkey = keys.public_key(self._security.keys, keys.RECEIVER)
            keys.use_own_keys(socket, self._security.keys, keys.PEER)
        try:
            socket.connect(address.endpoint(role))
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
        return socket

    def bind(self, address: Address, role: Role, *, limit_bytes: int, queue: int) -> Socket:
        """The receiver's socket for a role. It holds `queue` messages for each peer, and drops the rest."""
        check_security(address, self._security)
        socket = self._make(zmq.PUB if role is Role.RESULTS else zmq.ROUTER, address, limit_bytes)
        socket.sndhwm = queue
        socket.rcvhwm = 16
        endpoint = address.endpoint(role)
        path = address.path and Path(endpoint.removeprefix("ipc://"))
        if path:
            _check_free(path)
        elif self._security.keys:
            self._admit_only_peers(self._security.keys)
            keys.use_own_keys(socket, self._security.keys, keys.RECEIVER)
            socket.curve_server = True
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            socket.close()
            kind = AddressInUseError if error.errno == errno.EADDRINUSE else InputError
            cause = zmq.strerror(error.errno) if error.errno else "the path is too long"
            raise kind(f"cannot listen at {endpoint}: {cause}; give another --listen") from None
        if path:
            path.chmod(0o600)
            self._paths.append(path)
        return socket

    def close(self) -> None:
        """Close every socket, each after its own time to linger."""
        self._context.destroy()
        while self._paths:
            self._paths.pop().unlink(missing_ok=True)

    def _make(self, kind: int, address: Address, limit_bytes: int) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = 0
        # ZeroMQ hangs up, unseen, on a frame longer than this. One a little too long is read and counted.
        socket.maxmsgsize = limit_bytes + min(3 * limit_bytes, _SLACK_BYTES)
        socket.copy_threshold = _COPIED_BYTES
        if address.path is None:
            socket.ipv6 = address.host.startswith("[")
            socket.tcp_maxrt = _GIVE_UP_MS
            socket.tcp_keepalive = 1
            socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 2
        return socket

    def _admit_only_peers(self, folder: Path) -> None:
        """CURVE alone encrypts for anyone who knows the public key; this checks who is asking."""
        if not self._authenticates:
            keys.admit_only(self._context, keys.public_key(folder, keys.PEER))
            self._authenticates = True


def _check_free(path: Path) -> None:
    """ZeroMQ deletes whatever is at a path that it binds, be it a file or another receiver's socket."""
    if path.is_socket():
        with unix.socket(unix_socket_family() or -1) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise AddressInUseError(f"another program listens at {path}; give another --listen")
    elif path.exists():
        raise InputError(f"{path} exists and is not a socket; give another --listen")
