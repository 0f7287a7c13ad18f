"""Kernels that fuse views block by block, straight from the cache's cells.

For each view, the box of voxels that a block needs is copied out of the cells as float64. So all that follows knows
neither cells nor pixel types, and is compiled once. Positions come from a voxel's index in the whole grid, so its
value does not depend on the block that it falls in. Triples are x, y, z; the records are those of `layout.py`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.native import kernel, subroutine
from bigdataviewer.native.instructions import clamp, copy_bytes
from bigdataviewer.processing.instructions import bits_of, floats_at, narrow, widen
from bigdataviewer.processing.layout import LABEL, LARGEST_LABEL, MAX, MEAN, RUN

Records = NDArray[np.void]

_TOUCH = 1e-6  # a position this near to being a whole voxel outside is outside, whatever the rounding
_LEAST = 1e-12
"""The cosine is 0 on a view's faces. With this in its place, views still count there, if no other does."""
_SINE = tuple((-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7))

# Scratch memory, in bytes: rows of RUN values, then the totals, the summed weights and the box.
_ROW = 8 * RUN + 64  # not a power of two, so that the rows fall in different sets of the processor's cache
_VALUES, _WEIGHTS, _ALONG_X, _OFFSETS = 0, _ROW, 2 * _ROW, 3 * _ROW
_PLACES, _POSITIONS, _CORNERS, _TOTALS = 4 * _ROW, 7 * _ROW, 10 * _ROW, 18 * _ROW


def scratch_bytes(block_voxels: int, box_voxels: int) -> int:
    """A sample's unused neighbours are read too, and may lie beyond the box by as much again."""
    return _TOTALS + 16 * (block_voxels + RUN) + 24 * (box_voxels + RUN) + 64


@kernel
def mark_cells(jobs: Records, views: Records, table: NDArray[np.int64]) -> None:
    """Set the entries of the cells that `fuse_blocks` will read to 1."""
    job = jobs[0]
    for index in range(job.blocks):
        _place_block(job, index)
        for v in range(len(views)):
            view = views[v]
            if _find_box(job, view):
                x, y, z = view.x, view.y, view.z
                for k in range(job.z.low // z.chunk, job.z.high // z.chunk + 1):
                    for j in range(job.y.low // y.chunk, job.y.high // y.chunk + 1):
                        for i in range(job.x.low // x.chunk, job.x.high // x.chunk + 1):
                            table[view.entry + k * z.entries + j * y.entries + i] = 1


@kernel
def fuse_blocks(jobs: Records, views: Records, table: int, scratch: int, first: int, stop: int) -> None:
    """Write a range of the job's blocks. `table` and `scratch` are addresses. Each thread needs its own job."""
    job = jobs[0]
    voxels = job.x.side * job.y.side * job.z.side
    job.table, job.scratch = table, scratch + -scratch % 64
    job.totals = job.scratch + _TOTALS
    job.sums = job.totals + 8 * (voxels + RUN)
    job.box = job.sums + 8 * (voxels + RUN)
    _list_places(job)
    totals, sums = floats_at(job.totals), floats_at(job.sums)
    for index in range(first, stop):
        _place_block(job, index)
        for i in range(voxels):
            totals[i] = sums[i] = 0.0
        for v in range(len(views)):
            view = views[v]
            if _find_box(job, view):
                _copy_box(job, view)
                if view.shifted:
                    _add_rows(job, view)
                else:
                    _add_runs(job, view)
        _store(job)


@subroutine
def _list_places(job: Any) -> None:
    """Where each voxel of a run lies, from its first. The sides are powers of two, so all runs are alike."""
    places = job.scratch + _PLACES
    x, y, z = floats_at(places), floats_at(places + _ROW), floats_at(places + 2 * _ROW)
    for i in range(RUN):
        row = i // job.x.side
        x[i], y[i], z[i] = i % job.x.side, row % job.y.side, row // job.y.side


@subroutine
def _place_block(job: Any, index: int) -> None:
    _place_side(job.z, _place_side(job.y, _place_side(job.x, index)))


@subroutine
def _place_side(span: Any, index: int) -> Any:
    count = (span.stop - span.start + span.side - 1) // span.side
    span.at = span.start + index % count * span.side
    span.length = min(span.side, span.stop - span.at)
    return index // count


@subroutine
def _position(axis: Any, x: float, y: float, z: float) -> Any:
    return axis.per_x * x + axis.per_y * y + axis.per_z * z + axis.origin


@subroutine
def _find_box(job: Any, view: Any) -> Any:
    """Note which voxels of a view the block needs. False if there are none."""
    return _meets(job.x, view.x) & _meets(job.y, view.y) & _meets(job.z, view.z) and _find_side(
        job, job.x, view.x
    ) & _find_side(job, job.y, view.y) & _find_side(job, job.z, view.z)


@subroutine
def _meets(span: Any, axis: Any) -> Any:
    return (span.at < axis.grid_stop) & (span.at + span.length > axis.grid_start)


@subroutine
def _find_side(job: Any, span: Any, axis: Any) -> Any:
    x, y, z = job.x, job.y, job.z
    corner = _position(axis, float(x.at), float(y.at), float(z.at))
    a, b, c = axis.per_x * (x.length - 1), axis.per_y * (y.length - 1), axis.per_z * (z.length - 1)
    middle, reach = corner + (a + b + c) / 2, (abs(a) + abs(b) + abs(c)) / 2 + axis.doubt
    least, most = middle - reach, middle + reach
    span.inside = (least >= axis.margin) & (most <= axis.last - axis.margin)
    span.low = np.int64(clamp(np.floor(least + job.rounding), 0.0, axis.last))
    span.high = np.int64(clamp(np.ceil(most) if job.linear else np.floor(most + 0.5), 0.0, axis.last))
    return (most > -1.0) & (least < axis.last + 1.0)


@subroutine
def _copy_box(job: Any, view: Any) -> None:
    x, y, z, kind, size = view.x, view.y, view.z, view.kind, view.itemsize
    left, right, top, bottom, front, back = (
        job.x.low,
        job.x.high,
        job.y.low,
        job.y.high,
        job.z.low,
        job.z.high,
    )
    job.row = row = right - left + 1
    job.plane = plane = row * (bottom - top + 1)
    table, source_row = floats_at(job.table), x.chunk * size
    for k in range(front // z.chunk, back // z.chunk + 1):
        z0, z1 = max(front, k * z.chunk), min(back + 1, (k + 1) * z.chunk)
        for j in range(top // y.chunk, bottom // y.chunk + 1):
            y0, y1 = max(top, j * y.chunk), min(bottom + 1, (j + 1) * y.chunk)
            for i in range(left // x.chunk, right // x.chunk + 1):
                x0, x1 = max(left, i * x.chunk), min(right + 1, (i + 1) * x.chunk)
                cell = bits_of(table[view.entry + k * z.entries + j * y.entries + i])
                cell += (x0 - i * x.chunk) * size + (y0 - j * y.chunk) * source_row
                for at in range(z0, z1):
                    source = cell + (at - k * z.chunk) * y.chunk * source_row
                    target = job.box + 8 * ((at - front) * plane + (y0 - top) * row + x0 - left)
                    for n in range(y1 - y0):
                        widen(kind, target + 8 * n * row, source + n * source_row, x1 - x0)


@subroutine
def _weight(position: float, last: float, per_range: float, linear: bool) -> Any:
    """Along one axis: the cosine if there is a range, else how much of the sample lies in the view."""
    depth = clamp(position, -1.0, last - position)
    ratio = clamp(depth * per_range, 0.0, 1.0)
    s, square = _SINE, ratio * ratio
    tail = s[3] + square * (s[4] + square * (s[5] + square * s[6]))
    sine = ratio * (s[0] + square * (s[1] + square * (s[2] + square * tail)))
    cosine = clamp(sine * sine, _LEAST, 1.0) if ratio < 1.0 else 1.0
    share = clamp(depth + 1.0, 0.0, 1.0) if linear else 1.0
    covered = depth > (_TOUCH - 1.0 if linear else -0.5 - _TOUCH)
    return (cosine if per_range > 0.0 else share) if covered else 0.0


@subroutine
def _weigh(job: Any, axis: Any, positions: int, address: int, count: int) -> None:
    """Multiply weights by those along one axis."""
    at, weights = floats_at(positions), floats_at(address)
    last, per_range, linear = axis.last, axis.per_range, job.linear
    if per_range > 0.0:
        for i in range(count):
            weights[i] *= _weight(at[i], last, per_range, linear)
    else:
        for i in range(count):
            weights[i] *= _weight(at[i], last, 0.0, linear)


@subroutine
def _split(position: float, low: float, high: float, rounding: float) -> tuple[Any, Any]:
    """The voxel, counted in the box, and the fraction. Beyond a view's faces, the outermost voxels go on."""
    position = clamp(position, low, high)
    voxel = np.floor(position + rounding)
    return voxel - low, 0.0 if rounding else position - voxel


@subroutine
def _mix(low: float, high: float, fraction: float) -> float:
    """An unused neighbour may be anything, and the value keeps all its bits: 64-bit ids pass through here."""
    return low + (high - low) * fraction if fraction else low


@subroutine
def _add_rows(job: Any, view: Any) -> None:
    """For a view whose rows are only shifted: a row's samples lie side by side, and share their fractions."""
    x, y, z, scratch, linear, rounding = job.x, job.y, job.z, job.scratch, job.linear, job.rounding
    values, weights = floats_at(scratch + _VALUES), floats_at(scratch + _WEIGHTS)
    along, positions = floats_at(scratch + _ALONG_X), floats_at(scratch + _POSITIONS)
    shift = np.floor(view.x.origin + rounding)
    fx = view.x.origin - shift if linear else 0.0
    lead = x.at + np.int64(shift) - x.low  # where the row's first sample lies in the box
    first = max(0, -lead - 1)
    count = min(x.length, job.row - lead) - first
    lead += first
    for i in range(count):
        along[i], positions[i] = 1.0, x.at + first + i + view.x.origin
    _weigh(job, view.x, scratch + _POSITIONS, scratch + _ALONG_X, count)
    for k in range(z.length):
        for j in range(y.length):
            py = _position(view.y, 0.0, float(y.at + j), float(z.at + k))
            pz = _position(view.z, 0.0, float(y.at + j), float(z.at + k))
            weight = 1.0 if y.inside else _weight(py, view.y.last, view.y.per_range, linear)
            weight *= 1.0 if z.inside else _weight(pz, view.z.last, view.z.per_range, linear)
            if weight == 0.0:
                continue
            row, fy = _split(py, float(y.low), float(y.high), rounding)
            plane, fz = _split(pz, float(z.low), float(z.high), rounding)
            start = job.box + 8 * (np.int64(plane) * job.plane + np.int64(row) * job.row)
            a, b = floats_at(start), floats_at(start + 8 * job.row)
            c, d = floats_at(start + 8 * job.plane), floats_at(start + 8 * (job.plane + job.row))
            line, length = floats_at(scratch + _CORNERS), job.row
            for i in range(length):
                line[i] = _mix(_mix(a[i], b[i], fy), _mix(c[i], d[i], fy), fz)
            line[-1], line[length] = line[0], line[length - 1]
            for i in range(count):
                values[i], weights[i] = _mix(line[lead + i], line[lead + i + 1], fx), along[i] * weight
            _accumulate(job, (k * y.side + j) * x.side + first, count)


@subroutine
def _add_runs(job: Any, view: Any) -> None:
    """For any other view. Each stage is a loop of its own, so that all but the gathering are vectorised."""
    x, y, z, scratch = job.x, job.y, job.z, job.scratch
    values, weights, offsets = (
        floats_at(scratch + _VALUES),
        floats_at(scratch + _WEIGHTS),
        floats_at(scratch + _OFFSETS),
    )
    at, corners = scratch + _POSITIONS, scratch + _CORNERS
    fx, fy, fz, pairs = floats_at(at), floats_at(at + _ROW), floats_at(at + 2 * _ROW), floats_at(corners)
    box, row, plane, voxels = job.box, 8 * job.row, 8 * job.plane, x.side * y.side * z.length
    for first in range(0, voxels, RUN):
        count = min(RUN, voxels - first)
        for i in range(count):
            weights[i], offsets[i] = 1.0, 0.0
        _locate(job, x, view.x, first, count, at, 8.0)
        _locate(job, y, view.y, first, count, at + _ROW, float(row))
        _locate(job, z, view.z, first, count, at + 2 * _ROW, float(plane))
        if job.linear:
            for i in range(count):
                source, target = box + np.int64(offsets[i]), corners + 16 * i
                copy_bytes(target, source, 16)
                copy_bytes(target + 2 * _ROW, source + row, 16)
                copy_bytes(target + 4 * _ROW, source + plane, 16)
                copy_bytes(target + 6 * _ROW, source + plane + row, 16)
            for i in range(count):
                a, b, c, d = 2 * i, 2 * i + _ROW // 4, 2 * i + _ROW // 2, 2 * i + 3 * _ROW // 4
                near = _mix(_mix(pairs[a], pairs[a + 1], fx[i]), _mix(pairs[b], pairs[b + 1], fx[i]), fy[i])
                far = _mix(_mix(pairs[c], pairs[c + 1], fx[i]), _mix(pairs[d], pairs[d + 1], fx[i]), fy[i])
                values[i] = _mix(near, far, fz[i])
        else:
            for i in range(count):
                values[i] = floats_at(box + np.int64(offsets[i]))[0]
        _accumulate(job, first, count)


@subroutine
def _locate(job: Any, span: Any, axis: Any, first: int, count: int, address: int, stride: float) -> None:
    """Add one axis to a run's weights and offsets, and leave its fractions at `address`."""
    places, at, offsets = job.scratch + _PLACES, floats_at(address), floats_at(job.scratch + _OFFSETS)
    x, y, z = floats_at(places), floats_at(places + _ROW), floats_at(places + 2 * _ROW)
    rows = first // job.x.side
    x0, y0, z0 = float(job.x.at), float(job.y.at + rows % job.y.side), float(job.z.at + rows // job.y.side)
    per_x, per_y, per_z, origin = axis.per_x, axis.per_y, axis.per_z, axis.origin
    for i in range(count):
        at[i] = per_x * (x0 + x[i]) + per_y * (y0 + y[i]) + per_z * (z0 + z[i]) + origin
    if not span.inside:
        _weigh(job, axis, address, job.scratch + _WEIGHTS, count)
    low, high, rounding = float(span.low), float(span.high), job.rounding
    for i in range(count):
        voxel, at[i] = _split(at[i], low, high, rounding)
        offsets[i] += voxel * stride


@subroutine
def _accumulate(job: Any, first: int, count: int) -> None:
    values, weights = floats_at(job.scratch + _VALUES), floats_at(job.scratch + _WEIGHTS)
    totals, sums, mode = floats_at(job.totals + 8 * first), floats_at(job.sums + 8 * first), job.mode
    if mode == MEAN:
        for i in range(count):
            value, weight = values[i], weights[i]
            totals[i] += value * weight if weight > 0.0 else 0.0
            sums[i] += weight
        return
    flip = job.flip
    for i in range(count):
        value, weight, total, summed = values[i], weights[i], totals[i], sums[i]
        wins = (mode == MAX) & ((summed == 0.0) | (value > total))
        wins |= (mode == LABEL) & (bits_of(value) != 0) & (weight > summed)
        wins |= (mode == LARGEST_LABEL) & ((summed == 0.0) | (bits_of(value) ^ flip > bits_of(total) ^ flip))
        wins &= weight > 0.0
        totals[i], sums[i] = value if wins else total, weight if wins else summed


@subroutine
def _store(job: Any) -> None:
    x, y, z, least = job.x, job.y, job.z, job.least_sum
    totals, sums = floats_at(job.totals), floats_at(job.sums)
    if job.mode == MEAN:
        for i in range(x.side * y.side * z.length):
            totals[i] /= sums[i] if sums[i] > least else least
    corner = job.out + (x.at - x.start) * x.stride + (y.at - y.start) * y.stride + (z.at - z.start) * z.stride
    for k in range(z.length):
        for j in range(y.length):
            source = job.totals + 8 * (k * y.side + j) * x.side
            narrow(job.kind, corner + k * z.stride + j * y.stride, source, x.length)
