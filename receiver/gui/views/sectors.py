"""Each sector's power as a bar, against angle."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QLineF, QPointF, QRectF
from PyQt5.QtGui import QMouseEvent, QPainter

from hardware.array import Real
from receiver.gui import theme
from receiver.gui.selection import Selector
from receiver.gui.state import State
from receiver.gui.views import marks
from receiver.gui.views.plot import Plot, Range, bars

_DEPTH_DB = 50.0


def sector_edges(sector_deg: Sequence[float], fov_deg: float) -> Real:
    """The n + 1 edges of n rising sectors, half-way between neighbours.

    The outermost reach the edge of the field, unless that leaves room for sectors yet to be visited.
    """
    centres = np.array(sector_deg)
    between = (centres[1:] + centres[:-1]) / 2
    if not len(between):
        return np.asarray(centres[0] + np.array([-0.05, 0.05]) * fov_deg)
    first, last = 2 * centres[0] - between[0], 2 * centres[-1] - between[-1]
    if first + fov_deg < 1.5 * (between[0] - first):
        first = min(first, -fov_deg)
    if fov_deg - last < 1.5 * (last - between[-1]):
        last = max(last, fov_deg)
    return np.concatenate([[first], between, [last]])


class SectorBars(Plot):
    """The emitters are upright lines across the bars."""

    def __init__(self, selector: Selector) -> None:
        super().__init__()
        self.caption = "Power in each sector, dBFS"
        self.across.degrees = True
        self.bars = bars(theme.BAR)
        self.addItem(self.bars)
        self._selector, self._scale, self._levels = selector, Range(10.0), (-60.0, 0.0)
        self._outline, self._no_outline = pg.mkPen("#1f5578"), pg.mkPen(None)

    def plot_state(self, state: State) -> None:
        record, edges, power_db = state.record, np.empty(0), np.empty(0)
        if record and record.sector_deg and len(record.sector_deg) == len(record.sector_power_db):
            edges = sector_edges(record.sector_deg, state.fov_deg).clip(-state.fov_deg, state.fov_deg)
            power_db = np.nan_to_num(record.sector_power_db, nan=-300).clip(-300, 800)
            high = float(power_db.max())
            low = max(float(power_db.min()), high - _DEPTH_DB)
            # Noise alone must look flat and low, not be stretched into peaks.
            self._levels = self._scale.fit(low - 1, max(high + 0.05 * (high - low), low + 10))
        elif record:
            self.empty_text = "This slot has no sector powers"
        self.set_limits((-state.fov_deg, state.fov_deg), self._levels, "Angle from forward")
        # An outline parts the bars evenly, where gaps of under a pixel would shimmer.
        outline = self._outline if 3 * len(power_db) < self.area().width() else self._no_outline
        floor = np.full(len(power_db), self._levels[0])
        self.bars.setOpts(x0=edges[:-1], x1=edges[1:], y0=floor, y1=np.maximum(power_db, floor), pen=outline)
        self.marks = marks.marks_of(state, " true")

    def mousePressEvent(self, event: QMouseEvent) -> None:
        off = {m.emitter: abs(self.pixel_of(m.angle_deg).x() - event.x()) for m in self.marks if m.emitter}
        self._selector.emitter(self.tags.at(event.localPos(), off))

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        seen = [(mark, self.pixel_of(mark.angle_deg).x()) for mark in self.marks]
        seen = [(mark, x) for mark, x in seen if area.left() - 1 <= x <= area.right() + 1]
        for mark, x in seen:
            if mark.style is marks.TRUTH:
                marks.paint_triangle(painter, QPointF(x, area.bottom() - 11), mark.style.colour)
                continue
            half = self.pixel_of(mark.angle_deg + min(mark.sigma_deg, 360)).x() - x
            band = QRectF(x - half, area.top(), 2 * half, area.height()) & area
            painter.fillRect(band, theme.faint(mark.style.colour, 0.18))
            painter.setPen(mark.style.pen(5 if mark.selected else 2))
            painter.drawLine(QLineF(x, area.top() + 1, x, area.bottom() - 1))
        self.tags = marks.Tags()
        for mark, x in sorted(seen, key=lambda each: each[1]):
            if mark.label:
                self.tags.paint(painter, mark, QPointF(x, area.top()), area)
