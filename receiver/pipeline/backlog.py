"""The slots that have been captured but not yet reported: all that the two threads of a receiver share."""

import threading
import weakref
from collections import deque
from dataclasses import dataclass

from hardware.frontend import Slot
from receiver.estimation import Setup
from receiver.pipeline.transport.shared import SharedSlots
from receiver.pipeline.worker.jobs import MAX_SLOTS_IN_FLIGHT
from receiver.results import Aim
from receiver.system import socket_pair

MAX_BYTES = 64 << 20

# A source that can wait needs only enough slots under way to keep the worker busy; more is latency.
_PIPELINED_SLOTS = 12
_PIPELINED_BYTES = 8 << 20
_PIPELINED_S, _PIPELINED_REMOTELY_S = 0.003, 0.05
# A large slot is as long in being read, sent and received as in being estimated: each step needs one.
_STAGES, _LARGE_BYTES = 4, 1 << 19
# A radio's queue rides out a hiccup, but no result should be older than this when it is shown.
_MAX_AGE_S = 0.1


@dataclass(frozen=True, slots=True)
class NumberedSetup:
    """A setup, numbered from 1 within its run."""

    number: int
    setup: Setup


@dataclass(frozen=True, slots=True)
class Job:
    """A slot on its way through the worker."""

    sequence: int
    numbered: NumberedSetup
    slot: Slot
    dropped: int
    captured_s: float
    detail: bool


class Backlog:
    """The capture thread adds jobs, and the main loop retires them in order, each holding `changed`."""

    def __init__(self, *, remote: bool = False) -> None:
        self._ahead_s = _PIPELINED_REMOTELY_S if remote else _PIPELINED_S
        self.shared = None if remote else SharedSlots.create()
        self.changed = threading.Condition(threading.RLock())
        self.jobs: deque[Job] = deque()
        self.bytes = 0
        self.added = 0
        self.dropped = 0
        self._aim: tuple[int, Aim | None] = (0, None)
        self.wake_socket, self._waker = socket_pair()
        # A capture thread that is stuck in a read outlives `close`, and still needs the sockets.
        for each in (self.wake_socket, self._waker):
            weakref.finalize(self, each.close)
        self._woken = False
        self._retired_s = self._slot_s = 0.0  # the second is how long the worker has lately taken for each

    def add(self, job: Job) -> None:
        """Queue the job whose sequence is `added`."""
        with self.changed:
            self.jobs.append(job)
            self.bytes += job.slot.samples.nbytes
            self.added += 1
        self.wake()

    def retire(self, aim: Aim | None, now_s: float) -> None:
        """The oldest job has its answer."""
        with self.changed:
            job = self.jobs.popleft()
            self.bytes -= job.slot.samples.nbytes
            self._aim = (job.numbered.number, aim)
            self._slot_s += (now_s - max(job.captured_s, self._retired_s) - self._slot_s) / 4
            self._retired_s = now_s
            self.changed.notify()

    def since(self, sequence: int) -> list[Job]:
        """The jobs from this one on."""
        with self.changed:
            return [self.jobs[-back] for back in range(min(self.added - sequence, len(self.jobs)), 0, -1)]

    def aim(self, numbered: NumberedSetup) -> Aim | None:
        """Where the newest answer within this setup said to point."""
        number, aim = self._aim
        return aim if number == numbered.number else None

    def has_answered(self, numbered: NumberedSetup) -> bool:
        """Whether the newest answer was within this setup."""
        return self._aim[0] == numbered.number

    @property
    def wants_more(self) -> bool:
        """Whether a source that can wait should read another slot."""
        count = len(self.jobs)
        if count < 2:
            return True
        in_transit = count < _STAGES and self.bytes > count * _LARGE_BYTES
        return self.bytes < _PIPELINED_BYTES and (
            in_transit or (count < _PIPELINED_SLOTS and count * self._slot_s < self._ahead_s)
        )

    def has_room(self, slot: Slot, now_s: float) -> bool:
        """Whether a slot from a source that cannot wait should be kept. Two always fit."""
        with self.changed:
            return len(self.jobs) < 2 or (
                len(self.jobs) < MAX_SLOTS_IN_FLIGHT
                and self.bytes + slot.samples.nbytes <= MAX_BYTES
                and now_s - self.jobs[0].captured_s < _MAX_AGE_S
            )

    def wake(self) -> None:
        """Make `wake_socket` readable, which ends the main loop's wait."""
        if not self._woken:
            self._woken = True
            self._waker.send(b"!")

    def clear_wake(self) -> None:
        """Empty `wake_socket` once it is readable, and before looking for what has changed."""
        self.wake_socket.recv(4096)
        self._woken = False

    def close(self) -> None:
        """Close the sockets, once the capture thread has ended."""
        self.wake_socket.close()
        self._waker.close()
