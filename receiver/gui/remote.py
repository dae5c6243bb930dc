"""Commands to the receiver, and what becomes of their replies."""

from collections import deque
from collections.abc import Callable, Mapping

import msgspec

from hardware.errors import InputError
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.commands import Command, Estimate
from receiver.pipeline.control.messages import Reply, Status

Then = Callable[[Reply], None]


class Remote:
    """An accepted command's `then` runs once the client's setup and status show its effect.

    So a control can go back to showing the receiver's value without first jumping to the old one.
    `report` is told of every reply that is not `quiet`.
    """

    def __init__(self, client: Client, report: Then) -> None:
        self.client = client
        self._report = report
        self._sent: dict[int, tuple[Then | None, bool]] = {}
        self._answered: list[tuple[Reply, Status | None, Then]] = []
        self._changes: deque[tuple[Mapping[str, object], Then]] = deque()

    @property
    def idle(self) -> bool:
        """Whether every command has been answered, and its effect shown."""
        return not (self._sent or self._answered or self._changes)

    def send(self, command: Command, then: Then | None = None, *, quiet: bool = False) -> None:
        try:
            self._sent[self.client.send(command)] = (then, quiet)
        except (UnicodeError, OverflowError) as error:
            plain = isinstance(error, UnicodeError)
            self.refuse("that name is not valid Unicode; rename it" if plain else "that is too large", then)

    def refuse(self, text: str, then: Then | None = None) -> None:
        """Refuse something here, just as the receiver would."""
        reply = Reply(0, False, text)
        self._report(reply)
        if then:
            then(reply)

    def estimate(self, changes: Mapping[str, object], then: Then) -> None:
        """Change attributes of `Estimation`. One change at a time, or a quick second would undo the first."""
        self._changes.append((changes, then))
        if len(self._changes) == 1:
            self._send_change()

    def take(self, replies: list[Reply]) -> None:
        client, waiting, self._answered = self.client, self._answered, []
        for reply, status, due in waiting:
            if status is client.status and client.connected:
                self._answered.append((reply, status, due))
            else:
                due(reply)
        for reply in replies:
            then, quiet = self._sent.pop(reply.ticket, (None, False))
            if not quiet:
                self._report(reply)
            if reply.accepted:
                self._answered.append((reply, client.status, then or (lambda _: None)))
            elif then:
                then(reply)

    def _send_change(self) -> None:
        changes, then = self._changes[0]

        def done(reply: Reply) -> None:
            self._changes.popleft()
            if self._changes:
                self._send_change()
            then(reply)

        if self.client.setup is None:
            self.refuse("there is no receiver yet", done)
            return
        before = self.client.setup.estimation
        try:
            after = type(before)(**{**msgspec.structs.asdict(before), **changes})
        except InputError as error:
            self.refuse(str(error), done)
        else:
            self.send(Estimate(after), done)
