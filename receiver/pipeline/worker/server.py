"""The worker: slots in, outcomes out, for whichever receiver is at its address."""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NoReturn

import zmq

from hardware.errors import InputError
from hardware.frontend import Beams, Slot
from receiver.addresses import Address, Role
from receiver.engine.engine import Engine
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.shared import SharedView
from receiver.pipeline.transport.sockets import Sockets, offer, receive
from receiver.pipeline.worker import jobs
from receiver.pipeline.worker.jobs import Beat, Begin, Failure, Refusal, Result, SlotHeader

log = logging.getLogger(__name__)

# While more slots wait, answers are held this long and sent together: each message wakes four threads.
_HOLD_S = 0.0012


class SlotHandler:
    """Answers a receiver's messages.

    A receiver that lost touch sends its unanswered slots again. Those already estimated get the same
    answers as before, so that a cut link changes no result.
    """

    def __init__(self, shared: SharedView | None = None) -> None:
        self._shared = shared
        self.decoder: wire.Decoder[Begin | SlotHeader] = wire.Decoder(Begin | SlotHeader)
        self._begin: Begin | None = None
        self._run: int | None = None
        self._engine: Engine | None = None
        self._engine_number = 0
        self._beams: Beams | None = None
        self._answers: deque[bytes] = deque(maxlen=jobs.MAX_SLOTS_IN_FLIGHT)
        self._next_sequence = 0
        self._failure = ""

    def answer(self, frames: Sequence[memoryview]) -> bytes | None:
        """The reply to a message, if it needs one."""
        if self._begin is None and len(frames) > 1:
            return None
        message = self.decoder.decode(frames[0])
        if isinstance(message, Begin):
            if message.run != self._run:
                log.info("estimating for %s", message.setup.info.label)
                self._forget()
            self._begin, self._run, self._beams = message, message.run, None
            return None
        if message and self._begin is None:
            self.decoder.reject("a slot came before its setup")
        elif message and self._begin:
            try:
                slot = jobs.unpack(
                    message, frames[1:], self._begin.setup.info.layout, self._beams, self._shared
                )
            except InputError as error:
                self.decoder.reject(str(error))
            else:
                self._beams = slot.beams
                return self._answer_slot(self._begin, message, slot)
        self._begin = None
        return wire.encode(Refusal(self.decoder.reason))

    def _answer_slot(self, begin: Begin, header: SlotHeader, slot: Slot) -> bytes:
        behind = self._next_sequence - header.sequence
        if 0 < behind <= len(self._answers):
            return self._answers[-behind]
        if behind:
            self._forget()
        if self._engine is None or self._engine_number != begin.number:
            try:
                self._engine, self._engine_number = Engine(begin.setup), begin.number
            except Exception as error:
                return wire.encode(Failure(begin.run, str(error) or repr(error)))
        try:
            outcome = self._engine.process(slot, dropped=header.dropped, detail=header.detail)
            answer = wire.encode(Result(begin.run, header.sequence, outcome))
        except Exception as error:  # one slot must not end a day's run
            reason = f"the estimator failed: {error!r}"
            outcome = jobs.failed(slot, begin.setup, header.dropped, reason, warn=reason != self._failure)
            answer = wire.encode(Result(begin.run, header.sequence, outcome))
            self._engine, self._failure = None, reason
        self._answers.append(answer)
        self._next_sequence = header.sequence + 1
        return answer

    def _forget(self) -> None:
        self._engine = None
        self._answers.clear()


def serve(sockets: Sockets, address: Address, shared: SharedView | None = None) -> NoReturn:
    """Work until interrupted."""
    socket = sockets.connect(address, Role.WORKER, limit_bytes=jobs.MAX_FRAME_BYTES)
    socket.rcvtimeo = int(jobs.BEAT_S * 1000)
    estimator, beat = SlotHandler(shared), wire.encode(Beat(shares=shared is not None))
    # Held except while estimating, when a second thread keeps beating: a long slot is not a frozen worker.
    using_socket, done = threading.Lock(), threading.Event()

    def beat_while_busy() -> None:
        while not done.wait(jobs.BEAT_S):
            if using_socket.acquire(blocking=False):
                offer(socket, beat)
                using_socket.release()

    beater = threading.Thread(target=beat_while_busy, daemon=True)
    socket.poll(int(jobs.BEAT_S * 1000), zmq.POLLOUT)
    beater.start()
    replies: deque[bytes] = deque(maxlen=jobs.MAX_SLOTS_IN_FLIGHT)
    frames, held_s = None, 0.0
    try:
        while True:
            if frames is None:
                with using_socket:
                    if offer(socket, *replies or [beat]):
                        replies.clear()
                    frames, held_s = receive(socket, wait=True), 0.0
                continue
            started_s = time.monotonic()
            if reply := estimator.answer(frames):
                replies.append(reply)
            took_s = time.monotonic() - started_s
            held_s += took_s
            with using_socket:
                frames = receive(socket) if held_s + took_s < _HOLD_S else None
    finally:
        done.set()
        beater.join()
