"""The main loop of a receiver: slots to the worker, each result out exactly once, and windows answered."""

import contextlib
import logging
import math
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Self

import msgspec
import zmq

from receiver.pipeline.backlog import Backlog, NumberedSetup
from receiver.pipeline.capture.controls import Controls
from receiver.pipeline.capture.sources import SourceSpec
from receiver.pipeline.capture.thread import CaptureThread
from receiver.pipeline.control import commands
from receiver.pipeline.control.messages import Reading, Status
from receiver.pipeline.control.server import ControlServer, PendingCommand
from receiver.pipeline.options import NetworkOptions, RunOptions
from receiver.pipeline.transport.listeners import BoundSockets, Listeners
from receiver.pipeline.worker.link import WorkerLink
from receiver.settings.given import Settings
from receiver.sink import Output, ReaderGoneError

log = logging.getLogger(__name__)

_TICK_S = 0.05
_RATE_PERIOD_S = 1.0
_DRAIN_S = 2.0
_LAST_ASKS = 8
_WINDOW_GONE_S = 0.5
_LOGGERS = ("hardware", "replay", "receiver")


class Pipeline:
    """A receiver. Entering it starts the worker and opens the source; `run` then takes slots.

    `watched` paces a simulator or a file for the eye. Setting `stopping` ends it, even from a signal.
    """

    def __init__(self, origin: SourceSpec, settings: Settings, *, watched: bool = False) -> None:
        self.stopping = False
        self.latency_s: float | None = None
        self.http: str | None = None  # passed on to windows
        self._origin, self._settings, self._watched = origin, settings, watched
        self._options, self._network = settings.get(RunOptions), settings.get(NetworkOptions)
        self._outputs: Sequence[Output] = ()
        self._reported = self._abandoned = 0
        self._rate_hz, self._rate_mark = 0.0, (time.monotonic(), 0)
        self._ticked_s = -math.inf
        self._stalled = self._capture_ended = False
        self._json = msgspec.json.Encoder()

    def __enter__(self) -> Self:
        run = 1 + secrets.randbits(62)
        with contextlib.ExitStack() as stack:
            self.listeners = stack.enter_context(contextlib.closing(Listeners(self._network)))
            self._control = ControlServer(run)
            for name in _LOGGERS:
                logging.getLogger(name).addHandler(self._control)
                stack.callback(logging.getLogger(name).removeHandler, self._control)
            self._backlog = Backlog(remote=self._network.remote_worker)
            spawn_at = None if self._network.remote_worker else self.listeners.private_arguments
            self._link = WorkerLink(self.listeners.worker, self._backlog, run, spawn_at=spawn_at)
            stack.callback(self._link.close)
            self.capture = CaptureThread(self._open_source, self._backlog, limit=self._options.slots)
            self.capture.start()
            stack.callback(self._end_capture)
            while not self.capture.opened.wait(0.005):
                if self.capture.error:
                    raise self.capture.error
                if self.stopping:
                    raise KeyboardInterrupt
            self._poller = zmq.Poller()
            for source in (
                self._backlog.wake_socket.fileno(),
                self._link.socket,
                *(bound.control for bound in self.listeners.sockets),
            ):
                self._poller.register(source, zmq.POLLIN)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def await_window(self, alive: Callable[[], bool]) -> bool:
        """Wait, taking no slots, until a window first asks for news. False if it ends before that."""
        while not self._control.asks and not self.stopping and alive():
            self._turn()
        return self._control.asks > 0 or self.stopping

    def run(
        self, outputs: Sequence[Output], *, stay: bool = False, tick: Callable[[], None] = lambda: None
    ) -> None:
        """Report slots until the source ends, or with `stay` until stopped. `tick` is called at 20 Hz."""
        capture, self._outputs = self.capture, outputs
        capture.stay = stay
        try:
            released, ticked_s = False, self._ticked_s
            while not self.stopping and capture.is_alive() and (stay or not self._ended()):
                if not released and self._link.state == "up":
                    released = True
                    capture.release()
                self._turn()
                if ticked_s != self._ticked_s:
                    ticked_s = self._ticked_s
                    tick()
            self._drain()
        except ReaderGoneError:
            pass
        finally:
            self._end_capture()
            self._abandoned = len(self._backlog.jobs)
        self._wait_for_last_asks()
        if capture.error:
            raise capture.error

    def status(self) -> Status:
        """The receiver's state now."""
        dropped = self._backlog.dropped
        return Status(
            source=self.capture.status(),
            worker=self._link.state,
            captured=self._backlog.added + dropped,
            reported=self._reported,
            dropped=dropped + self._abandoned,
            rejected=self._link.decoder.rejected + self._control.decoder.rejected,
            slot_rate_hz=self._rate_hz,
            latency_s=self.latency_s,
            ended=self._ended(),
            http=self.http,
        )

    def _open_source(self) -> Controls:
        controls = Controls(self._origin, self._settings, watched=self._watched)
        if self._options.record:
            try:
                controls.session.start_recording(self._options.record, overwrite=self._options.overwrite)
            except BaseException:
                controls.session.close()
                raise
        return controls

    def _drain(self) -> None:
        """Report the slots under way. A stop waits only so long for them; a source that failed loses none."""
        self.capture.halt()
        deadline_s = time.monotonic() + _DRAIN_S
        while True:
            with self._backlog.changed:
                if not (self._backlog.jobs or self.capture.keeping):
                    return
            if self.stopping and (time.monotonic() > deadline_s or self._link.state != "up"):
                return
            self._turn()

    def _end_capture(self) -> None:
        """A thread that is stuck in a read is left there, but its recording is finished."""
        capture = self.capture
        if self._capture_ended:
            return
        self._capture_ended = True
        capture.halt()
        capture.join(_DRAIN_S if capture.opened.is_set() else _TICK_S)
        if not capture.is_alive():
            self._backlog.close()
        elif capture.opened.is_set():
            capture.controls.session.stop_recording()

    def _ended(self) -> bool:
        return self.capture.ended and not self._backlog.jobs

    def _state(self) -> tuple[NumberedSetup, Status]:
        return self.capture.controls.session.numbered, self.status()

    def _turn(self) -> None:
        ready = dict(self._poller.poll(int(_TICK_S * 1000)))
        if self._backlog.wake_socket.fileno() in ready:
            self._backlog.clear_wake()
        self._link.send()
        if self._link.socket in ready:
            self._report()
            self._link.send()
        self._serve([bound for bound in self.listeners.sockets if bound.control in ready])
        if (now_s := time.monotonic()) - self._ticked_s >= _TICK_S:
            self._ticked_s = now_s
            self._keep_watch(now_s)

    def _serve(self, sockets: Sequence[BoundSockets]) -> None:
        for bound in sockets:
            trusted = bound.address.path is not None or bound is self.listeners.sockets[0]
            for pending in self._control.serve(bound.control, self._state, trusted=trusted):
                self._take(pending)
            self.capture.want_detail = self._control.wants_detail
        while self.capture.replies:
            pending, accepted, text, reason = self.capture.replies.popleft()
            pending.reply(accepted, text, reason)

    def _wait_for_last_asks(self) -> None:
        """Closing a socket discards what a window has not yet read, so let it ask a few times more."""
        control, since_s = self._control, time.monotonic()
        enough = control.asks + _LAST_ASKS
        while control.asks < enough and time.monotonic() < min(
            control.asked_s + _WINDOW_GONE_S, since_s + _DRAIN_S
        ):
            time.sleep(0.005)
            self._serve(self.listeners.sockets)

    def _report(self) -> None:
        for job, outcome in self._link.answers():
            record, line = outcome.record, self._json.encode(outcome.record)
            self._reported += 1
            self.capture.controls.session.annotate(record)
            for advice in outcome.advice:
                log.warning("%s", advice)
            self.latency_s = time.monotonic() - job.captured_s
            for output in self._outputs:
                output.write(record, line)
            for bound in self.listeners.sockets:
                bound.results.send(line)
            reading = Reading(record, job.captured_s, job.numbered.number, outcome.reason)
            self._control.post(reading, outcome.detail)
        for output in self._outputs:
            output.flush()

    def _take(self, pending: PendingCommand) -> None:
        if isinstance(pending.command, commands.Stop):
            self.stopping = True
            pending.reply(True, "stopping")
        elif isinstance(pending.command, commands.GetSettings):
            pending.reply(True, self.capture.controls.settings_toml())
        elif isinstance(pending.command, commands.CancelCalibration):
            self.capture.controls.calibrator.cancel()  # the capture thread is busy with it
            pending.reply(True, "")
        elif self._capture_ended:
            pending.reply(False, "the receiver is ending")
        elif not self.capture.submit(pending):
            pending.reply(False, "the source is busy with earlier commands; try again")

    def _keep_watch(self, now_s: float) -> None:
        self._link.watch()
        self.capture.want_detail = self._control.wants_detail
        since_s, reported = self._rate_mark
        if not self._reported:
            self._rate_mark = (now_s, 0)
        elif now_s - since_s >= _RATE_PERIOD_S or (reported == 0 and now_s - since_s >= _TICK_S):
            self._rate_hz = (self._reported - reported) / (now_s - since_s)
            if now_s - since_s >= _RATE_PERIOD_S:
                self._rate_mark = (now_s, self._reported)
        source = self.capture.status()
        if source.link == "stalled" and not self._stalled:
            log.warning("%s; still waiting", source.link_text)
        elif source.link == "up" and self._stalled:
            log.info("samples are coming again")
        self._stalled = source.link == "stalled"
