"""Messages to a worker: whole, repeated and damaged."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware import Scene, Simulator, SourceOptions
from receiver.engine.engine import Engine
from receiver.estimation import Estimation, Setup
from receiver.pipeline.control.messages import Ask, Reply, Request, Update
from receiver.pipeline.transport import wire
from receiver.pipeline.worker import jobs
from receiver.pipeline.worker.jobs import Answer, Begin, Refusal, Result, SlotHeader
from receiver.pipeline.worker.server import SlotHandler

SIMULATOR = Simulator(Scene(), SourceOptions(subarrays=3, elements=2, snapshots=7))
SETUP = Setup(SIMULATOR.info, Estimation(plan="sweep"))
BEGIN = wire.encode(Begin(5, 1, SETUP))
ANSWERS = wire.Decoder(Answer)


def frames_of(slot, sequence, with_beams=True):
    frames = jobs.pack(slot, sequence, dropped=0, detail=False, with_beams=with_beams)
    return [memoryview(bytes(frame) if isinstance(frame, bytes) else frame.tobytes()) for frame in frames]


def take(count):
    plan = Engine(SETUP).plan
    for turn in range(count):
        SIMULATOR.set_weights(plan.beams(turn))
        yield SIMULATOR.read(7)


SLOTS = list(take(6))


def begun():
    estimator = SlotHandler()
    assert estimator.answer([memoryview(BEGIN)]) is None
    return estimator


@pytest.mark.parametrize("order", "CF")
def test_a_slot_is_sent_uncopied_and_arrives_bit_exact(order):
    slot = replace(SLOTS[1], samples=np.array(SLOTS[1].samples, order=order), lost=3, clipped=(2,))
    assert np.shares_memory(jobs.pack(slot, 0, dropped=0, detail=False, with_beams=True)[1], slot.samples)
    header, *buffers = frames_of(slot, 0)
    arrived = jobs.unpack(wire.Decoder(SlotHeader).decode(header), buffers, SETUP.info.layout, None)
    assert (arrived.samples == slot.samples).all()
    assert arrived.samples.strides == slot.samples.strides
    assert (arrived.beams.weights == slot.beams.weights).all()
    assert (arrived.index, arrived.time_s, arrived.lost, arrived.clipped) == (1, slot.time_s, 3, (2,))


def test_a_front_ends_bools_and_numpy_numbers_arrive_as_plain_ones():
    slot = replace(SLOTS[0], index=np.int64(4), lost=True, restart=np.True_, clipped=(np.intp(1),))
    header = wire.Decoder(SlotHeader).decode(frames_of(slot, 0)[0])
    assert (header.index, header.lost, header.restart, header.clipped) == (4, 1, True, (1,))


def test_slots_sent_again_after_a_cut_link_change_no_answer():
    engine, estimator = Engine(SETUP), begun()
    expected = [engine.process(slot) for slot in SLOTS]
    for sequence in (0, 1, 2, 3, None, 1, 2, 3, 4, 5):
        if sequence is None:
            estimator.answer([memoryview(BEGIN)])
        else:
            answer = ANSWERS.decode(estimator.answer(frames_of(SLOTS[sequence], sequence)))
            assert answer == Result(5, sequence, expected[sequence])


def test_an_estimator_that_fails_costs_one_slot_and_one_warning(monkeypatch):
    estimator = begun()
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "process", lambda *args, **options: 1 / 0)
        first, second = (ANSWERS.decode(estimator.answer(frames_of(SLOTS[n], n))).outcome for n in (0, 1))
    assert (first.record.status, len(first.warnings), second.warnings) == ("invalid", 1, ())
    assert ANSWERS.decode(estimator.answer(frames_of(SLOTS[2], 2))).outcome.record.status != "invalid"


def test_what_cannot_be_used_is_counted_and_refused(caplog):
    header, samples, *beams = frames_of(SLOTS[0], 0)
    huge = msgspec.structs.replace(wire.Decoder(SlotHeader).decode(header), snapshots=2**40)
    estimator = begun()
    for count, frames in enumerate(
        [
            [b"hdoa\x02" + bytes(header[5:]), samples, *beams],
            [b"\x80\x04K\x01."],  # a pickle
            [b""],
            [header],
            [header, samples],  # no weights have come yet
            [header, samples[:-8], *beams],
            [header, samples, *beams[::-1]],
            [wire.encode(huge), samples, *beams],
            [bytes(header) + bytes(wire.MAX_HEADER_BYTES)],
            [b"hdoa\x01" + b"\x91" * 100_000],
        ],
        start=1,
    ):
        estimator.answer([memoryview(BEGIN)])
        assert isinstance(ANSWERS.decode(estimator.answer([memoryview(each) for each in frames])), Refusal)
        assert estimator.answer(frames_of(SLOTS[1], 1)) is None  # it might rest on what was refused
        assert estimator.decoder.rejected == count
    assert len(caplog.messages) == 2
    assert "version 2, not 1" in caplog.messages[0]


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 1, 1, 9, 9999]))] = draw(st.binary(max_size=2))
    return memoryview(bytes(data))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(damaged(BEGIN), st.tuples(*map(damaged, frames_of(SLOTS[0], 0))), st.booleans())
def test_a_worker_survives_any_damage_and_then_works(begin, frames, whole_slot):
    estimator = begun()
    estimator.answer([begin])
    rejected = estimator.decoder.rejected
    reply = estimator.answer(frames_of(SLOTS[0], 0) if whole_slot else frames)
    assert isinstance(reply and ANSWERS.decode(reply), Refusal) == (estimator.decoder.rejected > rejected)
    assert reply or rejected
    estimator.answer([memoryview(wire.encode(Begin(77777, 1, SETUP)))])
    assert ANSWERS.decode(estimator.answer(frames_of(SLOTS[0], 0))).outcome == Engine(SETUP).process(SLOTS[0])


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.one_of(
        damaged(wire.encode(message))
        for message in (
            Result(5, 0, Engine(SETUP).process(SLOTS[0])),
            Ask(run=5, readings=300),
            Request(1, msgspec.Raw(b"\x80")),
            Reply(1, False, "no"),
        )
    )
)
def test_any_other_header_is_decoded_or_counted(frame):
    for kind in (Answer, Ask | Request, Update | Reply):
        decoder = wire.Decoder(kind)
        assert isinstance(decoder.decode(frame), kind) == (decoder.rejected == 0)
