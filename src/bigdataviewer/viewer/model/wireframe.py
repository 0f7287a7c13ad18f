"""Boxes in viewer coordinates, given by their 8 corners in the order of `geometry.box_corners`."""

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

_EDGES = np.array([(corner, corner | bit) for bit in (1, 2, 4) for corner in range(8) if not corner & bit])


def split_edges(boxes: Points) -> tuple[Points, Points]:
    """The parts of the edges in front of the slice (z < 0) and behind it, each as (n, 2 ends, 3)."""
    edges = _front_to_back(boxes)
    cuts = _cuts(edges)
    front = np.stack([edges[:, 0], cuts], axis=1)[edges[:, 0, 2] < 0]
    behind = np.stack([cuts, edges[:, 1]], axis=1)[edges[:, 1, 2] >= 0]
    return front, behind


def cross_section(box: Points) -> Points:
    """The x, y of the polygon in which the slice cuts a box, in order. Empty if it misses."""
    edges = _front_to_back(box)
    points = _cuts(edges[(edges[:, 0, 2] < 0) & (edges[:, 1, 2] >= 0)])[:, :2]
    if not len(points):
        return points
    dx, dy = (points - points.mean(axis=0)).T
    ordered: Points = points[np.argsort(np.arctan2(dy, dx))]
    return ordered


def _front_to_back(boxes: Points) -> Points:
    edges = boxes.reshape(-1, 8, 3)[:, _EDGES].reshape(-1, 2, 3)
    return np.where(edges[:, :1, 2:] > edges[:, 1:, 2:], edges[:, ::-1], edges)


def _cuts(edges: Points) -> Points:
    """Where each edge meets z = 0, or its end that is nearest to that."""
    near, far = edges[:, 0], edges[:, 1]
    depth = far[:, 2] - near[:, 2]
    fraction = np.divide(-near[:, 2], depth, out=1.0 * (near[:, 2] < 0), where=depth > 0)
    return np.asarray(near + fraction.clip(0, 1)[:, None] * (far - near))
