"""Buffers that are used again. The system would take them back when freed, and clear each page anew."""

import weakref
from collections import deque

import numpy as np

from bigdataviewer.cache import Voxels

TASK_BYTES = 2**22
"""The most that a task should encode at once."""

_BLOCK_BYTES = TASK_BYTES * 5 // 4  # compressing can make it grow


class Scratch:
    """For any thread. The memory goes with this object and the last array that it gave."""

    def __init__(self) -> None:
        self._spare: deque[Voxels] = deque()

    def take(self, size: int) -> Voxels:
        """Bytes that hold garbage. They come back by themselves, once no array refers to them."""
        if not _BLOCK_BYTES // 8 <= size <= _BLOCK_BYTES:
            return np.empty(size, np.uint8)
        try:
            block = self._spare.pop()
        except IndexError:
            block = np.empty(_BLOCK_BYTES, np.uint8)
        lent = np.frombuffer(block.data, np.uint8, size)  # through a buffer, so that its views keep it alive
        weakref.finalize(lent, self._spare.append, block).atexit = False
        return lent
