"""From what a user picks to a dataset: an XML, a URL, a plain image, or the pixel file beside an XML."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from urllib.parse import urlsplit

from bigdataviewer.backends.loader import Loader
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import SpimData, is_url

_HDF5_MAGIC = b"\x89HDF"
_TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MAX_NEIGHBOURS = 20  # how many XML files of other names are searched for the one that names a pixel file


def describe(location: str | os.PathLike[str]) -> tuple[SpimData, Callable[[], Loader]]:
    """A dataset's metadata, and how to get at its pixels later."""
    if not isinstance(location, str | os.PathLike):
        raise BigDataViewerError(f"A dataset is opened by path or URL, not from a {type(location).__name__}")
    if isinstance(location, str) and is_url(location):
        from bigdataviewer.backends.network.remote import fetch_xml

        data = SpimData.parse(fetch_xml(location), location)
        return data, partial(_open_loader, data)
    path = _local_path(os.fspath(location))
    magic = _magic(path)
    if magic in _TIFF_MAGICS or (magic is not None and path.suffix.lower() == ".ims"):
        from bigdataviewer.backends import plain

        if described := plain.describe(path):
            return described
    is_pixels = magic in (_HDF5_MAGIC, None) or path.suffix.lower() in (".h5", ".hdf5")
    data = _xml_beside(path) if is_pixels else SpimData.load(path)
    return data, partial(_open_loader, data)


def _open_loader(data: SpimData) -> Loader:
    from bigdataviewer.backends.registry import open_loader

    return open_loader(data)


def _local_path(location: str) -> Path:
    if location.startswith("file:/"):
        from urllib.request import url2pathname

        parts = urlsplit(location)
        host = "" if parts.netloc in ("", "localhost") else f"//{parts.netloc}"
        location = url2pathname(host + parts.path)
    return Path(os.path.expanduser(location))


def _magic(path: Path) -> bytes | None:
    """A file's first bytes, or None for a folder."""
    try:
        if path.is_dir():
            return None
        if path.exists() and not path.is_file():  # a pipe can be read only once
            return b""
        with path.open("rb") as file:
            return file.read(4)
    except (OSError, ValueError) as error:
        raise BigDataViewerError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from error


def _xml_beside(pixels: Path) -> SpimData:
    """The XML in the same folder that names this pixel file."""
    folder = Path(os.path.abspath(pixels)).parent
    # Such as a.h5, a-00-01.h5 and a.ome.zarr.
    stems = (
        pixels.stem,
        re.sub(r"-\d+-\d+$", "", pixels.stem),
        Path(pixels.stem).stem,
    )
    namesakes = [xml for stem in dict.fromkeys(stems) if (xml := folder / f"{stem}.xml").is_file()]
    for xml in namesakes:
        if _names(data := SpimData.load(xml), pixels):
            return data
    others = []
    for xml in islice(sorted(set(_xml_files(folder)) - set(namesakes)), _MAX_NEIGHBOURS):
        with suppress(BigDataViewerError):
            if _names(data := SpimData.load(xml), pixels):
                others.append(data)
    if len(others) == 1:
        return others[0]
    if others:
        listed = ", ".join(Path(data.location).name for data in others)
        raise BigDataViewerError(f"{pixels} holds the pixels of several datasets; open one of {listed}")
    if namesakes:
        raise BigDataViewerError(
            f"{pixels} is not the file that {namesakes[0].name} names; open or mend that XML"
        )
    raise BigDataViewerError(
        f"{pixels} {_describe_folder(pixels) if pixels.is_dir() else _describe_hdf5(pixels)}"
    )


def _xml_files(folder: Path) -> list[Path]:
    return sorted(xml for xml in folder.glob("*.xml") if not xml.name.endswith(".settings.xml"))


def _names(data: SpimData, pixels: Path) -> bool:
    return any(path.exists() and path.samefile(pixels) for path in data.pixel_paths())


def _describe_folder(folder: Path) -> str:
    inside = " or ".join(xml.name for xml in _xml_files(folder)[:5])
    return "is a folder; open a dataset's XML file" + (inside and f", such as {inside}")


def _describe_hdf5(path: Path) -> str:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            names = list(islice(file, 1000))
    except (OSError, RuntimeError):
        return "is not a readable HDF5 file, and no XML beside it names it"
    if any(re.fullmatch(r"s\d\d+|t\d{5,}", str(name)) for name in names):
        what, inner = (
            "holds BigDataViewer pixels, but their XML is not beside it; open that XML, or",
            "t00000/s00/0/cells",
        )
    else:
        what, inner = (
            "is an ordinary HDF5 file, not a BigDataViewer dataset;",
            names[0] if len(names) == 1 else "NAME",
        )
    return f"{what} convert an array in it with bdv.export(h5py.File({path.name!r})[{inner!r}], 'out.xml')"
