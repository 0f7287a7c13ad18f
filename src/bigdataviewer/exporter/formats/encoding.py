"""Turning voxels into stored chunks, on all cores. Triples are z, y, x."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.inputs.boxes import BOX_BYTES
from bigdataviewer.exporter.pyramid.kernels import as_unsigned, frozen, gather_shuffled
from bigdataviewer.geometry import Int3
from bigdataviewer.threads import CORES, for_each

Chunk: TypeAlias = tuple[Int3, bytes]
"""Its first voxel in the level, and its bytes as they are stored."""
Compressor: TypeAlias = Callable[[Voxels], list[bytes]]
"""Takes bytes with a row for each chunk."""

_TASK_BYTES = 2**19  # a run of chunks stays in the processor's cache from gathering to compressing
_BATCH_BYTES_PER_CORE = 2**23


def encode(
    voxels: Voxels, origin: Int3, chunk_shape: Int3, compress: Compressor, *, shuffle: bool
) -> Iterator[list[Chunk]]:
    """Encode a box that begins on the chunk grid; zeros fill its edge. Yields some megabytes at a time, in order."""
    depth, height, width = chunk_shape
    run = width * max(1, _TASK_BYTES // (math.prod(chunk_shape) * voxels.itemsize))
    corners = list(product(*map(range, (0, 0, 0), voxels.shape, (depth, height, run))))
    # Seen as single bytes, voxels pass through the shuffle unchanged.
    source = frozen(as_unsigned(voxels) if shuffle else voxels.view(np.uint8))
    stretch = voxels.itemsize // source.itemsize

    def encode_run(corner: tuple[int, ...]) -> list[Chunk]:
        z, y, x = corner
        starts = range(x, min(x + run, voxels.shape[2]), width)
        cells = np.zeros((len(starts), source.itemsize, depth, height, width * stretch), np.uint8)
        gather_shuffled(source, z, y, x * stretch, cells)
        stored = compress(cells.reshape(len(starts), -1))
        z, y = z + origin[0], y + origin[1]
        return [((z, y, start + origin[2]), data) for start, data in zip(starts, stored, strict=True)]

    def encode_batch(batch: Sequence[tuple[int, ...]]) -> list[Chunk]:
        runs: dict[tuple[int, ...], list[Chunk]] = {}
        for_each(lambda corner: runs.setdefault(corner, encode_run(corner)), batch)
        return [chunk for corner in batch for chunk in runs[corner]]

    run_bytes = depth * height * min(run, max(width, voxels.shape[2])) * voxels.itemsize
    tasks = max(CORES * _BATCH_BYTES_PER_CORE // run_bytes, min(CORES, BOX_BYTES // run_bytes), 1)
    for first in range(0, len(corners), tasks):
        yield encode_batch(corners[first : first + tasks])


def uncompressed(cells: Voxels) -> list[bytes]:
    return [cell.tobytes() for cell in cells]
