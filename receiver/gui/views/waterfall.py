"""Sector power over time."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QLinearGradient, QPainter

from receiver.gui import theme
from receiver.gui.history import NO_POWER, History
from receiver.gui.state import State
from receiver.gui.views.plot import Plot, Range, age_caption
from receiver.gui.widgets.figures import signed

_COLUMNS = 250
_DEPTH_DB = 40.0


class Waterfall(Plot):
    """On the same axes as the angle over time. Slots that share a column show their greatest power."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Power in each sector, dBFS"
        self.up.degrees = True
        self.up.setWidth(52)
        # Viridis rises steadily in lightness, so it reads the same without colour vision.
        self._colours = pg.colormap.get("viridis").getLookupTable(nPts=255, alpha=False)
        self._table = np.vstack([np.array(QColor(theme.PANEL).getRgb()[:3]), self._colours]).astype(np.uint8)
        self.image = pg.ImageItem(axisOrder="col-major")
        self.addItem(self.image)
        self._scale, self._levels = Range(10.0), (-60.0, 0.0)
        self._history: History | None = None
        self._peaks: dict[tuple[int, int], np.typing.NDArray[np.int16]] = {}

    def plot_state(self, state: State) -> None:
        history = state.history
        self.set_limits((-history.span, 0), (-state.fov_deg, state.fov_deg), age_caption(state))
        self.image.setVisible(bool(history.count))
        if not history.count:
            return
        starts = history.column_starts(_COLUMNS)
        ends = np.append(starts[1:], len(history.rows))
        centi_db = self._columns(history, starts.tolist(), ends.tolist())
        known = centi_db > NO_POWER
        if known.any():
            high = float(centi_db.max()) / 100
            low = max(float(centi_db.min(where=known, initial=32000)) / 100, high - _DEPTH_DB)
            self._levels = self._scale.fit(low, max(high, low + 10))
        low, high = self._levels
        shade = (centi_db * np.float32(0.01) - low) * np.float32(254 / (high - low)) + 1
        shades = shade.clip(1, 255).astype(np.uint8) * known

        # Each strip of the picture takes the column of its time, or stays blank in a silence.
        x, strips = history.ages()[ends - 1], 2 * _COLUMNS
        at = (np.arange(strips) + 0.5 - strips) / strips * history.span
        column = np.searchsorted(x, at).clip(0, len(x) - 1)
        typical = float(np.median(np.diff(x))) if len(x) > 1 else 1.0
        filled = x[column] - at <= np.where(column > 0, max(8 * typical, history.span / 50), typical)
        self.image.setImage(shades[column] * filled[:, None], autoLevels=False, levels=None, lut=self._table)
        self.image.setRect(QRectF(-history.span, -history.reach_deg, history.span, 2 * history.reach_deg))

    def _columns(self, history: History, starts: list[int], ends: list[int]) -> np.typing.NDArray[np.int16]:
        """The greatest power (columns, bins) over each run of rows. Only new runs are worked out."""
        power, before = history.power, self._peaks if history is self._history else {}
        first = history.count - len(power)
        self._history, self._peaks = history, {}
        for start, end in zip(starts, ends, strict=True):
            run = (first + start, first + end)
            self._peaks[run] = before[run] if run in before else power[start:end].max(axis=0)
        return np.array(list(self._peaks.values()))

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        strip = QRectF(area.right() - 130, 10, 100, 10)
        shades = QLinearGradient(strip.topLeft(), strip.topRight())
        for step in range(0, 255, 18):
            shades.setColorAt(step / 252, QColor(*self._colours[step].tolist()))
        painter.fillRect(strip, shades)
        painter.setFont(theme.font(12))
        painter.setPen(QColor(theme.DIM))
        low, high = (signed(level_db, 0) for level_db in self._levels)
        painter.drawText(QRectF(strip.left() - 66, 8, 60, 16), Qt.AlignmentFlag.AlignRight, low)
        painter.drawText(QPointF(strip.right() + 6, 19), high)
