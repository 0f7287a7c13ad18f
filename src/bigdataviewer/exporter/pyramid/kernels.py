"""The compiled loops of an export. Arrays are C-contiguous and z, y, x. Inner loops count from 0, to vectorise."""

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.native import kernel, subroutine


@kernel
def gather_shuffled(voxels: Voxels, z: int, y: int, x: int, out: Voxels) -> None:
    """Copy a run of chunks along x into `out`, uint8 (chunk, byte, z, y, x), as HDF5's shuffle filter orders them.

    `voxels` are unsigned, and every chunk begins within them. What lies beyond their edge is not written.
    """
    count, bytes_, depth, height, width = out.shape
    for k in range(min(depth, voxels.shape[0] - z)):
        for j in range(min(height, voxels.shape[1] - y)):
            row = voxels[z + k, y + j]
            for byte in range(bytes_):
                shift = np.uint8(8 * byte)
                for chunk in range(count):
                    values, target = row[x + chunk * width :], out[chunk, byte, k, j]
                    for i in range(min(width, values.size)):
                        target[i] = values[i] >> shift


@kernel
def average_blocks(
    source: Voxels, out: Voxels, ratio: Voxels, scale: Voxels, limits: Voxels, z: int, top: int, bottom: int
) -> None:
    """Fill `out[z, top:bottom]` with block means; beyond the edge, the border voxel repeats.

    To agree with Java to the bit, this averages along x, then y, then z, in the type of `scale`, which holds
    1/`ratio`. `limits` is empty for floats. For integers it holds the largest float that fits their type.
    """
    depth, height, width = source.shape
    sums = np.empty((3, out.shape[2]), scale.dtype)
    along_x, along_y, along_z = sums[0], sums[1], sums[2]  # unpacking would hide that they are contiguous
    wide = np.empty(out.shape[2] * ratio[2], scale.dtype)
    for y in range(top, bottom):
        along_z.fill(0)
        for dz in range(ratio[0]):
            along_y.fill(0)
            for dy in range(ratio[1]):
                row = source[min(z * ratio[0] + dz, depth - 1), min(y * ratio[1] + dy, height - 1)]
                for i in range(width):
                    wide[i] = row[i]
                for i in range(width, wide.size):
                    wide[i] = wide[width - 1]
                _sum_runs(wide, ratio[2], along_x)
                _add_scaled(along_x, scale[2], along_y)
            _add_scaled(along_y, scale[1], along_z)
        target, last = out[z, y], scale[0]
        if limits.size:
            largest = limits[0]
            for i in range(target.size):
                target[i] = min(np.floor(np.float64(along_z[i] * last) + 0.5), largest)
        else:
            for i in range(target.size):
                target[i] = along_z[i] * last


@kernel
def average_exactly(
    source: Voxels, out: Voxels, ratio: Voxels, shift: int, z: int, top: int, bottom: int
) -> None:
    """`average_blocks` where its floats would never round, for blocks of 2 to the power of `shift` integers.

    The order is then free, and adding whole rows first is several times faster.
    """
    depth, height, width = source.shape
    wide, sums = np.empty(out.shape[2] * ratio[2], np.int32), np.empty(out.shape[2], np.int32)
    half, bits = np.int32(1 << shift >> 1), np.int32(shift & 31)
    for y in range(top, bottom):
        wide.fill(0)
        for dz in range(ratio[0]):
            for dy in range(ratio[1]):
                row = source[min(z * ratio[0] + dz, depth - 1), min(y * ratio[1] + dy, height - 1)]
                for i in range(width):
                    wide[i] += row[i]
        for i in range(width, wide.size):
            wide[i] = wide[width - 1]
        _sum_runs(wide, ratio[2], sums)
        target = out[z, y]
        for i in range(target.size):
            target[i] = np.int32(sums[i] + half) >> bits


@subroutine
def _sum_runs(values: Voxels, length: int, sums: Voxels) -> None:
    if length == 2:  # a constant stride vectorises
        for i in range(sums.size):
            sums[i] = values[2 * i] + values[2 * i + 1]
    elif length == 4:
        for i in range(sums.size):
            sums[i] = values[4 * i] + values[4 * i + 1] + values[4 * i + 2] + values[4 * i + 3]
    else:
        for i in range(sums.size):
            sums[i] = 0
        for offset in range(length):
            shifted = values[offset:]
            for i in range(sums.size):
                sums[i] += shifted[length * i]


@subroutine
def _add_scaled(values: Voxels, scale: float, sums: Voxels) -> None:
    for i in range(sums.size):
        sums[i] += values[i] * scale


@kernel
def vote_blocks(source: Voxels, out: Voxels, ratio: Voxels, z: int, top: int, bottom: int) -> None:
    """Fill `out[z, top:bottom]` with each block's most frequent value; a tie goes to the larger. Unsigned."""
    capacity = (
        min(ratio[0], source.shape[0]) * min(ratio[1], source.shape[1]) * min(ratio[2], source.shape[2])
    )
    values, counts = np.empty(capacity, out.dtype), np.empty(capacity, np.int64)
    for y in range(top, bottom):
        for x in range(out.shape[2]):
            distinct = best = 0
            for k in range(z * ratio[0], min((z + 1) * ratio[0], source.shape[0])):
                for j in range(y * ratio[1], min((y + 1) * ratio[1], source.shape[1])):
                    for i in range(x * ratio[2], min((x + 1) * ratio[2], source.shape[2])):
                        value, at = source[k, j, i], distinct - 1
                        while at >= 0 and values[at] != value:
                            at -= 1
                        if at < 0:
                            at, distinct = distinct, distinct + 1
                            values[at], counts[at] = value, 0
                        counts[at] += 1
                        if counts[at] > counts[best] or (counts[at] == counts[best] and value > values[best]):
                            best = at
            out[z, y, x] = values[best]


def frozen(array: Voxels) -> Voxels:
    """A read-only view. numba would otherwise compile each kernel twice, for writable inputs and for others."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_unsigned(array: Voxels) -> Voxels:
    return array.view(f"u{array.itemsize}")
