"""Decoding HDF5's scale-offset filter for integers.

A chunk is a header of 21 bytes, then each value less the minimum, packed in `bits` bits, high bit first.
The header is little-endian: `bits` in 4 bytes, the width of the minimum in 1, then the minimum. If the
dataset has a fill value, all ones stand for it. Values that need their full width are stored as they are,
little-endian.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from bigdataviewer.backends.hdf5.faults import BAD_SCALE_OFFSET
from bigdataviewer.backends.hdf5.raw import big_endian_word, little_endian_word
from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import least
from bigdataviewer.native.instructions import copy_bytes
from bigdataviewer.native.records import pointer

_HEADER = 21


def unpack(decoder: Any, source: int, length: int, cell: int) -> int:
    """A stage that fills the cell with little-endian values. Gives 0, or a fault."""
    if length < _HEADER:
        return BAD_SCALE_OFFSET
    bits, width = little_endian_word(source, np.int64(4)), decoder.width
    count, packed, stored = decoder.size // width, source + _HEADER, length - _HEADER
    if bits > 8 * width or not (count * bits + 7) // 8 <= stored <= count * bits // 8 + 1:
        return BAD_SCALE_OFFSET
    if bits == 8 * width:
        copy_bytes(cell, packed, decoder.size)
        return 0
    minimum = u64(little_endian_word(source + 5, np.int64(pointer(source, np.uint8)[4])))
    # Without a fill value, all ones are an ordinary number.
    ones = (u64(1) << u64(bits)) - u64(1)
    for_ones = u64(decoder.fill) if decoder.has_fill else ones + minimum

    done = 0
    if (width <= 2) & (bits > 0) & (stored >= 8):
        words = (stored - 8) * width // bits  # as many as leave 8 bytes to read for the last
        words = least(words, decoder.size // 8)
        _unpack_words(packed, pointer(cell, u64), words, u64(width), u64(bits), minimum, for_ones)
        done = words * 8 // width
    for index in range(done, count):
        value = _bits_at(packed, stored, index * bits, bits)
        value = for_ones if value == ones else value + minimum
        for byte in range(width):
            pointer(cell, np.uint8)[index * width + byte] = value >> u64(8 * byte)
    return 0


@snippet
def _unpack_words(
    packed: int, words: Any, count: int, width: u64, bits: u64, minimum: u64, for_ones: u64
) -> None:
    """Decode 8-bit or 16-bit values as the lanes of 64-bit words. The second loop becomes vector code."""
    one, lane = u64(1), u64(8) * width
    quarter = u64(2) // width * bits  # the packed bits of a quarter of a word
    for index in range(count):
        start = u64(4 * index) * quarter
        words[index] = big_endian_word(packed + np.int64(start >> u64(3))) << (start & u64(7))

    quarter_mask, lane_mask = (one << quarter) - one, (one << lane) - one
    each = u64(0xFFFFFFFFFFFFFFFF) // lane_mask  # 1 in each lane
    value_mask = ((one << bits) - one) * u64(0x0001000100010001)
    second_mask = value_mask if width == one else u64(0)
    minima, fills = (minimum & lane_mask) * each, (for_ones & lane_mask) * each
    top = minima & each << (lane - one)
    for index in range(count):
        word, quarters = words[index], u64(0)
        for part in range(4):
            quarters |= (word >> (u64(64) - u64(part + 1) * quarter) & quarter_mask) << u64(16 * part)
        values = quarters >> (quarter - bits) & value_mask | (quarters & second_mask) << u64(8)
        all_ones = (values + each) >> bits & each
        filled = (all_ones << lane) - all_ones
        # No value has its top bit set, so adding the minimum's apart keeps carries within the lanes.
        words[index] = ((values + (minima ^ top)) ^ top) & ~filled | fills & filled


@snippet
def _bits_at(packed: int, stored: int, start: int, bits: int) -> Any:
    if (bits > 0) & (bits <= 56) & ((start >> 3) + 8 <= stored):
        return big_endian_word(packed + (start >> 3)) << u64(start & 7) >> u64(64 - bits)
    value = u64(0)
    for bit in range(start, start + bits):
        value = value << u64(1) | u64(pointer(packed, np.uint8)[bit >> 3] >> (7 - (bit & 7)) & 1)
    return value
