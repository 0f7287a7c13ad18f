"""What a place in a container holds: an image, a plate, series, channels, or things to choose from."""

import re
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import PurePosixPath

from bigdataviewer.backends.chunked.array import describing
from bigdataviewer.backends.chunked.nodes import FILES, Node, node_at
from bigdataviewer.backends.chunked.stores import Place
from bigdataviewer.backends.chunked.stores.locate import ZIP_SUFFIXES
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.readers.containers import n5, ome_zarr, plates, series
from bigdataviewer.images.readers.numbered.names import in_order
from bigdataviewer.spimdata import Attribute

_COLLECTIONS = ("multiscales", "plate", "well", "bioformats2raw.layout")
_MAX_VISITS = 100
_CHANNELS_AT_ONCE = 4  # with their levels, as many requests as run together
_SHOWN = 20


def images_at(place: Place) -> list[Image]:
    node = node_at(place)
    if images := _declared(node) if node else None:
        return images
    group, names = node or Node(place, "n5", {}, None), _folders(place)
    if images := _numbered(group, names):
        return images
    if node is None and names and len(names) == 1 and _is_wrapper(place, names[0]):
        return images_at(place / names[0])
    if node is None and not names and place.store.requests:
        raise BigDataViewerError(
            f"{place} does not exist, or is neither OME-Zarr nor N5. Give the URL of an image itself"
        )
    held, complete = _held(place, names) if names is not None else (_consolidated(group), True)
    if names is None and not held:
        raise BigDataViewerError(
            f"{place} is a group without an image of its own. The server lists no folders, "
            "so give the URL of an image itself"
        )
    if node and complete and len(held) == 1:
        return images_at(place / held[0])
    if not held:
        files = ", ".join(files[0] for files in FILES.values())
        raise BigDataViewerError(f"{place} holds no image" + ("" if node else f": it has none of {files}"))
    listed = ", ".join(held[:_SHOWN]) + (" and more" if len(held) > _SHOWN or not complete else "")
    what = "holds several images" if node or len(held) > 1 else "has no metadata of its own, but holds"
    raise BigDataViewerError(f"{place} {what}: {listed}. Open one by its path, such as {place / held[0]}")


def _declared(node: Node) -> list[Image] | None:
    if node.metadata:
        return [n5.single_array(node)]
    if "plate" in node.attributes:
        return plates.plate_images(node)
    if "well" in node.attributes:
        return plates.well_images(node)
    if "multiscales" in node.attributes:
        image = n5.pyramid_in(node) if n5.is_cosem(node) else None
        return [image] if image else ome_zarr.with_labels(node)
    return series.series_images(node) if "bioformats2raw.layout" in node.attributes else None


def _numbered(group: Node, names: list[str] | None) -> list[Image]:
    """n5-viewer has the levels s0, s1 and so on, in the group itself or in its channels c0, c1 and so on."""
    if (names is None or "s0" in names) and (image := n5.pyramid_in(group)):
        return [image]

    def channels(paths: list[str]) -> list[Image | None]:
        return group.place.map(partial(_channel, group), paths)

    if names is None:  # count on, a few at a time, to the first that is absent
        found: list[Image | None] = []
        while all(found) and len(found) <= _MAX_VISITS:
            found += channels([f"c{len(found) + i}" for i in range(_CHANNELS_AT_ONCE)])
        found = list(takewhile(bool, found))
    else:
        found = channels(names) if all(re.fullmatch("c[0-9]+", name) for name in names) else []
    images = [image for image in found if image and image.shape[1] == 1]
    return images if len(images) == len(found) <= _MAX_VISITS else []


def _channel(group: Node, name: str) -> Image | None:
    child = group.child(name) or replace(group, place=group.place / name, attributes={})
    image = n5.pyramid_in(replace(child, attributes=group.attributes | child.attributes))
    number = int(name[1:]) + 1
    return image and replace(image, title=name, channels=[Channel(attribute=Attribute(number, str(number)))])


def _folders(place: Place) -> list[str] | None:
    names = place.folders()
    return names and in_order(name for name in names if not name.startswith((".", "__MACOSX")))


def _is_wrapper(place: Place, only: str) -> bool:
    """A zip file of a folder, or the folder in which the first bioformats2raw put `data.zarr`."""
    return only.lower().endswith((".zarr", ".n5")) or (
        not place.key and str(place).lower().endswith(ZIP_SUFFIXES)
    )


def _consolidated(group: Node) -> list[str]:
    """The paths of the images below a Zarr group, from the copy of all metadata that it may hold."""
    marked = set()
    with suppress(BigDataViewerError), describing(group.place):  # it is only a help
        if group.format == "zarr3":
            entries = (group.place.json("zarr.json") or {})["consolidated_metadata"]["metadata"]
        else:
            entries = (group.place.json(".zmetadata") or {})["metadata"]
        for path, entry in entries.items():
            attributes = entry.get("attributes") or entry
            if "shape" in entry or any(key in attributes.get("ome", attributes) for key in _COLLECTIONS):
                marked.add(PurePosixPath(path if group.format == "zarr3" else path.rpartition("/")[0]))
    inside = (path for path in marked if path.parts and ".." not in path.parts and not path.is_absolute())
    return sorted(str(path) for path in inside if marked.isdisjoint(path.parents))


def _held(place: Place, names: list[str]) -> tuple[list[str], bool]:
    """The paths of the images below a group, and whether the search came to an end."""

    def look(path: str) -> list[str] | None:
        """None for an image; otherwise the paths to search next."""
        try:
            node = node_at(place / path)
        except BigDataViewerError:
            return None  # opening it tells what is wrong
        if node and (node.metadata or any(key in node.attributes for key in _COLLECTIONS)):
            return None
        inside = _folders(place / path) or []
        return None if "s0" in inside else [f"{path}/{name}" for name in inside]

    held, waiting, visits = list[str](), deque(names), 0
    while waiting and visits < _MAX_VISITS and len(held) <= _SHOWN:
        paths = [waiting.popleft() for _ in range(min(len(waiting), _SHOWN + 1))]
        visits += len(paths)
        for path, inside in zip(paths, place.map(look, paths), strict=True):
            held += [path] * (inside is None)
            waiting.extendleft(reversed(inside or ()))
    return held, not waiting
