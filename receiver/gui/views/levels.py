"""Each channel's level, and which ones clip."""

import numpy as np
from PyQt5.QtCore import QLineF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter

from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.views.marks import Style
from receiver.gui.views.plot import Plot, Range, bars, no_detail_text

_FULL_SCALE = Style("full scale", theme.TEXT, "dashes")
_CLIPPING = Style("clipping", theme.RED, "block")
_SILENT_DB = -299.0
_LABELLED_CHANNELS = 12


class Levels(Plot):
    """The scale always reaches full scale, so the headroom shows."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Level, dB below full scale"
        self.across.whole = True
        self.across.setGrid(False)
        self.bars, self.clipping = bars(theme.BAR), bars(theme.RED)
        self.addItem(self.bars)
        self.addItem(self.clipping)
        self._scale = Range(40.0)
        self._level_db, self._clipped = np.empty(0), list[int]()

    def plot_state(self, state: State) -> None:
        self._level_db = level_db = np.array(state.detail.channel_level_db if state.detail else (), float)
        self._clipped = [channel for channel in state.clipped if channel < len(level_db)]
        alive = level_db[level_db > _SILENT_DB]
        low, high = self._scale.fit(alive.min(initial=-30.0) - 10, alive.max(initial=0.0) + 4)
        self.set_limits((-0.6, max(len(level_db), 2) - 0.4), (low, high), "Channel")
        clips = np.isin(np.arange(len(level_db)), self._clipped)
        for item, chosen in ((self.bars, np.flatnonzero(~clips)), (self.clipping, np.flatnonzero(clips))):
            floor = np.full(len(chosen), low)
            item.setOpts(x0=chosen - 0.38, x1=chosen + 0.38, y0=floor, y1=np.maximum(level_db[chosen], low))
        self.key = [_CLIPPING] * bool(self._clipped) + [_FULL_SCALE]
        if not len(level_db):
            self.empty_text = no_detail_text(state)

    def paint_over(self, painter: QPainter, area: QRectF) -> None:
        full_scale = self.pixel_of(0, 0).y()
        painter.setPen(_FULL_SCALE.pen(1))
        painter.drawLine(QLineF(area.left(), full_scale, area.right(), full_scale))
        if len(self._level_db) <= _LABELLED_CHANNELS:
            painter.setFont(theme.font(12, bold=True))
            for channel, level_db in enumerate(self._level_db.tolist()):
                clips = channel in self._clipped
                text = "CLIP" if clips else "dead" if level_db <= _SILENT_DB else f"{level_db:z.0f}"
                painter.setPen(QColor(theme.BACK if clips else theme.TEXT))
                box = QRectF(self.pixel_of(channel).x() - 30, area.bottom() - 22, 60, 20)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text.replace("-", "−"))
