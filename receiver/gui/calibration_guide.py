"""Calibrating step by step: each angle in turn, and then a check at another."""

import contextlib
from collections.abc import Callable

from PyQt5.QtWidgets import QLineEdit, QWidget

from hardware.radios import BOARDS
from hardware.units import wrap_deg
from receiver.gui import remembered
from receiver.gui.exports import stamped
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.widgets import dialogs
from receiver.gui.widgets.banner import Banner
from receiver.gui.widgets.editors import spin_box
from receiver.outputs.emitters import circular_median_deg
from receiver.pipeline.control.commands import Calibrate

_WHERE = (
    "Put one source at a known angle, at the array's height and well away from it and from reflectors. "
    "0° is straight ahead. Positive angles are to your right as you stand behind the array.\n\n"
    "One angle is enough in the open. Indoors, three or more keep the room's echoes out of the calibration."
)
_CHECK_STEP_DEG, _CHECK_RECORDS, _GOOD_DEG = 30.0, 15, 5.0

Write = Callable[[Calibrate, Callable[[], None]], None]


class CalibrationGuide:
    """`write` sends a command that saves a file, and goes on once it has succeeded."""

    def __init__(self, window: QWidget, remote: Remote, state: State, banner: Banner, write: Write) -> None:
        self._window, self._remote, self._state, self._banner, self._write = (
            window,
            remote,
            state,
            banner,
            write,
        )
        self._expected_deg: float | None = None
        self._seen: dict[int, float | None] = {}

    def start(self) -> None:
        """Ask for the angles and the file."""
        reach_deg = self._state.history.reach_deg
        angle, more, name = spin_box(-reach_deg, reach_deg, "°"), QLineEdit(), QLineEdit(self._default_name())
        angle.selectAll()
        more.setPlaceholderText("such as -30, 30")
        more.setObjectName("more-angles")
        name.setPlaceholderText("if empty, it lasts only for this run")
        name.setObjectName("save-as")

        def begin() -> None:
            angle.interpretText()
            try:
                later_deg = [
                    float(each)
                    for each in more.text().replace("−", "-").replace("°", "").replace(",", " ").split()
                ]
            except ValueError:
                self._remote.refuse("the further angles must be numbers, like -30, 30")
                return
            self._measure([angle.value(), *later_deg], 0, name.text().strip() or None)

        fields: list[tuple[str, QWidget]] = [("Source at", angle), ("Then at", more), ("Save as", name)]
        dialogs.ask(self._window, "Calibrate", _WHERE, fields, "Measure", begin)

    def refresh(self) -> None:
        """Gather the records of a check, and give its verdict."""
        record, expected_deg = self._state.record, self._expected_deg
        if expected_deg is None or record is None:
            return
        self._seen[record.slot] = record.angle_deg if record.status == "ok" else None
        if len(self._seen) < _CHECK_RECORDS:
            return
        self._expected_deg = None
        angles_deg = [each for each in self._seen.values() if each is not None]
        if 2 * len(angles_deg) < len(self._seen):
            self._banner.say(
                "warning",
                "the check failed: most slots gave no ok angle; calibrate again, further from reflectors",
            )
            return
        found_deg = circular_median_deg(angles_deg)
        text = f"the source at {expected_deg:+g}° reads {found_deg:+.1f}°"
        if abs(wrap_deg(found_deg - expected_deg)) <= _GOOD_DEG:
            self._banner.say("info", f"the check passed: {text}")
        else:
            mirrored = abs(wrap_deg(found_deg + expected_deg)) <= _GOOD_DEG
            cure = (
                "the sign is reversed; hdoa doctor --angle 30 names the cure"
                if mirrored
                else "calibrate at more angles"
            )
            self._banner.say("warning", f"the check failed: {text}; {cure}")

    def _default_name(self) -> str:
        source = self._state.status and self._state.status.source
        if not (source and source.kind in BOARDS and self._remote.client.shares_files):
            return f"{stamped('calibration')}.json"
        path = remembered.calibration_path(source.kind, source.uri)
        with contextlib.suppress(OSError):  # the receiver then names the missing folder
            path.parent.mkdir(parents=True, exist_ok=True)
        return str(path)

    def _measure(self, angles_deg: list[float], step: int, path: str | None) -> None:
        def go_on() -> None:
            if step + 1 == len(angles_deg):
                self._ask_check(angles_deg)
                return
            dialogs.ask(
                self._window,
                f"Calibrate: angle {step + 2} of {len(angles_deg)}",
                f"Move the source to {angles_deg[step + 1]:+g}°, at the same distance.",
                [],
                "Measure",
                lambda: self._measure(angles_deg, step + 1, path),
            )

        # Each step saves all that has been measured so far, over the step before it.
        self._write(Calibrate(angles_deg[step], path, overwrite=step > 0, adds=step > 0), go_on)

    def _ask_check(self, measured_deg: list[float]) -> None:
        reach_deg = self._state.history.reach_deg
        angle = spin_box(-reach_deg, reach_deg, "°")
        angle.setValue(
            next((each for each in (_CHECK_STEP_DEG, 15.0, -15.0) if each not in measured_deg), 20.0)
        )

        def check() -> None:
            angle.interpretText()
            self._expected_deg, self._seen = angle.value(), {}

        text = "The calibration is in use. To check it, move the source to another known angle."
        dialogs.ask(self._window, "Check the calibration", text, [("Source at", angle)], "Check", check)
