"""`bdv info`."""

import atexit
import gc
import json
import sys
from contextlib import closing
from typing import Annotated

import typer

from bigdataviewer.cli import values


def command(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A dataset's XML or URL, or images.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
    axes: Annotated[str | None, values.text_option("LETTERS", "An image's axes, such as tzyx.")] = None,
    voxel_size: Annotated[str | None, values.text_option("X,Y,Z", "In place of an image's own.")] = None,
    unit: Annotated[str | None, values.text_option("NAME", "Of the voxel size, such as um.")] = None,
    grid: Annotated[str | None, values.text_option("LAYOUT", "Where tiles lie: '3x2 10% snake'.")] = None,
) -> None:
    """Show a dataset's timepoints, setups, pixel types and levels."""
    from bigdataviewer.dataset.info import survey, survey_text
    from bigdataviewer.dataset.locate import Request
    from bigdataviewer.dataset.pixels import Pixels
    from bigdataviewer.images import Options

    atexit.register(gc.freeze)  # the collections at exit would be a good part of the run time
    options = Options(axes, values.numbers(voxel_size, "--voxel-size", 3), unit, grid)
    with closing(Pixels(Request.of(values.path(data), options), cache_bytes=1)) as pixels:  # no chunk is read
        summary = survey(pixels)
    text = json.dumps(summary, indent=2) if as_json else survey_text(summary)
    encoding = sys.stdout.encoding or "utf-8"  # a legacy terminal cannot show every name
    print(text.encode(encoding, "backslashreplace").decode(encoding))
