"""Refusals, warnings and news, above the status bar."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Literal

from PyQt5.QtWidgets import QFrame, QHBoxLayout, QToolButton, QVBoxLayout

from hardware.files.text import printable
from receiver.gui import theme
from receiver.gui.widgets.labels import Line

Level = Literal["info", "warning", "error", "refusal"]

_MOST_SHOWN = 3
_LOOKS: dict[Level, tuple[str, str, float]] = {  # its prefix, its colour, and for how many seconds it stays
    "info": ("", theme.TEXT, 6.0),
    "warning": ("⚠ ", theme.ORANGE, math.inf),
    "error": ("✖ ", theme.RED, math.inf),
    "refusal": ("✖ Refused: ", theme.RED, 20.0),
}


@dataclass(frozen=True)
class _Message:
    level: Level
    text: str
    until_s: float


class Banner(QFrame):
    """Takes no room while there is nothing to say. `log` keeps what has been said."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.log: deque[str] = deque(maxlen=500)
        self._messages: list[_Message] = []
        self._lines = [Line() for _ in range(_MOST_SHOWN)]
        self.dismiss = QToolButton()
        self.dismiss.setText("Dismiss")
        self.dismiss.clicked.connect(lambda: self.withdraw(*_LOOKS))
        column, row = QVBoxLayout(), QHBoxLayout(self)
        column.setSpacing(2)
        for line in self._lines:
            column.addWidget(line)
        row.setContentsMargins(12, 4, 4, 4)
        row.addLayout(column, 1)
        row.addWidget(self.dismiss)
        self.hide()

    @property
    def text(self) -> str:
        """What is on show."""
        return "\n".join(message.text for message in self._messages[-_MOST_SHOWN:])

    def say(self, level: Level, text: str) -> None:
        """Show a message, and log it."""
        prefix, _, stay_s = _LOOKS[level]
        text = prefix + printable(text)
        self.log.append(f"{time.strftime('%H:%M:%S')}  {text}")
        # News replaces news; a warning stays beside it.
        kept = [each for each in self._messages if each.text != text and not each.level == level == "info"]
        self._show([*kept[-20:], _Message(level, text, time.monotonic() + stay_s)])

    def withdraw(self, *levels: Level) -> None:
        """Take down the messages of these kinds."""
        self._show([each for each in self._messages if each.level not in levels])

    def expire(self) -> None:
        """Take down the messages that have had their time."""
        self._show([each for each in self._messages if each.until_s > time.monotonic()])

    def _show(self, messages: list[_Message]) -> None:
        if messages == self._messages:
            return
        self._messages, shown = messages, messages[-_MOST_SHOWN:]
        for number, line in enumerate(self._lines):
            line.setVisible(number < len(shown))
            if number < len(shown):
                line.say(shown[number].text, _LOOKS[shown[number].level][1])
        self.setVisible(bool(shown))
