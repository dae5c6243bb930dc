"""What the Cartesian views share: a quiet frame, axes that hold still, and marked directions."""

import math
import time
from collections.abc import Sequence

import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QPainter, QPaintEvent
from PyQt5.QtWidgets import QGraphicsItem, QGraphicsView

from hardware.units import wrap_deg
from receiver.gui import theme
from receiver.gui.state import Condition, State
from receiver.gui.views import marks
from receiver.gui.views.marks import Mark, Style
from receiver.gui.widgets.figures import direction_text, round_up, signed

_SHRINK_AFTER_S = 1.5
_GRID = "#2a3340"


class Range:
    """An axis range that grows at once and shrinks only after a while, so that it can be read."""

    def __init__(self, least: float) -> None:
        self._least = least
        self.reset()

    def reset(self) -> None:
        self.low, self.high, self._snug_s = math.inf, -math.inf, 0.0

    def fit(self, low: float, high: float) -> tuple[float, float]:
        """The range to show data from `low` to `high` in."""
        now_s, span = time.monotonic(), max(high - low, self._least)
        loose = self.high - self.low > 2 * span
        if not loose:
            self._snug_s = now_s
        if low < self.low or high > self.high or now_s - self._snug_s > _SHRINK_AFTER_S:
            spare, step = (span - (high - low)) / 2 + 0.06 * span, round_up(span / 20)
            low, high = math.floor((low - spare) / step) * step, math.ceil((high + spare) / step) * step
            merge = max(high, self.high) - min(low, self.low) <= 2 * span and not loose
            self.low, self.high = (min(low, self.low), max(high, self.high)) if merge else (low, high)
            self._snug_s = now_s
        return self.low, self.high


class Axis(pg.AxisItem):  # type: ignore[misc]
    """Round ticks with room between them. `degrees` makes them directions, and `true` bearings."""

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=_GRID, textPen=theme.DIM)
        self.degrees = self.true = self.whole = False
        self.lowest = -math.inf  # ticks below this have no label
        self.room = 56 if side == "bottom" else 36  # pixels for each label
        self.setStyle(tickFont=theme.font(12), tickTextOffset=5, tickAlpha=255)
        self.enableAutoSIPrefix(False)
        self.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)

    def boundingRect(self) -> QRectF:
        # pyqtgraph leaves out a label that crosses this, as those at the two ends would.
        return QRectF(super().boundingRect()).adjusted(-24, -10, 24, 10)

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        least = abs(high - low) * self.room / max(size, 1) or 1.0
        if self.degrees and least > 10:
            return [(next((step for step in (15, 30, 45, 90) if step >= least), 180), 0)]
        return [(round_up(max(least, 1) if self.whole else least), 0)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        decimals = max(math.ceil(-math.log10(spacing) - 1e-9), 0)
        if self.true:
            return [direction_text(value, 0.0, decimals) for value in values]
        if self.degrees:
            # The left end of a whole circle keeps its sign.
            ends = [value if self.orientation == "bottom" else wrap_deg(round(value, 9)) for value in values]
            return [f"{signed(value, decimals)}°" for value in ends]
        return [signed(value, decimals).lstrip("+") * bool(value >= self.lowest) for value in values]


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """A view. `refresh` is called only while it is in sight, and when there is something new."""

    def __init__(self) -> None:
        across, up = Axis("bottom"), Axis("left")
        super().__init__(background=theme.PANEL, axisItems={"bottom": across, "left": up}, enableMenu=False)
        self.across, self.up, self.box = across, up, self.plotItem.vb
        self.caption = self.empty_text = ""
        self.marks: list[Mark] = []
        self.tags = marks.Tags()
        self.key: list[Style] = []
        self._condition = Condition()
        self._limits: tuple[float, ...] = ()
        self._across_text = ""
        self.box.setMouseEnabled(False, False)
        self.box.disableAutoRange()
        self.plotItem.hideButtons()
        self.plotItem.layout.setContentsMargins(4, 32, 24, 4)
        for axis in (across, up):
            axis.setGrid(255)
            axis.setZValue(-1000)  # the grid goes behind the data
        up.setWidth(44)
        across.setHeight(42)
        # Left to itself, the scene would ask for a second painting of each frame.
        self.setViewportUpdateMode(QGraphicsView.NoViewportUpdate)
        self.box.sigResized.connect(self.repaint_soon)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setAcceptDrops(False)  # so that a dropped file reaches the window
        self.viewport().setAcceptDrops(False)
        self.setMinimumSize(260, 150)

    def refresh(self, state: State) -> None:
        self._condition, self.empty_text = state.condition, ""
        self.plot_state(state)
        self.repaint_soon()

    def repaint_soon(self) -> None:
        """Call this after changing an item outside `refresh`."""
        self.viewport().update()

    def plot_state(self, state: State) -> None:
        """Set the items, the limits, the caption and the marks."""
        raise NotImplementedError

    def set_limits(self, across: tuple[float, float], up: tuple[float, float], across_text: str) -> None:
        """Show this much. Axes are slow to draw, so they are left alone if they can be."""
        if (*across, *up) != self._limits:
            self._limits = (*across, *up)
            self.box.setRange(xRange=across, yRange=up, padding=0)
        self._across_text = across_text

    def area(self) -> QRectF:
        """Where the data are, in the widget's pixels."""
        return QRectF(self.box.mapRectToScene(self.box.rect()))

    def pixel_of(self, x: float, y: float = 0.0) -> QPointF:
        """Where a point of the data is."""
        (left, right), (low, high) = self.box.viewRange()
        area = self.area()
        return QPointF(
            area.left() + (x - left) / (right - left) * area.width(),
            area.bottom() - (y - low) / (high - low) * area.height(),
        )

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self.viewport()) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            area = self.area()
            self.paint_over(painter, area)
            marks.paint_heading(painter, self.width(), self.caption, self.key + marks.styles_of(self.marks))
            below = QRectF(area.left(), self.height() - 24, area.width(), 20)
            painter.drawText(below, Qt.AlignmentFlag.AlignCenter, self._across_text)
            marks.paint_veil(painter, QRectF(self.rect()), self._condition, self.empty_text)

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        """Draw in pixels, over the items."""
        raise NotImplementedError


def bars(colour: str) -> pg.BarGraphItem:
    """An empty set of bars, to be given `x0`, `x1`, `y0` and `y1`."""
    return pg.BarGraphItem(
        x0=[], x1=[], y0=[], y1=[], width=None, height=None, brush=colour, pen=pg.mkPen(None)
    )


def no_detail_text(state: State) -> str:
    """What to say in a view that has no `Detail`. While slots are coming, it is about to get one."""
    return "This view needs another slot: step, or play on" if state.condition.word else ""
