"""Drawing fewer pixels while the view moves."""

import math
import statistics
from collections import deque
from dataclasses import replace

from bigdataviewer.geometry import scaling, translation
from bigdataviewer.renderer.scene import Scene

_SCALES = (0.0625, 0.125, 0.25, 0.5, 0.75, 1.0)  # the first is for slabs
_TARGET_SECONDS = 0.022  # leaves a third of a frame at 30 frames/s for planning and for the window
_FEWEST_SAMPLES = 4096


class ScreenScales:
    """Chooses the first scale of a frame from how long recent passes took."""

    def __init__(self) -> None:
        self._seconds_per_sample: deque[float] = deque([1e-8] * 3, maxlen=3)

    def sequence(self, size: tuple[int, int], thickness: float = 0.0, share: float = 1.0) -> list[float]:
        """The finest scale that is fast enough for this share of a frame's time, and then all finer ones."""
        # The median ignores a compile.
        full = statistics.median(self._seconds_per_sample) * _samples(size, thickness)
        scales = _SCALES if thickness else _SCALES[1:]
        first = max(
            (scale for scale in scales if full * scale**2 <= share * _TARGET_SECONDS), default=scales[0]
        )
        return [scale for scale in scales if scale >= first]

    def record(self, size: tuple[int, int], seconds: float, thickness: float = 0.0) -> None:
        if _samples(size, thickness) >= _FEWEST_SAMPLES:
            self._seconds_per_sample.append(seconds / _samples(size, thickness))


def _samples(size: tuple[int, int], thickness: float) -> float:
    return size[0] * size[1] * (1 + thickness)


def scaled(scene: Scene, scale: float) -> Scene:
    if scale == 1:
        return scene
    shrink = translation(((scale - 1) / 2, (scale - 1) / 2, 0)) @ scaling((scale, scale, 1))
    width, height = (math.ceil(side * scale) for side in scene.size)
    return replace(scene, transform=shrink @ scene.transform, size=(width, height))
