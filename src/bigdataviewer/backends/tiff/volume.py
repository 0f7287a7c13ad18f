"""One frame and channel of a TIFF as a chunked volume."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer.backends.tiff.image import TiffImage, open_tiff
from bigdataviewer.backends.tiff.planes import TiffPlanes, open_planes
from bigdataviewer.backends.volumes import chunk_error
from bigdataviewer.cache import Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3

Stack: TypeAlias = TiffImage | TiffPlanes

_REMEMBERED_FILES = 64


class RecentStacks:
    """Remembers the page tables of the files used last, so memory does not grow with the number of views."""

    def __init__(self) -> None:
        self.file = lru_cache(_REMEMBERED_FILES)(_open_file)
        self.planes = lru_cache(_REMEMBERED_FILES)(_open_listed)

    def clear(self) -> None:
        self.file.cache_clear()
        self.planes.cache_clear()


def _open_file(path: Path, series: int, pages_are_z: bool, /) -> TiffImage:
    if not os.path.exists(path):
        raise MissingViewError(f"The image file {path} does not exist")
    return open_tiff(path, series, pages_are_z=pages_are_z)


def _open_listed(list_files: Callable[[Path], list[Path]], path: Path, /) -> TiffPlanes:
    return open_planes(list_files(path))


class TiffVolume:
    """With `to_uint16`, the voxels are what that function makes of the stored ones."""

    def __init__(
        self,
        name: str,
        stack: Callable[[], Stack],
        frame: int,
        channel: int,
        to_uint16: Callable[[Voxels], Voxels] | None = None,
    ) -> None:
        image = stack()
        for what, index, count in (("frame", frame, image.shape[0]), ("channel", channel, image.shape[1])):
            if not 0 <= index < count:
                raise MissingViewError(f"{name}: the file has no {what} {index}, only 0 to {count - 1}")
        self.name = name
        self.shape: Int3 = image.shape[2:]
        self.chunk_shape = image.block_shape
        self.dtype: np.dtype[Any] = np.dtype(np.uint16) if to_uint16 else image.dtype
        self._stored = (image.shape, image.dtype)
        self._stack, self._frame, self._channel, self._to_uint16 = stack, frame, channel, to_uint16

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            region, part = chunk_slices(self, position)
            z, y, x = region
            box = (self._frame, self._channel, (z.start, y.start, x.start), (z.stop, y.stop, x.stop))
            try:
                image = self._stack()
                if (image.shape, image.dtype) != self._stored:
                    raise BigDataViewerError("the file has changed; open the dataset again")
                if self._to_uint16:
                    cell[part] = self._to_uint16(image.read(*box))
                else:
                    image.read(*box, cell[part])
            except BigDataViewerError as error:
                raise chunk_error(self, position, error) from error
