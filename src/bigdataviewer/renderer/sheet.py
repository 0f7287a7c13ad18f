"""One grid source's part of a progressive picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bigdataviewer.cache import CachedVolume
from bigdataviewer.cache.slots import Indices
from bigdataviewer.geometry import Matrix
from bigdataviewer.renderer import drawing
from bigdataviewer.renderer.drawing import Mask, Picture, Rectangle
from bigdataviewer.renderer.footprint import Footprint
from bigdataviewer.renderer.painting import pieces
from bigdataviewer.renderer.placement import Placement, best_level, place
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.source import Level

UNDRAWN = 255
"""In a mask. Any other value is the level that the pixel shows."""


@dataclass(eq=False)
class Step:
    """A rectangle of one level whose cells fit into the cache together."""

    sheet: "Sheet"
    level: int
    rectangle: Rectangle
    footprint: Footprint
    drawn_with: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """The cells' addresses at the last pass."""

    def absent(self) -> Indices:
        with self.footprint.volume.pinned_if_ready(self.footprint.indices) as addresses:
            return self.footprint.indices[np.flatnonzero(addresses == 0)]


class Sheet:
    """The steps that remain, and, once a pass was incomplete, the source's own picture and mask."""

    def __init__(
        self, scene: Scene, layer: Layer, levels: Sequence[Level[CachedVolume]], to_screen: Matrix
    ) -> None:
        self.layer = layer
        self.steps: list[Step] = []
        self.levels = levels
        self._scene, self._to_screen = scene, to_screen
        self._aim_at(best_level(levels, to_screen))

    @property
    def can_coarsen(self) -> bool:
        return self.best < len(self.levels) - 1

    @property
    def has_picture(self) -> bool:
        return "picture" in vars(self)

    @property
    def nbytes(self) -> int:
        return sum(step.footprint.nbytes for step in self.steps)

    def coarsen(self) -> None:
        self._aim_at(self.best + 1)

    def add_fallbacks(self) -> None:
        """Plan every coarser level too, for pixels whose best cells are absent."""
        for level in range(self.best + 1, len(self.levels)):
            self.steps += self._steps_of(level, self._place(level))

    def finish(self, step: Step) -> None:
        """Note that a step was drawn with all its cells. Once a level is whole, no coarser one can help."""
        self.steps = [other for other in self.steps if other is not step]
        if all(other.level != step.level for other in self.steps):
            self.steps = [other for other in self.steps if other.level < step.level]

    @cached_property
    def picture(self) -> Picture:
        left, top, right, bottom = self.rectangle
        return np.zeros((bottom - top, right - left), np.uint32)

    @cached_property
    def mask(self) -> Mask:
        """Pixels that no step of the best level covers are outside the volume: black, and final."""
        mask = np.zeros(self.picture.shape, np.uint8)
        x, y = self.rectangle[:2]
        for left, top, right, bottom in (step.rectangle for step in self.steps if step.level == self.best):
            mask[top - y : bottom - y, left - x : right - x] = UNDRAWN
        return mask

    def add_to(self, picture: Picture, first_row: int, end_row: int) -> None:
        left, top, _, bottom = self.rectangle
        first_row, end_row = max(first_row, top), min(end_row, bottom)
        if first_row < end_row:
            drawing.add_picture(picture, self.picture[first_row - top : end_row - top], (left, first_row))

    def _aim_at(self, level: int) -> None:
        self.best = level
        placement = self._place(level)
        self.rectangle: Rectangle = placement.rectangle if placement else (0, 0, 0, 0)
        self.steps = self._steps_of(level, placement)

    def _place(self, level: int) -> Placement | None:
        return place(self.levels[level], self._to_screen, self._scene.size)

    def _steps_of(self, level: int, placement: Placement | None) -> list[Step]:
        if placement is None:
            return []
        linear = self._scene.interpolation == "linear"
        return [Step(self, level, *piece) for piece in pieces(placement, self.rectangle, linear)]
