"""`bdv export`."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.progress import progress_bar
from bigdataviewer.errors import BigDataViewerError

FormatOption = Annotated[
    str | None, values.text_option("hdf5|n5|ome-zarr", "What holds the voxels of an XML.  [default: hdf5]")
]
CompressionOption = Annotated[
    str | None,
    values.text_option(
        "NAME[:LEVEL]", "none or gzip; N5 and OME-Zarr also have zstd, blosc-zstd and blosc-lz4."
    ),
]
ZarrVersionOption = Annotated[
    int | None, values.text_option("2|3", "OME-Zarr 0.4, or 0.5 in shards.  [default: 3, but 2 with an XML]")
]

_CONNECT_SECONDS = 10


class Each(StrEnum):
    CHANNEL = "channel"
    TIMEPOINT = "timepoint"
    ANGLE = "angle"
    ILLUMINATION = "illumination"
    TILE = "tile"


def command(
    inputs: Annotated[
        list[str] | None,
        Argument(metavar="INPUT...", help="Images or datasets: whatever can be opened.", show_default=False),
    ] = None,
    output: Annotated[
        str | None,
        Argument(metavar="OUTPUT", help="NAME.xml, NAME.ome.zarr or NAME.tif.", show_default=False),
    ] = None,
    each: Annotated[
        Each | None, values.choice_option("What each of several inputs is.  [default: channel]")
    ] = None,
    axes: Annotated[str | None, values.text_option("LETTERS", "The input's axes, such as tzyx.")] = None,
    voxel_size: Annotated[str | None, values.text_option("X,Y,Z", "In place of the input's own.")] = None,
    unit: Annotated[str | None, values.text_option("NAME", "Of the voxel size, such as um.")] = None,
    grid: Annotated[
        str | None, values.text_option("LAYOUT", "Where tiles lie, such as '3x2 10% snake'.")
    ] = None,
    factors: Annotated[
        str | None, values.text_option("TRIPLES", "One per level, such as '1,1,1 2,2,1'.")
    ] = None,
    chunks: Annotated[str | None, values.text_option("TRIPLES", "One per level, or one for all.")] = None,
    labels: Annotated[bool, Option("--labels", help="Downsample by the most frequent value.")] = False,
    value_range: Annotated[
        str | None, values.text_option("MIN,MAX|auto", "Stretch this range over 16 bits.")
    ] = None,
    format: FormatOption = None,
    compression: CompressionOption = None,
    zarr_version: ZarrVersionOption = None,
    deflate: Annotated[bool, Option(help="Compress, losslessly.")] = True,
    timepoints_per_partition: Annotated[int, Option(metavar="N", help="0 does not cut.")] = 0,
    setups_per_partition: Annotated[int, Option(metavar="N", help="0 does not cut.")] = 0,
    timepoints: Annotated[list[str] | None, values.text_option("IDS", "Keep these, such as 0,5-9:2.")] = None,
    setups: Annotated[list[str] | None, values.text_option("IDS", "Likewise.")] = None,
    angle: Annotated[list[str] | None, values.text_option("NAMES", "Keep these, such as 0,45.")] = None,
    channel: Annotated[list[str] | None, values.text_option("NAMES", "Likewise.")] = None,
    illumination: Annotated[list[str] | None, values.text_option("NAMES", "Likewise.")] = None,
    tile: Annotated[list[str] | None, values.text_option("NAMES", "Likewise.")] = None,
    scheduler: Annotated[
        str | None, values.text_option("ADDRESS", "Write on this dask.distributed cluster.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a dataset of this name.")] = False,
) -> None:
    """Write images, or a dataset of any format, as XML with HDF5, N5 or OME-Zarr, as plain OME-Zarr or as TIFF."""
    from bigdataviewer import dataset
    from bigdataviewer.exporter import ExportProgress, export, resave

    if not inputs or not output:
        raise BigDataViewerError(
            "The output is missing: give the inputs, and then NAME.xml, NAME.ome.zarr or NAME.tif"
        )
    inputs, output = [values.path(given) for given in inputs], values.path(output)
    if format is None:
        _refuse_input_as_output(inputs, output)
    named = {"angle": angle, "channel": channel, "illumination": illumination, "tile": tile}
    chooses = any(value is not None for value in (timepoints, setups, *named.values()))
    options: dict[str, Any] = {
        "factors_xyz": values.triples(factors, "--factors"),
        "chunks_xyz": values.triples(chunks, "--chunks"),
        "labels": labels,
        "value_range": "auto"
        if (value_range or "").strip().lower() == "auto"
        else values.numbers(value_range, "--value-range", 2),
        "format": format,
        "compression": compression,
        "zarr_version": zarr_version,
        "deflate": deflate,
        "timepoints_per_partition": timepoints_per_partition,
        "setups_per_partition": setups_per_partition,
        "overwrite": overwrite,
    }
    used_range = None
    with cluster_client(scheduler) as client, progress_bar(f"Writing {output}") as show:

        def progress(report: ExportProgress) -> None:
            nonlocal used_range
            used_range = report.value_range
            show(report.fraction)

        options |= {"client": client, "progress": progress}
        stated: dict[str, Any] = {
            "axes": axes,
            "voxel_size_xyz": values.numbers(voxel_size, "--voxel-size", 3),
            "unit": unit,
            "grid": grid,
        }
        data = _arranged(inputs, each, axes)
        if chooses:
            attributes = {
                key: values.names(names, f"--{key}") for key, names in named.items() if names is not None
            }
            with dataset.open(data, **stated) as source:
                resave(
                    source,
                    output,
                    timepoints=values.ids(timepoints, "--timepoints"),
                    setups=values.ids(setups, "--setups"),
                    attributes=attributes,
                    **options,
                )
        else:
            export(data, output, **stated, **options)
    print(f"Wrote {output}" + (", with {} to {} as 0 to 65535".format(*used_range) if used_range else ""))


def _refuse_input_as_output(inputs: Sequence[str], output: str) -> None:
    """After `bdv export t*.tif`, the last file of the series stands where the output was forgotten."""
    last, *others = (re.sub(r"\d+", "0", name) for name in (output, *inputs))
    if output.lower().endswith((".tif", ".tiff")) and os.path.exists(output) and last in others:
        raise BigDataViewerError(
            f"The output is missing: {output} looks like one more input. If it is the output, add --format tiff"
        )


def _arranged(inputs: Sequence[str], each: Each | None, axes: str | None) -> Any:
    from bigdataviewer.dataset.images import as_images
    from bigdataviewer.images import Options
    from bigdataviewer.images.placing import ExportView

    if each in (None, Each.CHANNEL):
        return inputs if len(inputs) > 1 else inputs[0]
    views, free_id = [], 0
    for index, given in enumerate(inputs):
        images = as_images(given, Options(axes))
        if each == Each.TIMEPOINT:
            views.append(ExportView(given, timepoint=free_id))
            free_id += max(image.shape[0] for image in images)
        else:
            views.append(ExportView(given, setup=free_id, attributes={str(each): index}))
            free_id += sum(image.shape[1] for image in images)
    return views


@contextmanager
def cluster_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from bigdataviewer.extras import require_extra

    require_extra("cluster", "--scheduler")
    import distributed

    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BigDataViewerError(f"Cannot reach the scheduler {address}: {error}") from error
    with client:
        yield client
