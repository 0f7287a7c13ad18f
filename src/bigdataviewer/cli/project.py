"""`bdv project`."""

from enum import StrEnum
from typing import Annotated, Any

from typer import Option

from bigdataviewer.cli import fuse
from bigdataviewer.cli.export import CompressionOption, FormatOption, ZarrVersionOption
from bigdataviewer.cli.values import choice_option


class Axis(StrEnum):
    Z = "z"
    Y = "y"
    X = "x"


class Projection(StrEnum):
    MAX = "max"
    MIN = "min"
    MEAN = "mean"
    SUM = "sum"


def command(
    data: fuse.Data,
    output: fuse.Output,
    axis: Annotated[Axis, choice_option("The global axis to project along.")] = Axis.Z,
    projection: Annotated[Projection, choice_option()] = Projection.MAX,
    fusion: fuse.Fusing = fuse.Fusion.BLEND,
    step: Annotated[str, Option(metavar="SIZE", help=fuse.STEP)] = "native",
    bounds: fuse.Bounds = None,
    interpolation: fuse.Interpolating = fuse.Interpolation.LINEAR,
    timepoints: fuse.Timepoints = None,
    setups: fuse.Setups = None,
    channel: fuse.Channels = None,
    one_channel: fuse.OneChannel = False,
    labels: fuse.Labels = False,
    axes: fuse.Axes = None,
    voxel_size: fuse.VoxelSize = None,
    unit: fuse.Unit = None,
    grid: fuse.Grid = None,
    format: FormatOption = None,
    compression: CompressionOption = None,
    zarr_version: ZarrVersionOption = None,
    scheduler: fuse.Scheduler = None,
    overwrite: fuse.Overwrite = False,
) -> None:
    """Project each channel and timepoint onto a plane, fusing its views on the way."""
    given = dict(locals())
    from bigdataviewer.processing.projection import projected_image

    how: Any = projection.value
    fuse.write_fused(given, lambda image: projected_image(image, axis.value, how))
