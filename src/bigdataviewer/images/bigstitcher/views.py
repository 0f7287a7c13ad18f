"""One view of a project in the image files that it names."""

import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.images.image import Image
from bigdataviewer.images.readers import require_reader
from bigdataviewer.images.readers.numbered.joining import planes_image
from bigdataviewer.source import Level

_REMEMBERED_FILES = 64


class RecentImages:
    """Remembers the files used last, since many views share one."""

    def __init__(self) -> None:
        self._file = lru_cache(_REMEMBERED_FILES)(_read)
        self.planes = lru_cache(_REMEMBERED_FILES)(_read_listed)

    def series(self, path: Path, series: int) -> Image:
        if not 0 <= series < len(images := self._file(path)):
            raise BigDataViewerError(f"{path} has no series {series}; it has {len(images)}")
        return images[series]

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


def _read(path: Path) -> list[Image]:
    if not os.path.exists(path):
        raise MissingViewError(f"The image file {path} does not exist")
    return require_reader(path).read(path)


def _read_listed(list_files: Callable[[Path], list[Path]], path: Path, /) -> Image:
    return planes_image(list_files(path), str(path))
