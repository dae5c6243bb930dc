"""Answers windows: news from a short history that they all share, and replies to their commands."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import msgspec

from receiver.advice import Advice
from receiver.pipeline.backlog import NumberedSetup
from receiver.pipeline.control.commands import Command
from receiver.pipeline.control.messages import (
    COMMAND_DECODER,
    Ask,
    Notice,
    Reading,
    Reason,
    Reply,
    Request,
    Status,
    Update,
)
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.sockets import Socket, offer, receive
from receiver.results import Detail

_HISTORY_BYTES = 4 << 20
_UPDATE_BYTES = 1 << 20
_NOTICES = 50
_DETAIL_WANTED_S = 1.0


@dataclass(frozen=True)
class PendingCommand:
    """A command, and whom to answer. A `trusted` one came from this user on this machine."""

    command: Command
    ticket: int
    socket: Socket
    peer: bytes
    trusted: bool

    def reply(self, accepted: bool, text: str, reason: Reason = "") -> None:
        """Answer it. Only the main thread may."""
        _reply(self.socket, self.peer, Reply(self.ticket, accepted, _encodable(text), reason))


def _reply(socket: Socket, peer: bytes, message: Reply | Update) -> None:
    offer(socket, peer, wire.encode(message))


def _encodable(text: str) -> str:
    """A file's name need not be Unicode, but a message must be."""
    return text.encode(errors="backslashreplace").decode()


class ControlServer(logging.Handler):
    """Serves results and commands. Each request carries the client's position in a shared history, so the
    server needs no state for each client. It is also a log handler, which passes messages on to them.
    An `Advice` that is logged as `"%s", advice` keeps its settings on the way.
    """

    def __init__(self, run: int) -> None:
        super().__init__(logging.INFO)
        self.decoder: wire.Decoder[Ask | Request] = wire.Decoder(Ask | Request, wire.MAX_REQUEST_BYTES)
        self.asks, self.asked_s = 0, -math.inf
        self._run = run
        self._detail_asked_s = -math.inf
        self._readings: deque[bytes] = deque()
        self._reading_count = self._reading_bytes = 0
        self._notices: deque[Notice] = deque(maxlen=_NOTICES)
        self._notice_count = 0
        self._detail: Detail | None = None
        self._detail_count = 0
        self._setup = (0, b"")

    @property
    def wants_detail(self) -> bool:
        """Whether any window has lately asked for it."""
        return time.monotonic() - self._detail_asked_s < _DETAIL_WANTED_S

    def emit(self, record: logging.LogRecord) -> None:
        text = _encodable(record.getMessage()[:2000])
        serious = record.levelno >= logging.WARNING
        given = record.args[0] if record.msg == "%s" and isinstance(record.args, tuple) else None
        self._notices.append(
            Notice(
                "error" if record.levelno >= logging.ERROR else "warning" if serious else "info",
                text,
                given if isinstance(given, Advice) and str(given) == text else None,
            )
        )
        self._notice_count += 1

    def post(self, reading: Reading, detail: Detail | None) -> None:
        """Add a slot to the history."""
        self._reading_count += 1
        self._readings.append(msgspec.msgpack.encode(reading))
        self._reading_bytes += len(self._readings[-1])
        while self._reading_bytes > _HISTORY_BYTES:
            self._reading_bytes -= len(self._readings.popleft())
        if detail is not None:
            self._detail = detail
            self._detail_count += 1

    def serve(
        self, socket: Socket, state: Callable[[], tuple[NumberedSetup, Status]], *, trusted: bool
    ) -> Iterator[PendingCommand]:
        """Answer the asks that wait at a socket, and give its commands."""
        # Bounded, so that a flood cannot keep the main loop from its other work.
        for _ in range(16):
            if (frames := receive(socket)) is None:
                return
            peer, message = bytes(frames[0]), self.decoder.decode(frames[1])
            if isinstance(message, Ask):
                _reply(socket, peer, self._update(message, *state()))
            elif message:
                self.asked_s = time.monotonic()  # a receiver that ends must wait for the reply to be sent
                try:
                    command = COMMAND_DECODER.decode(message.command)
                except wire.MALFORMED as error:
                    _reply(socket, peer, Reply(message.ticket, False, str(error).partition(" - at `$")[0]))
                else:
                    yield PendingCommand(command, message.ticket, socket, peer, trusted)

    def _update(self, ask: Ask, numbered: NumberedSetup, status: Status) -> Update:
        self.asks, self.asked_s = self.asks + 1, time.monotonic()
        if ask.want_detail:
            self._detail_asked_s = self.asked_s
        if ask.run != self._run:
            ask = Ask(want_detail=ask.want_detail)
        if self._setup[0] != numbered.number:
            self._setup = (numbered.number, msgspec.msgpack.encode(numbered.setup))

        waiting = min(max(self._reading_count - ask.readings, 0), len(self._readings))
        readings, size = [], 0
        for reading in reversed(list(islice(reversed(self._readings), waiting))):
            if size > _UPDATE_BYTES:
                break
            readings.append(msgspec.Raw(reading))
            size += len(reading)
        self.acquire()  # the capture thread logs too
        notice_count, notices = self._notice_count, list(self._notices)
        self.release()
        return Update(
            after=Ask(
                run=self._run,
                readings=self._reading_count - waiting + len(readings),
                notices=notice_count,
                details=self._detail_count,
                setup_number=numbered.number,
            ),
            now_s=self.asked_s,
            status=status,
            setup=None if ask.setup_number == numbered.number else self._setup[1],
            readings=readings,
            more=len(readings) < waiting,
            notices=notices[max(len(notices) - (notice_count - ask.notices), 0) :],
            detail=self._detail if ask.want_detail and ask.details != self._detail_count else None,
        )
