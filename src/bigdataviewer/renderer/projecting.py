"""Stages that fold samples along the depth of a slab, within a block or piece by piece into a sheet.

`totals` holds sums, or else maxima; for a minimum, those of the negated samples. NaN does not count.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import least, most
from bigdataviewer.native.instructions import call
from bigdataviewer.native.records import items, pointer, record
from bigdataviewer.renderer.records import (
    ABSENT,
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    INSIDE,
    LAYER,
    MEAN,
    MINIMUM,
    OUTSIDE,
    SHEET,
    Record,
)


def slab(work: Record, stroke: Record) -> int:
    """A block with an absent sample is absent as a whole, which spares the rest of its depths."""
    values, outcomes = items(work, "values"), items(work, "outcomes")
    totals, counts = items(work, "totals"), items(work, "counts")
    projection = record(stroke.layer, LAYER).projection
    sign, nothing = (-1.0 if projection == MINIMUM else 1.0), (0.0 if projection == MEAN else -np.inf)
    for i in range(BLOCK):
        totals[i], counts[i] = nothing, 0
    work.brick_end = stroke.near
    sound = 0  # depths at which every sample counts
    for depth in range(stroke.near, stroke.far):
        if not touches(stroke, work, depth, depth):
            continue
        work.depth = depth
        work.spent += 1
        if call(stroke.read, (work, stroke)) and projection != MEAN:
            for i in range(BLOCK):
                totals[i] = most(values[i] * sign, totals[i]) + 0.0  # or the store is masked, and slow
            sound += 1
            continue
        if stroke.missing and count_absent(work):
            for i in range(BLOCK):
                outcomes[i] = ABSENT
            return 0
        if projection == MEAN:
            for i in range(BLOCK):
                valid = (outcomes[i] == INSIDE) & (values[i] == values[i])
                totals[i] += values[i] if valid else 0.0
                counts[i] += valid
        else:
            for i in range(BLOCK):
                valid = (outcomes[i] == INSIDE) & (values[i] == values[i])
                totals[i] = most(values[i] * sign if valid else nothing, totals[i])
                counts[i] += valid
    for i in range(BLOCK):
        counts[i] += sound
    _finish(work, projection)
    return 0


def keep(work: Record, stroke: Record) -> int:
    """In place of shading: fold the samples within the stroke's limits into the sheet at the layer's `colors`."""
    layer = record(stroke.layer, LAYER)
    sheet, outcomes = record(layer.colors, SHEET), items(work, "outcomes")
    totals, counts = pointer(sheet.totals, np.float64), pointer(sheet.counts, np.int32)
    for y in range(most(work.top, stroke.top), least(work.top + BLOCK_HEIGHT, stroke.bottom)):
        for x in range(most(work.left, stroke.left), least(work.left + BLOCK_WIDTH, stroke.right)):
            i, at = (y - work.top) * BLOCK_WIDTH + x - work.left, _place(sheet, work, x, y)
            if outcomes[i] != INSIDE:
                continue
            if layer.projection:
                total = items(work, "totals")[i]
                if counts[at]:
                    total = totals[at] + total if layer.projection == MEAN else most(totals[at], total)
                totals[at] = total
                counts[at] += items(work, "counts")[i]
            else:
                pointer(totals, np.int64)[at], counts[at] = pointer(items(work, "values"), np.int64)[i], 1
    return 0


def read_sheet(work: Record, stroke: Record) -> int:
    sheet = record(stroke.table, SHEET)
    totals, counts = pointer(items(work, "totals"), np.int64), items(work, "counts")
    for i in range(BLOCK):
        totals[i], counts[i] = 0, 0
    for y in range(most(work.top, stroke.top), least(work.top + BLOCK_HEIGHT, stroke.bottom)):
        for x in range(most(work.left, stroke.left), least(work.left + BLOCK_WIDTH, stroke.right)):
            i, at = (y - work.top) * BLOCK_WIDTH + x - work.left, _place(sheet, work, x, y)
            totals[i], counts[i] = pointer(sheet.totals, np.int64)[at], pointer(sheet.counts, np.int32)[at]
    _finish(work, record(stroke.layer, LAYER).projection)
    return 0


@snippet
def _place(sheet: Record, work: Record, x: int, y: int) -> Any:
    return (work.component * sheet.height + y - sheet.top) * sheet.width + x - sheet.left


@snippet
def _finish(work: Record, projection: int) -> None:
    values, outcomes = items(work, "values"), items(work, "outcomes")
    totals, counts = items(work, "totals"), items(work, "counts")
    for i in range(BLOCK):
        total = totals[i]
        values[i] = total / counts[i] if projection == MEAN else -total if projection == MINIMUM else total
        outcomes[i] = INSIDE if counts[i] else OUTSIDE


@snippet
def count_absent(work: Record) -> int:
    outcomes, count = items(work, "outcomes"), 0
    for i in range(BLOCK):
        count += outcomes[i] == ABSENT
    return count


@snippet
def touches(stroke: Record, work: Record, near: int, last: int) -> Any:
    """False if between these depths the whole block lies more than a voxel outside the volume."""
    return (
        _reaches(stroke.x, work, near, last)
        & _reaches(stroke.y, work, near, last)
        & _reaches(stroke.z, work, near, last)
    )


@snippet
def _reaches(axis: Record, work: Record, near: int, last: int) -> Any:
    corner = axis.per_x * work.left + axis.per_y * work.top + axis.per_depth * near + axis.origin
    across, down, back = axis.per_x * BLOCK_WIDTH, axis.per_y * BLOCK_HEIGHT, axis.per_depth * (last - near)
    low = corner + least(across, 0.0) + least(down, 0.0) + least(back, 0.0)
    high = corner + most(across, 0.0) + most(down, 0.0) + most(back, 0.0)
    return (high >= -1.5) & (low <= axis.length + 0.5)
