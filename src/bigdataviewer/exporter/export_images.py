"""`export`: images to a new dataset."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from bigdataviewer.dataset import Dataset
from bigdataviewer.dataset.locate import is_dataset, require_no_options
from bigdataviewer.exporter.inputs.images import new_contents
from bigdataviewer.exporter.job import run_export
from bigdataviewer.exporter.options import Triples, checked_options
from bigdataviewer.exporter.output import checked_output
from bigdataviewer.exporter.progress import ProgressCallback
from bigdataviewer.exporter.resave_dataset import resave_views
from bigdataviewer.images import Options
from bigdataviewer.images.locations import location_of


def export(
    data: Any,
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    voxel_size_xyz: Sequence[float] | None = None,
    unit: str | None = None,
    grid: str | None = None,
    factors_xyz: Triples | None = None,
    chunks_xyz: Triples | None = None,
    labels: bool = False,
    value_range: tuple[float, float] | Literal["auto"] | None = None,
    format: str | None = None,
    compression: str | None = None,
    zarr_version: int | None = None,
    deflate: bool = True,
    timepoints_per_partition: int = 0,
    setups_per_partition: int = 0,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    client: Any = None,
) -> Path:
    """Write images as a dataset with an XML, a plain .ome.zarr or a .tif, streaming, and return the path.

    `data` is anything that `open` takes, an `ExportView`, or a list of these. A dataset is written as by `resave`.
    Frames become timepoints, and channels become setups. A bare array
    is (y, x), (z, y, x), (c, z, y, x) or (t, c, z, y, x) unless `axes`, such as "tzyx", says otherwise.

    Args:
        voxel_size_xyz, unit: Take the place of the input's own calibration.
        grid: Where tiles lie, such as "3x2 10% snake".
        factors_xyz: One triple per level, finest first. The default is Java's proposal.
        chunks_xyz: One triple per level, or one for all. The default follows the shape of the voxels.
        labels: Coarser levels take each block's most frequent value instead of its mean.
        value_range: Convert to uint16, so that (min, max) becomes 0 and 65535; "auto" finds the extremes over
            all views first. By default, type and values are kept.
        format: What holds the voxels of an XML: "hdf5" (the default), "n5" or "ome-zarr".
        compression: "none" or "gzip"; N5 and OME-Zarr also have "zstd", "blosc-zstd" and "blosc-lz4", and take a
            level, as in "zstd:5". All are lossless.
        zarr_version: 3 is OME-Zarr 0.5, in shards, and 2 is 0.4. The default is 3, but 2 with an XML.
        deflate: False is the same as the compression "none".
        timepoints_per_partition, setups_per_partition: Split into several HDF5 files; 0 does not cut.
        overwrite: Replace a dataset of this name, once the new one is complete.
        progress: Called with an `ExportProgress`. Raise in it to cancel.
        client: A `dask.distributed.Client` whose workers write the partitions, by default one per view.
    """
    output = checked_output(path, format, compression, zarr_version, deflate)
    per_partition = timepoints_per_partition, setups_per_partition
    options = checked_options(factors_xyz, chunks_xyz, labels, value_range, per_partition, overwrite)
    stated = Options(axes, voxel_size_xyz, unit, grid)
    location = location_of(data)
    if isinstance(data, Dataset) or (location and not os.path.isdir(location) and is_dataset(location)):
        require_no_options(location or data.location, stated)
        resave_views(data, output, options, progress, client)
    else:
        run_export(new_contents(data, output.path, stated), output, options, progress, client)
    return Path(os.path.expanduser(path))
