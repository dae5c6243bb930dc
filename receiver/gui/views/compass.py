"""Each emitter's direction from above, over the beam pattern: a fan for a line, and else a whole dial."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPainterPath, QPaintEvent, QPen
from PyQt5.QtWidgets import QWidget

from receiver.gui import theme
from receiver.gui.selection import Selector
from receiver.gui.state import Condition, State
from receiver.gui.views import marks
from receiver.gui.views.marks import Mark, Style
from receiver.gui.widgets.figures import signed
from receiver.results import Detail

_MARGIN = 54.0
_POINTS = {0: "N", 90: "E", 180: "S", 270: "W"}
_FORWARD = Style("forward", theme.DIM, "dots")


class Compass(QWidget):
    """Forward is up; where the heading is known, north is, and the scale is 0° to 360°."""

    def __init__(self, selector: Selector) -> None:
        super().__init__()
        self.marks: list[Mark] = []
        self.tags = marks.Tags()
        self.heading_deg: float | None = None
        self._selector = selector
        self._detail: Detail | None = None
        self._held: Detail | None = None
        self._reach_deg = self._fov_deg = 90.0
        self._condition = Condition()
        self.setMinimumSize(260, 240)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def refresh(self, state: State) -> None:
        self._detail, self._held = state.detail, state.held[1] if state.held else None
        self._condition, self.marks = state.condition, marks.marks_of(state)
        self.heading_deg, self._fov_deg = state.heading_deg, state.fov_deg
        self._reach_deg = state.reach_deg if self.heading_deg is None else 180.0
        self.update()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            centre, radius = self.dial()
            at, share = event.localPos(), min(QLineF(centre, event.localPos()).length() / radius, 1.1)
            tips = {each.emitter: self.pixel_of(each.angle_deg, share) for each in self.marks if each.emitter}
            off = {emitter: QLineF(tip, at).length() for emitter, tip in tips.items()}
            self._selector.emitter(self.tags.at(at, off))

    def dial(self) -> tuple[QPointF, float]:
        """The centre and the radius, in pixels."""
        across, down = self.width() - 2 * _MARGIN, self.height() - 26.0
        if self._reach_deg > 90:
            return QPointF(self.width() / 2, 26 + down / 2), max(min(across, down - 62) / 2, 20)
        radius = max(min(across / 2, down - 76), 20)
        return QPointF(self.width() / 2, 26 + (down + radius) / 2), radius

    def pixel_of(self, angle_deg: float, share: float = 1.0, beyond: float = 0.0) -> QPointF:
        """The point in this direction, at a share of the radius and then some pixels more."""
        centre, radius = self.dial()
        angle = math.radians(angle_deg + (self.heading_deg or 0.0))
        return centre + QPointF(math.sin(angle), -math.cos(angle)) * (share * radius + beyond)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.BACK))
            self._pie(painter, -self._fov_deg, self._fov_deg)
            painter.setPen(QPen(QColor(theme.SKY), 0))
            painter.setBrush(theme.faint(theme.BAR, 0.45))
            painter.drawPath(self.pattern(self._detail))
            painter.strokePath(self.pattern(self._held), marks.HELD.pen(0))
            self._paint_scale(painter)
            self._paint_marks(painter)
            key = [_FORWARD] * (self.heading_deg is not None) + marks.styles_of(self.marks)
            marks.paint_heading(painter, self.width(), "Beam pattern", key)
            marks.paint_veil(painter, QRectF(self.rect()), self._condition)

    def _square(self) -> QRectF:
        centre, radius = self.dial()
        return QRectF(centre.x() - radius, centre.y() - radius, 2 * radius, 2 * radius)

    def _pie(self, painter: QPainter, from_deg: float, to_deg: float) -> None:
        # Qt counts sixteenths of a degree, anticlockwise from three o'clock.
        start = round(16 * (90 - to_deg - (self.heading_deg or 0.0)))
        painter.drawPie(self._square(), start, round(16 * (to_deg - from_deg)))

    def pattern(self, detail: Detail | None) -> QPainterPath:
        """The power that a beam in each direction collects, in proportion, with its peak near the rim."""
        if detail is None or not (peak := max(detail.likelihood, default=0.0)) > 0:
            return QPainterPath()
        centre, radius = self.dial()
        angle = np.radians(np.array(detail.likelihood_deg) + (self.heading_deg or 0.0))
        reach = np.array(detail.likelihood) * (0.96 * radius / peak)
        # A whole circle closes on itself, and anything less at the centre.
        angle, reach = np.append(angle, angle[0]), np.append(reach, reach[0] * (self._fov_deg >= 180))
        x, y = centre.x() + reach * np.sin(angle), centre.y() - reach * np.cos(angle)
        return QPainterPath(pg.arrayToQPath(x, y))

    def _paint_scale(self, painter: QPainter) -> None:
        reach, centre = int(self._reach_deg), self.dial()[0]
        grid, rim = QPen(theme.faint(theme.DIM, 0.22), 1), QPen(QColor(theme.DIM), 1)
        painter.setFont(theme.font(13))
        for tick_deg in range(-reach + 10 * (reach > 90), reach + 1, 10):
            major, angle_deg = tick_deg % 30 == 0, tick_deg - (self.heading_deg or 0.0)
            bearing = _POINTS.get(tick_deg % 360, f"{tick_deg % 360}°")
            text = f"{signed(tick_deg, 0)}°" if self.heading_deg is None else bearing
            painter.setPen(rim)
            painter.drawLine(QLineF(self.pixel_of(angle_deg), self.pixel_of(angle_deg, 1, 7 if major else 4)))
            if major:
                box = QRectF(0, 0, 60, 20)
                box.moveCenter(self.pixel_of(angle_deg, 1, 20 + 10 * abs(math.sin(math.radians(tick_deg)))))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
                painter.setPen(grid)
                painter.drawLine(QLineF(centre, self.pixel_of(angle_deg)))
        painter.setPen(rim)
        painter.drawArc(self._square(), 16 * (90 - reach), 32 * reach)

    def _paint_marks(self, painter: QPainter) -> None:
        centre = self.dial()[0]
        if self.heading_deg is not None:
            painter.setPen(_FORWARD.pen())
            painter.drawLine(QLineF(centre, self.pixel_of(0)))
        for mark in self.marks:
            if mark.style is marks.TRUTH:
                painter.save()
                painter.translate(self.pixel_of(mark.angle_deg))
                painter.rotate(mark.angle_deg + (self.heading_deg or 0.0) + 180)
                marks.paint_triangle(painter, QPointF(0, 0), mark.style.colour)
                painter.restore()
                continue
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(theme.faint(mark.style.colour, 0.2))
            half_deg = min(mark.sigma_deg, 180)
            self._pie(painter, mark.angle_deg - half_deg, mark.angle_deg + half_deg)
            painter.setPen(mark.style.pen(6 if mark.selected else 3 if mark.emitter else 2))
            painter.drawLine(QLineF(centre, self.pixel_of(mark.angle_deg, 1, -1)))
        self.tags = marks.Tags()
        for mark in sorted(self.marks, key=lambda mark: self.pixel_of(mark.angle_deg).y()):
            if mark.label:
                self.tags.paint(painter, mark, self.pixel_of(mark.angle_deg, 0.74), QRectF(self.rect()))
