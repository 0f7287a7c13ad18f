"""A stack whose planes are pages anywhere in a set of TIFF files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.tiff.files import paged_file
from bigdataviewer.backends.tiff.pages import Page, checked_layout
from bigdataviewer.backends.volumes import reading
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import Stamp, require_unchanged, stamp
from bigdataviewer.geometry import Int3

MAX_PLANES = 2**24


@dataclass
class FileSet:
    """The files that tables refer to by number, as they were when they were first named."""

    paths: list[Path] = field(default_factory=list)
    stamps: list[Stamp | None] = field(default_factory=list)
    _numbers: dict[Path, int] = field(default_factory=dict)

    def number(self, path: Path) -> int:
        if path not in self._numbers:
            self._numbers[path] = len(self.paths)
            self.paths.append(path)
            self.stamps.append(stamp(path))
        return self._numbers[path]

    @property
    def absent(self) -> list[Path]:
        return [path for path, state in zip(self.paths, self.stamps, strict=True) if state is None]


def new_places(frames: int, channels: int, depth: int, name: object) -> NDArray[np.int64]:
    """File number and place for each t, c, z. The file −1 stands for a plane that was never written."""
    if not 0 < (count := math.prod((frames, channels, depth))) <= MAX_PLANES or min(frames, channels) < 1:
        raise BigDataViewerError(f"{name} claims {count} planes; the limit is {MAX_PLANES}")
    return np.full((frames, channels, depth, 2), -1, np.int64)


@dataclass(frozen=True, eq=False)
class PlaneTable:
    """The samples of an RGB page count as channels."""

    files: FileSet
    places: NDArray[np.int64]
    addressing: Literal["page", "directory", "pixels"]
    """A place is a page's number, the offset of its directory, or that of bare pixels like the first page's."""
    plane_shape: tuple[int, int]
    dtype: np.dtype[Any]
    samples: int = 1
    block_shape: Int3 = (1, 1, 1)
    level: int = 0

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        frames, channels, depth, _ = self.places.shape
        return frames, channels * self.samples, depth, *self.plane_shape

    @property
    def stored(self) -> NDArray[np.bool_]:
        """Which planes, by t, c, z, are in a file that exists."""
        exists = np.array([*(state is not None for state in self.files.stamps), False])
        return exists[self.places[..., 0]]

    def pyramid(self) -> Sequence[Self]:
        """Each stored level, laid out like its first page. With no page at all, the table as it is."""
        if not len(stored := np.argwhere(self.stored)):
            return [self]
        file, place = self.places[tuple(stored[0])].tolist()
        levels: list[Self] = []
        with reading(f"Cannot read {self.files.paths[file]}"):
            key = self._page(file, place).key
            for level in range(1 + len(key.subifds or ()) * (self.addressing == "page")):
                key = replace(self, level=level)._page(file, place).key
                if levels and not (key.is_reduced and key.imagewidth < levels[-1].plane_shape[1]):
                    break
                dtype, samples, block = checked_layout(key, self.files.paths[file])
                shape = key.imagelength, key.imagewidth
                levels.append(
                    replace(
                        self, plane_shape=shape, dtype=dtype, samples=samples, block_shape=block, level=level
                    )
                )
        return levels

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        for z, plane in enumerate(out, start[0]):
            file, place = self.places[frame, channel // self.samples, z].tolist()
            what = f"Cannot read plane {z} of frame {frame}, channel {channel}"
            if file < 0 or self.files.stamps[file] is None:
                cause = f"{self.files.paths[file]} is absent" if file >= 0 else "it is absent from the files"
                raise BigDataViewerError(f"{what} of {self.files.paths[0]}: {cause}")
            with reading(f"{what} in {self.files.paths[file]}"):
                page = self._page(file, place)
                dtype, samples, _ = checked_layout(page.key, page.path)
                found = page.key.imagelength, page.key.imagewidth
                if (found, dtype, samples) != (self.plane_shape, self.dtype, self.samples):
                    raise ValueError(f"its page is {dtype} of shape {found}, unlike the first")
                page.read(channel % self.samples, start[1], start[2], plane)
            require_unchanged(self.files.paths[file], self.files.stamps[file])
        return out

    def _page(self, file: int, place: int) -> Page:
        path, state = self.files.paths[file], self.files.stamps[file]
        require_unchanged(path, state)
        paged = paged_file(path, state)
        if self.addressing == "pixels":
            return Page(str(path), paged.first, [place], (), True)
        return paged.page(place, offset=place if self.addressing == "directory" else None, level=self.level)
