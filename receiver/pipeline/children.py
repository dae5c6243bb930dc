"""Child processes, which end with their parent however it dies."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from receiver.addresses import Address
from receiver.pipeline.process import ONE_THREAD
from receiver.system import own_process_group

FOLDER_PREFIX = "hdoa-"


def spawn(*args: str, descriptors: Sequence[int] = ()) -> subprocess.Popen[bytes]:
    """Start `hdoa ARGS --child`, which inherits `descriptors`.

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
        pass_fds=descriptors,
        **own_process_group(),
    )


def end(child: subprocess.Popen[bytes]) -> None:
    """Kill and reap a child. Children hold nothing that needs saving."""
    child.kill()
    child.wait()
    if child.stdin:
        child.stdin.close()


def follow_parent(address: Address, keys: Path | None) -> None:
    """In a child: exit when the pipe from the parent closes, and clear away the sockets that it left."""

    folder = address.path.parent if address.path else keys

    def watch() -> None:
        while os.read(0, 1):
            pass
        if folder and folder.name.startswith(FOLDER_PREFIX):
            remove_private_folder(folder)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def remove_private_folder(folder: Path) -> None:
    """Remove a receiver's own folder, which holds only sockets or keys."""
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            if path.is_socket() or path.suffix in (".key", ".key_secret"):
                path.unlink(missing_ok=True)
        folder.rmdir()
