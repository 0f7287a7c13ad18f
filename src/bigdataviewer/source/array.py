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
from bigdataviewer.source.placed import PlacedSource

_BARE_AXES = {2: "yx", 3: "zyx", 4: "czyx", 5: "tczyx"}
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
        name = name or _name(array)
        self._array = array if hasattr(array, "shape") else np.asarray(array)
        self._axes = _axes(self._array, {2: "yx", 3: "zyx", 4: "tzyx"}, name)
        if "c" in self._axes:
            raise BigDataViewerError(f"The array '{name}' has channels; select one, or show the array itself")
        self._dtype = _drawable_type(self._array.dtype, name)
        origin, spacing = _calibration(self._array)
        if voxel_size_xyz is not None:
            if np.shape(voxel_size_xyz) != (3,):
                raise BigDataViewerError(f"voxel_size_xyz must be three numbers, not {voxel_size_xyz!r}")
            origin, spacing = (0.0, 0.0, 0.0), voxel_size_xyz
        if transform is None:
            transform = translation(origin) @ scaling(spacing or 1.0)
        super().__init__(name, transform, spacing, unit or getattr(array, "attrs", {}).get("unit"))
        self.timepoints = _timepoints(self._array, self._axes)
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
    name = name or _name(array)
    array = array if hasattr(array, "shape") else np.asarray(array)
    axes = _axes(array, _BARE_AXES, name)
    if "c" not in axes:
        return [ArraySource(array, name=name, **options)]
    axis = axes.index("c")
    return [
        ArraySource(
            array.isel(c=channel) if _is_labelled(array) else _Channel(array, axis, channel),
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
        chunks = _own_chunks(array)
        self.chunks = chunks and (*chunks[:axis], *chunks[axis + 1 :])

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        return self._array[(*key[: self._axis], self._channel, *key[self._axis :])]


class _ArrayVolume:
    def __init__(self, name: str, array: Any, axes: str, time_index: int, dtype: np.dtype[Any]) -> None:
        self.name, self.dtype = name, dtype
        self._array, self._axes, self._time_index = array, axes, time_index
        self.shape = self._zyx(array.shape)
        own = _own_chunks(array)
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


def _is_labelled(array: Any) -> bool:
    """Whether this is an xarray that names its axes, rather than leaving them as dim_0 and so on."""
    return hasattr(array, "isel") and not all(str(dim).startswith("dim_") for dim in array.dims)


def _name(array: Any) -> str:
    return str(array.name) if hasattr(array, "isel") and array.name else "array"


def _axes(array: Any, bare: dict[int, str], name: str) -> str:
    if 0 in array.shape:
        raise BigDataViewerError(f"The array '{name}' is empty: its shape is {array.shape}")
    if _is_labelled(array):
        if not {"y", "x"} <= set(array.dims) <= set("tczyx"):
            raise BigDataViewerError(
                f"The array '{name}' has the dimensions {array.dims}; it needs y and x, and may have t, c and z"
            )
        return "".join(array.dims)
    if len(array.shape) not in bare:
        raise BigDataViewerError(
            f"The array '{name}' has {len(array.shape)} dimensions, not 2 to {max(bare)}"
        )
    return bare[len(array.shape)]


def _drawable_type(given: Any, name: str) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(given).newbyteorder("=")
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    if dtype.kind not in "iu":
        raise BigDataViewerError(f"The array '{name}' holds {dtype}; only real numbers can be drawn")
    return dtype


def _own_chunks(array: Any) -> tuple[int, ...] | None:
    chunks = getattr(array, "chunks", None)
    return tuple(max(size) if isinstance(size, tuple) else size for size in chunks) if chunks else None


def _calibration(array: Any) -> tuple[Float3, Float3 | None]:
    """Origin and spacing from an xarray's coordinates."""
    if not _is_labelled(array) or not any(axis in array.coords for axis in "xyz"):
        return (0.0, 0.0, 0.0), None
    origin, spacing = [0.0] * 3, [1.0] * 3
    for i, axis in enumerate("xyz"):
        if axis in array.coords and array.coords[axis].dtype.kind in "iuf":
            values = np.atleast_1d(array.coords[axis].values).astype(np.float64)
            origin[i] = float(values[0])
            if len(values) > 1:
                spacing[i] = float(values[-1] - values[0]) / (len(values) - 1)
                if not np.allclose(np.diff(values), spacing[i], rtol=1e-2, atol=0):
                    raise BigDataViewerError(
                        f"The {axis} coordinates of '{_name(array)}' are not evenly spaced"
                    )
    return (origin[0], origin[1], origin[2]), (spacing[0], spacing[1], spacing[2])


def _timepoints(array: Any, axes: str) -> Sequence[int] | None:
    if "t" not in axes:
        return None
    if _is_labelled(array) and "t" in array.coords and array.coords["t"].dtype.kind in "iu":
        return tuple(array.coords["t"].values.tolist())
    return range(array.shape[axes.index("t")])
