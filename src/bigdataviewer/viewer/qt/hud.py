"""The marks on top of the picture: names, coordinates, values, messages, scale bar, ruler and crosshair."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QFontMetrics, QPainter

from bigdataviewer.colors import Color
from bigdataviewer.display.state import ViewerState, zoom_of
from bigdataviewer.geometry import Matrix, apply, invert
from bigdataviewer.viewer.model import measures, numbers
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.readings import Reading
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt import theme
from bigdataviewer.viewer.qt.pens import brush, pen

Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, width and height."""

MARGIN = 10
_PAD_X, _PAD_Y, _DOT, _GAP = 9, 5, 14, 5
_LEAST_ROOM, _CLEAR = 40, 9
_PANE_COLORS = ((90, 160, 255, 150), (255, 120, 100, 150), (110, 220, 130, 150))
_WRAP = Qt.TextFlag.TextWordWrap | Qt.AlignmentFlag.AlignRight


@dataclass(frozen=True)
class _Line:
    text: str
    color: str = theme.TEXT
    dot: Color | None = None
    value: str = ""
    """Set flush right, with the text flush left."""


def backdrop(painter: QPainter, box: Box) -> None:
    left, top, width, height = box
    painter.setPen(pen((255, 255, 255, 22)))
    painter.setBrush(brush((20, 22, 26, 215)))
    painter.drawRoundedRect(QRectF(left + 0.5, top + 0.5, width - 1, height - 1), 7, 7)


def paint_names(painter: QPainter, state: ViewerState, left: float, right: float) -> None:
    """At the top, between what takes `left` and `right` pixels at the sides."""
    room, entry = round(state.size[0] - left - right - 2 * MARGIN - 2 * _PAD_X - _DOT), state.current
    if room < _LEAST_ROOM:
        return
    dot, metrics = None if entry.colormap or entry.labels else entry.color, painter.fontMetrics()
    lines = [_Line(_elided(metrics, entry.name, room), dot=dot)]
    if not entry.source.is_present(state.timepoint):
        lines.append(_Line(_elided(metrics, "missing at this timepoint", room), theme.WARNING))
    if state.grouped:
        lines.append(_Line(_elided(metrics, state.groups[state.current_group].name, room), theme.MUTED))
    half = max(metrics.horizontalAdvance(line.text) for line in lines) / 2 + _PAD_X + _DOT / 2
    x = min(max(state.centre[0], left + MARGIN + half), state.size[0] - right - MARGIN - half)
    _panel(painter, lines, (x, MARGIN), (0.5, 0))


def paint_position(
    painter: QPainter, state: ViewerState, pointer: Point | None, readings: Sequence[Reading], flat: bool
) -> float:
    """At the top right. Returns how much of the width that took."""
    lines = []
    if len(state.timepoints) > 1:
        lines.append(_Line(" · ".join(filter(None, [f"t = {state.timepoint}", measures.time_stamp(state)]))))
    if pointer is not None:
        point = apply(invert(state.transform), (*pointer, 0))[: 2 if flat else 3]
        lines.append(_Line(numbers.coordinates(point, 1 / zoom_of(state.transform))))
        metrics = painter.fontMetrics()
        lines += [
            _Line(_elided(metrics, each.name, 130), theme.MUTED, each.color, each.value) for each in readings
        ]
    return _panel(painter, lines, (state.size[0] - MARGIN, MARGIN), (1, 0))[2] + MARGIN if lines else 0.0


def paint_time(painter: QPainter, state: ViewerState) -> None:
    line = _Line(measures.time_stamp(state) or f"t = {state.timepoint}")
    _panel(painter, [line], (state.size[0] - MARGIN, MARGIN), (1, 0))


def paint_crosshair(painter: QPainter, state: ViewerState, pane: int) -> None:
    """Each line is another pane's slice, in the colour of that pane's frame. The crossing itself stays clear."""
    width, height = state.size
    x, y = width // 2, height // 2
    upright, level = ((1, 2), (0, 2), (1, 0))[pane]
    painter.save()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)  # long smooth lines are slow
    painter.setPen(pen(_PANE_COLORS[upright]))
    painter.drawLine(x, 0, x, y - _CLEAR)
    painter.drawLine(x, y + _CLEAR, x, height)
    painter.setPen(pen(_PANE_COLORS[level]))
    painter.drawLine(0, y, x - _CLEAR, y)
    painter.drawLine(x + _CLEAR, y, width, y)
    painter.setPen(pen(_PANE_COLORS[pane]))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.drawRect(0, 0, width - 1, height - 1)
    painter.restore()


def paint_ruler(painter: QPainter, state: ViewerState, ruler: measures.Ruler, view: Matrix) -> None:
    start, end = (QPointF(x + 0.5, y + 0.5) for x, y, _ in apply(view, [ruler.start, ruler.end]).tolist())
    for ink, width in (((0, 0, 0, 170), 4.0), (theme.WARNING, 1.8)):
        painter.setPen(pen(ink, width))
        painter.setBrush(brush(ink))
        painter.drawLine(start, end)
        for point in (start, end):
            painter.drawEllipse(point, 2, 2)
    middle = (start + end) / 2
    line = _Line(measures.distance(state, ruler.end - ruler.start))
    _panel(painter, [line], (middle.x(), middle.y() - MARGIN), (0.5, 1))


def paint_scale_bar(painter: QPainter, state: ViewerState) -> None:
    if (bar := measures.scale_bar(state)) is None:
        return
    length, label = bar
    metrics = painter.fontMetrics()
    width, height = round(max(length, metrics.horizontalAdvance(label))) + 2 * _PAD_X, metrics.height() + 18
    top = state.size[1] - MARGIN - height
    backdrop(painter, (MARGIN, top, width, height))
    painter.fillRect(QRectF(MARGIN + _PAD_X, top + height - 10, length, 3), brush(theme.TEXT))
    painter.setPen(pen(theme.TEXT))
    painter.drawText(MARGIN, top + 4, width, height, Qt.AlignmentFlag.AlignHCenter, label)


def paint_messages(painter: QPainter, session: Session, awaited: str | None, is_blank: bool) -> None:
    """What is `awaited` stands in the middle of a blank canvas."""
    (width, height), now = session.state.size, session.clock()
    room = max(140, width * 2 // 3)
    stack = [(_Line(awaited, theme.MUTED), 1.0)] if awaited and not is_blank else []
    if awaited and is_blank:
        _panel(painter, [_Line(awaited)], session.state.centre, (0.5, 0.5), room)
    if session.prompt is not None:
        stack.append((_Line(session.prompt.text, theme.ACCENT), 1.0))
    if session.manual is not None:
        stack.append((_Line("manual transform: T applies, R resets, Esc aborts", theme.ACCENT), 1.0))
    if session.measuring:
        stack.append((_Line("ruler: drag to measure, Esc ends", theme.ACCENT), 1.0))
    for notice in reversed(session.notices):
        color = theme.WARNING if notice.kind == "problem" else theme.TEXT
        stack.append((_Line(notice.text, color), notice.opacity(now)))
    bottom = height - MARGIN
    for line, opacity in stack:
        painter.setOpacity(opacity)
        bottom = _panel(painter, [line], (width - MARGIN, bottom), (1, 1), room)[1] - _GAP
    painter.setOpacity(1)


def _elided(metrics: QFontMetrics, text: str, room: int) -> str:
    return metrics.elidedText(" ".join(text.split()), Qt.TextElideMode.ElideMiddle, room)


def _panel(painter: QPainter, lines: Sequence[_Line], at: Point, anchor: Point, room: int = 10_000) -> Box:
    """Lines on a backdrop whose `anchor`, in fractions of its size, lies `at` a point."""
    metrics = painter.fontMetrics()
    sizes = [metrics.boundingRect(0, 0, room, 0, _WRAP, line.text) for line in lines]
    widths = [size.width() + 1 + _DOT * bool(line.dot) for size, line in zip(sizes, lines, strict=True)]
    values = [metrics.horizontalAdvance(line.value and f"   {line.value}") for line in lines]
    inner = max(map(sum, zip(widths, values, strict=True)))
    width, height = inner + 2 * _PAD_X, sum(size.height() + 2 for size in sizes) + 2 * _PAD_Y
    box = round(at[0] - anchor[0] * width), round(at[1] - anchor[1] * height), width, height
    backdrop(painter, box)
    top = box[1] + _PAD_Y + 1
    for line, size, used in zip(lines, sizes, widths, strict=True):
        left = box[0] + _PAD_X + (0 if line.value else round(anchor[0] * (inner - used)))
        if line.value:
            painter.setPen(pen(theme.TEXT))
            painter.drawText(left, top, inner, size.height(), Qt.AlignmentFlag.AlignRight, line.value)
        if line.dot is not None:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(brush(line.dot))
            painter.drawEllipse(left, top + size.height() // 2 - 4, 8, 8)
        painter.setPen(pen(line.color))
        painter.drawText(left, top, used, size.height(), _WRAP, line.text)
        top += size.height() + 2
    return box
