"""Running the kernels over the screen, in bands, on all cores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.renderer import drawing
from bigdataviewer.renderer.drawing import Mask, Picture, Rectangle
from bigdataviewer.renderer.footprint import Footprint
from bigdataviewer.renderer.placement import Placement
from bigdataviewer.renderer.sampling import BLOCK_HEIGHT, Floats, Table
from bigdataviewer.renderer.scene import Image, Layer
from bigdataviewer.source import ContinuousSource
from bigdataviewer.threads import for_each

_BAND_PIXELS = 2**17
_OPAQUE_BLACK = np.array([0, 0, 0, 255], np.uint8).view(np.uint32)[0]

Brush: TypeAlias = Callable[[Picture, int, int], None]
"""Draws the rows from top to bottom of a picture."""


@dataclass(frozen=True, eq=False)
class GridBrush:
    """Draws a rectangle from cells that stay pinned meanwhile."""

    footprint: Footprint
    table: Table
    rectangle: Rectangle
    linear: bool
    layer: Layer
    origin: tuple[int, int] = (0, 0)
    mask: Mask | None = None
    rank: int = 0

    def __call__(self, picture: Picture, first_row: int, end_row: int) -> None:
        left, top, right, bottom = self.rectangle
        top, bottom = max(top, first_row + self.origin[1]), min(bottom, end_row + self.origin[1])
        if top < bottom:
            drawing.draw(
                picture,
                self.origin,
                (left, top, right, bottom),
                drawing.NO_MASK if self.mask is None else self.mask,
                self.rank,
                self.footprint.like,
                self.footprint.axes,
                self.table,
                self.linear,
                self.palette,
            )

    @cached_property
    def palette(self) -> Floats:
        return _palette(self.layer, self.footprint.volume.dtype == RGBA)


def continuous_brush(source: ContinuousSource, layer: Layer, to_screen: Matrix, timepoint: int) -> Brush:
    to_source = invert(to_screen, f"The transform of source '{source.name}'")

    def brush(picture: Picture, top: int, bottom: int) -> None:
        y, x = np.ogrid[top:bottom, : picture.shape[1]]
        values = source.sample(timepoint, *(a * x + b * y + offset for a, b, _, offset in to_source[:3]))
        drawing.add_values(
            picture[top:bottom], np.array(values, np.float64, order="C"), _palette(layer, False)
        )

    return brush


def clear(picture: Picture, top: int, bottom: int) -> None:
    picture[top:bottom] = _OPAQUE_BLACK


def paint(picture: Picture, brushes: Sequence[Brush], cancelled: Callable[[], bool] = bool) -> None:
    """Apply the brushes in order. A band takes them all at once, while it is in the processor's cache."""
    height, width = picture.shape
    rows = BLOCK_HEIGHT * max(1, min(_BAND_PIXELS // width, height // 4) // BLOCK_HEIGHT)

    tail = (height - 1) // rows * rows  # in thin bands, so that the threads finish together
    edges = [*range(0, tail, rows), *range(tail, height, BLOCK_HEIGHT), height]

    def paint_band(band: tuple[int, int]) -> None:
        for brush in brushes:
            if not cancelled():
                brush(picture, *band)

    for_each(paint_band, list(pairwise(edges)))


def pieces(placement: Placement, rectangle: Rectangle, linear: bool) -> Iterator[tuple[Rectangle, Footprint]]:
    """Cut a rectangle until the cells of each piece fit into half of the cache, or cannot get fewer."""
    footprint = placement.footprint(rectangle, linear)
    if footprint and (
        footprint.nbytes <= placement.volume.cache.limit_bytes / 2 or len(footprint.indices) <= 8
    ):
        if len(footprint.indices):
            yield rectangle, footprint
        return
    left, top, right, bottom = rectangle
    if right - left > bottom - top:
        middle = (left + right) // 2
        halves = (left, top, middle, bottom), (middle, top, right, bottom)
    else:
        middle = (top + bottom) // 2
        halves = (left, top, right, middle), (left, middle, right, bottom)
    for half in halves:
        yield from pieces(placement, half, linear)


def as_image(picture: Picture) -> Image:
    return picture.view(np.uint8).reshape(*picture.shape, 4)


def _palette(layer: Layer, colored_voxels: bool) -> Floats:
    low, high = map(float, layer.display_range)
    gain = 1 / (high - low) if high > low else 1e300  # an empty range is a threshold
    colors = [(255, 0, 0), (0, 255, 0), (0, 0, 255)] if colored_voxels else [layer.color]
    return np.array([(low, red * gain, green * gain, blue * gain) for red, green, blue in colors])
