"""Turning voxels into stored chunks and back, on all cores. Triples are z, y, x."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, TypeVar

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.gathering import gatherer
from bigdataviewer.exporter.formats.scratch import TASK_BYTES, Scratch
from bigdataviewer.exporter.inputs.boxes import BOX_BYTES
from bigdataviewer.exporter.inputs.volume import box_slices
from bigdataviewer.geometry import Int3, int3, reduced_shape
from bigdataviewer.threads import CORES, for_each, shares

T = TypeVar("T")

_TASK_BYTES = 2**18, TASK_BYTES
_BATCH_BYTES_PER_CORE = 2**24


def encode(
    voxels: Voxels,
    origin: Int3,
    chunk_shape: Int3,
    compress: Callable[[Voxels, Scratch], T],
    scratch: Scratch,
    *,
    shuffle: bool,
) -> Iterator[tuple[Voxels, list[T]]]:
    """Encode a box that begins on the chunk grid. `compress` gets runs of chunks, each a row of bytes.

    Yields some megabytes at a time, in order: the chunks' grid positions as rows, and what became of their runs.
    """
    gather = gatherer(voxels, chunk_shape, shuffle=shuffle)
    grid, size = reduced_shape(voxels.shape, chunk_shape), math.prod(chunk_shape) * voxels.itemsize
    step = max(min(CORES * _BATCH_BYTES_PER_CORE, BOX_BYTES) // size, min(CORES, BOX_BYTES // size), 1)
    runs: dict[range, T] = {}

    def encode_run(numbers: range) -> None:
        gather(numbers.start, cells := scratch.take(len(numbers) * size).reshape(-1, size))
        runs[numbers] = compress(cells, scratch)

    for first in range(0, math.prod(grid), step):
        batch = range(first, min(first + step, math.prod(grid)))
        for_each(encode_run, tasks := shares(batch, *(limit // size for limit in _TASK_BYTES)))
        positions = np.stack(np.unravel_index(np.arange(batch.start, batch.stop), grid), axis=1)
        yield positions + reduced_shape(origin, chunk_shape), [runs.pop(task) for task in tasks]


def chunks_of(start: Int3, stop: Int3, chunk_shape: Int3) -> list[Int3]:
    """The grid positions that a box touches."""
    first = np.floor_divide(start, chunk_shape)
    return list(map(int3, product(*map(range, first, reduced_shape(stop, chunk_shape)))))


def decode(
    start: Int3, stop: Int3, chunk_shape: Int3, dtype: np.dtype[Any], cell_at: Callable[[Int3], Voxels]
) -> Voxels:
    """A box, from the values of the chunk at each grid position."""
    out = np.empty(np.subtract(stop, start), dtype)

    def fill(position: Int3) -> None:
        corner = np.multiply(position, chunk_shape)
        low, high = np.maximum(corner, start), np.minimum(corner + chunk_shape, stop)
        part = cell_at(position).reshape(chunk_shape)[box_slices(int3(low - corner), int3(high - corner))]
        out[box_slices(int3(low - start), int3(high - start))] = part

    for_each(fill, chunks_of(start, stop, chunk_shape))
    return out
