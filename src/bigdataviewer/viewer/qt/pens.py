"""Drawing that makes few Qt objects, for what is painted while the view moves.

PySide lets go of the GIL whenever it frees an object, even a colour or a point. While chunks load, the GUI thread
then queues behind all the loading threads, so the number of those objects decides how long a frame holds it up.
"""

from functools import lru_cache
from typing import TypeAlias

from PySide6.QtGui import QBrush, QColor, QPainter, QPainterPath, QPen

from bigdataviewer.viewer.model.wireframe import Points

Ink: TypeAlias = str | tuple[int, ...]
"""A name, or red, green, blue and perhaps alpha."""


@lru_cache(256)
def brush(ink: Ink) -> QBrush:
    return QBrush(QColor(ink) if isinstance(ink, str) else QColor(*ink))


@lru_cache(256)
def pen(ink: Ink, width: float = 1.0) -> QPen:
    return QPen(brush(ink), width)


def path_through(xs: Points, ys: Points) -> QPainterPath:
    path = QPainterPath()
    path.moveTo(xs[0], ys[0])
    for x, y in zip(xs[1:].tolist(), ys[1:].tolist(), strict=True):
        path.lineTo(x, y)
    return path


def draw_lines(painter: QPainter, segments: Points, ink: Ink, width: float = 1.0) -> None:
    """`segments` is (n, 2 ends, x and y)."""
    if len(segments):
        path = QPainterPath()
        for x, y, to_x, to_y in segments.reshape(-1, 4).tolist():
            path.moveTo(x, y)
            path.lineTo(to_x, to_y)
        painter.strokePath(path, pen(ink, width))
