"""Arrays, and files that hold one, as streamed inputs."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.streamed import StreamedInput
from bigdataviewer.geometry import Int3
from bigdataviewer.source.array_layout import (
    BARE_AXES,
    axes_of,
    calibration,
    is_labelled,
    own_chunks,
    timepoint_ids,
)


class ArrayInput:
    """numpy, dask, xarray, h5py, or anything else with shape, dtype and slicing."""

    def __init__(self, array: Any, axes: str | None, name: str, scheduler: str | None = None) -> None:
        self._array, self._scheduler = array, scheduler
        self._axes = _checked_axes(axes, array.shape, name) if axes else axes_of(array, BARE_AXES, name)
        t, c, z, y, x = self._by_axis(array.shape)
        self.shape = t, c, z, y, x
        self.dtype = np.dtype(array.dtype)
        _, _, z, y, x = self._by_axis(own_chunks(array) or [1] * len(self._axes))
        self.block_shape = z, y, x
        self.origin_xyz, self.voxel_size_xyz = calibration(array)
        unit = array.attrs.get("unit") if hasattr(array, "isel") else None
        self.unit: str | None = unit if isinstance(unit, str) else None
        self.timepoints = timepoint_ids(array, self._axes)
        self.channel_names = _channel_names(array)
        self.hdf5_file = array.path if isinstance(array, H5Array) else None

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        at = {"t": frame, "c": channel, **dict(zip("zyx", map(slice, start, stop), strict=True))}
        box = self._array[tuple(at[axis] for axis in self._axes)]
        if self._scheduler and hasattr(box, "compute"):
            box = box.compute(scheduler=self._scheduler)
        spatial = [axis for axis in self._axes if axis in "zyx"]
        voxels = np.asarray(box).transpose([spatial.index(axis) for axis in "zyx" if axis in spatial])
        return voxels if "z" in spatial else voxels[np.newaxis]

    def for_worker(self, frame: int, channel: int) -> "tuple[ArrayInput, int, int]":
        """An input that pickles without the other views' voxels, and where the view is in it."""
        if isinstance(self._array, h5py.Dataset):
            stored = H5Array(Path(self._array.file.filename).absolute(), self._array.name)
            return ArrayInput(stored, self._axes, "array"), frame, channel
        if not isinstance(self._array, np.ndarray) and not hasattr(self._array, "compute"):
            return self, frame, channel
        view = self._array[tuple({"t": frame, "c": channel}.get(axis, slice(None)) for axis in self._axes)]
        if getattr(view, "chunks", None):
            view = _own_graph(view.data if hasattr(view, "isel") else view)
        # A task that waited for tasks of its own could leave the cluster without a free worker.
        return ArrayInput(view, self._axes.replace("t", "").replace("c", ""), "array", "synchronous"), 0, 0

    def _by_axis(self, values: Any) -> list[int]:
        return [int(values[self._axes.index(axis)]) if axis in self._axes else 1 for axis in "tczyx"]


class RenamedAxes:
    """A streamed input whose frames, channels or slices mean something else. `axes` leaves out those of length 1."""

    def __init__(self, image: StreamedInput, axes: str, name: str) -> None:
        self._image = image
        lengths = [length for length in image.shape[:3] if length > 1]
        letters = _checked_axes(axes, (*lengths, *image.shape[3:]), name)
        if not letters.endswith("yx"):
            raise BigDataViewerError(f"{name} comes in planes, so its axes must end in yx, unlike {axes!r}")
        order = letters[:-2] + "".join(axis for axis in "tcz" if axis not in letters)
        numbers = np.arange(np.prod(image.shape[:3])).reshape(lengths + [1] * (3 - len(lengths)))
        self._planes = numbers.transpose([order.index(axis) for axis in "tcz"])
        frames, channels, depth = self._planes.shape
        self.shape = frames, channels, depth, image.shape[3], image.shape[4]
        self.block_shape = 1, image.block_shape[1], image.block_shape[2]
        self.dtype, self.voxel_size_xyz, self.unit = image.dtype, image.voxel_size_xyz, image.unit

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        places = np.unravel_index(self._planes[frame, channel, start[0] : stop[0]], self._image.shape[:3])
        return np.concatenate(
            [
                self._image.read(t, c, (z, *start[1:]), (z + 1, *stop[1:]))
                for t, c, z in np.transpose(places).tolist()
            ]
        )


class NpyArray:
    """A .npy file. It is mapped anew for each box, so the pages that were read do not pile up in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            mapped = self._map()
        except (OSError, ValueError, EOFError) as error:
            raise BigDataViewerError(f"{path} is not a complete .npy file of numbers: {error}") from error
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, key: Any) -> Voxels:
        return np.array(self._map()[key])

    def _map(self) -> Voxels:
        return np.lib.format.open_memmap(self._path, mode="r")


class H5Array:
    """A dataset in any HDF5 file, by name. Without a name, the file's only image."""

    def __init__(self, path: Path, name: str | None) -> None:
        import hdf5plugin  # noqa: F401  # registers other programs' filters

        self.path = path
        try:
            with h5py.File(path, "r") as file:
                self._name = name if name and isinstance(file.get(name), h5py.Dataset) else _only(file, name)
                stored = file[self._name]
                self.shape, self.dtype, self.chunks = stored.shape, stored.dtype, stored.chunks
        except (OSError, RuntimeError, KeyError, ValueError) as error:
            raise BigDataViewerError(f"Cannot read {path} as HDF5: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return H5Array, (self.path, self._name)

    def __getitem__(self, key: Any) -> Any:
        with h5py.File(self.path, "r") as file:
            return file[self._name][key]


def _channel_names(array: Any) -> list[str] | None:
    for key in ("setup_name", "c") if is_labelled(array) else ():
        if key in array.coords and array.coords[key].dtype.kind in "UO":
            return [str(name) for name in np.atleast_1d(array.coords[key].values)]
    return None


def _own_graph(array: Any) -> Any:
    """A dask array without the tasks and data that it does not need."""
    dask, distributed = import_module("dask"), import_module("distributed")
    if distributed.futures_of(array):
        raise BigDataViewerError(
            "Workers cannot export a persisted dask array; pass the one from before persist(), or no client"
        )
    return dask.optimize(array)[0]


def _only(file: Any, wanted: str | None) -> str:
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if getattr(item, "ndim", 0) > 1 else None)
    if len(names) == 1 and not wanted:
        return names[0]
    held = ", ".join(names[:8]) + ", …" * (len(names) > 8) or "none"
    problem = f"has no array {wanted}" if wanted else "does not hold exactly one image"
    example = f"{os.path.basename(file.filename)}:/NAME"
    raise BigDataViewerError(f"{file.filename} {problem}; choose one as {example}. It holds: {held}")


def _checked_axes(axes: str, shape: tuple[int, ...], name: str) -> str:
    letters = str(axes).lower()
    if not len(set(letters)) == len(letters) == len(shape) or not set("yx") <= set(letters) <= set("tczyx"):
        raise BigDataViewerError(
            f"The axes {axes!r} do not fit {name} of shape {shape}: "
            "give one letter of t, c, z, y, x for each dimension, with y and x among them"
        )
    return letters
