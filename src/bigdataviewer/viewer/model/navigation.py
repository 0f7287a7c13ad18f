"""Moving the view. Each function maps a global-to-viewer transform to the next."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.display.state import zoom_of
from bigdataviewer.geometry import Matrix, about, apply, invert, rotation, scaling, translation

Point: TypeAlias = tuple[float, float]

_FLIGHT_SECONDS = 0.3
_ZOOM_LIMITS = (1e-12, 1e12)  # keeps a held key from overflowing the matrix


def pan(view: Matrix, dx: float, dy: float, dz: float = 0.0) -> Matrix:
    return translation((dx, dy, dz)) @ view


def zoom(view: Matrix, pivot: Point, factor: float) -> Matrix:
    if not _ZOOM_LIMITS[0] < zoom_of(view) * factor < _ZOOM_LIMITS[1]:
        return view
    return about((*pivot, 0), scaling(factor)) @ view


def rotate(view: Matrix, pivot: Point, axis: int, degrees: float) -> Matrix:
    return about((*pivot, 0), rotation(axis, degrees)) @ view


def tumble(view: Matrix, pivot: Point, dx: float, dy: float) -> Matrix:
    """The rotation of a drag by (dx, dy), at a degree per pixel."""
    return about((*pivot, 0), rotation(1, -dx) @ rotation(0, dy)) @ view


def oriented(view: Matrix, pivot: Point, orientation: Matrix) -> Matrix:
    """`view` with the rotation of `orientation`. The zoom and the point at the pivot stay."""
    turned = np.eye(4)
    turned[:3, :3] = orientation[:3, :3] * (zoom_of(view) / zoom_of(orientation))
    return placed(turned, apply(invert(view), (*pivot, 0)), pivot)


def between(start: Matrix, end: Matrix, pivot: Point, fraction: float) -> Matrix:
    """Turn along the shortest arc and zoom geometrically, while the point at the pivot travels straight."""
    ratio = zoom_of(end) / zoom_of(start)
    turn = end[:3, :3] @ np.linalg.inv(start[:3, :3]) / ratio
    view = np.eye(4)
    view[:3, :3] = ratio**fraction * _part_of(turn, fraction) @ start[:3, :3]
    first, last = (apply(invert(matrix), (*pivot, 0)) for matrix in (start, end))
    return placed(view, first + fraction * (last - first), pivot)


@dataclass(frozen=True, eq=False)
class Flight:
    """An animated move of the view."""

    start: Matrix
    end: Matrix
    pivot: Point
    began: float

    def is_over(self, now: float) -> bool:
        return now >= self.began + _FLIGHT_SECONDS

    def at(self, now: float) -> Matrix:
        if self.is_over(now):
            return self.end
        eased = (1 - math.cos(math.pi * (now - self.began) / _FLIGHT_SECONDS)) / 2
        return between(self.start, self.end, self.pivot, eased)


def placed(view: Matrix, point_xyz: ArrayLike, pivot: Point) -> Matrix:
    """`view`, shifted so that a global point appears at the pivot."""
    return translation(np.subtract((*pivot, 0), apply(view, point_xyz))) @ view


def _part_of(turn: Matrix, fraction: float) -> Matrix:
    """A 3×3 rotation about the same axis, by a fraction of the angle."""
    axis = np.linalg.svd(turn - np.eye(3))[2][-1]  # found this way, it is also right for a half turn
    cross = np.cross(np.eye(3), axis)
    angle = fraction * math.atan2(np.sum(turn * cross) / 2, (np.trace(turn) - 1) / 2)
    return np.asarray(np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross)
