"""`bdv view`."""

import queue
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from bigdataviewer.errors import BigDataViewerError, MissingViewError

if TYPE_CHECKING:
    from bigdataviewer.dataset import Dataset

_PATIENCE_SECONDS = 3.0


def command(
    data: Annotated[str, typer.Argument(help="An XML, TIFF or Imaris file, or the URL of a dataset.")],
    notify: Annotated[bool, typer.Option("--notify", hidden=True)] = False,
) -> None:
    """Browse a dataset in a window. F1 lists the keys."""
    from bigdataviewer.viewer.handle import open_window
    from bigdataviewer.viewer.opening import open_any

    opened = open_any(data)
    try:
        if opened.dataset is not None:
            _fail_early(opened.dataset)
    except BigDataViewerError:
        opened.close()
        raise
    viewer = open_window(opened, {})
    if notify:  # tells a parent process that start-up is over
        print("ready", flush=True)
    viewer.wait()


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
