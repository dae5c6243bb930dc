"""A receiver on one host and its worker and window on another: two network namespaces, joined by a cable."""

import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from receiver.pipeline.control import commands
from receiver.pipeline.control.client import Client
from receiver.pipeline.transport.keys import make_keys
from tests.support.running import Operator, run_records

ADDRESS = "tcp://192.0.2.1:5600"


@pytest.fixture
def hosts():
    """A command prefix for each namespace. They hold only the cable, and last as long as the test."""
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs unshare, nsenter and ip")
    with ExitStack() as stack:
        pids = []
        for _ in range(2):
            command = ["unshare", "--net", "sh", "-c", "echo ready; cat"]
            holder = stack.enter_context(subprocess.Popen(command, stdin=-1, stdout=-1))
            if not holder.stdout.readline():
                pytest.skip("making a network namespace needs root")
            pids.append(holder.pid)
        pi, laptop = (["nsenter", f"--net=/proc/{pid}/ns/net"] for pid in pids)
        ip(pi, f"link add cable type veth peer name cable netns {pids[1]}")
        for number, host in enumerate((pi, laptop), start=1):
            ip(host, f"address add 192.0.2.{number}/30 dev cable")
            ip(host, "link set cable up")
        yield pi, laptop


@pytest.fixture
def private():
    """A short path for a receiver's Unix sockets, which reach across namespaces."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


def ip(host, line):
    subprocess.run([*host, "ip", *line.split()], check=True)


def test_any_order_of_starting_and_a_cut_link_change_no_result(hosts, private, start_hdoa, tmp_path):
    pi, laptop = hosts
    make_keys(tmp_path / "keys")
    scene = ("sim", "--subarrays", 2, "--elements", 4, "--drift", 0.02, "--slots", 600)
    serving = (*scene, "--headless", "--listen", ADDRESS, "--keys", "keys", "--remote-worker")

    worker = start_hdoa("worker", ADDRESS, "--keys", "keys", prefix=laptop)
    worker.wait_to_say("waiting for a receiver")
    view = start_hdoa("view", ADDRESS, "--keys", "keys", "--screenshot", "w.png", prefix=laptop)
    receiver = start_hdoa(*serving, "--stay", "--slot-rate", 10, prefix=pi, TMPDIR=str(private))
    receiver.records(12)
    ip(pi, "link set cable down")
    receiver.wait_to_say("the worker stopped answering")
    ip(pi, "link set cable up")
    receiver.wait_to_say("estimating again")
    with Client(f"ipc://{next(private.glob('*/receiver'))}") as client:
        at = Operator(client)
        at.do(commands.Pace(0.0))
        assert view.wait() == 0, view.stderr
        at.do(commands.Stop())
    assert receiver.wait() == 0
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
    assert receiver.records() == (alone := run_records(*scene))

    # The worker outlasts one receiver and serves the next.
    again = start_hdoa(*serving, "--slots", 20, prefix=pi)
    assert (again.wait(), again.records()) == (0, alone[:20])
    worker.process.terminate()
    assert worker.wait() == 0
