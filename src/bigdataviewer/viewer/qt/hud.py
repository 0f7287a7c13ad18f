"""The text on top of the picture: names, coordinates, values, messages and the scale bar."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from bigdataviewer.colors import Color
from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import apply, invert
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.readings import Reading
from bigdataviewer.viewer.model.scalebar import scale_bar
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import theme

MARGIN = 10
_PAD_X, _PAD_Y, _DOT, _GAP = 9, 5, 14, 5
_SIDE_PANEL = 180  # the room that the box overview and the coordinates take
_WRAP = Qt.TextFlag.TextWordWrap | Qt.AlignmentFlag.AlignRight


@dataclass(frozen=True)
class _Line:
    text: str
    color: str = theme.TEXT
    dot: Color | None = None
    value: str = ""
    """Set flush right, with the text flush left."""


def backdrop(painter: QPainter, box: QRectF) -> None:
    painter.setPen(QColor(255, 255, 255, 22))
    painter.setBrush(QColor(20, 22, 26, 185))
    painter.drawRoundedRect(box.adjusted(0.5, 0.5, -0.5, -0.5), 7, 7)


def paint_names(painter: QPainter, state: ViewerState) -> None:
    room = max(80, state.size[0] - 2 * (_SIDE_PANEL + 3 * MARGIN))
    lines = [_Line(_elided(painter, state.current.source.name, room), dot=state.current.color)]
    if not state.current.source.is_present(state.timepoint):
        lines.append(_Line("missing at this timepoint", theme.WARNING))
    if state.grouped:
        lines.append(_Line(_elided(painter, state.groups[state.current_group].name, room), theme.MUTED))
    _panel(painter, lines, (max(state.centre[0], _SIDE_PANEL + room / 2 + 2 * MARGIN), MARGIN), (0.5, 0))


def paint_position(
    painter: QPainter, state: ViewerState, pointer: Point | None, readings: Sequence[Reading]
) -> None:
    lines = [_Line(f"t = {state.timepoint}")]
    if pointer is not None:
        x, y, z = apply(invert(state.transform), (*pointer, 0))
        digit_wide = f"{x:6.1f}, {y:6.1f}, {z:6.1f}".replace("  ", " \N{FIGURE SPACE}")
        lines.append(_Line(digit_wide))
        for reading in readings:
            lines.append(
                _Line(_elided(painter, reading.name, 100), theme.MUTED, reading.color, reading.value)
            )
    _panel(painter, lines, (state.size[0] - MARGIN, MARGIN), (1, 0))


def paint_scale_bar(painter: QPainter, state: ViewerState) -> None:
    if (bar := scale_bar(state)) is None:
        return
    length, label = bar
    metrics = painter.fontMetrics()
    width, height = max(length, metrics.horizontalAdvance(label)) + 2 * _PAD_X, metrics.height() + 18
    box = QRectF(MARGIN, state.size[1] - MARGIN - height, round(width), height)
    backdrop(painter, box)
    painter.fillRect(QRectF(box.left() + _PAD_X, box.bottom() - 10, length, 3), QColor(theme.TEXT))
    painter.setPen(QColor(theme.TEXT))
    painter.drawText(box.adjusted(0, 4, 0, 0), Qt.AlignmentFlag.AlignHCenter, label)


def paint_messages(painter: QPainter, session: Session, loading: bool) -> None:
    (width, height), now = session.state.size, session.clock()
    stack = [(_Line("loading…", theme.MUTED), 1.0)] if loading else []
    if session.prompt is not None:
        stack.append((_Line(session.prompt.text, theme.ACCENT), 1.0))
    if session.manual is not None:
        stack.append((_Line("manual transform: T applies, R resets, Esc aborts", theme.ACCENT), 1.0))
    for notice in reversed(session.notices):
        if notice.kind == "hint":
            painter.setOpacity(notice.opacity(now))
            _panel(painter, [_Line(notice.text)], session.state.centre, (0.5, 0.5))
        else:
            color = theme.WARNING if notice.kind == "problem" else theme.TEXT
            stack.append((_Line(notice.text, color), notice.opacity(now)))
    bottom = float(height - MARGIN)
    for line, opacity in stack:
        painter.setOpacity(opacity)
        bottom = _panel(painter, [line], (width - MARGIN, bottom), (1, 1), max(200, width * 2 // 3)) - _GAP
    painter.setOpacity(1)


def _elided(painter: QPainter, text: str, room: int) -> str:
    return painter.fontMetrics().elidedText(" ".join(text.split()), Qt.TextElideMode.ElideMiddle, room)


def _panel(painter: QPainter, lines: Sequence[_Line], at: Point, anchor: Point, room: int = 10_000) -> float:
    """Lines on a backdrop whose `anchor`, in fractions of its size, lies `at` a point. Returns its top."""
    sizes = [painter.fontMetrics().boundingRect(QRect(0, 0, room, 0), _WRAP, line.text) for line in lines]
    widths = [size.width() + 1 + _DOT * bool(line.dot) for size, line in zip(sizes, lines, strict=True)]
    values = [painter.fontMetrics().horizontalAdvance(line.value and f"   {line.value}") for line in lines]
    inner = max(map(sum, zip(widths, values, strict=True)))
    width, height = inner + 2 * _PAD_X, sum(size.height() + 2 for size in sizes) + 2 * _PAD_Y
    box = QRectF(round(at[0] - anchor[0] * width), round(at[1] - anchor[1] * height), width, height)
    backdrop(painter, box)
    top = box.top() + _PAD_Y + 1
    for line, size, used in zip(lines, sizes, widths, strict=True):
        left = box.left() + _PAD_X + (0 if line.value else anchor[0] * (inner - used))
        painter.setPen(QColor(theme.TEXT))
        painter.drawText(QRectF(left, top, inner, size.height()), Qt.AlignmentFlag.AlignRight, line.value)
        if line.dot is not None:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(*line.dot))
            painter.drawEllipse(QPointF(left + 4, top + size.height() / 2), 4, 4)
        painter.setPen(QColor(line.color))
        painter.drawText(QRectF(left, top, used, size.height()), _WRAP, line.text)
        top += size.height() + 2
    return box.top()
