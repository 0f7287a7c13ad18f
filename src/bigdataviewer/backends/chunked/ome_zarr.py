"""BigStitcher's OME-Zarr: a multiscale image for each view, placed by the XML alone."""

import re

import numpy as np

from bigdataviewer.backends.chunked.array import Array, ArrayVolume
from bigdataviewer.backends.chunked.nodes import Node, node_at
from bigdataviewer.backends.chunked.stores import place_in_xml
from bigdataviewer.backends.volumes import level_factors, pyramid, volume_name
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Element, SpimData, values


class OmeZarrLoader:
    """The format `bdv.multimg.zarr`."""

    def __init__(self, spimdata: SpimData) -> None:
        self._location = spimdata.location
        self._root = place_in_xml(spimdata, "zarr", "OME-Zarr")
        self._groups: dict[tuple[int, int], Element] = {}
        for group in values.child(spimdata.loader, "zgroups").iterchildren("zgroup"):
            timepoint = values.integer(group, "@tp" if "tp" in group.attrib else "@timepoint")
            self._groups[timepoint, values.integer(group, "@setup")] = group

    def levels(self, timepoint: int, setup: int) -> list[Level[ArrayVolume]]:
        group = self._groups.get((timepoint, setup))
        if group is None:
            raise MissingViewError(
                f"{self._location} has no <zgroup> for timepoint {timepoint} of setup {setup}"
            )
        inner = values.text(group, "@path" if "path" in group.attrib else "path")
        folder = self._root / inner
        absent = f"{folder}, with timepoint {timepoint} of setup {setup},"
        node = node_at(folder, ("zarr3", "zarr2"))
        if node is None:
            raise MissingViewError(f"{absent} does not exist")
        names, factors = _multiscale(node)
        indices = [int(index) for index in re.findall("-?[0-9]{1,18}", group.get("indicies", ""))]

        def open_level(level: int) -> ArrayVolume | None:
            name = volume_name(folder, timepoint, setup, level)
            for path in dict.fromkeys([names[level], str(level)]):  # Java looks only at the second
                if (child := node.child(path, "array")) and child.metadata:
                    return _spatial(child.array(name), indices, name)
            return None

        if levels := pyramid(factors, folder.map(open_level, range(len(factors))).__getitem__):
            return levels
        raise MissingViewError(f"{absent} lacks the array of level 0")

    def close(self) -> None:
        self._root.store.close()


def _multiscale(node: Node) -> tuple[list[str], list[Float3]]:
    """The name and the factors of each level."""
    folder = node.place
    try:
        datasets = node.attributes["multiscales"][0]["datasets"]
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


def _spatial(array: Array, indices: list[int], name: str) -> ArrayVolume:
    """Select z, y, x from t, c, z, y, x. The indices are the channel and then the time."""
    axes = len(array.shape)
    if not 3 <= axes <= 5:
        raise BigDataViewerError(f"{name}: the array has {axes} axes instead of 3 to 5")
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
    picked = dict(zip(reversed(range(len(lengths))), indices, strict=False))
    return ArrayVolume(array, name, range(axes - 3, axes), picked)
