"""Draw cell tracks over a time-lapse.

    python examples/overlay_tracks.py

Step through time with [ and ]. A cell is circled where the slice cuts it, and trails its recent positions.
"""

import numpy as np
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor, QPen

import bigdataviewer as bdv

SHAPE = (24, 160, 208)  # z, y, x
RADIUS = 6.0
TAIL = 8  # timepoints


def made_up_tracks(cells=36, timepoints=20):
    """(timepoint, cell, x y z) in global coordinates: cells that swirl about the centre."""
    random = np.random.default_rng(0)
    distance = 75 * np.sqrt(random.uniform(0.05, 1, cells))
    angle = random.uniform(0, 2 * np.pi, cells) + np.arange(timepoints)[:, None] * 3 / distance
    depth = random.normal(12, 2, cells) + random.normal(0, 0.4, angle.shape).cumsum(axis=0)
    return np.stack([104 + 1.25 * distance * np.cos(angle), 80 + distance * np.sin(angle), depth], axis=-1)


def made_up_movie(tracks):
    """(t, z, y, x), with a Gaussian spot for each cell."""
    x, y, z = (
        np.exp(-(((np.arange(length) - tracks[..., axis, None]) / (0.7 * RADIUS)) ** 2))
        for axis, length in enumerate(SHAPE[::-1])
    )
    return (1000 * np.einsum("tcz,tcy->tzyc", z, y) @ x[:, None]).astype(np.uint16)


def draw_tracks(painter, view):
    radius = RADIUS * np.linalg.norm(view.transform[:3, 0])  # in pixels
    recent = view.to_viewer(tracks[max(0, view.timepoint - TAIL) : view.timepoint + 1])
    for cell, path in enumerate(recent.swapaxes(0, 1)):
        x, y, depth = path[-1]
        is_cut = abs(depth) < radius
        painter.setPen(QPen(QColor.fromHsvF(cell * 0.618 % 1, 0.7, 1, 1 if is_cut else 0.3), 2))
        painter.drawPolyline([QPointF(*point[:2]) for point in path])
        if is_cut:
            section = np.sqrt(radius**2 - depth**2)
            painter.drawEllipse(QPointF(x, y), section, section)


tracks = made_up_tracks()
viewer = bdv.show(bdv.ArraySource(made_up_movie(tracks), name="nuclei"), block=False)
viewer.timepoint = TAIL
viewer.add_overlay(draw_tracks)
viewer.wait()
