"""The series that bioformats2raw writes, with what only the OME-XML beside them says."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lxml import etree

from bigdataviewer import units
from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.backends.network.http_client import StatusError
from bigdataviewer.errors import BigDataViewerWarning
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.readers.containers.multiscale import Axis, vector
from bigdataviewer.images.readers.containers.ome_zarr import MAX_CHILDREN, child_paths, with_labels
from bigdataviewer.images.readers.containers.plates import as_tiles, present
from bigdataviewer.spimdata import Element

_MAX_XML_BYTES = 2**28


def series_images(root: Node) -> list[Image]:
    group = root.child("OME", "group")
    described = _ome_pixels(root)
    if group and "series" in group.attributes:
        with describing(group.place):
            paths = child_paths(group.attributes["series"])
        nodes = present(root, paths, "image")
    else:
        nodes = root.numbered("", "group", MAX_CHILDREN)
        paths = [str(number) for number in range(max(len(nodes), len(described), 1))]
        nodes = nodes if len(nodes) == len(paths) else present(root, paths, "image")
    pixels = dict(zip(paths, described, strict=False))

    def read(path: str) -> list[Image]:
        images = with_labels(nodes[path], lazy=len(nodes) > 1, axes=_axes(pixels.get(path)))
        return _completed(images, pixels[path]) if path in pixels else images

    tiles = dict(zip(nodes, root.place.map(read, list(nodes)), strict=True))
    return as_tiles(tiles, "series ") if len(paths) > 1 else tiles[paths[0]]


def _ome_pixels(root: Node) -> list[Element]:
    """The <Pixels> of each series."""
    first_layout = root.attributes["bioformats2raw.layout"] == 1
    file = root.place / (".." if first_layout else "OME") / "METADATA.ome.xml"
    try:
        content = file.store.read(file.key, _MAX_XML_BYTES, watch=False)
        parser = etree.XMLParser(resolve_entities=False)
        return (
            [] if content is None else etree.fromstring(bytes(content), parser).findall("{*}Image/{*}Pixels")
        )
    except StatusError as error:
        if error.status == 403 and root.hides_absence:
            return []
        raise
    except etree.XMLSyntaxError as error:
        message = f"{file} is not well-formed ({error}), so its names and positions are left out"
        warnings.warn(message, BigDataViewerWarning, stacklevel=2)
        return []


def _axes(pixels: Element | None) -> tuple[Axis, ...]:
    """For the versions that name no axes."""
    order = "" if pixels is None else pixels.get("DimensionOrder", "").lower()[::-1]
    return tuple(map(Axis, order)) if sorted(order) == sorted("tczyx") else ()


def _completed(images: Sequence[Image], pixels: Element) -> list[Image]:
    """What the Zarr metadata says counts first."""
    image = images[0]
    if image.unit is None:
        sizes = [_number(pixels, f"PhysicalSize{axis}") for axis in "XYZ"]
        size, unit = units.in_one_unit(
            sizes, [pixels.get(f"PhysicalSize{a}Unit", "µm") for a in "XYZ"], image.name
        )
        image = (
            replace(image, voxel_size_xyz=size, unit=unit) if size and not any(image.origin_xyz) else image
        )
    step = units.seconds(_number(pixels, "TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    channels, listed = list(image.channels), pixels.findall("{*}Channel")
    if len(listed) == len(channels):
        channels = [_channel(channel, element) for channel, element in zip(channels, listed, strict=True)]
    images = [replace(image, channels=channels, time_step=image.time_step or step or None), *images[1:]]
    planes = pixels.iterfind("{*}Plane")
    plane = next((plane for plane in planes if plane.get("TheZ", "0") == "0"), None)
    if plane is None or any(image.origin_xyz) or image.unit is None:
        return list(images)
    # Bio-Formats calls the unit "reference frame" where a file names none; those are micrometres.
    stage = [
        (_number(plane, f"Position{axis}") or 0)
        * (units.factor(units.symbol(plane.get(f"Position{axis}Unit")) or "µm", image.unit) or 0)
        for axis in "XYZ"
    ]
    return [
        replace(one, origin_xyz=float3([a + b for a, b in zip(one.origin_xyz, stage, strict=True)]))
        for one in images
    ]


def _channel(channel: Channel, element: Element) -> Channel:
    color = channel.color
    if color is None and (rgba := _number(element, "Color")) is not None:
        red, green, blue, _ = (int(rgba) % 2**32).to_bytes(4)
        color = red, green, blue
    return replace(channel, name=channel.name or element.get("Name") or None, color=color)


def _number(element: Element, name: str) -> float | None:
    with suppress(ValueError, TypeError):
        return vector([element.get(name)])[0]
    return None
