"""Wireframes on top of the picture: the box overview, and the box being selected."""

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import Matrix, apply
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.wireframe import Points, cross_section, split_edges
from bigdataviewer.viewer.qt import hud, theme

_PANEL = QRectF(hud.MARGIN, hud.MARGIN, 160, 120)
_INSET = 11
_EYE_DISTANCE = 3.5  # in radii of all that is drawn
_SHOWN = QColor(theme.LIT), QColor("#b455b4")  # in front of the slice, and behind it
_HIDDEN = QColor("#9aa0aa"), QColor("#4f545e")
_SMALLEST_LABELLED = 20  # pixels
_MOST_SMOOTH_LINES = 200


def paint_overview(painter: QPainter, state: ViewerState, outlines: dict[int, Matrix], flash: float) -> None:
    """Every source in perspective, with the canvas as a grey rectangle."""
    indices = [index for index, entry in enumerate(state.sources) if id(entry.source) in outlines]
    if not indices:
        return
    boxes = np.array([outlines[id(state.sources[index].source)] for index in indices])
    for row, index in enumerate(indices):
        if (manual := state.sources[index].manual_transform) is not None:
            boxes[row] = apply(manual, boxes[row])
    x, y = state.centre
    boxes = apply(state.transform, boxes) - (x, y, 0)
    canvas = np.array([(-x, -y, 0), (x, y, 0)])
    project = _Projection(np.concatenate([boxes.reshape(-1, 3), canvas]))
    shown = np.isin(indices, state.visible)
    layers = [(split_edges(boxes[~shown]), _HIDDEN), (split_edges(boxes[shown]), _SHOWN)]

    hud.backdrop(painter, _PANEL)
    for (_, behind), (_, color) in layers:
        _lines(painter, project(behind), color)
    painter.setPen(QColor(255, 255, 255, 110))
    painter.setBrush(QColor(190, 195, 205, 60))
    painter.drawRect(QRectF(*_points(project(canvas))))
    for (front, _), (color, _) in layers:
        _lines(painter, project(front), color)
    if flash and state.current_source in indices:
        edges = np.concatenate(split_edges(boxes[indices.index(state.current_source)]))
        _lines(painter, project(edges), QColor.fromRgbF(1, 1, 1, flash), 1.6)
    if np.ptp(project(boxes[0]), axis=0).max() > _SMALLEST_LABELLED:
        painter.setPen(QColor(theme.TEXT))
        for name, at in zip("xyz", _points(project((boxes[0, 0] + boxes[0, [1, 2, 4]]) / 2)), strict=True):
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


class _Projection:
    """The perspective that fits some points into the panel."""

    def __init__(self, points: Points) -> None:
        self._eye = _EYE_DISTANCE * np.linalg.norm(points, axis=1).max()
        flat = self._flatten(points)
        low, high = flat.min(axis=0), flat.max(axis=0)
        self._scale = ((np.array(_PANEL.size().toTuple()) - 2 * _INSET) / (high - low)).min()
        self._offset = np.array(_PANEL.center().toTuple()) - self._scale * (low + high) / 2

    def _flatten(self, points: Points) -> Points:
        return np.asarray(points[..., :2] * self._eye / (self._eye + points[..., 2:]))

    def __call__(self, points: Points) -> Points:
        return np.asarray(self._scale * self._flatten(points) + self._offset)


def _points(points: Points) -> list[QPointF]:
    return [QPointF(x, y) for x, y in points.tolist()]


def _lines(painter: QPainter, segments: Points, color: QColor, width: float = 1.0) -> None:
    pen, is_crowded = QPen(color, width), len(segments) > _MOST_SMOOTH_LINES
    pen.setCosmetic(is_crowded)
    painter.setPen(pen)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, not is_crowded)
    rows = (segments.round() if is_crowded else segments).reshape(-1, 4).tolist()
    if distinct := set(map(tuple, rows)):  # the channels of a tile share all their edges
        painter.drawLines([QLineF(*ends) for ends in distinct])
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
