"""The series that bioformats2raw writes, with what only the OME-XML beside them says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from lxml import etree

from bigdataviewer import units
from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.backends.network.http_client import StatusError
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Image
from bigdataviewer.images.readers.containers.multiscale import Axis
from bigdataviewer.images.readers.containers.ome_zarr import MAX_CHILDREN, child_paths, noted, with_labels
from bigdataviewer.images.readers.containers.plates import present, titled
from bigdataviewer.images.readers.tiff.ome import describe_pixels
from bigdataviewer.spimdata import Element

_MAX_XML_BYTES = 2**28


def series_images(root: Node) -> list[Image]:
    group = root.child("OME", "group")
    notes: list[str] = []
    described = _ome_pixels(root, notes)
    if group and "series" in group.attributes:
        with describing(group.place):
            paths = child_paths(group.attributes["series"])
        nodes = present(root, paths, "image", notes)
    else:
        nodes = root.numbered("", "group", MAX_CHILDREN)
        paths = [str(number) for number in range(max(len(nodes), len(described), 1))]
        nodes = nodes if len(nodes) == len(paths) else present(root, paths, "image", notes)
    pixels = dict(zip(paths, described, strict=False))

    def read(path: str) -> list[Image]:
        images = with_labels(nodes[path], lazy=len(nodes) > 1, axes=_axes(pixels.get(path)))
        return _completed(images, pixels[path], len(paths) > 1) if path in pixels else images

    tiles = dict(zip(nodes, root.place.map(read, list(nodes)), strict=True))
    return noted(titled(tiles, "series ") if len(paths) > 1 else tiles[paths[0]], notes)


def _ome_pixels(root: Node, notes: list[str]) -> list[Element]:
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
        notes.append(f"{file} is not well-formed ({error}), so its names and positions are left out")
        return []


def _axes(pixels: Element | None) -> tuple[Axis, ...]:
    """For the versions that name no axes."""
    order = "" if pixels is None else pixels.get("DimensionOrder", "").lower()[::-1]
    return tuple(map(Axis, order)) if sorted(order) == sorted("tczyx") else ()


def _completed(images: list[Image], pixels: Element, several: bool) -> list[Image]:
    """What the Zarr metadata says counts first."""
    image, *labels = images
    with describing(image.name):
        known = describe_pixels(pixels, Path(image.name), several=several)
    if len(known["channels"]) == len(image.channels):
        channels = [
            replace(own, name=own.name or other.name, color=own.color or other.color)
            for own, other in zip(image.channels, known["channels"], strict=True)
        ]
        image = replace(image, channels=channels)
    times = known["times"] if len(known["times"] or ()) == image.shape[0] else None
    image = replace(image, time_step=known["time_step"] or image.time_step, times=times)
    if any(image.origin_xyz) or not known["unit"]:
        return [image, *labels]
    if image.unit is None:
        image = replace(image, voxel_size_xyz=known["voxel_size_xyz"], unit=known["unit"])
    stage = np.multiply(known["origin_xyz"], units.factor(known["unit"], image.unit) or 0)
    image = replace(image, notes=[*image.notes, *known["notes"]])
    return [replace(one, origin_xyz=float3(stage + one.origin_xyz)) for one in (image, *labels)]
