"""The stage that locates the trilinear samples of a slab, in a dense copy of what a block meets over several depths.

There an address is a sum of products and no sample straddles cells, which saves more than the copying costs.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import floor, least, most, multiply_add
from bigdataviewer.native.instructions import call, copy_bytes, prefetch
from bigdataviewer.native.records import address_of, items, pointer, record
from bigdataviewer.renderer.locating import address, codes_of, line_of, position_on
from bigdataviewer.renderer.records import (
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    BRICK_BYTES,
    INSIDE,
    LAYER,
    PARTED,
    Record,
)

_DEPTHS = 16
_MOST_VOXELS_PER_SAMPLE = 12
_ROUNDING = 0.01  # in voxels


def locate(work: Record, stroke: Record) -> Any:
    """Like `locating.linear`, to which it leaves the volume's edges, absent cells and what is too sparse to copy."""
    if work.depth >= work.brick_end:
        work.brick_end = least(work.depth + _DEPTHS, stroke.far)
        work.bricked = _copy(work, stroke) if (stroke.missing == 0) & (stroke.components == 1) else 0
    if not work.bricked:
        return call(record(stroke.layer, LAYER).locate_in_cells, (work, stroke))
    addresses, fractions, outcomes = (
        items(work, "addresses"),
        items(work, "fractions"),
        items(work, "outcomes"),
    )
    x, y, z = (
        line_of(work, stroke, np.int64(0)),
        line_of(work, stroke, np.int64(1)),
        line_of(work, stroke, np.int64(2)),
    )
    item, row_bytes, plane_bytes = (
        np.float64(stroke.x.byte_stride),
        np.float64(work.row),
        np.float64(work.plane),
    )
    brick, start = address_of(items(work, "brick")), np.float64(work.brick_start)
    for row in range(BLOCK_HEIGHT):
        for column in range(BLOCK_WIDTH):
            i = row * BLOCK_WIDTH + column
            offset, fractions[i] = _step(position_on(x, column, row), item, start)
            offset, fractions[BLOCK + i] = _step(position_on(y, column, row), row_bytes, offset)
            offset, fractions[2 * BLOCK + i] = _step(position_on(z, column, row), plane_bytes, offset)
            addresses[i] = brick + np.int32(offset)
    for i in range(BLOCK):
        outcomes[i] = INSIDE
    work.straddling = 0
    return 1


@snippet
def _step(position: float, stride: float, offset: float) -> tuple[Any, Any]:
    whole = floor(position)
    return multiply_add(whole, stride, offset), position - whole


@snippet
def _copy(work: Record, stroke: Record) -> int:
    """Gives whether it did."""
    (left, right), (top, bottom) = _extent(work, stroke.x), _extent(work, stroke.y)
    (near, far), item = _extent(work, stroke.z), stroke.x.byte_stride
    room = least(BRICK_BYTES // item, _MOST_VOXELS_PER_SAMPLE * BLOCK * (work.brick_end - work.depth))
    if not 0 < np.float64(right - left) * (bottom - top) * (far - near) <= room:
        return 0
    row = work.row = (right - left) * item
    plane = work.plane = (bottom - top) * row
    work.brick_start = -(
        (stroke.x.first + left) * item + (stroke.y.first + top) * row + (stroke.z.first + near) * plane
    )
    (xs, ys, zs), table, ahead = codes_of(stroke), pointer(stroke.table, np.int64), stroke.z.byte_stride
    first = left
    for x in range(left, right):
        if (xs[x] < 0) | (x == right - 1):  # the last in its cell
            target, length = address_of(items(work, "brick")) + (first - left) * item, (x + 1 - first) * item
            for z in range(near, far):
                code = xs[first] + zs[z]
                for y in range(top, bottom):
                    source = address(table, code + ys[y] & ~PARTED)
                    prefetch(source + ahead)
                    copy_bytes(target, source, length)
                    target += row
            first = x + 1
    return 1


@snippet
def _extent(work: Record, axis: Record) -> tuple[Any, Any]:
    """The range of voxels that the samples touch, from the stroke's first on; empty unless the stroke has them all."""
    corner = axis.per_x * work.left + axis.per_y * work.top + axis.per_depth * work.depth + axis.origin
    across, down = axis.per_x * (BLOCK_WIDTH - 1), axis.per_y * (BLOCK_HEIGHT - 1)
    back = axis.per_depth * (work.brick_end - 1 - work.depth)
    first = floor(corner + least(across, 0.0) + least(down, 0.0) + least(back, 0.0) - _ROUNDING)
    end = floor(corner + most(across, 0.0) + most(down, 0.0) + most(back, 0.0) + _ROUNDING) + 2
    within = (first >= axis.first) & (end <= least(axis.first + axis.span, 2e9))
    return np.int64(first - axis.first if within else 0.0), np.int64(end - axis.first if within else 0.0)
