"""The side panel: a control for every option of `Estimation`, and for the length and pace of slots."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QLabel, QScrollArea

from hardware.options.declaration import Declared, declared
from receiver.estimation import Estimation, Setup
from receiver.gui.remote import Remote, Then
from receiver.gui.state import State
from receiver.gui.widgets.editors import AUTO, Choice, Editor, Submit, Typed, editor_for
from receiver.gui.widgets.labels import plain_label
from receiver.gui.wording import CHOICES, OPTIONS, title_of
from receiver.pipeline.control.commands import Pace, SetSnapshots
from receiver.pipeline.control.messages import SourceStatus

# Any other option always applies.
_APPLIES: dict[str, Callable[[Setup, SourceStatus], bool]] = {
    "plan": lambda setup, source: setup.info.steerable,
    "coherent": lambda setup, source: source.plan == "split" and setup.info.recorded_plan is None,
    "sources": lambda setup, source: setup.estimation.method == "ml",
    "offset": lambda setup, source: bool(setup.info.sample_rate_hz or setup.info.frequency_hz),
    "bandwidth": lambda setup, source: bool(setup.info.sample_rate_hz),
    "ignore": lambda setup, source: bool(setup.info.sample_rate_hz),
    "assume-calibrated": lambda setup, source: setup.info.needs_calibration,
    "find-elevation": lambda setup, source: len({point[0] for point in setup.info.layout.positions[:64]}) > 1,
    "snapshots": lambda setup, source: setup.info.layout.elements == 1 or setup.info.steerable,
    "slot-rate": lambda setup, source: not setup.info.realtime,
}


class SettingsPanel(QScrollArea):
    """`editors` are by flag."""

    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self._remote = remote
        self.editors: dict[str, Editor] = {}
        self._titles: dict[str, QLabel] = {}
        card = QFrame()
        card.setObjectName("card")
        self._grid = QGridLayout(card)
        self._grid.setContentsMargins(10, 10, 10, 10)
        self._grid.setVerticalSpacing(8)
        for each in declared(Estimation):
            self._add(each, partial(self._estimate, each.attribute))
        snapshots, pace = OPTIONS["snapshots"], OPTIONS["slot-rate"]
        self._add(snapshots, lambda value, then: remote.send(SetSnapshots(value), then), required=True)
        self._add(pace, lambda value, then: remote.send(Pace(value), then), required=True)
        self._grid.setRowStretch(len(self.editors), 1)
        self._grid.setColumnStretch(1, 1)
        self.setWidget(card)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(310)

    def refresh(self, state: State) -> None:
        """Show the values in force, and hide the controls that do not apply."""
        if state.setup is None or state.status is None:
            return
        setup, source = state.setup, state.status.source
        values = {each.name: getattr(setup.estimation, each.attribute) for each in declared(Estimation)}
        # What has been set stays in sight, or it could not be unset.
        changed = {each.name for each in declared(Estimation) if values[each.name] != each.default}
        values |= {"snapshots": setup.info.snapshots, "slot-rate": source.pace_hz}
        for name, editor in self.editors.items():
            applies = name in changed or name not in _APPLIES or _APPLIES[name](setup, source)
            editor.widget.setVisible(applies)
            self._titles[name].setVisible(applies)
            editor.follow(values[name])
        if isinstance(plan := self.editors["plan"], Choice):
            plan.box.setItemText(
                0, AUTO if setup.estimation.plan else f"{AUTO}: {CHOICES.get(source.plan, source.plan)}"
            )
        for name, text in (
            ("fov", f"{state.reach_deg:g}"),
            ("offset", "strongest"),
            ("bandwidth", "as found"),
            ("squelch", "off"),
            ("model-error", f"{setup.info.model_error_deg:g}"),
        ):
            if isinstance(typed := self.editors[name], Typed):
                typed.box.setPlaceholderText(text)

    def _estimate(self, attribute: str, value: Any, then: Then) -> None:
        self._remote.estimate({attribute: value}, then)

    def _add(self, each: Declared, submit: Submit, *, required: bool = False) -> None:
        editor = editor_for(each, submit, self._remote, required=required)
        title = plain_label(title_of(each.name, with_unit=True))
        title.setBuddy(editor.widget)
        title.setToolTip(editor.widget.toolTip())
        editor.widget.setFixedWidth(124)
        self._grid.addWidget(title, len(self.editors), 0)
        self._grid.addWidget(editor.widget, len(self.editors), 1)
        self.editors[each.name], self._titles[each.name] = editor, title
