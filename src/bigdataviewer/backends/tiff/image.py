"""One image of a TIFF file: its axes, and where each plane lies."""

import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bigdataviewer.backends.tiff.calibration import read_calibration
from bigdataviewer.backends.tiff.pages import Page, block_shape, segment_shape
from bigdataviewer.backends.volumes import require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Int3

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_UNNAMED_AXES = "IQ"
_MAX_PLANES = 2**24

# tifffile logs what it works around. We raise for what matters, in one line.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def is_tiff(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return file.read(4) in _SIGNATURES


def open_tiff(path: str | os.PathLike[str], series: int = 0, *, pages_are_z: bool = False) -> "TiffImage":
    """Read the metadata. `series` picks an image of an OME-TIFF; `pages_are_z` ignores the file's axes."""
    return TiffImage(Path(path).absolute(), series, pages_are_z)


class TiffImage:
    """`shape` is t, c, z, y, x. The samples of an RGB image count as channels. Threads may share one."""

    def __init__(self, path: Path, series: int, pages_are_z: bool) -> None:
        self.path = path
        self._arguments = (path, series, pages_are_z)
        with _reading(f"Cannot read {path}"):
            if not is_tiff(path):
                raise BigDataViewerError(f"{path} is not a TIFF file")
            self._stamp = _stamp(path)
            with tifffile.TiffFile(path) as file:
                self._describe(file, series, pages_are_z)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def _describe(self, file: tifffile.TiffFile, number: int, pages_are_z: bool) -> None:
        images = _images(file, self.path)
        self.series_count = len(images)
        if not 0 <= number < len(images):
            raise BigDataViewerError(f"{self.path} has no series {number}; it has {len(images)}")
        series = images[number]
        key = self._key = series.keyframe
        if key.imagedepth != 1 or key.dtype is None or 0 in key.shaped:
            raise BigDataViewerError(f"{self.path}: its pages are not 2D images of a known type")
        self.dtype = voxel_type(np.dtype(np.uint8) if key.dtype == bool else key.dtype, str(self.path))
        self._samples = key.shaped[0] * key.shaped[4]
        self._planes = _plane_numbers(series, self._samples, pages_are_z, self.path)
        frames, channels, depth = self._planes.shape
        self.shape = (frames, channels, depth, key.imagelength, key.imagewidth)
        self.block_shape: Int3 = (1, *block_shape(key, self.dtype.itemsize))
        if key.is_final and key.nbytes > key.parent.filehandle.size:
            raise BigDataViewerError(f"{self.path} is truncated or damaged: one page is larger than the file")
        if not key.is_final:
            require_chunk_fits((self._samples, *segment_shape(key)), self.dtype, str(self.path))
        calibration = read_calibration(file, number)
        self.voxel_size_xyz, self.unit = calibration.voxel_size_xyz, calibration.unit
        self.channel_names = calibration.channel_names
        # ImageJ describes only the first page of a file over 4 GB; the others follow its pixels.
        self._offset = series.dataoffset if key.is_final and not series.is_multifile else None
        self._pages = [] if self._offset else [_page(page) for page in series]

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, out: Voxels | None = None) -> Voxels:
        """The voxels of a box, z, y, x."""
        if out is None:
            out = np.empty([high - low for low, high in zip(start, stop, strict=True)], self.dtype)
        for z, plane in enumerate(out, start[0]):
            number, sample = divmod(int(self._planes[frame, channel, z]), self._samples)
            with _reading(f"Cannot read plane {z} of frame {frame}, channel {channel} in {self.path}"):
                if _stamp(self.path) != self._stamp:
                    raise ValueError("the file has changed; open it again")
                self._page(number).read(sample, start[1], start[2], plane)
        return out

    def _page(self, number: int) -> Page:
        if self._offset:
            return Page(str(self.path), self._key, [self._offset + number * self._key.nbytes], (), True)
        if number >= len(self._pages) or (page := self._pages[number]) is None:
            raise ValueError("its page is absent")
        return page


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except BigDataViewerError:
        raise
    except Exception as error:  # tifffile and its codecs raise all kinds for a damaged file
        cause = getattr(error, "strerror", None) or " ".join(str(error).split()) or "it is damaged"
        raise BigDataViewerError(f"{what}: {cause}") from error


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _page(page: tifffile.TiffPage | tifffile.TiffFrame | None) -> Page | None:
    if page is None or page.keyframe is None:
        return None
    key, offsets, counts = page.keyframe, page.dataoffsets, page.databytecounts
    if key.is_final and offsets[-1] - offsets[0] == sum(counts[:-1]):
        return Page(page.parent.filehandle.path, key, offsets[:1], (), True)
    return Page(page.parent.filehandle.path, key, offsets, counts, False)


def _images(file: tifffile.TiffFile, path: Path) -> list[tifffile.TiffPageSeries]:
    """tifffile falls back on the pages that it finds, so a truncated file would pass for a smaller image."""
    truncated = BigDataViewerError(f"{path} is truncated or damaged: it lacks pages that it announces")
    images = list(file.series)
    if not images:
        raise truncated
    first = images[0]
    if first.kind == "ome":
        return images
    if file.is_imagej and first.kind == "generic":
        if len(file.pages) < (file.imagej_metadata or {}).get("images", 1):
            raise truncated
    elif len(images) == 1 and first.dataoffset:
        if first.dataoffset + first.nbytes > file.filehandle.size:
            raise truncated
        if first.kind in ("imagej", "shaped") and first.size > first.keyframe.size:
            return images
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise truncated
    others = [image for image in images[1:] if not image.keyframe.is_reduced]
    if not others:
        return [first]
    if all(image.shape == first.keyframe.shape and image.dtype == first.dtype for image in images):
        # A stack that was saved a plane at a time.
        pages = [image.keyframe for image in images]
        return [tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, f"Z{first.axes}")]
    message = f"{path} holds {len(others) + 1} separate images; only the first is read"
    warnings.warn(message, BigDataViewerWarning, stacklevel=2)
    return [first]


def _plane_numbers(series: tifffile.TiffPageSeries, samples: int, pages_are_z: bool, path: Path) -> Voxels:
    """Page × samples + sample, for each frame, channel and z."""
    key = series.keyframe
    count = series.size // key.size
    if not 0 < count * samples <= _MAX_PLANES:
        raise BigDataViewerError(f"{path} claims {count * samples} planes; the limit is {_MAX_PLANES}")
    axes = [(letter, n) for letter, n in zip(series.axes, series.shape, strict=True) if n > 1]
    # The trailing axes lie within a page.
    while axes and math.prod(n for _, n in axes) > count:
        axes.pop()
    if math.prod(n for _, n in axes) != count:
        raise BigDataViewerError(f"{path}: the axes {series.axes} do not fit its pages")
    if pages_are_z:
        axes = [("Z", count)]
    letters = [letter for letter, _ in axes]
    free = [letter for letter in ("TCZ" if samples == 1 else "TZ") if letter not in letters]
    for index in reversed(range(len(axes))):  # like the axes of a bare array
        if letters[index] in _UNNAMED_AXES and free:
            letters[index] = free.pop()
    if len(set(letters)) < len(letters) or set(letters) - set("TCZ"):
        raise BigDataViewerError(f"{path} has the axes {series.axes}; only T, C, Z, Y, X and S can be read")
    sizes = dict(zip(letters, (n for _, n in axes), strict=True)) | {"S": samples}
    sizes |= {letter: 1 for letter in "TCZ" if letter not in sizes}
    numbers = np.arange(count * samples).reshape(list(sizes.values()))
    return numbers.transpose([list(sizes).index(letter) for letter in "TCSZ"]).reshape(
        sizes["T"], -1, sizes["Z"]
    )
