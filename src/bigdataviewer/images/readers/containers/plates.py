"""The wells of an OME-Zarr plate and their fields, laid out as a grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Image
from bigdataviewer.images.readers.containers.ome_zarr import child_paths, noted, with_labels

Tiles: TypeAlias = dict[str, list[Image]]
"""By path: an image, and then its label images."""

_WELL_PITCH = 1.1  # of the largest well's extent
_FIELD_PITCH = 1.02


def plate_images(plate: Node) -> list[Image]:
    with describing(plate.place):
        cells = _cells(plate.attributes["plate"])
    notes: list[str] = []
    wells = present(plate, list(cells), "well", notes)
    fields = [f"{path}/{field}" for path, well in wells.items() for field in _fields(well)]
    by_well: dict[str, Tiles] = {}
    for path, images in _read(plate, fields, notes).items():
        well = next(part for part in _parents(path) if part in wells)
        by_well.setdefault(well, {})[path] = images
    by_well = {well: _arranged(tiles) for well, tiles in by_well.items()}
    pitch = _WELL_PITCH * np.max(
        [_box(images[0])[1] for tiles in by_well.values() for images in tiles.values()], 0
    )
    placed = {
        path: _moved(images, pitch * cells[well])
        for well, tiles in by_well.items()
        for path, images in tiles.items()
    }
    return noted(titled(placed), notes)


def well_images(well: Node) -> list[Image]:
    notes: list[str] = []
    return noted(titled(_arranged(_read(well, _fields(well), notes))), notes)


def titled(tiles: Tiles, prefix: str = "") -> list[Image]:
    return [
        replace(image, title=prefix + "/".join(filter(None, (path, image.title))), attributes={"tile": path})
        for path, images in tiles.items()
        for image in images
    ]


def _cells(plate: dict[str, Any]) -> dict[str, tuple[int, int]]:
    """Each well's column and row. Its path counts before its indices, which some writers swap."""
    rows, columns = (
        {str(entry["name"]): i for i, entry in enumerate(plate.get(key) or ())} for key in ("rows", "columns")
    )
    cells = {}
    child_paths(plate["wells"])  # checks their number
    for well in plate["wells"]:
        (path,) = child_paths([well])
        row, _, column = path.partition("/")
        if row in rows and column in columns:
            cells[path] = columns[column], rows[row]
        else:
            x, y = (int(well.get(f"{axis}Index", well.get(f"{axis}_index"))) for axis in ("column", "row"))
            cells[path] = x, y
    return cells


def _fields(well: Node) -> list[str]:
    with describing(well.place):
        return child_paths(well.attributes["well"]["images"])


def _parents(path: str) -> list[str]:
    return [path.rsplit("/", depth)[0] for depth in range(1, path.count("/") + 1)]


def present(group: Node, paths: Sequence[str], kind: str, notes: list[str]) -> dict[str, Node]:
    """An acquisition that was stopped leaves a plate that declares more than it has."""
    nodes = group.place.map(lambda path: group.child(path, "group"), paths)
    found = {path: node for path, node in zip(paths, nodes, strict=True) if node and node.attributes}
    if not found:
        raise BigDataViewerError(f"{group.place} holds no {kind}, of the {len(paths)} that it declares")
    if absent := [path for path in paths if path not in found]:
        notes.append(f"{group.place} lacks {len(absent)} of its {len(paths)} {kind}s, such as {absent[0]}")
    return found


def _read(group: Node, paths: Sequence[str], notes: list[str]) -> Tiles:
    def read(node: Node) -> list[Image]:
        try:
            return with_labels(node, lazy=True)
        except MissingViewError as error:
            unwritten.append(str(error))
            return []

    nodes, unwritten = present(group, paths, "field", notes), list[str]()
    images = group.place.map(read, list(nodes.values()))
    if not any(images):
        raise BigDataViewerError(min(unwritten))
    if unwritten:
        notes.append(f"{min(unwritten)}. Fields that are left out for this: {len(unwritten)}")
    return {path: found for path, found in zip(nodes, images, strict=True) if found}


def _arranged(fields: Tiles) -> Tiles:
    """A well's fields from the origin on: as their translations say, or side by side if those are all the same."""
    boxes = np.array([_box(images[0]) for images in fields.values()])
    starts = boxes[:, 0]
    if (starts != starts[0]).any():
        shifts = np.broadcast_to(-starts.min(axis=0), starts.shape)
    else:
        rows, columns = np.divmod(np.arange(len(fields)), math.ceil(math.sqrt(len(fields))))
        shifts = np.column_stack([columns, rows]) * _FIELD_PITCH * (boxes[:, 1] - starts).max(axis=0) - starts
    return {path: _moved(images, shift) for (path, images), shift in zip(fields.items(), shifts, strict=True)}


def _box(image: Image) -> NDArray[np.float64]:
    """The least and the greatest x and y."""
    start = np.array(image.origin_xyz[:2])
    return np.sort(
        [start, start + np.multiply((image.voxel_size_xyz or (1, 1))[:2], image.shape[:2:-1])], axis=0
    )


def _moved(images: list[Image], shift_xy: NDArray[np.float64]) -> list[Image]:
    return [
        replace(image, origin_xyz=float3(np.add(image.origin_xyz, (*shift_xy, 0))), laid_out=True)
        for image in images
    ]
