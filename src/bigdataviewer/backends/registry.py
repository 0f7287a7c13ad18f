"""Finding the loader of a format."""

from contextlib import suppress
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from bigdataviewer.backends.loader import Loader
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.threads import imported

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "bigdataviewer.loaders"


def open_loader(data: SpimData) -> Loader:
    target = require_format(data)
    try:
        imported(target.partition(":")[0])  # a fork waits for this
        factory = resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise BigDataViewerError(
            f"{data.location}: the loader of {data.loader_format!r} is broken: {error}"
        ) from error
    loader: Loader = factory(data)
    return loader


def require_format(data: SpimData) -> str:
    """The `module:name` of a dataset's loader, or an error that lists the formats there are."""
    name = data.loader_format
    if not name:
        raise values.problem(data.loader, "lacks the attribute format")
    if name == "bdv.hdf5":  # importing what reads entry points would be a tenth of `bdv info`
        return "bigdataviewer.backends.hdf5:Hdf5Loader"
    entry = _own().get(name) or _installed().get(name)
    if entry is None:
        known = ", ".join(sorted(_installed()))
        raise BigDataViewerError(f"{data.location}: cannot read the format {name!r}; the formats are {known}")
    return f"{entry.module}:{entry.attr}"


@cache
def _own() -> dict[str, "EntryPoint"]:
    """Ours come first, which spares reading the metadata of every installed package."""
    from importlib.metadata import PackageNotFoundError, distribution

    with suppress(PackageNotFoundError):
        return {
            entry.name: entry for entry in distribution("bigdataviewer").entry_points.select(group=_GROUP)
        }
    return {}


def _installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=_GROUP)}
