"""Refusals, warnings and news, above the status bar."""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Literal

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QToolButton

from hardware.files.text import printable
from receiver.advice import Advice, Setting
from receiver.gui import theme
from receiver.gui.widgets.advice_button import AdviceButton, Apply
from receiver.gui.widgets.labels import Line
from receiver.gui.wording import in_window_words, structured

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
    settings: tuple[Setting, ...]


class Banner(QFrame):
    """Takes no room while there is nothing to say. `log` keeps what has been said."""

    def __init__(self, apply: Apply) -> None:
        super().__init__()
        self.setObjectName("card")
        self.log: deque[str] = deque(maxlen=500)
        self._messages: list[_Message] = []
        self._lines = [(Line(), AdviceButton(apply)) for _ in range(_MOST_SHOWN)]
        self.dismiss = QToolButton()
        self.dismiss.setText("Dismiss")
        self.dismiss.clicked.connect(lambda: self.withdraw(*_LOOKS))
        grid = QGridLayout(self)
        grid.setContentsMargins(12, 4, 4, 4)
        grid.setVerticalSpacing(2)
        grid.setColumnStretch(0, 1)
        for row, (line, button) in enumerate(self._lines):
            grid.addWidget(line, row, 0)
            grid.addWidget(button, row, 1, Qt.AlignmentFlag.AlignRight)
        grid.addWidget(self.dismiss, 0, 2)
        self.hide()

    @property
    def text(self) -> str:
        """What is on show."""
        return "\n".join(message.text for message in self._messages[-_MOST_SHOWN:])

    def say(self, level: Level, said: Advice | str) -> None:
        """Show a message in the window's words, with a button for each setting that it advises."""
        prefix, _, stay_s = _LOOKS[level]
        text = prefix + printable(in_window_words(said))
        # What a refusal names is at fault, and is not advised.
        settings = () if level == "refusal" else structured(said).settings
        if all(each.text != text for each in self._messages):
            self.log.append(f"{time.strftime('%H:%M:%S')}  {text}")
        # News replaces news; a warning stays beside it.
        kept = [each for each in self._messages if each.text != text and not each.level == level == "info"]
        self._show([*kept[-20:], _Message(level, text, time.monotonic() + stay_s, settings)])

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
        for number, (line, button) in enumerate(self._lines):
            line.setVisible(number < len(shown))
            button.offer(shown[number].settings if number < len(shown) else ())
            if number < len(shown):
                line.say(shown[number].text, _LOOKS[shown[number].level][1])
        self.setVisible(bool(shown))
