"""Numbers in bytes, for kernels. Callers check the bounds."""

from typing import TypeAlias

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from bigdataviewer.native import subroutine
from bigdataviewer.native.instructions import copy_bytes

Bytes: TypeAlias = NDArray[np.uint8]


@subroutine
def little_endian_word(source: Bytes) -> int:
    """The first 8 bytes, or all if there are fewer."""
    value = 0
    for byte in range(8):
        if byte < source.size:
            value |= source[byte] << 8 * byte
    return value


@subroutine
def big_endian_word(source: Bytes, start: np.uint64) -> np.uint64:
    """Compiles to one unaligned load."""
    value = u64(0)
    for byte in range(8):
        value |= u64(source[start + u64(byte)]) << u64(56 - 8 * byte)
    return value


@subroutine
def copy(source: Bytes, target: Bytes) -> None:
    copy_bytes(target.ctypes.data, source.ctypes.data, source.size)
