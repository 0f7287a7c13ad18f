"""Numbers in bytes, for kernels. Callers check the bounds."""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from bigdataviewer.native import snippet
from bigdataviewer.native.records import pointer


@snippet
def little_endian_word(address: int, count: Any) -> int:
    """Of up to 8 bytes."""
    value = 0
    for byte in range(8):
        if byte < count:
            value |= pointer(address, np.uint8)[byte] << 8 * byte
    return value


@snippet
def big_endian_word(address: Any) -> Any:
    """Compiles to one unaligned load."""
    value = u64(0)
    for byte in range(8):
        value |= u64(pointer(address, np.uint8)[byte]) << u64(56 - 8 * byte)
    return value
