"""What every view draws over its data: marked directions, a key, and the veil over stale results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetricsF, QPainter, QPen, QPolygonF

from receiver.gui import theme
from receiver.gui.emitters import Emitter
from receiver.gui.state import Condition, State
from receiver.gui.widgets.figures import direction_text, frequency_text

Shape = Literal["line", "dashes", "dots", "triangle", "cross", "block"]
_SAMPLES = {"line": "—", "dashes": "– –", "dots": "···", "triangle": "▲", "cross": "×", "block": "■"}


@dataclass(frozen=True)
class Style:
    """How one kind of thing is drawn, and its name in the key."""

    name: str
    colour: str
    shape: Shape

    def pen(self, width: float = 2.0) -> QPen:
        dashes = {"dashes": Qt.PenStyle.DashLine, "dots": Qt.PenStyle.DotLine}
        return QPen(QColor(self.colour), width, dashes.get(self.shape, Qt.PenStyle.SolidLine))


GUESS = Style("best guess", theme.DIM, "dashes")
RIVAL = Style("also possible", theme.ORANGE, "dots")
HELD = Style("held", theme.GREEN, "dashes")
TRUTH = Style("simulated", theme.TEXT, "triangle")
_MAX_LABELS = 8  # among more emitters, only the one in the readout has a label
_REACH = 20  # pixels


@dataclass(frozen=True)
class Mark:
    """A direction to point out. The lines of `label` are the angle and, among several, the frequency."""

    style: Style
    angle_deg: float
    sigma_deg: float = 0.0
    label: tuple[str, ...] = ()
    emitter: Emitter | None = None
    selected: bool = False


def marks_of(state: State, true_suffix: str = "") -> list[Mark]:
    """The slot's rival lobes, emitters and truth, in the order to draw them."""
    heard, steady = state.heard, state.steady
    if heard is None or steady is None or state.setup is None:
        return []
    record, heading_deg = heard.record, state.heading_deg
    marks = [Mark(RIVAL, angle_deg) for angle_deg in record.rival_deg]
    if state.held:
        marks += [Mark(HELD, one.angle_deg) for one in state.held[0].sources]
    for emitter, one in heard.sources.items():
        colour, sure = theme.EMITTERS[emitter.colour], one.status == "ok" and not state.array_assumed
        style = Style("", colour, "line") if sure else replace(GUESS, colour=colour)
        # A label holds still with the readout, so that the two never disagree.
        angle = direction_text(steady.sources.get(emitter, one).angle_deg, heading_deg, 1)
        label = [angle + true_suffix * (heading_deg is not None) + "?" * (not sure)]
        if len(heard.sources) > 1 and (frequency := frequency_text(emitter, state.setup.info)):
            label.append(frequency)
        shown = tuple(label) if len(heard.sources) <= _MAX_LABELS or emitter is state.lead else ()
        marks.append(Mark(style, one.angle_deg, one.sigma_deg, shown, emitter, emitter is state.selected))
    if state.detail and len(state.detail.truths) > 1:
        return [*marks, *(Mark(TRUTH, each.angle_deg) for each in state.detail.truths)]
    return marks if record.truth_deg is None else [*marks, Mark(TRUTH, record.truth_deg)]


def styles_of(marks: Sequence[Mark]) -> list[Style]:
    """The kinds among these, for the key."""
    names = {mark.style.name for mark in marks}
    return [style for style in (HELD, RIVAL, GUESS, TRUTH) if style.name in names]


def paint_triangle(painter: QPainter, tip: QPointF, colour: str, size: float = 11.0) -> None:
    """A pointer that stands below its tip."""
    painter.setPen(QPen(QColor(theme.BACK), 1))
    painter.setBrush(QColor(colour))
    painter.drawPolygon(QPolygonF([tip, tip + QPointF(0.6 * size, size), tip + QPointF(-0.6 * size, size)]))


class Tags:
    """The labels of one painting. Each is moved down clear of those before it, and can be clicked."""

    def __init__(self) -> None:
        self._boxes: list[tuple[QRectF, Mark]] = []

    def at(self, point: QPointF, pixels_off: Mapping[Emitter, float] = {}) -> Emitter | None:
        """The emitter whose label is there, or else whose line passes nearest, if that is within reach."""
        near = [each for each, off in sorted(pixels_off.items(), key=lambda item: item[1]) if off < _REACH]
        return next(iter([mark.emitter for box, mark in self._boxes if box.contains(point)] + [*near]), None)

    def paint(self, painter: QPainter, mark: Mark, centre: QPointF, within: QRectF) -> None:
        lines = list(zip(mark.label, (theme.font(14, bold=True), theme.font(11)), strict=False))
        width = max(QFontMetricsF(font).horizontalAdvance(text) for text, font in lines)
        box = QRectF(0, 0, width + 10, 7 + 14 * len(lines))
        box.moveCenter(centre)
        box.moveLeft(max(min(box.left(), within.right() - box.width()), within.left()))
        box.moveTop(max(box.top(), within.top()))
        while other := next((each for each, _ in self._boxes if box.intersects(each)), None):
            box.moveTop(other.bottom() + 2)
        self._boxes.append((box, mark))
        painter.setPen(QPen(QColor(theme.TEXT), 3) if mark.selected else QPen(QColor(theme.BACK), 1))
        painter.setBrush(QColor(mark.style.colour))
        painter.drawRoundedRect(box, 3, 3)
        painter.setPen(QColor(theme.BACK))
        for number, (text, font) in enumerate(lines):
            painter.setFont(font)
            line = QRectF(box.left(), box.top() + 14 * number, box.width(), 21)
            painter.drawText(line, Qt.AlignmentFlag.AlignCenter, text)


def paint_heading(painter: QPainter, width: float, caption: str, styles: Sequence[Style]) -> None:
    """The top line of a view: what it shows on the left, and the key on the right."""
    painter.setFont(theme.font(12))
    metrics, right = QFontMetricsF(painter.font()), width - 12
    for style in reversed(styles):
        right -= metrics.horizontalAdvance(style.name)
        painter.setPen(QColor(theme.DIM))
        painter.drawText(QPointF(right, 19), style.name)
        painter.setPen(QColor(style.colour))
        right -= metrics.horizontalAdvance(_SAMPLES[style.shape]) + 4
        painter.drawText(QPointF(right, 19), _SAMPLES[style.shape])
        right -= 14
    painter.setPen(QColor(theme.DIM))
    painter.drawText(QPointF(12, 19), metrics.elidedText(caption, Qt.TextElideMode.ElideRight, right - 6))


def paint_veil(painter: QPainter, area: QRectF, condition: Condition, empty_text: str = "") -> None:
    """Dim stale results and frame those that stand still, saying why; or say why there is nothing to see."""
    if condition.stale:
        painter.fillRect(area, theme.faint(theme.PANEL, 0.78))
        painter.setFont(theme.font(26, bold=True))
        painter.setPen(QColor(theme.RED if condition.fault else theme.DIM))
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, condition.word)
        return
    if condition.word:
        colour = QColor(theme.DIM if condition.word == "ENDED" else theme.SKY)
        painter.setPen(QPen(colour, 4))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRect(area)
        tag = QRectF(area.left(), area.bottom() - 22, 76, 22)
        painter.fillRect(tag, colour)
        painter.setFont(theme.font(13, bold=True))
        painter.setPen(QColor(theme.BACK))
        painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, condition.word)
    if empty_text:
        painter.setFont(theme.font(14))
        painter.setPen(QColor(theme.DIM))
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, empty_text)
