"""Images of other libraries, such as the result of an ImageJ op, as lazy arrays."""

import threading
from typing import Any

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.streamed import StreamedInput


class StreamedArray:
    """(t, c, z, y, x) less leading axes of length 1. It takes an index for t and c, and slices for the rest."""

    def __init__(self, image: StreamedInput) -> None:
        self._image = image
        self._lock = threading.Lock()  # an input expects one read at a time
        dropped = 0 if image.shape[0] > 1 else 1 if image.shape[1] > 1 else 2
        self.shape, self.dtype = image.shape[dropped:], image.dtype
        self.chunks = None if image.block_shape == (1, 1, 1) else (1, 1, *image.block_shape)[dropped:]

    def __getitem__(self, key: tuple[Any, ...]) -> Voxels:
        (frame, channel), (z, y, x) = (0, 0, *key[:-3])[-2:], key[-3:]
        with self._lock:
            return self._image.read(frame, channel, (z.start, y.start, x.start), (z.stop, y.stop, x.stop))
