"""The layers of a scene as the kernels' records: all that stays the same while only the view moves."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import RGBA, CachedVolume
from bigdataviewer.renderer.looks import look_of, reader
from bigdataviewer.renderer.records import GRID, LAYER, Records
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.source import Level

Levels: TypeAlias = Sequence[Level[CachedVolume]]
Member: TypeAlias = tuple[Layer, Levels]
"""A continuous source has no levels."""

# Without and with interpolation, by a source's first level: the address of its GRIDs, and those.
_grids: list[WeakKeyDictionary[Level[CachedVolume], tuple[int, Records]]] = [
    WeakKeyDictionary() for _ in range(2)
]


class Cast:
    """Its layers are in the order of drawing: those of a channel together, and labels last."""

    def __init__(self, scene: Scene, members: Iterable[Member]) -> None:
        self.layers: list[Layer] = []
        self.levels: list[Levels] = []
        self._kept: list[object] = []  # what the records point to
        rows = []
        for number, group in enumerate(_groups(scene, members)):
            for layer, levels in group:
                grouped = len(group) > 1 or scene.blending == "average"
                colored = bool(levels) and levels[0].volume.dtype == RGBA
                look, table = look_of(layer, scene, grouped, bool(levels), colored)
                address, grids = _grids_of(levels, look.reach == 1) if levels else (0, None)
                rows.append((address, len(levels), number, *look))
                self.layers.append(layer)
                self.levels.append(levels)
                self._kept += table, grids
        self.records: Records = np.array(rows, LAYER)
        self._moved = [i for i, layer in enumerate(self.layers) if layer.manual_transform is not None]
        self._manual = np.array([self.layers[i].manual_transform for i in self._moved], np.float64)

    def transforms(self, scene: Scene) -> NDArray[np.float64]:
        """From each layer's full resolution to the screen."""
        timepoint = scene.timepoint
        matrices = np.array([layer.source.registration(timepoint) for layer in self.layers], np.float64)
        matrices = matrices.reshape(len(self.layers), 4, 4)
        if self._moved:
            matrices[self._moved] = self._manual @ matrices[self._moved]
        return np.ascontiguousarray(scene.transform @ matrices, np.float64)


def _groups(scene: Scene, members: Iterable[Member]) -> list[list[Member]]:
    images: dict[object, list[Member]] = {}
    labels = []
    for member in members:
        layer = member[0]
        if layer.labels:
            labels.append([member])
        else:
            key = (
                None if scene.blending == "average" else object() if layer.channel is None else layer.channel
            )
            images.setdefault(key, []).append(member)
    return [*images.values(), *labels]


def _grids_of(levels: Levels, linear: bool) -> tuple[int, Records]:
    found = _grids[linear].get(levels[0])
    if found is None or len(found[1]) != len(levels):
        grids = np.array([_grid(level, linear) for level in levels], GRID)
        found = _grids[linear][levels[0]] = grids.ctypes.data, grids
    return found


def _grid(level: Level[CachedVolume], linear: bool) -> tuple[object, ...]:
    volume = level.volume
    (_, height, width), (_, rows, columns) = volume.chunk_shape, volume.grid_shape
    item, colored = volume.dtype.itemsize, volume.dtype == RGBA
    axes = zip(
        level.factors_xyz,
        level.transform[:3, 3].tolist(),
        volume.shape[::-1],
        volume.chunk_shape[::-1],
        (item, item * width, item * width * height),
        (1, columns, columns * rows),
        strict=True,
    )
    read = reader(np.dtype(np.uint8) if colored else volume.dtype, linear)
    return *axes, volume.cell_bytes, 3 if colored else 1, read
