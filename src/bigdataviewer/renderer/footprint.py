"""Which cells a slice touches, and the table through which the kernels find them.

A plane crosses each column of cells along its steepest axis in only a few cells. The table therefore wraps
around along that axis, and its size follows the slice's area rather than the volume's size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import RGBA, CachedVolume
from bigdataviewer.cache.slots import Indices
from bigdataviewer.geometry import Matrix
from bigdataviewer.native import kernel
from bigdataviewer.renderer.drawing import Rectangle
from bigdataviewer.renderer.sampling import (
    ABSENT_OFFSET,
    BYTE_STRIDE,
    CHUNK,
    COLUMNS,
    ENTRY_STRIDE,
    FIRST,
    LENGTH,
    LONGEST_SPAN,
    ORIGIN,
    PER_X,
    PER_Y,
    WRAP,
    Floats,
    Table,
)

_MOST_ENTRIES = 2**24
_zeros: dict[int, NDArray[np.uint8]] = {}


@dataclass(frozen=True, eq=False)
class Footprint:
    volume: CachedVolume
    axes: Floats
    indices: Indices
    """The chunks that a sample in the rectangle can touch."""
    entries: Indices
    table_size: int

    @property
    def nbytes(self) -> int:
        return len(self.indices) * self.volume.cell_bytes

    @cached_property
    def like(self) -> NDArray[Any]:
        """An empty array that tells a kernel which type to read."""
        return np.empty(0, np.uint8 if self.volume.dtype == RGBA else self.volume.dtype)

    def table(self, addresses: Indices) -> Table:
        """The kernels' table, given the address of each chunk's cell, or 0 where it is absent."""
        # A sample's neighbours may lie a cell further.
        size = 2 ** (2 * self.volume.cell_bytes + 2 * ABSENT_OFFSET).bit_length()
        zeros = _zeros[size] if size in _zeros else _zeros.setdefault(size, np.zeros(size, np.uint8))
        table = np.full(self.table_size + 1, zeros.ctypes.data + ABSENT_OFFSET, np.int64)
        table[-1] = zeros.ctypes.data
        present = addresses != 0
        table[self.entries[present]] = addresses[present]
        return table


def footprint(
    volume: CachedVolume, to_screen: Matrix, to_voxel: Matrix, rectangle: Rectangle, linear: bool
) -> Footprint | None:
    """The footprint of a rectangle of the screen, or None if it has too many cells to list."""
    depth, height, width = volume.chunk_shape
    item = volume.dtype.itemsize
    axes = np.zeros((3, COLUMNS))
    axes[:, PER_X : ORIGIN + 1] = to_voxel[:3, (0, 1, 3)]
    axes[:, LENGTH] = volume.shape[::-1]
    axes[:, CHUNK] = width, height, depth
    axes[:, BYTE_STRIDE] = item, width * item, height * width * item
    indices, entries, table_size = _list_cells(axes, to_screen, rectangle, 1.0 if linear else 0.5)
    return None if table_size < 0 else Footprint(volume, axes, indices, entries, table_size)


@kernel
def _list_cells(
    axes: Floats, to_screen: Matrix, rectangle: Rectangle, reach: float
) -> tuple[Indices, Indices, int]:
    """Fill in the table's layout, and list chunks with their entries. A voxel counts up to `reach` away."""
    left, top, right, bottom = rectangle
    first, count, grid = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3, np.int64)
    reach += 1e-4  # covers rounding
    steep, too_long = 0, False
    for a in range(3):
        corner = axes[a, PER_X] * left + axes[a, PER_Y] * top + axes[a, ORIGIN]
        across, down = axes[a, PER_X] * (right - 1 - left), axes[a, PER_Y] * (bottom - 1 - top)
        low = max(0.0, np.ceil(corner + min(across, 0.0) + min(down, 0.0) - reach))
        high = min(axes[a, LENGTH] - 1, np.floor(corner + max(across, 0.0) + max(down, 0.0) + reach))
        if not low <= high:
            return first[:0], first[:0], 0
        first[a] = low // axes[a, CHUNK]
        count[a] = high // axes[a, CHUNK] - first[a] + 1
        too_long |= count[a] * axes[a, CHUNK] > LONGEST_SPAN
        grid[a] = np.ceil(axes[a, LENGTH] / axes[a, CHUNK])
        if abs(to_screen[2, a]) * axes[a, CHUNK] > abs(to_screen[2, steep]) * axes[steep, CHUNK]:
            steep = a
    u, v = (1 if steep == 0 else 0), (1 if steep == 2 else 2)

    # On each screen axis: where the centre of cell 0, 0, 0 lies, and how far a cell reaches from its centre.
    centre, radius, step = np.empty(3), np.zeros(3), np.empty((3, 3))
    for s in range(3):
        centre[s] = to_screen[s, 3]
        for a in range(3):
            step[s, a] = to_screen[s, a] * axes[a, CHUNK]
            centre[s] += to_screen[s, a] * (axes[a, CHUNK] - 1) / 2
            radius[s] += abs(to_screen[s, a]) * ((axes[a, CHUNK] - 1) / 2 + reach)
    half_run = radius[2] / abs(step[2, steep])
    period = 1
    while period < min(count[steep], int(2 * half_run) + 2):
        period *= 2
    if float(count[u]) * count[v] * period > _MOST_ENTRIES or too_long:
        return first[:0], first[:0], -1
    table_size = count[u] * count[v] * period
    for a in range(3):
        axes[a, FIRST] = first[a] * axes[a, CHUNK]
    axes[steep, WRAP], axes[u, WRAP], axes[v, WRAP] = period - 1, -1, -1
    axes[steep, ENTRY_STRIDE], axes[u, ENTRY_STRIDE], axes[v, ENTRY_STRIDE] = 1, period, period * count[u]

    indices, entries, cell = (
        np.empty(table_size, np.int64),
        np.empty(table_size, np.int64),
        np.empty(3, np.int64),
    )
    found = 0
    for j in range(count[v]):
        for i in range(count[u]):
            cell[u], cell[v] = first[u] + i, first[v] + j
            crossing = (
                -(centre[2] + step[2, u] * cell[u] + step[2, v] * cell[v]) / step[2, steep] - first[steep]
            )
            for k in range(
                int(min(max(0.0, np.ceil(crossing - half_run)), count[steep])),
                int(max(min(count[steep] - 1.0, np.floor(crossing + half_run)), -1.0)) + 1,
            ):
                cell[steep] = first[steep] + k
                x = centre[0] + step[0, 0] * cell[0] + step[0, 1] * cell[1] + step[0, 2] * cell[2]
                y = centre[1] + step[1, 0] * cell[0] + step[1, 1] * cell[1] + step[1, 2] * cell[2]
                if (
                    left - radius[0] <= x <= right - 1 + radius[0]
                    and top - radius[1] <= y <= bottom - 1 + radius[1]
                ):
                    indices[found] = (cell[2] * grid[1] + cell[1]) * grid[0] + cell[0]
                    entries[found] = (j * count[u] + i) * period + (k & period - 1)
                    found += 1
    return indices[:found], entries[:found], table_size
