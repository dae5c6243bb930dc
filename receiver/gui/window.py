"""The window: its layout, its menus, and the frame in which it polls the receiver and draws."""

import math
import time
from functools import partial

from PyQt5.QtCore import Qt, QTimer, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt5.QtWidgets import QAction, QHBoxLayout, QMainWindow, QMenuBar, QVBoxLayout, QWidget

from hardware.files.text import printable
from receiver.gui.exports import Exports
from receiver.gui.file_actions import FileActions
from receiver.gui.help import show_about, show_manual
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.panes import Panes
from receiver.gui.widgets.settings_panel import SettingsPanel
from receiver.gui.widgets.status_bar import StatusBar
from receiver.gui.widgets.toolbar import Toolbar
from receiver.gui.widgets.transport import Transport, make_action
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.messages import Reply

FRAME_MS = 28  # a little over 30 frames a second, so that a late one does not bring it under
_STATUS_PERIOD_S = 0.25
_CHEAP_DETAIL_HZ = 200.0


class Window(QMainWindow):
    """A view of one receiver. `framed` is emitted after each poll has been handed to the widgets."""

    framed = pyqtSignal()

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client, self.state = client, State(client)
        self.banner, self.status_bar = Banner(), StatusBar()
        self.remote = Remote(client, self._report)
        self.panes, self.settings = Panes(self.remote), SettingsPanel(self.remote)
        self.transport = Transport(self, self.remote, self.state)
        self.files = FileActions(self, self.remote, self.state, self.banner)
        self.exports = Exports(self, self.remote, self.state, self.banner)
        self.show_settings = make_action(self, "Settings", "S", self._toggle_settings, checkable=True)
        last = (self.files.source, self.files.record, self.files.calibrate, self.show_settings)
        self.toolbar = Toolbar(self.remote, self.transport, last)
        self._lay_out()
        self._make_menus()
        self.setAcceptDrops(True)
        self.setWindowTitle("hdoa")
        self._status_s = -math.inf
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)
        self._timer.start(FRAME_MS)
        self._refresh()

    def _lay_out(self) -> None:
        middle = QHBoxLayout()
        middle.setSpacing(8)
        middle.addWidget(self.panes, 1)
        middle.addWidget(self.settings)
        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(8, 2, 8, 4)
        column.setSpacing(6)
        column.addWidget(self.toolbar)
        column.addLayout(middle, 1)
        column.addWidget(self.banner)
        column.addWidget(self.status_bar)
        self.setCentralWidget(body)
        self.settings.hide()
        # Not in a text field, which would swallow the one-key shortcuts.
        body.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        body.setFocus()

    def _make_menus(self) -> None:
        files, exports, panes = self.files, self.exports, self.panes
        views = [
            make_action(self, title, str(number % 10), partial(panes.bring_forward, view))
            for number, (view, (_, title)) in enumerate(panes.views.items(), 1)
        ]
        whole: QAction = make_action(
            self,
            "Whole field over time",
            "Z",
            lambda: panes.show_whole_field(whole.isChecked()),
            checkable=True,
        )
        self._whole_band = make_action(self, "Select the whole band", "B", panes.spectrum.select_all)
        self._freeze = make_action(self, "Freeze", "F", self._toggle_freeze, checkable=True)
        self._hold = make_action(self, "Hold this trace", "H", self._toggle_hold, checkable=True)
        menus: dict[str, list[list[QAction]]] = {
            "&File": [
                [files.source, files.open],
                [exports.picture, exports.results, exports.settings],
                [make_action(self, "&Close", "Ctrl+Q", self.close)],
            ],
            "&Run": [
                list(self.transport.actions),
                [files.record, self._whole_band],
                [files.calibrate, files.load_calibration, files.drop_calibration],
            ],
            "&View": [
                views,
                [self._freeze, self._hold],
                [
                    whole,
                    self.show_settings,
                    make_action(self, "Full screen", "F11", self._toggle_full_screen),
                ],
                [make_action(self, "Messages…", "M", self._show_messages)],
            ],
            "&Help": [
                [
                    make_action(self, "Manual…", "", partial(show_manual, self)),
                    make_action(self, "Keys…", "F1", self._show_keys),
                ],
                [make_action(self, "About…", "", partial(show_about, self))],
            ],
        }
        bar = QMenuBar()
        self.setMenuBar(bar)
        for title, groups in menus.items():
            if menu := bar.addMenu(title):
                for group in groups:
                    menu.addActions(group)
                    menu.addSeparator()

    def _frame(self) -> None:
        state, news = self.state, self.client.poll()
        setup, condition = state.setup, state.condition
        state.take(news)
        # Warnings are given afresh for each setup, and those about a fault end with it.
        if state.setup is not setup or (condition.fault and not state.condition.fault):
            self.banner.withdraw("warning", "error")
            self._status_s = -math.inf
            self._note_setup(changed=setup is not None and state.setup is not setup)
        # A window that joins a run is told of past warnings, which may no longer hold.
        joined = setup is None and state.status is not None and state.status.reported > 0
        for notice in news.notices:
            if notice.level != "info" or setup is not None:
                self.banner.say(notice.level, f"earlier: {notice.text}" if joined else notice.text)
        self.remote.take(news.replies)
        if state.condition != condition:
            self._status_s = -math.inf
        self._refresh()
        self.framed.emit()

    def _note_setup(self, *, changed: bool) -> None:
        state = self.state
        if state.setup:
            self.setWindowTitle(f"{printable(state.setup.info.label)} – hdoa")
        if changed and state.record and state.condition.word in ("PAUSED", "ENDED"):
            self.banner.say("info", "the change takes effect from the next slot")

    def _refresh(self) -> None:
        state = self.state
        self.panes.show_state(state)
        self.transport.refresh()
        self.files.refresh()
        self.exports.refresh()
        self.toolbar.refresh(state)
        if not self.settings.isHidden():
            self.settings.refresh(state)
        asked = state.setup and state.setup.estimation
        self._whole_band.setVisible(bool(asked and (asked.bandwidth_hz or asked.offset_hz is not None)))
        self._freeze.setChecked(state.frozen)
        self._hold.setChecked(state.held is not None)
        if time.monotonic() - self._status_s >= _STATUS_PERIOD_S:
            self._status_s = time.monotonic()
            self.status_bar.refresh(state)
            self.banner.expire()
        self.client.want_detail = self._wants_detail()

    def _wants_detail(self) -> bool:
        """It costs the worker time. But a source that may stop should leave every view something to show."""
        setup, status = self.state.setup, self.state.status
        if setup is None or status is None or any(view.needs_detail for view in self.panes.in_sight):
            return True
        slow = status.source.paused or status.slot_rate_hz < _CHEAP_DETAIL_HZ
        return not setup.info.realtime and (slow or setup.info.length_snapshots is not None)

    def _report(self, reply: Reply) -> None:
        self.banner.withdraw("refusal")
        if reply.text:
            self.banner.say("info" if reply.accepted else "refusal", reply.text)

    def _toggle_freeze(self) -> None:
        self.state.frozen = not self.state.frozen

    def _toggle_hold(self) -> None:
        state = self.state
        state.held = None if state.held or state.record is None else (state.record, state.detail)
        state.version += 1

    def _toggle_settings(self) -> None:
        self.settings.refresh(self.state)
        self.settings.setVisible(self.show_settings.isChecked())

    def _toggle_full_screen(self) -> None:
        if self.isFullScreen():
            self.showNormal()
        else:
            self.showFullScreen()

    def _show_messages(self) -> None:
        dialogs.show_text(self, "Messages", "\n".join(self.banner.log) or "There have been none.")

    def _show_keys(self) -> None:
        offered = [
            action for action in self.actions() if action.isVisible() and not action.shortcut().isEmpty()
        ]
        lines = [f"{action.shortcut().toString()}\t{action.iconText().rstrip('…')}" for action in offered]
        dialogs.show_text(self, "Keys", "\n".join(lines))

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_paths(event):
            event.setDropAction(Qt.DropAction.CopyAction)  # a move would let the sender delete the file
            event.accept()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _dropped_paths(event)):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()
            self.files.open_files(paths)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        super().closeEvent(event)


def _dropped_paths(event: QDropEvent) -> list[str]:
    data = event.mimeData()
    return [url.toLocalFile() for url in data.urls() if url.isLocalFile()] if data else []
