"""Undoing the filters of one chunk. Each but deflate is a stage, compiled only for files that use it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.hdf5.c_calls import Inflater
from bigdataviewer.backends.hdf5.faults import BAD_CHECKSUM, BAD_DEFLATE, BAD_SIZE
from bigdataviewer.backends.hdf5.layout import Coding
from bigdataviewer.backends.hdf5.raw import little_endian_word
from bigdataviewer.backends.hdf5.scale_offset import unpack
from bigdataviewer.native import snippet, stage
from bigdataviewer.native.instructions import call, copy_bytes
from bigdataviewer.native.records import pointer, record_type

_STAGES = ("unpack", "unshuffle", "verify", "swap")
DECODER = record_type(
    **dict.fromkeys(
        (*Coding._fields, *_STAGES, "inflate", "state", "written", "first", "second", "last", "room", "size"),
        np.int64,
    )
)
_PARAMETERS = (DECODER, *[np.dtype(np.int64)] * 3)


def new_decoder(coding: Coding, inflater: Inflater, scratch: NDArray[np.uint8], size: int) -> NDArray[Any]:
    """For cells of `size` bytes.

    `scratch` has a row, somewhat longer than a cell, for the input of each of deflate, shuffle and scale-offset that
    is used. The first may hold what is stored.
    """
    needs = coding.scale_offset, coding.shuffle, coding.fletcher32, coding.big_endian
    functions = unpack, _unshuffle, _verify, _swap_bytes
    stages = [stage(each, *_PARAMETERS) if need else 0 for each, need in zip(functions, needs, strict=True)]
    first, (rows, room) = scratch.ctypes.data, scratch.shape
    memory = inflater[2].ctypes.data, first, first + room, first + (rows - 1) * room, room, size
    signed = coding._replace(fill=(int(coding.fill) + 2**63) % 2**64 - 2**63)
    return np.array((*signed, *stages, *inflater[:2], *memory), DECODER)


@snippet
def decode(decoder: Any, data: int, count: int, skipped: int, cell: int) -> Any:
    """Fill the cell with little-endian voxels. Gives its size, or a fault. `skipped` is the chunk's filter mask."""
    scaled, shuffled = decoder.scale_offset & ~skipped, decoder.shuffle & ~skipped
    if decoder.fletcher32 & ~skipped:
        count -= 4
        if count < 0 or not call(decoder.verify, (decoder, data, count, data + count)):
            return BAD_CHECKSUM
    if decoder.deflate & ~skipped:
        target, room = (decoder.second, decoder.room) if scaled | shuffled else (cell, decoder.size)
        if call(decoder.inflate, (decoder.state, data, count, target, room, decoder.written)):
            return BAD_DEFLATE
        data, count = target, pointer(decoder.written, np.int64)[0]
    if shuffled:
        target, room = (decoder.last, decoder.room) if scaled else (cell, decoder.size)
        if count > room:
            return BAD_SIZE
        call(decoder.unshuffle, (decoder, data, count, target))
        data = target
    if scaled:
        fault = call(decoder.unpack, (decoder, data, count, cell))
        return fault if fault else decoder.size
    if count != decoder.size:
        return BAD_SIZE
    if data != cell:
        copy_bytes(cell, data, count)
    if decoder.big_endian:
        call(decoder.swap, (decoder, cell, count, cell))
    return count


def _unshuffle(decoder: Any, data: int, length: int, cell: int) -> int:
    """The data holds every value's first byte, then every second one, and so on; then any odd bytes."""
    source, target, width = pointer(data, np.uint8), pointer(cell, np.uint8), decoder.width
    count = length // width
    if width == 2:  # in vector code
        for index in range(count):
            target[2 * index], target[2 * index + 1] = source[index], source[count + index]
    else:
        for byte in range(width):
            for index in range(count):
                target[index * width + byte] = source[byte * count + index]
    copy_bytes(cell + count * width, data + count * width, length - count * width)
    return 0


def _swap_bytes(decoder: Any, data: int, length: int, cell: int) -> int:
    source, target, width = pointer(data, np.uint8), pointer(cell, np.uint8), decoder.width
    for byte in range(width // 2):
        for index in range(length // width):
            low, high = index * width + byte, (index + 1) * width - 1 - byte
            target[low], target[high] = source[high], source[low]
    return 0


def _verify(_: Any, address: int, length: int, checksum: int) -> int:
    """Fletcher-32: the sum of the big-endian 16-bit words and the sum of its partial sums, modulo 65535."""
    data, stored = pointer(address, np.uint8), little_endian_word(checksum, 4)
    total = running = 0
    for index in range(0, length, 2):
        total += data[index] * 256
        if index + 1 < length:
            total += data[index + 1]
        running += total
        if index & 0xFFFF == 0:
            total, running = total % 65535, running % 65535
    return (total - (stored & 0xFFFF)) % 65535 == 0 and (running - (stored >> 16)) % 65535 == 0
