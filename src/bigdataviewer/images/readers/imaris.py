"""Imaris files, with their pyramids."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import has_suffix
from bigdataviewer.spimdata import Attribute, Element, View, add_path, new_loader

if TYPE_CHECKING:
    from bigdataviewer.images.placing import Placed

KIND = "Imaris"


def takes(location: Location) -> bool:
    return has_suffix(location, ".ims")


def read(location: Location) -> list[Image]:
    from bigdataviewer.backends.hdf5 import imaris

    path = Path(location)
    images = []
    descriptions = imaris.describe(path)
    for index, found in enumerate(descriptions):
        levels = partial(imaris.levels_by_position, path, index, found.timepoints, list(found.channels))
        names = {number: channel.name or f"channel {number}" for number, channel in found.channels.items()}
        images.append(
            Image(
                name=str(path),
                axes="tczyx",
                shape=(len(found.timepoints), len(found.channels), *found.size_xyz[::-1]),
                dtype=found.dtype,
                levels=levels,
                voxel_size_xyz=found.voxel_size_xyz,
                unit=found.unit,
                origin_xyz=float3(
                    c + v / 2 for c, v in zip(found.corner_xyz, found.voxel_size_xyz, strict=True)
                ),
                channels=[
                    Channel(names[n], channel.color, channel.display_range, attribute=Attribute(n, names[n]))
                    for n, channel in found.channels.items()
                ],
                timepoints=found.timepoints,
                times=found.times,
                title=f"image {index}" if len(descriptions) > 1 else None,
                attributes={"tile": index} if len(descriptions) > 1 else {},
                files=[path],
            )
        )
    return images


def java_loader(location: Location, views: Mapping[View, "Placed"]) -> Element | None:
    """Java reads the first image only, and takes a setup's id for its channel."""
    for (_, setup), placed in views.items():
        number = placed.image.channel(placed.channel).attribute
        if placed.image.title or not number or number.id != setup:
            return None
    loader = new_loader("ims")
    add_path(loader, "ims", Path(location))
    return loader
