"""From a path, a URL or an element of an XML to a place in a store."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from bigdataviewer.backends.chunked.stores.folder import FolderStore
from bigdataviewer.backends.chunked.stores.place import Place
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import Element, SpimData, is_url, values

ZIP_SUFFIXES = (".zip", ".ozx")

_ABSOLUTE = re.compile(r"[/\\]|[a-z]:|file:", re.IGNORECASE)


def place_at(location: str | os.PathLike[str]) -> Place:
    """A path may lead on into a zip file, as in `a.zip/labels`. A server is not asked anything yet."""
    if isinstance(location, str) and is_url(location):
        from bigdataviewer.backends.chunked.stores.server import ServerStore
        from bigdataviewer.backends.network.hosts import host_of

        host, key = host_of(location)
        parts = key.split("/")
        ends = (i + 1 for i, part in enumerate(parts) if part.lower().endswith(ZIP_SUFFIXES))
        if end := next(ends, 0):
            return _in_zip(Place(ServerStore(host), "/".join(parts[:end])), "/".join(parts[end:]))
        return Place(ServerStore(host), key)
    path = Path(os.path.abspath(location))
    if file := zip_around(path):
        return _in_zip(Place(FolderStore(str(file.parent)), file.name), path.relative_to(file).as_posix())
    return Place(FolderStore(str(path)))


def zip_around(path: Path) -> Path | None:
    """The zip file that a local path is, or leads into."""
    named = (part for part in (path, *path.parents) if part.suffix.lower() in ZIP_SUFFIXES)
    return next(filter(os.path.isfile, named), None)


def _in_zip(file: Place, key: str) -> Place:
    from bigdataviewer.backends.chunked.stores.archive import ZipStore

    return Place(ZipStore(file)) / key


def place_in_xml(data: SpimData, tag: str, kind: str) -> Place:
    """The container that a loader names: by its child `tag`, or as BigStitcher and MoBIE name a bucket."""
    loader = data.loader
    if bucket := values.optional_text(loader, "BucketName"):
        server = (values.optional_text(loader, name) for name in ("ServiceEndpoint", "SigningRegion"))
        return _in_bucket(bucket, *server) / values.text(loader, "Key")
    element = values.child(loader, tag)
    if bucket := values.optional_text(loader, "s3bucket"):
        return _in_bucket(bucket) / values.text(element)
    if remote := _on_server(data, element):
        return remote
    path = data.resolve_path(element)
    if not path.is_dir() and not zip_around(path):
        raise BigDataViewerError(f"The {kind} folder {path} does not exist")
    return place_at(path)


def _in_bucket(name: str, endpoint: str | None = None, region: str | None = None) -> Place:
    from bigdataviewer.backends.chunked.stores.server import ServerStore
    from bigdataviewer.backends.network.s3 import Bucket

    return Place(ServerStore(Bucket(name, endpoint, region)))


def _on_server(data: SpimData, element: Element) -> Place | None:
    text = values.text(element)
    if is_url(text):
        return _at_uri(text)
    if _ABSOLUTE.match(text):
        return None
    base = (element.getroottree().findtext("BasePath") or ".").strip()
    if is_url(base):
        return _at_uri(base) / unquote(text)
    if isinstance(data.location, str) and is_url(data.location):  # a local base means nothing on a server
        return (
            place_at(data.location) / ".." / ("." if _ABSOLUTE.match(base) else unquote(base)) / unquote(text)
        )
    return None


def _at_uri(uri: str) -> Place:
    """Java escapes the keys of buckets too."""
    return place_at(uri if uri.lower().startswith("http") else unquote(uri))
