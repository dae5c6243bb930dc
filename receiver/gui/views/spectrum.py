"""The spectrum over its waterfall, where a click selects a signal and a drag a band."""

from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QImage, QMouseEvent, QPainter, QWheelEvent

from receiver.gui import theme
from receiver.gui.selection import Selector
from receiver.gui.state import State
from receiver.gui.views import marks
from receiver.gui.views.plot import Plot, Range, no_detail_text
from receiver.gui.widgets.figures import round_up
from receiver.results import Detail

_FEWEST_ROWS, _ROWS = 30, 240  # the waterfall is stretched while it has few
_SPECTRUM_SHARE = 0.4  # of the height
_DEPTH_DB, _SHADE_DB = 100.0, 30.0
_CLICK_PIXELS = 6
_FEWEST_BINS = 16
# A cell of the waterfall is its shade × `_HUES` + its hue, so the greatest of several is the strongest.
_SHADES, _HUES = 64, len(theme.EMITTERS) + 1
_GREY = _HUES - 1


def _palette() -> np.typing.NDArray[np.uint32]:
    level = np.linspace(0, 1, _SHADES)[:, None, None]
    hues = np.array([QColor(each).getRgb()[:3] for each in theme.EMITTERS]) * (0.45 + 0.55 * level)
    rgb = np.hstack([hues, (16, 20, 26) + 200 * level]).astype(np.uint32).reshape(-1, 3)
    return np.asarray(0xFF000000 | rgb[:, 0] << 16 | rgb[:, 1] << 8 | rgb[:, 2], np.uint32)


class Spectrum(Plot):
    """`cells` (rows, bins) has the newest spectrum first. `zoom` is the part in view, in cycles a sample."""

    def __init__(self, selector: Selector, state: State) -> None:
        super().__init__()
        self._selector, self._state = selector, state
        self.curve, self.held = pg.PlotCurveItem(pen=theme.SKY), pg.PlotCurveItem(pen=marks.HELD.pen(1))
        self.addItem(self.curve)
        self.addItem(self.held)
        self.across.room = 68
        self.cells = np.full((_FEWEST_ROWS, 1), _GREY, np.uint16)
        self.zoom = (-0.5, 0.5)
        self._palette, self._scale = _palette(), Range(20.0)
        self._detail: Detail | None = None
        self._band: object = None
        self._filled = 0
        self._power_db = np.empty(0)
        self._centre, self._width = 0.0, 1.0  # of the whole band, in the axis's unit
        self._drag: list[float] = []  # where a drag began and where it is, in pixels

    def take(self) -> None:
        """Add any new spectrum to the waterfall. This is called whether or not the view is in sight."""
        state, detail = self._state, self._state.spectrum
        if detail is self._detail or state.setup is None:
            return
        self._detail, info = detail, state.setup.info
        self._power_db = power_db = np.array(detail.rf_power_db if detail else (), float)
        bins = len(power_db)
        if (band := (state.history, info.frequency_hz, state.rate_hz, bins)) != self._band:
            self._band, self.zoom, self._filled = band, (-0.5, 0.5), 0
            self.cells = np.full((_FEWEST_ROWS, max(bins, 1)), _GREY, np.uint16)
        if not bins:
            return
        hue, rate_hz = np.full(bins, _GREY), state.rate_hz or 1.0
        heard = state.heard.sources.items() if state.heard else ()
        for emitter, one in sorted(heard, key=lambda each: -(each[1].bandwidth_hz or 0)):
            if one.status == "ok" and one.bandwidth_hz:
                apart = np.abs(np.arange(bins) - bins // 2 - (one.offset_hz or 0.0) / rate_hz * bins)
                hue[apart <= one.bandwidth_hz / rate_hz * bins / 2 + 0.5] = emitter.colour
        shade = ((power_db - np.percentile(power_db, 20)) / _SHADE_DB).clip(0, 1) * (_SHADES - 1)
        row, self._filled = np.nan_to_num(shade).astype(int) * _HUES + hue, min(self._filled + 1, _ROWS)
        self.cells = np.vstack([row.astype(np.uint16), self.cells[: max(self._filled, _FEWEST_ROWS) - 1]])

    def plot_state(self, state: State) -> None:
        centre_hz = state.setup.info.frequency_hz if state.setup else None
        self._centre, self._width, text = 0.0, 1.0, "Cycles a sample"
        if state.rate_hz:
            self._centre, self._width = (centre_hz or 0.0) / 1e6, state.rate_hz / 1e6
            text = "MHz" if centre_hz else "MHz from the centre"
        for curve, detail in ((self.curve, self._detail), (self.held, state.held and state.held[1])):
            power_db = np.array(detail.rf_power_db if detail else (), float)
            cycles = (np.arange(len(power_db)) - len(power_db) // 2) / max(len(power_db), 1)
            curve.setData(self._centre + cycles * self._width, power_db)
        low, high = -100.0, 0.0
        if len(power_db := self._power_db):
            low, high = self._scale.fit(max(power_db.min(), power_db.max() - _DEPTH_DB), power_db.max() + 3)
        else:
            self.empty_text = no_detail_text(state)
        self.up.lowest, self.up.room = low, 24
        left, right = (self._centre + each * self._width for each in self.zoom)
        self.set_limits((left, right), (high - (high - low) / _SPECTRUM_SHARE, high), text)
        self.caption = "Power, dBFS  ·  click a signal, drag a band, scroll to zoom"

    def x_of(self, offset_hz: float) -> float:
        """The pixel of an offset from the centre."""
        return self.pixel_of(self._centre + offset_hz / (self._state.rate_hz or 1.0) * self._width).x()

    def _cycles_at(self, x: float) -> float:
        area, (left, right) = self.area(), self.zoom
        return left + min(max((x - area.left()) / area.width(), 0.0), 1.0) * (right - left)

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        state, bins = self._state, self.cells.shape[1]
        below = area.adjusted(0, _SPECTRUM_SHARE * area.height(), 0, 0)
        # Each pixel takes the strongest of its bins, or a narrow carrier would fall between two.
        edges = np.linspace(*self.zoom, max(int(area.width()), 1), endpoint=False) * bins + bins // 2 + 0.5
        first = edges.astype(int).clip(0, bins - 1)
        cells = self.cells[:, first]
        for more in range(1, int(np.diff(first).max(initial=1))):
            cells = np.maximum(cells, self.cells[:, np.minimum(first + more, bins - 1)])
        pixels = self._palette.take(cells).tobytes()
        painter.drawImage(below, QImage(pixels, len(first), len(cells), QImage.Format.Format_RGB32))

        painter.setClipRect(area)
        if ends := self._drag or list(map(self.x_of, state.band_hz or ())):
            painter.setPen(QColor(theme.TEXT))
            painter.setBrush(theme.faint(theme.TEXT, 0.12))
            painter.drawRect(QRectF(min(ends), area.top() - 2, max(ends) - min(ends), area.height() + 4))
        self.tags, shown = marks.Tags(), marks.marks_of(state) if state.rate_hz else []
        placed = [(self.x_of(mark.emitter.offset_hz), mark, mark.emitter) for mark in shown if mark.emitter]
        for x, mark, emitter in sorted(placed, key=lambda each: each[0]):
            half = max(self.x_of(emitter.offset_hz + (emitter.source.bandwidth_hz or 0) / 2) - x, 1.5)
            strip = QRectF(x - half, area.top(), 2 * half, below.top() - area.top())
            painter.fillRect(strip, theme.faint(mark.style.colour, 0.4 if mark.selected else 0.18))
            if mark.label and strip.intersects(area):
                self.tags.paint(painter, replace(mark, label=mark.label[:1]), QPointF(x, area.top()), area)
        painter.setClipping(False)

    def wheelEvent(self, event: QWheelEvent) -> None:
        at, (left, right) = self._cycles_at(event.position().x()), self.zoom
        least = min(_FEWEST_BINS / self.cells.shape[1], 1.0)
        width = min(max((right - left) * 0.7 ** (event.angleDelta().y() / 120), least), 1.0)
        self._look(at - (at - left) / (right - left) * width, width)

    def _look(self, left: float, width: float) -> None:
        left = min(max(left, -0.5), 0.5 - width)
        self.zoom = (left, left + width)
        self.refresh(self._state)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._drag = [event.x()] * 2 if event.button() == Qt.MouseButton.LeftButton else []

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._drag:
            self._drag[1] = event.x()
            self.repaint_soon()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        drag, self._drag, rate_hz = self._drag, [], self._state.rate_hz or 1.0
        self.repaint_soon()
        if not drag or not len(self._power_db):
            return
        pixel_hz = (self.zoom[1] - self.zoom[0]) * rate_hz / self.area().width()
        if abs(event.x() - drag[0]) > _CLICK_PIXELS:
            step_hz = round_up(pixel_hz / 4)  # no finer than a hand can point, so that the numbers are round
            ends_hz = (self._cycles_at(x) * rate_hz for x in (drag[0], event.x()))
            low, high = sorted(int(each / step_hz) * step_hz for each in ends_hz)
            if high > low:
                self._selector.band(low, high)
        elif tagged := self.tags.at(event.localPos()):
            self._selector.emitter(tagged)
        else:
            bins = len(self._power_db)
            offset_hz = (np.arange(bins) - bins // 2) * rate_hz / bins
            slack_hz = max(_CLICK_PIXELS * pixel_hz, rate_hz / bins)
            near = np.flatnonzero(np.abs(offset_hz - self._cycles_at(event.x()) * rate_hz) <= slack_hz)
            self._selector.signal(offset_hz.item(near[self._power_db[near].argmax()]), slack_hz)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._selector.clear()
        self._look(-0.5, 1.0)
