"""`bdv fuse`, and what `bdv project` shares with it."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.export import CompressionOption, FormatOption, ZarrVersionOption, cluster_client
from bigdataviewer.cli.progress import progress_bar
from bigdataviewer.cli.values import choice_option, text_option
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning

if TYPE_CHECKING:
    from bigdataviewer.dataset import Dataset
    from bigdataviewer.images import Image

_TILES_CACHE_BYTES = 2**29


class Fusion(StrEnum):
    BLEND = "blend"
    MEAN = "mean"
    MAX = "max"


class Interpolation(StrEnum):
    LINEAR = "linear"
    NEAREST = "nearest"


Data = Annotated[str, Argument(metavar="DATA", help="A dataset, or images.")]
Output = Annotated[str, Argument(metavar="OUT", help="Ends in .ome.zarr, .tif or .xml.")]
Fusing = Annotated[Fusion, choice_option("What becomes of overlaps.")]
Interpolating = Annotated[Interpolation, choice_option()]
Bounds = Annotated[str | None, text_option("X,Y,Z,X,Y,Z", "The lowest and highest corner, in global units.")]
Timepoints = Annotated[list[str] | None, text_option("IDS", "Only these, such as 0,5-9:2.")]
Setups = Annotated[list[str] | None, text_option("IDS", "Likewise.")]
Channels = Annotated[list[str] | None, text_option("NAMES", "Only these, such as 488,561.")]
OneChannel = Annotated[bool, Option("--one-channel", help="Fuse setups whatever their channel.")]
Labels = Annotated[bool, Option("--labels", help="The values are ids, though the data does not say so.")]
Axes = Annotated[str | None, text_option("LETTERS", "The axes of input images, such as tzyx.")]
VoxelSize = Annotated[str | None, text_option("X,Y,Z", "Of input images, in place of their own.")]
Unit = Annotated[str | None, text_option("NAME", "Of that voxel size, such as um.")]
Grid = Annotated[str | None, text_option("LAYOUT", "Where input tiles lie, such as '3x2 10% snake'.")]
Scheduler = Annotated[str | None, text_option("ADDRESS", "Compute on this dask.distributed cluster.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output of this name.")]

STEP = "The output's voxel size in global units: one number, X,Y,Z, 'native' or 'isotropic'."


def command(
    data: Data,
    output: Output,
    fusion: Fusing = Fusion.BLEND,
    step: Annotated[str, Option(metavar="SIZE", help=STEP)] = "isotropic",
    bounds: Bounds = None,
    interpolation: Interpolating = Interpolation.LINEAR,
    timepoints: Timepoints = None,
    setups: Setups = None,
    channel: Channels = None,
    one_channel: OneChannel = False,
    labels: Labels = False,
    axes: Axes = None,
    voxel_size: VoxelSize = None,
    unit: Unit = None,
    grid: Grid = None,
    format: FormatOption = None,
    compression: CompressionOption = None,
    zarr_version: ZarrVersionOption = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Fuse the tiles, angles and illuminations of each channel and timepoint into one volume."""
    write_fused(locals(), lambda image: image)


def write_fused(given: dict[str, Any], derive: Callable[["Image"], "Image"]) -> None:
    """Write what `derive` makes of each fused image. `given` has the arguments of `command`."""
    from bigdataviewer.processing.fused_images import fused_images

    corners = values.numbers(given["bounds"], "--bounds", 6)
    options: dict[str, Any] = {
        **_step(given["step"]),
        "timepoints": values.ids(given["timepoints"], "--timepoints"),
        "bounds_xyz": corners and [corners[:3], corners[3:]],
        "interpolation": str(given["interpolation"]),
        "fusion": str(given["fusion"]),
        "labels": given["labels"],
        "one_channel": given["one_channel"],
    }
    with _open(given) as dataset:
        setups = _of_channels(dataset, values.ids(given["setups"], "--setups"), given["channel"])
        images = [derive(image) for image in fused_images(dataset, setups=setups, **options)]
        _write(images, given)
    frames, _, depth, height, width = images[0].shape
    counts = {"channel": sum(image.shape[1] for image in images), "timepoint": frames}
    size = "×".join(f"{edge:.4g}" for edge in images[0].voxel_size_xyz or ())
    print(
        f"Wrote {given['output']}: {width}×{height}×{depth} voxels of {size} {images[0].unit or 'global units'}",
        *(f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()),
        sep=", ",
    )


def _step(text: str) -> dict[str, Any]:
    if re.match(r"\s*[a-zA-Z]", text):
        native = values.choice(text, "--step", ("isotropic", "native")) == "native"
        return {"voxel_size_xyz": "native"} if native else {}
    sizes = values.numbers(text, "--step")
    if len(sizes) not in (1, 3) or min(sizes) <= 0:
        raise BigDataViewerError(f"--step takes one positive number or three, not {text!r}")
    return {"voxel_size_xyz": sizes * (3 // len(sizes))}


def _open(given: dict[str, Any]) -> "Dataset":
    """Each box of a mosaic needs cells of its own, so a small cache will do. Turned views come back to theirs."""
    import numpy as np

    from bigdataviewer.dataset import open
    from bigdataviewer.memory import usable_memory

    data, size = values.path(given["data"]), values.numbers(given["voxel_size"], "--voxel-size", 3)
    options = {"voxel_size_xyz": size, **{key: given[key] for key in ("axes", "unit", "grid")}}
    dataset = open(data, cache_bytes=min(_TILES_CACHE_BYTES, usable_memory() // 4), **options)
    first = dataset.timepoints[0]
    normals = [
        source.registration(first)[2, :3] for source in dataset.sources.values() if source.is_present(first)
    ]
    if all(np.hypot(x, y) < 0.1 * abs(z) for x, y, z in normals):
        return dataset
    dataset.close()
    return open(data, **options)


def _of_channels(
    dataset: "Dataset", setups: Sequence[int] | None, texts: list[str] | None
) -> Sequence[int] | None:
    wanted = values.names(texts, "--channel")
    if wanted is None:
        return setups
    by_name: dict[str, set[int]] = {}
    for setup in dataset.setups.values():
        attribute = setup.attributes.get("channel")
        for name in filter(None, (attribute.name if attribute else None, setup.channel_name)):
            by_name.setdefault(name, set()).add(setup.id)
    if unknown := [name for name in wanted if name not in by_name]:
        known = ", ".join(by_name) or "none"
        raise BigDataViewerError(f"{dataset.location} has no channel {unknown[0]}; it has {known}")
    others = set(dataset.setups).difference(*(by_name[name] for name in wanted))
    return [id_ for id_ in setups or dataset.setups if id_ not in others]


def _write(images: Sequence["Image"], given: dict[str, Any]) -> None:
    from bigdataviewer.exporter import export
    from bigdataviewer.exporter.formats.tiff import TiffFormat
    from bigdataviewer.exporter.output import checked_output
    from bigdataviewer.processing.spreading import spread, thread_count

    output = values.path(given["output"])
    options = {key: given[key] for key in ("format", "compression", "zarr_version")}
    checked = checked_output(output, **options)
    if not checked.has_xml and (gaps := sum(len(image.missing) for image in images)):
        message = f"{output} has zeros where a channel has no view: in {gaps} of its volumes"
        warnings.warn(message, BigDataViewerWarning, stacklevel=1)
        images = [replace(image, missing=frozenset()) for image in images]
    with cluster_client(given["scheduler"]) as client, progress_bar(f"Writing {given['output']}") as show:
        # With volumes for all, each worker writes its own. A TIFF is one file, which only this process can write.
        volumes = sum(image.shape[0] * image.shape[1] for image in images)
        if client and (volumes < max(2, thread_count(client)) or isinstance(checked.format, TiffFormat)):
            images, client = [spread(image, client) for image in images], None
        export(
            images,
            output,
            overwrite=given["overwrite"],
            progress=lambda report: show(report.fraction),
            client=client,
            **options,
        )
