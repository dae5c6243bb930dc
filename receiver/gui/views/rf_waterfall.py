"""The band over time, with each emitter coloured by its bearing."""

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter

from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.views.plot import Plot, no_detail_text
from receiver.results import Detail

_ROWS, _COLUMNS = 150, 512
_DEPTH_DB = 30.0


def bearing_colour(angle_deg: float, reach_deg: float) -> QColor:
    """A hue for each angle. On a line the two ends differ; on a circle they meet."""
    share = min(max((angle_deg + reach_deg) / (2 * reach_deg), 0.0), 1.0)
    return QColor.fromHsvF(share % 1 if reach_deg > 90 else 0.8 * share, 0.6, 1.0)


class RfWaterfall(Plot):
    """The newest spectrum is at the top. What has no `ok` bearing stays grey."""

    needs_detail = True

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Colour is bearing"
        self.up.setStyle(showValues=False)
        self.up.setWidth(12)
        self.pixels = np.zeros((_ROWS, _COLUMNS, 3), np.uint8)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.addItem(self.image)
        self._reach_deg = 90.0
        self._detail: Detail | None = None
        self._band: object = None

    def plot_state(self, state: State) -> None:
        detail, info = state.detail, state.setup and state.setup.info
        rate_hz = (info.sample_rate_hz if info else None) or 0.0
        half, text = (rate_hz / 2e3, "Offset from the centre, kHz") if rate_hz else (0.5, "Cycles a sample")
        self.set_limits((-half, half), (0, _ROWS), text)
        self._reach_deg = state.history.reach_deg
        if (band := info and (info.label, info.frequency_hz, rate_hz)) != self._band:
            self._band, self.pixels[:] = band, 0
        if detail is None:
            self.empty_text = no_detail_text(state)
        elif detail is not self._detail and detail.rf_power_db:
            self._detail = detail
            self.pixels = np.concatenate([self.pixels[1:], self._row(state, detail, rate_hz)[None]])
        self.image.setImage(self.pixels, autoLevels=False, levels=None)
        self.image.setRect(QRectF(-half, 0, 2 * half, _ROWS))

    def _row(self, state: State, detail: Detail, rate_hz: float) -> np.typing.NDArray[np.uint8]:
        power_db = np.array(detail.rf_power_db)
        power_db = np.maximum.reduceat(power_db, np.arange(_COLUMNS) * len(power_db) // _COLUMNS)
        level = ((power_db - np.percentile(power_db, 20)) / _DEPTH_DB).clip(0, 1)[:, None]
        row = np.repeat(25 + 170 * level, 3, axis=1)
        sources = [each for each in (state.record.sources if state.record else ()) if each.status == "ok"]
        for each in sorted(sources, key=lambda source: -(source.bandwidth_hz or 0)):
            offset, width = (
                ((each.offset_hz or 0) / rate_hz, (each.bandwidth_hz or 0) / rate_hz) if rate_hz else (0, 1)
            )
            start, stop = (round((0.5 + offset + side * width / 2) * _COLUMNS) for side in (-1, 1))
            span = slice(max(start - 1, 0), stop + 1)
            row[span] = np.array(bearing_colour(each.angle_deg, self._reach_deg).getRgb()[:3]) * (
                0.55 + 0.45 * level[span]
            )
        return row.astype(np.uint8)

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        strip, reach = QRectF(area.right() - 170, 10, 120, 10), self._reach_deg
        for step in range(60):
            colour = bearing_colour(reach * (step / 29.5 - 1), reach)
            painter.fillRect(QRectF(strip.left() + 2 * step, strip.top(), 2.5, strip.height()), colour)
        painter.setFont(theme.font(12))
        painter.setPen(QColor(theme.DIM))
        painter.drawText(QRectF(strip.left() - 66, 8, 60, 16), Qt.AlignmentFlag.AlignRight, f"−{reach:g}°")
        painter.drawText(QPointF(strip.right() + 6, 19), f"+{reach:g}°")
