"""One view's voxels, as the exporter reads them. Shapes are z, y, x."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA, CachedVolume, CellCache, ChunkedVolume, Voxels, passing_through
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3
from bigdataviewer.images.stacks import stored_type

_CACHE_BYTES = 64 * 2**20

Box = tuple[Int3, Int3]
"""Start and stop."""


@dataclass(frozen=True, eq=False)
class Volume:
    name: str
    """For messages."""
    shape: Int3
    dtype: np.dtype[Any]
    block_shape: Int3
    """The smallest box worth reading."""
    reader: Callable[[Int3, Int3], Any]
    """Gives the box from start to stop. For a cluster it must pickle, and should carry no other view's voxels."""
    source_itemsize: int = 0
    """Bytes per voxel that the reader holds before it converts them."""

    def read(self, start: Int3, stop: Int3) -> Voxels:
        """A C-contiguous box whose shape and type are checked, since the kernels check nothing."""
        try:
            voxels = np.asarray(self.reader(start, stop))
        except (BigDataViewerError, MemoryError):
            raise
        except Exception as error:
            raise BigDataViewerError(
                f"Cannot read planes {start[0]} to {stop[0] - 1} of {self.name}: {error!r}"
            ) from error
        shape = tuple(high - low for low, high in zip(start, stop, strict=True))
        if voxels.shape != shape or not np.can_cast(voxels.dtype, self.dtype):
            raise BigDataViewerError(
                f"{self.name} gave {voxels.dtype} of shape {voxels.shape}, not {self.dtype} of shape {shape}"
            )
        return np.require(voxels, self.dtype, ["C", "A"])


def exported_type(given: Any, name: str) -> np.dtype[Any]:
    """The type that holds these values in a dataset."""
    dtype = np.dtype(given)
    if dtype == RGBA:
        raise BigDataViewerError(
            f"{name} is RGB, which a dataset cannot hold; export its colours as channels"
        )
    return stored_type(dtype, name)


def read_once(volume: ChunkedVolume, start: Int3, stop: Int3) -> Voxels:
    """Past the shared cache, which would only fill with chunks that are not needed again."""
    with closing(CellCache(_CACHE_BYTES)) as cache, passing_through():
        return CachedVolume(volume, cache).read(start, stop)


def box_slices(start: Int3, stop: Int3) -> tuple[slice, ...]:
    return tuple(map(slice, start, stop))
