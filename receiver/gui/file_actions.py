"""Opening, recording and calibrating: the commands that name files on the receiver's machine."""

import re
from collections.abc import Callable, Sequence

import msgspec
from PyQt5.QtWidgets import QLineEdit, QPlainTextEdit, QWidget

from receiver.gui.exports import stamped
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.editors import spin_box
from receiver.gui.widgets.transport import make_action
from receiver.pipeline.control.commands import (
    Calibrate,
    OpenFiles,
    StartRecording,
    StopRecording,
    UseCalibration,
)
from receiver.pipeline.control.messages import Reply

_SHARED = "Name a file in the folder that the receiver was given with --share."


def _by_number(path: str) -> list[str | int]:
    """Files come in the order that they were clicked in, but channels go by name: ch2 before ch10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path))]


class FileActions:
    """A receiver reached over TCP may be on another machine, so there names are typed, not picked."""

    def __init__(self, window: QWidget, remote: Remote, state: State, banner: Banner) -> None:
        self._window, self._remote, self._state, self._banner = window, remote, state, banner
        self.open = make_action(window, "&Open IQ files…", "Ctrl+O", self._ask_open)
        self.record = make_action(window, "Record", "R", self._toggle_recording, checkable=True)
        self.record.setObjectName("record")
        self.calibrate = make_action(window, "Calibrate…", "C", self._ask_calibrate)
        self.load_calibration = make_action(window, "Load a calibration…", "", self._ask_calibration)
        self.drop_calibration = make_action(
            window, "Stop using the calibration", "", lambda: remote.send(UseCalibration(None))
        )

    def refresh(self) -> None:
        """Offer what applies."""
        setup, status = self._state.setup, self._state.status
        for action in (self.open, self.record, self.load_calibration):
            action.setVisible(status is not None)
        # Measuring steers the subarrays, which a recording of their sums cannot do.
        fixed = setup is None or (setup.info.layout.elements > 1 and setup.info.recorded_plan is not None)
        self.calibrate.setVisible(not fixed)
        self.drop_calibration.setVisible(bool(status and status.source.calibration))
        recording = bool(status and status.source.recording)
        self.record.setChecked(recording)
        self.record.setText("Stop recording" if recording else "Record…")

    def open_files(self, paths: Sequence[str], settings_toml: str = "") -> None:
        """Replay these. If options would make them readable, ask for those and try again."""

        def answered(reply: Reply) -> None:
            if reply.accepted or not (settings_toml or "--" in reply.text):
                return
            options = QPlainTextEdit(settings_toml)
            options.setPlaceholderText('channels = 4\nformat = "ci16"\nsample-rate = "2.4M"')
            options.setTabChangesFocus(True)
            options.setFixedHeight(100)
            text = f"{reply.text}\n\nWrite each option on a line, without its dashes."
            dialogs.ask(
                self._window,
                "Open with options",
                text,
                [("Options", options)],
                "Open",
                lambda: self.open_files(paths, options.toPlainText()),
            )

        self._remote.send(OpenFiles(tuple(sorted(paths, key=_by_number)), settings_toml), answered)

    def _ask_name(self, title: str, name: str, verb: str, do: Callable[[str], None]) -> None:
        field = QLineEdit(name)
        dialogs.ask(self._window, title, _SHARED, [("File", field)], verb, lambda: do(field.text()))

    def _ask_to_read(self, title: str, do: Callable[[list[str]], None], *, several: bool) -> None:
        if self._remote.client.shares_files:
            dialogs.choose_to_read(self._window, title, do, several=several)
        else:
            self._ask_name(title, "", "Open", lambda name: do([name]))

    def _ask_open(self) -> None:
        self._ask_to_read("Open IQ: one file, or one for each channel", self.open_files, several=True)

    def _ask_calibration(self) -> None:
        self._ask_to_read(
            "Load a calibration", lambda paths: self._remote.send(UseCalibration(paths[0])), several=False
        )

    def _toggle_recording(self) -> None:
        def start(path: str) -> None:
            self._write(StartRecording(path))

        if self._state.status and self._state.status.source.recording:
            self._remote.send(StopRecording())
        elif self._remote.client.shares_files:
            kinds = {"sigmf-meta": "SigMF"}
            dialogs.choose_to_write(self._window, "Record", stamped("recording"), kinds, start, confirm=False)
        else:
            self._ask_name("Record", stamped("recording"), "Record", start)

    def _ask_calibrate(self) -> None:
        reach_deg = self._state.history.reach_deg
        angle, name = spin_box(-reach_deg, reach_deg, "°"), QLineEdit()
        angle.selectAll()
        name.setPlaceholderText("a .json file; if empty, it lasts for this run")

        def start() -> None:
            angle.interpretText()
            self._write(Calibrate(angle.value(), name.text().strip() or None))

        text = "Put one emitter at a known angle, well away from the array and from reflectors."
        dialogs.ask(
            self._window, "Calibrate", text, [("Emitter at", angle), ("Save as", name)], "Measure", start
        )

    def _write(self, command: StartRecording | Calibrate) -> None:
        """Only the receiver knows whether the file exists. If it does, ask before replacing it."""

        def answered(reply: Reply) -> None:
            if not reply.accepted and "--overwrite" in reply.text and not command.overwrite:
                self._banner.withdraw("refusal")
                again = msgspec.structs.replace(command, overwrite=True)
                text = f"{command.path} exists. Replace it?"
                dialogs.ask(self._window, "Replace the file", text, [], "Replace", lambda: self._write(again))

        self._remote.send(command, answered)
