"""A receiver in this process, with its real worker, on a source that cannot wait."""

import logging
import threading
import time
from dataclasses import replace

import msgspec
import psutil
import pytest

from hardware import FrontEnd, InputError, LinkError, Simulator
from hardware.options.source import SourceOptions
from hardware.simulation.scene import Scene
from receiver.advice import Advice, Setting
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.control import commands
from receiver.pipeline.control.client import Client
from receiver.pipeline.main_loop import Pipeline
from receiver.pipeline.transport import wire
from receiver.pipeline.worker.jobs import Result, SlotHeader
from receiver.pipeline.worker.link import WorkerLink
from receiver.settings.given import Settings
from receiver.sink import Output
from replay.recording.recorder import Recorder
from tests.support.in_process import replayed
from tests.support.running import wait_for


class Radio(FrontEnd):
    """The simulator as a radio. `before_read(n)` may wait, raise, or return how many slots to lose."""

    def __init__(self, before_read, **source):
        self._inner = Simulator(Scene(angle_deg=(15.0,)), SourceOptions(subarrays=4, elements=1, **source))
        self.info = msgspec.structs.replace(self._inner.info, realtime=True)
        self.reads, self._before_read = 0, before_read

    def set_weights(self, beams):
        pass

    def read(self, snapshots):
        self.reads += 1
        lost = self._before_read(self.reads) or 0
        for _ in range(lost):
            self._inner.read(snapshots)
        return replace(self._inner.read(snapshots), lost=lost)


class Kept(Output):
    def __init__(self):
        self.records = []

    def write(self, record, line):
        self.records.append(msgspec.json.decode(line))


def pipeline_of(radio, **settings):
    class Bench(SourceSpec):
        def open(self, settings):
            return radio

    return Pipeline(Bench(), Settings(settings))


def assert_accounted_for(pipeline, records):
    status = pipeline.status()
    assert status.captured == status.reported + status.dropped
    assert status.reported == len(records)
    assert [record["slot"] - record["dropped"] for record in records] == list(range(len(records)))


def test_every_tenth_slot_lost_is_counted_and_marked_in_the_recording(tmp_path):
    kept, answered = Kept(), threading.Semaphore(1)

    def before_read(number):
        answered.acquire(timeout=0 if pipeline.stopping else 30)
        return int(number % 9 == 1 and number > 1)

    class Pacing(Output):
        def write(self, record, line):
            answered.release()

    with pipeline_of(Radio(before_read), slots=45, record=tmp_path / "run") as pipeline:
        pipeline.run([kept, Pacing()])
    assert [record["slot"] for record in kept.records] == [n for n in range(50) if n % 10 != 9]
    assert (pipeline.status().captured, pipeline.status().dropped) == (49, 4)
    assert_accounted_for(pipeline, kept.records)
    captures = msgspec.json.decode((tmp_path / "run.sigmf-meta").read_bytes())["captures"]
    gaps = [(each["core:sample_start"], each["core:global_index"]) for each in captures]
    assert gaps == [(900 * n, 1000 * n) for n in range(5)]
    assert replayed(tmp_path / "run.sigmf-meta") == kept.records


def test_a_radio_that_outruns_a_frozen_worker_drops_whole_slots_and_counts_them(tmp_path):
    kept, others = Kept(), set(psutil.Process().children())

    def tick():
        if kept.records and not frozen:
            frozen.extend(set(psutil.Process().children()) - others)
            frozen[0].suspend()
        pipeline.stopping = bool(frozen) and not frozen[0].is_running() and kept.records[-1]["dropped"] > 1000

    frozen = []
    with pipeline_of(radio := Radio(lambda number: 0), record=tmp_path / "run") as pipeline:
        pipeline.run([kept], tick=tick)
    assert_accounted_for(pipeline, kept.records)
    assert radio.reads - pipeline.status().captured in (0, 1)  # a read may end just after the stop
    again = replayed(tmp_path / "run.sigmf-meta")[: len(kept.records)]
    for key in ("slot", "dropped"):
        assert [record[key] for record in again] == [record[key] for record in kept.records]
    # The new worker lacks the first one's posterior, which moves an angle by far less than its error.
    for replayed_record, record in zip(again, kept.records, strict=True):
        assert replayed_record["angle_deg"] == pytest.approx(record["angle_deg"], abs=record["sigma_deg"] / 2)


def test_a_lost_link_is_said_once_and_tried_again_ever_more_slowly(caplog, monkeypatch):
    tries_s = []

    def before_read(number):
        if 3 <= number <= 7:
            tries_s.append(time.monotonic())
        if 3 <= number < 7:
            raise LinkError("the radio is unplugged")

    caplog.set_level(logging.INFO, "receiver")
    monkeypatch.setattr("receiver.pipeline.capture.thread._FIRST_RETRY_S", 0.02)
    with pipeline_of(Radio(before_read), slots=5) as pipeline:
        pipeline.run([kept := Kept()])
    assert len(kept.records) == 5
    for before_s, after_s, least_s in zip(tries_s, tries_s[1:], (0.02, 0.04, 0.08, 0.16), strict=False):
        assert after_s - before_s >= least_s
    _, down, back = caplog.messages
    assert (down, back[:22]) == (
        "the radio is unplugged; trying again until it is back",
        "the link is back after",
    )


def test_a_read_that_hangs_is_shown_and_does_not_keep_the_run_from_ending(caplog, tmp_path, monkeypatch):
    monkeypatch.setattr("receiver.pipeline.capture.thread._STALLED_S", 0.3)
    monkeypatch.setattr("receiver.pipeline.main_loop._DRAIN_S", 0.3)
    released = threading.Event()

    def tick():
        pipeline.stopping = pipeline.status().source.link == "stalled" and len(kept.records) == 2

    with pipeline_of(
        Radio(lambda number: number == 3 and released.wait() and 0), record=tmp_path / "run"
    ) as pipeline:
        pipeline.run([kept := Kept()], tick=tick)
    assert "no samples from" in caplog.text
    assert replayed(tmp_path / "run.sigmf-meta") == kept.records
    released.set()
    pipeline.capture.join()


def test_a_slot_that_is_being_recorded_at_a_stop_is_reported(tmp_path, monkeypatch):
    write = Recorder.write

    def slow_write(recorder, slot):
        pipeline.stopping = True
        time.sleep(0.3)
        write(recorder, slot)

    monkeypatch.setattr(Recorder, "write", slow_write)
    monkeypatch.setattr("receiver.pipeline.main_loop._DRAIN_S", 30)
    with pipeline_of(Radio(lambda number: 0), record=tmp_path / "run") as pipeline:
        pipeline.run([])
    assert (pipeline.status().captured, pipeline.status().reported) == (1, 1)


def test_the_slots_before_a_failure_are_all_reported():
    def before_read(number):
        if number == 3:
            raise InputError("damaged")

    with pipeline_of(Radio(before_read)) as pipeline, pytest.raises(InputError, match="damaged"):
        pipeline.run([kept := Kept()])
    assert [record["slot"] for record in kept.records] == [0, 1]


def test_a_message_that_cannot_be_decoded_is_said_and_costs_only_its_own_slot(monkeypatch, caplog):
    def encode(message, encode=wire.encode):
        if isinstance(message, SlotHeader) and message.sequence in (0, 5, 6):  # only the first has weights
            message = msgspec.structs.replace(message, lost=True)
        if isinstance(message, SlotHeader) and message.sequence == 9:
            return b"garbled"
        return encode(message)

    def decode(decoder, frame, decode=wire.Decoder.decode):
        message = decode(decoder, frame)
        return decode(decoder, b"hdoa") if isinstance(message, Result) and message.sequence == 30 else message

    monkeypatch.setattr(wire, "encode", encode)
    monkeypatch.setattr(wire.Decoder, "decode", decode)
    with Pipeline(SourceSpec(), Settings({"subarrays": 4, "elements": 1, "slots": 34})) as pipeline:
        pipeline.run([kept := Kept()])
    assert [record["slot"] for record in kept.records] == list(range(34))
    assert [record["slot"] for record in kept.records if record["status"] != "ok"] == [0, 5, 6, 9, 30]
    assert caplog.text.count("the worker cannot decode a slot or its setup: Expected `int`, got `bool`") == 1
    assert "answer cannot be decoded" in kept.records[30]["reason"]


def test_a_receiver_that_is_told_to_stop_leaves_time_for_its_reply_to_be_sent():
    with (
        pipeline_of(Radio(lambda number: time.sleep(0.01))) as pipeline,
        Client(pipeline.listeners.private_arguments[0]) as client,
    ):
        sent_s = []

        def tick():
            if not pipeline.stopping:
                sent_s.append(time.monotonic())
                client.send(commands.Stop())

        pipeline.run([], tick=tick)
        # This client has never polled. Closing at once could discard the reply inside ZeroMQ.
        assert time.monotonic() - sent_s[0] > 0.4
        reply = wait_for(lambda: client.poll().replies)[0]
    assert (reply.accepted, reply.text) == (True, "stopping")


def test_advice_reaches_a_window_with_its_settings(monkeypatch, caplog):
    advice, news = Advice("{} lists them", (Setting("sources", "auto"),)), []

    def tick():
        news.append(client.poll())
        pipeline.stopping = any(each.readings for each in news)

    def advising(link):
        for job, outcome in answers(link):
            yield job, msgspec.structs.replace(outcome, advice=(advice,), reason=advice)

    answers = WorkerLink.answers
    monkeypatch.setattr(WorkerLink, "answers", advising)
    radio = Radio(lambda number: time.sleep(0.01))
    with pipeline_of(radio) as pipeline, Client(str(pipeline.listeners.private)) as client:
        pipeline.run([], tick=tick)
    assert {one.reason for each in news for one in each.readings} == {advice}
    assert (advice, "--sources auto lists them") in [
        (n.advice, n.text) for each in news for n in each.notices
    ]
    assert "--sources auto lists them" in caplog.messages
