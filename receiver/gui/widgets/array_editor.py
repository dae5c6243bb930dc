"""The array's shape and size, with a drawing of its numbered elements."""

import numpy as np
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from hardware.array import Layout
from hardware.errors import InputError
from hardware.options.source import SourceOptions
from receiver.gui import theme
from receiver.gui.views.marks import paint_triangle
from receiver.gui.wording import in_window_words

PRESETS = {
    "Choose a shape…": {},
    "Line": {"spacing": "0.5"},
    "Circle": {"circle": "0.35"},
    "Kraken circle": {"subarrays": "5", "elements": "1", "circle": "0.35", "sources": "auto"},
    "Phaser": {"subarrays": "2", "elements": "4", "spacing": "14 mm", "frequency": "10.525 GHz"},
    "Panel": {"panel": "4x8/2x4", "spacing": "0.5"},
}
_MAX_NUMBERED, _MAX_DRAWN = 32, 1024


class ArrayDrawing(QWidget):
    """From above with forward up, or a panel from behind."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = ""
        self._layout: Layout | None = None
        self.setMinimumSize(330, 230)

    def show_array(self, source: SourceOptions | str, assumed: Layout | None = None) -> None:
        """Draw the array of these options, or say why there is none. `assumed` has a file's channels."""
        self._layout, self.caption = None, "The source's own array is used"
        if isinstance(source, str):
            self.caption = source
        elif source.states_shape or (source.subarrays and not assumed):
            try:
                channels = 5 if source.circle else 4
                own = assumed and source.layout_within(assumed)
                self._layout = layout = own or source.layout(subarrays=channels, elements=1)
                self.caption = _size_text(layout, source.frequency_hz)
            except InputError as error:
                self.caption = in_window_words(str(error))
        elif assumed:
            self.caption = f"The file has {assumed.subarrays} channels. Choose their shape above."
        self.setAccessibleName(self.caption)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            painter.setFont(theme.font(12))
            painter.setPen(QColor(theme.DIM))
            below = QRectF(self.rect()).adjusted(6, (self.height() - 44) * bool(self._layout), -6, -4)
            painter.drawText(below, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.caption)
            if self._layout:
                self._paint_elements(painter, self._layout)

    def _paint_elements(self, painter: QPainter, layout: Layout) -> None:
        points = np.array(layout.positions)
        upright = points.shape[1] == 3 and np.ptp(points[:, 2]) > 0
        view = points[:, [1, 2 if upright else 0]] * (1, -1)
        view -= (view.max(axis=0) + view.min(axis=0)) / 2
        room = np.array([self.width() - 50, self.height() - 115])
        view = view * (room / np.maximum(np.ptp(view, axis=0), 1e-12)).min() + room / 2 + (25, 57)
        tip, way = QPointF(self.width() / 2, 6), "up, seen from behind" if upright else "forward, 0°"
        painter.drawText(tip + QPointF(12, 12), way)
        paint_triangle(painter, tip, theme.YELLOW, 14)
        radius = 11 if len(view) <= _MAX_NUMBERED else 2
        for k, members in enumerate(layout.members[: max(_MAX_DRAWN // layout.elements, 1)]):
            for number in members:
                centre = QPointF(*view[number])
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(theme.GREEN if k % 2 and layout.elements > 1 else theme.SKY))
                painter.drawEllipse(centre, radius, radius)
                if radius > 2:
                    painter.setPen(QColor(theme.BACK))
                    box = QRectF(centre.x() - 12, centre.y() - 12, 24, 24)
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, str(number))


def _size_text(layout: Layout, frequency_hz: float | None) -> str:
    count = f"{layout.subarrays} channels, {len(layout.positions)} antennas"
    if layout.unit == "m" and frequency_hz is None:
        return f"{count}; the spacing in wavelengths needs the frequency"
    points = layout.at(frequency_hz).points.reshape(-1, 3)
    apart = np.linalg.norm(points[1:] - points[0], axis=1).min()
    return f"{count}; neighbours are {apart:.3g} wavelengths apart"
