"""The array's shape and size, with a drawing of its numbered elements."""

import numpy as np
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPolygonF
from PyQt5.QtWidgets import QComboBox, QWidget

from hardware.array import Layout
from hardware.errors import InputError
from hardware.options.source import SourceOptions
from receiver.gui import theme
from receiver.gui.widgets.option_form import OptionForm

NAMES = ("subarrays", "elements", "spacing", "circle", "panel")
PRESETS = {
    "As the source says": {},
    "Phaser": {"subarrays": "2", "elements": "4", "spacing": "14 mm", "frequency": "10.525 GHz"},
    "Kraken circle": {"subarrays": "5", "elements": "1", "circle": "0.35"},
    "Line": {"subarrays": "4", "elements": "1", "spacing": "0.5"},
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

    def show_array(self, source: SourceOptions | str) -> None:
        """Draw the array of these options, or say why there is none."""
        self._layout, self.caption = (
            None,
            source if isinstance(source, str) else "The source's own array is used",
        )
        if isinstance(source, SourceOptions) and (
            source.spacing or source.circle or source.panel or source.subarrays or source.positions
        ):
            try:
                self._layout = layout = source.layout(subarrays=5 if source.circle else 4, elements=1)
                self.caption = _size_text(layout, source.frequency_hz)
            except InputError as error:
                self.caption = str(error)
        self.setAccessibleName(self.caption)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            painter.setFont(theme.font(12))
            painter.setPen(QColor(theme.DIM))
            below = (
                QRectF(6, self.height() - 44, self.width() - 12, 40) if self._layout else QRectF(self.rect())
            )
            painter.drawText(below, Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.caption)
            if self._layout:
                self._paint_elements(painter, self._layout)

    def _paint_elements(self, painter: QPainter, layout: Layout) -> None:
        points = np.array(layout.positions)
        upright = points.shape[1] == 3 and np.ptp(points[:, 2]) > 0
        view = points[:, [1, 2 if upright else 0]] * (1, -1)
        view -= (view.max(axis=0) + view.min(axis=0)) / 2
        room = np.array([self.width() - 50, self.height() - 115])
        view = view * (room / np.maximum(np.ptp(view, axis=0), 1e-12)).min() + (
            self.width() / 2,
            self.height() / 2,
        )
        tip = QPointF(self.width() / 2, 6)
        painter.drawText(
            tip + QPointF(12, 12), "up, seen from behind" if upright else "forward (0°); right is positive"
        )
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(theme.YELLOW))
        painter.drawPolygon(QPolygonF([tip, tip + QPointF(7, 14), tip + QPointF(-7, 14)]))
        radius = 11 if len(view) <= _MAX_NUMBERED else 2
        for k, members in enumerate(layout.members[: max(_MAX_DRAWN // layout.elements, 1)]):
            for number in members:
                centre = QPointF(*view[number])
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(theme.GREEN if k % 2 and layout.elements > 1 else theme.SKY))
                painter.drawEllipse(centre, radius, radius)
                if radius > 2:
                    painter.setPen(QColor(theme.BACK))
                    painter.drawText(
                        QRectF(centre.x() - 12, centre.y() - 12, 24, 24),
                        Qt.AlignmentFlag.AlignCenter,
                        str(number),
                    )


def _size_text(layout: Layout, frequency_hz: float | None) -> str:
    count = f"{layout.subarrays} channels, {len(layout.positions)} elements"
    if layout.unit == "m" and frequency_hz is None:
        return f"{count}; the spacing in wavelengths needs the frequency"
    points = layout.at(frequency_hz).points.reshape(-1, 3)
    return (
        f"{count}; neighbours are {np.linalg.norm(points[1:] - points[0], axis=1).min():.3g} wavelengths "
        "apart"
    )


def preset_box(form: OptionForm, tuning: OptionForm) -> QComboBox:
    """A choice of usual arrays, which fills in the array's `form`."""
    box = QComboBox()
    box.setObjectName("preset")
    box.addItems(PRESETS)

    def fill(index: int) -> None:
        preset = PRESETS[box.itemText(index)]
        for name in NAMES:
            form.set_text(name, preset.get(name, ""))
        if not tuning.text("frequency"):
            tuning.set_text("frequency", preset.get("frequency", ""))

    box.activated.connect(fill)
    return box
