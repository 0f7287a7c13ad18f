"""Kernels that sample a block of screen pixels straight from the cache's cells.

Each stage is a loop over the whole block. The arithmetic stages compile to vector instructions; the one stage that
touches voxels has no branches, so that many of its cache misses overlap. Positions are float64 throughout.

A footprint (see `footprint.py`) describes the volume: `axes` has a row for x, y and z with the columns below, and
`table` maps a cell's entry to its address. Absent cells, and the last entry, point to a block of zeros.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.native import copy_bytes, kernel, load, subroutine

BLOCK_WIDTH, BLOCK_HEIGHT = 32, 8
BLOCK = BLOCK_WIDTH * BLOCK_HEIGHT

PER_X, PER_Y, ORIGIN = 0, 1, 2
"""The voxel coordinate of pixel (x, y) is PER_X·x + PER_Y·y + ORIGIN."""
LENGTH, CHUNK, BYTE_STRIDE = 3, 4, 5
FIRST, WRAP, ENTRY_STRIDE = 6, 7, 8
"""Voxel v adds ((v − FIRST) // CHUNK & WRAP) · ENTRY_STRIDE to its cell's entry. Valid v are from FIRST on."""
COLUMNS = 9

INSIDE, OUTSIDE, ABSENT = 0, 1, 2
"""What became of a sample."""
_STRADDLES = 3

Floats = NDArray[np.float64]
Table = NDArray[np.int64]


class Block(NamedTuple):
    """Working memory for one block. `values` and `outcomes` are the result."""

    values: Floats
    outcomes: NDArray[np.int32]
    entries: NDArray[np.uint32]
    offsets: NDArray[np.uint32]
    fractions: Floats
    straddlers: NDArray[np.int32]
    voxels: NDArray[Any]
    """Four runs of BLOCK pairs along x: the neighbours at (y, z), (y + 1, z), (y, z + 1) and (y + 1, z + 1)."""


class _Axis(NamedTuple):
    per_x: float
    per_y: float
    origin: float
    length: float
    first: float
    per_chunk: float
    chunk: Any
    byte_stride: Any
    wrap: Any
    entry_stride: Any


@kernel
def new_block(like: NDArray[Any]) -> Block:
    return Block(
        np.empty(BLOCK, np.float64),
        np.empty(BLOCK, np.int32),
        np.empty(BLOCK, np.uint32),
        np.empty(BLOCK, np.uint32),
        np.empty(3 * BLOCK, np.float64),
        np.empty(BLOCK, np.int32),
        np.empty(8 * BLOCK, like.dtype),
    )


@subroutine
def misses_volume(axes: Floats, left: int, top: int) -> bool:
    """Whether a whole block lies more than a voxel outside."""
    for a in range(3):
        corner = axes[a, PER_X] * left + axes[a, PER_Y] * top + axes[a, ORIGIN]
        across, down = axes[a, PER_X] * BLOCK_WIDTH, axes[a, PER_Y] * BLOCK_HEIGHT
        if corner + max(across, 0.0) + max(down, 0.0) < -1.5:
            return True
        if corner + min(across, 0.0) + min(down, 0.0) > axes[a, LENGTH] + 0.5:
            return True
    return False


@subroutine
def sample_block(
    block: Block, axes: Floats, table: Table, linear: bool, byte: int, left: int, top: int
) -> None:
    """Sample the block whose top left pixel is given. `byte` selects a channel within a colour voxel."""
    x, y, z = _axis(axes, 0), _axis(axes, 1), _axis(axes, 2)
    if linear:
        _locate_corners(block, x, y, z, left, top, len(table) - 1)
        count = _gather_corners(block, table, np.int64(y.byte_stride), np.int64(z.byte_stride))
        _gather_straddlers(block, count, table, x, y, z, byte, left, top)
        _interpolate(block)
    else:
        _locate_nearest(block, x, y, z, left, top, len(table) - 1)
        _gather_nearest(block, table, byte)


@subroutine
def _axis(axes: Floats, a: int) -> _Axis:
    return _Axis(
        axes[a, PER_X],
        axes[a, PER_Y],
        axes[a, ORIGIN],
        axes[a, LENGTH],
        axes[a, FIRST],
        1.0 / axes[a, CHUNK],
        np.int32(axes[a, CHUNK]),
        np.int32(axes[a, BYTE_STRIDE]),
        np.int32(axes[a, WRAP]),
        np.int32(axes[a, ENTRY_STRIDE]),
    )


@subroutine
def _pixel(i: int, left: int, top: int) -> tuple[Any, Any]:
    return np.float64(np.int32(left + (i & BLOCK_WIDTH - 1))), np.float64(np.int32(top + i // BLOCK_WIDTH))


@subroutine
def _position(axis: _Axis, x: float, y: float) -> float:
    return axis.per_x * x + axis.per_y * y + axis.origin


@subroutine
def _split(axis: _Axis, voxel: float) -> tuple[Any, Any]:
    """A voxel's share of the table entry, and its place within the cell. Any input gives a place in the cell."""
    relative = voxel - axis.first
    relative = relative if relative > 0.0 else 0.0
    relative = relative if relative < 2e9 else 2e9
    cell = np.int32((relative + 0.5) * axis.per_chunk)
    return np.int32((cell & axis.wrap) * axis.entry_stride), np.int32(np.int32(relative) - cell * axis.chunk)


@subroutine
def _round(value: float) -> Any:
    """Halves go away from zero, as in ImgLib2."""
    return np.trunc(value + np.copysign(0.5, value))


@subroutine
def _within(axis: _Axis, voxel: float) -> bool:
    return (voxel >= 0.0) & (voxel < axis.length)


@subroutine
def _locate_nearest(block: Block, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int) -> None:
    entries, offsets, outcomes = block.entries, block.offsets, block.outcomes
    for i in range(BLOCK):
        u, v = _pixel(i, left, top)
        vx, vy, vz = _round(_position(x, u, v)), _round(_position(y, u, v)), _round(_position(z, u, v))
        (ex, ix), (ey, iy), (ez, iz) = _split(x, vx), _split(y, vy), _split(z, vz)
        inside = _within(x, vx) & _within(y, vy) & _within(z, vz)
        entries[i] = min(np.uint32(ex + ey + ez), np.uint32(nowhere)) if inside else np.uint32(nowhere)
        offsets[i] = ix * x.byte_stride + iy * y.byte_stride + iz * z.byte_stride
        outcomes[i] = INSIDE if inside else OUTSIDE


@subroutine
def _gather_nearest(block: Block, table: Table, byte: int) -> None:
    entries, offsets, voxels, values, outcomes = (
        block.entries,
        block.offsets,
        block.voxels,
        block.values,
        block.outcomes,
    )
    zeros = table[-1]
    for i in range(BLOCK):
        cell = table[entries[i]]
        voxels[i] = load(cell + offsets[i] + byte, voxels)
        entries[i] = cell == zeros
    for i in range(BLOCK):
        values[i] = voxels[i]
        outcomes[i] = ABSENT if (entries[i] != 0) & (outcomes[i] == INSIDE) else outcomes[i]


@subroutine
def _corner(axis: _Axis, position: float) -> tuple[Any, Any, Any, Any, Any]:
    """Entry, offset and fraction; whether the position is near the volume, and has both voxels in one cell."""
    voxel = np.floor(position)
    entry, place = _split(axis, voxel)
    near = (position > -1.0) & (position < axis.length)
    together = (voxel >= 0.0) & (voxel < axis.length - 1.0) & (place < np.int32(axis.chunk - 1))
    return entry, place * axis.byte_stride, position - voxel, near, together


@subroutine
def _locate_corners(block: Block, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int) -> None:
    entries, offsets, outcomes, fractions = block.entries, block.offsets, block.outcomes, block.fractions
    packed = x.byte_stride == block.voxels.itemsize  # not so for one channel of colour voxels
    for i in range(BLOCK):
        u, v = _pixel(i, left, top)
        ex, ox, fractions[i], near_x, together_x = _corner(x, _position(x, u, v))
        ey, oy, fractions[BLOCK + i], near_y, together_y = _corner(y, _position(y, u, v))
        ez, oz, fractions[2 * BLOCK + i], near_z, together_z = _corner(z, _position(z, u, v))
        together = together_x & together_y & together_z & packed
        entries[i] = min(np.uint32(ex + ey + ez), np.uint32(nowhere)) if together else np.uint32(nowhere)
        offsets[i] = ox + oy + oz if together else 0
        outcomes[i] = INSIDE if together else (_STRADDLES if near_x & near_y & near_z else OUTSIDE)


@subroutine
def _gather_corners(block: Block, table: Table, row: int, plane: int) -> int:
    """Fetch the samples whose 8 voxels share a cell. Lists the others, and returns their number."""
    entries, offsets, outcomes, straddlers = block.entries, block.offsets, block.outcomes, block.straddlers
    pair = 2 * block.voxels.itemsize
    target = np.int64(block.voxels.ctypes.data)
    zeros = table[-1]
    for i in range(BLOCK):
        cell = table[entries[i]]
        source = cell + offsets[i]
        copy_bytes(target + i * pair, source, pair)
        copy_bytes(target + (BLOCK + i) * pair, source + row, pair)
        copy_bytes(target + (2 * BLOCK + i) * pair, source + plane, pair)
        copy_bytes(target + (3 * BLOCK + i) * pair, source + plane + row, pair)
        entries[i] = cell == zeros
    for i in range(BLOCK):
        outcomes[i] = ABSENT if (entries[i] != 0) & (outcomes[i] == INSIDE) else outcomes[i]
    count = 0
    for i in range(BLOCK):
        straddlers[np.uint64(count)] = i
        count += outcomes[i] == _STRADDLES
    return count


@subroutine
def _neighbours(axis: _Axis, position: float) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """Entry and offset of the voxels on both sides. One outside the volume gets an entry beyond any table."""
    voxel = np.floor(position)
    low, low_place = _split(axis, voxel)
    high, high_place = _split(axis, voxel + 1.0)
    return (
        (np.int64(low) if voxel >= 0.0 else 1 << 40, low_place * axis.byte_stride),
        (np.int64(high) if voxel + 1.0 < axis.length else 1 << 40, high_place * axis.byte_stride),
    )


@subroutine
def _gather_straddlers(
    block: Block, count: int, table: Table, x: _Axis, y: _Axis, z: _Axis, byte: int, left: int, top: int
) -> None:
    """Fetch, voxel by voxel, the samples that reach into another cell or out of the volume."""
    voxels, outcomes, straddlers = block.voxels, block.outcomes, block.straddlers
    nowhere, zeros = np.uint64(len(table) - 1), table[-1]
    for n in range(count):
        i = np.int64(np.uint32(straddlers[n]))
        u, v = _pixel(i, left, top)
        xs = _neighbours(x, _position(x, u, v))
        ys = _neighbours(y, _position(y, u, v))
        zs = _neighbours(z, _position(z, u, v))
        absent = False
        for corner in range(8):
            (ex, ox), (ey, oy), (ez, oz) = xs[corner & 1], ys[corner >> 1 & 1], zs[corner >> 2]
            cell = table[min(np.uint64(ex + ey + ez), nowhere)]
            absent |= (cell == zeros) & (ex + ey + ez < 1 << 40)
            voxels[2 * ((corner >> 1) * BLOCK + i) + (corner & 1)] = load(cell + ox + oy + oz + byte, voxels)
        outcomes[i] = ABSENT if absent else INSIDE


@subroutine
def _mix(low: float, high: float, fraction: float) -> float:
    return low + (high - low) * fraction


@subroutine
def _interpolate(block: Block) -> None:
    """Integer voxels give integer samples, as in Java."""
    voxels, fractions, values = block.voxels, block.fractions, block.values
    whole = voxels.dtype.type(0.5) == 0
    for i in range(BLOCK):
        fx, fy, fz = fractions[i], fractions[BLOCK + i], fractions[2 * BLOCK + i]
        a, b, c, d = 2 * i, 2 * (BLOCK + i), 2 * (2 * BLOCK + i), 2 * (3 * BLOCK + i)
        front = _mix(
            _mix(np.float64(voxels[a]), np.float64(voxels[a + 1]), fx),
            _mix(np.float64(voxels[b]), np.float64(voxels[b + 1]), fx),
            fy,
        )
        back = _mix(
            _mix(np.float64(voxels[c]), np.float64(voxels[c + 1]), fx),
            _mix(np.float64(voxels[d]), np.float64(voxels[d + 1]), fx),
            fy,
        )
        value = _mix(front, back, fz)
        values[i] = _round(value) if whole else value
