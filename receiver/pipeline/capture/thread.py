"""The thread that drives the front-end, so that a read which blocks holds up nothing else."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import msgspec

from hardware.errors import FileTakenError, InputError, LinkError, RunError
from hardware.files.text import printable
from hardware.frontend import Slot
from hardware.memory import allocator
from receiver.pipeline.backlog import Backlog, Job
from receiver.pipeline.capture.controls import Controls
from receiver.pipeline.control.messages import Reason, SourceStatus
from receiver.pipeline.control.server import PendingCommand

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 2.0
_STALLED_S = 1.5
_DETAIL_PERIOD_S = 1 / 30
# How long a radio waits for the worker to say where to point, and to build its tables for a new setup.
_AIM_WAIT_S = 0.25
_FIRST_ANSWER_WAIT_S = 2.0


class CaptureThread(threading.Thread):
    """Opens the source, and once released fills the backlog and carries out commands.

    With `stay`, a source that fails is reported and treated as ended, since a window can open another.
    """

    controls: Controls

    def __init__(self, open_controls: Callable[[], Controls], backlog: Backlog, *, limit: int | None) -> None:
        super().__init__(name="capture", daemon=True)
        self.opened = threading.Event()
        self.error: BaseException | None = None
        self.replies: deque[tuple[PendingCommand, bool, str, Reason]] = deque()
        self.want_detail = self.stay = False
        self.keeping = False  # a slot is between the front-end and the backlog
        self._open, self._backlog, self._limit = open_controls, backlog, limit or math.inf
        self._pending: deque[PendingCommand] = deque()
        self._released = self._halted = False
        self._lost = 0  # since the last slot kept
        self._detail_s = -math.inf
        self._reading_since_s = math.inf
        self._link_error = ""
        self._retry_s = self._retry_due_s = self._down_since_s = 0.0

    @property
    def at_limit(self) -> bool:
        """Whether `--slots` have been captured."""
        return self._backlog.added >= self._limit

    @property
    def ended(self) -> bool:
        """Whether no more slots will come unless a command brings them."""
        return self.at_limit or self.controls.exhausted

    def release(self) -> None:
        """Start reading."""
        with self._backlog.changed:
            self._released = True
            self._backlog.changed.notify()

    def halt(self) -> None:
        """Stop reading, and close the source."""
        with self._backlog.changed:
            self._halted = True
            self._backlog.changed.notify()

    def submit(self, pending: PendingCommand) -> bool:
        """Queue a command, unless too many wait already. Its answer appears in `replies`."""
        with self._backlog.changed:
            if len(self._pending) >= 64:
                return False
            self._pending.append(pending)
            self._backlog.changed.notify()
            return True

    def status(self) -> SourceStatus:
        """The state of the source. Any thread may ask."""
        status, info = self.controls.status(), self.controls.session.numbered.setup.info
        if text := self._link_error:
            return msgspec.structs.replace(status, link="down", link_text=text)
        waited_s = time.monotonic() - self._reading_since_s
        if info.realtime and waited_s > _STALLED_S + info.snapshots / (info.sample_rate_hz or math.inf):
            return msgspec.structs.replace(status, link="stalled", link_text=f"no samples from {info.label}")
        return status

    def run(self) -> None:
        try:
            self.controls = self._open()
            try:
                self.opened.set()
                self._work()
            finally:
                self.controls.session.close()
        except BaseException as error:  # raised again in the main thread
            self.error = self.error or error
        finally:
            self._backlog.wake()

    def _work(self) -> None:
        if self._backlog.shared:
            allocator.set(self._backlog.shared.allocate)
        while True:
            with self._backlog.changed:
                while not (self._halted or self._pending) and (delay_s := self._delay_s()) > 0:
                    self._backlog.changed.wait(min(delay_s, 60.0))
            if self._halted:
                return
            if self._pending:
                self._execute(self._pending.popleft())
                continue
            try:
                self._capture()
            except LinkError as error:
                self._note_link_down(error)
            except (InputError, RunError) as error:
                if not self.stay:
                    raise
                log.error("%s", error)
                self.error, self.controls.exhausted = error, True
            if self.ended:
                self._backlog.wake()

    def _delay_s(self) -> float:
        """How long until the next read, if nothing happens meanwhile."""
        controls, backlog, now_s = self.controls, self._backlog, time.monotonic()
        if not self._released or self.ended or (controls.paused and not controls.steps):
            return math.inf
        if self._link_error:
            return self._retry_due_s - now_s
        session = controls.session
        if session.numbered.setup.info.realtime:
            if not backlog.jobs:
                return 0.0
            warm = backlog.has_answered(backlog.jobs[-1].numbered)
            patience_s = _FIRST_ANSWER_WAIT_S if not warm else _AIM_WAIT_S if session.closed_loop else 0.0
            return backlog.jobs[0].captured_s + patience_s - now_s
        if (session.closed_loop and backlog.jobs) or not backlog.wants_more:
            return math.inf
        return 0.0 if controls.steps else controls.pacer.due_s - now_s

    def _capture(self) -> None:
        controls, backlog = self.controls, self._backlog
        session = controls.session
        session.follow_source()
        self._reading_since_s = started_s = time.monotonic()
        try:
            slot = session.read(backlog.aim(session.numbered))
        finally:
            self._reading_since_s = math.inf
        now_s = time.monotonic()
        if self._link_error:
            log.info("the link is back after %.1f s", now_s - self._down_since_s)
            self._link_error = ""
        if slot is None:
            controls.exhausted, controls.steps = True, 0
            return
        info = session.numbered.setup.info
        controls.pacer.tick(info, slot, started_s)
        # Set `keeping` before reading `_halted`. Then either shutdown waits for this slot or it is discarded
        # here, so no slot is recorded but not reported.
        self.keeping = True
        try:
            if self._halted:
                return
            if info.realtime and not backlog.has_room(slot, now_s):
                self._lost += slot.lost + 1
                backlog.dropped += slot.lost + 1
            else:
                self._keep(slot, now_s)
        finally:
            self.keeping = False

    def _keep(self, slot: Slot, now_s: float) -> None:
        controls, backlog = self.controls, self._backlog
        session, dropped = controls.session, backlog.dropped + slot.lost
        if self._lost:
            slot = replace(slot, lost=slot.lost + self._lost)
        try:
            session.keep(slot)
        except RunError as error:
            # With a window open, a full disk ends the recording but not the run.
            if not self.stay:
                raise
            log.error("the recording has stopped: %s", error)
            session.abandon_recording()
        last = backlog.added + 1 >= self._limit or session.position >= 1
        detail = self.want_detail and (last or controls.paused or now_s - self._detail_s >= _DETAIL_PERIOD_S)
        if detail:
            self._detail_s = now_s
        self._lost, backlog.dropped = 0, dropped
        controls.steps = max(controls.steps - 1, 0)
        if backlog.shared:
            slot = backlog.shared.moved(slot)
        backlog.add(Job(backlog.added, session.numbered, slot, dropped, now_s, detail))

    def _note_link_down(self, error: LinkError) -> None:
        now_s = time.monotonic()
        if not self._link_error:
            self._down_since_s, self._retry_s = now_s, _FIRST_RETRY_S
            log.warning("%s; trying again until it is back", error)
        self._link_error = printable(str(error)) or "the link is down"
        self._retry_due_s = now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _execute(self, pending: PendingCommand) -> None:
        session = self.controls.session
        reason: Reason = ""
        try:
            accepted, text = True, self.controls.execute(pending.command, trusted=pending.trusted)
        except (InputError, RunError, OSError) as error:
            accepted, text = False, str(error)
            reason = (
                "exists"
                if isinstance(error, FileTakenError)
                else "input"
                if isinstance(error, InputError)
                else ""
            )
        if self.controls.session is not session:
            self.error, self._link_error = None, ""
        self.replies.append((pending, accepted, text, reason))
        self._backlog.wake()
