"""TIFF files: plain, ImageJ's, OME's and Micro-Manager's. Series and stage positions become tiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bigdataviewer.backends.volumes import reading
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import first_bytes, has_suffix
from bigdataviewer.spimdata import Attribute, Element, View, add_path, new_loader, values

if TYPE_CHECKING:
    from bigdataviewer.images.placing import Placed

KIND = "TIFF"
SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk")


def takes(location: Location) -> bool:
    is_tiff = first_bytes(location)[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    return is_tiff or has_suffix(location, ".ome", ".ome.xml")


def read(location: Location, *, alone: bool = False) -> list[Image]:
    """Any file of a set gives the whole set. With `alone`, it gives only the planes that it holds itself."""
    from bigdataviewer.backends.tiff.files import open_alone
    from bigdataviewer.images.readers.tiff import imagej, micromanager, ome

    path = Path(location)
    with reading(f"Cannot read {path}"):
        if has_suffix(path, ".ome", ".ome.xml"):
            return ome.read_companion(path)
        with open_alone(path) as file:
            images = micromanager.read(path, file, alone) or ome.read(path, file, alone)
            return images or [micromanager.with_plane_metadata(imagej.read(path, file), file)]


def java_loader(location: Location, views: Mapping[View, "Placed"]) -> Element:
    loader = new_loader("spimreconstruction.filemap2", ZGrouped="false")
    files = values.add(loader, "files")
    for (timepoint, setup), placed in views.items():
        tile = placed.image.attributes.get("tile", 0)
        series = tile.id if isinstance(tile, Attribute) else tile
        mapping = values.add(
            files, "FileMapping", view_setup=setup, timepoint=timepoint, series=series, channel=placed.channel
        )
        add_path(mapping, "file", Path(location))
    return loader
