"""Wireframes on top of the picture: the box overview, and the box being selected."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from bigdataviewer.display.framing import Extents
from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import Matrix, apply, box_corners, invert, translation
from bigdataviewer.viewer.model.planes import global_boxes
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.wireframe import Points, cross_section, split_edges
from bigdataviewer.viewer.qt import hud, theme

_INSET = 9
_EYE_DISTANCE = 3.5  # in radii of all that is drawn
_SHOWN = QColor(theme.LIT), QColor("#b455b4")  # in front of the slice, and behind it
_HIDDEN = QColor("#9aa0aa"), QColor("#4f545e")
_SMALLEST_LABELLED = 20  # pixels
_MOST_BOXES = 25


def overview_place(state: ViewerState) -> QRectF:
    width = min(140, max(64, state.size[0] // 6))
    return QRectF(hud.MARGIN, hud.MARGIN, width, round(width * 0.75))


def paint_overview(
    painter: QPainter,
    place: QRectF,
    state: ViewerState,
    extents: Extents | None,
    flash: float,
    framed: bool = True,
) -> None:
    """The sources in perspective, with the canvas as a grey rectangle."""
    if extents is None or not extents.indices:
        return
    x, y = state.centre
    view = translation((-x, -y, 0)) @ state.transform
    everything, is_shown = global_boxes(state, extents)
    hidden, shown = state.derived(
        "overview",
        (state.layout, state.visible, extents),
        lambda: [_few(everything[rows], extents.to_global[0]) for rows in (~is_shown, is_shown)],
    )
    known = state.current_source in extents.indices
    current = apply(view, everything[extents.indices.index(state.current_source) if known else 0])
    hidden, shown = apply(view, hidden), apply(view, shown)
    canvas = np.array([(-x, -y, 0), (x, y, 0)])
    project = _Projection(np.concatenate([hidden.reshape(-1, 3), shown.reshape(-1, 3), canvas]), place)
    layers = [(split_edges(hidden), _HIDDEN), (split_edges(shown), _SHOWN)]

    if framed:
        hud.backdrop(painter, place)
    for (_, behind), (_, color) in layers:
        _lines(painter, project(behind), color)
    painter.setPen(QColor(255, 255, 255, 110))
    painter.setBrush(QColor(190, 195, 205, 60))
    painter.drawRect(QRectF(*_points(project(canvas))))
    for (front, _), (color, _) in layers:
        _lines(painter, project(front), color)
    if flash and known:
        _lines(painter, project(np.concatenate(split_edges(current))), QColor.fromRgbF(1, 1, 1, flash), 1.6)
    labelled = shown[0] if len(shown) == 1 else current
    painter.setPen(QColor(theme.TEXT))
    corner, ends = project(labelled[0]), project(labelled[[1, 2, 4]])
    for name, end, at in zip("xyz", ends, _points((corner + ends) / 2), strict=True):
        if np.linalg.norm(end - corner) > _SMALLEST_LABELLED:
            painter.drawText(QRectF(at.x() - 10, at.y() - 12, 20, 20), Qt.AlignmentFlag.AlignCenter, name)


def paint_selection(painter: QPainter, selection: Selection, view: Matrix) -> None:
    corners = selection.corners(view) + np.array([0.5, 0.5, 0])
    front, behind = split_edges(corners)
    _lines(painter, behind[..., :2], QColor(76, 154, 255, 130))
    section = _points(cross_section(corners))
    painter.setPen(QPen(QColor(theme.ACCENT), 2))
    painter.setBrush(QColor(76, 154, 255, 36))
    painter.drawPolygon(section)
    _lines(painter, front[..., :2], QColor(169, 205, 255, 170))
    painter.setPen(QPen(QColor(theme.ACCENT), 1.5))
    painter.setBrush(QColor("white"))
    for corner in section:
        painter.drawEllipse(corner, 4, 4)


def _few(boxes: Points, frame: Matrix) -> Points:
    """The distinct boxes. In place of too many to make out, one around them all, along the axes of `frame`."""
    distinct = {box.tobytes(): box for box in boxes[: 8 * _MOST_BOXES]}
    if len(distinct) <= _MOST_BOXES and len(boxes) <= 8 * _MOST_BOXES:
        return np.array(list(distinct.values())).reshape(-1, 8, 3)
    points = apply(invert(frame), boxes.reshape(-1, 3))
    return apply(frame, box_corners(points.min(axis=0), points.max(axis=0)))[None]


class _Projection:
    """The perspective that fits some points into a place."""

    def __init__(self, points: Points, place: QRectF) -> None:
        self._eye = _EYE_DISTANCE * np.linalg.norm(points, axis=1).max()
        flat = self._flatten(points)
        low, high = flat.min(axis=0), flat.max(axis=0)
        self._scale = ((np.array(place.size().toTuple()) - 2 * _INSET) / (high - low)).min()
        self._offset = np.array(place.center().toTuple()) - self._scale * (low + high) / 2

    def _flatten(self, points: Points) -> Points:
        return np.asarray(points[..., :2] * self._eye / (self._eye + points[..., 2:]))

    def __call__(self, points: Points) -> Points:
        return np.asarray(self._scale * self._flatten(points) + self._offset)


def _points(points: Points) -> list[QPointF]:
    return [QPointF(x, y) for x, y in points.tolist()]


def _lines(painter: QPainter, segments: Points, color: QColor, width: float = 1.0) -> None:
    painter.setPen(QPen(color, width))
    if len(segments):
        painter.drawLines([QLineF(*ends) for ends in segments.reshape(-1, 4).tolist()])
