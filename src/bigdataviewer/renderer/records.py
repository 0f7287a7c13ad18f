"""What Python and the drawing kernels tell each other. A field of type ADDRESS points to memory or to a stage."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy import float64, int32, int64, uint32
from numpy.typing import NDArray

from bigdataviewer.native.records import record_type

Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
Rectangle: TypeAlias = tuple[int, int, int, int]
"""Left, top, right and bottom; the last two are beyond it."""

ADDRESS = int64

BLOCK_WIDTH, BLOCK_HEIGHT = 32, 16
BLOCK = BLOCK_WIDTH * BLOCK_HEIGHT
BRICK_BYTES = 2**18

INSIDE, OUTSIDE, ABSENT = 0, 1, 2
"""What became of a sample."""
SLICE, MAXIMUM, MINIMUM, MEAN = range(4)
"""Projections."""

_GRID_AXIS = record_type(
    factor=float64, offset=float64, length=int64, chunk=int64, byte_stride=int64, index_stride=int64
)
GRID = record_type(x=_GRID_AXIS, y=_GRID_AXIS, z=_GRID_AXIS, cell_bytes=int64, components=int64, read=ADDRESS)
"""A level of a source. A colour voxel has three components, which are read and shaded in turn."""

LAYER = record_type(
    grids=ADDRESS,
    levels=int64,  # 0 for a continuous source
    group=int64,  # neighbours of one group are merged before they are blended
    # The rest is its look.
    reach=float64,  # how far away a voxel still counts
    margin=int64,  # how many pixels around its own a pixel depends on
    ids=int64,  # whether samples are int64 rather than float64
    unfaded=int64,  # whether interpolation takes the outermost voxel for those beyond it, rather than 0
    projection=int64,
    locate=ADDRESS,
    locate_in_cells=ADDRESS,  # where `locate` cannot use a brick
    project=ADDRESS,
    shade=ADDRESS,
    cover=ADDRESS,
    merge=ADDRESS,
    blend=ADDRESS,
    low=float64,
    red=float64,  # these three are per unit above `low`
    green=float64,
    blue=float64,
    gain=float64,  # the share of the range per unit
    brightest=float64,
    colors=ADDRESS,
    curved=int64,  # whether `colors` is indexed by the fourth root of the share
)

AXIS = record_type(
    # The voxel coordinate of pixel (x, y) at depth k is per_x·x + per_y·y + per_depth·k + origin.
    per_x=float64,
    per_y=float64,
    per_depth=float64,
    origin=float64,
    # A voxel's step on the screen.
    to_x=float64,
    to_y=float64,
    to_z=float64,
    length=int64,
    chunk=int64,
    byte_stride=int64,
    index_stride=int64,
    # The stroke reaches `span` voxels from `first` on. `codes` has one for each, and for one more at either end.
    first=int64,
    span=int64,
    codes=ADDRESS,
    # Voxel v adds ((v // chunk − first_cell) & wrap) · entry_stride to its cell's entry in the table.
    first_cell=int64,
    cells=int64,
    wrap=int64,
    entry_stride=int64,
)
STROKE = record_type(
    x=AXIS,
    y=AXIS,
    z=AXIS,
    number=int64,  # of its layer
    layer=ADDRESS,
    level=int64,
    left=int64,
    top=int64,
    right=int64,
    bottom=int64,
    near=int64,  # the first depth
    far=int64,  # beyond the last
    step=float64,  # between depths, in viewer units
    at_x=float64,  # where voxel 0 is on the screen
    at_y=float64,
    at_z=float64,
    cell_bytes=int64,
    components=int64,
    read=ADDRESS,  # gives the samples of one depth
    sample=ADDRESS,  # gives those of the pixels
    steep=int64,  # the axis along which its table wraps around
    half_run=float64,  # how many cells along that matter on either side of its middle
    entries=int64,
    cells=int64,  # how many it can touch
    missing=int64,  # how many of those are absent
    # An address for each entry; then that of a zero. Or else a SHEET.
    table=ADDRESS,
    absent=ADDRESS,  # a byte for each entry
    followed=int64,  # whether the next stroke is a coarser level, to show where this one's cells are absent
)
"""One level of one layer, within a box of viewer space."""

ENTRY_SHIFT, BEYOND, PARTED = 32, 1 << 56, -1 << 60
"""The sum of a voxel's three codes has its offset within the cell, and above that its entry in the table. Each axis
adds BEYOND if the voxel is beyond the volume, and PARTED if the next one is in another cell or in none."""

TOO_LARGE, SINGULAR = -1, -2
"""As a stroke's `entries`."""

SHEET = record_type(totals=ADDRESS, counts=ADDRESS, left=int64, top=int64, width=int64, height=int64)

JOB = record_type(
    left=int64,
    top=int64,
    right=int64,
    bottom=int64,
    side=int64,  # of a tile, in blocks
    picture=ADDRESS,  # of the screen's pixel (0, 0), or 0
    width=int64,
    holes=ADDRESS,  # or 0. An int32 for each block: how many samples no level had, or FINAL
    improvise=ADDRESS,
    next_tile=int64,
)
FINAL = -1


@cache
def work_type(voxel: np.dtype[Any]) -> np.dtype[np.void]:
    """A thread's memory for one block. The voxels come last, so all else is in one place whatever their type."""

    def runs(kind: Any, count: int = 1) -> Any:
        return kind, count * BLOCK + 64 // np.dtype(
            kind
        ).itemsize  # so that no two are multiples of 4 KiB apart

    return record_type(
        left=int64,
        top=int64,
        depth=int64,
        component=int64,
        spent=int64,  # blocks sampled
        straddling=int64,  # how many `straddlers` there are
        row=int64,  # bytes from each of the `addresses` to the voxel below, and to the one behind
        plane=int64,
        brick_end=int64,  # the first depth that needs another
        bricked=int64,  # whether there is one until then
        brick_start=int64,  # where in it voxel (0, 0, 0) would be
        padding=(int64, 5),
        across=(float64, 3 * BLOCK_WIDTH),  # the columns' shares of their positions
        values=runs(float64),
        outcomes=runs(int32),
        colors=runs(uint32),  # a layer's; alpha is how much of the pixel it covers
        mixed=runs(uint32),
        addresses=runs(int64, 9),  # of each sample's first voxel; then of the straddlers' eight
        fractions=runs(float64, 3),
        corners=runs(int32, 3),
        straddlers=runs(int32),
        totals=runs(float64),
        counts=runs(int32),
        sums=runs(uint32, 4),
        best_colors=runs(uint32),
        best_outcomes=runs(int32),
        brick=(np.uint8, BRICK_BYTES),
        # Four runs of pairs along x: the neighbours at (y, z), (y + 1, z), (y, z + 1) and (y + 1, z + 1).
        voxels=runs(voxel, 8),
    )


WORK = work_type(np.dtype(float64))
