"""The records that tell the fusion kernels about views and about the work.

Kernels have these constants compiled in. Naming `bigdataviewer.native` here makes a change compile them anew.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

TYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")))
"""A view's `kind` is a place in this."""

LANES, WIDEST = 4, 256
"""How many samples of a row are worked on at once, which is the least width of a block; and the most."""

TOUCH = 1e-6
"""A position this near to the end of a view's reach counts as at the end, whatever the rounding."""

MEAN, MAX, LABEL, LARGEST_LABEL = range(4)
"""What becomes of a voxel that several views cover. `LABEL` takes the label with the most weight."""


def _record(floats: str, integers: str, each_axis: np.dtype[Any] | None = None) -> np.dtype[Any]:
    fields: list[Any] = [(name, "f8") for name in floats.split()] + [
        (name, "i8") for name in integers.split()
    ]
    return np.dtype(fields + [(axis, each_axis) for axis in "xyz" if each_axis is not None], align=True)


_AXIS = _record(
    "per_x per_y per_z origin doubt last per_range margin", "chunk indices entries grid_start grid_stop"
)
"""One axis of a view.

Grid voxel (x, y, z) lies at per_x·x + per_y·y + per_z·z + origin, give or take `doubt` for rounding. The voxels are
0 to `last`. `per_range` is 1 over the width of the cosine, or 0 for none; from `margin` inwards the weight is 1.
A step of one cell adds `indices` to its index, and `entries` to its place in the table of addresses. Along the grid's
axis of the same name, the view lies between `grid_start` and `grid_stop`.
"""

VIEW = _record("", "kind itemsize shifted widener adder entry", _AXIS)
"""`shifted` says that the view's rows are the grid's, but for one shift.

`widener` and `adder` are the code that copies and samples it. Cell (0, 0, 0) has the place `entry`.
"""

_SPAN = _record("", "start stop side stride at length low high covered inside")
"""One axis of a job: from `start` to `stop` in blocks of `side`, with `stride` bytes per voxel of the output.

The rest is the kernels': the current block is `at` and `length`, and needs the current view's voxels from `low` to
`high`. `covered` says that no sample's weight is 0, and `inside` that all are 1.
"""

JOB = _record(
    "rounding",
    "mode linear fades flip narrower out views views_end table taken threads share scratch "
    "step totals sums box row plane",
    _SPAN,
)
"""A box of the grid, which `narrower` writes at the address `out`. The fields after `scratch` are the kernels'.

`rounding` is added to a position before it is rounded down. With `fades`, values are multiplied by their weights.
`flip` is the bits to invert so that ids compare as signed integers. `table` holds the cells' addresses; a job whose
`out` is 0 only sets each entry that it would read to the cell's index plus 1. Each of the `threads` has a job and
`scratch` of its own, and a `share` of the blocks to start on. They count at `taken`.
"""


def axes_of(records: NDArray[np.void]) -> NDArray[np.void]:
    """The fields x, y and z of views or jobs, as the columns of one array in the same memory."""
    axis = records.dtype["x"]
    first = records.itemsize - 3 * axis.itemsize
    return np.ndarray((len(records), 3), axis, records.data, first, (records.itemsize, axis.itemsize))
