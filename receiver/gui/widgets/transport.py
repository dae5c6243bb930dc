"""Pause, step, seek and loop, for the sources that can wait."""

from collections.abc import Callable

from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import QAction, QWidget

from hardware.frontend import Adjustment
from receiver.gui.remote import Remote, Then
from receiver.gui.state import State
from receiver.pipeline.control.commands import Adjust, Pause, Step
from receiver.pipeline.control.messages import Reply

_SKIP = 0.1


def make_action(
    window: QWidget, text: str, keys: str, do: Callable[[], object], *, checkable: bool = False
) -> QAction:
    """An action whose shortcut works anywhere in the window."""
    action = QAction(text, window)
    action.setShortcut(QKeySequence(keys))
    action.setCheckable(checkable)
    action.setToolTip(f"{action.iconText()} ({keys})" if keys else action.iconText())

    def triggered(checked: bool) -> None:
        do()

    action.triggered.connect(triggered)
    window.addAction(action)
    return action


class Transport:
    """The actions, for the tool bar and the menu."""

    def __init__(self, window: QWidget, remote: Remote, state: State) -> None:
        self._remote, self._state = remote, state
        self._pausing: list[bool] = []  # asked for, and not yet in the status
        self.pause = make_action(window, "Pause", "Space", self._toggle_pause)
        self.step = make_action(window, "Step", ".", lambda: remote.send(Step()))
        self.rewind = make_action(window, "Go to the start", "Home", lambda: self.seek(0.0))
        self.back = make_action(window, "Back a tenth", "PgUp", lambda: self._skip(-_SKIP))
        self.forward = make_action(window, "Forward a tenth", "PgDown", lambda: self._skip(_SKIP))
        self.loop = make_action(window, "Loop", "L", self._toggle_loop, checkable=True)
        self.actions = (self.pause, self.step, self.rewind, self.back, self.forward, self.loop)
        self.refresh()

    def refresh(self) -> None:
        """Offer what this source can do."""
        setup, status = self._state.setup, self._state.status
        controls = setup.info.controls if setup else ()
        for action in (self.pause, self.step):
            action.setVisible(setup is not None and not setup.info.realtime)
        for action in (self.rewind, self.back, self.forward):
            action.setVisible("position" in controls)
        self.loop.setVisible("loop" in controls)
        if status:
            seekable = "position" in controls
            self.pause.setText("Replay" if status.ended and seekable else "Play" if self._paused else "Pause")
            self.pause.setEnabled(seekable or not status.ended)
            self.step.setEnabled(not status.ended)
            if self._remote.idle:
                self.loop.setChecked(bool(status.source.controls.loop))

    def seek(self, position: float, then: Then | None = None) -> None:
        """Go to a share of the file. While paused, show the slot that is there."""

        def done(reply: Reply) -> None:
            if reply.accepted and self._paused:
                self._remote.send(Step(), then)
            elif then:
                then(reply)

        self._remote.send(Adjust(Adjustment(position=position)), done)

    @property
    def _paused(self) -> bool:
        status = self._state.status
        return self._pausing[-1] if self._pausing else status is not None and status.source.paused

    def _toggle_pause(self) -> None:
        status = self._state.status
        ended = status is not None and status.ended
        if ended:
            self._remote.send(Adjust(Adjustment(position=0.0)))
        self._pausing.append(not (ended or self._paused))
        self._remote.send(Pause(self._pausing[-1]), self._note_paused)

    def _note_paused(self, reply: Reply) -> None:
        del self._pausing[0]

    def _toggle_loop(self) -> None:
        self._remote.send(Adjust(Adjustment(loop=self.loop.isChecked())))

    def _skip(self, share: float) -> None:
        if status := self._state.status:
            self.seek(min(max((status.source.controls.position or 0.0) + share, 0.0), 1.0))
