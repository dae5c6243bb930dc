"""The emitters heard, one in each row."""

import time

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QColor
from PyQt5.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from receiver.gui import theme
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.views.rf_waterfall import bearing_colour
from receiver.gui.widgets.figures import angle_text, decibel_text, duration_text
from receiver.outputs.emitters import Emitter

_COLUMNS = ("Frequency", "Width", "Bearing", "SNR", "Last heard")
_PERIOD_S = 0.25
_MAX_ROWS = 64


class EmitterTable(QTableWidget):
    """A click follows an emitter, as `--offset` does, and a second click lets it go."""

    needs_detail = False

    def __init__(self, remote: Remote) -> None:
        super().__init__(0, len(_COLUMNS))
        self._remote = remote
        self._listed: list[tuple[int, Emitter]] = []
        self._state: State | None = None
        self._drawn_s = 0.0
        self.setHorizontalHeaderLabels(_COLUMNS)
        top, side = self.horizontalHeader(), self.verticalHeader()
        if top is not None and side is not None:
            top.setSectionResizeMode(QHeaderView.Stretch)
            side.hide()
            side.setDefaultSectionSize(26)
        self.setEditTriggers(QAbstractItemView.NoEditTriggers)
        self.setSelectionMode(QAbstractItemView.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setShowGrid(False)
        self.setStyleSheet(
            f"QTableWidget {{ background: {theme.PANEL}; border: none; }} "
            "QHeaderView::section "
            f"{{ background: {theme.RAISED}; color: {theme.DIM}; border: none; padding: 4px; }}"
        )
        self.setToolTip(
            "Click an emitter to follow it. Set Emitters to auto, under Settings, to list them all."
        )
        self.cellClicked.connect(self._follow)

    def refresh(self, state: State) -> None:
        """Show the state, a few times a second so that it can be read."""
        self._state = state
        if not state.condition.word and time.monotonic() - self._drawn_s < _PERIOD_S:
            return
        self._drawn_s = time.monotonic()
        recent = sorted(state.emitters.by_id.items(), key=lambda item: -item[1].slot)[:_MAX_ROWS]
        self._listed = sorted(recent, key=lambda item: (item[1].source.offset_hz or 0, item[0]))
        self.setRowCount(len(self._listed))
        for row, (number, emitter) in enumerate(self._listed):
            source = emitter.source
            bearing = (
                angle_text(source.angle_deg, 1)
                if source.bearing_deg is None
                else f"{source.bearing_deg:.1f}° true"
            )
            texts = (
                ("▶ " if number == state.followed_id else "") + (emitter.frequency_text() or "whole band"),
                emitter.width_text(),
                bearing + ("" if source.status == "ok" else "?"),
                "" if source.snr_db is None else decibel_text(source.snr_db),
                _age_text(state, emitter),
            )
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                coloured = column == 2 and source.status == "ok"
                item.setForeground(
                    bearing_colour(source.angle_deg, state.history.reach_deg)
                    if coloured
                    else QColor(theme.TEXT)
                )
                self.setItem(row, column, item)

    def _follow(self, row: int, column: int) -> None:
        (number, emitter), state = self._listed[row], self._state
        if state is None or emitter.source.offset_hz is None:
            self._remote.refuse("following an emitter needs the sample rate; give it under File, Source")
            return
        state.followed_id = None if number == state.followed_id else number
        offset_hz = None if state.followed_id is None else float(round(emitter.source.offset_hz))
        self._remote.estimate({"offset_hz": offset_hz, "bandwidth_hz": None}, lambda reply: None)


def _age_text(state: State, emitter: Emitter) -> str:
    record = state.record
    if record is None or emitter.slot >= record.slot:
        return "now"
    if record.time_s is None or emitter.time_s is None:
        return f"{record.slot - emitter.slot} slots ago"
    return f"{duration_text(record.time_s - emitter.time_s)} ago"
