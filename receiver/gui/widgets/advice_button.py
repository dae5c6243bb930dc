"""The button beside a piece of advice."""

from collections.abc import Callable, Sequence

from PyQt5.QtWidgets import QToolButton

from receiver.advice import CALIBRATE, Setting
from receiver.gui.wording import CHOICES, OPTIONS, title_of

Apply = Callable[[Setting], None]


class AdviceButton(QToolButton):
    """It applies the first setting that has a control, or goes to that control if no value is advised."""

    def __init__(self, apply: Apply) -> None:
        super().__init__()
        self._setting = CALIBRATE
        self.clicked.connect(lambda: apply(self._setting))
        self.hide()

    def offer(self, settings: Sequence[Setting]) -> None:
        known = [each for each in settings if each == CALIBRATE or each.option in OPTIONS]
        self.setVisible(bool(known))
        if known:
            self._setting = first = known[0]
            at_once = first != CALIBRATE and OPTIONS[first.option].type is bool
            end = f": {CHOICES.get(first.value, first.value)[:24]}" if first.value else "…" * (not at_once)
            self.setText(title_of(first.option) + end.replace("&", "&&"))
