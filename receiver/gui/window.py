"""The window: its layout, its menus, and the frame in which it polls the receiver and draws."""

import math
import time
from functools import partial

from PyQt5.QtCore import Qt, QTimer, QUrl, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QDesktopServices, QDragEnterEvent, QDropEvent
from PyQt5.QtWidgets import QAction, QHBoxLayout, QMainWindow, QMenuBar, QVBoxLayout, QWidget

from hardware.errors import InputError
from hardware.files.text import printable
from hardware.frontend import Control
from receiver.addresses import page_url
from receiver.advice import CALIBRATE, Advice, Setting
from receiver.gui.exports import Exports
from receiver.gui.file_actions import FileActions
from receiver.gui.help import show_about, show_manual
from receiver.gui.remote import Remote
from receiver.gui.selection import Selector
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.labels import stacked
from receiver.gui.widgets.panes import Panes
from receiver.gui.widgets.readout import Readout
from receiver.gui.widgets.settings_panel import SettingsPanel
from receiver.gui.widgets.status_bar import StatusBar
from receiver.gui.widgets.toolbar import Toolbar
from receiver.gui.widgets.transport import Transport, make_action
from receiver.gui.wording import OPTIONS, structured
from receiver.pipeline.control.client import Client
from receiver.pipeline.control.messages import Notice, Reply
from receiver.settings.values import from_text

FRAME_MS = 28  # a little over 30 frames a second, so that a late one does not bring it under
_STATUS_PERIOD_S = 0.25
_ON_TOOLBAR: dict[str, Control] = {"frequency": "frequency_hz", "gain": "gain_db"}
_CABLES = {"channel-order", CALIBRATE.option}  # cures that would make a wrong array look right


class Window(QMainWindow):
    """A view of one receiver. `framed` is emitted after each poll has been handed to the widgets."""

    framed = pyqtSignal()

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client, self.state = client, State(client)
        self.banner, self.status_bar = Banner(self.apply), StatusBar()
        self.remote = Remote(client, self._report)
        self.selector, self.settings = Selector(self.remote, self.state), SettingsPanel(self.remote)
        self.panes = panes = Panes(self.selector, self.state, Readout(self.apply))
        self.transport = Transport(self, self.remote, self.state)
        self.files = FileActions(self, self.remote, self.state, self.banner)
        self.exports = Exports(self, self.remote, self.state, self.banner)
        self.show_settings = make_action(self, "Settings", "S", self._toggle_settings, checkable=True)
        self.show_spectrum = make_action(
            self, "Spectrum", "W", lambda: panes.show_spectrum(panes.spectrum.isHidden()), checkable=True
        )
        self.show_map = make_action(self, "Map", "", self._open_map)
        self.deselect = make_action(self, "Deselect", "B", self.selector.clear)
        last = (self.deselect, self.show_map, self.files.source, self.files.record, self.files.calibrate)
        self.toolbar = Toolbar(self.remote, self.transport, (*last, self.show_spectrum, self.show_settings))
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
        body, middle = QWidget(), stacked(QHBoxLayout(), self.panes, self.settings, grows=self.panes, gap=8)
        column = stacked(QVBoxLayout(body), self.toolbar, middle, self.banner, self.status_bar, grows=middle)
        column.setContentsMargins(8, 2, 8, 4)
        self.setCentralWidget(body)
        self.settings.hide()
        # Not in a text field, which would swallow the one-key shortcuts.
        body.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        body.setFocus()

    def _make_menus(self) -> None:
        files, exports, panes = self.files, self.exports, self.panes
        self._views = [
            make_action(self, title, str(key), partial(panes.bring_forward, view))
            for key, (view, (_, title, _)) in enumerate(panes.tabs.items(), 1)
        ]
        whole = make_action(self, "Whole field in the history", "Z", panes.toggle_whole_field, checkable=True)
        full = make_action(self, "Full screen", "F11", self._toggle_full_screen)
        manual = make_action(self, "Manual…", "", partial(show_manual, self))
        about = make_action(self, "About…", "", partial(show_about, self))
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
                [files.record, self.deselect],
                [files.calibrate, files.check, files.load_calibration, files.drop_calibration],
            ],
            "&View": [
                [*self._views, self.show_spectrum, self.show_map],
                [self._freeze, self._hold, whole],
                [self.show_settings, full, make_action(self, "Messages…", "M", self._show_messages)],
            ],
            "&Help": [[manual, make_action(self, "Keys…", "F1", self._show_keys)], [about]],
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
            for text in state.source.calibration_warnings:
                self.banner.say("warning", text)
            self._status_s = -math.inf
            self._note_setup(changed=setup is not None and state.setup is not setup)
        # A window that joins a run is told of past warnings, which may no longer hold.
        joined = setup is None and state.status is not None and state.status.reported > 0
        for notice in news.notices:
            if notice.level != "info" or setup is not None:
                self._pass_on(notice, joined=joined)
        self.remote.take(news.replies)
        if state.condition != condition:
            self._status_s = -math.inf
        self._refresh()
        self.framed.emit()

    def _pass_on(self, notice: Notice, *, joined: bool) -> None:
        advice = structured(notice.advice or notice.text)
        if self.state.array_assumed and _CABLES & {each.option for each in advice.settings}:
            return
        if joined and notice.text not in self.state.source.calibration_warnings:
            advice = Advice(f"earlier: {advice.text}", advice.settings)
        self.banner.say(notice.level, advice)

    def apply(self, setting: Setting) -> None:
        """Take advice: give an option its value, or go to its control if the value is the user's choice."""
        if setting == CALIBRATE:
            self.files.calibrate.trigger()
            return
        each, editor = OPTIONS[setting.option], self.settings.editors.get(setting.option)
        control = _ON_TOOLBAR.get(each.name)
        if control and self.state.setup and control in self.state.setup.info.controls:
            editor = self.toolbar.editors[control]
        if editor is None:
            self.files.ask_source(setting)
        elif text := setting.value or "true" * (each.type is bool):
            try:
                editor.change(from_text(each, text))
            except InputError as error:
                self.remote.refuse(str(error))
        else:
            if not control and self.settings.isHidden():
                self.show_settings.trigger()
            editor.widget.setFocus()

    def _map_url(self) -> str | None:
        return page_url(self.state.status.http if self.state.status else None, self.client.address)

    def _open_map(self) -> None:
        if (url := self._map_url()) and not QDesktopServices.openUrl(QUrl(url)):
            self.banner.say("warning", f"no browser could be started; the map is at {url}")

    def _note_setup(self, *, changed: bool) -> None:
        state = self.state
        if state.setup:
            self.setWindowTitle(f"{printable(state.setup.info.label)} – hdoa")
        if changed and state.record and state.condition.word in ("PAUSED", "ENDED"):
            self.banner.say("info", "the change takes effect from the next slot")

    def _refresh(self) -> None:
        state = self.state
        self.panes.refresh()
        self.deselect.setVisible(state.selected is not None or state.band_hz is not None)
        self.show_spectrum.setChecked(not self.panes.spectrum.isHidden())
        self._views[-1].setVisible(self.panes.two_angles)
        self.show_map.setVisible(self._map_url() is not None)
        self.transport.refresh()
        self.files.refresh()
        self.exports.refresh()
        self.toolbar.refresh(state)
        if not self.settings.isHidden():
            self.settings.refresh(state)
        self._freeze.setChecked(state.frozen)
        self._hold.setChecked(state.held is not None)
        if time.monotonic() - self._status_s >= _STATUS_PERIOD_S:
            self._status_s = time.monotonic()
            self.status_bar.refresh(state)
            self.banner.expire()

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
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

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
