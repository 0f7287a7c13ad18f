"""BigStitcher's OME-Zarr: a multiscale image for each view, placed by the XML alone."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.backends.chunked.stores import StoreVolume, open_array, read_json, require_folder
from bigdataviewer.backends.volumes import level_factors, pyramid, volume_name
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Element, SpimData, values

_DRIVERS = {".zarray": "zarr", "zarr.json": "zarr3"}


class OmeZarrLoader:
    """The format `bdv.multimg.zarr`."""

    def __init__(self, spimdata: SpimData) -> None:
        if bucket := values.optional_text(spimdata.loader, "s3bucket"):
            raise values.problem(
                spimdata.loader,
                f"is in the S3 bucket {bucket}; only local folders can be read in this format",
            )
        self._location = spimdata.location
        self._root = spimdata.resolve_path(values.child(spimdata.loader, "zarr"))
        require_folder(self._root, "OME-Zarr")
        self._groups: dict[tuple[int, int], Element] = {}
        for group in values.child(spimdata.loader, "zgroups").iterchildren("zgroup"):
            timepoint = values.integer(group, "@tp" if "tp" in group.attrib else "@timepoint")
            self._groups[timepoint, values.integer(group, "@setup")] = group

    def levels(self, timepoint: int, setup: int) -> list[Level[StoreVolume]]:
        group = self._groups.get((timepoint, setup))
        if group is None:
            raise MissingViewError(
                f"{self._location} has no <zgroup> for timepoint {timepoint} of setup {setup}"
            )
        inner = values.text(group, "@path" if "path" in group.attrib else "path")
        folder = self._root / inner.replace("\\", "/").lstrip("/")
        absent = f"{folder}, with timepoint {timepoint} of setup {setup},"
        if not folder.is_dir():
            raise MissingViewError(f"{absent} does not exist")
        names, factors = _multiscale(folder)
        indices = [int(index) for index in re.findall("-?[0-9]{1,18}", group.get("indicies", ""))]

        def open_level(level: int) -> StoreVolume | None:
            name = volume_name(folder, timepoint, setup, level)
            for path in (folder / str(level), folder / names[level]):
                for marker, driver in _DRIVERS.items():
                    if (path / marker).is_file():
                        return StoreVolume(_spatial(open_array(driver, path, name), indices, name), name)
            return None

        if levels := pyramid(factors, open_level):
            return levels
        raise MissingViewError(f"{absent} lacks the array of level 0")

    def close(self) -> None:
        """No file is open between calls."""


def _multiscale(folder: Path) -> tuple[list[str], list[Float3]]:
    """The name and the factors of each level."""
    attributes = read_json(folder / ".zattrs") or (read_json(folder / "zarr.json") or {}).get(
        "attributes", {}
    )
    try:
        datasets = attributes.get("ome", attributes)["multiscales"][0]["datasets"]
        names = [str(dataset.get("path", level)) for level, dataset in enumerate(datasets)]
        scales = [
            next(step["scale"] for step in dataset["coordinateTransformations"] if step["type"] == "scale")[
                :-4:-1
            ]
            for dataset in datasets
        ]
    except (AttributeError, LookupError, StopIteration, TypeError) as error:
        raise BigDataViewerError(f"{folder} lacks OME's multiscales, with a scale for each level") from error
    table = np.array(level_factors(scales, f"{folder}: the scales"))
    return names, level_factors(np.round(table / table[0], 4), f"{folder}: the scales")


def _spatial(array: Any, indices: list[int], name: str) -> Any:
    """Select z, y, x from t, c, z, y, x. The indices are the channel and then the time."""
    if not 3 <= array.ndim <= 5:
        raise BigDataViewerError(f"{name}: the array has {array.ndim} axes instead of 3 to 5")
    lengths = array.shape[:-3][::-1]
    for axis, (what, length) in enumerate(zip(("channel", "time"), lengths, strict=False)):
        if axis >= len(indices) and length > 1:
            raise BigDataViewerError(
                f"{name}: its <zgroup> gives no {what} index, and the array has {length}"
            )
        if axis < len(indices) and not 0 <= indices[axis] < length:
            raise MissingViewError(
                f"{name}: the array has no {what} index {indices[axis]}, only 0 to {length - 1}"
            )
    return array[(*[*indices, 0, 0][: len(lengths)][::-1], ...)]
