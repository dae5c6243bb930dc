"""The path that Windows takes, run here with the POSIX-only calls taken away from every process."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hardware import RunError
from hardware.radios.libiio.iio_libraries import load_iio
from hardware.radios.streams.soapy_library import load_soapy
from receiver import Record
from receiver.cli.console import Console
from receiver.evaluation.workers import open_workers
from tests.replay.test_saved_files import X
from tests.support.running import environment, run_hdoa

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

# The default event loop cannot watch a socket there, unless Tornado is installed to help it.
def add_reader(*arguments):
    raise NotImplementedError
asyncio.SelectorEventLoop.add_reader = add_reader
pathlib.Path(__file__).with_name(f"{os.getpid()}.ran").touch()
"""


@pytest.fixture
def portable(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT_POSIX)
    (tmp_path / "temp").mkdir()

    def run(*args, processes):
        path = f"{tmp_path / 'site'}:{environment()['PYTHONPATH']}"
        done = run_hdoa(*args, cwd=tmp_path, PYTHONPATH=path, TMPDIR=str(tmp_path / "temp"))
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


def test_the_live_line_is_in_the_consoles_code_page(monkeypatch, capfdbinary):
    monkeypatch.setattr("os.get_terminal_size", lambda descriptor: os.terminal_size((80, 24)))
    monkeypatch.setattr("os.device_encoding", lambda descriptor: "cp437")
    console = Console(live=True, progress=False, slots=None)
    console.write(Record(slot=0, time_s=None, method="ml", status="ok", angle_deg=12.5, sigma_deg=0.5), b"")
    console.close()
    assert b"+12.5\xf8 \xf1 0.5\xf8" in capfdbinary.readouterr().out


def test_a_pool_is_no_larger_than_windows_allows(monkeypatch):
    # The pool refuses a larger size itself, when it takes the system to be Windows.
    for module in ("receiver.system", "concurrent.futures.process"):
        monkeypatch.setattr(f"{module}.sys", SimpleNamespace(platform="win32"))
    with open_workers(batches=500, count=64, scheduler=None) as workers:
        assert workers.backlog == 2 * 61


@pytest.mark.parametrize(
    ("load", "file"), [(load_iio, "libiio.dll"), (load_soapy.__wrapped__, "SoapySDR.dll")]
)
def test_a_missing_library_is_to_be_put_on_the_path(monkeypatch, load, file):
    monkeypatch.setattr("platform.system", lambda: "Windows")
    monkeypatch.setitem(sys.modules, "iio", None)
    monkeypatch.setattr("ctypes.util.find_library", lambda name: "absent.dll")
    with pytest.raises(RunError, match=f"{file} on PATH") as error:
        load()
    assert "apt" not in str(error.value)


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
