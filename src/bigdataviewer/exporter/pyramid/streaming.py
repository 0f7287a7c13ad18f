"""Streaming one view into all of its levels. Triples are z, y, x.

A pass reads a volume once and pushes each box through a tree of stages, which downsample, collect whole chunks and
write them. One pass usually makes every level. If the planes are so large that they are read in columns, a level
whose chunks would not fit a column waits for a later pass, which reads back the level that feeds it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.hdf5.encoding import encode
from bigdataviewer.exporter.formats.hdf5.file import H5File, cells_name
from bigdataviewer.exporter.inputs.boxes import box_shape, fits_in_memory, read_boxes
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.exporter.pyramid.downsampling import downsample, feeding_level
from bigdataviewer.geometry import Int3, reduced_shape


@dataclass(frozen=True)
class _Level:
    index: int
    name: str
    factors: Int3
    shape: Int3
    chunk_shape: Int3
    feeder: int | None


def write_view(
    file: H5File,
    view: tuple[int, int],
    volume: Volume,
    plan: SetupPlan,
    on_written: Callable[[float], None],
) -> None:
    """Write the levels of a (timepoint, setup). `on_written` gets the share of the view that each batch adds."""
    factors = [_zyx(level) for level in plan.pyramid.factors_xyz]
    levels = [
        _Level(
            i, cells_name(*view, i), f, reduced_shape(volume.shape, f), _zyx(chunk), feeding_level(factors, i)
        )
        for i, (f, chunk) in enumerate(zip(factors, plan.pyramid.chunks_xyz, strict=True))
    ]
    for level in levels:
        file.create_level(level.name, level.shape, level.chunk_shape, plan.dtype, plan.deflate)
    total = sum(math.prod(_padded(level)) for level in levels)

    def store(level: _Level, origin: Int3, voxels: Voxels) -> None:
        for chunks in encode(voxels, origin, level.chunk_shape, plan.deflate):
            file.write(level.name, chunks)
            on_written(len(chunks) * math.prod(level.chunk_shape) / total)

    waiting = levels
    while waiting:
        root = None if waiting[0].feeder is None else levels[waiting[0].feeder]
        source = volume if root is None else _stored(file, root, volume)
        chosen, grain = _choose_pass(source, root, waiting)
        with closing(read_boxes(source, box_shape(source, grain))) as boxes:
            for (start, stop), voxels in boxes:
                if start[0] == 0:
                    stages = _stages(root, start, chosen, store, plan.labels)
                for stage in stages:
                    stage.push(voxels, last=stop[0] == source.shape[0])
                del voxels
        waiting = [level for level in waiting if level not in chosen]
    file.end_view()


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
        held[self._count : self._count + taken] = planes[:taken]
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
        slabs = list(self._blocks.regroup(planes, last))
        for slab in slabs:
            reduced = downsample(slab, self._ratio, self._labels)
            final = last and slab is slabs[-1]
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


def _stored(file: H5File, level: _Level, volume: Volume) -> Volume:
    reader = partial(file.read, level.name, volume.dtype)
    return Volume(f"the new {level.name}", level.shape, volume.dtype, level.chunk_shape, reader)


def _ratio(level: _Level, finer: _Level | None) -> Int3:
    return level.factors if finer is None else reduced_shape(level.factors, finer.factors)


def _padded(level: _Level) -> list[int]:
    return [
        n * size
        for n, size in zip(reduced_shape(level.shape, level.chunk_shape), level.chunk_shape, strict=True)
    ]


def _zyx(xyz: Int3) -> Int3:
    return xyz[2], xyz[1], xyz[0]
