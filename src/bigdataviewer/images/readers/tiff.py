"""TIFF files: plain, ImageJ's and OME's. Series become tiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import first_bytes
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.spimdata import Element, View, add_path, new_loader, values

if TYPE_CHECKING:
    from bigdataviewer.images.placing import Placed

KIND = "TIFF"


def takes(location: Location) -> bool:
    return first_bytes(location)[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read(location: Location) -> list[Image]:
    from bigdataviewer.backends.tiff import open_tiff

    first = open_tiff(location)
    count = first.series_count
    return [
        stack_image(
            stack,
            str(location),
            voxel_size_xyz=stack.voxel_size_xyz,
            unit=stack.unit,
            channels=[
                Channel(name or None)
                for name in stack.channel_names
                if len(stack.channel_names) == stack.shape[1]
            ],
            title=f"series {series}" if count > 1 else None,
            attributes={"tile": series} if count > 1 else {},
        )
        for series, stack in enumerate([first, *(open_tiff(location, series) for series in range(1, count))])
    ]


def java_loader(location: Location, views: Mapping[View, "Placed"]) -> Element:
    loader = new_loader("spimreconstruction.filemap2", ZGrouped="false")
    files = values.add(loader, "files")
    for (timepoint, setup), placed in views.items():
        series = placed.image.attributes.get("tile", 0)
        mapping = values.add(
            files, "FileMapping", view_setup=setup, timepoint=timepoint, series=series, channel=placed.channel
        )
        add_path(mapping, "file", Path(location))
    return loader
