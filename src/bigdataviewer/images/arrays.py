"""numpy, dask, xarray, h5py, or anything else with shape, dtype and slicing, as an image."""

from importlib import import_module
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, int3
from bigdataviewer.images import xarrays
from bigdataviewer.images.image import Image
from bigdataviewer.images.stacks import checked_axes, stack_image

_BARE_AXES = {2: "yx", 3: "zyx", 4: "czyx", 5: "tczyx"}


def is_array(data: Any) -> bool:
    return all(hasattr(data, attribute) for attribute in ("shape", "dtype", "__getitem__"))


def array_image(array: Any, axes: str | None = None, name: str | None = None, **description: Any) -> Image:
    """Without `axes` or named dimensions, an array is (y, x), (z, y, x), (c, z, y, x) or (t, c, z, y, x)."""
    name = name or f"The array '{xarrays.name_of(array)}'"
    shape = tuple(array.shape)
    if not all(isinstance(length, int | np.integer) for length in shape):
        raise BigDataViewerError(f"{name} has a shape that is not known: {shape}")
    if 0 in shape:
        raise BigDataViewerError(f"{name} is empty: its shape is {shape}")
    if axes:
        axes = checked_axes(axes, shape, name)
    elif xarrays.is_labelled(array):
        axes = xarrays.axes_of(array, name)
    elif not (axes := _BARE_AXES.get(len(shape))):
        raise BigDataViewerError(f"{name} has {len(shape)} dimensions, not 2 to 5")
    if hasattr(array, "isel"):
        description = xarrays.describe(array, axes, name) | description
    return stack_image(ArrayStack(array, axes), name, axes=axes, **description)


class ArrayStack:
    def __init__(self, array: Any, axes: str, scheduler: str | None = None) -> None:
        self.array, self._axes, self._scheduler = array, axes, scheduler
        t, c, z, y, x = self._by_axis(array.shape)
        self.shape = t, c, z, y, x
        self.dtype = np.dtype(array.dtype)
        chunks = getattr(array, "chunks", None) or [1] * len(axes)
        self.block_shape = int3(self._by_axis([np.max(sizes) for sizes in chunks])[2:])

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        at = {"t": frame, "c": channel, **dict(zip("zyx", map(slice, start, stop), strict=True))}
        key: Any = tuple(at[axis] for axis in self._axes)
        if type(self.array).__module__.startswith("h5py."):
            import_module("bigdataviewer.backends.hdf5.absence").require_sources(self.array, key)
        box = self.array[key]
        if self._scheduler and hasattr(box, "compute"):
            box = box.compute(scheduler=self._scheduler)
        spatial = [axis for axis in self._axes if axis in "zyx"]
        voxels = np.asarray(box).transpose([spatial.index(axis) for axis in "zyx" if axis in spatial])
        return voxels if "z" in spatial else voxels[np.newaxis]

    def for_worker(self, frame: int, channel: int) -> "tuple[ArrayStack, int, int]":
        if type(self.array).__module__.startswith("h5py."):
            from bigdataviewer.images.readers.hdf5 import H5Array

            return ArrayStack(H5Array.like(self.array), self._axes), frame, channel
        if not isinstance(self.array, np.ndarray) and not hasattr(self.array, "compute"):
            return self, frame, channel
        view = self.array[tuple({"t": frame, "c": channel}.get(axis, slice(None)) for axis in self._axes)]
        if getattr(view, "chunks", None):
            view = _own_graph(view.data if hasattr(view, "isel") else view)
        # A task that waited for tasks of its own could leave the cluster without a free worker.
        return ArrayStack(view, self._axes.replace("t", "").replace("c", ""), "synchronous"), 0, 0

    def _by_axis(self, values: Any) -> list[int]:
        return [int(values[self._axes.index(axis)]) if axis in self._axes else 1 for axis in "tczyx"]


def _own_graph(array: Any) -> Any:
    """A dask array without the tasks and data that it does not need."""
    dask, distributed = import_module("dask"), import_module("distributed")
    if distributed.futures_of(array):
        raise BigDataViewerError(
            "Workers cannot export a persisted dask array; pass the one from before persist(), or no client"
        )
    return dask.optimize(array)[0]
