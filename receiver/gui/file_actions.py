"""Opening, recording and calibrating: the commands that name files on the receiver's machine."""

import os
import re
from collections.abc import Callable, Sequence

import msgspec
from PyQt5.QtWidgets import QLineEdit, QWidget

from hardware.radios import BOARDS
from receiver.gui.calibration_guide import CalibrationGuide
from receiver.gui.exports import stamped
from receiver.gui.remembered import remember_source
from receiver.gui.remote import Remote
from receiver.gui.source_dialog import SourceDialog
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.transport import make_action
from receiver.pipeline.control.commands import (
    FILES,
    Calibrate,
    GetSettings,
    OpenFiles,
    OpenSource,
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
        self._guide = CalibrationGuide(window, remote, state, banner, self._write)
        self._offered_source = False
        self.source = make_action(window, "Source…", "Ctrl+N", self._ask_source)
        self.open = make_action(window, "&Open IQ files…", "Ctrl+O", self._ask_open)
        self.record = make_action(window, "Record", "R", self._toggle_recording, checkable=True)
        self.record.setObjectName("record")
        self.calibrate = make_action(window, "Calibrate…", "C", self._guide.start)
        self.load_calibration = make_action(window, "Load a calibration…", "", self._ask_calibration)
        self.drop_calibration = make_action(
            window, "Stop using the calibration", "", lambda: remote.send(UseCalibration(None))
        )

    def refresh(self) -> None:
        """Offer what applies."""
        setup, status = self._state.setup, self._state.status
        self._guide.refresh()
        if status and status.source.unopened and not self._offered_source:
            self._offered_source = True
            self._ask_source()
        for action in (self.source, self.open, self.record, self.load_calibration):
            action.setVisible(status is not None)
        # Measuring steers the subarrays, which a recording of their sums cannot do.
        fixed = setup is None or (setup.info.layout.elements > 1 and setup.info.recorded_plan is not None)
        self.calibrate.setVisible(not fixed)
        self.drop_calibration.setVisible(bool(status and status.source.calibration))
        recording = bool(status and status.source.recording)
        self.record.setChecked(recording)
        self.record.setText("Stop recording" if recording else "Record…")

    def open_files(self, paths: Sequence[str]) -> None:
        """Replay these. If the receiver needs options for them, ask for those."""
        named = tuple(sorted(paths, key=_by_number))

        def answered(reply: Reply) -> None:
            if reply.reason == "input" and (
                not self._remote.client.shares_files or all(map(os.path.isfile, named))
            ):
                SourceDialog(self._window, self._remote, OpenSource(FILES, named), reply.text).open()

        self._leave_source(lambda: self._remote.send(OpenFiles(named), answered), asks_for_radio=True)

    def _ask_source(self) -> None:
        def show(reply: Reply) -> None:
            if source := self._state.status and self._state.status.source:
                start, problem = source.unopened or (OpenSource(source.kind, source.paths, reply.text), "")
                SourceDialog(self._window, self._remote, start, problem).open()

        self._leave_source(lambda: self._remote.send(GetSettings(), show, quiet=True), asks_for_radio=False)

    def _leave_source(self, go_on: Callable[[], None], *, asks_for_radio: bool) -> None:
        """Go on, once the user has agreed to what would end or be lost."""
        source = self._state.status and self._state.status.source
        losses = [
            text
            for text, applies in (
                ("The recording will be finished.", source and source.recording),
                (
                    "The calibration has not been saved, and will be lost.",
                    source and source.calibration == "measured",
                ),
                (
                    "The radio will be disconnected; File, Source connects it again.",
                    asks_for_radio and source and source.kind in BOARDS,
                ),
            )
            if applies
        ]

        def agreed() -> None:
            if source and source.kind in BOARDS and self._remote.client.shares_files:
                self._remote.send(
                    GetSettings(),
                    lambda reply: remember_source(OpenSource(source.kind, (), reply.text)),
                    quiet=True,
                )
            if source and source.recording:
                self._remote.send(StopRecording(), lambda reply: go_on())
            else:
                go_on()

        if losses:
            dialogs.ask(self._window, "Change the source", "\n".join(losses), [], "Go on", agreed)
        else:
            go_on()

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

    def _write(self, command: StartRecording | Calibrate, go_on: Callable[[], None] = lambda: None) -> None:
        """Only the receiver knows whether the file exists. If it does, ask before replacing it."""

        def answered(reply: Reply) -> None:
            if reply.accepted:
                go_on()
            elif reply.reason == "exists":
                self._banner.withdraw("refusal")
                again = msgspec.structs.replace(command, overwrite=True)
                text = f"{command.path} exists. Replace it?"
                dialogs.ask(
                    self._window, "Replace the file", text, [], "Replace", lambda: self._write(again, go_on)
                )

        self._remote.send(command, answered)
