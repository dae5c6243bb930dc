"""Each emitter's angle over time, with its track, and the error band of the one in the readout."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetrics, QPainter, QPen

from hardware.array import Real
from receiver.gui import theme
from receiver.gui.history import COLOUR, DOUBTFUL, EMITTER, INDEX, OK, SIGMA, SLOT, TRACK, TRUTH
from receiver.gui.state import State
from receiver.gui.views.marks import Style
from receiver.gui.views.plot import Plot, Range, bars
from receiver.gui.widgets.figures import round_up

_COLUMNS = 250
_GUESS = Style("in doubt", theme.DIM, "cross")
_BAND = Style("error", "#2a506b", "block")
_TRACK = Style("smoothed", theme.DIM, "line")
_TRUTH = Style("simulated", theme.TEXT, "dashes")


class AngleHistory(Plot):
    """Where slots share a column, their least and greatest angles are drawn, so no outlier is lost.

    `estimates`, `guesses`, `track` and `truth` are (n, 3): a point as plotted, and its colour's number.
    NaN breaks a line. A circle's axis is cut where nothing is, so that a track through ±180° stays whole.
    """

    def __init__(self) -> None:
        super().__init__()
        self.up.degrees, self.up.room = True, 24
        self.whole_field = False
        self.band = bars(_BAND.colour)
        self.addItem(self.band)
        self.estimates = self.guesses = self.track = self.truth = np.empty((0, 3))
        self._scale = Range(2e-4)
        self._cut_deg, self._wraps = -180.0, False

    def plot_state(self, state: State) -> None:
        history, true = state.history, state.heading_deg is not None
        if true != self.up.true:
            self.up.true, self.up.picture = true, None
        self.caption, self._wraps = "True bearing" if true else "Angle", true or state.fov_deg >= 180
        rows = history.rows[history.rows[:, EMITTER] >= 0]
        if not len(rows):
            self.estimates = self.guesses = self.track = self.truth = np.empty((0, 3))
            self.band.setOpts(x0=[], x1=[], y0=[], y1=[])
            self._show(state, np.empty(0))
            return
        # The rows of one emitter come together. A slot keeps its column as they scroll.
        slots = history.count - history.rows[0, INDEX]
        stride = math.ceil(round_up(max(slots, len(rows) / 4)) / _COLUMNS)
        if np.ptp(rows[:, EMITTER]):
            rows = rows[np.argsort(rows[:, EMITTER], kind="stable")]
        column = rows[:, INDEX].astype(int) // stride
        changes = (np.diff(rows[:, EMITTER]) != 0) | (np.diff(column) != 0)
        starts = np.append(0, np.flatnonzero(changes) + 1)
        ends = np.append(starts[1:], len(rows)) - 1
        last = rows[ends]
        x, colour = history.ages(last), last[:, COLOUR]
        if self._wraps:
            self._move_cut(last[np.argsort(x)][:, [OK, DOUBTFUL, TRACK, TRUTH]])

        def placed(angle_deg: Real) -> Real:
            turns = np.floor((angle_deg - self._cut_deg) / 360) if self._wraps else 0
            return np.asarray(angle_deg - 360 * turns)

        def extremes(angle_deg: Real) -> Real:
            both = [np.fmin.reduceat(angle_deg, starts), np.fmax.reduceat(angle_deg, starts)]
            points = np.vstack([np.column_stack([x, y, colour]) for y in both[: 1 + (stride > 1)]])
            return np.asarray(points[np.isfinite(points[:, 1])])

        ok = placed(rows[:, OK])
        self.estimates, self.guesses = extremes(ok), extremes(placed(rows[:, DOUBTFUL]))
        # A seek, a loop, a silence or another emitter is no movement.
        step = np.diff(x, prepend=np.inf)
        typical = max(float(np.median(step[step > 0])) if step.max() > 0 else 0.0, history.span / _COLUMNS)
        joined = (np.diff(last[:, EMITTER]) == 0) & (np.diff(last[:, SLOT]) > 0) & (step[1:] <= 8 * typical)
        self.track, self.truth = (_line(x, placed(last[:, each]), colour, joined) for each in (TRACK, TRUTH))

        sigma = np.minimum(rows[:, SIGMA], 180)
        low, high = np.fmin.reduceat(ok - sigma, starts), np.fmax.reduceat(ok + sigma, starts)
        # Across a step, or the cut in a circle, one band would pass for a huge error.
        jumps = high - low > 12 * np.fmax.reduceat(sigma, starts)
        low, high = np.where(jumps, (ok - sigma)[ends], low), np.where(jumps, (ok + sigma)[ends], high)
        has = np.isfinite(low) & (last[:, EMITTER] == (state.lead.number if state.lead else -1))
        left = x - np.where(np.append(False, joined), step, typical)
        self.band.setOpts(x0=left[has] + typical / 2, x1=x[has] + typical / 2, y0=low[has], y1=high[has])
        drawn = [(_BAND, low[has]), (_GUESS, self.guesses), (_TRACK, self.track), (_TRUTH, self.truth)]
        self.key = [style for style, points in drawn if len(points)]
        self._show(state, np.concatenate([low[has], high[has], self.estimates[:, 1], self.guesses[:, 1]]))

    def _show(self, state: State, heard: Real) -> None:
        field = (self._cut_deg, self._cut_deg + 360) if self._wraps else (-state.fov_deg, state.fov_deg)
        if self.whole_field or not len(heard):
            self._scale.reset()
            low, high = field
        else:
            every = np.concatenate([heard, self.track[:, 1], self.truth[:, 1]])
            reach = field if self._wraps else (-state.reach_deg, state.reach_deg)
            low, high = self._scale.fit(*np.clip([np.nanmin(every), np.nanmax(every)], *reach).tolist())
        span, unit = state.history.span, "Seconds" if state.history.by_clock else "Results"
        self.set_limits((-span, 0.015 * span), (low, high), f"{unit} before the newest")
        spacing = self.up.tickSpacing(low, high, self.area().height())[0][0]
        labels = self.up.tickStrings([low, high, -179.0 if self._wraps else -10.0], 1, spacing)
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
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for number in np.unique(np.append(self.estimates[:, 2], self.guesses[:, 2])).tolist():
            colour = QColor(theme.EMITTERS[int(number)])
            series = (self.estimates, self.guesses, self.track)
            dots, guesses, track = (self._pixels(each[each[:, 2] == number]) for each in series)
            cap = Qt.PenCapStyle.RoundCap if few else Qt.PenCapStyle.SquareCap
            painter.setRenderHint(QPainter.Antialiasing, few)
            painter.setPen(QPen(colour, 5 if few else 3, cap=cap))
            polygon = pg.functions.create_qpolygonf(len(dots))
            pg.functions.ndarray_from_qpolygonf(polygon)[:] = dots
            painter.drawPoints(polygon)
            painter.setRenderHint(QPainter.Antialiasing)
            # Hairlines: Qt strokes a wide jagged line very slowly.
            painter.setPen(QPen(colour, 0))
            arms = guesses[:, None] + np.array([[-3, -3], [3, 3], [-3, 3], [3, -3]])
            painter.drawPath(pg.arrayToQPath(*arms.reshape(-1, 2).T, connect="pairs"))
            painter.drawPath(pg.arrayToQPath(*track.T, connect="finite"))
        painter.setPen(_TRUTH.pen(0))
        painter.drawPath(pg.arrayToQPath(*self._pixels(self.truth).T, connect="finite"))
        painter.restore()

    def _pixels(self, points: Real) -> Real:
        origin, unit = self.pixel_of(0, 0), self.pixel_of(1, 1)
        pixels = points[:, :2] * (unit.x() - origin.x(), unit.y() - origin.y()) + (origin.x(), origin.y())
        return np.asarray(pixels.clip(-1e4, 1e4))


def _distance(angle_deg: Real, from_deg: float) -> Real:
    return np.asarray(np.abs((angle_deg - from_deg + 180) % 360 - 180))


def _line(x: Real, y: Real, colour: Real, joined: np.typing.NDArray[np.bool_]) -> Real:
    if not np.isfinite(y).any():
        return np.empty((0, 3))
    points, cuts = np.column_stack([x, y, colour]), np.flatnonzero(~joined | (np.abs(np.diff(y)) > 180)) + 1
    return np.insert(points, cuts, points[cuts] * (np.nan, np.nan, 1), axis=0)
