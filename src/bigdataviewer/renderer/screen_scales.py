"""Drawing fewer pixels while the view moves."""

import math
import statistics
from collections import deque
from dataclasses import replace

from bigdataviewer.geometry import scaling, translation
from bigdataviewer.renderer.scene import Scene

_SCALES = (0.125, 0.25, 0.5, 0.75, 1.0)
_TARGET_SECONDS = 0.022  # leaves a third of a frame at 30 frames/s for planning and for the window
_FEWEST_PIXELS = 4096


class ScreenScales:
    """Chooses the first scale of a frame from how long recent passes took."""

    def __init__(self) -> None:
        self._seconds_per_pixel: deque[float] = deque([1e-8] * 3, maxlen=3)

    def sequence(self, size: tuple[int, int]) -> list[float]:
        """The finest scale that is fast enough, and then all finer ones."""
        full = statistics.median(self._seconds_per_pixel) * size[0] * size[1]  # the median ignores a compile
        first = max((scale for scale in _SCALES if full * scale**2 <= _TARGET_SECONDS), default=_SCALES[0])
        return [scale for scale in _SCALES if scale >= first]

    def record(self, size: tuple[int, int], seconds: float) -> None:
        if size[0] * size[1] >= _FEWEST_PIXELS:
            self._seconds_per_pixel.append(seconds / (size[0] * size[1]))


def scaled(scene: Scene, scale: float) -> Scene:
    if scale == 1:
        return scene
    shrink = translation(((scale - 1) / 2, (scale - 1) / 2, 0)) @ scaling((scale, scale, 1))
    width, height = (math.ceil(side * scale) for side in scene.size)
    return replace(scene, transform=shrink @ scene.transform, size=(width, height))
