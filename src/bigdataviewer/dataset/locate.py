"""From what a user picks to a dataset: an XML, the pixel file beside one, a server's URL, or images."""

import os
import re
import uuid
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

from bigdataviewer.backends.loader import Loader
from bigdataviewer.backends.network.logins import with_login, without_login
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images import Options, read_images
from bigdataviewer.images.locations import Location, location_of
from bigdataviewer.images.readers import containers, first_bytes, has_suffix, reader_for
from bigdataviewer.spimdata import IMAGES_FORMAT, IN_MEMORY, SpimData

_DATASET_ROOTS = (b"SpimData", b"SequenceDescription")
_MAX_NEIGHBOURS = 20  # how many XML files of other names are searched for the one that names a pixel file


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked to be opened. With it, another process opens the same."""

    data: Any
    options: Options
    key: Hashable
    """Equal for requests that name the same pixels."""

    @classmethod
    def of(cls, data: Any, options: Options | None = None) -> Self:
        options = options or Options()
        if (location := location_of(data)) is None:
            return cls(data, options, uuid.uuid4())
        return cls(location, options, (location, options.axes))

    def __reduce__(self) -> tuple[Any, ...]:
        data = with_login(self.data) if isinstance(self.data, str) else self.data
        return _unpickled, (data, self.options, self.key)


def _unpickled(data: Any, options: Options, key: Hashable) -> Request:
    return Request(without_login(data) if isinstance(data, str) else data, options, key)


def describe(request: Request) -> tuple[SpimData, Callable[[], Loader]]:
    """A dataset's metadata, and how to get at its pixels later."""
    location = location_of(request.data)
    if location is not None and (data := dataset_xml(location)):
        require_no_options(data.location, request.options)
        return data, partial(_open_loader, data)
    from bigdataviewer.dataset.images import as_images, as_stamped_images
    from bigdataviewer.images.loader import ImagesLoader, loader_element
    from bigdataviewer.images.placing import place

    read = as_stamped_images if location is None else read_images if isinstance(location, str) else as_images
    layout = place(request.data, request.options, read)
    loader = None if location is None else loader_element(location, request.options.axes, layout.views)
    data = layout.titled().spimdata(location or IN_MEMORY, loader)
    return data, partial(ImagesLoader, layout.views, data.location)


def require_no_options(dataset: object, options: Options) -> None:
    if options.given:
        raise BigDataViewerError(
            f"{dataset} is a dataset, which brings its own {' and '.join(options.given)}"
        )


def is_dataset(location: Location) -> bool:
    """Whether it is, or is named by, a dataset's XML, rather than being for a reader of images."""
    if isinstance(location, str):
        return reader_for(location) is None or _served_xml(location) is not None
    return _is_xml(location) or _xml_beside(location) is not None


def dataset_xml(location: Location) -> SpimData | None:
    if isinstance(location, str):
        return _served_xml(location)
    return SpimData.load(location) if _is_xml(location) else _xml_beside(location)


def _served_xml(url: str) -> SpimData | None:
    """None for a container of images."""
    from bigdataviewer.backends.network.remote import fetch_xml

    if containers.is_certain(url):
        return None
    try:
        return SpimData.parse(fetch_xml(url), url)
    except BigDataViewerError as error:
        if isinstance(error.__cause__, ConnectionError) or not containers.is_there(url):
            raise
    return None


def _is_xml(location: Path) -> bool:
    if location.suffix.lower() == ".xml" and not location.is_dir():
        return not location.name.lower().endswith(".ome.xml") or _root_tag(location) in _DATASET_ROOTS
    if os.path.exists(location) and not (location.is_file() or location.is_dir()):
        return True  # a pipe can be read only once
    start = first_bytes(location).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and reader_for(location) is None


def _open_loader(data: SpimData) -> Loader:
    from bigdataviewer.backends.registry import open_loader

    return open_loader(data)


def _xml_beside(pixels: Path) -> SpimData | None:
    """The XML in the same folder that names this HDF5 file or folder."""
    is_hdf5 = first_bytes(pixels).startswith(b"\x89HDF") or has_suffix(pixels, ".h5", ".hdf5")
    if not (os.path.isdir(pixels) or is_hdf5) or has_suffix(pixels, ".ims"):
        return None
    folder = Path(os.path.abspath(pixels)).parent
    # Such as a.h5, a-00-01.h5 and a.ome.zarr.
    stems = (pixels.stem, re.sub(r"-\d+-\d+$", "", pixels.stem), Path(pixels.stem).stem)
    listed_xmls = sorted(folder.glob("*.[xX][mM][lL]"))
    spelt = {xml.stem: xml for xml in listed_xmls}  # empty for a folder that may not be listed
    candidates = (spelt.get(stem, folder / f"{stem}.xml") for stem in dict.fromkeys(stems))
    namesakes = [xml for xml in candidates if xml.is_file()]
    for xml in namesakes:
        if not _is_foreign(xml) and _names(data := SpimData.load(xml), pixels):
            return data
    others = []
    beside = (xml for xml in listed_xmls if not xml.name.endswith(".settings.xml"))
    for xml in islice((xml for xml in beside if xml not in namesakes), _MAX_NEIGHBOURS):
        with suppress(BigDataViewerError):
            if not _is_foreign(xml) and _names(data := SpimData.load(xml), pixels):
                others.append(data)
    if len(others) > 1:
        listed = ", ".join(Path(data.location).name for data in others)
        raise BigDataViewerError(f"{pixels} holds the pixels of several datasets; open one of {listed}")
    return others[0] if others else None


def _is_foreign(xml: Path) -> bool:
    """Such as OME-XML. A dataset's own XML that is damaged is not passed over: it holds the registrations."""
    return _root_tag(xml) not in (*_DATASET_ROOTS, None)


def _root_tag(xml: Path) -> bytes | None:
    start = re.sub(rb"(?s)<!--.*?(?:-->|\Z)", b"", first_bytes(xml, 2**14).replace(b"\0", b""))
    root = re.search(rb"<([A-Za-z][^\s/>]*)[\s/>]", start)
    return root[1] if root else None


def _names(data: SpimData, pixels: Path) -> bool:
    """An XML that we saved for an input does not stand in for it: the input opens as it did before."""
    return data.loader_format != IMAGES_FORMAT and any(
        path.exists() and path.samefile(pixels) for path in data.pixel_paths()
    )
