"""Child processes, which end with their parent however it dies."""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

from receiver.pipeline.addresses import Address

FOLDER_PREFIX = "hdoa-"

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

# glibc otherwise hands each large slot's memory back to the kernel, and faults the next one in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


def use_one_thread() -> None:
    """Keep BLAS, loaded or yet to be, from fighting the other processes for cores."""
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    threadpool_limits(1)


def spawn(*args: str) -> subprocess.Popen[bytes]:
    """Start `hdoa ARGS --child`.

    Its own process group keeps Ctrl-C from it, so that the parent can finish in order. It also has the
    kernel hang up on a stopped child whose parent dies.
    """
    environment = _KEEP_MEMORY | dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, "1")
    # With -P, this makes the child import what the parent did, and nothing from the working folder.
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "receiver", *args, "--child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=environment,
        process_group=0,
    )


def end(child: subprocess.Popen[bytes]) -> None:
    """Kill and reap a child. Children hold nothing that needs saving."""
    child.kill()
    child.wait()
    if child.stdin:
        child.stdin.close()


def follow_parent(address: Address) -> None:
    """In a child: exit when the pipe from the parent closes, and clear away the sockets that it left."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        if address.path and address.path.parent.name.startswith(FOLDER_PREFIX):
            remove_sockets(address.path.parent)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def remove_sockets(folder: Path) -> None:
    """Remove a folder that holds only sockets."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if path.is_socket():
                path.unlink(missing_ok=True)
        folder.rmdir()
