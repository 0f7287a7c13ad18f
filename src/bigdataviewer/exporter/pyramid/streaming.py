"""Streaming one view into all of its levels. Triples are z, y, x.

A pass reads a volume once and pushes each box through a tree of stages, which downsample, collect whole chunks and
write them. One pass usually makes every level. If the planes are so large that they are read in columns, a level
whose chunks would not fit a column waits for a later pass, which reads back the level that feeds it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.protocol import Sink, StoredLevel
from bigdataviewer.exporter.inputs.boxes import box_shape, fits_in_memory, read_boxes
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.exporter.pyramid.downsampling import downsample, feeding_level
from bigdataviewer.geometry import Int3, reduced_shape
from bigdataviewer.spimdata import View


@dataclass(frozen=True)
class _Level:
    index: int
    factors: Int3
    shape: Int3
    chunk_shape: Int3
    feeder: int | None
    stored: StoredLevel


def write_view(
    sink: Sink, view: View, volume: Volume, plan: SetupPlan, on_written: Callable[[float], None]
) -> None:
    """Write the levels of a view. `on_written` gets the share of the view that each batch adds."""
    levels = _create_levels(sink, view, volume.shape, plan)
    total = sum(math.prod(reduced_shape(each.shape, each.chunk_shape) + each.chunk_shape) for each in levels)

    def store(level: _Level, origin: Int3, voxels: Voxels) -> None:
        for chunks in level.stored.write(origin, voxels):
            on_written(chunks * math.prod(level.chunk_shape) / total)

    waiting = levels
    while waiting:
        root = None if waiting[0].feeder is None else levels[waiting[0].feeder]
        source = volume if root is None else _read_back(root, volume)
        chosen, grain = _choose_pass(source, root, waiting)
        with closing(read_boxes(source, box_shape(source, grain))) as boxes:
            for (start, stop), voxels in boxes:
                if start[0] == 0:
                    stages = _stages(root, start, chosen, store, plan.labels)
                for stage in stages:
                    stage.push(voxels, last=stop[0] == source.shape[0])
                del voxels
        waiting = [level for level in waiting if level not in chosen]
    for level in levels:
        level.stored.close(level.shape)


class PlaneStream:
    """Writes the levels of a view from whole planes that are pushed in order, and that may end early."""

    def __init__(self, sink: Sink, view: View, shape: Int3, plan: SetupPlan) -> None:
        def store(level: _Level, origin: Int3, voxels: Voxels) -> None:
            deque(level.stored.write(origin, voxels), 0)

        self._levels = _create_levels(sink, view, shape, plan)
        self._stages = _stages(None, (0, 0, 0), self._levels, store, plan.labels)
        self._depth = 0

    def push(self, planes: Voxels, last: bool) -> None:
        """Keeps no reference to the planes. With `last`, there may be none."""
        self._depth += len(planes)
        for stage in self._stages:
            stage.push(planes, last)
        for level in self._levels if last else ():
            level.stored.close(reduced_shape((self._depth, planes.shape[1], planes.shape[2]), level.factors))


def _create_levels(sink: Sink, view: View, shape: Int3, plan: SetupPlan) -> list[_Level]:
    factors = [level[::-1] for level in plan.pyramid.factors_xyz]
    shapes = [reduced_shape(shape, level) for level in factors]
    return [
        _Level(
            i,
            factors[i],
            own,
            plan.chunk_shape(i),
            feeding_level(factors, i),
            sink.create_level(view, i, own),
        )
        for i, own in enumerate(shapes)
    ]


def _choose_pass(source: Volume, root: _Level | None, waiting: Sequence[_Level]) -> tuple[list[_Level], Int3]:
    """The levels to make in one reading of `source`, and the grain that their chunks impose on its boxes."""
    chosen: list[_Level] = []
    grain = (1, 1, 1)
    for level in waiting:
        if level.feeder not in [waiting[0].feeder, *(other.index for other in chosen)]:
            continue
        z, y, x = _ratio(level, root)
        depth, height, width = level.chunk_shape
        depth = max(z, depth * z // (z * y * x))  # planes held back, counted at the size of the source's
        grown = max(grain[0], depth), math.lcm(grain[1], y * height), math.lcm(grain[2], x * width)
        if not chosen or fits_in_memory(source, grown):
            chosen.append(level)
            grain = grown
    return chosen, grain


class _Slabs:
    """Regroups a stream of planes into slabs whose depth is a multiple of `depth`, except for the last."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._held: Voxels | None = None
        self._count = 0

    def room(self, shape: Int3, dtype: np.dtype[Any], last: bool) -> Voxels:
        """Memory for planes that `regroup` is about to get, and that it need not copy to hold them back."""
        if self._count + shape[0] > self._depth or (last and self._held is None):
            return np.empty(shape, dtype)
        if self._held is None:
            self._held = np.empty((self._depth, *shape[1:]), dtype)
        return self._held[self._count : self._count + shape[0]]

    def regroup(self, planes: Voxels, last: bool) -> Iterator[Voxels]:
        if self._held is not None:
            planes = self._hold(self._held, planes)
            if self._count == self._depth or last:
                slab, self._held, self._count = self._held[: self._count], None, 0
                yield slab
        whole = len(planes) if last else len(planes) // self._depth * self._depth
        if whole:
            yield planes[:whole]
        if whole < len(planes):
            self._held = np.empty((self._depth, *planes.shape[1:]), planes.dtype)
            self._hold(self._held, planes[whole:])

    def _hold(self, held: Voxels, planes: Voxels) -> Voxels:
        taken = min(len(planes), self._depth - self._count)
        held[self._count : self._count + taken] = planes[:taken]  # NumPy skips this if they lie there already
        self._count += taken
        return planes[taken:]


class _Stage:
    """Makes one column of one level from its feeder's planes, and passes the result on."""

    def __init__(
        self, level: _Level, ratio: Int3, corner: Int3, labels: bool, store: Callable[[Int3, Voxels], None]
    ) -> None:
        self.fed: list[_Stage] = []
        self._ratio, self._corner, self._labels, self._store = ratio, corner, labels, store
        self._blocks, self._chunks = _Slabs(ratio[0]), _Slabs(level.chunk_shape[0])
        self._stored_planes = 0

    def push(self, planes: Voxels, last: bool) -> None:
        slabs = list(self._blocks.regroup(planes, last)) or [planes] * last  # an end may come without planes
        for slab in slabs:
            final = last and slab is slabs[-1]
            reduced = downsample(slab, self._ratio, self._labels, partial(self._chunks.room, last=final))
            for voxels in self._chunks.regroup(reduced, final):
                self._store((self._stored_planes, self._corner[1], self._corner[2]), voxels)
                self._stored_planes += len(voxels)
            for stage in self.fed:
                stage.push(reduced, final)


def _stages(
    root: _Level | None,
    start: Int3,
    levels: Sequence[_Level],
    store: Callable[[_Level, Int3, Voxels], None],
    labels: bool,
) -> list[_Stage]:
    """The tree for the column that begins at `start` in the root; gives the stages that the root feeds."""
    top: list[_Stage] = []
    built: dict[int | None, tuple[_Level | None, list[_Stage]]] = {levels[0].feeder: (root, top)}
    for level in levels:
        feeder, siblings = built[level.feeder]
        corner = reduced_shape(start, _ratio(level, root))
        siblings.append(stage := _Stage(level, _ratio(level, feeder), corner, labels, partial(store, level)))
        built[level.index] = level, stage.fed
    return top


def _read_back(level: _Level, volume: Volume) -> Volume:
    name = f"the new level {level.index} of {volume.name}"
    return Volume(name, level.shape, volume.dtype, level.chunk_shape, level.stored.read)


def _ratio(level: _Level, finer: _Level | None) -> Int3:
    return level.factors if finer is None else reduced_shape(level.factors, finer.factors)
