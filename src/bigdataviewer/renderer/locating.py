"""Stages that find the voxels of a block of screen pixels, whatever their type, and set its `outcomes`.

They say whether all samples are inside and there. Positions are float64, in one short loop for each axis that becomes
vector code. A voxel's cell and its place in that come from the axes' codes, which is quicker than dividing.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import floor, least, most, rounded
from bigdataviewer.native.instructions import prefetch
from bigdataviewer.native.records import address_of, items, pointer
from bigdataviewer.renderer.footprint import axis_of
from bigdataviewer.renderer.records import (
    ABSENT,
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    ENTRY_SHIFT,
    INSIDE,
    OUTSIDE,
    PARTED,
    Record,
)

SCOUT_STEP = 7  # every so many samples are prefetched, so that a block's cache misses overlap
RUN = 4  # samples in a turn of a loop that is no vector code
_ROWS, _COLUMNS = np.divmod(np.arange(BLOCK, dtype=np.float64), BLOCK_WIDTH)
_OFFSET = (1 << ENTRY_SHIFT) - 1


def nearest(work: Record, stroke: Record) -> int:
    """Sets `corners`, which are voxels of the stroke also for samples outside."""
    corners, outcomes, sound = items(work, "corners"), items(work, "outcomes"), True
    for i in range(BLOCK):
        outcomes[i] = INSIDE
    for number in range(3):
        axis = axis_of(stroke, number)
        line, first, span = line_of(work, stroke, number), axis.first, axis.span
        surrounded = _surrounds(axis, line)
        sound &= surrounded
        at = number * BLOCK
        if surrounded:  # one long loop: for some processors, LLVM unrolls a row's instead of using vectors
            for i in range(BLOCK):
                corners[at + i] = np.int32(_position_of(line, i) + 0.5) - first
        else:
            for i in range(BLOCK):
                voxel = rounded(_position_of(line, i)) - first
                inside = (voxel >= 0) & (voxel < span)
                corners[at + i] = voxel if inside else 0.0
                outcomes[i] |= 0 if inside else OUTSIDE
    return sound & (not _mark_absent(work, stroke))


def linear(work: Record, stroke: Record) -> int:
    """Sets `fractions`, `addresses`, and `straddlers`: samples that reach into another cell or out of the volume."""
    corners, fractions, outcomes = items(work, "corners"), items(work, "fractions"), items(work, "outcomes")
    sound = True
    for i in range(BLOCK):
        outcomes[i] = INSIDE
    for number in range(3):
        axis = axis_of(stroke, number)
        line, first, span = line_of(work, stroke, number), axis.first, axis.span
        surrounded = _surrounds(axis, line)
        sound &= surrounded
        for row in range(BLOCK_HEIGHT):
            i = row * BLOCK_WIDTH
            at = number * BLOCK + i
            if surrounded:
                for column in range(BLOCK_WIDTH):
                    position = position_on(line, column, row)
                    whole = floor(position)
                    corners[at + column], fractions[at + column] = np.int32(whole) - first, position - whole
            else:
                for column in range(BLOCK_WIDTH):
                    position = position_on(line, column, row)
                    whole = floor(position)
                    near = (position > first - 1) & (position < first + span)
                    corners[at + column], fractions[at + column] = (
                        whole - first if near else 0.0,
                        position - whole,
                    )
                    outcomes[i + column] |= 0 if near else OUTSIDE
    addresses, straddlers = items(work, "addresses"), items(work, "straddlers")
    codes, table, count = codes_of(stroke), pointer(stroke.table, np.int64), 0
    for run in range(0, BLOCK, RUN):
        for i in range(run, run + RUN):
            code = code_at(codes, corners, i)
            parted = code >> 63  # all bits or none, since a choice would become a branch
            addresses[i], straddlers[count] = address(table, code & ~parted), i
            count -= parted
    work.straddling, work.row, work.plane = count, stroke.y.byte_stride, stroke.z.byte_stride
    diagonal = work.row + work.plane
    for i in range(0, BLOCK, SCOUT_STEP):
        prefetch(addresses[i])
        prefetch(addresses[i] + diagonal)
    _locate_straddlers(work, stroke)
    return sound & (not _mark_absent(work, stroke))


@snippet
def codes_of(stroke: Record) -> tuple[Any, Any, Any]:
    return (
        pointer(stroke.x.codes, np.int64),
        pointer(stroke.y.codes, np.int64),
        pointer(stroke.z.codes, np.int64),
    )


@snippet
def code_at(codes: tuple[Any, Any, Any], corners: Any, i: int) -> Any:
    x, y, z = codes
    return x[corners[i]] + y[corners[BLOCK + i]] + z[corners[2 * BLOCK + i]]


@snippet
def address(table: Any, code: int) -> Any:
    return table[code >> ENTRY_SHIFT] + (code & _OFFSET)


@snippet
def line_of(work: Record, stroke: Record, number: Any) -> tuple[Any, ...]:
    axis = axis_of(stroke, number)
    across = pointer(address_of(items(work, "across")) + 8 * BLOCK_WIDTH * number, np.float64)
    per_x, left = axis.per_x, np.float64(work.left)
    for column in range(BLOCK_WIDTH):
        across[column] = per_x * (left + _COLUMNS[column])
    return across, axis.per_y, axis.origin + axis.per_depth * work.depth, work.top, per_x, left


@snippet
def position_on(line: tuple[Any, ...], column: Any, row: Any) -> Any:
    across, per_y, origin, top, _, _ = line
    return across[column] + per_y * (top + row) + origin


@snippet
def _position_of(line: tuple[Any, ...], i: int) -> Any:
    _, per_y, origin, top, per_x, left = line
    return per_x * (left + _COLUMNS[i]) + per_y * (top + _ROWS[i]) + origin


@snippet
def _surrounds(axis: Record, line: tuple[Any, ...]) -> Any:
    """Whether a whole block rounds to voxels of the stroke, whose coordinates fit 32 bits."""
    corner = position_on(line, np.int64(0), np.int64(0))
    across, down = axis.per_x * (BLOCK_WIDTH - 1), axis.per_y * (BLOCK_HEIGHT - 1)
    low, high = corner + least(across, 0.0) + least(down, 0.0), corner + most(across, 0.0) + most(down, 0.0)
    return (low > axis.first - 0.49) & (high < least(axis.first + axis.span - 0.51, 2e9))


@snippet
def _locate_straddlers(work: Record, stroke: Record) -> None:
    corners, addresses, outcomes = items(work, "corners"), items(work, "addresses"), items(work, "outcomes")
    table, absent = pointer(stroke.table, np.int64), pointer(stroke.absent, np.uint8)
    (xs, ys, zs), zero, missing = codes_of(stroke), stroke.entries << ENTRY_SHIFT, stroke.missing
    for n in range(work.straddling):
        i = items(work, "straddlers")[n]
        x, y, z = _pair(xs, corners[i]), _pair(ys, corners[BLOCK + i]), _pair(zs, corners[2 * BLOCK + i])
        for corner in range(8):
            code = least(x[corner & 1] + y[corner >> 1 & 1] + z[corner >> 2], zero)
            addresses[BLOCK + 8 * n + corner] = address(table, code)
            if missing and absent[code >> ENTRY_SHIFT] and outcomes[i] == INSIDE:
                outcomes[i] = ABSENT


@snippet
def _pair(codes: Any, voxel: Any) -> tuple[Any, Any]:
    return codes[voxel] & ~PARTED, codes[voxel + 1] & ~PARTED


@snippet
def _mark_absent(work: Record, stroke: Record) -> Any:
    """Gives whether any may be."""
    corners, outcomes, absent = (
        items(work, "corners"),
        items(work, "outcomes"),
        pointer(stroke.absent, np.uint8),
    )
    codes = codes_of(stroke)
    for i in range(BLOCK if stroke.missing else 0):
        if (
            absent[least((code_at(codes, corners, i) & ~PARTED) >> ENTRY_SHIFT, stroke.entries)]
            and outcomes[i] == INSIDE
        ):
            outcomes[i] = ABSENT
    return stroke.missing != 0
