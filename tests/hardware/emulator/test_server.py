"""The emulator's sockets, options and faults."""

import socket
import time

import pytest

from hardware import InputError, LinkError, RunError, Scene
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import EmulatorOptions, Fault, parse_fault
from hardware.radios.libiio.address import endpoint
from tests.support.rig import assert_taken_with_its_weights, faulty, read_again, rig


@pytest.fixture
def ask():
    with (
        Emulator("ad9361") as emulator,
        socket.create_connection(endpoint(emulator.uris[0]), 20) as client,
        client.makefile("rb") as replies,
    ):

        def ask(command):
            client.sendall(command)
            return replies.readline()

        yield ask


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        (b"BINARY\r\n", b"-22\n"),
        (b"\xff\xfe\r\n", b"-22\n"),
        (b"READ iio:device9 name\r\n", b"-19\n"),
        (b"READ ad9361-phy missing\r\n", b"-2\n"),
        (b"WRITE ad9361-phy OUTPUT altvoltage0 frequency 5\r\n1\n2\n\0", b"-22\n"),
        (b"WRITE ad9361-phy OUTPUT altvoltage0 frequency 4\r\nnan\0", b"-22\n"),
        (b"WRITE ad9361-phy INPUT voltage0 hardwaregain 3\r\n10\0", b"-95\n"),
        (b"READBUF cf-ad9361-lpc 64\r\n", b"-9\n"),
        (b"OPEN cf-ad9361-lpc 999999999 0000000f\r\n", b"-12\n"),
        (b"OPEN cf-ad9361-dds-core-lpc 16 0000000f\r\n", b"-22\n"),
    ],
)
def test_a_bad_command_gets_its_errno_and_the_next_one_works(ask, command, reply):
    assert ask(command) == reply
    assert ask(b"VERSION\r\n").startswith(b"0.24.")


def test_a_port_in_use_is_named():
    with Emulator("ad9361") as first, pytest.raises(RunError, match=r"cannot listen on port \d+.*--port 0"):
        Emulator("ad9361", options=EmulatorOptions(port=endpoint(first.uris[0]).port))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("unplug", Fault("unplug", 50, 3)),
        ("Stall:7", Fault("stall", 7, 3)),
        ("refuse:0:.5", Fault("refuse", 0, 0.5)),
    ],
)
def test_faults_are_read_and_written(text, fault):
    assert parse_fault(text) == parse_fault(str(fault)) == fault


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unplg", "did you mean 'unplug'"),
        ("stall:soon", "like unplug"),
        ("stall:1:nan", "lasts"),
        ("mirrored:3", "start"),
    ],
)
def test_a_bad_fault_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse_fault(text)


def test_what_a_board_cannot_have_is_refused():
    with pytest.raises(InputError, match="for phaser only"):
        Emulator("ad9361", options=faulty("negated-phases"))
    with pytest.raises(InputError, match="own bits"):
        Emulator("phaser", Scene(adc_bits=8))
    with pytest.raises(InputError, match="cannot be emulated"):
        Emulator("kraken")


def test_a_scheduled_fault_begins_on_its_buffer_and_ends_by_itself():
    with rig("phaser", bench=EmulatorOptions(fault=(Fault("unplug", 12, 0.3),))) as (emulator, radio):

        def read_on():
            while emulator.buffers < 50:
                radio.read(64)

        began_s = time.monotonic()
        with pytest.raises(LinkError):
            read_on()
        assert emulator.buffers == 12
        slot = read_again(radio, 16384)
        assert time.monotonic() - began_s >= 0.3
    assert_taken_with_its_weights(slot)
