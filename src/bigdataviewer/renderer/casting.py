"""Keeping a cast from frame to frame, so that moving the view costs little for each source."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.cast import Cast, Member
from bigdataviewer.renderer.opener import Opener
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.source import is_grid


class Casting:
    def __init__(self, opener: Opener, report: Callable[[str], None]) -> None:
        self._opener, self._report = opener, report
        self._last: tuple[object, Cast] | None = None

    def cast(self, scene: Scene) -> Cast:
        """Of the layers that can be drawn now."""
        timepoint, opener = scene.timepoint, self._opener
        present = [layer for layer in scene.layers if layer.source.is_present(timepoint)]
        key = present, timepoint, scene.interpolation, scene.blending, scene.thickness > 0, scene.projection
        opener.spur()
        if self._last is None or self._last[0] != (key, opener.answers) or opener.failing:
            answers = opener.answers
            present = [layer for layer in present if self._is_placed(layer, timepoint)]
            grids: list[Any] = [layer for layer in present if is_grid(layer.source)]
            if opener.waiting:
                grids = _nearest_first(grids, scene)
            found = dict(zip(grids, opener.levels([layer.source for layer in grids], timepoint), strict=True))
            members: list[Member] = [(each, found.get(each, ())) for each in present if found.get(each, True)]
            self._last = (key, answers if opener.waiting else opener.answers), Cast(scene, members)
        return self._last[1]

    def _is_placed(self, layer: Layer, timepoint: int) -> bool:
        try:
            layer.source.registration(timepoint)
        except BigDataViewerError as error:
            self._report(str(error))
            return False
        return True


def _nearest_first(layers: Sequence[Layer], scene: Scene) -> list[Layer]:
    """To the middle of the screen, so that of thousands of views those that show are opened first."""
    middles = [(*(getattr(layer.source, "size_xyz", None) or (0, 0, 0)), 2) for layer in layers]
    matrices = np.reshape([layer.source.registration(scene.timepoint) for layer in layers], (-1, 4, 4))
    places = (scene.transform @ matrices @ np.reshape(middles, (-1, 4, 1)))[:, :3, 0] - (*scene.size, 0)
    return [layers[at] for at in np.argsort((places**2).sum(axis=1))]
