"""No error lasts until a restart, and none pairs samples with other weights."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from hardware import InputError, LinkError, RunError, SourceOptions
from hardware.emulator.emulator import Emulator
from hardware.emulator.options import LINK_FAULTS, EmulatorOptions
from hardware.frontend import Adjustment
from hardware.radios import open_radio
from hardware.radios.libiio import iio_radio
from hardware.radios.libiio.address import endpoint
from hardware.radios.libiio.link import Link
from hardware.radios.options import RadioOptions
from tests.support.rig import (
    BOARDS,
    PATIENCE_S,
    assert_taken_with_its_weights,
    connect,
    pattern,
    phaser_beams,
    read_again,
    rig,
    scene,
    wave,
)
from tests.support.running import wait_for

FIXED = EmulatorOptions(frequency_hz=10.525e9)


def fail_and_recover(emulator, radio, fault, after_commands, random):
    """Steer and read until the fault shows, and on past its repair. Every slot must be right."""

    def steer_until_it_fails():
        for _ in range(50):
            radio.set_weights(phaser_beams(random))
            assert_taken_with_its_weights(radio.read(500))

    emulator.inject(fault, after_commands=after_commands)
    with pytest.raises(
        LinkError, match=r"^(lost|cannot reach) phaser at ip:127.0.0.1:\d+: it .*; (check|close)"
    ):
        steer_until_it_fails()
    emulator.repair()
    for _ in range(2):
        assert_taken_with_its_weights(read_again(radio, 500))
        radio.set_weights(phaser_beams(random))


@pytest.fixture(autouse=True)
def _patient_opening(monkeypatch):
    """On a loaded machine, a short time-out may take many tries."""
    monkeypatch.setattr(iio_radio, "OPENING_PATIENCE_S", 60.0)


@pytest.mark.parametrize("fault", LINK_FAULTS)
def test_a_fault_at_each_command_of_a_slot(fault):
    random = np.random.default_rng(2)
    timeout_s = 0.15 if fault == "stall" else PATIENCE_S
    with (
        Emulator("phaser", scene(), FIXED) as emulator,
        connect("phaser", emulator, timeout_s=timeout_s) as radio,
    ):
        read_again(radio, 500)
        # Eight phases, two latches, two buffers and the reading back.
        for after_commands in range(14):
            fail_and_recover(emulator, radio, fault, after_commands, random)


@pytest.mark.parametrize("fault", ["unplug", "refuse"])
def test_a_second_fault_while_reconnecting(fault):
    random = np.random.default_rng(3)
    with rig("phaser", bench=FIXED) as (emulator, radio):
        for after_commands in [*range(1, 12), *range(12, 210, 13)]:
            emulator.inject("unplug")
            with pytest.raises(LinkError):
                radio.read(500)
            emulator.repair()
            fail_and_recover(emulator, radio, fault, after_commands, random)


@pytest.mark.parametrize("fault", LINK_FAULTS)
def test_a_fault_while_opening_is_said_and_outlasted(fault, monkeypatch, caplog):
    with Emulator("phaser", scene(), FIXED) as emulator:
        connect("phaser", emulator).close()
        listening = emulator.commands - 16  # a second opening is a little shorter
        # The board comes back during the driver's first pause.
        clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: emulator.repair())
        monkeypatch.setattr(iio_radio, "time", clock)
        for after_commands in (0, 100, listening) if fault == "stall" else (0, 1, 2, 3, 5, 60, listening):
            caplog.clear()
            emulator.inject(fault, after_commands=after_commands)
            with connect("phaser", emulator, timeout_s=0.1 if fault == "stall" else PATIENCE_S) as radio:
                assert_taken_with_its_weights(read_again(radio, 500))
            assert "trying again" in caplog.text
            assert radio.info.connection > 0


def chip_settings(emulator):
    return [device.scopes for device in emulator.board.contexts[0]]


@pytest.mark.parametrize("board", BOARDS[1:])
def test_a_board_that_was_left_half_set_is_set_in_full(board, monkeypatch):
    with Emulator(board) as emulator:
        connect(board, emulator).close()
        commands, expected = emulator.commands, chip_settings(emulator)
        clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: emulator.repair())
        monkeypatch.setattr(iio_radio, "time", clock)
        for after_commands in range(1, commands, 11 if board == "quad-mxfe" else 1):
            emulator.inject("unplug")  # back to the settings of power-on
            emulator.repair()
            emulator.inject("refuse", after_commands=after_commands)
            connect(board, emulator).close()
            assert chip_settings(emulator) == expected, after_commands


def test_closing_waits_for_a_read_in_another_thread():
    with rig("ad9361") as (emulator, radio), ThreadPoolExecutor(2) as pool:
        radio.read(64)
        emulator.inject("stall")
        commands = emulator.commands
        reading = pool.submit(radio.read, 64)
        wait_for(lambda: emulator.commands > commands)
        closing = pool.submit(radio.close)
        wait_for(closing.running)
        emulator.repair()
        assert reading.result().samples.shape == (2, 64)
        closing.result()
        with pytest.raises(RunError, match="closed"):
            radio.read(64)


@pytest.mark.parametrize("board", BOARDS[1:])
def test_a_board_that_has_rebooted_is_set_again_and_the_gap_is_counted(board):
    source = SourceOptions(frequency_hz=1e9)
    with rig(board, bench=EmulatorOptions(frequency_hz=1e9), source=source, gain_db=-1) as (emulator, radio):
        radio.adjust(Adjustment(gain_db=0 if board == "quad-mxfe" else 33))
        before, info = radio.read(2000), radio.info
        emulator.inject("unplug")
        for message in ("lost", "cannot reach", "cannot reach"):
            with pytest.raises(LinkError, match=message):
                radio.read(2000)
        emulator.repair()
        after = radio.read(2000)
        assert radio.info.connection > info.connection
    assert (after.index, after.lost) == (2, 1)
    assert pattern(after.samples) == pytest.approx(wave(25, len(after.samples)), abs=0.02)
    assert after.samples.var() == pytest.approx(before.samples.var(), rel=0.15)


def test_a_reply_that_comes_late_answers_no_later_question():
    with Emulator("ad9361", scene()) as emulator, connect("ad9361", emulator, timeout_s=0.1) as radio:
        emulator.inject("stall", after_commands=2)
        with pytest.raises(LinkError, match="cannot retune"):
            radio.adjust(Adjustment(frequency_hz=1e9))
        emulator.repair()
        read_again(radio)
        assert (radio.info.frequency_hz, radio.info.sample_rate_hz, radio.info.gain_db) == (2.4e9, 4e6, 30)


def test_a_retune_fails_then_the_radio_vanishes_then_it_resumes():
    with rig("ad9361", bench=EmulatorOptions(frequency_hz=2.4e9), gain_db=35) as (emulator, radio):
        with pytest.raises(InputError, match="70 MHz to 6 GHz"):
            radio.adjust(Adjustment(frequency_hz=7e9))
        assert radio.read(64).lost == radio.info.connection == 0
        # The oscillator moves, and then the gain is refused: above 4 GHz the chip has less.
        with pytest.raises(LinkError, match=r"cannot retune.*refused a setting"):
            radio.adjust(Adjustment(frequency_hz=5e9, gain_db=70))
        assert pattern(read_again(radio, 2000).samples) == pytest.approx(wave(25, 2), abs=0.02)
        assert (radio.info.frequency_hz, radio.info.gain_db) == (2.4e9, 35)
        emulator.inject("unplug")
        with pytest.raises(LinkError):
            radio.adjust(Adjustment(gain_db=10))
        emulator.repair()
        radio.adjust(Adjustment(gain_db=32))
        assert pattern(radio.read(2000).samples) == pytest.approx(wave(25, 2), abs=0.02)


def test_reconnecting_leaves_no_socket_open():
    with rig("quad-mxfe") as (emulator, radio):
        port = endpoint(emulator.uris[0]).port
        for _ in range(3):
            emulator.inject("refuse")
            with pytest.raises(LinkError):
                radio.read(16)
            emulator.repair()
            read_again(radio, 16)
        clients = [
            each for each in psutil.Process().net_connections() if each.raddr and each.raddr.port == port
        ]
    assert len(clients) == 2  # one for the context and one for the buffer


def test_a_context_that_fails_half_way_is_not_left_for_the_collector():
    with Emulator("ad9361") as emulator, closing(Link(PATIENCE_S)) as link:
        emulator.inject("unplug", after_commands=3)  # at VERSION, which follows the connecting
        with pytest.raises(OSError, match=r"Broken pipe|reset") as error:
            link.open(emulator.uris[0])
    (context,) = [entry.locals["self"] for entry in error.traceback if entry.name == "__init__"]
    assert context.name == "network"
    assert context._context is None


@pytest.mark.parametrize(
    ("listening", "message"), [(False, "nothing listens there"), (True, "does not answer")]
)
def test_a_port_with_no_board_is_explained(listening, message, monkeypatch, caplog):
    monkeypatch.setattr(iio_radio, "OPENING_PATIENCE_S", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        options = RadioOptions(
            uri=f"ip:127.0.0.1:{port.getsockname()[1]}", timeout_s=0.1 if listening else 20
        )
        with pytest.raises(LinkError, match=f"cannot open ad9361 at {options.uri}: .*{message}"):
            open_radio("ad9361", options, SourceOptions())
    assert ("trying again" in caplog.text) == listening
