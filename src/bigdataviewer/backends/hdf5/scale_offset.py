"""Decoding HDF5's scale-offset filter for integers.

A chunk is a header of 21 bytes, then each value less the minimum, packed in `bits` bits, high bit first.
The header is little-endian: `bits` in 4 bytes, the width of the minimum in 1, then the minimum. If the
dataset has a fill value, all ones stand for it. Values that need their full width are stored as they are,
little-endian.
"""

import numpy as np
from numpy import uint64 as u64  # unsigned indices spare numba the test for negative ones

from bigdataviewer.backends.hdf5.faults import BAD_SCALE_OFFSET
from bigdataviewer.backends.hdf5.raw import Bytes, big_endian_word, copy, little_endian
from bigdataviewer.native import kernel

_HEADER = 21


@kernel
def unpack(source: Bytes, target: Bytes, width: int, has_fill: bool, fill: int) -> int:
    """Fill `target` with little-endian values of `width` bytes. Gives its size, or a fault."""
    if source.size < _HEADER:
        return BAD_SCALE_OFFSET
    bits = little_endian(source, 0, 4)
    count = target.size // width
    packed = source[_HEADER:]
    if bits > 8 * width or not (count * bits + 7) // 8 <= packed.size <= count * bits // 8 + 1:
        return BAD_SCALE_OFFSET
    if bits == 8 * width:
        copy(packed[: target.size], target)
        return target.size
    minimum = u64(little_endian(source, 5, min(8, int(source[4]))))
    # Without a fill value, all ones are an ordinary number.
    ones = (u64(1) << u64(bits)) - u64(1)
    for_ones = u64(fill) if has_fill else ones + minimum

    done = 0
    if width <= 2 and bits > 0:
        lanes = 8 // width
        words = max(0, min(count // lanes, (packed.size - 8) * 8 // (lanes * bits)))
        _unpack_words(packed, target[: 8 * words].view(np.uint64), width, bits, minimum, for_ones)
        done = words * lanes
    for index in range(done, count):
        value = _bits_at(packed, index * bits, bits)
        value = for_ones if value == ones else value + minimum
        for byte in range(width):
            target[index * width + byte] = value >> u64(8 * byte)
    return target.size


@kernel
def _unpack_words(
    packed: Bytes, words: np.ndarray, width: int, bits: int, minimum: np.uint64, for_ones: np.uint64
) -> None:
    """Decode 8-bit or 16-bit values, a 64-bit word at a time. All but the first loop become vector code."""
    step = u64(8 // width * bits)
    for index in range(words.size):
        start = u64(index) * step
        words[index] = big_endian_word(packed, start >> u64(3)) << (start & u64(7))
    ones = (u64(1) << u64(bits)) - u64(1)
    if width == 2:
        for index in range(words.size):
            words[index] = _spread(words[index], 4, bits)
        shorts = words.view(np.uint16)
        for index in range(shorts.size):
            short = shorts[index]
            shorts[index] = np.uint16(for_ones) if short == np.uint16(ones) else np.uint16(short + minimum)
    else:
        for index in range(words.size):
            words[index] = _spread(words[index], 8, bits)
        octets = words.view(np.uint8)
        for index in range(octets.size):
            octet = octets[index]
            octets[index] = np.uint8(for_ones) if octet == np.uint8(ones) else np.uint8(octet + minimum)


@kernel
def _spread(word: np.uint64, lanes: int, bits: int) -> np.uint64:
    """Move the leading fields of `bits` bits into equal lanes, the first into the lowest."""
    ones = (u64(1) << u64(bits)) - u64(1)
    spread = u64(0)
    for lane in range(lanes):
        spread |= (word >> u64(64 - (lane + 1) * bits) & ones) << u64(64 // lanes * lane)
    return spread


@kernel
def _bits_at(packed: Bytes, start: int, bits: int) -> np.uint64:
    if 0 < bits <= 56 and start // 8 + 8 <= packed.size:
        return big_endian_word(packed, u64(start // 8)) << u64(start % 8) >> u64(64 - bits)
    value = u64(0)
    for bit in range(start, start + bits):
        value = value << u64(1) | u64(packed[bit // 8] >> (7 - bit % 8) & 1)
    return value
