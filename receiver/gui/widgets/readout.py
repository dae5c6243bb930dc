"""The angle, legible across a room, and whether to believe it."""

import math
import time
from dataclasses import dataclass

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetricsF, QPainter, QPaintEvent
from PyQt5.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from hardware.units import in_front_deg
from receiver.gui import theme
from receiver.gui.state import State
from receiver.gui.widgets.figures import angle_text, decibel_text, decimals_for, duration_text, sigma_text
from receiver.gui.widgets.labels import Line
from receiver.results import Record, Status

_WORDS: dict[Status, str] = {
    "ok": "✔ OK",
    "ambiguous": "? AMBIGUOUS",
    "no-signal": "○ NO SIGNAL",
    "invalid": "✖ INVALID",
}
_MAX_ROWS = 8


@dataclass(frozen=True)
class Row:
    """One emitter, in words."""

    angle: str
    sigma: str = ""
    snr: str = ""


class Badge(QWidget):
    """A word on a coloured ground."""

    def __init__(self) -> None:
        super().__init__()
        self.text, self._colour = "", theme.DIM
        self.setFont(theme.font(22, bold=True))
        self.setFixedHeight(40)

    def say(self, text: str, colour: str) -> None:
        """Show this."""
        if (text, colour) != (self.text, self._colour):
            self.text, self._colour = text, colour
            self.setAccessibleName(text)
            self.setFixedWidth(self.fontMetrics().horizontalAdvance(text) + 28)
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(self._colour))
            painter.drawRoundedRect(QRectF(self.rect()), 5, 5)
            painter.setPen(QColor(theme.BACK))
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.text)


class Digits(QWidget):
    """One angle as large as will fit, with its error beneath; or a row for each of several."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: tuple[Row, ...] = ()
        self.struck = False
        self._colour, self._widest = theme.DIM, ""
        self.setMinimumHeight(90)

    def say(self, rows: tuple[Row, ...], colour: str, *, widest: str, struck: bool) -> None:
        """Show these. The size is chosen for `widest`, so that it holds still."""
        if (rows, colour, widest, struck) != (self.rows, self._colour, self._widest, self.struck):
            self.rows, self._colour, self._widest, self.struck = rows, colour, widest, struck
            self.setAccessibleName("; ".join(f"{row.angle} {row.sigma}" for row in rows))
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            if len(self.rows) == 1:
                self._paint_one(painter, self.rows[0])
            elif self.rows:
                self._paint_table(painter)

    def _paint_one(self, painter: QPainter, row: Row) -> None:
        size = min(self.width() / _ems(self._widest), self.height() / 1.38)
        top, middle = (self.height() - 1.38 * size) / 2, self.width() / 2
        self._write(painter, row.angle, middle + size * _ems(row.angle) / 2, top + 0.83 * size, size, True)
        small = 0.36 * size
        self._write(painter, row.sigma, middle + small * _ems(row.sigma, False) / 2, top + 1.25 * size, small)

    def _paint_table(self, painter: QPainter) -> None:
        columns = 2 if len(self.rows) > 4 else 1
        down, width = math.ceil(len(self.rows) / columns), self.width() / columns
        height = self.height() / down
        first = _ems(self._widest)
        second = first + 0.3 + 0.55 * max(_ems(row.sigma, False) for row in self.rows)
        third = second + 0.3 + 0.55 * _ems("−00.0 dB", False)
        size = min(width / (third + 0.9 * (columns - 1)), height * 0.9)
        for number, row in enumerate(self.rows):
            left = number // down * width + (width - third * size) / 2
            base = (number % down + 0.5) * height + 0.36 * size
            self._write(painter, row.angle, left + first * size, base, size, True)
            self._write(painter, row.sigma, left + second * size, base, 0.55 * size)
            self._write(painter, row.snr, left + third * size, base, 0.55 * size)

    def _write(
        self, painter: QPainter, text: str, right: float, base: float, size: float, bold: bool = False
    ) -> None:
        painter.setFont(theme.font(max(int(size), 1), bold=bold))
        width = QFontMetricsF(painter.font()).horizontalAdvance(text)
        painter.drawText(QPointF(right - width, base), text)
        if self.struck and bold:
            painter.fillRect(QRectF(right - width, base - 0.39 * size, width, size / 18), QColor(theme.DIM))


def _ems(text: str, bold: bool = True) -> float:
    """The width of a text, in heights of its font."""
    return QFontMetricsF(theme.font(100, bold=bold)).horizontalAdvance(text) / 100


class Readout(QFrame):
    """The status and its reason, the angle of each emitter, and a line of lesser figures."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.badge, self.reason = Badge(), Line(14, lines=3)
        self.digits, self.facts = Digits(), Line(13)
        self.setMinimumWidth(410)
        self._decimals: int | None = None
        top = QHBoxLayout()
        top.setSpacing(12)
        top.addWidget(self.badge)
        top.addWidget(self.reason, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(14, 6, 14, 8)
        layout.setSpacing(2)
        layout.addLayout(top)
        layout.addWidget(self.digits, 1)
        layout.addWidget(self.facts)

    def refresh(self, state: State) -> None:
        """Show the state."""
        record, condition, now_s = state.steady.record, state.condition, time.monotonic()
        if record and record.sigma_deg is not None:
            self._decimals = decimals_for(record.sigma_deg, self._decimals)
        decimals = self._decimals or 1
        colour = theme.DIM
        if condition.stale or record is None:
            self.badge.say(
                f"{'✖ ' * condition.fault}{condition.word}", theme.RED if condition.fault else colour
            )
            self.reason.say(condition.text)
            age = record and f"Last result {duration_text(now_s - state.captured_s)} ago"
            self.facts.say(age or "", theme.DIM)
            colour = theme.LINE
        else:
            self.badge.say(_WORDS[record.status], theme.STATUS_COLOUR[record.status])
            self.reason.say(*_reason(state, record))
            self.facts.say(_facts(state, record, decimals), theme.DIM)
            colour = {"ok": theme.TEXT, "ambiguous": theme.ORANGE}.get(record.status, theme.LINE)
        rows = _rows(record, decimals)
        self.digits.say(
            rows or (Row("– – –"),),
            colour,
            widest=f"+{'000' if state.fov_deg >= 100 else '00'}.{'0' * decimals}°",
            struck=condition.stale and bool(rows),
        )


def _rows(record: Record | None, decimals: int) -> tuple[Row, ...]:
    # In order of angle: emitters of like strength would keep changing places.
    sources = sorted(record.sources[:_MAX_ROWS], key=lambda source: source.angle_deg) if record else []
    return tuple(
        Row(
            angle_text(one.angle_deg, decimals),
            sigma_text(one.sigma_deg, decimals),
            "" if one.snr_db is None else decibel_text(one.snr_db),
        )
        for one in sources
    )


def _reason(state: State, record: Record) -> tuple[str, str]:
    """The thing most worth knowing beside the status, and its colour."""
    held = f"{state.condition.word.capitalize()} at slot {record.slot}" if state.condition.word else ""
    trouble = [record.reason] if record.reason else []
    if state.clipped:
        trouble.insert(0, "clipping: lower the gain")
    if state.status and state.status.source.calibration_warnings:
        trouble.append("check the calibration" if state.status.source.calibration else "not calibrated")
    if trouble:
        text = "; ".join(trouble)
        return f"{held}: {text}" if held else text[0].upper() + text[1:], theme.ORANGE
    if state.is_line and record.truth_deg is not None and abs(record.truth_deg) > 90 and record.sources:
        mirror = angle_text(in_front_deg(record.truth_deg), 1)
        return f"The emitter is behind the line, which sees its mirror, {mirror}", theme.ORANGE
    if record.status == "no-signal":
        return held or "Nothing above the detection threshold", theme.DIM
    return held, theme.DIM


def _facts(state: State, record: Record, decimals: int) -> str:
    facts = []
    if record.bearing_deg is not None:
        facts.append(f"Bearing {record.bearing_deg:.1f}° true")
    if record.elevation_deg is not None:
        facts.append(
            f"Elevation {angle_text(record.elevation_deg, decimals)} "
            f"{sigma_text(record.elevation_sigma_deg or 0.0, decimals)}"
        )
    if record.range_m is not None:
        facts.append(f"Range {record.range_m:.3g} m")
    if len(record.sources) > 1:
        facts.append(f"{len(record.sources)} emitters")
    elif record.snr_db is not None:
        facts.append(f"SNR {decibel_text(record.snr_db)}")
    if record.track_deg is not None and len(record.sources) < 2:
        facts.append(f"Track {angle_text(record.track_deg, decimals)}")
    elif record.angle_deg is None and state.heard and state.heard.record.angle_deg is not None:
        age = duration_text(state.captured_s - state.heard.captured_s)
        facts.append(f"Last heard at {angle_text(state.heard.record.angle_deg, decimals)}, {age} ago")
    if record.match is not None:
        facts.append(f"Match {record.match:.0%}")
    if record.truth_deg is not None:
        facts.append(f"Truth {angle_text(record.truth_deg, min(decimals, 2))}")
    return " · ".join(facts)
