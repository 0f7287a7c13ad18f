"""A stack with a TIFF file for each z."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bigdataviewer.backends.tiff.image import open_tiff
from bigdataviewer.backends.volumes import spell_size
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3


def open_planes(paths: Sequence[str | os.PathLike[str]]) -> "TiffPlanes":
    """Reads the first file's metadata. The others are opened when their planes are read."""
    return TiffPlanes([Path(path).absolute() for path in paths])


class TiffPlanes:
    """Like a `TiffImage`. Each file holds one z of all frames and channels."""

    def __init__(self, paths: list[Path]) -> None:
        first = open_tiff(paths[0])
        frames, channels, depth, height, width = self._file_shape = first.shape
        if depth != 1:
            raise BigDataViewerError(f"{first.path} holds {depth} planes, where one plane a file is expected")
        self._paths = paths
        self.path = first.path.parent
        self.shape = (frames, channels, len(paths), height, width)
        self.dtype, self.block_shape = first.dtype, first.block_shape
        self.voxel_size_xyz, self.unit = first.voxel_size_xyz, first.unit

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, out: Voxels | None = None) -> Voxels:
        """The voxels of a box, z, y, x."""
        if out is None:
            out = np.empty([high - low for low, high in zip(start, stop, strict=True)], self.dtype)
        for index, path in enumerate(self._paths[start[0] : stop[0]]):
            image = open_tiff(path)
            if (image.shape, image.dtype) != (self._file_shape, self.dtype):
                raise BigDataViewerError(
                    f"{path} holds {spell_size(image.shape)} {image.dtype} voxels (x, y, z, c, t), but "
                    f"{self._paths[0].name} holds {spell_size(self._file_shape)} {self.dtype}"
                )
            image.read(frame, channel, (0, *start[1:]), (1, *stop[1:]), out[index : index + 1])
        return out
