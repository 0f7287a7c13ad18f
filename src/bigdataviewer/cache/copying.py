"""Copying cells into an array."""

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache.slots import Indices
from bigdataviewer.native import kernel
from bigdataviewer.native.instructions import copy_bytes


@kernel
def copy_cells(
    out: NDArray[np.uint8], layout: Indices, itemsize: int, indices: Indices, addresses: Indices
) -> None:
    """Copy what each pinned cell holds of a box. The rows of `layout` are start, stop, chunk and grid shape."""
    start, stop, chunk, grid = layout[0], layout[1], layout[2], layout[3]
    out_row = (stop[2] - start[2]) * itemsize
    out_plane = (stop[1] - start[1]) * out_row
    cell_row = chunk[2] * itemsize
    cell_plane = chunk[1] * cell_row
    for i in range(len(indices)):
        z0 = indices[i] // (grid[1] * grid[2]) * chunk[0]
        y0 = indices[i] // grid[2] % grid[1] * chunk[1]
        x0 = indices[i] % grid[2] * chunk[2]
        x = max(x0, start[2])
        length = (min(x0 + chunk[2], stop[2]) - x) * itemsize
        target = np.int64(out.ctypes.data) + (x - start[2]) * itemsize
        source = addresses[i] + (x - x0) * itemsize
        for z in range(max(z0, start[0]), min(z0 + chunk[0], stop[0])):
            for y in range(max(y0, start[1]), min(y0 + chunk[1], stop[1])):
                copy_bytes(
                    target + (z - start[0]) * out_plane + (y - start[1]) * out_row,
                    source + (z - z0) * cell_plane + (y - y0) * cell_row,
                    length,
                )
