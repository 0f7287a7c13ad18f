"""Undoing the filters of one chunk."""

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.hdf5.c_calls import Inflater
from bigdataviewer.backends.hdf5.faults import BAD_CHECKSUM, BAD_DEFLATE, BAD_SIZE
from bigdataviewer.backends.hdf5.layout import Coding
from bigdataviewer.backends.hdf5.raw import Bytes, copy, little_endian_word
from bigdataviewer.backends.hdf5.scale_offset import unpack
from bigdataviewer.native import subroutine
from bigdataviewer.native.instructions import call


@subroutine
def decode(
    stored: Bytes,
    skipped: int,
    coding: Coding,
    inflater: Inflater,
    scratch: NDArray[np.uint8],
    cell: Bytes,
) -> int:
    """Fill `cell` with little-endian voxels. Gives its size, or a fault.

    `skipped` is the chunk's filter mask. `scratch` has a row, somewhat longer than the cell, for the input of
    each of deflate, shuffle and scale-offset that is used. The first may hold `stored`.
    """
    scaled, shuffled = coding.scale_offset & ~skipped, coding.shuffle & ~skipped
    data = stored
    if coding.fletcher32 & ~skipped:
        if data.size < 4 or not _checksum_matches(data[:-4], little_endian_word(data[-4:])):
            return BAD_CHECKSUM
        data = data[:-4]
    if coding.deflate & ~skipped:
        target = scratch[1] if scaled or shuffled else cell
        function, state, written = inflater
        source, destination = data.ctypes.data, target.ctypes.data
        if call(function, (state, source, data.size, destination, target.size, written.ctypes.data)):
            return BAD_DEFLATE
        data = target[: written[0]]
    if shuffled:
        target = scratch[-1] if scaled else cell
        if data.size > target.size:
            return BAD_SIZE
        _unshuffle(data, target, coding.width)
        data = target[: data.size]
    if scaled:
        return unpack(data, cell, coding.width, coding.has_fill, coding.fill)
    if data.size != cell.size:
        return BAD_SIZE
    if data.ctypes.data != cell.ctypes.data:
        copy(data, cell)
    if coding.big_endian:
        _swap_bytes(cell, coding.width)
    return cell.size


@subroutine
def _unshuffle(source: Bytes, target: Bytes, width: int) -> None:
    """The source holds every value's first byte, then every second one, and so on; then any odd bytes."""
    count = source.size // width
    if width == 2:  # in vector code
        for index in range(count):
            target[np.uint64(2 * index)] = source[index]
            target[np.uint64(2 * index + 1)] = source[np.uint64(count + index)]
    else:
        for byte in range(width):
            for index in range(count):
                target[np.uint64(index * width + byte)] = source[np.uint64(byte * count + index)]
    copy(source[count * width :], target[count * width :])


@subroutine
def _swap_bytes(cell: Bytes, width: int) -> None:
    for byte in range(width // 2):
        for index in range(cell.size // width):
            low, high = np.uint64(index * width + byte), np.uint64((index + 1) * width - 1 - byte)
            cell[low], cell[high] = cell[high], cell[low]


@subroutine
def _checksum_matches(data: Bytes, stored: int) -> bool:
    """Fletcher-32: the sum of the big-endian 16-bit words and the sum of its partial sums, modulo 65535."""
    total = running = 0
    for index in range(0, data.size, 2):
        total += data[index] * 256
        if index + 1 < data.size:
            total += data[index + 1]
        running += total
        if index & 0xFFFF == 0:
            total, running = total % 65535, running % 65535
    return (total - (stored & 0xFFFF)) % 65535 == 0 and (running - (stored >> 16)) % 65535 == 0
