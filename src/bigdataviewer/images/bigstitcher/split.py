"""BigStitcher's virtually split tiles: each setup is a box in a setup of another loader."""

import copy
from collections.abc import Sequence

import numpy as np

from bigdataviewer.backends.registry import open_loader
from bigdataviewer.cache import CachedVolume, CellCache, ChunkedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3, float3, int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, values

_CACHE_BYTES = 256 * 2**20  # a box cuts through the stored chunks, so neighbouring cells share them


class SplitLoader:
    """The formats `split.viewerimgloader`, `split.multiresolutionimgloader` and `split.imgloader`."""

    def __init__(self, spimdata: SpimData) -> None:
        self._location = spimdata.location
        self._boxes = {}
        for entry in values.child(spimdata.loader, "SetupIds").iterchildren("SetupIdDefinition"):
            low, high = (np.array(values.integers(entry, tag, count=3)) for tag in ("min", "max"))
            self._boxes[values.integer(entry, "NewId")] = values.integer(entry, "OldId"), low, high + 1
        self._inner = open_loader(_wrapped(spimdata))
        self._cache = CellCache(_CACHE_BYTES)

    def levels(self, timepoint: int, setup: int) -> list[Level[ChunkedVolume]]:
        if setup not in self._boxes:
            raise MissingViewError(f"{self._location} has no <SetupIdDefinition> for setup {setup}")
        old, low, high = self._boxes[setup]
        levels: list[Level[ChunkedVolume]] = []
        for level in self._inner.levels(timepoint, old):
            size = level.volume.shape[::-1]
            start, stop = np.floor(low / level.factors_xyz), np.ceil(high / level.factors_xyz)
            if not levels and not ((low >= 0) & (low < high) & (stop <= size)).all():
                raise BigDataViewerError(
                    f"{self._location}: the box of setup {setup} is not within {level.volume.name}"
                )
            if ((stop := np.minimum(stop, size)) <= start).any():
                break
            box = _Box(CachedVolume(level.volume, self._cache), int3(start[::-1]), int3((stop - start)[::-1]))
            offset = level.transform[:3, 3] + start * level.factors_xyz - low
            levels.append(Level(box, level.factors_xyz, float3(offset)))
        return levels

    def close(self) -> None:
        self._cache.close()
        self._inner.close()


def _wrapped(spimdata: SpimData) -> SpimData:
    """The dataset before it was split."""
    sequence = copy.deepcopy(values.child(spimdata.loader, "SequenceDescription"))
    for element in sequence.findall("ImageLoader"):
        sequence.remove(element)
    sequence.insert(0, copy.deepcopy(values.child(spimdata.loader, "ImageLoader")))
    root = copy.deepcopy(spimdata.loader.getroottree()).getroot()
    root.replace(values.child(root, "SequenceDescription"), sequence)
    return SpimData(root, spimdata.location)


class _Box:
    def __init__(self, whole: CachedVolume, start: Int3, shape: Int3) -> None:
        self._whole, self._start = whole, start
        self.name, self.shape, self.dtype = whole.name, shape, whole.dtype
        self.chunk_shape = int3(map(min, whole.chunk_shape, shape))

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            box, part = chunk_slices(self, position)
            start, stop = np.add(
                self._start, [[axis.start for axis in box], [axis.stop for axis in box]]
            ).tolist()
            cell[part] = self._whole.read(start, stop)
