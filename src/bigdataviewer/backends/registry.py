"""Finding the loader of a format."""

from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, PackageNotFoundError, distribution, entry_points

from bigdataviewer.backends.loader import Loader
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.threads import imported

_GROUP = "bigdataviewer.loaders"


def open_loader(data: SpimData) -> Loader:
    entry = require_format(data)
    try:
        imported(entry.module)  # a fork waits for this
        factory = entry.load()
    except (ImportError, AttributeError) as error:
        raise BigDataViewerError(
            f"{data.location}: the loader of {entry.name!r} is broken: {error}"
        ) from error
    loader: Loader = factory(data)
    return loader


def require_format(data: SpimData) -> EntryPoint:
    """The entry point of a dataset's format, or an error that lists the formats there are."""
    name = data.loader_format
    if not name:
        raise values.problem(data.loader, "lacks the attribute format")
    entry = _own().get(name) or _installed().get(name)
    if entry is None:
        known = ", ".join(sorted(_installed()))
        raise BigDataViewerError(f"{data.location}: cannot read the format {name!r}; the formats are {known}")
    return entry


@cache
def _own() -> dict[str, EntryPoint]:
    """Ours come first, which spares reading the metadata of every installed package."""
    with suppress(PackageNotFoundError):
        return {
            entry.name: entry for entry in distribution("bigdataviewer").entry_points.select(group=_GROUP)
        }
    return {}


def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=_GROUP)}
