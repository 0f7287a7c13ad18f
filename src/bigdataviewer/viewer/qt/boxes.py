"""Wireframes on top of the picture: the box overview, and the box being selected."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainter

from bigdataviewer.display.framing import Extents
from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import Matrix, apply, box_corners, invert, translation
from bigdataviewer.viewer.model.planes import global_boxes
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.model.wireframe import Points, cross_section, split_edges
from bigdataviewer.viewer.qt import hud, theme
from bigdataviewer.viewer.qt.pens import brush, draw_lines, pen

_INSET = 9
_EYE_DISTANCE = 3.5  # in radii of all that is drawn
_SHOWN = theme.LIT, "#b455b4"  # in front of the slice, and behind it
_HIDDEN = "#9aa0aa", "#4f545e"
_SMALLEST_LABELLED = 20  # pixels
_MOST_BOXES = 25


def overview_place(state: ViewerState) -> hud.Box:
    width = min(140, max(64, state.size[0] // 6))
    return hud.MARGIN, hud.MARGIN, width, round(width * 0.75)


def paint_overview(
    painter: QPainter,
    place: hud.Box,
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
    layers = [(split_edges(some), inks) for some, inks in ((hidden, _HIDDEN), (shown, _SHOWN)) if len(some)]

    if framed:
        hud.backdrop(painter, place)
    for (_, behind), (_, ink) in layers:
        draw_lines(painter, project(behind), ink)
    painter.setPen(pen((255, 255, 255, 110)))
    painter.setBrush(brush((190, 195, 205, 60)))
    (left, top), (right, bottom) = project(canvas).tolist()
    painter.drawRect(QRectF(left, top, right - left, bottom - top))
    for (front, _), (ink, _) in layers:
        draw_lines(painter, project(front), ink)
    if flash and known:
        white = 255, 255, 255, round(255 * flash)
        draw_lines(painter, project(np.concatenate(split_edges(current))), white, 1.6)
    painter.setPen(pen(theme.TEXT))
    corner, *others = project(shown[0] if len(shown) == 1 else current).tolist()
    for name, end in zip("xyz", (others[0], others[1], others[3]), strict=True):
        if math.dist(corner, end) > _SMALLEST_LABELLED:
            x, y = (round((a + b) / 2) for a, b in zip(corner, end, strict=True))
            painter.drawText(x - 10, y - 12, 20, 20, Qt.AlignmentFlag.AlignCenter, name)


def paint_selection(painter: QPainter, selection: Selection, view: Matrix) -> None:
    corners = selection.corners(view) + np.array([0.5, 0.5, 0])
    front, behind = split_edges(corners)
    draw_lines(painter, behind[..., :2], (76, 154, 255, 130))
    section = [QPointF(x, y) for x, y in cross_section(corners).tolist()]
    painter.setPen(pen(theme.ACCENT, 2))
    painter.setBrush(brush((76, 154, 255, 36)))
    painter.drawPolygon(section)
    draw_lines(painter, front[..., :2], (169, 205, 255, 170))
    painter.setPen(pen(theme.ACCENT, 1.5))
    painter.setBrush(brush("white"))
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

    def __init__(self, points: Points, place: hud.Box) -> None:
        self._eye = _EYE_DISTANCE * np.linalg.norm(points, axis=1).max()
        flat = self._flatten(points)
        low, high = flat.min(axis=0), flat.max(axis=0)
        start, sides = np.reshape(place, (2, 2))
        self._scale = ((sides - 2 * _INSET) / (high - low)).min()
        self._offset = start + sides / 2 - self._scale * (low + high) / 2

    def _flatten(self, points: Points) -> Points:
        return np.asarray(points[..., :2] * self._eye / (self._eye + points[..., 2:]))

    def __call__(self, points: Points) -> Points:
        return np.asarray(self._scale * self._flatten(points) + self._offset)
