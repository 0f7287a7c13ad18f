"""Volumes of one shape as a single N-dimensional array."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA, CachedVolume, Voxels
from bigdataviewer.dataset.gather import Indices, Picks, groups, read_grid, read_points
from bigdataviewer.errors import BigDataViewerError, MissingViewError, TooLargeError
from bigdataviewer.geometry import Int3
from bigdataviewer.memory import usable_memory

_SURELY_FITS_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Stack:
    """The axes are the leading ones that choose a volume, then z, y, x, and for `RGBA` voxels their four bytes.

    It can be pickled if `volume_at` can.
    """

    volume_at: Callable[..., CachedVolume]
    """Takes an index per leading axis."""
    leading_shape: tuple[int, ...]
    volume_shape: Int3
    chunk_shape: Int3
    voxel_type: np.dtype[Any]
    fill_value: float | None = None
    """What a missing view reads as. None makes it an error."""

    @property
    def is_color(self) -> bool:
        return bool(self.voxel_type == RGBA)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.leading_shape, *self.volume_shape, *(4,) * self.is_color)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8) if self.is_color else self.voxel_type

    def read_grid(self, picks: Sequence[Picks]) -> Voxels:
        """Every combination of one pick per axis."""
        n = len(self.leading_shape)
        out = _allocate([len(along) for along in picks[: n + 3]], self.voxel_type)
        for place in itertools.product(*map(range, out.shape[:n])) if out.size else ():
            volume = self._volume([int(along[i]) for along, i in zip(picks, place, strict=False)])
            if volume is None:
                out[place] = self.fill_value
            elif volume.dtype == self.voxel_type:
                read_grid(volume, picks[n : n + 3], out[place])
            else:
                read_grid(volume, picks[n : n + 3], narrow := np.empty(out.shape[n:], volume.dtype))
                out[place] = narrow
        if not self.is_color:
            return out
        channels = out[..., None].view(np.uint8)
        return channels if list(picks[-1]) == [0, 1, 2, 3] else channels.take(list(picks[-1]), axis=-1)

    def read_points(self, points: Sequence[Indices]) -> Voxels:
        """The values at a list of points, given axis by axis."""
        n = len(self.leading_shape)
        out = np.empty(len(points[0]), self.voxel_type)
        volumes = np.ravel_multi_index(points[:n], self.leading_shape) if n else np.zeros(len(out), np.int64)
        for members in groups(volumes):
            volume = self._volume([int(along[members[0]]) for along in points[:n]])
            within = [along[members] for along in points[n : n + 3]]
            out[members] = self.fill_value if volume is None else read_points(volume, within)
        return out[:, None].view(np.uint8)[np.arange(len(out)), points[-1]] if self.is_color else out

    def _volume(self, index: Sequence[int]) -> CachedVolume | None:
        try:
            volume = self.volume_at(*index)
        except MissingViewError:
            if self.fill_value is None:
                raise
            return None
        if volume.shape != self.volume_shape or not holds(self.voxel_type, volume.dtype):
            raise BigDataViewerError(
                f"{volume.name} is {volume.dtype} of shape {volume.shape}, so it does not fit an array of "
                f"{self.voxel_type} volumes of shape {self.volume_shape}"
            )
        return volume


def _allocate(shape: Sequence[int], dtype: np.dtype[Any]) -> Voxels:
    """The system may grant more than there is, and kill the process once that is filled."""
    size = math.prod(shape) * dtype.itemsize
    if size <= _SURELY_FITS_BYTES or size <= usable_memory():
        with suppress(MemoryError):
            return np.empty(shape, dtype)
    raise TooLargeError(
        f"Reading {size / 2**30:,.1f} GiB at once does not fit into memory ({usable_memory() / 2**30:,.1f} GiB); "
        "index a part first, take a coarser level=, use dask=True, or stream it with bdv.project or bdv.export"
    )


def holds(wide: np.dtype[Any], narrow: np.dtype[Any]) -> bool:
    """Whether every value of one type is exact in another. NumPy calls int64 to float64 safe; it is not."""
    return bool(wide == narrow or (np.can_cast(narrow, wide) and wide.itemsize > narrow.itemsize))
