"""Turning voxels into stored chunks, on all cores. Triples are z, y, x."""

import math
import operator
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

    def encode_run(corner: tuple[int, ...]) -> list[Chunk]:
        z, y, x = corner
        starts = range(x, min(x + run, voxels.shape[2]), width)
        if shuffle:
            ends = z + depth, y + height, starts[-1] + width
            allocate = np.zeros if any(map(operator.gt, ends, voxels.shape)) else np.empty
            cells = allocate((len(starts), voxels.itemsize, *chunk_shape), np.uint8)
            gather_shuffled(frozen(as_unsigned(voxels)), z, y, x, cells)
        else:
            cells = _gathered(voxels[z : z + depth, y : y + height, x : x + run], chunk_shape).view(np.uint8)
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


def _gathered(box: Voxels, chunk_shape: Int3) -> Voxels:
    """A run of chunks along x, as chunk, z, y, x."""
    (depth, height, length), width = box.shape, chunk_shape[2]
    whole, rest = divmod(length, width)
    allocate = np.zeros if rest or (depth, height) != chunk_shape[:2] else np.empty
    cells = allocate((whole + bool(rest), *chunk_shape), box.dtype)
    rows = box[..., : whole * width].reshape(depth, height, whole, width)
    cells[:whole, :depth, :height] = rows.transpose(2, 0, 1, 3)
    cells[whole:, :depth, :height, :rest] = box[..., whole * width :]
    return cells


def uncompressed(cells: Voxels) -> list[bytes]:
    return [cell.tobytes() for cell in cells]
