"""The readout and the views, arranged for the array and the band."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSplitter, QTabWidget, QWidget

from receiver.gui.selection import Selector
from receiver.gui.state import State
from receiver.gui.views.angles import AngleHistory
from receiver.gui.views.compass import Compass
from receiver.gui.views.emitter_table import EmitterTable
from receiver.gui.views.levels import Levels
from receiver.gui.views.plot import Plot
from receiver.gui.views.sectors import SectorBars
from receiver.gui.views.sky import Sky
from receiver.gui.views.spectrum import Spectrum
from receiver.gui.widgets.readout import Readout

View = Plot | Compass
_HISTORY_FRAMES = 3  # it costs more than any other view, and moves by a pixel or two in that many


def _split(splitter: QSplitter, *widgets: QWidget) -> QSplitter:
    for widget in widgets:
        splitter.addWidget(widget)
    splitter.setChildrenCollapsible(False)
    splitter.setHandleWidth(8)
    return splitter


class Panes(QSplitter):
    """Three columns: the spectrum, where it is wanted; directions; and the readout over the emitters.

    Only the views in sight are drawn.
    """

    def __init__(self, selector: Selector, state: State, readout: Readout) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._state, self.readout, self.emitters = state, readout, EmitterTable(selector)
        self.sectors, self.compass, self.sky = SectorBars(selector), Compass(selector), Sky()
        self.angles, self.levels, self.spectrum = AngleHistory(), Levels(), Spectrum(selector, state)
        self._upper, self._lower = QTabWidget(), QTabWidget()
        self.tabs: dict[View, tuple[QTabWidget, str, str]] = {
            self.sectors: (self._upper, "Sector power", "The power that a beam collects in each sector"),
            self.compass: (self._upper, "Compass", "The directions, over the main signal's beam scan"),
            self.angles: (self._lower, "History", "Each emitter's direction over time"),
            self.levels: (self._lower, "Levels", "Each channel's rms level in dBFS, and any clipping"),
            self.sky: (self._upper, "Elevation", "The angle above the horizon, against azimuth"),
        }
        for key, (view, (pane, title, meaning)) in enumerate(self.tabs.items(), 1):
            pane.setTabToolTip(pane.addTab(view, title), f"{meaning} (key {key})")
            view.setAccessibleName(title)
        self.spectrum.setAccessibleName("Spectrum")
        self._middle = _split(QSplitter(Qt.Orientation.Vertical), self._upper)
        self._right = _split(QSplitter(Qt.Orientation.Vertical), readout, self.emitters, self._lower)
        _split(self, self.spectrum, self._middle, self._right)
        self._drawn: dict[View, int] = {}
        self._history: object = None
        self._frames = 0
        self._settled = self.two_angles = False  # `_settled`: the spectrum no longer opens by itself
        self.emitters.hide()
        self.show_spectrum(False)

    def bring_forward(self, view: View) -> None:
        """Put a view on top in its pane, if this array has it."""
        if view is not self.sky or self.two_angles:
            self.tabs[view][0].setCurrentWidget(view)

    def show_spectrum(self, shown: bool) -> None:
        """Open or close its column. Beside it, the history goes under the compass."""
        self._settled = True
        self.spectrum.setVisible(shown)
        (self._middle if shown else self._right).addWidget(self._lower)
        self.setSizes([3500, 3300, 3200] if shown else [0, 5300, 4700])
        self._middle.setSizes([6400, 3600])
        self._right.setSizes([4200, 5800] if shown else [4200, 2400 * self.emitters.isVisibleTo(self), 5000])

    def toggle_whole_field(self) -> None:
        """Whether the history keeps to the field of view, or zooms to its data."""
        self.angles.whole_field ^= True
        self._drawn.pop(self.angles, None)
        self.bring_forward(self.angles)

    def refresh(self) -> None:
        """Draw what is new."""
        state = self._state
        self._arrange()
        self.readout.refresh(state)
        self.spectrum.take()
        if not self.emitters.isHidden():
            self.emitters.refresh(state)
        self._frames += 1
        for view in (*self.tabs, self.spectrum):
            due = view is not self.angles or state.condition.word or self._frames % _HISTORY_FRAMES == 0
            if due and view.isVisibleTo(self) and self._drawn.get(view) != state.version:
                self._drawn[view] = state.version
                view.refresh(state)

    def _arrange(self) -> None:
        """Choose the views once for each source. After that the choice is the user's."""
        state, setup = self._state, self._state.setup
        two_angles = bool(setup and (setup.estimation.find_elevation or state.upright))
        hybrid = setup is None or setup.info.layout.elements > 1
        if state.history is not self._history or two_angles != self.two_angles:
            self.two_angles = two_angles
            self._upper.setTabVisible(self._upper.indexOf(self.sky), two_angles)
            self.bring_forward(self.sky if two_angles else self.sectors if hybrid else self.compass)
        if state.history is not self._history:
            self.show_spectrum(False)
            self._history, self._settled = state.history, False
        listed = state.roster.listed()
        if not self._settled and state.rate_hz:
            narrow = [each for each in listed if (each.source.bandwidth_hz or 0) < state.rate_hz / 2]
            crowded = any(not narrow[0].covers(each.offset_hz) for each in narrow[1:])
            if crowded or (not hybrid and (narrow or state.history.by_clock)):
                self.bring_forward(self.sky if two_angles else self.compass)
                self.show_spectrum(True)
        if (wanted := len(listed) > 1 or not self.spectrum.isHidden()) == self.emitters.isHidden():
            self.emitters.setVisible(wanted)
            self._right.setSizes([4200, 5800] if self._right.count() == 2 else [4200, 2400 * wanted, 5000])
