"""Voxel sizes and channel names in ImageJ's and OME's metadata."""

import math
import re
from dataclasses import dataclass
from typing import Any

import tifffile

from bigdataviewer.geometry import Float3
from bigdataviewer.spimdata import parse_xml
from bigdataviewer.units import in_one_unit


@dataclass(frozen=True)
class Calibration:
    voxel_size_xyz: Float3 | None = None
    unit: str | None = None
    channel_names: tuple[str | None, ...] = ()


def read_calibration(file: tifffile.TiffFile, series: int) -> Calibration:
    """The resolution tags of other TIFFs speak of print, and know no z."""
    if file.series[series].kind == "ome":
        return _from_ome(file.ome_metadata or "", series, file.filehandle.path)
    if description := file.imagej_metadata:
        return _from_imagej(description, file.pages.first)
    return Calibration()


def _from_imagej(description: dict[str, Any], page: tifffile.TiffPage) -> Calibration:
    x, y = (1 / per_unit if _size(per_unit) else None for per_unit in page.resolution)
    unit = _unescape(description.get("unit"))
    if not unit and (x or 1, y or 1, description.get("spacing", 1)) == (1, 1, 1):
        return Calibration()
    units = [_unescape(description.get(key)) or unit for key in ("unit", "yunit", "zunit")]
    return Calibration(
        *in_one_unit([x or 1, y or 1, _size(description.get("spacing"))], units, page.parent.filehandle.path)
    )


def _from_ome(xml: str, series: int, name: str) -> Calibration:
    images = parse_xml(xml.encode(), name).findall("{*}Image/{*}Pixels")
    if series >= len(images):
        return Calibration()
    pixels = images[series]
    names = tuple(channel.get("Name") for channel in pixels.iterfind("{*}Channel"))
    sizes = [_size(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"]
    units: list[str | None] = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
    if not any(sizes):
        return Calibration(channel_names=names)
    return Calibration(*in_one_unit(sizes, units, name), names)


def _size(value: Any) -> float | None:
    try:
        size = abs(float(value))
    except (TypeError, ValueError):
        return None
    return size if 0 < size < math.inf else None


def _unescape(unit: object) -> str | None:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(unit or "")) or None
