"""Stages that read a block's `values` straight from the cache's cells. They alone are compiled for each voxel type.

The loops that touch voxels have no branches, so that many of their cache misses overlap. Both stages say whether
every sample is inside, there, and a number.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import multiply_add, rounded
from bigdataviewer.native.instructions import call, load, load_pairs, prefetch
from bigdataviewer.native.records import holds_integers, item_size, items, pointer, record
from bigdataviewer.renderer.locating import RUN, SCOUT_STEP, address, code_at, codes_of
from bigdataviewer.renderer.records import BLOCK, INSIDE, LAYER, Record


def nearest(work: Record, stroke: Record) -> Any:
    layer = record(stroke.layer, LAYER)
    sound = call(layer.locate, (work, stroke))
    corners, voxels, values = items(work, "corners"), items(work, "voxels"), items(work, "values")
    codes, table, component = codes_of(stroke), pointer(stroke.table, np.int64), work.component
    for i in range(0, BLOCK, SCOUT_STEP):
        prefetch(address(table, code_at(codes, corners, i)))
    for run in range(0, BLOCK, RUN):
        for i in range(run, run + RUN):
            voxels[i] = load(address(table, code_at(codes, corners, i)) + component, voxels)
    if layer.ids:
        for i in range(BLOCK):
            there = (items(work, "outcomes")[i] == INSIDE) & (voxels[i] == voxels[i])
            pointer(values, np.int64)[i] = np.int64(voxels[i]) if there else 0
    else:
        for i in range(BLOCK):
            values[i] = voxels[i]
    return sound & holds_integers(voxels)


def linear(work: Record, stroke: Record) -> Any:
    """A sample has the voxels' type, as in Java."""
    sound = call(record(stroke.layer, LAYER).locate, (work, stroke))
    addresses, voxels, values = items(work, "addresses"), items(work, "voxels"), items(work, "values")
    row, plane, component = work.row, work.plane, work.component
    if work.straddling < BLOCK:  # else a cell may be too thin for this
        for i in range(0, BLOCK, 4):
            sources = addresses[i], addresses[i + 1], addresses[i + 2], addresses[i + 3]
            load_pairs(voxels, i, sources, 0)
            load_pairs(voxels, BLOCK + i, sources, row)
            load_pairs(voxels, 2 * BLOCK + i, sources, plane)
            load_pairs(voxels, 3 * BLOCK + i, sources, plane + row)
    for n in range(work.straddling):
        i = items(work, "straddlers")[n]
        for corner in range(8):
            source = addresses[BLOCK + 8 * n + corner] + component
            voxels[2 * ((corner >> 1) * BLOCK + i) + (corner & 1)] = load(source, voxels)
    fractions, whole, narrow = items(work, "fractions"), holds_integers(voxels), item_size(voxels) == 4
    for i in range(BLOCK):
        fx, fy, fz = fractions[i], fractions[BLOCK + i], fractions[2 * BLOCK + i]
        front = _mix(_along_x(voxels, i, fx), _along_x(voxels, BLOCK + i, fx), fy, whole)
        back = _mix(_along_x(voxels, 2 * BLOCK + i, fx), _along_x(voxels, 3 * BLOCK + i, fx), fy, whole)
        value = _mix(front, back, fz, whole)
        values[i] = rounded(value) if whole else np.float64(np.float32(value)) if narrow else value
    return sound & whole


@snippet
def _mix(low: float, high: float, fraction: float, finite: bool) -> Any:
    if finite:
        return multiply_add(high - low, fraction, low)
    return low * (1 - fraction) + high * fraction if fraction else low  # so that infinity gives no NaN


@snippet
def _along_x(voxels: Any, pair: int, fraction: float) -> Any:
    return _mix(
        np.float64(voxels[2 * pair]), np.float64(voxels[2 * pair + 1]), fraction, holds_integers(voxels)
    )
