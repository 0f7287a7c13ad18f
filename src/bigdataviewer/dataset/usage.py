"""Which files the open datasets of this process use, so that nothing is written over them."""

import os
import threading
import weakref
from collections.abc import Iterable
from pathlib import Path

from bigdataviewer.dataset.pixels import Pixels

_open: weakref.WeakSet[Pixels] = weakref.WeakSet()
_lock = threading.Lock()


def register(pixels: Pixels) -> None:
    """Count a dataset as open until it is closed, or nothing refers to it or to its views."""
    with _lock:
        _open.add(pixels)


def user_of(paths: Iterable[str | os.PathLike[str]]) -> Path | None:
    """The location of an open dataset whose XML or pixels are among these files, under any name."""
    wanted = {_identity(path) for path in paths} - {None}
    with _lock:
        datasets = [pixels.data for pixels in _open if not pixels.closed]
    for data in datasets if wanted else ():
        if isinstance(data.location, Path) and wanted & set(
            map(_identity, [data.location, *data.pixel_paths()])
        ):
            return data.location
    return None


def _identity(path: str | os.PathLike[str]) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return None
    # Some shares have no inodes.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
