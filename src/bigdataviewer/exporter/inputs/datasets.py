"""The views of an existing dataset as inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from bigdataviewer import dataset
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.dataset.dataset import pixels_of
from bigdataviewer.exporter.inputs.volume import Volume, read_once
from bigdataviewer.geometry import Int3


@contextmanager
def opened(source: Any) -> Iterator[dataset.Dataset]:
    """The caller's dataset, or one that is open for the block."""
    if isinstance(source, dataset.Dataset):
        yield source
    else:
        with dataset.open(source) as temporary:
            yield temporary


class StoredViews:
    """Pickles by reference, with the stamps of the files, so that a worker notices a replaced input."""

    def __init__(self, source: dataset.Dataset) -> None:
        self._pixels = pixels_of(source)

    def volume(self, timepoint: int, setup: int, level: int) -> Volume:
        stored = self._level(timepoint, setup, level)
        reader = partial(self._read, timepoint, setup, level)
        return Volume(stored.name, stored.shape, stored.dtype, stored.chunk_shape, reader)

    def _level(self, timepoint: int, setup: int, level: int) -> CachedVolume:
        return self._pixels.level(timepoint, setup, level).volume

    def _read(self, timepoint: int, setup: int, level: int, start: Int3, stop: Int3) -> Voxels:
        return read_once(self._level(timepoint, setup, level).volume, start, stop)
