"""Kernels that read numbers out of bytes. Callers check the bounds."""

from typing import TypeAlias

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from bigdataviewer.native import kernel

Bytes: TypeAlias = NDArray[np.uint8]


@kernel
def little_endian(source: Bytes, start: int, count: int) -> int:
    value = 0
    for byte in range(count):
        value |= int(source[start + byte]) << 8 * byte
    return value


@kernel
def big_endian_word(source: Bytes, start: np.uint64) -> np.uint64:
    """Compiles to one unaligned load."""
    value = u64(0)
    for byte in range(8):
        value |= u64(source[start + u64(byte)]) << u64(56 - 8 * byte)
    return value


@kernel
def copy(source: Bytes, target: Bytes) -> None:
    """Much faster than numba's slice assignment, to compile and to run."""
    for index in range(source.size):
        target[index] = source[index]
