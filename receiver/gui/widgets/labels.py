"""Text that stays text: file names and messages are never read as markup, and never widen the window."""

import html

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QBoxLayout, QLabel, QLayout, QWidget

from hardware.files.text import printable
from receiver.gui import theme

_LONGEST = 2000


def tooltip(text: str) -> str:
    """A tool tip has no plain mode, so this is markup that shows `text` as it is."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def plain_label(text: str = "", *, wrap: bool = False) -> QLabel:
    """An ordinary label that shows its text as it is."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    label.setText(text)
    return label


def stacked(box: QBoxLayout, *parts: QWidget | QLayout, grows: object = None, gap: int = 6) -> QBoxLayout:
    """A row or a column of these, with no margin. The spare room goes to the part that `grows`."""
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(gap)
    for part in parts:
        if isinstance(part, QLayout):
            box.addLayout(part, int(part is grows))
        else:
            box.addWidget(part, int(part is grows))
    return box


class Line(QWidget):
    """Up to `lines` of text, cut short to fit; the tool tip has all of it."""

    def __init__(self, pixels: int = 13, *, lines: int = 1) -> None:
        super().__init__()
        self.text, self._colour, self._lines = "", theme.TEXT, lines
        self.setFont(theme.font(pixels))
        self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + 2)

    def say(self, text: str, colour: str = theme.TEXT, *, tip: str = "") -> None:
        text = printable(text[:_LONGEST])
        self.setToolTip(tooltip(printable(tip[:_LONGEST]) or text))
        if (text, colour) != (self.text, self._colour):
            self.text, self._colour = text, colour
            self.setAccessibleName(text)
            self.updateGeometry()
            self.update()

    def sizeHint(self) -> QSize:
        # In steps, so that a changing digit does not move the neighbours.
        return QSize(min(self.fontMetrics().horizontalAdvance(self.text) // 16 * 16 + 20, 520), self.height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        metrics, rest, lines = self.fontMetrics(), self.text, list[str]()
        while len(lines) < self._lines - 1 and metrics.horizontalAdvance(rest) > self.width():
            fits = len(metrics.elidedText(rest, Qt.TextElideMode.ElideRight, self.width())) - 1
            cut = rest.rfind("· ", 0, fits + 1) + 1 or rest.rfind(" ", 0, fits + 1) + 1 or max(fits, 1)
            lines.append(rest[:cut].rstrip("·"))
            rest = rest[cut:].lstrip()
        lines.append(metrics.elidedText(rest, Qt.TextElideMode.ElideRight, self.width()))
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, "\n".join(lines))
