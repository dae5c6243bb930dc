"""The angle, legible across a room, and whether to believe it."""

import time

from PyQt5.QtCore import QPointF, QRectF
from PyQt5.QtGui import QColor, QFontMetricsF, QPainter, QPaintEvent
from PyQt5.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from hardware.units import in_front_deg
from receiver.advice import CALIBRATE, Advice, Setting
from receiver.gui import theme
from receiver.gui.emitters import Heard
from receiver.gui.state import State
from receiver.gui.widgets import figures
from receiver.gui.widgets.advice_button import AdviceButton, Apply
from receiver.gui.widgets.labels import Line, plain_label, stacked
from receiver.gui.wording import in_window_words, structured
from receiver.results import Source, Status

_BADGES: dict[Status, tuple[str, str]] = {
    "ok": ("✔ OK", theme.GREEN),
    "ambiguous": ("? AMBIGUOUS", theme.ORANGE),
    "no-signal": ("○ NO SIGNAL", theme.DIM),
    "invalid": ("✖ INVALID", theme.RED),
}
_NO_ANGLE = "– – –"
_BUTTON_S = 3.0  # a reason may come and go with each slot, but its button must stay to be clicked
_MEANINGS = (
    "Strength is the signal-to-noise ratio (SNR) at one antenna. Smoothed is the track over many slots. "
    "Fit (match) is the share of the signal that a wave from this direction explains."
)
ARRAY_UNKNOWN = Advice("the array is taken as a line; give {} or {}", (Setting("circle"), Setting("spacing")))


class Digits(QWidget):
    """One angle as large as will fit, with its error beneath."""

    def __init__(self) -> None:
        super().__init__()
        self.angle = self.sigma = self._widest = ""
        self.struck, self._colour = False, theme.DIM
        self.setMinimumHeight(70)
        self.setToolTip("The direction, and beneath it the standard error (σ)")

    def say(self, angle: str, sigma: str, colour: str, *, widest: str, struck: bool) -> None:
        """Show this. The size is chosen for `widest`, so that it holds still."""
        shown = (angle, sigma, colour, widest, struck)
        if shown != (self.angle, self.sigma, self._colour, self._widest, self.struck):
            self.angle, self.sigma, self._colour, self._widest, self.struck = shown
            self.setAccessibleName(f"{angle} {sigma}")
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        widest = QFontMetricsF(theme.font(100, bold=True)).horizontalAdvance(self._widest) / 100
        size = min(self.width() / max(widest, 1), self.height() / 1.38)
        top = (self.height() - 1.38 * size) / 2
        with QPainter(self) as painter:
            painter.setPen(QColor(self._colour))
            self._write(painter, self.angle, top + 0.83 * size, size, bold=True)
            self._write(painter, self.sigma, top + 1.25 * size, 0.33 * size, bold=False)

    def _write(self, painter: QPainter, text: str, base: float, size: float, *, bold: bool) -> None:
        painter.setFont(theme.font(max(int(size), 1), bold=bold))
        width = QFontMetricsF(painter.font()).horizontalAdvance(text)
        left = (self.width() - width) / 2
        painter.drawText(QPointF(left, base), text)
        if self.struck and bold:
            painter.fillRect(QRectF(left, base - 0.39 * size, width, size / 18), QColor(theme.DIM))


class Readout(QFrame):
    """One emitter: its status and frequency, the reason for any doubt, its direction, and lesser figures."""

    def __init__(self, apply: Apply) -> None:
        super().__init__()
        self.setObjectName("card")
        self.badge, self.name, self.reason = plain_label(), Line(18), Line(13, lines=3)
        self.digits, self.facts, self.button = Digits(), Line(13, lines=2), AdviceButton(apply)
        self.setMinimumWidth(340)
        self._decimals: int | None = None
        self._advised: tuple[object, float] = (None, 0.0)  # under which setup, and when
        self.badge.setFont(theme.font(20, bold=True))
        top = stacked(QHBoxLayout(), self.badge, self.name, grows=self.name, gap=12)
        why = stacked(QHBoxLayout(), self.reason, self.button, grows=self.reason)
        page = stacked(QVBoxLayout(self), top, why, self.digits, self.facts, grows=self.digits, gap=0)
        page.setContentsMargins(12, 8, 12, 4)

    def _show_badge(self, word: str, ground: str) -> None:
        look = f"background: {ground}; color: {theme.BACK}; border-radius: 5px; padding: 6px 8px"
        self.badge.setText(word)
        if look != self.badge.styleSheet():
            self.badge.setStyleSheet(look)

    def refresh(self, state: State) -> None:
        heard, lead, condition, now_s = state.steady, state.lead, state.condition, time.monotonic()
        one = heard.sources.get(lead) if heard and lead else None
        angle, sigma, colour, settings = _NO_ANGLE, "", theme.LINE, tuple[Setting, ...]()
        if heard and one:
            sigma_deg, heading_deg = one.bearing_sigma_deg or one.sigma_deg, heard.record.heading_deg
            self._decimals = figures.decimals_for(sigma_deg, self._decimals)
            angle = figures.direction_text(one.angle_deg, heading_deg, self._decimals)
            sigma = figures.sigma_text(sigma_deg, self._decimals) + "  true" * (heading_deg is not None)
        named = lead if one or state.selected else None
        name = named and state.setup and figures.frequency_text(named, state.setup.info)
        self.name.say(f"● {name}" if name else "", theme.EMITTERS[lead.colour] if lead else theme.DIM)
        decimals = self._decimals or 1
        if condition.stale or heard is None:
            ground = theme.RED if condition.fault else theme.DIM
            self._show_badge("✖ " * condition.fault + condition.word, ground)
            self.reason.say(in_window_words(condition.text))
            age = heard and f"Last result {figures.duration_text(now_s - state.captured_s)} ago"
            self.facts.say(age or "", theme.DIM)
        else:
            word, ground = _badge(state, heard, one)
            colour = {theme.GREEN: theme.TEXT}.get(ground, theme.ORANGE) if one else colour
            advice = _trouble(state, heard, one)
            parts, settings = [in_window_words(advice)], advice.settings
            if condition.word == "ENDED":
                parts.insert(0, f"Ended at slot {heard.record.slot}")
            elif condition.word:  # a green badge is for the present only
                parts.insert(0, f"{word[2:]} at slot {heard.record.slot}; {condition.text}")
                word, ground, colour = f"❚❚ {condition.word}", theme.SKY, theme.DIM
            self._show_badge(word, ground)
            text = ": ".join(filter(None, parts))
            self.reason.say(text[:1].upper() + text[1:], theme.ORANGE if advice.text else theme.DIM)
            self.facts.say(_facts(state, heard, one, decimals), theme.DIM, tip=_MEANINGS)
        if settings or state.setup is not self._advised[0] or now_s - self._advised[1] > _BUTTON_S:
            self._advised = (state.setup, now_s)
            self.button.offer(settings)
        wide = state.fov_deg >= 100 or state.heading_deg is not None
        widest = f"+{'000' if wide else '00'}.{'0' * decimals}°"
        self.digits.say(angle, sigma, colour, widest=widest, struck=condition.stale and one is not None)


def _badge(state: State, heard: Heard, one: Source | None) -> tuple[str, str]:
    if one is None:
        return _BADGES["invalid" if heard.record.status == "invalid" else "no-signal"]
    if state.source.check_failed:
        return "✖ CHECK FAILED", theme.RED
    if state.array_assumed:
        return "? WHICH ARRAY", theme.ORANGE
    return _BADGES[one.status or heard.record.status]


def _trouble(state: State, heard: Heard, one: Source | None) -> Advice:
    """The thing most worth knowing beside the status."""
    record, source = heard.record, state.source
    if state.clipped:
        return Advice("clipping: lower the gain")
    if one and source.check_failed:
        return Advice("the calibration read a known angle wrongly; use {} again", (CALIBRATE,))
    if one and state.array_assumed:
        return ARRAY_UNKNOWN
    # The record's reason is that of its first emitter.
    if record.reason and (one is record.sources[0] if record.sources else True):
        return structured(heard.reading.reason or record.reason)
    if one and one.status == "ambiguous":
        return Advice("another direction may fit this emitter as well")
    if source.calibration_warnings:
        return Advice("check the calibration" if source.calibration else "not calibrated")
    if one and state.is_line and record.truth_deg is not None and abs(record.truth_deg) > 90:
        mirror = figures.angle_text(in_front_deg(record.truth_deg), 1)
        return Advice(f"the emitter is behind the line, which sees its mirror, {mirror}")
    return Advice("")


def _facts(state: State, heard: Heard, one: Source | None, decimals: int) -> str:
    record, facts = heard.record, []

    def direction(angle_deg: float) -> str:
        return figures.direction_text(angle_deg, record.heading_deg, min(decimals, 2))

    if one is None:
        if state.lead is None or not state.lead.listed or state.lead.source.status != "ok":
            return "Nothing is above the detection threshold" * (record.status == "no-signal")
        last = state.lead.reading
        angle = figures.direction_text(state.lead.source.angle_deg, last.record.heading_deg, 1)
        return f"Last heard at {angle}, {figures.duration_text(state.captured_s - last.captured_s)} ago"
    if record.heading_deg is not None:
        facts.append(f"{figures.angle_text(one.angle_deg, 1)} from forward")
    if one.elevation_deg is not None:
        sigma = figures.sigma_text(one.elevation_sigma_deg or 0.0, decimals)
        facts.append(f"Elevation {figures.angle_text(one.elevation_deg, decimals)} {sigma}")
    if one.range_m is not None:
        facts.append(f"Range {one.range_m:.3g} m")
    if one.snr_db is not None:
        facts.append(f"Strength {figures.decibel_text(one.snr_db)}")
    if one.track_deg is not None:
        facts.append(f"Smoothed {direction(one.track_deg)}")
    if one is record.sources[0] and record.match is not None:
        facts.append(f"Fit {record.match:.0%}")
    if one is record.sources[0] and record.truth_deg is not None:
        facts.append(f"Simulated {direction(record.truth_deg)}")
    return " · ".join(facts)
