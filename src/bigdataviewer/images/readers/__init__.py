"""A module for each kind of file. To add a format, add a module that is a `Reader`."""

import os
import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import patiently
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location

_WITH_PART = re.compile(r"(?P<file>.+?\.(?:h5|hdf5|hdf|czi)):(?P<part>.+)", re.IGNORECASE)


class Reader(Protocol):
    """All readers are imported to ask them, so each imports its library only when it reads.

    One with `GENERAL = True` is asked after the others. One with a function `java_loader(location, views)` may
    return the `ImageLoader` element by which Java reads the same views, for `Dataset.save`.
    """

    KIND: str
    """For messages, such as "TIFF"."""

    def takes(self, location: Location) -> bool:
        """Whether it is of this kind, by its name and first bytes. It need not exist."""

    def read(self, location: Location) -> list[Image]:
        """At least one image. Several have distinct titles, and attributes that tell them apart."""


def reader_for(location: Location) -> Reader | None:
    return next((reader for reader in _readers() if reader.takes(location)), None)


def require_reader(location: Location) -> Reader:
    if reader := reader_for(location):
        return reader
    if isinstance(location, Path) and not os.access(location, os.R_OK):
        raise BigDataViewerError(
            f"{location} {'cannot be read' if os.path.exists(location) else 'does not exist'}"
        )
    kinds = ", ".join(reader.KIND for reader in _readers())
    what = "a folder" if os.path.isdir(location) else "a file"
    raise BigDataViewerError(
        f"{location} is {what} of an unknown kind. These can be read: a dataset's XML, {kinds}"
    )


def split_part(location: Location) -> tuple[Location, str | None]:
    """The file, and what follows its name after a colon, as in `data.h5:/name`."""
    match = _WITH_PART.fullmatch(location.as_posix()) if isinstance(location, Path) else None
    return (Path(match["file"]), match["part"]) if match else (location, None)


def first_bytes(location: Location, count: int = 512) -> bytes:
    """Empty for all but a regular file that can be read."""
    try:
        if isinstance(location, Path) and location.is_file():
            with patiently(lambda: location.open("rb")) as file:
                return file.read(count)
    except (OSError, ValueError):
        pass
    return b""


def has_suffix(location: Location, *suffixes: str) -> bool:
    """Whether this is a local file whose name ends so, in any letter case."""
    return (
        isinstance(location, Path) and location.name.lower().endswith(suffixes) and os.path.isfile(location)
    )


@cache
def _readers() -> list[Reader]:
    modules = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    readers = sorted(modules, key=lambda module: getattr(module, "GENERAL", False))
    return [cast(Reader, module) for module in readers if hasattr(module, "takes")]
