"""Leica's LIF, through liffile. Its images, and the fields of a tile scan, become tiles."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import Voxels
from bigdataviewer.colors import parse_color
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Float3, Int3, float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.metadata import as_tiles, number, with_samples
from bigdataviewer.images.readers import has_suffix
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.images.vendor import VendorFile, VendorStack

KIND = "LIF"

_CHANNEL_AXES = ("C", "C0", "C1", "C2", "λ", "Λ", "S")
_DIMENSIONS = "./Data/Image/ImageDescription/Dimensions/DimensionDescription"


def takes(location: Location) -> bool:
    return has_suffix(location, ".lif", ".lof")


def read(location: Location) -> list[Image]:
    handle = VendorFile.at(Path(location), _open)
    images: list[Image] = []
    skipped, cut = [], []
    with handle.opened() as file:
        for index, stored in enumerate(file.images):
            if not stored.is_flim and _plane_axes(stored) in ("YX", "ZX"):
                images += _images(handle, index, stored)
                if stored.memory_block.offset + stored.memory_block.size > handle.path.stat().st_size:
                    cut.append(stored.path)
            else:
                skipped.append(stored.path)
    if not images:
        raise BigDataViewerError(f"{location} holds no image made of x, y or x, z planes")
    problems = {
        "has images that are not made of planes, and are left out": skipped,
        "is truncated, and lacks planes of": cut,
    }
    notes = [f"{location} {problem}: {', '.join(names)}" for problem, names in problems.items() if names]
    images[0] = replace(images[0], notes=notes)
    return as_tiles(images, "image")


def _open(path: Path) -> Any:
    import liffile

    return liffile.LifFile(path)


def _plane_axes(stored: Any) -> str:
    return "".join([axis for axis in stored.sizes if axis != "S"][-2:])


def _images(handle: VendorFile, index: int, stored: Any) -> Iterator[Image]:
    """Wavelengths count as channels. Every other further axis gives further images."""
    sizes = dict(stored.sizes)
    along_c = {axis: length for axis, length in sizes.items() if axis in _CHANNEL_AXES}
    further = {axis: length for axis, length in sizes.items() if axis not in (*_CHANNEL_AXES, *"TZYX")}
    across, rows = "YZ" if _plane_axes(stored) == "ZX" else "ZY"
    shape = (sizes.get("T", 1), math.prod(along_c.values()), sizes.get(across, 1), sizes[rows], sizes["X"])
    steps = {
        one.get("DimID"): (_step(one), one.get("Unit")) for one in stored.xml_element.iterfind(_DIMENSIONS)
    }
    lengths = [
        step * ratio if step and (ratio := units.factor(unit, "µm")) else None
        for step, unit in (steps.get(axis, (None, None)) for axis in "123")
    ]
    size, unit = units.in_one_unit(lengths, ["µm"] * 3, str(handle.path))
    for place in product(*map(range, further.values())):
        fixed = dict(zip(further, place, strict=True))
        stack = VendorStack(
            handle, shape, stored.dtype, (1, *shape[3:]), _Planes(index, fixed, along_c, across)
        )
        indices = ", ".join(f"{'field' if axis == 'M' else axis} {at}" for axis, at in fixed.items())
        yield stack_image(
            stack if across == "Z" else _Upright(stack),
            str(handle.path),
            voxel_size_xyz=size,
            unit=unit,
            origin_xyz=_origin(stored.tilescan, fixed.get("M", 0)) if size else (0.0, 0.0, 0.0),
            channels=_channels(stored, along_c),
            time_step=units.seconds(*steps.get("4", (None, None))),
            title=" ".join(filter(None, [stored.path, indices])),
        )


def _step(dimension: Any) -> float | None:
    """The length runs from the first element to the last."""
    count = number(dimension.get("NumberOfElements")) or 0
    return abs(number(dimension.get("Length")) or 0) / (count - 1) or None if count > 1 else None


def _origin(scan: Any, field: int) -> Float3:
    if scan is None or field >= len(scan.tiles):
        return 0.0, 0.0, 0.0
    tile = scan.tiles[field]
    stage = [tile[f"pos_{axis}"] for axis in ("yxz" if scan.swap_xy else "xyz")]
    return float3(np.multiply(stage, [-1e6 if scan.flip_x else 1e6, -1e6 if scan.flip_y else 1e6, 1e6]) + 0.0)


def _channels(stored: Any, along_c: dict[str, int]) -> list[Channel]:
    if along_c == {"S": 3}:
        return with_samples([Channel()], 3, stored.dtype)
    described = stored.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    channels = []
    for one in sorted(described, key=lambda one: number(one.get("BytesInc")) or 0):
        channels.append(Channel())
        with suppress(BigDataViewerError):
            table = one.get("LUTName", "").lower()
            channels[-1] = Channel(color=parse_color("white" if table in ("gray", "grey") else table))
    if len(dyes := _dyes(stored)) == len(channels):
        channels = [replace(one, name=dye) for one, dye in zip(channels, dyes, strict=True)]
    return channels if len(channels) == math.prod(along_c.values()) else []


def _dyes(stored: Any) -> list[str | None]:
    """Those of the active detectors. A sequential scan has several settings, which are not matched up."""
    settings = stored.xml_element.findall("./Data/Image/Attachment/ATLConfocalSettingDefinition")
    if len(settings) != 1 or stored.xml_element.find(".//LDM_Block_Sequential_List/*[2]") is not None:
        return []
    dyes = {band.get("Channel"): band.get("DyeName") or None for band in settings[0].iter("MultiBand")}
    return [dyes.get(one.get("Channel")) for one in settings[0].iterfind(".//Detector[@IsActive='1']")]


class _Upright:
    """A stack of x, z planes, as a confocal's xz scan gives."""

    def __init__(self, stack: VendorStack) -> None:
        t, c, y, z, x = stack.shape
        self._stack, self.shape, self.dtype, self.block_shape = stack, (t, c, z, y, x), stack.dtype, (z, 1, x)

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        corners = ((y, z, x) for z, y, x in (start, stop))
        return self._stack.read(frame, channel, *corners).swapaxes(0, 1)


@dataclass(frozen=True)
class _Planes:
    index: int
    fixed: dict[str, int]
    along_c: dict[str, int]
    across: str
    """The axis along which they are stacked."""

    def __call__(self, file: Any, t: int, c: int, z: int, rows: slice, columns: slice) -> Voxels:
        stored = file.images[self.index]
        within = np.unravel_index(c, list(self.along_c.values())) if self.along_c else ()
        at = {"T": t, self.across: z, **self.fixed, **dict(zip(self.along_c, map(int, within), strict=True))}
        sample = at.pop("S", None)
        plane: Voxels = stored.frame(**{axis: i for axis, i in at.items() if axis in stored.sizes})[
            rows, columns
        ]
        return plane if sample is None else plane[..., sample]
