"""Subscribers, keys and bad messages, on this machine's loopback."""

import random
import re
import socket as unix
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import msgspec
import pytest
import zmq

from hardware import InputError
from receiver.addresses import Address, Role
from receiver.cli.entry import run
from receiver.pipeline.control import commands
from receiver.pipeline.control.messages import Ask, Request
from receiver.pipeline.options import Security
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.keys import make_keys
from receiver.pipeline.transport.sockets import check_security, receive, widen
from tests.support.running import Operator, run_hdoa, wait_for

SMALL = ("sim", "--subarrays", 4, "--elements", 1, "--angle", -25, "--slot-rate", 100)
DOCS = Path(__file__).parents[4] / "docs"


@pytest.fixture
def make_socket():
    with zmq.Context() as context, ExitStack() as sockets:
        context.linger = 0
        yield lambda kind: sockets.enter_context(context.socket(kind))


def example(page):
    return re.search(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def first_line_of(script, *args, cwd=None):
    command = [sys.executable, "-u", "-c", script, *args]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=cwd, encoding="utf-8") as process:
        try:
            return process.stdout.readline()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("text", "endpoint", "local"),
    [
        ("5600", "tcp://127.0.0.1:5601", True),
        ("tcp://LocalHost:5600", "tcp://127.0.0.1:5601", True),
        ("[::1]:5600", "tcp://[::1]:5601", True),
        ("ipc:///tmp/a b", "ipc:///tmp/a b.control", True),
        ("tcp://*:5600", "tcp://*:5601", False),
        ("0.0.0.0:5600", "tcp://0.0.0.0:5601", False),
        ("127.0.0.1.example:5600", "tcp://127.0.0.1.example:5601", False),
    ],
)
def test_only_local_addresses_need_no_keys(text, endpoint, local):
    address = Address.parse(text)
    assert (address.endpoint(Role.CONTROL), address.is_local) == (endpoint, local)
    check_security(address, Security(insecure=True))
    if not local:
        with pytest.raises(InputError, match=r"--keys.*--insecure"):
            check_security(address, Security())


@pytest.mark.parametrize("text", ["", "host", "tcp://a:65534", "udp://a:1", "ipc://@a", "tcp://lo;a:1"])
def test_other_addresses_are_refused(text):
    with pytest.raises(InputError, match="not an address"):
        Address.parse(text)


def test_the_manuals_subscriber_prints_the_angle_and_a_port_is_not_shared(start_receiver):
    script, running = example("output.md"), start_receiver(*SMALL, "--listen", 0)
    assert len(script.splitlines()) <= 10
    line = first_line_of(script.replace("tcp://127.0.0.1:5600", running.address))
    assert float(re.fullmatch(r"slot \d+: (\S+)° ± \S+°\n", line)[1]) == pytest.approx(-25, abs=2)

    second = run_hdoa(*SMALL, "--headless", "--listen", running.address)
    assert (second.returncode, "give another --listen" in second.stderr) == (1, True)


def test_subscribers_and_windows_that_stall_or_vanish_hold_nothing_up(start_hdoa, make_socket):
    line = ("sim", "--snapshots", 4, "--headless", "--stay", "--slot-rate", 20, "--slots", 2500)
    running = start_hdoa(*line, stdout=subprocess.DEVNULL)
    address, at = Address.parse(running.address), Operator(running.client())
    stalled, vanishing = make_socket(zmq.SUB), make_socket(zmq.SUB)
    for socket in (stalled, vanishing):
        socket.rcvhwm = 1
        socket.subscribe("")
        socket.connect(str(address))
        socket.recv()
    deaf = make_socket(zmq.DEALER)
    deaf.rcvhwm = 1
    deaf.connect(address.endpoint(Role.CONTROL))
    for _ in range(300):
        deaf.send(wire.encode(Ask()))
    at.do(commands.Pace(0.0))
    vanishing.close()

    status = at.until(lambda status: status.ended)
    assert (status.reported, status.dropped) == (2500, 0)
    held = 0
    while stalled.poll(200):
        held += bool(stalled.recv())
    assert 0 < held < 1000


def test_a_widened_connection_has_a_larger_buffer_and_still_works(make_socket, socket_address):
    router, dealer = make_socket(zmq.ROUTER), make_socket(zmq.DEALER)
    router.bind(socket_address)
    dealer.connect(socket_address)
    dealer.send(b"hello")
    peer, hello = receive(router, wait=True)
    with unix.fromfd(hello.obj.get(zmq.SRCFD), unix.AF_UNIX, unix.SOCK_STREAM) as connection:
        before = connection.getsockopt(unix.SOL_SOCKET, unix.SO_SNDBUF)
        widen(hello)
        assert connection.getsockopt(unix.SOL_SOCKET, unix.SO_SNDBUF) > before
    router.send_multipart([peer, b"slot"])
    assert dealer.recv() == b"slot"


def test_bad_messages_are_counted_and_dropped(start_receiver, start_hdoa, make_socket):
    running = start_receiver(*SMALL, "--listen", 0, "--remote-worker")
    address, at = Address.parse(running.address), Operator(running.client())
    noise = random.Random(0)
    bad = [b"", b"hdoa", b"hdoa\x09" + wire.encode(Ask())[5:], b"hdoa\x01" + bytes(3 << 20)]
    bad += [b"hdoa\x01\xc1" + noise.randbytes(n) for n in range(20)]
    sockets = [make_socket(zmq.DEALER) for _ in range(3)]
    for socket, role in zip(sockets, (Role.CONTROL, Role.WORKER), strict=False):
        socket.connect(address.endpoint(role))
        for frame in bad:
            socket.send(frame)
    at.until(lambda status: status.rejected == 2 * len(bad))

    # One far past the limit is not even read: its sender is cut off.
    with sockets[2].get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        sockets[2].connect(address.endpoint(Role.CONTROL))
        sockets[2].send(bytes(16 << 20))
        assert monitor.poll(40_000)
    sockets[0].send(wire.encode(Request(7, msgspec.Raw(msgspec.msgpack.encode({"type": "Format"})))))
    assert b"Format" in sockets[0].recv()

    start_hdoa("worker", address)
    assert at.fresh(1)[0].angle_deg == pytest.approx(-25, abs=2)
    at.do(commands.Stop())
    assert (running.wait(), "48 bad messages dropped" in running.stderr) == (0, True)


def test_keys_admit_only_those_who_have_them(start_receiver, tmp_path, capsys):
    ours, theirs = tmp_path / "keys", tmp_path / "other"
    assert run(["keys", str(ours)]) == 0
    assert [path.stat().st_mode & 0o077 for path in ours.iterdir()] == [0] * 4
    assert run(["keys", str(ours)]) == 2
    make_keys(theirs)
    (theirs / "receiver.key").write_bytes((ours / "receiver.key").read_bytes())  # it is public, after all

    running = start_receiver(*SMALL, "--listen", 0, "--keys", ours)
    strangers = [running.client(), running.client(Security(keys=theirs))]
    at = Operator(running.client(Security(keys=ours)))
    for stranger in strangers:
        stranger.send(commands.Stop())
    for stranger in strangers:
        (reply,) = wait_for(lambda stranger=stranger: stranger.poll().replies)
        assert (reply.accepted, stranger.status) == (False, None)
    assert at.fresh(1)[0].angle_deg == pytest.approx(-25, abs=2)

    script = example("output.md").replace("tcp://127.0.0.1:5600", running.address)
    script = script.replace("socket.connect", example("pipeline.md") + "socket.connect")
    assert first_line_of(script, cwd=tmp_path).startswith("slot ")
