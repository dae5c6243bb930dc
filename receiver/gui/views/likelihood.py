"""How well each direction explains the slot."""

import numpy as np
import pyqtgraph as pg

from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.views.marks import HELD, marks_of
from receiver.gui.views.plot import Plot, Range, angle_caption, no_detail_text


class Likelihood(Plot):
    """The criterion of `ml`, whichever method is in use."""

    needs_detail = True

    def __init__(self) -> None:
        super().__init__()
        self.caption = "Power explained by a wave from there, %"
        self.across.degrees = True
        self.curve = pg.PlotCurveItem(pen=theme.SKY, brush=theme.faint(theme.BAR, 0.55), fillLevel=0)
        self.addItem(self.curve)
        self.held = pg.PlotCurveItem(pen=HELD.pen())
        self.addItem(self.held)
        self._scale = Range(2.0)

    def plot_state(self, state: State) -> None:
        detail = state.detail
        percent = 100 * np.array(detail.likelihood if detail else (), float)
        self.curve.setData(np.array(detail.likelihood_deg if detail else (), float), percent)
        held = state.held and state.held[1]
        self.held.setData(
            np.array(held.likelihood_deg if held else (), float),
            100 * np.array(held.likelihood if held else (), float),
        )
        high = self._scale.fit(0, max(1.08 * percent.max(), 5.0) if len(percent) else 100)[1]
        self.set_limits((-state.fov_deg, state.fov_deg), (0, min(high, 108)), angle_caption(state))
        self.marks = marks_of(state)
        if not len(percent):
            self.empty_text = "This slot is invalid" if detail else no_detail_text(state)
