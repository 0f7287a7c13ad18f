"""Memory that both languages see, on which pixels pass between them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.fiji.jvm.java import JavaObject, bridge

_SMALLEST_BYTES = 2**18


class Tray:
    """Kept for reuse, since fresh memory costs more in page faults than a copy does."""

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)
        self.buffer: JavaObject = None
        """Java's side of the array that `voxels` gave last."""

    def voxels(self, shape: Sequence[int], dtype: np.dtype[Any]) -> Voxels:
        size = math.prod(shape) * dtype.itemsize
        if size > len(self._memory):
            self._memory, self.buffer = bridge().shared_memory(
                max(_SMALLEST_BYTES, 1 << (size - 1).bit_length())
            )
        return self._memory[:size].view(dtype).reshape(shape)


_spare: list[Tray] = []


@contextmanager
def borrowed_tray() -> Iterator[Tray]:
    try:
        tray = _spare.pop()
    except IndexError:
        tray = Tray()
    try:
        yield tray
    finally:
        _spare.append(tray)


def as_argb(colours: Voxels) -> Voxels:
    """Java keeps a colour in an integer."""
    red, green, blue, alpha = (colours[band].astype(np.uint32) for band in "rgba")
    return alpha << 24 | red << 16 | green << 8 | blue
