"""The strip of controls for the source itself. Each shows only where the source offers it."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import msgspec
from PyQt5.QtWidgets import QAction, QHBoxLayout, QToolButton, QWidget

from hardware.frontend import Adjustment, Control
from hardware.units import wrap_deg
from receiver.gui import theme
from receiver.gui.remote import Remote, Then
from receiver.gui.state import State
from receiver.gui.widgets.editors import Editor, Slid, Stepped, editor_for
from receiver.gui.widgets.labels import Line, plain_label, stacked
from receiver.gui.widgets.transport import Transport
from receiver.gui.wording import OPTIONS
from receiver.pipeline.control.commands import Adjust

_WIDEST_GAIN_DB = 200.0  # the radio knows its own range, and says so


class Toolbar(QWidget):
    """`editors` are by the name of their control, and `buttons` by their action."""

    def __init__(self, remote: Remote, transport: Transport, last: Sequence[QAction]) -> None:
        super().__init__()
        self._remote = remote
        self._asked_deg: float | None = None
        self._asked_s = 0.0
        self.buttons: dict[QAction, QToolButton] = {}
        self.editors: dict[Control, Editor] = {}
        self._groups: dict[Control, QWidget] = {}
        self._row = stacked(QHBoxLayout(self))
        for action in (transport.pause, transport.step, transport.loop):
            self._add_button(action)
        self.buttons[transport.pause].setFixedWidth(72)

        self.place = Line()
        self.place.setFixedWidth(190)
        self.bearing = Slid(-90, 90, 2, partial(self._adjust, "angle_deg"))
        self.bearing.box.setAccessibleName("Emitter angle")
        angle, snr = OPTIONS["angle"].option, OPTIONS["snr"].option
        retune = partial(self._adjust, "frequency_hz")
        frequency = editor_for(OPTIONS["frequency"], retune, remote, required=True)
        frequency.widget.setFixedWidth(140)
        self._add("position", "", Slid(0, 1, 1000, transport.seek), self.place, stretch=20)
        emitter = Stepped(angle.low, angle.high, "°", partial(self._adjust, "angle_deg"))
        self._add("angle_deg", "Emitter at", emitter, self.bearing.box, stretch=20)
        self._groups["angle_deg"].setMaximumWidth(360)
        self._add_stepped("snr_db", "Strength", snr.low, snr.high, " dB")
        self._groups["snr_db"].setToolTip("The signal-to-noise ratio (SNR) at one antenna")
        self._add("frequency_hz", "Frequency", frequency)
        self._add_stepped("gain_db", "Gain", -_WIDEST_GAIN_DB, _WIDEST_GAIN_DB, " dB")
        self._row.addStretch(1)
        for action in last:
            self._add_button(action)

    def refresh(self, state: State) -> None:
        """Show the values in force."""
        for action, button in self.buttons.items():
            button.setVisible(action.isVisible())
        if state.setup is None or state.status is None:
            return
        values = self._drifted(state, state.status.source.controls)
        for control, editor in self.editors.items():
            self._groups[control].setVisible(control in state.setup.info.controls)
            editor.follow(getattr(values, control))
        self.bearing.set_range(-state.reach_deg, state.reach_deg)
        self.bearing.follow(wrap_deg(values.angle_deg or 0.0))
        record, text = state.record, ""
        if record and values.position is not None:
            text = f"slot {record.slot}" + ("" if record.time_s is None else f"  ·  {record.time_s:.3f} s")
        self.place.say(text, theme.DIM)

    def _drifted(self, state: State, values: Adjustment) -> Adjustment:
        """The controls, with a drifting emitter where it is now and not where it was put."""
        if values.angle_deg != self._asked_deg:
            self._asked_s = 0.0 if self._asked_deg is None else time.monotonic()
            self._asked_deg = values.angle_deg
        if state.steady is None or state.steady.reading.captured_s < self._asked_s:
            return values
        truth_deg = state.steady.record.truth_deg
        # The control moves the first emitter, whichever is reported.
        if state.detail and state.detail.truths[1:]:
            truth_deg = state.detail.truths[0].angle_deg
        if values.angle_deg is None or truth_deg is None:
            return values
        moved = abs(wrap_deg(truth_deg - values.angle_deg)) > 1e-6
        return msgspec.structs.replace(values, angle_deg=round(truth_deg, 2)) if moved else values

    def _adjust(self, control: Control, value: Any, then: Then) -> None:
        self._remote.send(Adjust(Adjustment(**{control: value})), then)

    def _add_button(self, action: QAction) -> None:
        self.buttons[action] = button = QToolButton()
        button.setDefaultAction(action)
        button.setObjectName(action.objectName())
        self._row.addWidget(button)

    def _add_stepped(self, control: Control, title: str, low: float, high: float, unit: str) -> None:
        self._add(control, title, Stepped(low, high, unit, partial(self._adjust, control)))

    def _add(self, control: Control, title: str, editor: Editor, *more: QWidget, stretch: int = 0) -> None:
        group = QWidget()
        stacked(QHBoxLayout(group), plain_label(title), editor.widget, *more).setContentsMargins(10, 0, 0, 0)
        editor.widget.setAccessibleName(title or control)
        self._row.addWidget(group, stretch)
        group.hide()
        self.editors[control], self._groups[control] = editor, group
