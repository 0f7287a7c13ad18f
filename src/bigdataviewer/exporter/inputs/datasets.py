"""The views of an existing dataset as inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from bigdataviewer import dataset
from bigdataviewer.cache import CachedVolume, Voxels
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
    """Pickles as what was opened."""

    def __init__(self, source: Any) -> None:
        self._dataset = source if isinstance(source, dataset.Dataset) else dataset.open(source)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredViews, (dataset.request_of(self._dataset),)

    def volume(self, timepoint: int, setup: int, level: int) -> Volume:
        stored = self._level(timepoint, setup, level)
        reader = partial(self._read, timepoint, setup, level)
        return Volume(stored.name, stored.shape, stored.dtype, stored.chunk_shape, reader)

    def _level(self, timepoint: int, setup: int, level: int) -> CachedVolume:
        return self._dataset.levels(timepoint=timepoint, setup=setup)[level].volume

    def _read(self, timepoint: int, setup: int, level: int, start: Int3, stop: Int3) -> Voxels:
        return read_once(self._level(timepoint, setup, level).volume, start, stop)
