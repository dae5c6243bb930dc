"""Each sector's power as a bar, against angle."""

import numpy as np
import pyqtgraph as pg

from hardware.array import Real
from receiver.gui import theme
from receiver.gui.history import sector_edges
from receiver.gui.state import State
from receiver.gui.views.marks import marks_of
from receiver.gui.views.plot import Plot, Range, angle_caption, bars

_DEPTH_DB = 50.0


def sector_powers(state: State) -> tuple[Real, Real]:
    """The newest slot's sector edges (n + 1,) and powers in dBFS (n,); both empty if it has none."""
    record = state.record
    if record is None or not record.sector_deg or len(record.sector_deg) != len(record.sector_power_db):
        return np.empty(0), np.empty(0)
    edges = sector_edges(record.sector_deg, state.fov_deg).clip(-state.fov_deg, state.fov_deg)
    return edges, np.nan_to_num(record.sector_power_db, nan=-300).clip(-300, 800)


def power_limits(scale: Range, power_db: Real) -> tuple[float, float]:
    """Limits that leave the weakest sector a stub and the strongest some headroom."""
    if not len(power_db):
        return (scale.low, scale.high) if scale.low < scale.high else (-60.0, 0.0)
    high = float(power_db.max())
    low = max(float(power_db.min()), high - _DEPTH_DB)
    # Noise alone must look flat and low, not be stretched into peaks.
    return scale.fit(low - 1, max(high + 0.05 * (high - low), low + 10))


class SectorBars(Plot):
    """The view that leads."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Power in each sector, dBFS"
        self.across.degrees = True
        self.bars = bars(theme.BAR)
        self.addItem(self.bars)
        self._scale = Range(10.0)
        self._outline, self._no_outline = pg.mkPen("#1f5578"), pg.mkPen(None)

    def plot_state(self, state: State) -> None:
        edges, power_db = sector_powers(state)
        low, high = power_limits(self._scale, power_db)
        self.set_limits((-state.fov_deg, state.fov_deg), (low, high), angle_caption(state))
        # An outline parts the bars evenly, where gaps of under a pixel would shimmer.
        outline = self._outline if 3 * len(power_db) < self.area().width() else self._no_outline
        self.bars.setOpts(
            x0=edges[:-1],
            x1=edges[1:],
            y0=np.full(len(power_db), low),
            y1=np.maximum(power_db, low),
            pen=outline,
        )
        self.marks = marks_of(state)
        if state.record and not len(power_db):
            self.empty_text = "This slot has no sector powers"
