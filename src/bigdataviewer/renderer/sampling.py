"""Kernels that sample a block of screen pixels straight from the cache's cells.

Each stage is a loop over the whole block. The arithmetic stages compile to vector instructions; the one stage that
touches voxels has no branches, so that many of its cache misses overlap. Positions are float64 throughout.

A footprint (see `footprint.py`) describes the volume: `axes` has a row for x, y and z with the columns below, and
`table` maps a cell's entry to its address. The last entry, for voxels outside the volume, points into a block of
zeros, and the entries of absent cells point `ABSENT_OFFSET` bytes further.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.native import kernel, subroutine
from bigdataviewer.native.instructions import clamp, equal_bits, load, load_pair, lowest_bit, prefetch

BLOCK_WIDTH, BLOCK_HEIGHT = 32, 16
BLOCK = BLOCK_WIDTH * BLOCK_HEIGHT
SLACK = 64
_SCOUT_STEP = 7  # every so many samples are prefetched, so that a block's cache misses overlap
_ROWS, _COLUMNS = np.divmod(np.arange(BLOCK, dtype=np.float64), BLOCK_WIDTH)

PER_X, PER_Y, ORIGIN = 0, 1, 2
"""The voxel coordinate of pixel (x, y) is PER_X·x + PER_Y·y + ORIGIN."""
LENGTH, CHUNK, BYTE_STRIDE = 3, 4, 5
FIRST, WRAP, ENTRY_STRIDE = 6, 7, 8
"""Voxel v adds ((v − FIRST) // CHUNK & WRAP) · ENTRY_STRIDE to its cell's entry. Valid v are from FIRST on."""
COLUMNS = 9
LONGEST_SPAN = 2**21
"""No voxel of a footprint is further from FIRST. Up to here, float32 divides by CHUNK exactly."""

ABSENT_OFFSET = 64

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
    """A row of `axes` in the narrowest types that are exact, so that a vector holds as many as it can."""

    per_x: float
    per_y: float
    origin: float
    first: float
    end: Any
    """The length of the volume, from FIRST on."""
    per_chunk: Any
    chunk: Any
    byte_stride: Any
    wrap: Any
    entry_stride: Any


@kernel
def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """All but SLACK of an array's items, starting on a cache line, so that no vector lies across two."""
    skip = -np.int64(array.ctypes.data) % 64 // array.itemsize
    return array[skip : len(array) - SLACK + skip]


@kernel
def new_block(like: NDArray[Any]) -> Block:
    return Block(
        aligned(np.empty(BLOCK + SLACK, np.float64)),
        aligned(np.empty(BLOCK + SLACK, np.int32)),
        aligned(np.empty(8 * BLOCK + SLACK, np.uint32)),
        aligned(np.empty(8 * BLOCK + SLACK, np.uint32)),
        aligned(np.empty(3 * BLOCK + SLACK, np.float64)),
        np.zeros(BLOCK, np.int32),
        aligned(np.empty(8 * BLOCK + SLACK, like.dtype)),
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
    block: Block, axes: Floats, table: Table, linear: bool, gaps: bool, byte: int, left: int, top: int
) -> None:
    """Sample the block whose top left pixel is given.

    `gaps` says whether any cell may be absent, and `byte` selects a channel within a colour voxel.
    """
    x, y, z = _axis(axes, 0), _axis(axes, 1), _axis(axes, 2)
    if linear:
        _locate_corners(block, x, y, z, left, top, len(table) - 1)
        count = _gather_corners(block, table, y.byte_stride, z.byte_stride)
        if gaps:
            _mark_absent(block, table)
        _locate_straddlers(block, count, x, y, z, left, top, len(table) - 1)
        _gather_straddlers(block, count, table, byte)
        _interpolate(block)
    else:
        if _surrounds(x, left, top) and _surrounds(y, left, top) and _surrounds(z, left, top):
            _locate_nearest_inside(block, x, y, z, left, top, len(table) - 1)
        else:
            _locate_nearest(block, x, y, z, left, top, len(table) - 1)
        _gather_nearest(block, table, byte)
        if gaps:
            _mark_absent(block, table)


@subroutine
def _axis(axes: Floats, a: int) -> _Axis:
    return _Axis(
        axes[a, PER_X],
        axes[a, PER_Y],
        axes[a, ORIGIN],
        axes[a, FIRST],
        np.int32(min(axes[a, LENGTH] - axes[a, FIRST], LONGEST_SPAN)),
        np.float32(1.0 / axes[a, CHUNK]),
        np.int32(axes[a, CHUNK]),
        np.int32(axes[a, BYTE_STRIDE]),
        np.int32(axes[a, WRAP]),
        np.int32(axes[a, ENTRY_STRIDE]),
    )


@subroutine
def _position(axis: _Axis, x: float, y: float) -> float:
    return axis.per_x * x + axis.per_y * y + axis.origin


@subroutine
def _relative(axis: _Axis, voxel: float) -> Any:
    """A whole voxel coordinate as an int32 from FIRST on. One far outside stays outside."""
    return np.int32(clamp(voxel - axis.first, -2.0, LONGEST_SPAN))


@subroutine
def _split(axis: _Axis, voxel: Any) -> tuple[Any, Any]:
    """A voxel's share of the table entry, and its place within the cell. Meaningless for one outside."""
    cell = np.int32((np.float32(voxel) + np.float32(0.5)) * axis.per_chunk)
    return np.int32((cell & axis.wrap) * axis.entry_stride), np.int32(voxel - cell * axis.chunk)


@subroutine
def _round(value: float) -> Any:
    """Halves go away from zero, as in ImgLib2."""
    return np.trunc(value + np.copysign(0.5, value))


@subroutine
def _below(value: Any, limit: Any) -> Any:
    """0 ≤ value < limit, in one comparison."""
    return np.uint32(value) < np.uint32(limit)


@subroutine
def _nearest(axis: _Axis, position: float) -> tuple[Any, Any, Any]:
    """Entry, offset, and whether the voxel exists."""
    voxel = _relative(axis, _round(position))
    entry, place = _split(axis, voxel)
    return entry, place * axis.byte_stride, _below(voxel, axis.end)


@subroutine
def _locate_nearest(block: Block, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int) -> None:
    entries, offsets, outcomes = block.entries, block.offsets, block.outcomes
    for i in range(BLOCK):
        u, v = left + _COLUMNS[i], top + _ROWS[i]
        ex, ox, inside_x = _nearest(x, _position(x, u, v))
        ey, oy, inside_y = _nearest(y, _position(y, u, v))
        ez, oz, inside_z = _nearest(z, _position(z, u, v))
        inside = inside_x & inside_y & inside_z
        entries[i] = min(np.uint32(ex + ey + ez), np.uint32(nowhere)) if inside else np.uint32(nowhere)
        offsets[i] = np.uint32(ox + oy + oz) if inside else np.uint32(0)
        outcomes[i] = np.int32(INSIDE) if inside else np.int32(OUTSIDE)


@subroutine
def _surrounds(axis: _Axis, left: int, top: int) -> bool:
    """Whether a whole block rounds to voxels of the footprint, whose coordinates fit 32 bits."""
    corner = _position(axis, left, top)
    across, down = axis.per_x * (BLOCK_WIDTH - 1), axis.per_y * (BLOCK_HEIGHT - 1)
    low, high = corner + min(across, 0.0) + min(down, 0.0), corner + max(across, 0.0) + max(down, 0.0)
    return bool(low > axis.first - 0.49 and high < min(axis.first + axis.end - 0.51, 2e9))


@subroutine
def _nearest_inside(axis: _Axis, position: float) -> tuple[Any, Any]:
    entry, place = _split(axis, np.int32(np.int32(position + 0.5) - np.int32(axis.first)))
    return entry, place * axis.byte_stride


@subroutine
def _locate_nearest_inside(
    block: Block, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int
) -> None:
    """The same as `_locate_nearest` in half the instructions, for a block that needs no bounds."""
    entries, offsets, outcomes = block.entries, block.offsets, block.outcomes
    for i in range(BLOCK):
        u, v = left + _COLUMNS[i], top + _ROWS[i]
        ex, ox = _nearest_inside(x, _position(x, u, v))
        ey, oy = _nearest_inside(y, _position(y, u, v))
        ez, oz = _nearest_inside(z, _position(z, u, v))
        entries[i] = min(np.uint32(ex + ey + ez), np.uint32(nowhere))
        offsets[i] = ox + oy + oz
        outcomes[i] = INSIDE


@subroutine
def _gather_nearest(block: Block, table: Table, byte: int) -> None:
    entries, offsets, voxels, values = block.entries, block.offsets, block.voxels, block.values
    for i in range(0, BLOCK, _SCOUT_STEP):
        prefetch(table[entries[i]] + offsets[i])
    for i in range(BLOCK):
        voxels[i] = load(table[entries[i]] + offsets[i] + byte, voxels)
    for i in range(BLOCK):
        values[i] = voxels[i]


@subroutine
def _mark_absent(block: Block, table: Table) -> None:
    entries, outcomes, absent = block.entries, block.outcomes, table[-1] + ABSENT_OFFSET
    for i in range(BLOCK):
        if table[entries[i]] == absent:
            outcomes[i] = ABSENT


@subroutine
def _corner(axis: _Axis, position: float) -> tuple[Any, Any, Any, Any, Any]:
    """Entry, offset and fraction; whether the position is near the volume, and has both voxels in one cell."""
    floor = np.floor(position)
    voxel = _relative(axis, floor)
    entry, place = _split(axis, voxel)
    near = (position > -1.0) & _below(voxel + 1, axis.end + 1)
    together = _below(voxel, axis.end - 1) & _below(place, axis.chunk - 1)
    return entry, place * axis.byte_stride, position - floor, near, together


@subroutine
def _locate_corners(block: Block, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int) -> None:
    entries, offsets, outcomes, fractions = block.entries, block.offsets, block.outcomes, block.fractions
    packed = x.byte_stride == block.voxels.itemsize  # not so for one channel of colour voxels
    for i in range(BLOCK):
        u, v = left + _COLUMNS[i], top + _ROWS[i]
        ex, ox, fractions[i], near_x, together_x = _corner(x, _position(x, u, v))
        ey, oy, fractions[BLOCK + i], near_y, together_y = _corner(y, _position(y, u, v))
        ez, oz, fractions[2 * BLOCK + i], near_z, together_z = _corner(z, _position(z, u, v))
        together = together_x & together_y & together_z & packed
        entries[i] = min(np.uint32(ex + ey + ez), np.uint32(nowhere)) if together else np.uint32(nowhere)
        offsets[i] = np.uint32(ox + oy + oz) if together else np.uint32(0)
        outcomes[i] = INSIDE if together else (_STRADDLES if near_x & near_y & near_z else OUTSIDE)


@subroutine
def _gather_corners(block: Block, table: Table, row: int, plane: int) -> int:
    """Fetch the samples whose 8 voxels share a cell. Lists the others, and returns their number."""
    entries, offsets, outcomes, straddlers = block.entries, block.offsets, block.outcomes, block.straddlers
    voxels = block.voxels
    for i in range(0, BLOCK, _SCOUT_STEP):
        source = table[entries[i]] + offsets[i]
        prefetch(source)
        prefetch(source + plane + row)
    for i in range(BLOCK):
        source = table[entries[i]] + offsets[i]
        load_pair(voxels, i, source)
        load_pair(voxels, BLOCK + i, source + row)
        load_pair(voxels, 2 * BLOCK + i, source + plane)
        load_pair(voxels, 3 * BLOCK + i, source + plane + row)
    count = 0
    for first in range(0, BLOCK, 64):
        bits = equal_bits(outcomes, first, _STRADDLES)
        while bits:
            straddlers[np.uint64(count)] = first + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@subroutine
def _neighbours(axis: _Axis, position: float, nowhere: int) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """Entry and offset of the voxels on both sides of a position near the volume."""
    voxel = _relative(axis, np.floor(position))
    low, low_place = _split(axis, max(voxel, np.int32(0)))
    high, high_place = _split(axis, max(np.int32(voxel + 1), np.int32(0)))
    return (
        (low if voxel >= 0 else np.int32(nowhere), low_place * axis.byte_stride),
        (high if _below(voxel + 1, axis.end) else np.int32(nowhere), high_place * axis.byte_stride),
    )


@subroutine
def _locate_straddlers(
    block: Block, count: int, x: _Axis, y: _Axis, z: _Axis, left: int, top: int, nowhere: int
) -> None:
    """Entry and offset of each of the 8 voxels, for samples that reach into another cell or out of the volume."""
    entries, offsets, straddlers = block.entries, block.offsets, block.straddlers
    for n in range((count + 15) & ~15):  # whole vectors
        i = straddlers[n]
        u, v = (
            np.float64(np.int32(left + (i & BLOCK_WIDTH - 1))),
            np.float64(np.int32(top + i // BLOCK_WIDTH)),
        )
        xs = _neighbours(x, _position(x, u, v), nowhere)
        ys = _neighbours(y, _position(y, u, v), nowhere)
        zs = _neighbours(z, _position(z, u, v), nowhere)
        for corner in range(8):
            (ex, ox), (ey, oy), (ez, oz) = xs[corner & 1], ys[corner >> 1 & 1], zs[corner >> 2]
            entries[corner * BLOCK + n] = min(np.uint32(ex + ey + ez), np.uint32(nowhere))
            offsets[corner * BLOCK + n] = ox + oy + oz


@subroutine
def _gather_straddlers(block: Block, count: int, table: Table, byte: int) -> None:
    entries, offsets, voxels, outcomes, straddlers = (
        block.entries,
        block.offsets,
        block.voxels,
        block.outcomes,
        block.straddlers,
    )
    absent = table[-1] + ABSENT_OFFSET
    for n in range(count):
        i = np.int64(np.uint32(straddlers[n]))
        incomplete = False
        for corner in range(8):
            cell = table[entries[corner * BLOCK + n]]
            incomplete |= cell == absent
            voxels[2 * ((corner >> 1) * BLOCK + i) + (corner & 1)] = load(
                cell + offsets[corner * BLOCK + n] + byte, voxels
            )
        outcomes[i] = ABSENT if incomplete else INSIDE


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
