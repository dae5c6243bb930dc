"""What every view draws over its data: marked directions, a key, and the veil over stale results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QFontMetricsF, QPainter, QPen, QPolygonF

from hardware.units import wrap_deg
from receiver.gui import theme
from receiver.gui.state import Condition, State
from receiver.gui.widgets.figures import angle_text

Shape = Literal["line", "dashes", "dots", "triangle", "dot", "cross", "block"]


@dataclass(frozen=True)
class Style:
    """How one kind of thing is drawn, and its name in the key."""

    name: str
    colour: str
    shape: Shape

    def pen(self, width: float = 2.0) -> QPen:
        """A pen for its lines."""
        dashes = {"dashes": Qt.PenStyle.DashLine, "dots": Qt.PenStyle.DotLine}
        return QPen(QColor(self.colour), width, dashes.get(self.shape, Qt.PenStyle.SolidLine))


ESTIMATE = Style("estimate", theme.YELLOW, "line")
GUESS = Style("best guess", theme.ORANGE, "dashes")
RIVAL = Style("rival lobe", theme.PURPLE, "dots")
HELD = Style("held", theme.GREEN, "dashes")
_MAX_LABELS = 10
TRUTH = Style("truth", theme.TEXT, "triangle")


@dataclass(frozen=True)
class Mark:
    """A direction to point out."""

    style: Style
    angle_deg: float
    sigma_deg: float = 0.0
    label: str = ""


def marks_of(state: State) -> list[Mark]:
    """The slot's rival lobes, emitters and truth, in the order to draw them."""
    record, steady = state.record, state.steady.record
    if record is None or steady is None:
        return []
    marks = [Mark(RIVAL, angle_deg) for angle_deg in record.rival_deg]
    if state.held:
        marks += [Mark(HELD, one.angle_deg) for one in state.held[0].sources]
    for number, one in enumerate(record.sources):
        style, doubt = (ESTIMATE, "") if (one.status or record.status) == "ok" else (GUESS, "?")
        # A label holds still with the readout, so that the two never disagree.
        shown_deg = min(
            (abs(wrap_deg(each.angle_deg - one.angle_deg)), each.angle_deg)
            for each in steady.sources or (one,)
        )[1]
        label = angle_text(shown_deg, 1) + doubt if number < _MAX_LABELS else ""
        marks.append(Mark(style, one.angle_deg, one.sigma_deg, label))
    if state.detail and len(state.detail.truths) > 1:
        return [*marks, *(Mark(TRUTH, each.angle_deg) for each in state.detail.truths)]
    return marks if record.truth_deg is None else [*marks, Mark(TRUTH, record.truth_deg)]


def styles_of(marks: Sequence[Mark]) -> list[Style]:
    """The kinds among these, for the key."""
    return [
        style for style in (HELD, RIVAL, GUESS, ESTIMATE, TRUTH) if any(mark.style is style for mark in marks)
    ]


def paint_triangle(painter: QPainter, tip: QPointF, colour: str, size: float = 11.0) -> None:
    """A pointer that stands below its tip."""
    painter.setPen(QPen(QColor(theme.BACK), 1))
    painter.setBrush(QColor(colour))
    painter.drawPolygon(QPolygonF([tip, tip + QPointF(0.6 * size, size), tip + QPointF(-0.6 * size, size)]))


def paint_tag(painter: QPainter, mark: Mark, centre: QPointF, within: QRectF, taken: list[QRectF]) -> None:
    """A mark's label, moved down clear of those in `taken`, which it joins."""
    painter.setFont(theme.font(14, bold=True))
    box = QRectF(0, 0, QFontMetricsF(painter.font()).horizontalAdvance(mark.label) + 12, 21)
    box.moveCenter(centre)
    box.moveLeft(max(min(box.left(), within.right() - box.width()), within.left()))
    while any(box.intersects(other) for other in taken):
        box.translate(0, 23)
    taken.append(box)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(mark.style.colour))
    painter.drawRoundedRect(box, 3, 3)
    painter.setPen(QColor(theme.BACK))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, mark.label)


def paint_heading(painter: QPainter, width: float, caption: str, styles: Sequence[Style]) -> None:
    """The top line of a view: what it shows on the left, and the key on the right."""
    painter.setFont(theme.font(12))
    metrics, right, middle = QFontMetricsF(painter.font()), width - 12, 15.0
    for style in reversed(styles):
        right -= metrics.horizontalAdvance(style.name)
        painter.setPen(QColor(theme.DIM))
        painter.drawText(QPointF(right, middle + 4), style.name)
        long = style.shape in ("line", "dashes", "dots")
        _paint_sample(painter, style, QPointF(right - (14 if long else 10), middle))
        right -= 36 if long else 28
    painter.setPen(QColor(theme.DIM))
    painter.drawText(
        QPointF(12, middle + 4), metrics.elidedText(caption, Qt.TextElideMode.ElideRight, right - 6)
    )


def _paint_sample(painter: QPainter, style: Style, at: QPointF) -> None:
    x, y = at.x(), at.y()
    painter.setPen(style.pen())
    if style.shape == "triangle":
        paint_triangle(painter, QPointF(x, y - 5), style.colour, 10)
    elif style.shape == "block":
        painter.fillRect(QRectF(x - 5, y - 5, 10, 10), QColor(style.colour))
    elif style.shape == "dot":
        painter.setBrush(QColor(style.colour))
        painter.drawEllipse(at, 2, 2)
    elif style.shape == "cross":
        painter.drawLine(QLineF(x - 3, y - 3, x + 3, y + 3))
        painter.drawLine(QLineF(x - 3, y + 3, x + 3, y - 3))
    else:
        painter.drawLine(QLineF(x - 9, y, x + 9, y))


def paint_veil(painter: QPainter, area: QRectF, condition: Condition, empty_text: str = "") -> None:
    """Dim stale results and say why; or say why there is nothing to see."""
    if condition.stale:
        painter.fillRect(area, theme.faint(theme.PANEL, 0.78))
        painter.setFont(theme.font(26, bold=True))
        painter.setPen(QColor(theme.RED if condition.fault else theme.DIM))
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, condition.word)
    elif empty_text:
        painter.setFont(theme.font(14))
        painter.setPen(QColor(theme.DIM))
        painter.drawText(area, Qt.AlignmentFlag.AlignCenter, empty_text)
