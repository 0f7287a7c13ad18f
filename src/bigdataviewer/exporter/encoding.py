"""Turning voxels into stored chunks, outside HDF5 and its global lock. Triples are z, y, x."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
from isal import isal_zlib

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.kernels import as_unsigned, shuffle_bytes
from bigdataviewer.geometry import Int3
from bigdataviewer.threads import CORES, for_each

Chunk: TypeAlias = tuple[Int3, bytes]
"""Its first voxel in the level, and its bytes as HDF5's filters would leave them."""

DEFLATE_LEVEL = 1
"""On noisy images, ISA-L's higher levels are slower and no smaller."""

_TASK_BYTES = 2**19  # a run of chunks stays in the processor's cache from gathering to compressing
_TASKS_PER_BATCH = 16 * CORES


def encode(voxels: Voxels, origin: Int3, chunk_shape: Int3, deflate: bool) -> Iterator[list[Chunk]]:
    """Encode a box that begins on the chunk grid, on all cores. Yields a few megabytes at a time, in order."""
    depth, height, width = chunk_shape
    run = width * max(1, _TASK_BYTES // (math.prod(chunk_shape) * voxels.itemsize))
    corners = list(product(*map(range, (0, 0, 0), voxels.shape, (depth, height, run))))
    unsigned = as_unsigned(voxels)

    def encode_run(corner: tuple[int, ...]) -> list[Chunk]:
        z, y, x = corner
        cells = _gather(unsigned[z : z + depth, y : y + height, x : x + run], chunk_shape)
        stored = _deflated(cells) if deflate else [cell.tobytes() for cell in cells]
        z, y, x = z + origin[0], y + origin[1], x + origin[2]
        return [((z, y, x + i * width), data) for i, data in enumerate(stored)]

    def encode_batch(batch: Sequence[tuple[int, ...]]) -> list[Chunk]:
        runs: dict[tuple[int, ...], list[Chunk]] = {}
        for_each(lambda corner: runs.setdefault(corner, encode_run(corner)), batch)
        return [chunk for corner in batch for chunk in runs[corner]]

    for first in range(0, len(corners), _TASKS_PER_BATCH):
        yield encode_batch(corners[first : first + _TASKS_PER_BATCH])


def _gather(run: Voxels, chunk_shape: Int3) -> Voxels:
    """A run of chunks along x as (chunk, voxel), with zeros beyond the volume's edge."""
    depth, height, width = chunk_shape
    count = -(-run.shape[2] // width)
    if run.shape != (depth, height, count * width):
        padded = np.zeros((depth, height, count * width), run.dtype)
        padded[: run.shape[0], : run.shape[1], : run.shape[2]] = run
        run = padded
    return run.reshape(depth, height, count, width).transpose(2, 0, 1, 3).copy().reshape(count, -1)


def _deflated(cells: Voxels) -> list[bytes]:
    if cells.itemsize > 1:
        shuffled = np.empty((len(cells), cells.itemsize, cells.shape[1]), np.uint8)
        shuffle_bytes(cells, shuffled)
        cells = shuffled
    return [isal_zlib.compress(cell.data, DEFLATE_LEVEL) for cell in cells]
