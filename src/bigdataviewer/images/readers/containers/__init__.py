"""OME-Zarr and N5 without an XML: in a folder, in a zip file, on a web server or in a bucket."""

import os
import re
from dataclasses import replace
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location

KIND = "OME-Zarr, N5"

_METADATA = ("zarr.json", ".zattrs", ".zarray", ".zgroup", "attributes.json")
_INSIDE = (*_METADATA, "s0/attributes.json", "c0/s0/attributes.json", "data.zarr/.zgroup")
_NAME = re.compile(r"\.(zarr|n5|zip|ozx)(?=[/?#]|\Z)", re.IGNORECASE)
_XML = re.compile(r"[^?#]*\.xml(?:[?#]|\Z)", re.IGNORECASE)


def takes(location: Location) -> bool:
    if isinstance(location, str):
        return not _XML.match(location)
    if location.name in _METADATA or any(os.path.isfile(location / name) for name in _INSIDE):
        return True
    if not _NAME.search(location.as_posix()):
        return False
    from bigdataviewer.backends.chunked.stores import zip_around

    if os.path.isdir(location):  # a group of N5 needs no metadata
        return bool(re.search(r"\.(n5(/|\Z)|zarr\Z)", location.as_posix().lower()))
    return zip_around(location) is not None


def is_certain(url: str) -> bool:
    """Whether a URL cannot be that of a dataset on a BigDataServer, whose name may well end in .n5."""
    return takes(url) and (not url.lower().startswith("http") or bool({"zip", "ozx"} & set(_suffixes(url))))


def is_there(url: str) -> bool:
    """Whether a URL that gave no XML names a container, by its look or else by the server's word."""
    from bigdataviewer.backends.chunked.nodes import node_at
    from bigdataviewer.backends.chunked.stores import place_at

    try:
        return takes(url) and bool(_suffixes(url) or node_at(place_at(url)))
    except BigDataViewerError:
        return False


def _suffixes(url: str) -> list[str]:
    return _NAME.findall(url.lower().partition("://")[2].partition("/")[2])


def read(location: Location) -> list[Image]:
    from bigdataviewer.backends.chunked.stores import place_at, zip_around
    from bigdataviewer.images.readers.containers.finding import images_at

    if isinstance(location, Path):
        if location.name in _METADATA:  # all that a file dialog can pick
            location = location.parent
        files = [zip_around(location) or location]
        return [replace(image, files=files) for image in images_at(place_at(location))]
    place = place_at(location)
    return images_at(place / ".." if place.key.rpartition("/")[2] in _METADATA else place)
