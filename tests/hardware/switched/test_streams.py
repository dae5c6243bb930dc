"""A switched receiver on a live stream, which may lose samples and with them the antenna's number."""

import itertools
import struct

import numpy as np
import pytest

from hardware import InputError
from hardware.frontend import Adjustment
from hardware.protocols.block import StreamTuning
from hardware.protocols.gnuradio_messages import Decoder
from hardware.switched import front_end
from tests.support.in_process import gaussian
from tests.support.senders import FakeFlowgraph, connect, read_when_back, tagged

SOURCE = {"switched": 16, "subarrays": 4, "sample_rate_hz": 1e6, "frequency_hz": 915e6}
TICKS = np.arange(10_000)
# Each element leads the one before it by 1 rad.
HEARD = np.exp(1j * (0.2 * TICKS + TICKS // 16 % 4)) + 0.05 * gaussian(np.random.default_rng(0), len(TICKS))


def samples(start, end):
    return HEARD[start:end].astype("<c8").tobytes()


def assert_right(slot):
    leads_rad = np.angle(np.vecdot(slot.samples[:-1], slot.samples[1:]))
    assert (slot.caveat, leads_rad) == (None, pytest.approx([1] * 3, abs=0.03))


def test_the_items_numbers_give_the_antenna_after_a_late_start_a_gap_and_a_new_run():
    runs = [[tagged(a, samples(a, b)) for a, b in run] for run in ([(21, 1100), (3050, 4100)], [(37, 1100)])]
    with FakeFlowgraph(*runs) as sender, connect("gnuradio", sender.uri, SOURCE) as radio:
        slots = [radio.read(256), radio.read(256)]
        sender.stop()
        sender.start()
        slots.append(read_when_back(radio, 256))
    assert [bool(slot.lost) for slot in slots] == [False, True, True]
    for slot in slots:
        assert_right(slot)


def test_with_no_headers_a_break_loses_the_antenna(caplog):
    runs = [samples(0, 1100)], [samples(2000, 4100)]
    with FakeFlowgraph(*runs) as sender, connect("gnuradio", sender.uri, SOURCE, channels=1) as radio:
        assert_right(radio.read(256))
        sender.stop()
        sender.start()
        assert all("which antenna" in read_when_back(radio, 256).caveat for _ in range(2))
    assert ["Pass Tags" in caplog.messages[0], "which antenna" in caplog.messages[1]] == [True, True]


def timed(first, count, time_s):
    """A message whose first item has an rx_time tag."""
    value = (
        b"\x0c" + struct.pack(">I", 2) + b"\x0b" + struct.pack(">Q", 5) + b"\x04" + struct.pack(">d", time_s)
    )
    tag = struct.pack("<Q", first) + b"\x02\x00\x07rx_time" + value + b"\x01"
    return struct.pack("<HBQQ", 0x5FF0, 1, first, 1) + tag + samples(0, count)


@pytest.mark.parametrize(
    ("messages", "ticks"),
    [
        ([timed(0, 100, 0.0), timed(100, 100, 177e-6), tagged(200, samples(0, 9))], [0, 177, 277]),
        # With the first tag missed, the size of an overflow is unknown until the flowgraph starts again.
        ([tagged(50, samples(0, 50)), timed(100, 100, 177e-6), timed(0, 9, 0.5)], [50, None, 0]),
    ],
)
def test_an_overflow_of_the_flowgraphs_radio_is_counted_by_its_clock(messages, ticks):
    decoder = Decoder(1, StreamTuning(sample_rate_hz=1e6))
    assert [block.tick for message in messages for block in decoder.decode(message)] == ticks


@pytest.mark.usefixtures("fake_soapy")
def test_a_soapy_radios_clock_counts_across_an_overflow():
    with connect("soapy", "driver=fake,dwell=16,tone=915e6", SOURCE) as radio:
        slots = [radio.read(512) for _ in range(4)]
    assert any(slot.lost for slot in slots)
    for slot in slots:
        assert_right(slot)


@pytest.mark.usefixtures("fake_soapy")
def test_without_a_clock_an_overflow_loses_the_antenna_until_the_stream_starts_again():
    with connect("soapy", "driver=fake,dwell=16,untimed=1", SOURCE) as radio:
        assert_right(radio.read(1024))
        assert all("which antenna" in radio.read(1024).caveat for _ in range(2))
        radio.adjust(Adjustment(gain_db=10))
        assert_right(radio.read(1024))


def test_a_receiver_that_falls_behind_drops_whole_slots(monkeypatch):
    """Each slot holds 1/8 s, and takes as long to sort. So half of them must go, or more."""
    messages = [tagged(1024 * n, samples(0, 1024)) for n in range(24)]
    with (
        FakeFlowgraph(messages) as sender,
        connect("gnuradio", sender.uri, SOURCE | {"sample_rate_hz": 8192.0}) as radio,
    ):
        monkeypatch.setattr(front_end, "monotonic", itertools.count(step=1 / 8).__next__)
        slots = [radio.read(256) for _ in range(10)]
    assert [slot.lost for slot in slots] == [0] * 3 + [1] * 7
    assert slots[-1].index == 16
    assert_right(slots[-1])


@pytest.mark.parametrize(
    ("board", "source", "options", "message"),
    [
        ("kraken", SOURCE, {}, "is for soapy and gnuradio"),
        ("gnuradio", SOURCE, {"channels": 4}, "reads one channel"),
        ("gnuradio", {}, {"channels": 1}, "give --switched"),
    ],
)
def test_a_radio_that_does_not_suit_a_switch_is_refused(board, source, options, message):
    with pytest.raises(InputError, match=message):
        connect(board, None, source, **options)
