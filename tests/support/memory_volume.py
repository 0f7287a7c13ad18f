"""An in-memory backend whose loads can be logged, delayed and made to fail."""

import threading

import numpy as np

from bigdataviewer.cache import CachedVolume, CellCache, chunk_slices
from bigdataviewer.source import Level


class MemoryVolume:
    def __init__(self, array, chunk_shape, name="memory", before_load=None, **hints):
        self.array, self.chunk_shape, self.name = array, tuple(chunk_shape), name
        self.shape, self.dtype = array.shape, array.dtype
        self.before_load = before_load
        self.loaded = []
        self.__dict__.update(hints)
        self._lock = threading.Lock()

    def load(self, positions, cells):
        for position, cell in zip(positions, cells, strict=True):
            if self.before_load:
                self.before_load(self, position)
            cell.view(np.uint8)[...] = 0xAB  # what lies beyond the edge must never be used
            box, part = chunk_slices(self, position)
            cell[part] = self.array[box]
            with self._lock:
                self.loaded.append(position)


class MemorySource:
    """A grid source from (array, factors_xyz) pairs."""

    voxel_size_xyz = unit = None

    def __init__(self, pyramid, chunk_shape, registration=None, cache=None, name="memory", **options):
        self.name = name
        self.cache = cache or CellCache(2**28)
        self.volumes = [
            MemoryVolume(a, chunk_shape, f"{name} {i}", **options) for i, (a, _) in enumerate(pyramid)
        ]
        self._levels = [
            Level(CachedVolume(volume, self.cache), factors)
            for volume, (_, factors) in zip(self.volumes, pyramid, strict=True)
        ]
        self._registration = np.eye(4) if registration is None else registration

    def is_present(self, timepoint):
        return True

    def registration(self, timepoint):
        return self._registration

    def levels(self, timepoint):
        return self._levels
