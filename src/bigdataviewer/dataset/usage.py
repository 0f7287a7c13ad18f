"""Which files the open datasets of this process use, so that nothing is written over them."""

import os
import weakref
from collections.abc import Iterable
from pathlib import Path

from bigdataviewer.dataset.pixels import Pixels

# Not a WeakSet, whose Python code would need a lock, and could swallow a Ctrl+C.
_open: set[weakref.ref[Pixels]] = set()


def register(pixels: Pixels) -> None:
    """Count a dataset as open until it is closed, or nothing refers to it or to its views."""
    _open.add(weakref.ref(pixels, _open.discard))


def user_of(paths: Iterable[str | os.PathLike[str]]) -> Path | None:
    """The location of an open dataset whose XML or pixels are among these files, under any name."""
    wanted = {_identity(path) for path in paths} - {None}
    datasets = [pixels.data for known in _open.copy() if (pixels := known()) and not pixels.closed]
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
