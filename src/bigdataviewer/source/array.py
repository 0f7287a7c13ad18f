"""Any array as a source."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import CachedVolume, Voxels, chunk_slices, shared_cache
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3, Int3, scaling, translation
from bigdataviewer.source import Level
from bigdataviewer.source.array_layout import (
    BARE_AXES,
    axes_of,
    calibration,
    is_labelled,
    name_of,
    own_chunks,
    timepoint_ids,
    voxel_type,
)
from bigdataviewer.source.placed import PlacedSource

_LARGEST_OWN_CHUNK = 2**24  # voxels


class ArraySource(PlacedSource):
    """An array as a source with one level: numpy, dask, xarray, h5py, or anything with shape, dtype and slicing.

    The axes are (y, x), (z, y, x) or (t, z, y, x); an xarray may name them in any order. Without a time axis
    the source is present at every timepoint. `transform` maps voxel x, y, z to global coordinates. It defaults to
    what `voxel_size_xyz` or an xarray's coordinates say. Voxels are read when first drawn and then cached, so
    later changes to the array may not show.
    """

    def __init__(
        self,
        array: Any,
        *,
        transform: ArrayLike | None = None,
        name: str | None = None,
        voxel_size_xyz: Float3 | None = None,
        unit: str | None = None,
    ) -> None:
        name = name or name_of(array)
        self._array = array if hasattr(array, "shape") else np.asarray(array)
        self._axes = axes_of(self._array, {2: "yx", 3: "zyx", 4: "tzyx"}, name)
        if "c" in self._axes:
            raise BigDataViewerError(f"The array '{name}' has channels; select one, or show the array itself")
        self._dtype = voxel_type(self._array.dtype, name)
        origin, spacing = calibration(self._array)
        if voxel_size_xyz is not None:
            if np.shape(voxel_size_xyz) != (3,):
                raise BigDataViewerError(f"voxel_size_xyz must be three numbers, not {voxel_size_xyz!r}")
            origin, spacing = (0.0, 0.0, 0.0), voxel_size_xyz
        if transform is None:
            transform = translation(origin) @ scaling(spacing or 1.0)
        super().__init__(
            name, transform, spacing, unit or (array.attrs.get("unit") if is_labelled(array) else None)
        )
        self.timepoints = timepoint_ids(self._array, self._axes)
        """The timepoint ids, or None without a time axis."""
        self._levels: dict[int, list[Level[CachedVolume]]] = {}

    def is_present(self, timepoint: int) -> bool:
        return self.timepoints is None or timepoint in self.timepoints

    def levels(self, timepoint: int) -> Sequence[Level[CachedVolume]]:
        if not self.is_present(timepoint):
            raise MissingViewError(f"The array '{self.name}' has no timepoint {timepoint}")
        index = 0 if self.timepoints is None else self.timepoints.index(timepoint)
        if index not in self._levels:
            volume = _ArrayVolume(f"array '{self.name}'", self._array, self._axes, index, self._dtype)
            self._levels.setdefault(index, [Level(CachedVolume(volume, shared_cache()))])
        return self._levels[index]


def array_sources(array: Any, *, name: str | None = None, **options: Any) -> list[ArraySource]:
    """One source per channel. A bare array is (y, x), (z, y, x), (c, z, y, x) or (t, c, z, y, x)."""
    name = name or name_of(array)
    array = array if hasattr(array, "shape") else np.asarray(array)
    axes = axes_of(array, BARE_AXES, name)
    if "c" not in axes:
        return [ArraySource(array, name=name, **options)]
    axis = axes.index("c")
    return [
        ArraySource(
            array.isel(c=channel) if is_labelled(array) else _Channel(array, axis, channel),
            name=f"{name} c {channel}",
            **options,
        )
        for channel in range(array.shape[axis])
    ]


class _Channel:
    """One channel of an array, without reading it, as slicing an h5py dataset would."""

    def __init__(self, array: Any, axis: int, channel: int) -> None:
        self._array, self._axis, self._channel = array, axis, channel
        self.dtype = array.dtype
        self.shape = (*array.shape[:axis], *array.shape[axis + 1 :])
        chunks = own_chunks(array)
        self.chunks = chunks and (*chunks[:axis], *chunks[axis + 1 :])

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        return self._array[(*key[: self._axis], self._channel, *key[self._axis :])]


class _ArrayVolume:
    def __init__(self, name: str, array: Any, axes: str, time_index: int, dtype: np.dtype[Any]) -> None:
        self.name, self.dtype = name, dtype
        self._array, self._axes, self._time_index = array, axes, time_index
        self.shape = self._zyx(array.shape)
        own = own_chunks(array)
        if own and math.prod(self._zyx(own)) <= _LARGEST_OWN_CHUNK:
            self.chunk_shape = self._zyx(own)  # a lazy array computes or reads whole chunks anyway
        else:
            side = 256 if self.shape[0] == 1 else 64
            self.chunk_shape = (min(self.shape[0], 32), min(self.shape[1], side), min(self.shape[2], side))

    def _zyx(self, values: Sequence[int]) -> Int3:
        z, y, x = (int(values[self._axes.index(axis)]) if axis in self._axes else 1 for axis in "zyx")
        return z, y, x

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        spatial = self._axes.replace("t", "")
        order = [spatial.index(axis) for axis in "zyx" if axis in spatial]
        for position, cell in zip(positions, cells, strict=True):
            box, part = chunk_slices(self, position)
            key = {"t": self._time_index, **dict(zip("zyx", box, strict=True))}
            cell[part] = np.asarray(self._array[tuple(key[axis] for axis in self._axes)]).transpose(order)
