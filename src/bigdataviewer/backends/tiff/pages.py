"""Reading a rectangle of one TIFF page."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from io import BufferedReader
from itertools import product
from typing import Any

import numpy as np
import tifffile

from bigdataviewer.backends.volumes import require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3

_BLOCK_BYTES = 16 * 2**20
_TILED_BLOCK_SIDE = 512


@dataclass(frozen=True, slots=True)
class Page:
    """Where a page's strips or tiles lie. `key` is a page with the same size, type and compression."""

    path: str
    key: tifffile.TiffPage
    offsets: Sequence[int]
    counts: Sequence[int]
    is_plain: bool
    """Whether the pixels lie uncompressed and in order from the first offset on."""

    @classmethod
    def of(cls, page: tifffile.TiffPage | tifffile.TiffFrame) -> "Page":
        key, offsets, counts = page.keyframe, page.dataoffsets, page.databytecounts
        if key is None or not offsets:
            raise ValueError("a page has no pixels")
        if key.is_final and offsets[0] and offsets[-1] - offsets[0] == sum(counts[:-1]):
            return cls(page.parent.filehandle.path, key, offsets[:1], (), True)
        return cls(page.parent.filehandle.path, key, offsets, counts, False)

    def read(self, sample: int, top: int, left: int, out: Voxels) -> None:
        """Fill a 2D array with one sample of each pixel."""
        interleaved = self.key.shaped[4]
        with open(self.path, "rb") as file:
            read = self._read_rows if self.is_plain else self._read_segments
            read(file, *divmod(sample, interleaved), top, left, out)

    def _read_rows(
        self, file: BufferedReader, layer: int, sample: int, top: int, left: int, out: Voxels
    ) -> None:
        _, _, height, width, interleaved = self.key.shaped
        stored = out.dtype.newbyteorder(self.key.parent.byteorder)
        direct = out.shape[1] == width and interleaved == 1 and stored.isnative and out.flags.c_contiguous
        rows = out if direct else np.empty((len(out), width, interleaved), stored)
        file.seek(self.offsets[0] + (layer * height + top) * width * interleaved * stored.itemsize)
        if file.readinto(rows.reshape(-1).view(np.uint8).data) != rows.nbytes:
            raise ValueError("the file is truncated")
        if not direct:
            out[...] = rows[:, left : left + out.shape[1], sample]

    def _read_segments(
        self, file: BufferedReader, layer: int, sample: int, top: int, left: int, out: Voxels
    ) -> None:
        key, bottom, right = self.key, top + out.shape[0], left + out.shape[1]
        height, width = segment_shape(key)
        down, across = -(-key.imagelength // height), -(-key.imagewidth // width)
        size = os.fstat(file.fileno()).st_size
        for row, column in product(
            range(top // height, -(-bottom // height)), range(left // width, -(-right // width))
        ):
            y, x, index = row * height, column * width, (layer * down + row) * across + column
            y0, y1, x0, x1 = max(y, top), min(y + height, bottom), max(x, left), min(x + width, right)
            part = out[y0 - top : y1 - top, x0 - left : x1 - left]
            if self.offsets[index] + self.counts[index] > size:
                raise ValueError("the file is truncated")
            if not self.counts[index]:
                if not key.is_tiled:  # only tiles are left out on purpose
                    raise ValueError("the file is unfinished: a strip was never written")
                part[...] = key.nodata
                continue
            file.seek(self.offsets[index])
            decoded, _, _ = key.decode(
                file.read(self.counts[index]), index, jpegtables=key.jpegtables, jpegheader=key.jpegheader
            )
            part[...] = np.asarray(decoded)[0, y0 - y : y1 - y, x0 - x : x1 - x, sample]


def checked_layout(key: tifffile.TiffPage, path: object) -> tuple[np.dtype[Any], int, Int3]:
    """A page's type, its samples per pixel, and the smallest box worth reading."""
    if key.imagedepth != 1 or key.dtype is None or 0 in key.shaped:
        raise BigDataViewerError(f"{path}: its pages are not 2D images of a known type")
    dtype = voxel_type(np.dtype(np.uint8) if key.dtype == bool else key.dtype, str(path))
    samples = key.shaped[0] * key.shaped[4]
    if key.is_final and key.nbytes > key.parent.filehandle.size:
        raise BigDataViewerError(f"{path} is truncated or damaged: one page is larger than the file")
    if not key.is_final:
        require_chunk_fits((samples, *segment_shape(key)), dtype, str(path))
    return dtype, samples, (1, *block_shape(key, dtype.itemsize))


def segment_shape(key: tifffile.TiffPage) -> tuple[int, int]:
    """The height and width of a tile or strip."""
    if key.is_tiled:
        return key.tilelength, key.tilewidth
    return min(key.rowsperstrip or key.imagelength, key.imagelength), key.imagewidth


def block_shape(key: tifffile.TiffPage, itemsize: int) -> tuple[int, int]:
    """The whole plane, unless it is large. Then some tiles, or a band of rows."""
    height, width = key.imagelength, key.imagewidth
    if height * width * itemsize <= _BLOCK_BYTES:
        return height, width
    down, across = (1, width) if key.is_final else segment_shape(key)
    if across < width:
        return down * max(1, _TILED_BLOCK_SIDE // down), across * max(1, _TILED_BLOCK_SIDE // across)
    return min(height, down * max(1, _BLOCK_BYTES // (4 * down * width * itemsize))), width
