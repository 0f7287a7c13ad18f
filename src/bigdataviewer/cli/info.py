"""`bdv info`."""

import atexit
import gc
import json
import sys
from contextlib import closing
from typing import Annotated

import typer


def command(
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A dataset's XML or URL, or a TIFF or .ims file.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Show a dataset's timepoints, setups, pixel types and levels."""
    from bigdataviewer.dataset.info import survey, survey_text
    from bigdataviewer.dataset.locate import Request
    from bigdataviewer.dataset.pixels import Pixels

    atexit.register(gc.freeze)  # the collections at exit would be a good part of the run time
    with closing(Pixels(Request.of(data), cache_bytes=1)) as pixels:  # no chunk is read
        summary = survey(pixels)
    text = json.dumps(summary, indent=2) if as_json else survey_text(summary)
    encoding = sys.stdout.encoding or "utf-8"  # a legacy terminal cannot show every name
    print(text.encode(encoding, "backslashreplace").decode(encoding))
