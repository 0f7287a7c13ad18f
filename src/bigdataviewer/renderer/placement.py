"""Where a grid source meets the screen, and which of its levels suits the zoom."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bigdataviewer.cache import CachedVolume
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.renderer.drawing import Rectangle
from bigdataviewer.renderer.footprint import Footprint, footprint
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.source import Level


@dataclass(frozen=True, eq=False)
class Placement:
    """One level of a source under one view."""

    volume: CachedVolume
    to_screen: Matrix
    to_voxel: Matrix
    rectangle: Rectangle
    """No pixel outside it shows this level."""

    def footprint(self, rectangle: Rectangle, linear: bool) -> Footprint | None:
        return footprint(self.volume, self.to_screen, self.to_voxel, rectangle, linear)


def source_to_screen(scene: Scene, layer: Layer) -> Matrix:
    view = scene.transform if layer.manual_transform is None else scene.transform @ layer.manual_transform
    return view @ layer.source.registration(scene.timepoint)


def best_level(levels: Sequence[Level[CachedVolume]], to_screen: Matrix) -> int:
    """The level whose voxels per pixel are nearest to 1 along both screen axes; of equals, the finer."""
    what = f"The transform of {levels[0].volume.name}"
    (xx, xy), (yx, yy), (zx, zy) = invert(to_screen, what)[:3, :2].tolist()
    costs = [
        (math.hypot(xx / fx, yx / fy, zx / fz) - 1) ** 2 + (math.hypot(xy / fx, yy / fy, zy / fz) - 1) ** 2
        for fx, fy, fz in (level.factors_xyz for level in levels)
    ]
    return costs.index(min(costs))


def place(level: Level[CachedVolume], to_screen: Matrix, size: tuple[int, int]) -> Placement | None:
    """Put a level on the screen, given the transform of its full resolution. None if the slice misses it."""
    to_screen = to_screen @ level.transform
    rectangle = _screen_rectangle(to_screen, level.volume.shape, size)
    if rectangle is None:
        return None
    return Placement(
        level.volume, to_screen, invert(to_screen, f"The transform of {level.volume.name}"), rectangle
    )


def may_show(levels: Sequence[Level[CachedVolume]], to_screen: Matrix, size: tuple[int, int]) -> bool:
    """Whether any level could reach the slice. It is quick, and rules out most tiles of a mosaic."""
    finest = levels[0]
    reach = 2 * max(levels[-1].factors_xyz) / min(finest.factors_xyz)
    return _screen_rectangle(to_screen @ finest.transform, finest.volume.shape, size, reach) is not None


def _screen_rectangle(
    to_screen: Matrix, shape_zyx: Sequence[int], size: tuple[int, int], reach: float = 1
) -> Rectangle | None:
    """The bounds of the volume's box on the screen. Interpolation reaches one voxel beyond the outermost."""
    z, y, x = (shape_zyx[0] - 1) / 2, (shape_zyx[1] - 1) / 2, (shape_zyx[2] - 1) / 2
    spans = []
    for (a, b, c, offset), limit in zip(to_screen[:3].tolist(), (*size, 1), strict=True):
        centre = a * x + b * y + c * z + offset
        radius = abs(a) * (x + reach) + abs(b) * (y + reach) + abs(c) * (z + reach)
        if not (centre + radius >= 0 and centre - radius <= limit - 1):
            return None
        spans.append((math.floor(max(0, centre - radius)), math.ceil(min(limit - 1, centre + radius)) + 1))
    (left, right), (top, bottom), _ = spans
    return left, top, right, bottom
