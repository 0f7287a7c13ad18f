"""Zeiss's CZI, through pylibCZIrw. Scenes become tiles, and the library composes the mosaic within each."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.metadata import display_range, number, packed_color, positive, with_samples
from bigdataviewer.images.readers import has_suffix
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.images.vendor import VendorFile, VendorStack, spell_indices
from bigdataviewer.spimdata import Element, parse_xml

KIND = "CZI"

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_AXES = {"S": "tile", "V": "angle", "I": "illumination", "R": "rotation", "H": "phase", "B": "block"}
_BLOCK_SIDE = 1024


def takes(location: Location) -> bool:
    return has_suffix(location, ".czi")


def read(location: Location) -> list[Image]:
    handle = VendorFile.at(Path(location), _open)
    blocks: dict[tuple[int, ...], list[tuple[int, ...]]] = defaultdict(list)
    shrinkings = [1.0]

    def note(_: int, block: Any) -> bool:
        at, box = block.coordinate.to_dict(), block.logicalRect
        if block.physicalSize.w < box.w:
            shrinkings.append(box.w / block.physicalSize.w)
        else:
            corners = (box.x, box.y, box.x + box.w, box.y + box.h)
            blocks[tuple(at.get(axis, -1) for axis in _AXES)].append(
                (*(at.get(a, 0) for a in "TCZ"), *corners)
            )
        return True

    with handle.opened() as file:
        file.enumerate_subblocks(note)
        if not blocks:
            raise ValueError("it holds no pixels")
        root = parse_xml(file.raw_metadata.encode(), f"The metadata of {location}")
        kinds = {
            c: file.get_channel_pixel_type(c) for c in {one[1] for found in blocks.values() for one in found}
        }
        dtype = np.result_type(*(_TYPES[kind] for kind in kinds.values()))
    steps = [
        positive(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")) for axis in "XYZ"
    ]
    size, unit = units.in_one_unit(
        [step and float(f"{step * 1e6:.15g}") for step in steps], ["µm"] * 3, str(location)
    )
    varying = [i for i in range(len(_AXES)) if len({key[i] for key in blocks}) > 1]
    images = []
    for key in sorted(blocks):
        table = np.array(blocks[key])
        frames, stored = sorted(set(table[:, 0].tolist())), sorted(kinds)
        depths = range(table[:, 2].min(), table[:, 2].max() + 1)
        (left, top), (right, bottom) = table[:, 3:5].min(axis=0).tolist(), table[:, 5:].max(axis=0).tolist()
        parts = [
            (c, 2 - s if kinds[c].startswith("Bgr") else 0) for c in stored for s in range(_samples(kinds[c]))
        ]
        fixed = {axis: index for axis, index in zip(_AXES, key, strict=True) if index >= 0}
        present = frozenset(map(tuple, table[:, :3].tolist()))
        stacks: list[VendorStack] = []
        for factor in (2**level for level in range(1 + int(np.log2(max(shrinkings)) + 0.5))):
            height, width = (bottom - top) // factor, (right - left) // factor
            if not stacks or min(height, width) >= 64:
                planes = _Planes(fixed, frames, parts, depths, present, (left, top), factor)
                shape = (len(frames), len(parts), len(depths), height, width)
                whole = height * width <= 4 * _BLOCK_SIDE**2
                block = (1, height, width) if whole else (1, _BLOCK_SIDE, _BLOCK_SIDE)
                stacks.append(VendorStack(handle, shape, dtype, block, planes))
        attributes = {list(_AXES.values())[i]: key[i] for i in varying}
        views = {plane[:2] for plane in present}
        images.append(
            stack_image(
                stacks[0],
                str(location),
                coarser=stacks[1:],
                voxel_size_xyz=size,
                unit=unit,
                origin_xyz=float3(np.multiply((left, top, 0), size or 1.0)),
                channels=[
                    one
                    for c in stored
                    for one in with_samples([_channel(root, c, dtype)], _samples(kinds[c]))
                ],
                time_step=positive(
                    root.findtext("Metadata/Information/Image/Dimensions/T/Positions/Interval/Increment")
                ),
                missing=frozenset(
                    (i, j)
                    for i, t in enumerate(frames)
                    for j, (c, _) in enumerate(parts)
                    if (t, c) not in views
                ),
                title=spell_indices(attributes).replace("tile", "scene") or None,
                attributes=attributes,
            )
        )
    return images


def _open(path: Path) -> Any:
    from pylibCZIrw.czi import CziReader

    return CziReader(str(path))


def _samples(kind: str) -> int:
    return 3 if kind.startswith("Bgr") else 1


def _channel(root: Element, index: int, dtype: np.dtype[Any]) -> Channel:
    """Display ranges are stated as fractions of the type's."""
    described = root.findall("Metadata/Information/Image/Dimensions/Channels/Channel")[index : index + 1]
    found = [*root.findall("Metadata/DisplaySetting/Channels/Channel")[index : index + 1], *described]
    name = next(filter(None, (one.get("Name") for one in reversed(found))), None)
    text = next(filter(None, (one.findtext("Color") for one in found)), "").strip("# ")
    color = packed_color(int(text, 16)) if text and not set(text.lower()) - set("0123456789abcdef") else None
    low, high = (number(found[0].findtext(tag)) if found else None for tag in ("Low", "High"))
    if high is None or dtype.kind != "u" or (not low and high == 1):
        return Channel(name, color)
    return Channel(name, color, display_range((low or 0) * np.iinfo(dtype).max, high * np.iinfo(dtype).max))


@dataclass(frozen=True)
class _Planes:
    fixed: dict[str, int]
    frames: list[int]
    parts: list[tuple[int, int]]
    """The stored channel and the sample of each of ours."""
    depths: range
    present: frozenset[tuple[int, ...]]
    corner_xy: tuple[int, int]
    factor: int

    def __call__(self, file: Any, t: int, c: int, z: int, rows: slice, columns: slice) -> Voxels:
        at = {"T": self.frames[t], "C": self.parts[c][0], "Z": self.depths[z]}
        if tuple(at.values()) not in self.present:  # the library would give zeros
            raise ValueError(f"it lacks plane {z} of frame {t}, channel {c}")
        f, (left, top) = self.factor, self.corner_xy
        box = (
            left + f * columns.start,
            top + f * rows.start,
            f * (columns.stop - columns.start),
            f * (rows.stop - rows.start),
        )
        pixels: Voxels = file.read(roi=box, plane=self.fixed | at, scene=self.fixed.get("S"), zoom=1 / f)
        return pixels[..., self.parts[c][1]]
