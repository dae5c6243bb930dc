"""Opening, recording and calibrating: the commands that name files on the receiver's machine."""

import os
import re
from collections.abc import Callable, Sequence

import msgspec
from PyQt5.QtWidgets import QLineEdit, QWidget

from hardware.frontend import SourceInfo
from hardware.radios import BOARDS
from receiver.advice import Setting
from receiver.gui.calibration_guide import CalibrationGuide
from receiver.gui.exports import stamped
from receiver.gui.remembered import remember_source
from receiver.gui.remote import Remote
from receiver.gui.source_dialog import SourceDialog, settings_of
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.transport import make_action
from receiver.pipeline.control import commands
from receiver.pipeline.control.commands import FILES, GetSettings, OpenSource, StopRecording, UseCalibration
from receiver.pipeline.control.messages import Reply
from receiver.settings.file import format_settings
from receiver.settings.given import Settings

_SHARED = "Name a file in the folder that the receiver was given with --share."
_OFFERED = "\nThe last file's array is filled in. Check it against the drawing."
_ARRAY = ("subarrays", "elements", "spacing", "circle", "panel", "positions", "position-unit", "members")
_TUNING = ("frequency", "sample-rate", "sources", "calibration", "switched", "switch-order", "settle")


def _by_number(path: str) -> list[str | int]:
    """Files come in the order that they were clicked in, but channels go by name: ch2 before ch10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", path))]


class FileActions:
    """A receiver reached over TCP may be on another machine, so there names are typed, not picked."""

    def __init__(self, window: QWidget, remote: Remote, state: State, banner: Banner) -> None:
        self._window, self._remote, self._state, self._banner = window, remote, state, banner
        self._guide = CalibrationGuide(window, remote, state, banner, self._write)
        self._offered_source = False
        self._asked_of: object = None  # the source whose array has been asked for, by its history
        self._last_file = Settings()  # what the next file is offered, if it needs it
        self.source = make_action(window, "Source…", "Ctrl+N", self.ask_source)
        self.open = make_action(window, "&Open IQ files…", "Ctrl+O", self._ask_open)
        self.record = make_action(window, "Record", "R", self._toggle_recording, checkable=True)
        self.record.setObjectName("record")
        self.calibrate = make_action(window, "Calibrate…", "C", self._guide.start)
        self.check = make_action(window, "Check the calibration…", "", self._guide.ask_check)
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
            self.ask_source()
        if setup and self._state.array_assumed and self._asked_of is not self._state.history:
            self._asked_of = self._state.history
            self._remote.send(GetSettings(), lambda reply: self._ask_array(reply, setup.info), quiet=True)
        for action in (self.source, self.open, self.record, self.load_calibration):
            action.setVisible(status is not None)
        # Measuring steers the subarrays, which a recording of their sums cannot do.
        fixed = setup is None or (setup.info.layout.elements > 1 and setup.info.recorded_plan is not None)
        self.calibrate.setVisible(not fixed)
        self.check.setVisible(not fixed and bool(self._state.source.calibration))
        self.drop_calibration.setVisible(bool(status and status.source.calibration))
        recording = bool(status and status.source.recording)
        self.record.setChecked(recording)
        self.record.setText("Stop recording" if recording else "Record…")

    def open_files(self, paths: Sequence[str]) -> None:
        """Replay these as they describe themselves. The last file's settings are only offered, in sight."""
        named = tuple(sorted(paths, key=_by_number))

        def answered(reply: Reply) -> None:
            there = not self._remote.client.shares_files or all(map(os.path.isfile, named))
            if reply.reason == "input" and there:
                self._banner.withdraw("refusal")
                offer = format_settings(self._last_file.only(also=(*_ARRAY, *_TUNING, "channels")))
                text = reply.text + _OFFERED * any(name in self._last_file for name in _ARRAY)
                SourceDialog(self._window, self._remote, OpenSource(FILES, named, offer), text).open()

        def go_on(reply: Reply) -> None:
            if self._state.source.kind == FILES and not self._state.array_assumed:
                self._last_file = settings_of(reply.text)
            self._remote.send(commands.OpenFiles(named), answered)

        self._leave_source(lambda: self._remote.send(GetSettings(), go_on, quiet=True), asks_for_radio=True)

    def ask_source(self, setting: Setting | None = None) -> None:
        """Open the Source dialog, at the field of an advised setting."""

        def show(reply: Reply) -> None:
            state, source = self._state, self._state.source
            start, problem = source.unopened or (OpenSource(source.kind, source.paths, reply.text), "")
            assumed = state.setup.info.layout if state.setup and state.array_assumed else None
            dialog = SourceDialog(self._window, self._remote, start, problem, assumed)
            dialog.open()
            if setting:
                dialog.go_to(setting)

        self._leave_source(lambda: self._remote.send(GetSettings(), show, quiet=True), asks_for_radio=False)

    def _ask_array(self, reply: Reply, info: SourceInfo) -> None:
        source = self._state.source
        if not reply.accepted or source.recording:  # opening the file anew would end the recording
            return
        stated = {"frequency": info.frequency_hz, "sample-rate": info.sample_rate_hz}
        offer = self._last_file.only(also=(*_ARRAY, *(name for name in _TUNING if not stated.get(name))))
        text = f"{info.label} does not say how its antennas stood, and the angle depends on that."
        text += _OFFERED * any(name in offer for name in _ARRAY)
        start = OpenSource(source.kind, source.paths, format_settings(offer | settings_of(reply.text)))
        SourceDialog(self._window, self._remote, start, text, info.layout).open()

    def _leave_source(self, go_on: Callable[[], None], *, asks_for_radio: bool) -> None:
        """Go on, once the user has agreed to what would end or be lost."""
        source = self._state.source
        losses = ["The recording will be finished."] * bool(source.recording)
        if source.calibration == "measured":
            losses.append("The calibration has not been saved, and will be lost.")
        if asks_for_radio and source.kind in BOARDS:
            losses.append("The radio will be disconnected; File, Source connects it again.")

        def remember(reply: Reply) -> None:
            remember_source(OpenSource(source.kind, (), reply.text))

        def agreed() -> None:
            if source.kind in BOARDS and self._remote.client.shares_files:
                self._remote.send(GetSettings(), remember, quiet=True)
            if source.recording:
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
            self._write(commands.StartRecording(path))

        if self._state.source.recording:
            self._remote.send(StopRecording())
        elif self._remote.client.shares_files:
            kinds = {"sigmf-meta": "SigMF"}
            dialogs.choose_to_write(self._window, "Record", stamped("recording"), kinds, start, confirm=False)
        else:
            self._ask_name("Record", stamped("recording"), "Record", start)

    def _write(self, command: commands.StartRecording | commands.SaveCalibration) -> None:
        """Only the receiver knows whether the file exists. If it does, ask before replacing it."""

        def answered(reply: Reply) -> None:
            if reply.reason == "exists":
                self._banner.withdraw("refusal")
                again = msgspec.structs.replace(command, overwrite=True)
                text = f"{command.path} exists. Replace it?"
                dialogs.ask(self._window, "Replace the file", text, [], "Replace", lambda: self._write(again))

        self._remote.send(command, answered)
