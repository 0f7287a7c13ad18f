"""Stages that sample a block of screen pixels straight from the cache's cells, into `values` and `outcomes`.

Each step is a loop over the whole block. The arithmetic compiles to vector instructions; the one step that touches
voxels has no branches, so that many of its cache misses overlap. Positions are float64 throughout.
"""

from typing import Any, NamedTuple

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import floor, least, most, rounded
from bigdataviewer.native.instructions import clamp, equal_bits, load, load_pair, lowest_bit, prefetch
from bigdataviewer.native.records import holds_integers, item_size, items, pointer, record
from bigdataviewer.renderer.footprint import LONGEST_SPAN
from bigdataviewer.renderer.records import (
    ABSENT,
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    INSIDE,
    LAYER,
    OUTSIDE,
    Record,
)

ROWS, COLUMNS = np.divmod(np.arange(BLOCK, dtype=np.float64), BLOCK_WIDTH)
# The widest type that a loop loads or stores decides how many items it takes at a time.
_NARROW_ROWS, _NARROW_COLUMNS = ROWS.astype(np.int32), COLUMNS.astype(np.int32)
_SCOUT_STEP = 7  # every so many samples are prefetched, so that a block's cache misses overlap
_STRADDLES = 3


class _Axis(NamedTuple):
    """A stroke's axis at one depth, in the narrowest types that are exact, so that a vector holds many."""

    per_x: float
    per_y: float
    origin: float
    first: float
    end: Any
    """The length of the volume, from `first` on."""
    per_chunk: Any
    chunk: Any
    byte_stride: Any
    wrap: Any
    entry_stride: Any


def nearest(work: Record, stroke: Record) -> int:
    x, y, z = _axis(stroke.x, work), _axis(stroke.y, work), _axis(stroke.z, work)
    entries, offsets, outcomes = items(work, "entries"), items(work, "offsets"), items(work, "outcomes")
    left, top, nowhere = np.float64(work.left), np.float64(work.top), np.uint32(stroke.entries)
    if _surrounds(x, left, top) & _surrounds(y, left, top) & _surrounds(z, left, top):
        for i in range(BLOCK):  # the same as below in half the instructions
            u, v = left + _NARROW_COLUMNS[i], top + _NARROW_ROWS[i]
            ex, ox = _nearest_inside(x, u, v)
            ey, oy = _nearest_inside(y, u, v)
            ez, oz = _nearest_inside(z, u, v)
            entries[i], offsets[i], outcomes[i] = (
                least(np.uint32(ex + ey + ez), nowhere),
                ox + oy + oz,
                INSIDE,
            )
    else:
        for i in range(BLOCK):
            u, v = left + _NARROW_COLUMNS[i], top + _NARROW_ROWS[i]
            ex, ox, inside_x = _nearest(x, u, v)
            ey, oy, inside_y = _nearest(y, u, v)
            ez, oz, inside_z = _nearest(z, u, v)
            inside = inside_x & inside_y & inside_z
            entries[i] = least(np.uint32(ex + ey + ez), nowhere) if inside else nowhere
            offsets[i] = np.uint32(ox + oy + oz) if inside else np.uint32(0)
            outcomes[i] = np.int32(INSIDE) if inside else np.int32(OUTSIDE)
    table, voxels, values = pointer(stroke.table, np.int64), items(work, "voxels"), items(work, "values")
    for i in range(0, BLOCK, _SCOUT_STEP):
        prefetch(table[entries[i]] + offsets[i])
    component = work.component
    for first in range(0, BLOCK, 4):
        for i in range(first, first + 4):
            voxels[i] = load(table[entries[i]] + offsets[i] + component, voxels)
    if record(stroke.layer, LAYER).ids:
        for i in range(BLOCK):
            there = (outcomes[i] == INSIDE) & (voxels[i] == voxels[i])
            pointer(values, np.int64)[i] = np.int64(voxels[i]) if there else 0
    else:
        for i in range(BLOCK):
            values[i] = voxels[i]
    if stroke.missing:
        _mark_absent(work, stroke)
    return 0


def linear(work: Record, stroke: Record) -> int:
    x, y, z = _axis(stroke.x, work), _axis(stroke.y, work), _axis(stroke.z, work)
    voxels = items(work, "voxels")
    # Not so for a component of colour voxels, nor where cells are single planes.
    together = (x.byte_stride == item_size(voxels)) & (least(x.chunk, least(y.chunk, z.chunk)) > 1)
    _locate_corners(work, x, y, z, np.uint32(stroke.entries), together)
    if together:
        _gather_corners(work, stroke.table, y.byte_stride, z.byte_stride)
        if stroke.missing:
            _mark_absent(work, stroke)
    count = _list_straddlers(work)
    _locate_straddlers(
        work, count, x, y, z, np.int32(stroke.entries + 1), record(stroke.layer, LAYER).unfaded != 0
    )
    _gather_straddlers(work, count, stroke)
    _interpolate(work)
    return 0


@snippet
def _axis(axis: Record, work: Record) -> _Axis:
    first = axis.first_cell * axis.chunk
    return _Axis(
        axis.per_x,
        axis.per_y,
        axis.origin + axis.per_depth * work.depth,
        np.float64(first),
        np.int32(least(axis.length - first, LONGEST_SPAN)),
        np.float32(1.0 / axis.chunk),
        np.int32(axis.chunk),
        np.int32(axis.byte_stride),
        np.int32(axis.wrap),
        np.int32(axis.entry_stride),
    )


@snippet
def _position(axis: _Axis, x: float, y: float) -> float:
    return axis.per_x * x + axis.per_y * y + axis.origin


@snippet
def _relative(axis: _Axis, voxel: float) -> Any:
    """A whole voxel coordinate as an int32 from `first` on. One far outside stays outside."""
    return np.int32(clamp(voxel - axis.first, -2.0, LONGEST_SPAN))


@snippet
def _split(axis: _Axis, voxel: Any) -> tuple[Any, Any]:
    """A voxel's share of the table entry, and its place within the cell. Meaningless for one outside."""
    cell = np.int32((np.float32(voxel) + np.float32(0.5)) * axis.per_chunk)
    return np.int32((cell & axis.wrap) * axis.entry_stride), np.int32(voxel - cell * axis.chunk)


@snippet
def _nearest(axis: _Axis, x: float, y: float) -> tuple[Any, Any, Any]:
    """Entry, offset, and whether the voxel exists."""
    voxel = _relative(axis, rounded(_position(axis, x, y)))
    entry, place = _split(axis, voxel)
    return entry, np.int32(place * axis.byte_stride), np.uint32(voxel) < np.uint32(axis.end)


@snippet
def _surrounds(axis: _Axis, left: float, top: float) -> Any:
    """Whether a whole block rounds to voxels of the stroke, whose coordinates fit 32 bits."""
    corner = _position(axis, left, top)
    across, down = axis.per_x * (BLOCK_WIDTH - 1), axis.per_y * (BLOCK_HEIGHT - 1)
    low, high = corner + least(across, 0.0) + least(down, 0.0), corner + most(across, 0.0) + most(down, 0.0)
    return (low > axis.first - 0.49) & (high < least(axis.first + axis.end - 0.51, 2e9))


@snippet
def _nearest_inside(axis: _Axis, x: float, y: float) -> tuple[Any, Any]:
    entry, place = _split(axis, np.int32(np.int32(_position(axis, x, y) + 0.5) - np.int32(axis.first)))
    return entry, np.int32(place * axis.byte_stride)


@snippet
def _mark_absent(work: Record, stroke: Record) -> None:
    entries, outcomes, absent = (
        items(work, "entries"),
        items(work, "outcomes"),
        pointer(stroke.absent, np.uint8),
    )
    for i in range(BLOCK):
        if absent[entries[i]]:
            outcomes[i] = ABSENT


@snippet
def _below(value: Any, limit: Any) -> Any:
    """0 ≤ value < limit, in one comparison."""
    return np.uint32(value) < np.uint32(limit)


@snippet
def _split_position(axis: _Axis, x: float, y: float) -> tuple[Any, Any]:
    """The voxel before it, and the fraction. A position of exactly −1 is as far outside as any."""
    position = _position(axis, x, y)
    whole = floor(position)
    return _relative(axis, whole if position != -1.0 else -2.0), position - whole


@snippet
def _split_inside(axis: _Axis, x: float, y: float) -> tuple[Any, Any]:
    position = _position(axis, x, y)
    whole = floor(position)
    return np.int32(whole - axis.first), position - whole


@snippet
def _corner(axis: _Axis, voxel: Any) -> tuple[Any, Any, Any, Any]:
    """Entry and offset; whether the position is near the volume, and has both voxels in one cell."""
    entry, place = _split(axis, voxel)
    together = _below(voxel, axis.end - 1) & _below(place, axis.chunk - 1)
    return entry, np.int32(place * axis.byte_stride), _below(voxel + 1, axis.end + 1), together


@snippet
def _locate_corners(work: Record, x: _Axis, y: _Axis, z: _Axis, nowhere: Any, packed: bool) -> None:
    """The integers have a loop of their own, since a vector holds twice as many of them."""
    entries, offsets, corners = items(work, "entries"), items(work, "offsets"), items(work, "corners")
    outcomes, fractions = items(work, "outcomes"), items(work, "fractions")
    left, top = np.float64(work.left), np.float64(work.top)
    if _surrounds(x, left, top) & _surrounds(y, left, top) & _surrounds(z, left, top):
        for i in range(BLOCK):
            u, v = left + COLUMNS[i], top + ROWS[i]
            corners[i], fractions[i] = _split_inside(x, u, v)
            corners[BLOCK + i], fractions[BLOCK + i] = _split_inside(y, u, v)
            corners[2 * BLOCK + i], fractions[2 * BLOCK + i] = _split_inside(z, u, v)
    else:
        for i in range(BLOCK):
            u, v = left + COLUMNS[i], top + ROWS[i]
            corners[i], fractions[i] = _split_position(x, u, v)
            corners[BLOCK + i], fractions[BLOCK + i] = _split_position(y, u, v)
            corners[2 * BLOCK + i], fractions[2 * BLOCK + i] = _split_position(z, u, v)
    for i in range(BLOCK):
        ex, ox, near_x, together_x = _corner(x, corners[i])
        ey, oy, near_y, together_y = _corner(y, corners[BLOCK + i])
        ez, oz, near_z, together_z = _corner(z, corners[2 * BLOCK + i])
        together = together_x & together_y & together_z & packed
        entries[i] = least(np.uint32(ex + ey + ez), nowhere) if together else nowhere
        offsets[i] = np.uint32(ox + oy + oz) if together else np.uint32(0)
        straddles = np.int32(_STRADDLES) if near_x & near_y & near_z else np.int32(OUTSIDE)
        outcomes[i] = np.int32(INSIDE) if together else straddles


@snippet
def _gather_corners(work: Record, table_address: int, row: int, plane: int) -> None:
    """Fetch the samples whose 8 voxels share a cell."""
    entries, offsets, voxels = items(work, "entries"), items(work, "offsets"), items(work, "voxels")
    table = pointer(table_address, np.int64)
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


@snippet
def _list_straddlers(work: Record) -> int:
    """The samples that reach into another cell or out of the volume."""
    straddlers, count = items(work, "straddlers"), 0
    for first in range(0, BLOCK, 64):
        bits = equal_bits(items(work, "outcomes"), first, _STRADDLES)
        while bits:
            straddlers[count] = first + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            count += 1
    return count


@snippet
def _neighbours(axis: _Axis, voxel: Any, zero: Any, unfaded: bool) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """Entry and offset of a voxel and the next, which are near the volume."""
    low, low_place = _split(axis, most(voxel, np.int32(0)))
    high, high_place = _split(axis, most(least(np.int32(voxel + 1), np.int32(axis.end - 1)), np.int32(0)))
    return (
        (low if unfaded | (voxel >= 0) else zero, np.int32(low_place * axis.byte_stride)),
        (high if unfaded | _below(voxel + 1, axis.end) else zero, np.int32(high_place * axis.byte_stride)),
    )


@snippet
def _locate_straddlers(
    work: Record, count: int, x: _Axis, y: _Axis, z: _Axis, zero: Any, unfaded: bool
) -> None:
    """Entry and offset of each of the 8 voxels."""
    corners = items(work, "corners")
    for n in range(count):
        i = items(work, "straddlers")[n]
        for axis in range(3):
            corners[axis * BLOCK + n] = corners[axis * BLOCK + i]
    for n in range((count + 7) & (2 * BLOCK - 8)):  # whole vectors
        xs, ys = _neighbours(x, corners[n], zero, unfaded), _neighbours(y, corners[BLOCK + n], zero, unfaded)
        zs = _neighbours(z, corners[2 * BLOCK + n], zero, unfaded)
        _locate_row(work, n, xs, ys[0], zs[0], zero)
        _locate_row(work, 2 * BLOCK + n, xs, ys[1], zs[0], zero)
        _locate_row(work, 4 * BLOCK + n, xs, ys[0], zs[1], zero)
        _locate_row(work, 6 * BLOCK + n, xs, ys[1], zs[1], zero)


@snippet
def _locate_row(work: Record, at: int, xs: Any, y: Any, z: Any, zero: Any) -> None:
    """Without a loop, which would keep the caller's from becoming vector code."""
    _locate_voxel(work, at, xs[0][0] + y[0] + z[0], xs[0][1] + y[1] + z[1], zero)
    _locate_voxel(work, at + BLOCK, xs[1][0] + y[0] + z[0], xs[1][1] + y[1] + z[1], zero)


@snippet
def _locate_voxel(work: Record, at: int, entry: int, offset: int, zero: Any) -> None:
    items(work, "entries")[at] = least(np.uint32(entry), np.uint32(zero))
    items(work, "offsets")[at] = np.uint32(offset) if np.uint32(entry) < np.uint32(zero) else np.uint32(0)


@snippet
def _gather_straddlers(work: Record, count: int, stroke: Record) -> None:
    entries, offsets, voxels = items(work, "entries"), items(work, "offsets"), items(work, "voxels")
    outcomes, straddlers = items(work, "outcomes"), items(work, "straddlers")
    table, component = pointer(stroke.table, np.int64), work.component
    for n in range(count):
        i = straddlers[n]
        for corner in range(8):
            source = table[entries[corner * BLOCK + n]] + offsets[corner * BLOCK + n] + component
            voxels[2 * ((corner >> 1) * BLOCK + i) + (corner & 1)] = load(source, voxels)
        outcomes[i] = INSIDE
    for n in range(count if stroke.missing else 0):
        for corner in range(8):
            if pointer(stroke.absent, np.uint8)[entries[corner * BLOCK + n]]:
                outcomes[straddlers[n]] = ABSENT


@snippet
def _mix(low: float, high: float, fraction: float, finite: bool) -> float:
    if finite:
        return low + (high - low) * fraction
    return low * (1 - fraction) + high * fraction if fraction else low  # so that infinity gives no NaN


@snippet
def _along_x(voxels: Any, pair: int, fraction: float) -> float:
    return _mix(
        np.float64(voxels[2 * pair]), np.float64(voxels[2 * pair + 1]), fraction, holds_integers(voxels)
    )


@snippet
def _interpolate(work: Record) -> None:
    """A sample has the voxels' type, as in Java."""
    voxels, fractions, values = items(work, "voxels"), items(work, "fractions"), items(work, "values")
    whole, narrow = holds_integers(voxels), item_size(voxels) == 4
    for i in range(BLOCK):
        fx, fy, fz = fractions[i], fractions[BLOCK + i], fractions[2 * BLOCK + i]
        front = _mix(_along_x(voxels, i, fx), _along_x(voxels, BLOCK + i, fx), fy, whole)
        back = _mix(_along_x(voxels, 2 * BLOCK + i, fx), _along_x(voxels, 3 * BLOCK + i, fx), fy, whole)
        value = _mix(front, back, fz, whole)
        values[i] = rounded(value) if whole else np.float64(np.float32(value)) if narrow else value
