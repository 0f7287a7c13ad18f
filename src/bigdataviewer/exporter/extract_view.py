"""`extract`: one view, level or crop as an ImageJ TIFF."""

import os
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset import Dataset, user_of
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.tiff import IMAGEJ_TYPES, TiffFormat
from bigdataviewer.exporter.inputs.datasets import StoredViews, opened
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.job import run_export
from bigdataviewer.exporter.options import Options
from bigdataviewer.exporter.output import Output, output_path
from bigdataviewer.exporter.plan import Contents
from bigdataviewer.exporter.progress import ProgressCallback
from bigdataviewer.geometry import Int3, float3, int3, scaling, translation
from bigdataviewer.spimdata import SpimData


def extract(
    dataset: Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    timepoint: int | None = None,
    setup: int | None = None,
    level: int = 0,
    start_xyz: Sequence[int] | None = None,
    stop_xyz: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
) -> Path:
    """Write one view as a calibrated ImageJ TIFF, streaming, and return its path. The registration is not applied.

    The default is the first setup at its first timepoint. `start_xyz` and `stop_xyz` crop, in voxels of the level;
    the stop is excluded. A type that ImageJ lacks becomes float32, unless that would change a value.
    """
    target = output_path(path, ".tif")
    with opened(dataset) as source:
        if user := user_of([target]):
            raise BigDataViewerError(f"Cannot replace {target}: the open dataset {user} uses it")
        view = source.view(timepoint=timepoint, setup=setup, level=level)
        timepoint, setup = int(view.attrs["timepoint"]), int(view.attrs["setup"])
        volume = StoredViews(source).volume(timepoint, setup, level)
        start, stop = _crop(volume, start_xyz, stop_xyz)
        described = source.setups[setup]
        to_level = source.levels(timepoint=timepoint, setup=setup)[level].transform
        to_space = scaling(np.abs(described.voxel_size_xyz or 1.0)) @ to_level @ translation(start[::-1])
        setups = [replace(described, voxel_size_xyz=float3(to_space.diagonal()[:3]))]
        description = SpimData.new(
            target, setups=setups, timepoints=[0], registrations={(0, setup): to_space}
        )
        contents = Contents(description, {(0, setup): _for_imagej(volume, start, stop)})
        run_export(
            contents, Output(target, TiffFormat(ome=False)), Options(overwrite=overwrite), progress, None
        )
    return Path(os.path.expanduser(path))


def _for_imagej(volume: Volume, start: Int3, stop: Int3) -> Volume:
    wider = np.int16 if volume.dtype == np.int8 else np.float32
    dtype: np.dtype[Any] = volume.dtype if volume.dtype in IMAGEJ_TYPES else np.dtype(wider)

    def reader(low: Int3, high: Int3) -> Voxels:
        voxels = volume.read(int3(np.add(start, low)), int3(np.add(start, high)))
        with np.errstate(over="ignore", invalid="ignore"):
            narrow = voxels.astype(dtype, copy=False)
            for plane, kept in zip(voxels, narrow, strict=True) if dtype != volume.dtype else ():
                if not np.array_equal(kept.astype(plane.dtype), plane, equal_nan=True):
                    raise BigDataViewerError(
                        f"{volume.name} is {plane.dtype}, with values that ImageJ's float32 cannot hold"
                    )
        return narrow

    shape = int3(np.subtract(stop, start))
    return Volume(volume.name, shape, dtype, volume.block_shape, reader, volume.dtype.itemsize)


def _crop(
    volume: Volume, start_xyz: Sequence[int] | None, stop_xyz: Sequence[int] | None
) -> tuple[Int3, Int3]:
    size = volume.shape[::-1]
    low = (0, 0, 0) if start_xyz is None else tuple(np.atleast_1d(start_xyz).tolist())
    high = size if stop_xyz is None else tuple(np.atleast_1d(stop_xyz).tolist())
    whole = len(low) == len(high) == 3 and all(isinstance(end, Integral) for end in (*low, *high))
    if not whole or not all(0 <= a < b <= n for a, b, n in zip(low, high, size, strict=True)):
        raise BigDataViewerError(f"The crop from {low} to {high} is not a box within {volume.name}: {size}")
    return (low[2], low[1], low[0]), (high[2], high[1], high[0])
