"""Sector powers round the array: a fan for a line, and a compass for an array that hears all round."""

import math
from dataclasses import replace

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt5.QtWidgets import QWidget

from receiver.gui import theme
from receiver.gui.history import TRACK
from receiver.gui.state import Condition, State
from receiver.gui.views import marks
from receiver.gui.views.marks import Mark, Style
from receiver.gui.views.plot import Range
from receiver.gui.views.sectors import power_limits, sector_powers
from receiver.gui.widgets.figures import round_up, signed

_TRAIL = Style("track", theme.GREEN, "line")
_TRAIL_SLOTS, _TRAIL_POINTS = 0.25, 60  # a share of the history, and how finely it is drawn
_MARGIN = 58.0
_POINTS = {0: "N", 90: "E", 180: "S", 270: "W"}
_FORWARD = Style("forward", theme.SKY, "dots")


class Polar(QWidget):
    """As seen from above.

    Forward is up; where the heading is known, north is, and the scale is 0° to 360°.
    """

    needs_detail = False

    def __init__(self) -> None:
        super().__init__()
        self.marks: list[Mark] = []
        self.trail_deg = np.empty(0)  # the recent track, unwrapped
        self._edges = self._power_db = np.empty(0)
        self._scale, self._limits = Range(10.0), (-60.0, 0.0)
        self._reach_deg = self._fov_deg = 90.0
        self.heading_deg: float | None = None
        self._condition = Condition()
        self.setMinimumSize(300, 240)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def refresh(self, state: State) -> None:
        """Show the state."""
        self._edges, self._power_db = sector_powers(state)
        self._limits = power_limits(self._scale, self._power_db)
        self._reach_deg, self._fov_deg = state.history.reach_deg, state.fov_deg
        self._condition, self.marks = state.condition, marks.marks_of(state)
        self.heading_deg = state.record.heading_deg if state.record else None
        if self.heading_deg is not None:
            self._reach_deg = 180.0
            self.marks = [
                replace(
                    mark,
                    label=mark.label
                    and f"{(mark.angle_deg + self.heading_deg) % 360:.1f}°"
                    + "?" * (mark.style is marks.GUESS),
                )
                for mark in self.marks
            ]
        track = state.history.rows[:, TRACK]
        recent = track[::-1][: max(int(len(track) * _TRAIL_SLOTS), _TRAIL_POINTS)]
        unbroken = recent[: np.append(np.isnan(recent), True).argmax()]
        several = state.record is not None and len(state.record.sources) > 1
        thinned = unbroken[:: len(unbroken) // _TRAIL_POINTS + 1]
        self.trail_deg = np.empty(0) if several or state.is_line else np.unwrap(thinned, period=360)
        self.update()

    def dial(self) -> tuple[QPointF, float]:
        """The centre and the radius, in pixels."""
        across, down = self.width() - 2 * _MARGIN, self.height() - 26.0
        if self._reach_deg > 90:
            return QPointF(self.width() / 2, 26 + down / 2), max(min(across, down - 76) / 2, 20)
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
            self._paint_power(painter)
            self._paint_scale(painter)
            self._paint_trail(painter)
            self._paint_marks(painter)
            key = (
                [_FORWARD] * (self.heading_deg is not None)
                + [_TRAIL] * (len(self.trail_deg) > 1)
                + marks.styles_of(self.marks)
            )
            marks.paint_heading(painter, self.width(), "Power in each sector, dBFS", key)
            marks.paint_veil(painter, QRectF(self.rect()), self._condition)

    def _square(self, share: float = 1.0) -> QRectF:
        centre, radius = self.dial()
        corner = QPointF(radius, radius) * share
        return QRectF(centre - corner, centre + corner)

    def _pie(self, painter: QPainter, from_deg: float, to_deg: float) -> None:
        # Qt counts sixteenths of a degree, anticlockwise from three o'clock.
        painter.drawPie(
            self._square(),
            round(16 * (90 - to_deg - (self.heading_deg or 0.0))),
            round(16 * (to_deg - from_deg)),
        )

    def _paint_power(self, painter: QPainter) -> None:
        if not len(self._power_db):
            return
        (low, high), (centre, radius) = self._limits, self.dial()
        # Extra corners keep a wide sector's rim round; sectors finer than a pixel share one.
        steps = np.linspace(self._edges[0], self._edges[-1], 91)
        corners = np.union1d(self._edges[:: len(self._edges) // 720 + 1], steps)
        first = (np.searchsorted(self._edges, corners[:-1], "right") - 1).clip(0, len(self._power_db) - 1)
        shares = ((np.maximum.reduceat(self._power_db, first) - low) / (high - low)).clip(0, 1)
        angle, reach = (
            np.radians(np.repeat(corners, 2)[1:-1] + (self.heading_deg or 0.0)),
            np.repeat(shares, 2) * radius,
        )
        xs, ys = centre.x() + reach * np.sin(angle), centre.y() - reach * np.cos(angle)
        painter.setBrush(QColor(theme.BAR))
        painter.drawPolygon(QPolygonF([centre, *map(QPointF, xs.tolist(), ys.tolist())]))

    def _paint_scale(self, painter: QPainter) -> None:
        (low, high), reach = self._limits, int(self._reach_deg)
        centre, radius = self.dial()
        grid, rim = QPen(theme.faint(theme.DIM, 0.22), 1), QPen(QColor(theme.DIM), 1)
        painter.setFont(theme.font(13))
        for tick_deg in range(-reach + 10 * (reach > 90), reach + 1, 10):
            major, angle_deg = tick_deg % 30 == 0, tick_deg - (self.heading_deg or 0.0)
            text = (
                f"{signed(tick_deg, 0)}°"
                if self.heading_deg is None
                else _POINTS.get(tick_deg % 360, f"{tick_deg % 360}°")
            )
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
        painter.setFont(theme.font(11))
        step = round_up((high - low) * max(50 / radius, 0.2))
        for level_db in np.arange(math.floor(low / step) + 1, high / step - 0.2) * step:
            share = (level_db - low) / (high - low)
            painter.setPen(grid)
            painter.drawArc(self._square(share), 16 * (90 - reach), 32 * reach)
            painter.setPen(QColor(theme.TEXT if reach > 90 else theme.DIM))
            box = QRectF(centre.x() - share * radius - 20, centre.y() + 3, 40, 14)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, signed(level_db, 0))

    def _paint_trail(self, painter: QPainter) -> None:
        """The track, from the rim inward as it ages."""
        if len(self.trail_deg) < 2:
            return
        age = np.linspace(0, 1, 2 * _TRAIL_POINTS)
        angles = np.interp(age, np.linspace(0, 1, len(self.trail_deg)), self.trail_deg)
        painter.setPen(_TRAIL.pen(2.5))
        painter.drawPolyline(
            QPolygonF(list(map(self.pixel_of, angles.tolist(), (0.98 - 0.2 * age).tolist())))
        )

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
            painter.setPen(mark.style.pen(3 if mark.label else 2))
            painter.drawLine(QLineF(centre, self.pixel_of(mark.angle_deg, 1, -1)))
        taken: list[QRectF] = []
        for mark in sorted(self.marks, key=lambda mark: mark.angle_deg):
            if mark.label:
                marks.paint_tag(
                    painter, mark, self.pixel_of(mark.angle_deg, 0.62), QRectF(self.rect()), taken
                )
