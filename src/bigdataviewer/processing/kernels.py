"""Kernels that fuse views block by block, straight from the cache's cells.

For each view, the box of voxels that a block needs is copied out of the cells as float64. So all that follows knows
neither cells nor pixel types, and is compiled once. Positions come from a voxel's index in the whole grid, so its
value does not depend on the block that it falls in. Triples are x, y, z; the records are those of `layout.py`.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bigdataviewer.native import snippet, stage
from bigdataviewer.native.arithmetic import least, most
from bigdataviewer.native.instructions import call, clamp, copy_bytes
from bigdataviewer.native.records import pointer, record, take_number
from bigdataviewer.processing.lanes import (
    anywhere,
    counting,
    exceeds,
    floor,
    gather,
    get,
    is_nan,
    pick,
    put,
    spread,
)
from bigdataviewer.processing.layout import JOB, LABEL, LANES, MAX, MEAN, TOUCH, VIEW, WIDEST

_RUNNER = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)
_VIEW_BYTES = VIEW.itemsize

_LEAST = 1e-12
"""The cosine is 0 on a view's faces. With this in its place, views still count there, if no other does."""
_SINE = tuple((-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7))

_UNSIGNED = -(2**63)
_REPLACE = -1  # a mode for the first view of a block, if it has a value for every voxel

# Scratch memory, in bytes: two rows with room at their ends, then the totals, the summed weights and the box.
_ALONG_X, _LINE, _TOTALS = 0, 8 * WIDEST + 128, 16 * WIDEST + 320


def scratch_bytes(block_voxels: int, box_voxels: int) -> int:
    """A sample's unused neighbours are read too, and may lie beyond the box by twice its size."""
    return _TOTALS + 16 * block_voxels + 24 * box_voxels + 512


def adder(shifted: int) -> int:
    """The address of the code that adds such a view to a block. A mosaic never compiles that for turned views."""
    return stage(_add_rows if shifted else _add_samples, JOB, VIEW)


def runner() -> Callable[[int], int]:
    """The code that does the `JOB` at an address, without the GIL."""
    return _RUNNER(stage(_run, JOB))


def _run(job: Any) -> int:
    """Work on blocks until all are taken."""
    voxels = job.x.side * job.y.side * job.z.side
    job.scratch += -job.scratch & 63
    job.totals = job.scratch + _TOTALS
    job.sums = job.totals + 8 * voxels + 128  # in other sets of the processor's cache than the totals
    job.box = job.sums + 8 * voxels
    while True:
        number = take_number(job.taken)
        if number >= job.share * job.threads:
            return 0
        # Threads work far apart: two that touch one fresh huge page at once would each have it zeroed.
        index = number % job.threads * job.share + number // job.threads
        if _place_side(job.z, _place_side(job.y, _place_side(job.x, index))):
            continue  # beyond the last block
        empty = True
        for at in range(job.views, job.views_end, _VIEW_BYTES):
            view = record(at, VIEW)
            if _find_box(job, view):
                _copy_box(job, view)
                if job.out:
                    fills = empty & (job.mode != LABEL) & (job.x.covered & job.y.covered & job.z.covered > 0)
                    job.step = _REPLACE if fills else job.mode
                    if empty and not fills:
                        _clear(job)
                    empty = False
                    call(view.adder, (job, view))
        if job.out:
            if empty:
                _clear(job)
            _store(job)


@snippet
def _clear(job: Any) -> None:
    for at in range(job.totals, job.box, 8 * LANES):
        put(at, spread(0.0))


@snippet
def _place_side(span: Any, index: int) -> Any:
    count = (span.stop - span.start + span.side - 1) // span.side
    span.at = span.start + index % count * span.side
    span.length = least(span.side, span.stop - span.at)
    return index // count


@snippet
def _position(axis: Any, x: float, y: float, z: float) -> Any:
    return axis.per_x * x + axis.per_y * y + axis.per_z * z + axis.origin


@snippet
def _find_box(job: Any, view: Any) -> Any:
    """Note which voxels of a view the block needs. False if there are none."""
    return _meets(job.x, view.x) & _meets(job.y, view.y) & _meets(job.z, view.z) and _find_side(
        job, job.x, view.x
    ) & _find_side(job, job.y, view.y) & _find_side(job, job.z, view.z)


@snippet
def _meets(span: Any, axis: Any) -> Any:
    return (span.at < axis.grid_stop) & (span.at + span.length > axis.grid_start)


@snippet
def _find_side(job: Any, span: Any, axis: Any) -> Any:
    x, y, z = job.x, job.y, job.z
    corner = _position(axis, float(x.at), float(y.at), float(z.at))
    a, b, c = axis.per_x * (x.length - 1), axis.per_y * (y.length - 1), axis.per_z * (z.length - 1)
    middle, reach = corner + (a + b + c) / 2, (abs(a) + abs(b) + abs(c)) / 2 + axis.doubt
    lowest, highest = middle - reach, middle + reach
    span.inside = (lowest >= axis.margin) & (highest <= axis.last - axis.margin)
    span.covered = (lowest >= -0.5) & (highest <= axis.last + 0.5)
    span.low = np.int64(clamp(floor(lowest + job.rounding), 0.0, axis.last))
    span.high = np.int64(clamp(-floor(-highest) if job.linear else floor(highest + 0.5), 0.0, axis.last))
    return (highest > -1.0) & (lowest < axis.last + 1.0)


@snippet
def _copy_box(job: Any, view: Any) -> None:
    """Or, for a job without an output, only mark its cells."""
    table = pointer(job.table, np.int64)
    x, y, z, size = view.x, view.y, view.z, view.itemsize
    left, top, front = job.x.low, job.y.low, job.z.low
    right, bottom, back = job.x.high, job.y.high, job.z.high
    job.row = row = right - left + 1
    job.plane = plane = row * (bottom - top + 1)
    source_row = x.chunk * size
    box, source_plane = job.box, y.chunk * source_row
    for k in range(front // z.chunk, back // z.chunk + 1):
        z0, z1 = most(front, k * z.chunk), least(back + 1, (k + 1) * z.chunk)
        for j in range(top // y.chunk, bottom // y.chunk + 1):
            y0, y1 = most(top, j * y.chunk), least(bottom + 1, (j + 1) * y.chunk)
            for i in range(left // x.chunk, right // x.chunk + 1):
                x0, x1 = most(left, i * x.chunk), least(right + 1, (i + 1) * x.chunk)
                entry = view.entry + k * z.entries + j * y.entries + i
                if not job.out:
                    table[entry] = k * z.indices + j * y.indices + i + 1
                    continue
                cell = table[entry] + (x0 - i * x.chunk) * size + (y0 - j * y.chunk) * source_row
                for at in range(z0, z1):
                    source = cell + (at - k * z.chunk) * source_plane
                    target = box + 8 * ((at - front) * plane + (y0 - top) * row + x0 - left)
                    call(
                        view.widener,
                        (source, source_row, 2 * source_plane, target, 8 * row, y1 - y0, x1 - x0),
                    )


@snippet
def _within(value: Any, low: Any, high: Any) -> Any:
    value = pick(value > low, value, low)
    return pick(value < high, value, high)


@snippet
def _weight(position: Any, last: float, per_range: float, linear: int) -> Any:
    """Along one axis: the cosine if there is a range, else how much of the sample lies in the view."""
    depth = pick(position < last - position, position, last - position)
    if per_range > 0.0:
        ratio = _within(depth * per_range, 0.0, 1.0)
        if not anywhere(ratio < 1.0):
            return ratio
        s, square = _SINE, ratio * ratio
        fourth = square * square
        tail = s[2] + square * s[3] + fourth * (s[4] + square * s[5] + fourth * s[6])
        sine = ratio * (s[0] + square * s[1] + fourth * tail)
        weight = pick(ratio < 1.0, _within(sine * sine, _LEAST, 1.0), 1.0)
    else:
        weight = _within(depth + 1.0, 0.0 if linear else 1.0, 1.0)
    return pick(depth > (TOUCH - 1.0 if linear else -0.5 - TOUCH), weight, 0.0)


@snippet
def _split(position: Any, low: float, high: float, rounding: float) -> tuple[Any, Any]:
    """The voxel, and the way to the next. Beyond a view's faces, its outermost voxels go on."""
    position = _within(position + rounding, low, high)
    voxel = floor(position)
    return voxel, position - voxel


@snippet
def _mix(low: Any, high: Any, fraction: Any) -> Any:
    """An unused neighbour may be anything, and the value keeps all its bits: 64-bit ids pass through here."""
    return pick(fraction > 0.0, low + (high - low) * fraction, low)


def _add_rows(job: Any, view: Any) -> int:
    """For a view whose rows are only shifted: a row's samples lie side by side, and share their fractions."""
    x, y, z, linear, rounding = job.x, job.y, job.z, job.linear, job.rounding
    along, line, row, plane = job.scratch + _ALONG_X, job.scratch + _LINE, 8 * job.row, 8 * job.plane
    mode, flip, apart = job.step, job.flip, job.sums - job.totals
    shift = floor(view.x.origin + rounding)
    fx = spread((view.x.origin - shift) * linear)
    # Bytes from the start of the box's rows to that of the block's.
    lead = 8 * (x.at + np.int64(shift) - x.low)
    first, stop = most(0, -lead - 8) & -8 * LANES, least(8 * x.length, row - lead)
    for i in range(0, x.length, LANES):
        put(along + 8 * i, _weight(counting(x.at + i) + view.x.origin, view.x.last, view.x.per_range, linear))
    for k in range(z.length):
        for j in range(y.length):
            py = _position(view.y, 0.0, float(y.at + j), float(z.at + k))
            pz = _position(view.z, 0.0, float(y.at + j), float(z.at + k))
            weight = spread(1.0)
            if not y.inside:
                weight = _weight(spread(py), view.y.last, view.y.per_range, linear)
            if not z.inside:
                weight = weight * _weight(spread(pz), view.z.last, view.z.per_range, linear)
            if not anywhere(weight > 0.0):
                continue
            vy, ty = _split(py, float(y.low), float(y.high), rounding)
            vz, tz = _split(pz, float(z.low), float(z.high), rounding)
            a = job.box + (np.int64(vz) - z.low) * plane + (np.int64(vy) - y.low) * row
            fy, fz = spread(ty * linear), spread(tz * linear)
            for i in range(0, row, 8 * LANES):
                near = _mix(get(a + i), get(a + row + i), fy)
                put(line + i, _mix(near, _mix(get(a + plane + i), get(a + plane + row + i), fy), fz))
            copy_bytes(line - 8, line, 8)
            copy_bytes(line + row, line + row - 8, 8)
            totals = job.totals + 8 * (k * y.side + j) * x.side
            if mode == _REPLACE:  # most of a mosaic; LLVM would test the mode for every sample
                for i in range(first, stop, 8 * LANES):
                    put(totals + i, _mix(get(line + lead + i), get(line + lead + i + 8), fx))
                    put(totals + apart + i, get(along + i) * weight)
                continue
            for i in range(first, stop, 8 * LANES):
                value = _mix(get(line + lead + i), get(line + lead + i + 8), fx)
                _accumulate(mode, flip, totals + i, apart, value, get(along + i) * weight)
    return 0


def _add_samples(job: Any, view: Any) -> int:
    """For any other view."""
    x, y, z, u, v, w, linear, rounding = job.x, job.y, job.z, view.x, view.y, view.z, job.linear, job.rounding
    mode, flip, apart, row, plane = job.step, job.flip, job.sums - job.totals, 8 * job.row, 8 * job.plane
    left, right, top, bottom = float(x.low), float(x.high), float(y.low), float(y.high)
    front, back, per_x, box = float(z.low), float(z.high), (u.per_x, v.per_x, w.per_x), job.box
    inside, corner = x.inside & y.inside & z.inside, left * 8 + top * row + front * plane
    for k in range(z.length):
        for j in range(y.length):
            gy, gz, totals = float(y.at + j), float(z.at + k), job.totals + 8 * (k * y.side + j) * x.side
            x0, y0, z0 = _position(u, 0.0, gy, gz), _position(v, 0.0, gy, gz), _position(w, 0.0, gy, gz)
            for i in range(0, x.length, LANES):
                gx = counting(x.at + i)
                px, py, pz, weight = gx * per_x[0] + x0, gx * per_x[1] + y0, gx * per_x[2] + z0, spread(1.0)
                if not inside:
                    if not x.inside:
                        weight = _weight(px, u.last, u.per_range, linear)
                    if not y.inside:
                        weight = weight * _weight(py, v.last, v.per_range, linear)
                    if not z.inside:
                        weight = weight * _weight(pz, w.last, w.per_range, linear)
                    if not anywhere(weight > 0.0):
                        continue
                vx, fx = _split(px, left, right, rounding)
                vy, fy = _split(py, top, bottom, rounding)
                vz, fz = _split(pz, front, back, rounding)
                offsets = vx * 8.0 + vy * float(row) + vz * float(plane) - corner
                value, a = gather(box, offsets)
                if linear:
                    b, c = gather(box + row, offsets)
                    near = _mix(_mix(value, a, fx), _mix(b, c, fx), fy)
                    (a, b), (c, d) = gather(box + plane, offsets), gather(box + plane + row, offsets)
                    value = _mix(near, _mix(_mix(a, b, fx), _mix(c, d, fx), fy), fz)
                _accumulate(mode, flip, totals + 8 * i, apart, value, weight)
    return 0


@snippet
def _accumulate(mode: int, flip: int, address: int, apart: int, value: Any, weight: Any) -> None:
    """The totals are at `address`, and the weights so far lie `apart` from them."""
    total, summed = get(address), get(address + apart)
    if mode == _REPLACE:
        total, summed = value, weight
    elif mode == MEAN:  # a running mean leaves a lone value, or equal ones, exactly as they are
        summed = summed + weight
        mean = total + (value - total) * (weight / summed)
        total = pick(weight > 0.0, pick(is_nan(mean), total + value, mean), total)  # an infinity stays one
    else:
        if mode == LABEL:
            wins = exceeds(value, 0.0, _UNSIGNED) & (weight > summed)
        else:
            larger = (value > total) | is_nan(value) if mode == MAX else exceeds(value, total, flip)
            wins = (weight > 0.0) & (larger | (summed <= 0.0))
        total, summed = pick(wins, value, total), pick(wins, weight, summed)
    put(address, total)
    put(address + apart, summed)


@snippet
def _store(job: Any) -> None:
    x, y, z, apart = job.x, job.y, job.z, job.sums - job.totals
    corner = job.out + (x.at - x.start) * x.stride + (y.at - y.start) * y.stride + (z.at - z.start) * z.stride
    for k in range(z.length):
        for j in range(y.length):
            totals = job.totals + 8 * (k * y.side + j) * x.side
            for at in range(totals, totals + 8 * x.length * job.fades, 8 * LANES):
                put(at, get(at) * get(at + apart))
            call(job.narrower, (corner + k * z.stride + j * y.stride, totals, x.length))
