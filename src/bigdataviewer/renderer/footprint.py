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
from bigdataviewer.native import kernel, subroutine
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

    # The depth behind the screen of the centre of cell 0, 0, 0; how far a cell reaches from there; a cell's step.
    depth, radius, step = to_screen[2, 3], 0.0, np.empty(3)
    for a in range(3):
        step[a] = to_screen[2, a] * axes[a, CHUNK]
        depth += to_screen[2, a] * (axes[a, CHUNK] - 1) / 2
        radius += abs(to_screen[2, a]) * ((axes[a, CHUNK] - 1) / 2 + reach)
    half_run = radius / abs(step[steep])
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
            crossing = -(depth + step[u] * cell[u] + step[v] * cell[v]) / step[steep] - first[steep]
            for k in range(
                int(min(max(0.0, np.ceil(crossing - half_run)), count[steep])),
                int(max(min(count[steep] - 1.0, np.floor(crossing + half_run)), -1.0)) + 1,
            ):
                cell[steep] = first[steep] + k
                if not _beyond_an_edge(axes, cell, rectangle, reach):
                    indices[found] = (cell[2] * grid[1] + cell[1]) * grid[0] + cell[0]
                    entries[found] = (j * count[u] + i) * period + (k & period - 1)
                    found += 1
    return indices[:found], entries[:found], table_size


@subroutine
def _beyond_an_edge(axes: Floats, cell: Indices, rectangle: Rectangle, reach: float) -> bool:
    """Whether, looking along some voxel axis, one of the rectangle's edges has the whole cell on its outer side."""
    left, top, right, bottom = rectangle
    x, y = (left + right - 1) / 2, (top + bottom - 1) / 2
    for a in range(3):
        b = (a + 1) % 3
        half_a, half_b = (axes[a, CHUNK] - 1) / 2, (axes[b, CHUNK] - 1) / 2
        apart_a = (
            cell[a] * axes[a, CHUNK] + half_a - (axes[a, PER_X] * x + axes[a, PER_Y] * y + axes[a, ORIGIN])
        )
        apart_b = (
            cell[b] * axes[b, CHUNK] + half_b - (axes[b, PER_X] * x + axes[b, PER_Y] * y + axes[b, ORIGIN])
        )
        area = abs(axes[a, PER_X] * axes[b, PER_Y] - axes[b, PER_X] * axes[a, PER_Y])
        for along, half_across in ((PER_X, y - top), (PER_Y, x - left)):
            normal_a, normal_b = axes[b, along], -axes[a, along]
            room = abs(normal_a) * (half_a + reach) + abs(normal_b) * (half_b + reach) + area * half_across
            if abs(normal_a * apart_a + normal_b * apart_b) > room * (1 + 1e-12):
                return True
    return False
