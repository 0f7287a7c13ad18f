"""The views of an existing dataset as inputs."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from bigdataviewer import dataset
from bigdataviewer.cache import CachedVolume, CellCache, Voxels
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.geometry import Int3

_CACHE_BYTES = 64 * 2**20


@contextmanager
def opened(source: dataset.Dataset | str | os.PathLike[str]) -> Iterator[dataset.Dataset]:
    """The caller's dataset, or one that is open for the block."""
    if isinstance(source, dataset.Dataset):
        yield source
    else:
        with dataset.open(source) as temporary:
            yield temporary


class StoredViews:
    """Reads past the dataset's cache, which would only fill with chunks that are needed once. Pickles by location."""

    def __init__(self, source: dataset.Dataset | str | os.PathLike[str]) -> None:
        self._dataset = source if isinstance(source, dataset.Dataset) else dataset.open(source)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredViews, (self._dataset.location,)

    def volume(self, timepoint: int, setup: int, level: int) -> Volume:
        stored = self._level(timepoint, setup, level)
        reader = partial(self._read, timepoint, setup, level)
        return Volume(stored.name, stored.shape, stored.dtype, stored.chunk_shape, reader)

    def _level(self, timepoint: int, setup: int, level: int) -> CachedVolume:
        return self._dataset.levels(timepoint=timepoint, setup=setup)[level].volume

    def _read(self, timepoint: int, setup: int, level: int, start: Int3, stop: Int3) -> Voxels:
        with closing(CellCache(_CACHE_BYTES)) as cache:
            return CachedVolume(self._level(timepoint, setup, level).volume, cache).read(start, stop)
