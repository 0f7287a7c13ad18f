"""Recognising what a caller wants exported."""

import os
import re
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.backends.tiff import is_tiff, open_planes, open_tiff
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.arrays import ArrayInput, H5Array, NpyArray, RenamedAxes
from bigdataviewer.exporter.streamed import StreamedInput
from bigdataviewer.spimdata import is_url

_TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")
_HDF5_NAME = re.compile(r"(?P<file>.+?\.(?:h5|hdf5|hdf))(?::(?P<array>.+))?", re.IGNORECASE)
_ARRAY_PACKAGES = ("numpy", "dask", "xarray", "h5py")


def open_images(data: Any, axes: str | None) -> list[StreamedInput]:
    """The image in an array, a file or an object that an adapter knows. Only an OME-TIFF holds several."""
    found = _open_path(data) if isinstance(data, str | os.PathLike) else [adapted(data) or data]
    return [_streamed(image, axes, input_name(data)) for image in found]


def adapted(data: Any) -> StreamedInput | None:
    """Ask the adapters. They come before arrays: pyimagej gives Java images slicing, but in x, y, z order."""
    if type(data).__module__.partition(".")[0] in _ARRAY_PACKAGES or _is_streamed(data):
        return None
    return next((found for adapt in _adapters() if (found := adapt(data)) is not None), None)


def _streamed(data: Any, axes: str | None, name: str) -> StreamedInput:
    if _is_streamed(data):
        return RenamedAxes(data, axes, name) if axes else data
    if not all(hasattr(data, attribute) for attribute in ("shape", "dtype", "__getitem__")):
        raise BigDataViewerError(f"Cannot export a {type(data).__name__}: it is neither an array nor a path")
    if not all(isinstance(length, int | np.integer) for length in data.shape):
        raise BigDataViewerError(f"The shape of {name} is not known: {data.shape}")
    return ArrayInput(data, axes, name)


def input_name(data: Any) -> str:
    return os.fspath(data) if isinstance(data, str | os.PathLike) else "the input"


def is_dataset(path: str | os.PathLike[str]) -> bool:
    """Whether a path is for `open` and `resave`, rather than an image."""
    file = Path(path)
    if file.suffix.lower() == ".h5":
        return file.with_suffix(".xml").is_file()
    return is_url(os.fspath(path)) or file.suffix.lower() in (".xml", ".ims")


def _is_streamed(data: Any) -> bool:
    return hasattr(data, "block_shape") and hasattr(data, "read")


@cache
def _adapters() -> list[Callable[[object], StreamedInput | None]]:
    return [entry.load() for entry in entry_points(group="bigdataviewer.inputs")]


def _open_path(given: str | os.PathLike[str]) -> list[Any]:
    in_hdf5 = _HDF5_NAME.fullmatch(os.fspath(given))
    path = Path(os.path.expanduser(in_hdf5["file"] if in_hdf5 else given)).absolute()
    if not os.access(path, os.R_OK):
        raise BigDataViewerError(f"{path} {'cannot be read' if os.path.exists(path) else 'does not exist'}")
    if path.is_dir():
        return [open_planes(_planes_in(path))]
    if in_hdf5:
        return [H5Array(path, in_hdf5["array"])]
    if path.suffix.lower() == ".npy":
        return [NpyArray(path)]
    if is_tiff(path):
        first = open_tiff(path)
        return [first, *(open_tiff(path, series) for series in range(1, first.series_count))]
    raise BigDataViewerError(
        f"Cannot export {path}: it is not a TIFF, .npy or HDF5 file, nor a folder of planes"
    )


def _planes_in(folder: Path) -> list[Path]:
    """In the order of the numbers in their names, so that z2 comes before z10."""
    files = [f for f in folder.iterdir() if f.suffix.lower() in _TIFF_SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise BigDataViewerError(f"The folder {folder} holds no TIFF files")
    return sorted(
        files, key=lambda f: [int(s) if i % 2 else s for i, s in enumerate(re.split(r"(\d+)", f.name))]
    )
