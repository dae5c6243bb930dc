"""The RF spectrum, where a drag selects the signal to find."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import Qt

from hardware.units import format_hz
from receiver.gui import theme
from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.views.marks import HELD
from receiver.gui.views.plot import Plot, Range, no_detail_text
from receiver.gui.widgets.figures import round_up
from receiver.pipeline.control.messages import Reply

_DEPTH_DB = 100.0
_UNITS = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz"))


class _DragBox(pg.ViewBox):  # type: ignore[misc]
    """Reports a drag across the plot, and a double click."""

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.on_drag: Callable[[float, float, bool], None] = lambda start, end, finished: None
        self.on_double_click: Callable[[], None] = lambda: None

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton and axis is None:
            event.accept()
            start, end = (self.mapToView(point).x() for point in (event.buttonDownPos(), event.pos()))
            self.on_drag(start, end, event.isFinish())

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            event.accept()
            self.on_double_click()


class Spectrum(Plot):
    """The shaded region is `--offset` and `--bandwidth`. It can be drawn, moved and stretched."""

    needs_detail = True

    def __init__(self, remote: Remote) -> None:
        super().__init__(_DragBox())
        self._remote = remote
        self.curve = pg.PlotCurveItem(pen=theme.SKY)
        self.region = pg.LinearRegionItem(
            brush=theme.faint(theme.YELLOW, 0.12),
            hoverBrush=theme.faint(theme.YELLOW, 0.2),
            pen=pg.mkPen(theme.YELLOW, width=2),
            hoverPen=pg.mkPen(theme.TEXT, width=4),
        )
        self.region.hide()
        self.addItem(self.curve)
        self.addItem(self.region)
        self.held = pg.PlotCurveItem(pen=HELD.pen(1))
        self.addItem(self.held)
        self.region.sigRegionChangeFinished.connect(self._select)
        self.region.sigRegionChanged.connect(self.repaint_soon)
        self.scene().sigMouseMoved.connect(self.repaint_soon)
        self.box.on_drag, self.box.on_double_click = self._draw_region, self.select_all
        self._scale = Range(20.0)
        self._rate_hz: float | None = None
        self._unit_hz = 1.0
        self._drawing = False
        self._pending = 0
        self._state: State | None = None

    def select_all(self) -> None:
        """Estimate from the whole band again."""
        self._ask(None, None)

    def plot_state(self, state: State) -> None:
        self._state, detail, info = state, state.detail, state.setup and state.setup.info
        self._rate_hz = info.sample_rate_hz if info else None
        text, half = "Cycles a sample", 0.5
        self._unit_hz = 1.0
        if info and self._rate_hz:
            self._unit_hz, unit = next((each for each in _UNITS if self._rate_hz >= 4 * each[0]), _UNITS[-1])
            centre = format_hz(info.frequency_hz) if info.frequency_hz else "the centre"
            text, half = f"Offset from {centre}, {unit}", self._rate_hz / 2 / self._unit_hz
        power_db = np.array(detail.rf_power_db if detail else (), float)
        self.curve.setData(np.array(detail.rf_offset_hz if detail else (), float) / self._unit_hz, power_db)
        held = state.held and state.held[1]
        self.held.setData(
            np.array(held.rf_offset_hz if held else (), float) / self._unit_hz,
            np.array(held.rf_power_db if held else (), float),
        )
        limits = (-100.0, 0.0)
        if len(power_db):
            limits = self._scale.fit(max(power_db.min(), power_db.max() - _DEPTH_DB), power_db.max())
        else:
            self.empty_text = no_detail_text(state)
        self.set_limits((-half, half), limits, text)
        self._show_selection(state, half)

    def _show_selection(self, state: State, half: float) -> None:
        asked = state.setup and state.setup.estimation
        offset_hz, bandwidth_hz = (asked.offset_hz or 0.0, asked.bandwidth_hz or 0.0) if asked else (0.0, 0.0)
        if bandwidth_hz:
            hint = f"{format_hz(bandwidth_hz)} at {format_hz(offset_hz)}; double-click for the whole band"
        else:
            hint = "Drag across a signal to select it" if self._rate_hz else "Selecting needs --sample-rate"
        self.caption = f"dBFS  ·  {hint}"
        in_hand = self.region.moving or any(line.moving for line in self.region.lines)
        if not (self._drawing or self._pending or in_hand):
            self.region.setVisible(bool(bandwidth_hz))
            middle, reach = offset_hz / self._unit_hz, bandwidth_hz / 2 / self._unit_hz
            self._place(middle - reach, middle + reach, half)

    def _place(self, start: float, end: float, half: float) -> None:
        self.region.blockSignals(True)
        self.region.setBounds((-half, half))
        self.region.setRegion((min(start, end), max(start, end)))
        self.region.blockSignals(False)

    def _draw_region(self, start: float, end: float, finished: bool) -> None:
        if self._rate_hz:
            self._drawing = not finished
            self._place(start, end, self._rate_hz / 2 / self._unit_hz)
            self.region.show()
            self.repaint_soon()
            if finished:
                self._select()
        elif finished:
            self._remote.refuse("selecting a signal needs the sample rate; give it under File, Source")

    def _select(self) -> None:
        if self._rate_hz:
            # No finer than a hand can point, so that the numbers are round.
            step_hz = round_up(self._rate_hz / 2000)
            low, high = (round(edge * self._unit_hz / step_hz) * step_hz for edge in self.region.getRegion())
            self._ask((low + high) / 2, min(max(high - low, step_hz), self._rate_hz))

    def _ask(self, offset_hz: float | None, bandwidth_hz: float | None) -> None:
        def done(reply: Reply) -> None:
            self._pending -= 1
            if self._state:
                self.refresh(self._state)

        self._pending += 1
        self._remote.estimate({"offset_hz": offset_hz, "bandwidth_hz": bandwidth_hz}, done)
