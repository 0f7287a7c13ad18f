"""What the overlays need to know about the data. All of this may block on I/O."""

from collections.abc import Callable, MutableMapping
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.colors import Color
from bigdataviewer.display.state import SourceState, ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix, apply, box_corners, invert
from bigdataviewer.source import ContinuousSource, Source, is_grid
from bigdataviewer.viewer.model.navigation import Point

_MOST_READINGS = 4


@dataclass(frozen=True)
class Reading:
    """The value of one source under the pointer."""

    name: str
    color: Color
    value: str


def readings(state: ViewerState, pointer: Point, before_load: Callable[[], object]) -> list[Reading]:
    """The full-resolution values of the first few visible sources that reach the pointer."""
    point = apply(invert(state.transform), (*pointer, 0))
    found: list[Reading] = []
    for index in state.present(state.visible):
        entry = state.sources[index]
        with suppress(BigDataViewerError):  # the renderer reports what cannot be read
            if (value := _value_at(entry, state.timepoint, point, before_load)) is not None:
                found.append(Reading(entry.source.name, entry.color, value))
        if len(found) == _MOST_READINGS:
            break
    return found


def _value_at(
    entry: SourceState, timepoint: int, point_xyz: Matrix, before_load: Callable[[], object]
) -> str | None:
    source, inside = entry.source, apply(invert(entry.to_global(timepoint)), point_xyz)
    if not is_grid(source):
        x, y, z = inside.reshape(3, 1)
        return f"{cast(ContinuousSource, source).sample(timepoint, x, y, z)[0]:.6g}"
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
    return f"{value:.6g}" if value.dtype.kind == "f" else str(value)


def outlines(state: ViewerState, known: MutableMapping[int, tuple[Source, Matrix]]) -> dict[int, Matrix]:
    """The 8 registered corners of every present, bounded source, by the `id` of the source.

    `known` keeps corners in voxel coordinates between calls. A hidden source is taken to keep its size over
    time, which spares opening all of its views while the time slider moves.
    """
    visible, found = set(state.visible), {}
    for index in state.present(range(len(state.sources))):
        source = state.sources[index].source
        if is_grid(source):
            with suppress(BigDataViewerError):
                if index in visible or id(source) not in known:
                    level = source.levels(state.timepoint)[0]
                    corners = box_corners((-0.5, -0.5, -0.5), np.subtract(level.volume.shape[::-1], 0.5))
                    known[id(source)] = source, apply(level.transform, corners)
                found[id(source)] = apply(source.registration(state.timepoint), known[id(source)][1])
    return found
