"""The field in which a command asks for a dataset."""

import os
from functools import lru_cache

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.forms import Field, Values
from bigdataviewer.spimdata import SpimData

_DESCRIPTIONS = ("zarr.json", ".zattrs", ".zarray", ".zgroup", "attributes.json")

GRID_FIELD = Field("grid", "tile grid (such as 3x2 10% snake)", "", remembered=False)
"""For images whose files do not say where the tiles lie."""


def location_field(key: str, label: str, old_keys: tuple[str, ...] = ()) -> Field:
    return Field(key, label, "", old_keys=old_keys, browse="open")


def required_location(values: Values, key: str) -> str:
    """Windows copies a path in quotes, and Browse can pick only a file within a Zarr or N5 folder."""
    location: str = values[key].strip()
    if location.startswith('"') and location.endswith('"'):
        location = location[1:-1]
    if not location:
        raise BigDataViewerError(f"No dataset is given; a macro names it with {key}=[path]")
    folder, name = os.path.split(location)
    return folder if os.path.isdir(folder) and name in _DESCRIPTIONS else location


def grid_of(values: Values) -> str | None:
    return values[GRID_FIELD.key].strip() or None


def status_of(location: str) -> str:
    """A line on the dataset that a half-typed path may name. It contacts no server."""
    location = location.strip()
    if not location.lower().endswith(".xml") or not os.path.isfile(location):
        return "Choose a dataset's XML file, an image file or a folder, or enter a URL."
    return _summary(location, os.path.getmtime(location))


@lru_cache(maxsize=1)
def _summary(path: str, modified: float) -> str:
    try:
        data = SpimData.load(path)
    except BigDataViewerError as error:
        return str(error).replace(path, os.path.basename(path))
    counts = {"timepoint": len(data.timepoints), "setup": len(data.setups)}
    for kind in ("angle", "channel", "illumination", "tile"):
        counts[kind] = len(
            {setup.attributes[kind] for setup in data.setups.values() if kind in setup.attributes}
        )
    return ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count)
