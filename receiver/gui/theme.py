"""Colours and fonts. A word or a shape always says the same as a colour."""

from functools import cache

from PyQt5.QtGui import QColor, QFont, QPalette
from PyQt5.QtWidgets import QApplication

BACK = "#0f1318"
PANEL = "#181e26"
RAISED = "#27303c"
LINE = "#3a4555"
TEXT = "#e9edf2"
DIM = "#9ba7b6"

SKY = "#56b4e9"
BAR = "#2f86bd"
GREEN = "#2bc79a"
YELLOW = "#f0e442"
ORANGE = "#e69f00"
RED = "#f0703a"

# One for each emitter, and last that of one which is not yet listed. Orange is left to what is in doubt.
_HUES = "#4fd8ff #ff8ad0 #6be675 #b9a0ff #ff7b6b #f5cfa0 #2bc7b8 #7f9cff #b4c94a"
EMITTERS = (YELLOW, *_HUES.split(), ORANGE)

_SHEET = f"""
QMenuBar, QStatusBar {{ background: {BACK}; }}
QMenuBar::item:selected, QMenu::item:selected {{ background: {LINE}; }}
QMenu {{ background: {RAISED}; border: 1px solid {LINE}; }}
QStatusBar::item {{ border: none; }}
QToolTip {{ background: {RAISED}; color: {TEXT}; border: 1px solid {LINE}; padding: 4px; }}
QToolButton {{ background: {RAISED}; border: 1px solid {RAISED}; border-radius: 4px; padding: 4px 8px; }}
QToolButton:hover, QToolButton:focus {{ border-color: {DIM}; }}
QToolButton:checked {{ background: {SKY}; color: {BACK}; }}
QToolButton:disabled {{ background: {PANEL}; color: {LINE}; }}
QToolButton#record:checked {{ background: {RED}; }}
QSplitter::handle {{ background: {BACK}; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ color: {DIM}; padding: 6px 10px; border-top: 2px solid {BACK}; background: {BACK}; }}
QTabBar::tab:selected {{ color: {TEXT}; background: {PANEL}; border-top-color: {SKY}; }}
QTabBar::tab:hover {{ color: {TEXT}; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {DIM}; border-radius: 2px; width: 11px; height: 11px; }}
QFrame#card, QTableWidget {{ background: {PANEL}; border: none; }}
QHeaderView::section {{ background: {RAISED}; color: {DIM}; border: none; padding: 4px; }}
"""


@cache
def font(pixels: int = 13, *, bold: bool = False) -> QFont:
    """The desktop's typeface. Pixels are logical ones, which Qt scales with the screen."""
    made = QFont(QApplication.font())
    made.setPixelSize(pixels)
    made.setBold(bold)
    return made


def faint(colour: str, opacity: float) -> QColor:
    """A colour that lets what is behind it show."""
    made = QColor(colour)
    made.setAlphaF(opacity)
    return made


def apply_theme(app: QApplication) -> None:
    """Give every window of the application the same dark look, whatever the desktop's."""
    if app.styleSheet() == _SHEET:
        return
    app.setStyle("Fusion")
    palette = QPalette(QColor(RAISED), QColor(BACK))
    for role, colour in (
        (QPalette.WindowText, TEXT),
        (QPalette.Text, TEXT),
        (QPalette.ButtonText, TEXT),
        (QPalette.Base, RAISED),
        (QPalette.AlternateBase, PANEL),
        (QPalette.Highlight, SKY),
        (QPalette.HighlightedText, BACK),
        (QPalette.PlaceholderText, DIM),
    ):
        palette.setColor(role, QColor(colour))
        palette.setColor(QPalette.Disabled, role, QColor(LINE if colour == TEXT else colour))
    app.setPalette(palette)
    app.setFont(font())
    app.setStyleSheet(_SHEET)
