"""From what a user picks to a dataset: an XML, the pixel file beside one, a server's URL, or images."""

import hashlib
import os
import re
import time
import uuid
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

from bigdataviewer.backends.chunked.stores.opening import as_of
from bigdataviewer.backends.loader import Loader
from bigdataviewer.backends.network.logins import with_login, without_login
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import changed_error
from bigdataviewer.images import Image, Options, read_images
from bigdataviewer.images.locations import Location, location_of
from bigdataviewer.images.readers import containers, first_bytes, has_suffix, reader_for
from bigdataviewer.spimdata import IN_MEMORY, SpimData

_CONTAINER_FORMATS = ("bdv.n5", "bdv.n5.s3", "bdv.multimg.zarr", "bigdataviewer.images")
_MAX_NEIGHBOURS = 20  # how many XML files of other names are searched for the one that names a pixel file


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked to be opened. With it, another process opens the same."""

    data: Any
    options: Options = field(default_factory=Options)
    key: Hashable = None
    """Equal for requests that give the same pixels."""
    opened: list[int] = field(default_factory=list)
    """When Zarr or N5 was last opened by it. No stamp of a file shows that their chunks were written since."""
    as_of: int | None = None
    """That time, in another process."""
    digest: list[str] = field(default_factory=list)
    """Of the stamps of a set of image files, from when it was last opened here."""
    sent: bool = False
    """It came from another process, so the files must be as they were there."""

    @classmethod
    def of(cls, data: Any, options: Options | None = None) -> Self:
        options = options or Options()
        if (location := location_of(data)) is None:
            return cls(data, options, uuid.uuid4())
        return cls(location, options, (location, options.axes))

    def __reduce__(self) -> tuple[Any, ...]:
        data = with_login(self.data) if isinstance(self.data, str) else self.data
        moment = self.as_of or (self.opened[-1] if self.opened else None)
        key = (self.key, moment) if moment != self.as_of else self.key
        return _unpickled, (
            data,
            self.options,
            (key, *self.digest) if self.digest and not self.sent else key,
            moment,
            self.digest,
        )


def _unpickled(data: Any, options: Options, key: Hashable, moment: int | None, digest: list[str]) -> Request:
    return Request(
        without_login(data) if isinstance(data, str) else data,
        options,
        key,
        as_of=moment,
        digest=digest,
        sent=True,
    )


def describe(request: Request) -> tuple[SpimData, Callable[[], Loader]]:
    """A dataset's metadata, and how to get at its pixels later."""
    location, now = location_of(request.data), time.time_ns()
    if location is not None and (data := dataset_xml(location)):
        require_no_options(data.location, request.options)
        # A Writer marks the dataset that it still adds to with its run.
        if data.loader_format in _CONTAINER_FORMATS and not data.loader.get("run"):
            request.opened[:] = [now]
        return data, partial(_open_loader, data, request.as_of)
    from bigdataviewer.dataset.images import as_images
    from bigdataviewer.images.loader import ImagesLoader, loader_element
    from bigdataviewer.images.placing import place

    if location is not None and containers.takes(location):
        request.opened[:] = [now]
    with as_of(request.as_of):
        layout = place(request.data, request.options, read_images if isinstance(location, str) else as_images)
    _compare_files(request, {one.image for one in layout.views.values()})
    loader = None if location is None else loader_element(location, request.options.axes, layout.views)
    data = layout.titled().spimdata(location or IN_MEMORY, loader)
    return data, partial(ImagesLoader, layout.views, data.location)


def _compare_files(request: Request, images: Iterable[Image]) -> None:
    sets = {id(image.stamps): image.stamps for image in images}.values()  # the images of a set share theirs
    if states := sorted((one.size, one.modified_ns) for stamps in sets for one in stamps if one):
        digest = [hashlib.sha256(repr(states).encode()).hexdigest()]
        if request.sent and request.digest != digest:
            raise changed_error(request.data)
        request.digest[:] = digest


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
        return not location.name.lower().endswith(".ome.xml")
    if os.path.exists(location) and not (location.is_file() or location.is_dir()):
        return True  # a pipe can be read only once
    start = first_bytes(location).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and reader_for(location) is None


def _open_loader(data: SpimData, moment: int | None) -> Loader:
    from bigdataviewer.backends.registry import open_loader

    with as_of(moment):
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
    root = re.search(rb"<([A-Za-z][^\s/>]*)[\s/>]", first_bytes(xml).partition(b"<!--")[0])
    return root is not None and root[1] != b"SpimData"


def _names(data: SpimData, pixels: Path) -> bool:
    """An XML that we saved for an input does not stand in for it: the input opens as it did before."""
    return data.loader_format != "bigdataviewer.images" and any(
        path.exists() and path.samefile(pixels) for path in data.pixel_paths()
    )
