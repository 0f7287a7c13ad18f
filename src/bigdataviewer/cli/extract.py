"""`bdv extract`."""

from typing import Annotated

from typer import Argument, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.progress import progress_bar


def command(
    data: Annotated[str, Argument(metavar="DATA", help="Whatever can be opened.")],
    output: Annotated[str, Argument(metavar="OUT.tif")],
    timepoint: Annotated[int | None, Option(metavar="ID", help="[default: the setup's first]")] = None,
    setup: Annotated[int | None, Option(metavar="ID", help="[default: the first]")] = None,
    level: Annotated[int, Option(metavar="N", help="0 is the full resolution.")] = 0,
    start: Annotated[
        str | None, Option(metavar="X,Y,Z", help="The first voxel of a crop, in the level.")
    ] = None,
    stop: Annotated[str | None, Option(metavar="X,Y,Z", help="The first voxel beyond the crop.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file of this name.")] = False,
) -> None:
    """Write a view, a level or a crop as a calibrated ImageJ TIFF."""
    from bigdataviewer.exporter import extract

    with progress_bar(f"Writing {output}") as show:
        extract(
            values.path(data),
            values.path(output),
            timepoint=timepoint,
            setup=setup,
            level=level,
            start_xyz=values.integers(start, "--start", 3),
            stop_xyz=values.integers(stop, "--stop", 3),
            overwrite=overwrite,
            progress=lambda report: show(report.fraction),
        )
    print(f"Wrote {output}")
