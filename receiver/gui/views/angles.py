"""Angle over time, with its error band, the track and the truth."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetrics, QPainter, QPen

from hardware.array import Real
from receiver.gui import theme
from receiver.gui.history import DOUBTFUL, OK, OTHERS, SIGMA, SLOT, TRACK, TRUTH
from receiver.gui.state import State
from receiver.gui.views.marks import Style
from receiver.gui.views.plot import Plot, Range, age_caption, bars

_COLUMNS = 250
_ESTIMATE = Style("estimate", theme.YELLOW, "dot")
_GUESS = Style("ambiguous", theme.ORANGE, "cross")
_BAND = Style("±σ", "#2a506b", "block")
_TRACK = Style("track", theme.GREEN, "line")
_TRUTH = Style("truth", theme.TEXT, "dashes")


class AngleHistory(Plot):
    """Where slots share a column, their least and greatest angles are drawn, so no outlier is lost.

    `estimates`, `guesses`, `track` and `truth` are (n, 2) points as plotted; NaN breaks a line.
    On a circle the axis is cut where nothing is, so that a track through ±180° stays in one piece.
    """

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Angle"
        self.up.degrees = True
        self.whole_field = False
        self.band = bars(_BAND.colour)
        self.addItem(self.band)
        self.estimates = self.guesses = self.track = self.truth = np.empty((0, 2))
        self._scale = Range(2e-4)
        self._cut_deg = -180.0

    def plot_state(self, state: State) -> None:
        history = state.history
        rows, ages, starts = history.rows, history.ages(), history.column_starts(_COLUMNS)
        across = (-history.span, 0.015 * history.span)
        if not len(rows):
            self.estimates = self.guesses = self.track = self.truth = np.empty((0, 2))
            self.band.setOpts(x0=[], x1=[], y0=[], y1=[])
            self.set_limits(across, (-state.fov_deg, state.fov_deg), age_caption(state))
            return
        ends = np.append(starts[1:], len(rows)) - 1
        x, last = ages[ends], rows[ends]
        if state.wraps:
            self._move_cut(last[:, [OK, DOUBTFUL, TRACK, TRUTH, *range(OTHERS, rows.shape[1])]])

        def placed(angle_deg: Real) -> Real:
            turns = np.floor((angle_deg - self._cut_deg) / 360) if state.wraps else 0
            return np.asarray(angle_deg - 360 * turns)

        def extremes(angle_deg: Real) -> list[Real]:
            both = [np.fmin.reduceat(angle_deg, starts), np.fmax.reduceat(angle_deg, starts)]
            return both[: 1 + (len(starts) < len(rows))]

        ok, others = placed(rows[:, OK]), placed(last[:, OTHERS:])
        sure = np.isfinite(last[:, OK, None])
        self.estimates = _points(x, [*extremes(ok), *np.where(sure, others, np.nan).T])
        self.guesses = _points(x, [*extremes(placed(rows[:, DOUBTFUL])), *np.where(sure, np.nan, others).T])
        # A seek, a loop or a silence is no movement of the emitter.
        typical = max(float(np.median(np.diff(x))) if len(x) > 1 else 0.0, history.span / _COLUMNS)
        breaks = (np.diff(last[:, SLOT]) <= 0) | (np.diff(x) > 8 * typical)
        self.track = _line(x, placed(last[:, TRACK]), breaks)
        self.truth = _line(x, placed(last[:, TRUTH]), breaks)

        sigma = np.minimum(rows[:, SIGMA], 180)
        low, high = np.fmin.reduceat(ok - sigma, starts), np.fmax.reduceat(ok + sigma, starts)
        # Across a step, or the cut in a circle, one band would pass for a huge error.
        jumps = high - low > 12 * np.fmax.reduceat(sigma, starts)
        low, high = np.where(jumps, (ok - sigma)[ends], low), np.where(jumps, (ok + sigma)[ends], high)
        has = np.isfinite(low)
        step = np.diff(x, prepend=x[0] - typical)
        left = x - np.where(step > 8 * typical, typical, step)
        self.band.setOpts(x0=left[has] + typical / 2, x1=x[has] + typical / 2, y0=low[has], y1=high[has])
        drawn = [(_ESTIMATE, self.estimates), (_BAND, low[has]), (_GUESS, self.guesses)]
        drawn += [(_TRACK, self.track), (_TRUTH, self.truth)]
        self.key = [style for style, points in drawn if len(points)]
        heard = np.concatenate([low[has], high[has], self.estimates[:, 1], self.guesses[:, 1]])
        self._show(state, across, heard)

    def _show(self, state: State, across: tuple[float, float], heard: Real) -> None:
        field = (self._cut_deg, self._cut_deg + 360) if state.wraps else (-state.fov_deg, state.fov_deg)
        if self.whole_field or not len(heard):
            self._scale.reset()
            low, high = field
        else:
            every = np.concatenate([heard, self.track[:, 1], self.truth[:, 1]])
            reach = field if state.wraps else (-state.history.reach_deg, state.history.reach_deg)
            low, high = self._scale.fit(*np.clip([np.nanmin(every), np.nanmax(every)], *reach).tolist())
        self.set_limits(across, (low, high), age_caption(state))
        spacing = self.up.tickSpacing(low, high, self.area().height())[0][0]
        labels = self.up.tickStrings([low, high, -179.0 if state.wraps else -10.0], 1, spacing)
        width = max(map(QFontMetrics(theme.font(12)).horizontalAdvance, labels)) + 14
        if width != self.up.fixedWidth:
            self.up.setWidth(width)

    def _move_cut(self, angle_deg: Real) -> None:
        """Keep the cut clear of the angles (columns, kinds); if they go all round, of the newest."""
        heard = angle_deg[np.isfinite(angle_deg)]
        if not len(heard) or _distance(heard, self._cut_deg).min() > 10:
            return
        rising = np.sort(heard % 360)
        gaps = np.diff(rising, append=rising[0] + 360)
        if gaps.max() > 60:
            cut_deg = rising[gaps.argmax()] + gaps.max() / 2
        elif _distance(heard[-1:], self._cut_deg)[0] < 30:
            cut_deg = heard[-1] + 180
        else:
            return
        self._cut_deg = round(float(cut_deg) / 15) * 15 % 360 - 360.0
        self._scale.reset()

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        # Drawn here because pyqtgraph's scatter plots and wide lines cost several times as much.
        painter.save()
        painter.setClipRect(area.adjusted(0, -3, 0, 3))
        few = len(self.estimates) < 120
        dot = QPen(QColor(_ESTIMATE.colour), 5 if few else 3)
        dot.setCapStyle(Qt.PenCapStyle.RoundCap if few else Qt.PenCapStyle.SquareCap)
        painter.setRenderHint(QPainter.Antialiasing, few)
        painter.setPen(dot)
        pixels = self._pixels(self.estimates)
        polygon = pg.functions.create_qpolygonf(len(pixels))
        pg.functions.ndarray_from_qpolygonf(polygon)[:] = pixels
        painter.drawPoints(polygon)
        painter.setRenderHint(QPainter.Antialiasing)
        arms = self._pixels(self.guesses)[:, None] + np.array([[-3, -3], [3, 3], [-3, 3], [3, -3]])
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(QPen(QColor(_GUESS.colour), 0))
        painter.drawPath(pg.arrayToQPath(*arms.reshape(-1, 2).T, connect="pairs"))
        for style, points in ((_TRUTH, self.truth), (_TRACK, self.track)):
            path = pg.arrayToQPath(*self._pixels(points).T, connect="finite")
            pen = style.pen(0)
            painter.setPen(pen)
            # Hairlines side by side: Qt strokes a wide jagged line very slowly.
            ratio = self.devicePixelRatioF()
            for shift in range(round((2 if style is _TRACK else 1) * ratio)):
                painter.drawPath(path.translated(shift / ratio / 2, shift / ratio))
        painter.restore()

    def _pixels(self, points: Real) -> Real:
        origin, unit = self.pixel_of(0, 0), self.pixel_of(1, 1)
        pixels = points * (unit.x() - origin.x(), unit.y() - origin.y()) + (origin.x(), origin.y())
        return np.asarray(pixels.clip(-1e4, 1e4))


def _distance(angle_deg: Real, from_deg: float) -> Real:
    return np.asarray(np.abs((angle_deg - from_deg + 180) % 360 - 180))


def _points(x: Real, series: list[Real]) -> Real:
    points = np.column_stack([np.tile(x, len(series)), np.concatenate(series)])
    return points[np.isfinite(points[:, 1])]


def _line(x: Real, y: Real, breaks: np.typing.NDArray[np.bool_]) -> Real:
    if not np.isfinite(y).any():
        return np.empty((0, 2))
    cuts = np.flatnonzero(breaks | (np.abs(np.diff(y)) > 180)) + 1
    return np.insert(np.column_stack([x, y]), cuts, np.nan, axis=0)
