"""The records that tell the fusion kernels about views and about the work.

Kernels have these constants compiled in. Naming `bigdataviewer.native` here makes a change compile them anew.
"""

from typing import Any

import numpy as np

TYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")))
"""Kernels know a type by its place in this."""

LANES, WIDEST = 4, 256
"""How many samples of a row are worked on at once, which is the least width of a block; and the most."""

MEAN, MAX, LABEL, LARGEST_LABEL = range(4)
"""What becomes of a voxel that several views cover. `LABEL` takes the label with the most weight."""


def _record(floats: str, integers: str, each_axis: np.dtype[Any] | None = None) -> np.dtype[Any]:
    fields: list[Any] = [(name, "f8") for name in floats.split()] + [
        (name, "i8") for name in integers.split()
    ]
    return np.dtype(fields + [(axis, each_axis) for axis in "xyz" if each_axis is not None], align=True)


_AXIS = _record("per_x per_y per_z origin doubt last per_range margin", "chunk entries grid_start grid_stop")
"""One axis of a view.

Grid voxel (x, y, z) lies at per_x·x + per_y·y + per_z·z + origin, give or take `doubt` for rounding. The voxels are
0 to `last`. `per_range` is 1 over the width of the cosine, or 0 for none; from `margin` inwards the weight is 1.
A step of one cell adds `entries` to its place in the table of addresses. Along the grid's axis of the same name,
the view lies between `grid_start` and `grid_stop`.
"""

VIEW = _record("", "kind itemsize shifted adder entry", _AXIS)
"""`shifted` says that the view's rows are the grid's, but for one shift; `adder` is the code that samples it.

Cell (0, 0, 0) has the place `entry`.
"""

_SPAN = _record("", "start stop side stride at length low high covered inside")
"""One axis of a job: from `start` to `stop` in blocks of `side`, with `stride` bytes per voxel of the output.

The rest is the kernels': the current block is `at` and `length`, and needs the current view's voxels from `low` to
`high`. `covered` says that no sample's weight is 0, and `inside` that all are 1.
"""

JOB = _record(
    "rounding", "mode linear fades flip kind out blocks step scratch totals sums box row plane", _SPAN
)
"""A box of the grid, to be written at the address `out`. The fields after `blocks` are the kernels'.

`rounding` is added to a position before it is rounded down. With `fades`, values are multiplied by their weights.
`flip` is the bits to invert so that ids compare as signed integers.
"""
