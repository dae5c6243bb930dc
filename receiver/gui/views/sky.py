"""Azimuth and elevation of the recent slots."""

from collections import deque

from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QPainter

from hardware.frontend import Truth
from receiver.gui import theme
from receiver.gui.emitters import Heard
from receiver.gui.state import State
from receiver.gui.views import marks
from receiver.gui.views.plot import Plot

_TRAIL = 200


class Sky(Plot):
    """Each emitter with its ±σ ellipse, over a trail of earlier slots."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Elevation"
        self.across.degrees = self.up.degrees = True
        self.up.setWidth(52)
        self.points: deque[tuple[float, float, str]] = deque(maxlen=_TRAIL)
        self._heard: Heard | None = None
        self._truths: tuple[Truth, ...] = ()
        self._history: object = None

    def plot_state(self, state: State) -> None:
        if state.history is not self._history:
            self._history = state.history
            self.points.clear()
        self._heard = state.heard
        self.points.extend(
            (one.angle_deg, one.elevation_deg, theme.EMITTERS[emitter.colour])
            for emitter, one in (state.heard.sources.items() if state.heard else ())
            if one.status == "ok" and one.elevation_deg is not None
        )
        self._truths = state.detail.truths if state.detail else ()
        self.key = [marks.TRUTH] * bool(self._truths)
        flat = bool(state.setup and state.setup.estimation.find_elevation)
        self.set_limits((-state.fov_deg, state.fov_deg), (0 if flat else -90, 90), "Angle from forward")

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        painter.setClipRect(area)
        painter.setPen(Qt.PenStyle.NoPen)
        for x_deg, y_deg, colour in self.points:
            painter.setBrush(theme.faint(colour, 0.4))
            painter.drawEllipse(self.pixel_of(x_deg, y_deg), 2, 2)
        for each in self._truths:
            marks.paint_triangle(painter, self.pixel_of(each.angle_deg, each.elevation_deg), theme.TEXT)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for emitter, one in self._heard.sources.items() if self._heard else ():
            if (up_deg := one.elevation_deg) is not None:
                centre = self.pixel_of(one.angle_deg, up_deg)
                corner = self.pixel_of(one.angle_deg + one.sigma_deg, up_deg - (one.elevation_sigma_deg or 0))
                shape: marks.Shape = "line" if one.status == "ok" else "dashes"
                painter.setPen(marks.Style("", theme.EMITTERS[emitter.colour], shape).pen())
                painter.drawEllipse(centre, max(corner.x() - centre.x(), 6), max(corner.y() - centre.y(), 6))
        painter.setClipping(False)
