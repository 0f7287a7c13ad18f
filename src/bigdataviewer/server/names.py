"""Which datasets to serve, and under which names."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.spimdata.paths import is_url

_RESERVED = ("json", "manager")


def named_datasets(arguments: Iterable[str], list_file: Path | None = None) -> dict[str, str]:
    """Locations by name, from `NAME=DATA` or bare `DATA` arguments and from a file of `NAME<tab>DATA` lines."""
    datasets: dict[str, str] = {}
    for name, location in (*map(_split, arguments), *(_listed(list_file) if list_file else ())):
        location = without_login(location)
        if name in _RESERVED:
            raise BigDataViewerError(
                f"The name {name!r} is reserved by the protocol; choose another for {location}"
            )
        if name in ("", ".", "..") or "/" in name or "\\" in name or not name.isprintable():
            raise BigDataViewerError(
                f"{name!r} cannot be part of an address; choose another name for {location}"
            )
        if name in datasets:
            raise BigDataViewerError(
                f"{datasets[name]} and {location} are both named {name!r}; use NAME=DATA"
            )
        if not location:
            raise BigDataViewerError(f"The name {name!r} has no dataset; use NAME=DATA")
        datasets[name] = location
    if not datasets:
        raise BigDataViewerError("There is nothing to serve; name a dataset, as in: bdv serve fly=fly.xml")
    return datasets


def _split(argument: str) -> tuple[str, str]:
    name, separator, location = argument.partition("=")
    if not separator or os.path.exists(argument) or is_url(argument):
        return PurePath(without_login(argument)).stem, argument
    return name, os.path.expanduser(location)  # not every shell expands a ~ that follows =


def _listed(path: Path) -> Iterator[tuple[str, str]]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {path}: {error.strerror or error}") from error
    except UnicodeDecodeError as error:
        raise BigDataViewerError(f"{path} is not UTF-8 text") from error
    for number, line in enumerate(lines, 1):
        name, _, location = (part.strip() for part in line.partition("\t"))
        if name and location:
            yield name, location
        elif line.strip():
            message = f"{path}, line {number}: skipped, since it is not a name, a tab and a path"
            warnings.warn(message, BigDataViewerWarning, stacklevel=2)
