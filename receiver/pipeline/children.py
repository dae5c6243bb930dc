"""Child processes, which end with their parent however it dies."""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

from receiver.pipeline.process import ONE_THREAD
from receiver.pipeline.transport.addresses import Address

FOLDER_PREFIX = "hdoa-"


def spawn(*args: str) -> subprocess.Popen[bytes]:
    """Start `hdoa ARGS --child`.

    Its own process group keeps Ctrl-C from it, so that the parent can finish in order. It also has the
    kernel hang up on a stopped child whose parent dies.
    """
    environment = dict(os.environ) | ONE_THREAD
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


def thread_states(child: subprocess.Popen[bytes]) -> set[str]:
    """Linux's letter for each of a child's threads: R is running, D waits for a disk and T is stopped."""
    with contextlib.suppress(OSError):
        stats = [path.read_bytes() for path in Path(f"/proc/{child.pid}/task").glob("*/stat")]
        return {stat.rpartition(b") ")[2][:1].decode() for stat in stats}
    return set()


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
