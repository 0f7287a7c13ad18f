"""From how a layer is to be shown to the stages and tables that do it. Only those asked for are compiled."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.colors import Color
from bigdataviewer.native import stage
from bigdataviewer.renderer import blending, bricks, locating, projecting, sampling, shading
from bigdataviewer.renderer.colormaps import colormap_table, label_table
from bigdataviewer.renderer.records import MAXIMUM, MEAN, MINIMUM, SLICE, STROKE, WORK, work_type
from bigdataviewer.renderer.scene import Layer, Scene

_PROJECTIONS = {"max": MAXIMUM, "min": MINIMUM, "mean": MEAN}
_NUMBER = np.dtype(np.int64)


class Look(NamedTuple):
    """The last fields of a LAYER."""

    reach: float
    margin: int
    ids: bool
    unfaded: bool
    projection: int
    locate: int
    locate_in_cells: int
    project: int
    shade: int
    cover: int
    merge: int
    blend: int
    low: float = 0.0
    red: float = 0.0
    green: float = 0.0
    blue: float = 0.0
    gain: float = 0.0
    brightest: float = 0.0
    colors: int = 0
    curved: bool = False


Table = NDArray[np.uint32]


@cache
def on_stroke(function: Callable[..., int]) -> int:
    """The address of a stage that takes a WORK and a STROKE."""
    return stage(function, WORK, STROKE)


@cache
def reader(dtype: np.dtype[Any], linear: bool) -> int:
    return stage(sampling.linear if linear else sampling.nearest, work_type(dtype), STROKE)


def look_of(
    layer: Layer, scene: Scene, grouped: bool, grid: bool, colored: bool
) -> tuple[Look, Table | None]:
    """With the table that it points to. `colored` says that the voxels are colours, which are not tinted."""
    if layer.labels and not colored:
        return _labels(layer.labels == "outline", float(layer.opacity))
    low, high = layer.display_range
    return _image(
        _way(
            scene.interpolation, scene.blending, scene.projection if scene.thickness else None, grouped, grid
        ),
        float(low),
        float(high),
        (255, 255, 255) if colored else tuple(layer.color),
        None if colored else layer.colormap,
        float(layer.gamma),
        float(layer.opacity),
    )


@cache
def _way(interpolation: str, mixing: str, projection: str | None, grouped: bool, grid: bool) -> Look:
    """All of an image's look but its colours."""
    linear = interpolation == "linear"
    merge = (
        blending.merge_brightest if projection == "max" and mixing != "average" else blending.merge_average
    )
    locate = on_stroke(locating.linear if linear else locating.nearest)
    folding = _PROJECTIONS[projection] if projection and grid else SLICE
    return Look(
        reach=1.0 if linear else 0.5,
        margin=0,
        ids=False,
        unfaded=grouped or bool(folding),
        projection=folding,
        locate=on_stroke(bricks.locate) if linear and folding else locate,
        locate_in_cells=locate,
        project=on_stroke(projecting.slab) if folding else 0,
        shade=0,
        cover=on_stroke(shading.cover) if grouped and linear and grid and not folding else 0,
        merge=stage(merge, WORK, _NUMBER, _NUMBER) if grouped else 0,
        blend=stage(blending.brighten if mixing == "max" else blending.add, WORK),
    )


@lru_cache(256)
def _image(
    way: Look, low: float, high: float, color: Color, colormap: str | None, gamma: float, opacity: float
) -> tuple[Look, Table | None]:
    gain = 1 / (high - low) if high > low else 1e300  # an empty range is a threshold
    if colormap is None and gamma == 1:
        red, green, blue = (component * gain * opacity for component in color)
        shade, brightest = on_stroke(shading.tint), 255 * opacity + 0.5
        return way._replace(shade=shade, low=low, red=red, green=green, blue=blue, brightest=brightest), None
    table = _table(color, colormap, gamma, opacity)
    shade = on_stroke(shading.look_up)
    return way._replace(shade=shade, low=low, gain=gain, colors=table.ctypes.data, curved=gamma != 1), table


@lru_cache(64)
def _table(color: Color, colormap: str | None, gamma: float, opacity: float) -> Table:
    shares = np.linspace(0, 1, 256) if gamma == 1 else np.linspace(0, 1, shading.CURVE_STEPS) ** (4 * gamma)
    if colormap is None:
        return _packed(shares[:, None] * color * opacity, 0)
    return _packed(colormap_table(colormap)[np.floor(shares * 255 + 0.5).astype(int)] * opacity, 0)


@lru_cache(16)
def _labels(outlined: bool, opacity: float) -> tuple[Look, Table]:
    table = _packed(label_table(), 255 * opacity)
    shade, blend = on_stroke(shading.outline if outlined else shading.fill), stage(blending.lay_over, WORK)
    locate, colors = on_stroke(locating.nearest), table.ctypes.data
    return Look(
        0.5, int(outlined), True, False, SLICE, locate, 0, 0, shade, 0, 0, blend, colors=colors
    ), table


def _packed(colors: NDArray[Any], alpha: float) -> Table:
    rows = np.column_stack([colors, np.full(len(colors), alpha, float)])
    table: Table = np.floor(rows + 0.5).clip(0, 255).astype(np.uint8).view(np.uint32).ravel()
    return table
