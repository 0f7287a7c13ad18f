"""Many files as one input: a folder of planes, or a pattern such as `img_{tile}_z{z}_ch{c}.tif`."""

import os
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import require_reader, tiff
from bigdataviewer.images.readers.numbered import names
from bigdataviewer.images.readers.numbered.joining import join

KIND = "a folder or pattern of such files"
GENERAL = True


def takes(location: Location) -> bool:
    if not isinstance(location, Path):
        return False
    return os.path.isdir(location) or (not os.path.exists(location) and names.is_pattern(location))


def read(location: Location) -> list[Image]:
    path = Path(location)
    found = _tiffs_in(path) if path.is_dir() else names.matching(path)
    if any(found.values()):
        return join(found, path)
    files = list(found)
    if len(files) == 1:
        return require_reader(files[0]).read(files[0])
    if path.is_dir() and (whole := _as_one_set(files)):
        return whole
    return join(names.along_z(files, path), path)


def _tiffs_in(folder: Path) -> dict[Path, dict[str, str]]:
    try:
        inside = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {folder}: {error.strerror}") from error
    if files := [path for path in inside if path.suffix.lower() in tiff.SUFFIXES]:
        return {path: {} for path in files}
    xmls = [path.name for path in inside if path.suffix == ".xml" and not path.name.endswith(".settings.xml")]
    advice = f"; open a dataset's XML file, such as {' or '.join(xmls[:5])}" if xmls else ""
    if not xmls and any(path.is_dir() for path in inside):
        advice = f"; for files in its sub-folders, give a pattern such as {folder.name}/{{tile}}/{{z}}.tif"
    raise BigDataViewerError(f"{folder} is a folder with no TIFF files{advice}")


def _as_one_set(files: list[Path]) -> list[Image] | None:
    """OME's and Micro-Manager's files know the set that they belong to."""
    images = tiff.read(files[0])
    members = getattr(getattr(images[0].levels, "stack", None), "files", None)
    return images if members and set(files) <= set(members.paths) else None
