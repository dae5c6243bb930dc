"""The path that Windows takes, run here with the POSIX-only calls taken away from every process."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.replay.test_saved_files import X
from tests.support.running import run_hdoa

WITHOUT_POSIX = """
import asyncio, ctypes, multiprocessing.connection, os, pathlib, signal, socket, subprocess, zmq
for module, names in (
    (signal, "SIGALRM SIGHUP alarm pthread_sigmask SIG_BLOCK SIG_SETMASK setitimer"),
    (os, "sched_getaffinity setpgid killpg"),
):
    for name in names.split():
        delattr(module, name)
zmq.has = lambda capability, has=zmq.has: capability != "ipc" and has(capability)

def bind(self, address, bind=zmq.Socket.bind):
    assert not address.startswith("ipc:")
    return bind(self, address)
zmq.Socket.bind = bind

class Library(ctypes.CDLL):
    def __init__(self, name, *more, **named):
        if name is None:
            raise TypeError("argument of type 'NoneType' is not iterable")
        super().__init__(name, *more, **named)
ctypes.CDLL = Library
pathlib.Path(__file__).with_name(f"{os.getpid()}.ran").touch()
"""


@pytest.fixture
def portable(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT_POSIX)
    (tmp_path / "temp").mkdir()

    def run(*args, processes):
        done = run_hdoa(*args, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site"), TMPDIR=str(tmp_path / "temp"))
        assert done.returncode == 0, done.stderr
        assert len(list(tmp_path.glob("site/*.ran"))) >= processes
        assert not list(tmp_path.glob("temp/hdoa-*"))
        return done

    return run


def test_sim(portable):
    lines = portable("sim", "--headless", "--slots", 20, processes=2).stdout.splitlines()
    assert [round(json.loads(line)["angle_deg"]) for line in lines] == [41] * 20


def test_replay_with_the_window(portable, tmp_path):
    np.save(tmp_path / "a.npy", X)
    portable("replay", "a.npy", "--screenshot", "window.png", processes=3)
    assert (tmp_path / "window.png").stat().st_size > 10_000


def test_evaluate(portable):
    done = portable(
        "evaluate",
        "--subarrays",
        4,
        "--elements",
        1,
        "--snr",
        "0,10",
        "--trials",
        20,
        "--workers",
        2,
        processes=3,
    )
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_nobody_else_can_join_the_private_address(tmp_path):
    script = """
import zmq
zmq.has = lambda capability: capability != "ipc"
from receiver.pipeline.options import NetworkOptions
from receiver.addresses import Role
from receiver.pipeline.transport.listeners import Listeners
listeners = Listeners(NetworkOptions())
stranger = zmq.Context().socket(zmq.DEALER)
stranger.linger = 0
stranger.connect(listeners.private.endpoint(Role.CONTROL))
stranger.send(b"hello", zmq.DONTWAIT)
print(listeners.private.host, listeners.sockets[0].control.poll(500))
listeners.close()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["127.0.0.1", "0"]
