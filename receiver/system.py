"""All that depends on the operating system. Each function has a portable path, which Windows takes."""

import contextlib
import ctypes
import os
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MAX_WINDOWS_POOL = 61


def unix_socket_family() -> socket.AddressFamily | None:
    """AF_UNIX, where ZeroMQ can use it and a file's permissions can keep other users out."""
    import zmq

    family: socket.AddressFamily | None = getattr(socket, "AF_UNIX", None)
    return family if sys.platform != "win32" and zmq.has("ipc") else None


def socket_pair() -> tuple[socket.socket, socket.socket]:
    """Two connected sockets. Unlike a pipe, ZeroMQ can poll them everywhere."""
    if unix_socket_family() is not None:
        return socket.socketpair()
    with socket.create_server(("127.0.0.1", 0)) as server:
        near = socket.create_connection(server.getsockname())
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            far, peer = server.accept()
            if peer == near.getsockname():
                return far, near
            far.close()


def anonymous_file(size_bytes: int) -> int | None:
    """The descriptor of a file in memory that has no name; None where there are none, or it is refused."""
    if (create := getattr(os, "memfd_create", None)) is None:
        return None
    with contextlib.suppress(OSError), open(create("hdoa-slots"), "wb", buffering=0) as file:
        file.truncate(size_bytes)
        return os.dup(file.fileno())
    return None


def has_display() -> bool:
    """Whether a window has somewhere to appear."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform in ("darwin", "win32") or any(map(os.environ.get, names))


def own_process_group() -> dict[str, Any]:
    """The arguments of `Popen` that keep Ctrl-C from a child."""
    if flag := getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0):
        return {"creationflags": flag}
    return {"process_group": 0} if hasattr(os, "setpgid") else {}


def pool_size(wanted: int) -> int:
    """As many of `wanted` processes as one `ProcessPoolExecutor` accepts."""
    return min(wanted, _MAX_WINDOWS_POOL) if sys.platform == "win32" else wanted


def ending_signals() -> list[signal.Signals]:
    """The signals that should end a run in order. A hang-up does not where it is ignored, as under nohup."""
    others = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    return [
        signal.SIGINT,
        signal.SIGTERM,
        *(each for each in others if signal.getsignal(each) is not signal.SIG_IGN),
    ]


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C back where that can be done. A process that is started meanwhile inherits the block."""
    mask, names = getattr(signal, "pthread_sigmask", None), vars(signal)
    before = mask and mask(names["SIG_BLOCK"], {signal.SIGINT})
    try:
        yield
    finally:
        if mask:
            mask(names["SIG_SETMASK"], before)


def say_without_waiting(text: bytes) -> None:
    """Write to standard error, unless it is known to be full."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32" or select.select([], [2], [], 0)[1]:
            os.write(2, text)


def thread_states(pid: int) -> set[str]:
    """Linux's letter for each thread of a process: R runs, D waits for a disk, T is stopped.

    Elsewhere none.
    """
    with contextlib.suppress(OSError):
        stats = [path.read_bytes() for path in Path(f"/proc/{pid}/task").glob("*/stat")]
        return {stat.rpartition(b") ")[2][:1].decode() for stat in stats}
    return set()


def keep_freed_memory() -> None:
    """glibc otherwise hands each large slot's memory back to the kernel, and faults the next one in again."""
    if glibc := _glibc():
        glibc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        glibc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def silence_c_libraries() -> None:
    """libiio prints its own line for each error that it also returns.

    Python's standard error is not affected.
    """
    if glibc := _glibc():
        glibc.fopen.restype = ctypes.c_void_p
        if nowhere := glibc.fopen(os.fsencode(os.devnull), b"we"):
            ctypes.c_void_p.in_dll(glibc, "stderr").value = nowhere


def _glibc() -> ctypes.CDLL | None:
    with contextlib.suppress(OSError, TypeError):
        library = ctypes.CDLL(None) if sys.platform == "linux" else None
        return library if hasattr(library, "gnu_get_libc_version") else None
    return None
