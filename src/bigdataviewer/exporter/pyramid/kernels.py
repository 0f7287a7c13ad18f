"""The loops that downsample. Arrays are C-contiguous and z, y, x.

Each fills the rows of `out` from `first` to `stop`, counted through all planes. They are compiled for each type, so
they work on pointers, which compile several times faster than slices of arrays.
"""

from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3
from bigdataviewer.native import kernel, snippet
from bigdataviewer.native.arithmetic import floor, least
from bigdataviewer.native.records import holds_integers, item_size, pointer


@kernel
def average_blocks(
    source: Voxels,
    out: Voxels,
    ratio: Int3,
    first: int,
    stop: int,
    scratch: Voxels,
    scale: Any,
    largest: float,
) -> None:
    """Block means; beyond the edge, the border voxel repeats.

    To agree with Java to the bit, this averages along x, then y, then z, in the type of `scratch`, which has four
    rows. `scale` holds 1/`ratio` in that type. `largest` is the largest float that fits an integer type.
    """
    (depth, height, width), count = source.shape, out.shape[2]
    rows, length = np.int64(scratch.ctypes.data), scratch.strides[0]
    wide, along_x = pointer(rows, scratch), pointer(rows + length, scratch)
    along_y, along_z = pointer(rows + 2 * length, scratch), pointer(rows + 3 * length, scratch)
    for number in range(first, stop):
        z, y = number // out.shape[1] * ratio[0], number % out.shape[1] * ratio[1]
        _clear(along_z, count)
        for dz in range(ratio[0]):
            _clear(along_y, count)
            for dy in range(ratio[1]):
                line = least(z + dz, depth - 1) * height + least(y + dy, height - 1)
                row = pointer(np.int64(source.ctypes.data) + line * width * item_size(source), source)
                for i in range(width):
                    wide[i] = row[i]
                _sum_runs(wide, width, ratio[2], along_x, count)
                _add_scaled(along_x, scale[2], along_y, count)
            _add_scaled(along_y, scale[1], along_z, count)
        target = pointer(np.int64(out.ctypes.data) + number * count * item_size(out), out)
        for i in range(count):
            if holds_integers(out):
                target[i] = least(floor(np.float64(along_z[i] * scale[0]) + 0.5), largest)
            else:
                target[i] = along_z[i] * scale[0]


@kernel
def average_exactly(
    source: Voxels, out: Voxels, ratio: Int3, first: int, stop: int, scratch: Voxels, shift: int
) -> None:
    """`average_blocks` where its floats would never round, for blocks of 2 to the power of `shift` integers.

    The order is then free, and adding whole rows first is several times faster. `scratch` has two rows of int32.
    """
    (depth, height, width), count = source.shape, out.shape[2]
    rows = np.int64(scratch.ctypes.data)
    wide, sums = pointer(rows, scratch), pointer(rows + scratch.strides[0], scratch)
    half, bits = np.int32(1 << shift >> 1), np.int32(shift & 31)
    for number in range(first, stop):
        z, y = number // out.shape[1] * ratio[0], number % out.shape[1] * ratio[1]
        _clear(wide, width)
        for dz in range(ratio[0]):
            for dy in range(ratio[1]):
                line = least(z + dz, depth - 1) * height + least(y + dy, height - 1)
                row = pointer(np.int64(source.ctypes.data) + line * width * item_size(source), source)
                for i in range(width):
                    wide[i] += row[i]
        _sum_runs(wide, width, ratio[2], sums, count)
        target = pointer(np.int64(out.ctypes.data) + number * count * item_size(out), out)
        for i in range(count):
            target[i] = np.int32(sums[i] + half) >> bits


@snippet
def _clear(values: Any, count: int) -> None:
    for i in range(count):
        values[i] = 0


@snippet
def _sum_runs(values: Any, width: int, length: int, sums: Any, count: int) -> None:
    """The last of the `width` values is repeated to fill the last run."""
    for i in range(width, count * length):
        values[i] = values[width - 1]
    if length == 2:  # a constant stride vectorises
        for i in range(count):
            sums[i] = values[2 * i] + values[2 * i + 1]
    elif length == 4:
        for i in range(count):
            sums[i] = values[4 * i] + values[4 * i + 1] + values[4 * i + 2] + values[4 * i + 3]
    else:
        _clear(sums, count)
        for offset in range(length):
            for i in range(count):
                sums[i] += values[length * i + offset]


@snippet
def _add_scaled(values: Any, scale: float, sums: Any, count: int) -> None:
    for i in range(count):
        sums[i] += values[i] * scale


@kernel
def vote_blocks(source: Voxels, out: Voxels, ratio: Int3, first: int, stop: int, scratch: Voxels) -> None:
    """Each block's most frequent value; a tie goes to the larger. Unsigned. `scratch` has two rows of 64 bits."""
    (depth, height, width), count = source.shape, out.shape[2]
    voxels, target = pointer(np.int64(source.ctypes.data), source), pointer(np.int64(out.ctypes.data), out)
    rows = np.int64(scratch.ctypes.data)
    values, counts = pointer(rows, out), pointer(rows + scratch.strides[0], np.int64)
    for number in range(first, stop):
        z, y = number // out.shape[1] * ratio[0], number % out.shape[1] * ratio[1]
        for x in range(count):
            distinct = best = 0
            for k in range(z, least(z + ratio[0], depth)):
                for j in range(y, least(y + ratio[1], height)):
                    for i in range(x * ratio[2], least((x + 1) * ratio[2], width)):
                        value, at = voxels[(k * height + j) * width + i], distinct - 1
                        while at >= 0 and values[at] != value:
                            at -= 1
                        if at < 0:
                            at, distinct = distinct, distinct + 1
                            values[at], counts[at] = value, 0
                        counts[at] += 1
                        if counts[at] > counts[best] or (counts[at] == counts[best] and value > values[best]):
                            best = at
            target[number * count + x] = values[best]
