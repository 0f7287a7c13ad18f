"""Kernels that put layers on the screen: which level suits the zoom, which cells it touches, and their table.

A slice or slab crosses each column of cells along its steepest axis in only some cells. The table therefore wraps
around along that axis, and its size follows the work rather than the volume's size.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import routine, snippet
from bigdataviewer.native.arithmetic import ceil, floor, least, most, root
from bigdataviewer.native.records import address_of, pointer, record
from bigdataviewer.renderer.records import (
    AXIS,
    BEYOND,
    ENTRY_SHIFT,
    GRID,
    LAYER,
    PARTED,
    SINGULAR,
    STROKE,
    TOO_LARGE,
    Record,
)

BEST = -1
"""As a level."""
DEEPEST = 2**52

_LONGEST_SPAN = 2**21
_MOST_ENTRIES = 2**22
_SPARE_ENTRIES = 2
_AXIS_BYTES, _GRID_BYTES, _LAYER_BYTES = AXIS.itemsize, GRID.itemsize, LAYER.itemsize
_STROKE_BYTES = STROKE.itemsize
_ROUNDING = 1e-4  # in voxels


@routine
def lay_out(
    strokes: int, wishes: int, rows: int, layers: int, transforms: int, thickness: float
) -> tuple[int, int]:
    """Make a stroke of each wish that shows anything. Gives their number, and that of their entries.

    A wish is eight int64s: a layer's number, a level, and the limits left, top, right, bottom, near and far.
    `transforms` has a 4×4 matrix for each layer, from its full resolution to the screen.
    """
    count = entries = 0
    for row in range(rows):
        stroke, wish = record(strokes + count * _STROKE_BYTES, STROKE), pointer(wishes + 64 * row, np.int64)
        stroke.number, stroke.level, stroke.layer = wish[0], wish[1], layers + wish[0] * _LAYER_BYTES
        layer = record(stroke.layer, LAYER)
        stroke.left, stroke.top = wish[2] - layer.margin, wish[3] - layer.margin
        stroke.right, stroke.bottom = wish[4] + layer.margin, wish[5] + layer.margin
        stroke.near, stroke.far = wish[6], wish[7]
        if not _invert(stroke, pointer(transforms + 128 * stroke.number, np.float64)):
            stroke.entries = SINGULAR
        elif not layer.levels:
            stroke.entries = TOO_LARGE
        elif _place(stroke, layer, thickness / 2 if layer.projection else 0.0):
            stroke.entries = _shape_table(stroke, layer.reach + _ROUNDING)
        else:
            continue
        if stroke.entries:
            entries += most(stroke.entries, 0)
            count += 1
    return count, entries


@snippet
def _invert(stroke: Record, matrix: Any) -> Any:
    """By cofactors, as `geometry.invert` does."""
    x, y, z = stroke.x, stroke.y, stroke.z
    stroke.at_x, stroke.at_y, stroke.at_z = matrix[3], matrix[7], matrix[11]
    size = 1.0
    for number in range(3):
        axis = axis_of(stroke, number)
        axis.to_x, axis.to_y, axis.to_z = matrix[number], matrix[4 + number], matrix[8 + number]
        size *= _length(axis.to_x, axis.to_y, axis.to_z)
    determinant = (
        x.to_x * (y.to_y * z.to_z - z.to_y * y.to_z)
        + y.to_x * (z.to_y * x.to_z - x.to_y * z.to_z)
        + z.to_x * (x.to_y * y.to_z - y.to_y * x.to_z)
    )
    _invert_axis(stroke, x, y, z, determinant)
    _invert_axis(stroke, y, z, x, determinant)
    _invert_axis(stroke, z, x, y, determinant)
    return abs(determinant) > 1e-12 * size


@snippet
def axis_of(stroke: Record, number: int) -> Record:
    return record(address_of(stroke) + number * _AXIS_BYTES, AXIS)


@snippet
def _length(x: float, y: float, z: float) -> Any:
    return root(x * x + y * y + z * z)


@snippet
def _invert_axis(stroke: Record, axis: Record, second: Record, third: Record, determinant: float) -> None:
    axis.per_x = (second.to_y * third.to_z - third.to_y * second.to_z) / determinant
    axis.per_y = (third.to_x * second.to_z - second.to_x * third.to_z) / determinant
    axis.per_depth = (second.to_x * third.to_y - third.to_x * second.to_y) / determinant
    axis.origin = -axis.per_x * stroke.at_x - axis.per_y * stroke.at_y - axis.per_depth * stroke.at_z


@snippet
def _place(stroke: Record, layer: Record, half_thickness: float) -> Any:
    """Go from full resolution to the level, and narrow the limits to the volume. False if nothing is left."""
    x, y, z = stroke.x, stroke.y, stroke.z
    if (
        stroke.level == BEST
    ):  # its voxels per pixel are nearest to 1 along both screen axes; of equals, the finer
        stroke.level, lowest = 0, np.inf
        for level in range(layer.levels):
            grid = record(layer.grids + level * _GRID_BYTES, GRID)
            fx, fy, fz = grid.x.factor, grid.y.factor, grid.z.factor
            across = _length(x.per_x / fx, y.per_x / fy, z.per_x / fz) - 1
            down = _length(x.per_y / fx, y.per_y / fy, z.per_y / fz) - 1
            cost = across * across + down * down
            if cost < lowest:
                stroke.level, lowest = level, cost
    grid = record(layer.grids + stroke.level * _GRID_BYTES, GRID)
    stroke.cell_bytes, stroke.components, stroke.read = grid.cell_bytes, grid.components, grid.read
    stroke.sample = layer.project or grid.read
    _descend(stroke, x, grid.x)
    _descend(stroke, y, grid.y)
    _descend(stroke, z, grid.z)
    step = stroke.step = 1 / _length(x.per_depth, y.per_depth, z.per_depth)
    x.per_depth, y.per_depth, z.per_depth = x.per_depth * step, y.per_depth * step, z.per_depth * step
    depths = np.int64(least(half_thickness / step + 1e-9, DEEPEST))
    stroke.left, stroke.right = _narrow(
        stroke, stroke.left, stroke.right, stroke.at_x, x.to_x, y.to_x, z.to_x
    )
    stroke.top, stroke.bottom = _narrow(
        stroke, stroke.top, stroke.bottom, stroke.at_y, x.to_y, y.to_y, z.to_y
    )
    near, far = most(stroke.near, -depths), least(stroke.far, depths + 1)
    stroke.near, stroke.far = _narrow(
        stroke, near, far, stroke.at_z / step, x.to_z / step, y.to_z / step, z.to_z / step
    )
    return (stroke.left < stroke.right) & (stroke.top < stroke.bottom) & (stroke.near < stroke.far)


@snippet
def _descend(stroke: Record, axis: Record, grid: Record) -> None:
    factor, offset = grid.factor, grid.offset
    stroke.at_x += axis.to_x * offset
    stroke.at_y += axis.to_y * offset
    stroke.at_z += axis.to_z * offset
    axis.to_x, axis.to_y, axis.to_z = axis.to_x * factor, axis.to_y * factor, axis.to_z * factor
    axis.per_x, axis.per_y, axis.per_depth = axis.per_x / factor, axis.per_y / factor, axis.per_depth / factor
    axis.origin = (axis.origin - offset) / factor
    axis.length, axis.chunk = grid.length, grid.chunk
    axis.byte_stride, axis.index_stride = grid.byte_stride, grid.index_stride


@snippet
def _narrow(stroke: Record, first: int, end: int, at: float, x: float, y: float, z: float) -> tuple[int, int]:
    """To the volume's extent on one screen axis. Interpolation reaches one voxel beyond the outermost."""
    half_x, half_y, half_z = (stroke.x.length - 1) / 2, (stroke.y.length - 1) / 2, (stroke.z.length - 1) / 2
    centre = x * half_x + y * half_y + z * half_z + at
    radius = abs(x) * (half_x + 1) + abs(y) * (half_y + 1) + abs(z) * (half_z + 1)
    return _overlap(centre - radius, centre + radius, first, end)


@snippet
def _overlap(low: float, high: float, first: Any, end: int) -> tuple[Any, Any]:
    """The whole numbers from `low` to `high` that are in range(first, end), as such a range."""
    return np.int64(least(most(ceil(low), first), end)), np.int64(least(most(floor(high) + 1, first), end))


@snippet
def _shape_table(stroke: Record, reach: float) -> Any:
    """The number of entries."""
    span, steepest = 0, 0.0
    for number in range(3):
        axis = axis_of(stroke, number)
        _find_cells(stroke, axis, reach)
        span = most(span, axis.span)
        if abs(axis.to_z) * axis.chunk > steepest:
            stroke.steep, steepest = number, abs(axis.to_z) * axis.chunk
    steep = axis_of(stroke, stroke.steep)
    u, v = stroke.x if stroke.steep else stroke.y, stroke.y if stroke.steep == 2 else stroke.z
    radius = _radius(stroke, stroke.x.to_z, stroke.y.to_z, stroke.z.to_z, reach)
    half_run = stroke.half_run = (radius + (stroke.far - 1 - stroke.near) * stroke.step / 2) / steepest
    period = 1
    while period < least(steep.cells, floor(2 * half_run) + 2):
        period *= 2
    entries = np.float64(u.cells) * v.cells * (period if steep.cells else 0)
    samples = (
        np.float64(stroke.right - stroke.left) * (stroke.bottom - stroke.top) * (stroke.far - stroke.near)
    )
    # With far more cells than samples, most would be loaded for nothing.
    if entries and (span > _LONGEST_SPAN or entries > least(256 + 32 * samples, _MOST_ENTRIES)):
        return TOO_LARGE
    steep.wrap, u.wrap, v.wrap = period - 1, -1, -1
    steep.entry_stride, u.entry_stride, v.entry_stride = 1, period, period * u.cells
    return np.int64(entries)


@snippet
def _find_cells(stroke: Record, axis: Record, reach: float) -> None:
    """Those along one axis that the limits reach."""
    corner = axis.per_x * stroke.left + axis.per_y * stroke.top + axis.per_depth * stroke.near + axis.origin
    across, down = (
        axis.per_x * (stroke.right - 1 - stroke.left),
        axis.per_y * (stroke.bottom - 1 - stroke.top),
    )
    back = axis.per_depth * (stroke.far - 1 - stroke.near)
    low = corner + least(across, 0.0) + least(down, 0.0) + least(back, 0.0) - reach
    high = corner + most(across, 0.0) + most(down, 0.0) + most(back, 0.0) + reach
    first, end = _overlap(low, high, np.int64(0), axis.length)
    axis.first, axis.span, axis.first_cell = first, end - first, first // axis.chunk
    axis.cells = (end - 1) // axis.chunk - axis.first_cell + 1 if first < end else 0


@snippet
def _radius(stroke: Record, x: float, y: float, z: float, reach: float) -> Any:
    """How far a cell reaches from its centre along one screen axis."""
    reach -= 0.5
    return (
        abs(x) * (stroke.x.chunk / 2 + reach)
        + abs(y) * (stroke.y.chunk / 2 + reach)
        + abs(z) * (stroke.z.chunk / 2 + reach)
    )


@snippet
def _middle(axis: Record, cell: Any) -> Any:
    return (axis.first_cell + cell) * axis.chunk + (axis.chunk - 1) / 2


@routine
def list_cells(strokes: int, count: int, indices: int, entries: int) -> tuple[int, int, int]:
    """List the chunks of all strokes and their entries. Gives their number, their bytes, and the tables' size."""
    found = nbytes = size = 0
    for number in range(count):
        stroke = record(strokes + number * _STROKE_BYTES, STROKE)
        stroke.cells = stroke.missing = 0
        stroke.followed = (
            number + 1 < count and record(address_of(stroke) + _STROKE_BYTES, STROKE).number == stroke.number
        )
        if stroke.entries > 0:
            stroke.cells = _list(stroke, indices + 8 * found, entries + 8 * found)
            if not stroke.cells:  # then it must read none
                stroke.bottom = -DEEPEST
            found += stroke.cells
            nbytes += stroke.cells * stroke.cell_bytes
            size += stroke.entries + _SPARE_ENTRIES + stroke.x.span + stroke.y.span + stroke.z.span + 6
    return found, nbytes, size


@snippet
def _list(stroke: Record, indices: int, entries: int) -> int:
    reach = record(stroke.layer, LAYER).reach + _ROUNDING
    x, y, z, half_run = stroke.x, stroke.y, stroke.z, stroke.half_run
    steep = axis_of(stroke, stroke.steep)
    u, v = x if stroke.steep else y, y if stroke.steep == 2 else z
    left, top = (
        stroke.at_x - (stroke.left + stroke.right - 1) / 2,
        stroke.at_y - (stroke.top + stroke.bottom - 1) / 2,
    )
    depth = stroke.at_z - (stroke.near + stroke.far - 1) * stroke.step / 2
    width = _radius(stroke, x.to_x, y.to_x, z.to_x, reach) + (stroke.right - 1 - stroke.left) / 2
    height = _radius(stroke, x.to_y, y.to_y, z.to_y, reach) + (stroke.bottom - 1 - stroke.top) / 2
    found, zero = 0, np.int64(0)
    for column in range(u.cells * v.cells):
        i, j = column % u.cells, column // u.cells
        at_u, at_v = _middle(u, i), _middle(v, j)
        crossing = (
            -(depth + u.to_z * at_u + v.to_z * at_v) / steep.to_z - _middle(steep, zero)
        ) / steep.chunk
        first, end = _overlap(crossing - half_run, crossing + half_run, zero, steep.cells)
        for k in range(first, end):
            at = _middle(steep, k)
            if (abs(left + u.to_x * at_u + v.to_x * at_v + steep.to_x * at) <= width) & (
                abs(top + u.to_y * at_u + v.to_y * at_v + steep.to_y * at) <= height
            ):
                pointer(indices, np.int64)[found] = (
                    (u.first_cell + i) * u.index_stride
                    + (v.first_cell + j) * v.index_stride
                    + (steep.first_cell + k) * steep.index_stride
                )
                pointer(entries, np.int64)[found] = column * u.entry_stride + (k & steep.wrap)
                found += 1
    return found


@routine
def fill_tables(strokes: int, count: int, entries: int, addresses: int, tables: int, size: int) -> int:
    """Point the strokes at their cells, given the address of each or else 0. Gives how many are absent.

    `tables` has room for `size` int64s and then as many bytes.
    Samples that are outside or absent read some cell that is there, so that the kernels need no branch for them.
    """
    absent, missing = tables + 8 * size, 0
    for number in range(count):
        stroke = record(strokes + number * _STROKE_BYTES, STROKE)
        if stroke.entries <= 0:
            continue
        stroke.table, stroke.absent, stroke.missing = tables, absent, 0
        table, cells, any_cell = pointer(tables, np.int64), pointer(addresses, np.int64), 0
        for cell in range(stroke.cells):
            any_cell = most(any_cell, cells[cell])
        for entry in range(stroke.entries + 1):
            table[entry], pointer(absent, np.uint8)[entry] = any_cell, 0
        table[stroke.entries], table[stroke.entries + 1] = tables + 8 * (stroke.entries + 1), 0
        for cell in range(stroke.cells):
            address, entry = cells[cell], pointer(entries, np.int64)[cell]
            table[entry] = address or any_cell
            pointer(absent, np.uint8)[entry] = address == 0
            stroke.missing += address == 0
        missing += stroke.missing
        entries, addresses = entries + 8 * stroke.cells, addresses + 8 * stroke.cells
        tables, absent = (
            tables + 8 * (stroke.entries + _SPARE_ENTRIES),
            absent + stroke.entries + _SPARE_ENTRIES,
        )
        for which in range(3):
            axis = axis_of(stroke, which)
            axis.codes = tables + 8
            _encode(axis, record(stroke.layer, LAYER), stroke.components > 1)
            tables += 8 * (axis.span + 2)
    return missing


@snippet
def _encode(axis: Record, layer: Record, colored: bool) -> None:
    """Only interpolation needs PARTED. A component of colour voxels never has its next beside it."""
    codes, parted = pointer(axis.codes, np.int64), PARTED if layer.reach == 1 else 0
    cell, place = 0, axis.first - axis.first_cell * axis.chunk
    for voxel in range(axis.span):
        codes[voxel] = ((cell & axis.wrap) * axis.entry_stride << ENTRY_SHIFT) + place * axis.byte_stride
        codes[voxel] |= parted * colored
        place += 1
        if place == axis.chunk:
            codes[voxel] |= parted
            cell, place = cell + 1, 0
    codes[axis.span - 1] |= parted
    codes[-1] = (codes[0] if layer.unfaded else BEYOND) | PARTED
    codes[axis.span] = codes[axis.span - 1] if layer.unfaded else BEYOND
