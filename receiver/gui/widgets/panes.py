"""The readout and the two panes of views."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSplitter, QTabWidget

from receiver.gui.remote import Remote
from receiver.gui.state import State
from receiver.gui.views.angles import AngleHistory
from receiver.gui.views.emitter_table import EmitterTable
from receiver.gui.views.levels import Levels
from receiver.gui.views.likelihood import Likelihood
from receiver.gui.views.plot import Plot
from receiver.gui.views.polar import Polar
from receiver.gui.views.rf_waterfall import RfWaterfall
from receiver.gui.views.sectors import SectorBars
from receiver.gui.views.sky import Sky
from receiver.gui.views.spectrum import Spectrum
from receiver.gui.views.waterfall import Waterfall
from receiver.gui.widgets.readout import Readout

View = Plot | Polar | EmitterTable
_CROWDED = 3  # with more emitters than this, their table comes forward


class Panes(QSplitter):
    """Directions on the left; the readout and the other views on the right. Only those in sight are drawn."""

    def __init__(self, remote: Remote) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.readout = Readout()
        self.sectors, self.polar, self.likelihood = SectorBars(), Polar(), Likelihood()
        self.angles, self.waterfall = AngleHistory(), Waterfall()
        self.spectrum, self.levels = Spectrum(remote), Levels()
        self.rf_waterfall, self.emitters, self.sky = RfWaterfall(), EmitterTable(remote), Sky()
        self._left, self._right = QTabWidget(), QTabWidget()
        self.views: dict[View, tuple[QTabWidget, str]] = {
            self.sectors: (self._left, "Sector power"),
            self.polar: (self._left, "Polar"),
            self.likelihood: (self._left, "Likelihood"),
            self.angles: (self._right, "Over time"),
            self.waterfall: (self._right, "Waterfall"),
            self.spectrum: (self._right, "RF spectrum"),
            self.levels: (self._right, "Levels"),
            self.emitters: (self._right, "Emitters"),
            self.rf_waterfall: (self._left, "RF waterfall"),
            self.sky: (self._left, "Elevation"),
        }
        for number, (view, (pane, title)) in enumerate(self.views.items(), 1):
            pane.setTabToolTip(pane.addTab(view, title), f"Key {number % 10}")
            view.setAccessibleName(title)
        column = QSplitter(Qt.Orientation.Vertical)
        for splitter, first, second, sizes in (
            (column, self.readout, self._right, [4200, 5800]),
            (self, self._left, column, [5300, 4700]),
        ):
            splitter.addWidget(first)
            splitter.addWidget(second)
            splitter.setChildrenCollapsible(False)
            splitter.setHandleWidth(8)
            splitter.setSizes(sizes)
        self._drawn: dict[View, int] = {}
        self._is_line = True
        self._two_angles = self._crowded = False

    @property
    def in_sight(self) -> list[View]:
        """The view on top in each pane."""
        return [view for view, (pane, _) in self.views.items() if pane.currentWidget() is view]

    def bring_forward(self, view: View) -> None:
        """Put a view on top in its pane."""
        self.views[view][0].setCurrentWidget(view)

    def show_whole_field(self, whole: bool) -> None:
        """Whether the angle over time keeps to the field of view, or zooms to its data."""
        self.angles.whole_field = whole
        self._drawn.pop(self.angles, None)
        self.bring_forward(self.angles)

    def show_state(self, state: State) -> None:
        """Draw what is new."""
        if state.is_line != self._is_line:
            self._is_line = state.is_line
            self._left.setTabText(self._left.indexOf(self.polar), "Polar" if state.is_line else "Compass")
            self.bring_forward(self.sectors if state.is_line else self.polar)
        sources = state.record.sources if state.record else ()
        if not self._two_angles and sources and sources[0].elevation_deg is not None:
            self._two_angles = True
            self.bring_forward(self.sky)
        if not self._crowded and len(sources) > _CROWDED:
            self._crowded = True
            self.bring_forward(self.emitters)
        self.readout.refresh(state)
        for view in self.in_sight:
            if self._drawn.get(view) != state.version:
                self._drawn[view] = state.version
                view.refresh(state)
