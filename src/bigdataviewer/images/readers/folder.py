"""A folder with a TIFF file for each plane."""

import os
import re
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.stacks import stack_image

KIND = "a folder of TIFF planes"
GENERAL = True

_TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")


def takes(location: Location) -> bool:
    return isinstance(location, Path) and os.path.isdir(location)


def read(location: Location) -> list[Image]:
    from bigdataviewer.backends.tiff import open_planes

    folder = Path(location)
    files = [f for f in folder.iterdir() if f.suffix.lower() in _TIFF_SUFFIXES and not f.name.startswith(".")]
    if not files:
        inside = [xml.name for xml in sorted(folder.glob("*.xml")) if not xml.name.endswith(".settings.xml")]
        advice = f"; open a dataset's XML file, such as {' or '.join(inside[:5])}" if inside else ""
        raise BigDataViewerError(f"{folder} is a folder with no TIFF files{advice}")
    files.sort(key=lambda f: [int(s) if i % 2 else s for i, s in enumerate(re.split(r"(\d+)", f.name))])
    stack = open_planes(files)
    return [stack_image(stack, str(folder), voxel_size_xyz=stack.voxel_size_xyz, unit=stack.unit)]
