"""One control for one value. It shows what the receiver has in force, except while it is being changed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QLocale, Qt
from PyQt5.QtGui import QKeyEvent, QMouseEvent
from PyQt5.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit, QSlider, QStyle, QWidget

from hardware.errors import InputError
from hardware.options.declaration import Declared
from receiver.gui.remote import Remote, Then
from receiver.gui.widgets.labels import tooltip
from receiver.gui.wording import CHOICES, meaning_of, title_of
from receiver.pipeline.control.messages import Reply
from receiver.settings.values import choices, from_text, item_type, to_text, with_unit

Submit = Callable[[Any, Then], None]
AUTO = "auto"


class Editor(ABC):
    """A value that is refused springs back to the one in force."""

    def __init__(self, widget: QWidget, submit: Submit) -> None:
        self.widget, self._submit = widget, submit
        self._value: Any = None
        self._due: list[Any] = []  # the value on its way, and the newest one behind it
        self._drawn = False

    def follow(self, value: Any) -> None:
        """Take the value in force."""
        if value != self._value or not self._drawn:
            self._value, self._drawn = value, False
            if not (self._due or self._in_hand()):
                self.widget.blockSignals(True)
                self._draw(value)
                self.widget.blockSignals(False)
                self._drawn = True

    def change(self, value: Any) -> None:
        """Send a value. Of those that come meanwhile, as from a slider, only the last is sent."""
        self._due[1:] = [value]
        if len(self._due) == 1:
            self._submit(value, self._done)

    def _done(self, reply: Reply) -> None:
        del self._due[0]
        self._drawn = False
        if self._due:
            self._submit(self._due[0], self._done)

    def _in_hand(self) -> bool:
        return False

    @abstractmethod
    def _draw(self, value: Any) -> None:
        """Show a value in the widget."""


class Choice(Editor):
    """One of an option's words, or `auto` where it may be left out."""

    def __init__(self, each: Declared, submit: Submit) -> None:
        self.box = QComboBox()
        super().__init__(self.box, submit)
        self._values = [None] * (each.default is None) + list(choices(each))
        self.box.addItems([CHOICES.get(value or "", value or AUTO) for value in self._values])
        self.box.activated.connect(lambda index: self.change(self._values[index]))

    def _draw(self, value: Any) -> None:
        self.box.setCurrentIndex(self._values.index(value))


class Switch(Editor):
    """On or off."""

    def __init__(self, submit: Submit) -> None:
        self.box = QCheckBox()
        super().__init__(self.box, submit)
        self.box.toggled.connect(self.change)

    def _draw(self, value: Any) -> None:
        self.box.setChecked(bool(value))


class _LineEdit(QLineEdit):
    """Enter and Escape hand the keyboard back, so that the one-key shortcuts work again."""

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() == Qt.Key.Key_Escape:
            while self.isUndoAvailable():
                self.undo()
            self.setModified(False)
        super().keyPressEvent(event)
        if event and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape):
            self.clearFocus()


class Typed(Editor):
    """Text, read as on the command line. Unless it is `required`, leaving it empty gives the default."""

    def __init__(self, each: Declared, submit: Submit, remote: Remote, *, required: bool = False) -> None:
        self.box = _LineEdit()
        super().__init__(self.box, submit)
        self._each, self._remote, self._required = each, remote, required
        self.box.setPlaceholderText("" if required else "none" if each.default == () else AUTO)
        self.box.editingFinished.connect(self._finish)

    def _finish(self) -> None:
        if not self.box.isModified():
            return
        self.box.setModified(False)
        each = self._each
        text = with_unit(each, to_text(each, self._value), self.box.text().strip())
        left_out = not text or (text.lower() == AUTO and each.default is None)
        try:
            value = each.default if left_out and not self._required else from_text(each, text)
        except InputError as error:
            self._drawn = False
            self._remote.refuse(f"{title_of(each.name)}: {error}")
        else:
            self.change(value)

    def _in_hand(self) -> bool:
        return self.box.isModified()

    def _draw(self, value: Any) -> None:
        self.box.setText(to_text(self._each, value))
        self.box.setCursorPosition(0)


class _SpinBox(QDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        return f"{value:z.10g}"

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() == Qt.Key.Key_Escape:
            self.setValue(self.value())
        super().keyPressEvent(event)
        if event and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape):
            self.clearFocus()


def spin_box(low: float, high: float, suffix: str) -> QDoubleSpinBox:
    """A number with a decimal point whatever the locale, as on the command line."""
    box = _SpinBox()
    box.setLocale(QLocale.c())
    box.setDecimals(4)
    box.setRange(low, high)
    box.setSuffix(suffix)
    box.setKeyboardTracking(False)
    box.setFixedWidth(88)
    return box


class Stepped(Editor):
    """A number that can be typed, or stepped with the arrows and the wheel."""

    def __init__(self, low: float, high: float, suffix: str, submit: Submit) -> None:
        self.box = spin_box(low, high, suffix)
        super().__init__(self.box, submit)
        self.box.valueChanged.connect(self.change)

    def _in_hand(self) -> bool:
        text = self.box.lineEdit()
        return text is not None and text.hasFocus() and text.isModified()

    def _draw(self, value: Any) -> None:
        self.box.setValue(value or 0.0)


class _Slider(QSlider):
    """A click goes straight to that place, and starts a drag."""

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton and (style := self.style()):
            knob = style.pixelMetric(QStyle.PixelMetric.PM_SliderLength, None, self)
            along, length = event.x() - knob // 2, self.width() - knob
            self.setValue(QStyle.sliderValueFromPosition(self.minimum(), self.maximum(), along, length))
        super().mousePressEvent(event)


class Slid(Editor):
    """A number on a slider, in `steps` to the unit."""

    def __init__(self, low: float, high: float, steps: int, submit: Submit) -> None:
        self.box = _Slider(Qt.Orientation.Horizontal)
        super().__init__(self.box, submit)
        self._steps = steps
        self.set_range(low, high)
        self.box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.box.valueChanged.connect(lambda value: self.change(value / steps))

    def set_range(self, low: float, high: float) -> None:
        """Change the ends, and not the value in force."""
        ends = (round(low * self._steps), round(high * self._steps))
        if ends != (self.box.minimum(), self.box.maximum()):
            self.box.blockSignals(True)
            self.box.setRange(*ends)
            self.box.blockSignals(False)
            self._drawn = False

    def _in_hand(self) -> bool:
        return self.box.isSliderDown()

    def _draw(self, value: Any) -> None:
        self.box.setValue(round((value or 0.0) * self._steps))


def editor_for(each: Declared, submit: Submit, remote: Remote, *, required: bool = False) -> Editor:
    """The control that suits a declared option."""
    editor: Editor
    if choices(each):
        editor = Choice(each, submit)
    elif item_type(each) is bool:
        editor = Switch(submit)
    else:
        editor = Typed(each, submit, remote, required=required)
    editor.widget.setObjectName(each.name)
    editor.widget.setToolTip(tooltip(meaning_of(each.name)))
    return editor
