"""`bdv view`."""

import os
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from bigdataviewer.cli import values
from bigdataviewer.errors import BigDataViewerError, MissingViewError

if TYPE_CHECKING:
    from bigdataviewer.dataset import Dataset

_PATIENCE_SECONDS = 3.0


def command(
    data: Annotated[
        list[str] | None,
        typer.Argument(
            help="Datasets, images, folders, patterns or URLs. Several share one window.", show_default=False
        ),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Show each timepoint as a writer finishes it.")
    ] = False,
    axes: Annotated[str | None, values.text_option("LETTERS", "The axes of an image, such as tzyx.")] = None,
    voxel_size: Annotated[str | None, values.text_option("X,Y,Z", "In place of an image's own.")] = None,
    unit: Annotated[str | None, values.text_option("NAME", "Of the voxel size, such as um.")] = None,
    grid: Annotated[
        str | None, values.text_option("LAYOUT", "Where tiles lie, such as '3x2 10% snake'.")
    ] = None,
    notify: Annotated[bool, typer.Option("--notify", hidden=True)] = False,
) -> None:
    """Browse data in a window, which offers to open some if none is given. F1 lists the keys."""
    from bigdataviewer.viewer.handle import offer_to_open, open_window
    from bigdataviewer.viewer.model.opening import closing_on_error, open_together

    def ready() -> None:
        if notify:  # tells a parent process that start-up is over
            print("ready", flush=True)

    options = {
        "axes": axes,
        "voxel_size_xyz": values.numbers(voxel_size, "--voxel-size", 3),
        "unit": unit,
        "grid": grid,
    }
    if not data:
        if follow or any(options.values()):
            raise BigDataViewerError("The options need data to act on: name a file")
        if (chosen := offer_to_open(ready)) is not None:
            chosen.wait()
        return
    locations = [values.path(each) for each in data]
    if follow:
        _await_files(locations)
    contents, state, problems = open_together(locations, **options)
    with closing_on_error(contents):
        for dataset in filter(None, (opened.dataset for opened in contents)):
            _fail_early(dataset)
    viewer = open_window(contents, state, problems, follow)
    ready()
    viewer.wait()


def _await_files(locations: list[str]) -> None:
    """A writer makes its XML only with the first finished view."""
    for location in locations:
        if location.lower().endswith(".xml") and "://" not in location and not os.path.exists(location):
            print(f"Waiting for {location} to appear. Ctrl+C gives up.", file=sys.stderr)
            while not os.path.exists(location):
                time.sleep(0.2)


def _fail_early(dataset: "Dataset") -> None:
    """Raise if the pixels are plainly out of reach. A slow answer is left for the window to wait for."""
    outcome: queue.SimpleQueue[BigDataViewerError | None] = queue.SimpleQueue()

    def probe() -> None:
        try:
            with suppress(MissingViewError):
                dataset.levels()
            outcome.put(None)
        except BigDataViewerError as error:
            outcome.put(error)

    threading.Thread(target=probe, daemon=True).start()
    with suppress(queue.Empty):
        if (error := outcome.get(timeout=_PATIENCE_SECONDS)) is not None:
            raise error
