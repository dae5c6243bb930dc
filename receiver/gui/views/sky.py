"""Azimuth and elevation of the recent slots."""

from collections import deque

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter

from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.views import marks
from receiver.gui.views.plot import Plot
from receiver.results import Source

_TRAIL = 200
_RECENT = marks.Style("recent", theme.SKY, "dot")


class Sky(Plot):
    """Each emitter with its ±σ ellipse, over a trail of earlier slots."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Elevation"
        self.across.degrees = self.up.degrees = True
        self.up.setWidth(52)
        self.points: deque[tuple[float, float]] = deque(maxlen=_TRAIL)
        self._sources: list[Source] = []
        self._truths: list[tuple[float, float]] = []
        self._history: object = None

    def plot_state(self, state: State) -> None:
        if state.history is not self._history:
            self._history = state.history
            self.points.clear()
        self._sources = [
            each for each in (state.record.sources if state.record else ()) if each.elevation_deg is not None
        ]
        self.points.extend(
            (each.angle_deg, each.elevation_deg or 0.0) for each in self._sources if each.status == "ok"
        )
        self._truths = [
            (each.angle_deg, each.elevation_deg) for each in (state.detail.truths if state.detail else ())
        ]
        self.key = [_RECENT, marks.ESTIMATE, *[marks.TRUTH] * bool(self._truths)]
        flat = bool(state.setup and state.setup.estimation.find_elevation)
        self.set_limits((-state.fov_deg, state.fov_deg), (0 if flat else -90, 90), "Azimuth")
        if not (self._sources or self.points):
            self.empty_text = "No elevation: it needs a panel, or Find elevation on a flat array"

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        painter.setClipRect(area)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.faint(theme.SKY, 0.5))
        for point in self.points:
            painter.drawEllipse(self.pixel_of(*point), 2, 2)
        for point in self._truths:
            marks.paint_triangle(painter, self.pixel_of(*point), theme.TEXT)
        painter.setBrush(QColor(0, 0, 0, 0))
        for each in self._sources:
            elevation_deg = each.elevation_deg or 0.0
            centre = self.pixel_of(each.angle_deg, elevation_deg)
            size: QPointF = (
                self.pixel_of(
                    each.angle_deg + each.sigma_deg, elevation_deg - (each.elevation_sigma_deg or 0)
                )
                - centre
            )
            painter.setPen((marks.ESTIMATE if each.status == "ok" else marks.GUESS).pen())
            painter.drawEllipse(centre, max(size.x(), 6), max(size.y(), 6))
        painter.setClipping(False)
