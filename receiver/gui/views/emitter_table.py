"""The emitters heard, one in each row."""

import time

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from hardware.units import format_hz
from receiver.gui import theme
from receiver.gui.emitters import Emitter
from receiver.gui.selection import Selector
from receiver.gui.state import State
from receiver.gui.widgets.figures import decibel_text, direction_text, duration_text, frequency_text

_PERIOD_S = 0.2
_SILENT_S = 1.0


class EmitterTable(QTableWidget):
    """A click selects an emitter, and a second lets it go. One that has fallen silent is dimmed."""

    def __init__(self, selector: Selector) -> None:
        super().__init__(0, 5)
        self.listed: list[Emitter] = []
        self._drawn_s, self._drawn = 0.0, object()
        top, side = self.horizontalHeader(), self.verticalHeader()
        if top is not None and side is not None:
            top.setSectionResizeMode(QHeaderView.Stretch)
            for column in (0, 1):
                top.setSectionResizeMode(column, QHeaderView.ResizeToContents)
            side.hide()
            side.setDefaultSectionSize(28)
        self.setEditTriggers(QAbstractItemView.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setToolTip("Click an emitter to select it. Strength is its signal-to-noise ratio (SNR).")
        self.cellClicked.connect(lambda row, column: selector.emitter(self.listed[row]))

    def refresh(self, state: State) -> None:
        """Show the state, a few times a second so that it can be read."""
        drawn = (state.selected, state.condition, state.condition.word and state.version)
        if state.setup is None or (drawn == self._drawn and time.monotonic() - self._drawn_s < _PERIOD_S):
            return
        self._drawn_s, self._drawn, self.listed = time.monotonic(), drawn, state.roster.listed()
        angle = "Angle" if state.heading_deg is None else "Bearing"
        self.setHorizontalHeaderLabels(("Frequency", angle, "Width", "Strength", "Heard"))
        self.setRowCount(len(self.listed))
        for row, emitter in enumerate(self.listed):
            one = (state.steady and state.steady.sources.get(emitter)) or emitter.source
            age, sure = _age_text(state, emitter), one.status == "ok" and not state.array_assumed
            texts = (
                f"● {frequency_text(emitter, state.setup.info) or 'whole band'}",
                direction_text(one.angle_deg, emitter.reading.record.heading_deg, 1) + "?" * (not sure),
                format_hz(float(f"{one.bandwidth_hz:.2g}")) if one.bandwidth_hz else "",
                decibel_text(one.snr_db),
                age,
            )
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                colour = theme.EMITTERS[emitter.colour] if column < 2 else theme.TEXT
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                item.setFont(theme.font(14 if column < 2 else 12, bold=column == 1))
                item.setForeground(theme.faint(colour, 0.45 if age.endswith("ago") else 1.0))
                item.setBackground(QColor(theme.LINE if emitter is state.selected else theme.PANEL))
                self.setItem(row, column, item)


def _age_text(state: State, emitter: Emitter) -> str:
    """A radio's emitters age by the clock, and a file's by the file's own time."""
    then, now = emitter.reading, state.record
    if state.condition.stale or (state.history.by_clock and not state.frozen):
        age_s = time.monotonic() - then.captured_s
        return f"{duration_text(age_s)} ago" if age_s > _SILENT_S or state.condition.stale else "now"
    if now is None or (state.heard and emitter in state.heard.sources):
        return "this slot" if state.condition.word else "now"
    if now.time_s is None or then.record.time_s is None:
        return f"{abs(now.slot - then.record.slot)} slots ago"
    return f"{duration_text(abs(now.time_s - then.record.time_s))} ago"
