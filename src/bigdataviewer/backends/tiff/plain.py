"""A TIFF file by itself, plain or ImageJ's: its axes, and where each plane lies."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bigdataviewer.backends.tiff.files import open_alone
from bigdataviewer.backends.tiff.pages import Page, checked_layout
from bigdataviewer.backends.tiff.table import MAX_PLANES
from bigdataviewer.backends.volumes import reading
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import require_unchanged, stamp
from bigdataviewer.geometry import Int3

_UNNAMED_AXES = "IQ"


class PlainTiff:
    """The samples of an RGB image count as channels. With `pages_are_z`, the file's axes are ignored."""

    def __init__(self, path: Path, pages_are_z: bool = False, file: tifffile.TiffFile | None = None) -> None:
        self.path, self._pages_are_z = path, pages_are_z
        self._stamp = stamp(path)
        with reading(f"Cannot read {path}"), file or open_alone(path) as opened:
            series, self.unread = _first_image(opened, path)
            key = self._key = series.keyframe
            self.dtype, self._samples, self.block_shape = checked_layout(key, path)
            self._planes = _plane_numbers(series, self._samples, pages_are_z, path)
            frames, channels, depth = self._planes.shape
            self.shape = (frames, channels, depth, key.imagelength, key.imagewidth)
            # ImageJ describes only the first page of a file over 4 GB; the others follow its pixels.
            self._offset = series.dataoffset if key.is_final else None
            self._pages = [] if self._offset else [None if page is None else Page.of(page) for page in series]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self._pages_are_z), {"_stamp": self._stamp}

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        for z, plane in enumerate(out, start[0]):
            number, sample = divmod(int(self._planes[frame, channel, z]), self._samples)
            with reading(f"Cannot read plane {z} of frame {frame}, channel {channel} in {self.path}"):
                self._page(number).read(sample, start[1], start[2], plane)
        require_unchanged(self.path, self._stamp)
        return out

    def _page(self, number: int) -> Page:
        require_unchanged(self.path, self._stamp)
        if self._offset:
            return Page(str(self.path), self._key, [self._offset + number * self._key.nbytes], (), True)
        if number >= len(self._pages) or not (page := self._pages[number]):
            raise ValueError("its page is absent")
        return page


def _first_image(file: tifffile.TiffFile, path: Path) -> tuple[tifffile.TiffPageSeries, int]:
    """And how many others there are. tifffile takes the pages that it finds, also those of a truncated file."""
    truncated = BigDataViewerError(f"{path} is truncated or damaged: it lacks pages that it announces")
    images = list(file.series)
    if not images:
        raise truncated
    first = images[0]
    if file.is_imagej and first.kind == "generic":
        if len(file.pages) < (file.imagej_metadata or {}).get("images", 1):
            raise truncated
    elif len(images) == 1 and first.dataoffset:
        if first.dataoffset + first.nbytes > file.filehandle.size:
            raise truncated
        described = first.size // first.keyframe.size
        if first.kind in ("imagej", "shaped") and described > 1 and len(file.pages) <= described:
            return first, 0
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise truncated
    if len(images) == 1 and len(file.pages) > first.size // first.keyframe.size and len(first.levels) == 1:
        # Pages were added after the description was written.
        pages = [page.aspage() for page in file.pages]
        images = [tifffile.TiffPageSeries([page], page.shape, page.dtype, page.axes) for page in pages]
        if first.size > first.keyframe.size and set(first.axes[: -len(first.keyframe.axes)]) - set("ZIQ"):
            return first, len(pages) - first.size // first.keyframe.size
    images = [image for image in images if image is images[0] or not image.keyframe.is_reduced]
    key = first.keyframe
    pieces = [one for one in images if (one.keyframe.shape, one.dtype) == (key.shape, first.dtype)]
    joined = _joined(pieces) if len(pieces) > 1 else None
    return (first, len(images) - 1) if joined is None else (joined, len(images) - len(pieces))


def _joined(pieces: list[tifffile.TiffPageSeries]) -> tifffile.TiffPageSeries | None:
    """A stack that was saved in pieces. Runs of planes continue along z; other pieces are its z or its frames."""
    key = pieces[0].keyframe
    pages = sorted(
        (page for piece in pieces for page in piece if page is not None), key=lambda page: page.index
    )
    if len(pages) * key.size != sum(piece.size for piece in pieces):
        return None
    leading = {_leading_axes(piece) for piece in pieces}
    if all(len(axes) < 2 and all(letter in "ZIQ" for letter, _ in axes) for axes in leading):
        return tifffile.TiffPageSeries(pages, (len(pages), *key.shape), key.dtype, f"Z{key.axes}")
    if len(leading) > 1:
        return None
    letters, lengths = zip(*leading.pop(), strict=True)
    added = "T" if "Z" in letters and "T" not in letters else "Q"
    return tifffile.TiffPageSeries(
        pages, (len(pieces), *lengths, *key.shape), key.dtype, added + "".join(letters) + key.axes
    )


def _leading_axes(series: tifffile.TiffPageSeries) -> tuple[tuple[str, int], ...]:
    """Letter and length of the axes that count pages."""
    axes = [(letter, n) for letter, n in zip(series.axes, series.shape, strict=True) if n > 1]
    while axes and math.prod(n for _, n in axes) > series.size // series.keyframe.size:
        axes.pop()
    return tuple(axes)


def _plane_numbers(series: tifffile.TiffPageSeries, samples: int, pages_are_z: bool, path: Path) -> Voxels:
    """Page × samples + sample, for each frame, channel and z."""
    count = series.size // series.keyframe.size
    if not 0 < count * samples <= MAX_PLANES:
        raise BigDataViewerError(f"{path} claims {count * samples} planes; the limit is {MAX_PLANES}")
    axes = (("Z", count),) if pages_are_z else _leading_axes(series)
    if math.prod(n for _, n in axes) != count:
        raise BigDataViewerError(f"{path}: the axes {series.axes} do not fit its pages")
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
