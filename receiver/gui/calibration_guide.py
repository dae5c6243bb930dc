"""Calibrating step by step: each angle in turn, and then a check at another."""

import contextlib
import re
from collections.abc import Callable

from PyQt5.QtWidgets import QDialogButtonBox, QLineEdit, QProgressBar, QWidget

from hardware.radios import BOARDS
from receiver.gui import remembered
from receiver.gui.exports import stamped
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.editors import spin_box
from receiver.pipeline.control.commands import Calibrate, CancelCalibration, CheckCalibration, SaveCalibration
from receiver.pipeline.control.messages import Reply

_WHERE = (
    "Put one source at a known angle, at the array's height and well away from it and from reflectors. "
    "0° is straight ahead. Positive angles are to your right as you stand behind the array.\n\n"
    "One angle is enough in the open. Indoors, three or more keep the room's echoes out of the calibration."
)
_CHECK_DEG = (30.0, 15.0, -15.0, 20.0)

Save = Callable[[SaveCalibration], None]


class CalibrationGuide:
    """A calibration is saved once its check passes or is skipped, so a bad one never replaces a good one."""

    def __init__(self, window: QWidget, remote: Remote, state: State, banner: Banner, save: Save) -> None:
        self._window, self._remote, self._state = window, remote, state
        self._banner, self._save = banner, save
        self._angles_deg: list[float] = []
        self._path = ""
        self._bar: QProgressBar | None = None
        self._cancelled = False

    def start(self) -> None:
        """Ask for the angles and the file."""
        reach_deg = self._state.reach_deg
        angle, more, name = spin_box(-reach_deg, reach_deg, "°"), QLineEdit(), QLineEdit(self._default_name())
        angle.selectAll()
        more.setPlaceholderText("such as -30, 30")
        more.setObjectName("more-angles")
        name.setPlaceholderText("if empty, it lasts only for this run")
        name.setObjectName("save-as")

        def begin() -> None:
            angle.interpretText()
            try:
                later_deg = list(map(float, re.findall(r"[^\s,°]+", more.text().replace("−", "-"))))
            except ValueError:
                self._remote.refuse("the further angles must be numbers, like -30, 30")
                return
            self._angles_deg, self._path = [angle.value(), *later_deg], name.text().strip()
            self._measure(0)

        fields: list[tuple[str, QWidget]] = [("Source at", angle), ("Then at", more), ("Save as", name)]
        dialogs.ask(self._window, "Calibrate", _WHERE, fields, "Measure", begin)

    def refresh(self) -> None:
        """Show the progress. A cancel is sent only to a job that has begun."""
        if (progress := self._state.source.progress) is not None:
            if self._cancelled:
                self._remote.send(CancelCalibration(), quiet=True)
            elif self._bar:
                self._bar.setValue(round(100 * progress))

    def _default_name(self) -> str:
        source = self._state.source
        if not (source.kind in BOARDS and self._remote.client.shares_files):
            return f"{stamped('calibration')}.json"
        path = remembered.calibration_path(source.kind, source.uri)
        with contextlib.suppress(OSError):  # the receiver then names the missing folder
            path.parent.mkdir(parents=True, exist_ok=True)
        return str(path)

    def _run(self, command: Calibrate | CheckCalibration, verb: str, go_on: Callable[[], None]) -> None:
        def cancel() -> None:
            self._bar, self._cancelled = None, True

        def answered(reply: Reply) -> None:
            if not self._cancelled:
                dialog.accept()
            go_ahead, self._bar, self._cancelled = reply.accepted and not self._cancelled, None, False
            self._banner.say("info" if reply.accepted or "cancelled" in reply.text else "warning", reply.text)
            if go_ahead:
                go_on()

        self._bar, text = QProgressBar(), f"{verb} at {command.angle_deg:+g}°. Keep the source still."
        self._bar.setValue(0)
        dialog = dialogs.ask(self._window, verb, text, [("Done", self._bar)], "")
        dialog.rejected.connect(cancel)
        self._remote.send(command, answered, quiet=True)

    def _measure(self, step: int) -> None:
        angles_deg = self._angles_deg

        def ask_next() -> None:
            title = f"Calibrate: angle {step + 2} of {len(angles_deg)}"
            text = f"Move the source to {angles_deg[step + 1]:+g}°, at the same distance."
            dialogs.ask(self._window, title, text, [], "Measure", lambda: self._measure(step + 1))

        go_on = ask_next if step + 1 < len(angles_deg) else self.ask_check
        self._run(Calibrate(angles_deg[step], adds=step > 0), "Measuring", go_on)

    def ask_check(self) -> None:
        """Ask for another known angle, and have the calibration judged there."""
        angle = spin_box(-self._state.reach_deg, self._state.reach_deg, "°")
        angle.setValue(next((each for each in _CHECK_DEG if each not in self._angles_deg), 0.0))

        def check() -> None:
            angle.interpretText()
            self._run(CheckCalibration(angle.value()), "Checking", save)

        def save() -> None:
            source = self._state.source
            if self._path and source.calibration == "measured" and not source.check_failed:
                self._save(SaveCalibration(self._path))

        text = "The calibration is in use. To check it, move the source to another known angle."
        fields = [("Source at", angle)]
        dialog = dialogs.ask(self._window, "Check the calibration", text, fields, "Check", check)
        dialog.rejected.connect(save)
        if skip := dialog.findChild(QDialogButtonBox).button(QDialogButtonBox.Cancel):
            skip.setText("Skip")
