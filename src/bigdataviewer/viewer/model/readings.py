"""The values under the pointer. Reading them may block on I/O."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.colors import Color
from bigdataviewer.display.framing import Extents
from bigdataviewer.display.state import WHITE, SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix, apply, invert
from bigdataviewer.renderer.colormaps import label_color
from bigdataviewer.source import ContinuousSource, is_grid
from bigdataviewer.viewer.model import numbers
from bigdataviewer.viewer.model.navigation import Point
from bigdataviewer.viewer.model.planes import global_boxes

_MOST_READINGS, _MOST_TILES = 8, 2  # in all, and of one channel


@dataclass(frozen=True)
class Reading:
    """The value of one source under the pointer."""

    name: str
    color: Color
    value: str


def readings(
    state: ViewerState, extents: Extents | None, pointer: Point, before_load: Callable[[], object]
) -> list[Reading]:
    """The full-resolution values of the first few visible sources that reach the pointer."""
    point = apply(invert(state.transform), (*pointer, 0))
    elsewhere: set[int] = set()
    if extents is not None and extents.indices:  # spares opening every tile
        boxes = global_boxes(state, extents)[0]
        outside = ((point < boxes.min(axis=1)) | (point > boxes.max(axis=1))).any(axis=1)
        elsewhere = set(np.compress(outside, extents.indices).tolist())
    found, per_channel = list[Reading](), Counter[object]()
    for index in state.present(index for index in state.visible if index not in elsewhere):
        entry = state.sources[index]
        if per_channel[entry.channel, entry.color] == _MOST_TILES:
            continue
        with suppress(BigDataViewerError):  # the renderer reports what cannot be read
            if (value := _value_at(entry, state.timepoint, point, before_load)) is not None:
                found.append(Reading(entry.name, _color_of(entry, value), value))
                per_channel[entry.channel, entry.color] += 1
        if len(found) == _MOST_READINGS:
            break
    return found


def _color_of(entry: SourceState, value: str) -> Color:
    if entry.labels:
        return label_color(int(value)) if value.lstrip("-").isdigit() and int(value) else (0, 0, 0)
    return WHITE if entry.colormap else entry.color


def _value_at(
    entry: SourceState, timepoint: int, point_xyz: Matrix, before_load: Callable[[], object]
) -> str | None:
    source, inside = entry.source, apply(invert(entry.to_global(timepoint)), point_xyz)
    if not is_grid(source):
        x, y, z = inside.reshape(3, 1)
        return numbers.spell(float(cast(ContinuousSource, source).sample(timepoint, x, y, z)[0]))
    level = source.levels(timepoint)[0]
    voxel = np.floor(apply(invert(level.transform), inside)[::-1] + 0.5)
    if (voxel < 0).any() or (voxel >= level.volume.shape).any():
        return None
    start = [int(at) for at in voxel]
    if (value := level.volume.peek(start)) is None:
        before_load()
        value = level.volume.read(start, [at + 1 for at in start])[0, 0, 0]
    if value.dtype == RGBA:
        return ", ".join(str(value[channel]) for channel in "rgb")
    low, high = entry.display_range or (0.0, np.inf)
    return numbers.spell(value.item(), abs(high - low) / 1000)
