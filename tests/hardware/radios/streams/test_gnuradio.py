"""The GNU Radio subscriber, over loopback."""

import contextlib
import io
import itertools
import random

import numpy as np
import pytest

from hardware.errors import InputError, LinkError
from hardware.protocols.block import StreamTuning
from hardware.protocols.gnuradio_messages import Decoder
from tests.replay.formats.test_every_format import damage
from tests.replay.scene import FIXTURES, chirp, emitter
from tests.support.senders import FakeFlowgraph, bound, connect, read_when_back, tagged

X = emitter(4, 1000)


def vectors(start, end):
    return X[:, start:end].T.tobytes()


def saved_messages(name):
    file = io.BytesIO((FIXTURES / "gnuradio" / name).read_bytes())
    while count := file.read(1):
        yield [file.read(int.from_bytes(file.read(4), "little")) for _ in range(count[0])]


@pytest.mark.parametrize("name", ["plain.zmq", "tagged.zmq", "interleaved.zmq"])
def test_messages_that_gnu_radio_sent(name, caplog):
    with FakeFlowgraph(saved_messages(name)) as sender, connect("gnuradio", sender.uri, channels=4) as radio:
        slots = [(radio.read(100), radio.info) for _ in range(3)]
    assert np.hstack([slot.samples for slot, _ in slots]) == pytest.approx(chirp(), abs=1e-7)
    last, info = slots[-1]
    facts = (last.index, last.lost, last.time_s, info.frequency_hz, info.sample_rate_hz)
    assert facts == (
        (2, 0, None, None, None) if name == "plain.zmq" else pytest.approx((12, 10, 12e-4, 434e6, 1e6))
    )
    assert not caplog.messages


def test_messages_of_any_length(caplog):
    data = vectors(0, 1000)
    messages = [data[a:b] for a, b in itertools.pairwise([0, 32, 32, 35, 3000, 3001, 30_000, 32_000])]
    with FakeFlowgraph(messages) as sender, connect("gnuradio", sender.uri, {"subarrays": 4}) as radio:
        assert np.array_equal(np.hstack([radio.read(count).samples for count in (1, 99, 900)]), X)
    (warning,) = caplog.messages
    assert "check --channels" in warning


@pytest.mark.parametrize("items", [1, 4], ids=["vectors", "interleaved"])
def test_a_gap_is_counted_where_the_header_shows_it(items):
    spans = [(0, 60), (60, 150), (400, 450), (450, 600)]
    messages = [tagged((8000 + a) * items, vectors(a, b)) for a, b in spans]
    source = {"sample_rate_hz": 1000}
    with FakeFlowgraph(messages) as sender, connect("gnuradio", sender.uri, source, channels=4) as radio:
        slots = [radio.read(100) for _ in range(3)]
    assert [(slot.index, slot.lost) for slot in slots] == [(0, 0), (4, 3), (5, 0)]
    assert [slot.time_s for slot in slots] == pytest.approx([0, 0.4, 0.5])
    assert np.array_equal(slots[1].samples, X[:, 400:500])


def test_an_interleaved_stream_keeps_its_channels_in_step_wherever_it_is_joined_or_cut():
    flat, decoder = X.T.ravel(), Decoder(4, StreamTuning())
    spans = [(3, 10), (10, 21), (42, 60)]
    blocks = [block for a, b in spans for block in decoder.decode(tagged(a, flat[a:b].tobytes()))]
    assert np.array_equal(np.hstack([block.samples for block in blocks]), X[:, [1, 2, 3, 4, 11, 12, 13, 14]])
    assert [block.gap for block in blocks] == [0, 0, 6]


@pytest.mark.parametrize("channels", [2, 3, 5, 8])
def test_the_header_shows_a_wrong_number_of_channels(channels):
    decoder = Decoder(channels, StreamTuning())
    with pytest.raises(InputError, match="give --channels 4"):
        [list(decoder.decode(tagged(at, vectors(at, at + 30)))) for at in range(0, 900, 30)]


@pytest.mark.parametrize("wrap", [tagged, lambda _, payload: payload], ids=["tagged", "plain"])
def test_a_sender_that_disappears_and_returns(wrap):
    runs = [wrap(70, vectors(0, 100)), wrap(170, vectors(100, 150)[:-3])], [wrap(0, vectors(500, 600))]
    with FakeFlowgraph(*runs) as sender, connect("gnuradio", sender.uri, channels=4) as radio:
        radio.read(100)
        sender.stop()
        try:
            with pytest.raises(LinkError, match="dropped the connection"):
                radio.read(100)
            with pytest.raises(LinkError, match="cannot be reached"):
                radio.read(100)
        finally:
            sender.start()
        slot = read_when_back(radio, 100)
        assert radio.info.connection == 1
    assert np.array_equal(slot.samples, X[:, 500:600])
    assert (slot.index, slot.lost, slot.restart) == (2, 1, True)


def test_what_was_sent_just_before_the_end_is_all_used():
    with FakeFlowgraph([vectors(0, 1000)]) as sender, connect("gnuradio", sender.uri, channels=4) as radio:
        sender.stop()
        assert np.array_equal(radio.read(1000).samples, X)


def test_silence_and_absence_are_named():
    with FakeFlowgraph([]) as sender, pytest.raises(LinkError, match="sends nothing"):
        connect("gnuradio", sender.uri, channels=4, timeout_s=0.05)
    with bound() as closed:
        uri = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(LinkError, match=f"the flowgraph at {uri}"):
            connect("gnuradio", uri, channels=4, timeout_s=0.05)
        with pytest.raises(InputError, match="give --channels"):
            connect("gnuradio", uri)
        with pytest.raises(InputError, match="leave out --gain"):
            connect("gnuradio", uri, channels=4, gain_db=3)


def test_damaged_messages_give_samples_or_a_clear_error():
    dice, messages = random.Random(8), [frames[-1] for frames in saved_messages("tagged.zmq")]
    blocks = []
    for _ in range(1000):
        decoder = Decoder(4, StreamTuning())
        with contextlib.suppress(InputError):
            for message in messages:
                blocks += decoder.decode(damage(message, dice) if dice.random() < 0.4 else message)
    assert len(blocks) > 3000
    assert all(len(block.samples) == 4 and (block.gap or 0) >= 0 for block in blocks)


def test_a_sinks_key_is_passed_over():
    messages = [[b"key", tagged(at, vectors(at, at + 500))] for at in (0, 500)]
    with FakeFlowgraph(messages) as sender, connect("gnuradio", sender.uri, channels=4) as radio:
        assert np.array_equal(radio.read(1000).samples, X)
