"""A window's end of a receiver. It has no threads and no Qt, and never waits."""

import math
import time
from dataclasses import dataclass, field
from typing import Self

import msgspec

from receiver.addresses import Address, Role
from receiver.estimation import Setup
from receiver.pipeline.control.commands import Command
from receiver.pipeline.control.messages import Ask, Notice, Reading, Reply, Request, Status, Update
from receiver.pipeline.options import Security
from receiver.pipeline.transport import wire
from receiver.pipeline.transport.sockets import Sockets, offer, receive
from receiver.results import Detail

STALE_S = 1.5
_ASK_AGAIN_S = 0.5
_GIVE_UP_S = 3.5  # before TCP gives up on a connection, and with it on any reply

_READING = msgspec.msgpack.Decoder(Reading)
_SETUP = msgspec.msgpack.Decoder(Setup)


@dataclass
class News:
    """What came since the last poll, oldest first. `captured_s` is on this host's `time.monotonic`."""

    readings: list[Reading] = field(default_factory=list)
    detail: Detail | None = None  # the newest, if there is a new one
    notices: list[Notice] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    skipped: int = 0  # readings that the receiver no longer held, because polls were too far apart


class Client:
    """Call `poll` once a frame, from one thread. The receiver may start later, vanish and come back.

    `setup` (the source's `info`, the `estimation` options and the `calibration` in force; `info.snapshots`
    is the present L) and `status` are None until it first answers. `setup` is a new object only when it
    changed. While `want_detail` is true the worker makes a `Detail` about 30 times a second. `is_own` says
    that the receiver started this window, at its private address.
    """

    def __init__(self, address: str, security: Security | None = None, *, is_own: bool = False) -> None:
        self.address, self._is_own = Address.parse(address), is_own
        self.want_detail = True
        self.setup: Setup | None = None
        self.status: Status | None = None
        self._sockets = Sockets(security or Security())
        try:
            self._socket = self._sockets.connect(
                self.address, Role.CONTROL, limit_bytes=wire.MAX_HEADER_BYTES
            )
        except BaseException:
            self._sockets.close()
            raise
        self._decoder: wire.Decoder[Update | Reply] = wire.Decoder(Update | Reply)
        self._ask = Ask()
        self._asked_s = self._heard_s = -math.inf
        self._clock_offset_s = math.inf
        self._more = False
        self._tickets = 0
        self._unsent: dict[int, bytes] = {}
        self._unanswered: dict[int, float] = {}

    @property
    def connected(self) -> bool:
        """Whether the receiver answered within the last `STALE_S`."""
        return time.monotonic() - self._heard_s < STALE_S

    @property
    def finished(self) -> bool:
        """Whether the source or `--slots` has ended and `poll` has given every reading."""
        return self.status is not None and self.status.ended and not self._more

    @property
    def shares_files(self) -> bool:
        """Whether a path means the same here as to the receiver. Over TCP, paths count from its `--share`."""
        return self.address.path is not None or self._is_own

    def send(self, command: Command) -> int:
        """Give a command. A later poll brings exactly one `Reply` with the ticket returned here."""
        self._tickets += 1
        request = Request(self._tickets, msgspec.Raw(msgspec.msgpack.encode(command)))
        self._unsent[self._tickets] = wire.encode(request)
        self._unanswered[self._tickets] = time.monotonic()
        self._flush()
        return self._tickets

    def poll(self) -> News:
        """Take what has come, and ask for more."""
        news = News()
        while (frames := receive(self._socket)) is not None:
            message = self._decoder.decode(frames[0])
            if isinstance(message, Update):
                try:
                    self._take(message, news)
                except wire.MALFORMED as error:
                    self._decoder.reject(str(error))
            elif message and self._unanswered.pop(message.ticket, None) is not None:
                news.replies.append(message)
        now_s = time.monotonic()
        if now_s - self._heard_s > _GIVE_UP_S:
            self._give_up(
                [ticket for ticket, at_s in self._unanswered.items() if now_s - at_s > _GIVE_UP_S], news
            )
        self._flush()
        if now_s - self._asked_s > _ASK_AGAIN_S:
            ask = msgspec.structs.replace(self._ask, want_detail=self.want_detail)
            if offer(self._socket, wire.encode(ask)):
                self._asked_s = now_s
        return news

    def close(self) -> None:
        """Let go of the socket; the receiver carries on."""
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take(self, update: Update, news: News) -> None:
        readings = [_READING.decode(each) for each in update.readings]
        setup = self.setup if update.setup is None else _SETUP.decode(update.setup)
        before, after = self._ask, update.after
        if after.run != before.run:
            if before.run:
                self._give_up([ticket for ticket in self._unanswered if ticket not in self._unsent], news)
            before, self._clock_offset_s = Ask(), math.inf
        self._heard_s, self._asked_s = time.monotonic(), -math.inf
        # The quickest answer so far gives the difference between the two hosts' clocks.
        self._clock_offset_s = min(self._clock_offset_s, self._heard_s - update.now_s)
        offset_s = 0.0 if self.address.is_local else self._clock_offset_s
        # An ask that was repeated is answered twice, so take only what is past the last answer.
        for each in readings[max(len(readings) - (after.readings - before.readings), 0) :]:
            news.readings.append(msgspec.structs.replace(each, captured_s=each.captured_s + offset_s))
        news.notices += update.notices[max(len(update.notices) - (after.notices - before.notices), 0) :]
        news.skipped += max(after.readings - before.readings - len(readings), 0) if before.run else 0
        news.detail = update.detail or news.detail
        if after.setup_number != before.setup_number:
            self.setup = setup
        self.status, self._ask, self._more = update.status, after, update.more

    def _flush(self) -> None:
        for ticket, frame in list(self._unsent.items()):
            if not offer(self._socket, frame):
                break
            del self._unsent[ticket]

    def _give_up(self, tickets: list[int], news: News) -> None:
        for ticket in tickets:
            del self._unanswered[ticket]
            self._unsent.pop(ticket, None)
            news.replies.append(Reply(ticket, False, f"the receiver at {self.address} did not answer"))
