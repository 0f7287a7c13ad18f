"""`bdv extract`."""

import re
from typing import Annotated

from typer import Argument, Option

from bigdataviewer.cli.progress import progress_bar
from bigdataviewer.errors import BigDataViewerError


def command(
    data: Annotated[str, Argument(metavar="DATA", help="A dataset's XML or URL.")],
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
            data,
            output,
            timepoint=timepoint,
            setup=setup,
            level=level,
            start_xyz=_voxel(start, "--start"),
            stop_xyz=_voxel(stop, "--stop"),
            overwrite=overwrite,
            progress=lambda report: show(report.fraction),
        )
    print(f"Wrote {output}")


def _voxel(text: str | None, flag: str) -> list[int] | None:
    if text is not None and not re.fullmatch(r"\d{1,18}(,\s*\d{1,18}){2}", text):
        raise BigDataViewerError(f"{flag} takes three whole numbers, x,y,z, not {text!r}")
    return None if text is None else [int(number) for number in text.split(",")]
