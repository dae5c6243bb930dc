"""The Heimdall client, over loopback."""

import itertools
import struct
import time

import numpy as np
import pytest

from hardware.errors import InputError, LinkError, RunError
from hardware.frontend import Adjustment
from hardware.radios.streams.stream import tcp_address
from tests.replay.scene import FREQUENCY_HZ, RATE_HZ, emitter, frame, frames
from tests.support.in_process import replayed
from tests.support.running import run_records
from tests.support.senders import FakeHeimdall, bound, connect, read_when_back

X = emitter(5, 1000)
PIECE, NOISE = X[:, :100], X[::-1, :100]


def test_frames_are_cut_and_joined_into_slots():
    with FakeHeimdall(frames(X)) as server, connect("kraken", server.uri) as radio:
        info = radio.info
        slots = [radio.read(count) for count in (100, 30, 370, 500)]
    assert (info.snapshots, info.frequency_hz, info.sample_rate_hz) == (100, FREQUENCY_HZ, RATE_HZ)
    assert (info.gain_db, info.realtime, info.layout.subarrays) == (15.7, True, 5)
    assert np.array_equal(np.hstack([slot.samples for slot in slots]), X)
    assert [slot.time_s * RATE_HZ for slot in slots] == pytest.approx([0, 100, 130, 500])
    assert server.requests[:10] == [b"streaming"] + [b"IQDownload"] * 9


def test_only_data_frames_in_sync_with_the_noise_source_off_are_used():
    sent = [
        frame(NOISE[:, :0], 0, kind=1),
        frame(NOISE, 1, kind=3, noise=1),
        frame(PIECE, 2),
        frame(NOISE, 3, kind=3),
        frame(NOISE, 4, sync=(0, 1)),
        frame(NOISE, 5, sync=(1, 0)),
        frame(NOISE, 6, noise=1),
        frame(PIECE, 7, overdrive=0b10),
        frame(PIECE, 10, bits=8),
    ]
    options = {"channel_order": (4, 3, 2, 1), "conjugate": True}
    with FakeHeimdall(sent) as server, connect("kraken", server.uri, **options) as radio:
        slots = [radio.read(100) for _ in range(3)]
    assert [(slot.index, slot.lost, slot.clipped) for slot in slots] == [(0, 0, ()), (5, 4, (3,)), (8, 2, ())]
    for slot in slots:
        assert slot.samples == pytest.approx(PIECE[:0:-1].conj(), abs=6e-3)


def test_no_slot_spans_a_retune():
    sent = [frame(NOISE, 0), frame(PIECE, 1, hz=868e6), frame(PIECE, 2, hz=868e6)]
    with FakeHeimdall(sent) as server, connect("kraken", server.uri) as radio:
        assert np.array_equal(radio.read(200).samples, np.tile(PIECE, 2))
        assert radio.info.frequency_hz == 868e6


@pytest.mark.parametrize(
    "fault", [[None], [frame(NOISE, 51)[:2000]], [bytes(1024)]], ids=["drop", "stall", "junk"]
)
def test_a_sender_that_disappears_and_returns(fault):
    sent = [frame(PIECE, 50), *fault, frame(NOISE, 0, kind=3), frame(X[:, 100:200], 1)]
    with FakeHeimdall(sent) as server, connect("kraken", server.uri, timeout_s=0.5) as radio:
        radio.read(60)
        with pytest.raises(LinkError, match=r"lost Heimdall at 127\.0\.0\.1"):
            radio.read(60)
        slot = read_when_back(radio, 60)
    assert np.array_equal(slot.samples, X[:, 100:160])
    assert (slot.index, slot.lost, slot.restart) == (2, 1, True)


def test_endless_calibration_is_named():
    sent = itertools.chain([frame(PIECE)], itertools.repeat(frame(NOISE, kind=3)))
    with FakeHeimdall(sent) as server, connect("kraken", server.uri, timeout_s=0.3) as radio:
        radio.read(100)
        with pytest.raises(LinkError, match="sends calibration frames"):
            radio.read(100)


def test_slots_longer_than_any_unbroken_run_are_named():
    with (
        FakeHeimdall(frame(PIECE, n) for n in itertools.count(0, 2)) as server,
        connect("kraken", server.uri, timeout_s=0.3) as radio,
        pytest.raises(LinkError, match="lower --snapshots"),
    ):
        radio.read(101)


def test_tuning_goes_through_the_control_port_and_old_frames_are_passed_over():
    new = {"hz": 868e6, "gain": 297}
    sent = [frame(NOISE, 0), frame(NOISE, 1), frame(PIECE, 2, **new), frame(NOISE, 3, **new)]
    sent += [frame(PIECE, 4, hz=915e6, gain=297), None, frame(NOISE, 0), frame(PIECE, 1, hz=915e6, gain=297)]
    with (
        FakeHeimdall(sent, control=True) as server,
        connect("kraken", server.uri, {"frequency_hz": 868e6}, gain_db=30) as radio,
    ):
        assert (radio.info.frequency_hz, radio.info.gain_db) == (868e6, 29.7)
        slots = [radio.read(100)]
        with pytest.raises(InputError, match="--frequency must be from 24 MHz"):
            radio.adjust(Adjustment(frequency_hz=2.4e9))
        radio.adjust(Adjustment(frequency_hz=915e6))
        slots += [radio.read(100), read_when_back(radio, 100)]
    assert all(np.array_equal(slot.samples, PIECE) for slot in slots)
    gain = struct.pack("<4s5I104x", b"GAIN", *[297] * 5)
    first, second = (struct.pack("<4sQ116x", b"FREQ", hz) for hz in (868_000_000, 915_000_000))
    assert server.commands == [first, gain, second, second, gain]


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        ({"frequency_hz": 868e6}, {}, RunError, "takes no commands.*433 MHz"),
        ({"sample_rate_hz": 1e6}, {}, InputError, "runs at 48 kHz"),
        ({}, {"channels": 4}, InputError, "has 5 channels"),
        ({"subarrays": 6}, {}, InputError, "need 6 channels"),
        ({}, {"gain_db": 70}, InputError, "--gain must be"),
        ({}, {"find": True}, InputError, "--find"),
    ],
)
def test_no_setting_is_passed_over_in_silence(source, options, error, message):
    with FakeHeimdall(frames(X)) as server, pytest.raises(error, match=message):
        connect("kraken", server.uri, source, **options)


def test_a_port_where_nothing_listens():
    with bound() as closed, pytest.raises(LinkError, match="out_data_iface_type = eth"):
        connect("kraken", f"127.0.0.1:{closed.getsockname()[1]}")


def test_addresses():
    for uri in ("tcp://radio:5000", "radio", "ip:radio", " radio:5000 ", "tcp://radio/"):
        assert tcp_address(uri, "", 5000) == ("radio", 5000)
    assert tcp_address("tcp://[::1]:7", "") == ("::1", 7)
    for uri in (None, "", "ip:", "usb:1.2", "tcp://*:5", "radio:0", "radio:99999", "http://radio:5", "radio"):
        with pytest.raises(InputError, match="EXAMPLE"):
            tcp_address(uri, "EXAMPLE")


def test_a_circle_through_the_command_line_and_its_recording(tmp_path):
    # Element n stands 72·n degrees clockwise from forward.
    steering = np.exp(2j * np.pi * 0.35 * np.cos(np.radians(-130 - 72 * np.arange(5))))
    samples = (steering[:, None] * emitter(5, 1000, 0)).astype(np.complex64)

    def sent():
        for n in itertools.count():
            time.sleep(0.005)
            yield None if n == 12 else frame(X, n, kind=3) if n % 5 == 0 else frame(samples, n)

    with FakeHeimdall(sent()) as server:
        options = ("--uri", server.uri, "--circle", 0.35, "--slots", 16, "--timeout", 10)
        records = run_records("live", "kraken", *options, "--record", tmp_path / "x")
    assert [record["angle_deg"] for record in records] == pytest.approx([-130] * 16, abs=0.3)
    assert records[-1]["dropped"] >= 3
    assert replayed(tmp_path / "x.sigmf-meta") == records
