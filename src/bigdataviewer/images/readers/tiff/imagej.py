"""A TIFF file by itself, with what ImageJ's description says about it."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bigdataviewer import units
from bigdataviewer.backends.tiff.plain import PlainTiff
from bigdataviewer.geometry import float3, int3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.metadata import display_range, number, positive, with_samples
from bigdataviewer.images.stacks import stack_image

_COLOUR = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)


def read(path: Path, file: tifffile.TiffFile) -> Image:
    """The resolution tags alone speak of print, and know no z. Acquisition programs borrow ImageJ's keys."""
    description = file.imagej_metadata or next(iter(file.shaped_metadata or ()), None) or {}
    calibrated = file.is_imagej or "unit" in description
    space = _space(description, file.pages.first, str(path)) if calibrated else {}
    page = file.pages.first
    table = page.colormap if file.is_imagej else None  # a single channel's; asked for while the file is open
    stack = PlainTiff(path, file=file)
    return stack_image(
        stack,
        str(path),
        **space,
        channels=_channels(description, stack, page, table),
        time_step=units.seconds(
            positive(description.get("finterval")), _text(description.get("tunit")) or "s"
        ),
        notes=[f"{path} holds {stack.unread + 1} separate images; only the first is read"]
        * bool(stack.unread),
    )


def _space(description: dict[str, Any], page: tifffile.TiffPage, name: str) -> dict[str, Any]:
    x, y = (1 / (positive(per_unit) or 1) for per_unit in page.resolution)
    z, unit = positive(description.get("spacing")), _text(description.get("unit"))
    per_centimetre = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
    if per_centimetre and not unit and (x, y) != (1, 1):  # as Bio-Formats writes them
        unit = "cm" if z else "µm"
    stated = [_text(description.get(key)) or unit for key in ("unit", "yunit", "zunit")]
    if per_centimetre and (ratio := units.factor("cm", unit)):
        x, y = x * ratio, y * ratio  # as Micro-Manager writes them, whatever unit the description names
    size = None
    if (unit and any(page.resolution)) or (x, y, z or 1) != (1, 1, 1):
        size, unit = units.in_one_unit([x, y, z], stated, name)
    # ImageJ's origin is the voxel at which coordinates are 0.
    voxel = [number(description.get(f"{axis}origin")) or 0.0 for axis in "xyz"]
    return {
        "voxel_size_xyz": size,
        "unit": size and unit,
        "origin_xyz": float3(0.0 - np.multiply(voxel, size or 1.0)),
    }


def _channels(
    description: dict[str, Any], stack: PlainTiff, page: tifffile.TiffPage, table: Any
) -> list[Channel]:
    count = stack.shape[1]
    if page.photometric in _COLOUR and page.samplesperpixel > 1 and not count % page.samplesperpixel:
        return with_samples([Channel()] * (count // page.samplesperpixel), page.samplesperpixel, stack.dtype)
    ranges = np.ravel(description.get("Ranges", [description.get("min"), description.get("max")])).tolist()
    tables = description.get("LUTs", ())
    tables = [tables] if isinstance(tables, np.ndarray) else tables
    if count == 1 and table is not None:
        tables = [table >> 8 if table.max() > 255 else table]
    if len(ranges) != 2 * count or stack.dtype == np.int16:  # ImageJ's own values of those are shifted
        ranges = [None] * 2 * count
    names = _names(description.get("Labels"), stack)
    return [
        Channel(
            names[c],
            color=int3(tables[c][:, -1]) if len(tables) == count and tables[c][:, -1].any() else None,
            display_range=display_range(*ranges[2 * c : 2 * c + 2]),
        )
        for c in range(count)
    ]


def _names(labels: Any, stack: PlainTiff) -> Sequence[str | None]:
    """The labels of the planes, if each channel has one of its own throughout. Bio-Formats' only count planes."""
    count = stack.shape[1]
    if count > 1 and isinstance(labels, list) and len(labels) == math.prod(stack.shape[:3]):
        lines = [str(label).partition("\n")[0].strip() for label in labels]
        names = lines[:count]
        if lines == names * (len(lines) // count) and len(set(names)) == count:
            return [None if re.match(r"c:\d+/\d+|\Z", name) else name for name in names]
    return [None] * count


def _text(value: object) -> str | None:
    """With Java's escapes undone."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(value or "")) or None
