"""The receiver's end of its worker: sends each slot until it is answered, and replaces a failed worker."""

import logging
import time
from collections.abc import Iterator
from subprocess import Popen

from hardware.errors import RunError
from hardware.frontend import Beams
from receiver.pipeline import children
from receiver.pipeline.backlog import Backlog, Job, NumberedSetup
from receiver.pipeline.control.messages import WorkerState
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.sockets import Socket, offer, receive, widen
from receiver.pipeline.worker import jobs
from receiver.pipeline.worker.jobs import Answer, Beat, Begin, Failure, Refusal, Result
from receiver.results import Outcome
from receiver.system import thread_states

log = logging.getLogger(__name__)

_SILENT_S = 1.2
_STARTING_S = 30.0
_ONE_SLOT_S = 120.0
_MAX_FAILURES = 5


class WorkerLink:
    """Serves one worker at a time; any other waits its turn. With `spawn_at` it starts its own."""

    def __init__(self, socket: Socket, backlog: Backlog, run: int, *, spawn_at: list[str] | None) -> None:
        self.socket = socket
        self.state: WorkerState = "waiting"
        self.decoder: wire.Decoder[Answer] = wire.Decoder(Answer)
        self._backlog, self._run, self._spawn_at = backlog, run, spawn_at
        self._peer: bytes | None = None
        self._dead_peer: bytes | None = None
        self._next_sequence = 0
        self._stage: NumberedSetup | None = None
        self._beams: Beams | None = None
        self._reason = ""  # for the last slot that could not be decoded
        self._failures = 0  # since the last answer
        self._heard_s = self._progress_s = self._watched_s = time.monotonic()
        self._child: Popen[bytes] | None = None
        self._shared = backlog.shared
        self._shares = False  # whether the present worker has that memory
        self._spawn()

    def send(self) -> None:
        """Send the worker every slot that it has not had."""
        if self._peer is None:
            return
        for job in self._backlog.since(self._next_sequence):
            if job.numbered is not self._stage:
                self._stage, self._beams = job.numbered, None
                begin = Begin(self._run, job.numbered.number, job.numbered.setup)
                offer(self.socket, self._peer, wire.encode(begin))
            frames = jobs.pack(
                job.slot,
                job.sequence,
                dropped=job.dropped,
                detail=job.detail,
                with_beams=job.slot.beams is not self._beams,
                shared=self._shared if self._shares else None,
            )
            offer(self.socket, self._peer, *frames)
            self._beams, self._next_sequence = job.slot.beams, job.sequence + 1

    def answers(self) -> Iterator[tuple[Job, Outcome]]:
        """The jobs that one waiting message answers. Each job is given once, and in order."""
        if (frames := receive(self.socket)) is None:
            return
        peer = bytes(frames[0])
        for frame in frames[1:]:
            message = self.decoder.decode(frame)
            if message and self._peer is None and peer != self._dead_peer:
                self._attach(peer)
                self._shares = isinstance(message, Beat) and message.shares
                if self._spawn_at:
                    widen(frame)
            if peer != self._peer:
                continue
            self._heard_s = time.monotonic()
            if isinstance(message, Failure) and message.run == self._run:
                raise RunError(f"the worker cannot estimate: {message.text}")
            if self._backlog.jobs and (outcome := self._outcome(job := self._backlog.jobs[0], message)):
                self._backlog.retire(outcome.aim, self._heard_s)
                self._failures, self._progress_s = 0, self._heard_s
                yield job, outcome

    def _outcome(self, oldest: Job, message: Answer | None) -> Outcome | None:
        """Answers come in order, so one that names no slot is taken to be about the oldest."""
        if isinstance(message, Result):
            return (
                message.outcome if (message.run, message.sequence) == (self._run, oldest.sequence) else None
            )
        if message is None:
            reason = f"the worker's answer cannot be decoded: {self.decoder.reason}"
        elif isinstance(message, Refusal):
            reason = f"the worker cannot decode a slot or its setup: {message.text}"
            self._next_sequence, self._stage = oldest.sequence + 1, None
        else:
            return None
        warn, self._reason = reason != self._reason, reason
        return jobs.failed(oldest.slot, oldest.numbered.setup, oldest.dropped, reason, warn=warn)

    def watch(self) -> None:
        """Notice a worker that has died, frozen or been cut off."""
        now_s = time.monotonic()
        # If this process was held up itself, the silence says nothing about the worker.
        held_s, self._watched_s = now_s - self._watched_s, now_s
        if held_s > _SILENT_S / 2:
            self._heard_s, self._progress_s = now_s, now_s
        if self._peer is None or not self._backlog.jobs:
            self._progress_s = now_s
        if self._child and (status := self._child.poll()) is not None:
            self._lose(f"was killed by signal {-status}" if status < 0 else f"exited with status {status}")
        elif now_s - self._heard_s > _SILENT_S and self._is_frozen(now_s - self._heard_s):
            self._lose("stopped answering")
        elif self._child and self._peer is None and now_s - self._heard_s > _STARTING_S:
            self._lose("did not start")
        elif now_s - self._progress_s > _ONE_SLOT_S * self._patience:
            self._lose("is stuck on one slot")

    def close(self) -> None:
        """End the worker, if it is our own."""
        if self._child:
            children.end(self._child)
            self._child = None
        if self._shared:
            self._shared.release()

    @property
    def _patience(self) -> int:
        """Each failure without progress doubles it, so that no slow machine is refused for ever."""
        return 1 << self._failures

    def _is_frozen(self, silent_s: float) -> bool:
        """A worker that is only short of processor time is left alone: another would lose the track."""
        states = thread_states(self._child.pid) if self._child else set()
        if "T" in states:
            return True
        return self._peer is not None and not states & {"R", "D"} and silent_s > _SILENT_S * self._patience

    def _spawn(self) -> None:
        if self._spawn_at:
            descriptors = [self._shared.descriptor] if self._shared else []
            flags = [f"--shared={each}" for each in descriptors]
            self._child = children.spawn("worker", *self._spawn_at, *flags, descriptors=descriptors)
            self._heard_s = time.monotonic()

    def _attach(self, peer: bytes) -> None:
        if self.state == "lost" or not self._spawn_at:
            log.info("a worker is estimating%s", " again" if self.state == "lost" else "")
        self._peer, self.state = peer, "up"
        self._next_sequence, self._stage = 0, None

    def _lose(self, what: str) -> None:
        peer, self._peer, self.state = self._peer, None, "lost"
        if not self._spawn_at:
            log.warning("the worker %s; waiting for it, or for another hdoa worker", what)
            return
        self.close()
        self._dead_peer = peer  # its last words must not attach it again
        self._failures += 1
        if self._failures >= _MAX_FAILURES and (self._backlog.jobs or not self._backlog.added):
            raise RunError(
                f"the worker {what}, {self._failures} times in a row; is the machine out of memory?"
            )
        if not self._backlog.jobs and self._backlog.added:
            self._failures = 0  # it was idle, so no slot is to blame
        log.warning("the worker %s; starting another", what)
        self._spawn()
