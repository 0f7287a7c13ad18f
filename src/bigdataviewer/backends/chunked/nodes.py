"""The groups and arrays of a container, whichever of Zarr 2, Zarr 3 and N5 it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from bigdataviewer.backends.chunked.array import Array
from bigdataviewer.backends.chunked.n5_array import n5_array
from bigdataviewer.backends.chunked.stores import Json, Place
from bigdataviewer.backends.chunked.zarr_array import zarr2_array, zarr3_array
from bigdataviewer.backends.network.http_client import StatusError
from bigdataviewer.errors import BigDataViewerError

Format: TypeAlias = Literal["zarr3", "zarr2", "n5"]
Kind: TypeAlias = Literal["group", "array", None]

_AT_ONCE = 8
FILES: dict[Format, tuple[str, ...]] = {
    "zarr3": ("zarr.json",),
    "zarr2": (".zattrs", ".zarray", ".zgroup"),
    "n5": ("attributes.json",),
}
_ARRAYS = {"zarr3": zarr3_array, "zarr2": zarr2_array, "n5": n5_array}


@dataclass(frozen=True)
class Node:
    place: Place
    format: Format
    attributes: Json
    """With those of OME-Zarr 0.5 moved up to where 0.4 has them."""
    metadata: Json | None
    """Of an array; None for a group."""
    hides_absence: bool = False
    """Whether the server answers 403 for files that it lacks, as a bucket does that may not be listed."""

    def array(self, name: str | None = None) -> Array:
        if self.metadata is None:
            raise BigDataViewerError(f"{self.place} is a group, where an array should be")
        return _ARRAYS[self.format](self.place, self.metadata, name or str(self.place))

    def child(self, path: str, kind: Kind = None) -> "Node | None":
        """Knowing the kind saves requests, but a Zarr 2 array then comes without its attributes."""
        files = FILES[self.format]
        if self.format == "zarr2" and kind:
            files = (".zattrs",) if kind == "group" else (".zarray",)
        return _read(self.place / path, files, self.hides_absence)

    def numbered(self, prefix: str, kind: Kind, most: int) -> dict[str, "Node"]:
        """The children that count from 0, up to the first that is absent. Needs no listing."""
        found: dict[str, Node] = {}
        while len(found) < most:
            names = [f"{prefix}{number}" for number in range(len(found), min(most, len(found) + _AT_ONCE))]
            for name, node in zip(
                names, self.place.map(lambda name: self.child(name, kind), names), strict=True
            ):
                if node is None:
                    return found
                found[name] = node
        return found


def node_at(place: Place, formats: Sequence[Format] = ("zarr3", "zarr2", "n5")) -> Node | None:
    """None if the place has no metadata."""
    return _read(place, [file for name in formats for file in FILES[name]], False)


def _read(place: Place, files: Sequence[str], hides_absence: bool) -> Node | None:
    refusals: list[StatusError] = []

    def read(file: str) -> Json | None:
        try:
            return place.json(file)
        except StatusError as error:
            if error.status != 403:
                raise
            refusals.append(error)
            return None

    found = {file: json for file, json in zip(files, place.map(read, files), strict=True) if json is not None}
    if not found:
        if refusals and not hides_absence:
            raise min(refusals, key=str)
        return None
    kind = next(name for name, names in FILES.items() if found.keys() & set(names))
    if kind == "zarr3":
        attributes = found["zarr.json"].get("attributes")
        metadata = found["zarr.json"] if "shape" in found["zarr.json"] else None
    elif kind == "zarr2":
        attributes, metadata = found.get(".zattrs"), found.get(".zarray")
    else:
        attributes = found["attributes.json"]
        metadata = attributes if "dimensions" in attributes and "dataType" in attributes else None
    attributes = attributes if isinstance(attributes, dict) else {}
    if isinstance(attributes.get("ome"), dict):
        attributes = attributes | attributes["ome"]
    return Node(place, kind, attributes, metadata, hides_absence or bool(refusals))
