"""Copying chunks out of a box. It moves bytes, so that it is compiled once for all types."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3, int3, reduced_shape
from bigdataviewer.native import kernel, subroutine
from bigdataviewer.native.arithmetic import least
from bigdataviewer.native.instructions import copy_bytes
from bigdataviewer.native.records import pointer

_ABREAST = 8  # chunks that are filled together, which makes the reads long


def gatherer(voxels: Voxels, chunk_shape: Int3, *, shuffle: bool) -> Callable[[int, Voxels], None]:
    """Fills rows of bytes with the chunks of a box from some number on, x fastest. Zeros lie beyond its edge.

    With `shuffle` a row has every value's first byte, then every second one, as HDF5's filter has it.
    """
    box = np.ascontiguousarray(voxels).view(np.uint8)
    box.flags.writeable = False  # or numba would compile twice, for writable inputs and for others
    chunk, grid = (
        int3(np.multiply(chunk_shape, (1, 1, voxels.itemsize))),
        reduced_shape(voxels.shape, chunk_shape),
    )
    return partial(_gather, box, chunk, grid, voxels.itemsize if shuffle else 1)


@kernel
def _gather(voxels: Voxels, chunk: Int3, grid: Int3, shuffled: int, first: int, cells: Voxels) -> None:
    """Along x, `voxels` and `chunk` count bytes."""
    source, box, size, done = np.int64(voxels.ctypes.data), voxels.shape, cells.shape[1], 0
    scratch = np.empty(size if shuffled > 1 else 0, np.uint8)
    while done < len(cells):
        row, column = (first + done) // grid[2], (first + done) % grid[2]
        count = least(least(_ABREAST, grid[2] - column), len(cells) - done)
        z, y, x = row // grid[1] * chunk[0], row % grid[1] * chunk[1], column * chunk[2]
        target = np.int64(cells.ctypes.data) + done * size
        if z + chunk[0] > box[0] or y + chunk[1] > box[1] or x + count * chunk[2] > box[2]:
            _clear(target, count * size)
        for k in range(least(chunk[0], box[0] - z)):
            for j in range(least(chunk[1], box[1] - y)):
                line, within = source + ((z + k) * box[1] + y + j) * box[2], (k * chunk[1] + j) * chunk[2]
                for i in range(count):
                    at = x + i * chunk[2]
                    copy_bytes(target + i * size + within, line + at, least(chunk[2], box[2] - at))
        for i in range(count if len(scratch) else 0):
            copy_bytes(np.int64(scratch.ctypes.data), target + i * size, size)
            _shuffle(scratch, target + i * size, size // shuffled, shuffled)
        done += count


@subroutine
def _clear(address: int, length: int) -> None:
    target = pointer(address, np.uint8)
    for i in range(length):
        target[i] = 0


@subroutine
def _shuffle(values: Voxels, cell: int, count: int, width: int) -> None:
    source, target = pointer(np.int64(values.ctypes.data), np.uint8), pointer(cell, np.uint8)
    if width == 2:  # a constant stride vectorises
        for i in range(count):
            target[i], target[count + i] = source[2 * i], source[2 * i + 1]
    elif width == 4:
        for i in range(count):
            target[i], target[count + i] = source[4 * i], source[4 * i + 1]
            target[2 * count + i], target[3 * count + i] = source[4 * i + 2], source[4 * i + 3]
    else:
        for byte in range(width):
            for i in range(count):
                target[byte * count + i] = source[width * i + byte]
