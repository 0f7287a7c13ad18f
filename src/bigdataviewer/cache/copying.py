"""Copying cells into an array."""

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache.slots import Indices
from bigdataviewer.native import routine
from bigdataviewer.native.arithmetic import least, most
from bigdataviewer.native.instructions import copy_bytes
from bigdataviewer.native.records import pointer

_RUN = 8  # more streams than this outrun the processor's prefetching


def copy_cells(
    out: NDArray[np.uint8], layout: Indices, itemsize: int, indices: Indices, addresses: Indices
) -> None:
    """Copy what each pinned cell holds of a box. The rows of `layout` are start, stop, chunk and grid shape."""
    cells = np.array([indices, addresses], np.int64)
    _copy(out.ctypes.data, layout.ctypes.data, itemsize, cells.ctypes.data, len(indices))


@routine
def _copy(out: int, rows: int, itemsize: int, cells: int, count: int) -> None:
    indices, addresses = pointer(cells, np.int64), pointer(cells + 8 * count, np.int64)
    start, stop = pointer(rows, np.int64), pointer(rows + 24, np.int64)
    chunk, grid = pointer(rows + 48, np.int64), pointer(rows + 72, np.int64)
    out_row = (stop[2] - start[2]) * itemsize
    out_plane = (stop[1] - start[1]) * out_row
    cell_row = chunk[2] * itemsize
    cell_plane = chunk[1] * cell_row
    end = 0
    while end < count:
        # Neighbours along x are copied row by row together: long writes take half the time of scattered ones.
        first, row = end, indices[end] // grid[2]
        while end < least(count, first + _RUN) and indices[end] // grid[2] == row:
            end += 1
        z0, y0 = row // grid[1] * chunk[0], row % grid[1] * chunk[1]
        for z in range(most(z0, start[0]), least(z0 + chunk[0], stop[0])):
            for y in range(most(y0, start[1]), least(y0 + chunk[1], stop[1])):
                target = out + (z - start[0]) * out_plane + (y - start[1]) * out_row
                within = (z - z0) * cell_plane + (y - y0) * cell_row
                for i in range(first, end):
                    x0 = (indices[i] - row * grid[2]) * chunk[2]
                    x = most(x0, start[2])
                    copy_bytes(
                        target + (x - start[2]) * itemsize,
                        addresses[i] + within + (x - x0) * itemsize,
                        (least(x0 + chunk[2], stop[2]) - x) * itemsize,
                    )


def warm_up() -> None:
    nothing = np.zeros(0, np.int64)
    copy_cells(np.empty(0, np.uint8), np.ones((4, 3), np.int64), 1, nothing, nothing)
