"""Decoding HDF5's scale-offset filter for integers.

A chunk is a header of 21 bytes, then each value less the minimum, packed in `bits` bits, high bit first.
The header is little-endian: `bits` in 4 bytes, the width of the minimum in 1, then the minimum. If the
dataset has a fill value, all ones stand for it. Values that need their full width are stored as they are,
little-endian.
"""

import numpy as np
from numpy import uint64 as u64  # unsigned indices spare numba the test for negative ones
from numpy.typing import NDArray

from bigdataviewer.backends.hdf5.faults import BAD_SCALE_OFFSET
from bigdataviewer.backends.hdf5.raw import Bytes, big_endian_word, copy, little_endian_word
from bigdataviewer.native import subroutine

_HEADER = 21


@subroutine
def unpack(source: Bytes, target: Bytes, width: int, has_fill: bool, fill: int) -> int:
    """Fill `target` with little-endian values of `width` bytes. Gives its size, or a fault."""
    if source.size < _HEADER:
        return BAD_SCALE_OFFSET
    bits = little_endian_word(source[:4])
    count = target.size // width
    packed = source[_HEADER:]
    if bits > 8 * width or not (count * bits + 7) // 8 <= packed.size <= count * bits // 8 + 1:
        return BAD_SCALE_OFFSET
    if bits == 8 * width:
        copy(packed[: target.size], target)
        return target.size
    minimum = u64(little_endian_word(source[5 : 5 + source[4]]))
    # Without a fill value, all ones are an ordinary number.
    ones = (u64(1) << u64(bits)) - u64(1)
    for_ones = u64(fill) if has_fill else ones + minimum

    done = 0
    if width <= 2 and bits > 0 and packed.size >= 8:
        words = (packed.size - 8) * width // bits  # as many as leave 8 bytes to read for the last
        _unpack_words(packed, target[: 8 * words].view(np.uint64), u64(width), u64(bits), minimum, for_ones)
        done = words * 8 // width
    for index in range(done, count):
        value = _bits_at(packed, index * bits, bits)
        value = for_ones if value == ones else value + minimum
        for byte in range(width):
            target[index * width + byte] = value >> u64(8 * byte)
    return target.size


@subroutine
def _unpack_words(
    packed: Bytes, words: NDArray[u64], width: u64, bits: u64, minimum: u64, for_ones: u64
) -> None:
    """Decode 8-bit or 16-bit values as the lanes of 64-bit words. The second loop becomes vector code."""
    one, lane = u64(1), u64(8) * width
    quarter = u64(2) // width * bits  # the packed bits of a quarter of a word
    for index in range(words.size):
        start = u64(4 * index) * quarter
        words[index] = big_endian_word(packed, start >> u64(3)) << (start & u64(7))

    quarter_mask, lane_mask = (one << quarter) - one, (one << lane) - one
    each = u64(0xFFFFFFFFFFFFFFFF) // lane_mask  # 1 in each lane
    value_mask = ((one << bits) - one) * u64(0x0001000100010001)
    second_mask = value_mask if width == one else u64(0)
    minima, fills = (minimum & lane_mask) * each, (for_ones & lane_mask) * each
    top = minima & each << (lane - one)
    for index in range(words.size):
        word, quarters = words[index], u64(0)
        for part in range(4):
            quarters |= (word >> (u64(64) - u64(part + 1) * quarter) & quarter_mask) << u64(16 * part)
        values = quarters >> (quarter - bits) & value_mask | (quarters & second_mask) << u64(8)
        all_ones = (values + each) >> bits & each
        filled = (all_ones << lane) - all_ones
        # No value has its top bit set, so adding the minimum's apart keeps carries within the lanes.
        words[index] = ((values + (minima ^ top)) ^ top) & ~filled | fills & filled


@subroutine
def _bits_at(packed: Bytes, start: int, bits: int) -> np.uint64:
    if 0 < bits <= 56 and start // 8 + 8 <= packed.size:
        return big_endian_word(packed, u64(start // 8)) << u64(start % 8) >> u64(64 - bits)
    value = u64(0)
    for bit in range(start, start + bits):
        value = value << u64(1) | u64(packed[bit // 8] >> (7 - bit % 8) & 1)
    return value
