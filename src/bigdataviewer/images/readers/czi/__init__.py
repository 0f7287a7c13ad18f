"""Zeiss's CZI. A tile is a field of a mosaic, or a scene with its fields composed."""

from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import has_suffix, split_part

KIND = "CZI"


def takes(location: Location) -> bool:
    return has_suffix(split_part(location)[0], ".czi")


def read(location: Location) -> list[Image]:
    from bigdataviewer.images.readers.czi.contents import Contents

    path, part = split_part(location)
    if part not in (None, "fields", "scenes"):
        raise BigDataViewerError(f"Cannot read {location}: after the colon, give fields or scenes")
    return Contents(Path(path)).images(fields=part == "fields" if part else None)


def series(path: Path, size_xy: tuple[int, int] | None) -> list[list[Image]]:
    """As Bio-Formats counts them, each with its illuminations. They are fields if those have this size."""
    from bigdataviewer.images.readers.czi.contents import Contents

    return Contents(path).series(size_xy)
