"""One view of a project in the image files that it names."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from bigdataviewer.backends.volumes import spell_size
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.images.image import Image
from bigdataviewer.images.readers import czi, require_reader
from bigdataviewer.images.readers.numbered.joining import planes_image
from bigdataviewer.source import Level

_REMEMBERED_FILES = 64
_VENDOR_SUFFIXES = (".czi", ".lif", ".nd2")  # Bio-Formats may count their series differently


class RecentImages:
    """Remembers the files used last, since many views share one."""

    def __init__(self) -> None:
        self._file = lru_cache(_REMEMBERED_FILES)(_read)
        self.planes = lru_cache(_REMEMBERED_FILES)(_read_listed)

    def channel(self, path: Path, series: int, channel: int, size_xyz: Int3 | None) -> tuple[Image, int]:
        """By Bio-Formats' numbers, whose channels run on through a CZI file's illuminations."""
        size_xy = size_xyz[:2] if size_xyz and czi.takes(path) else None
        if not 0 <= series < len(every := self._file(path, size_xy)):
            raise BigDataViewerError(f"{path} has no series {series}; it has {len(every)}")
        images = every[series]
        index = max(0, min(channel // images[0].shape[1], len(images) - 1))
        image = images[index]
        if size_xyz and path.suffix.lower() in _VENDOR_SUFFIXES and size_xyz[:2] != image.shape[:2:-1]:
            raise BigDataViewerError(
                f"The project takes series {series} of {path} for {spell_size(size_xyz[::-1])} voxels, but it "
                f"has {spell_size(image.shape[2:])}; open the file itself, or resave the project in Fiji"
            )
        return image, channel - index * image.shape[1]

    def clear(self) -> None:
        self._file.cache_clear()
        self.planes.cache_clear()


def view_levels(image: Image, frame: int, channel: int) -> Sequence[Level[ChunkedVolume]]:
    for what, index, count in (("frame", frame, image.shape[0]), ("channel", channel, image.shape[1])):
        if not 0 <= index < count:
            raise MissingViewError(f"{image.name} has no {what} {index}, only 0 to {count - 1}")
    if (frame, channel) in image.missing:
        raise MissingViewError(f"{image.name} lacks frame {frame} of channel {channel}")
    return image.levels(frame, channel)


def _read(path: Path, size_xy: tuple[int, int] | None) -> list[list[Image]]:
    if not os.path.exists(path):
        raise MissingViewError(f"The image file {path} does not exist")
    if czi.takes(path):
        return czi.series(path, size_xy)
    return [[image] for image in require_reader(path).read(path)]


def _read_listed(list_files: Callable[[Path], list[Path]], path: Path, /) -> Image:
    return planes_image(list_files(path), str(path))
