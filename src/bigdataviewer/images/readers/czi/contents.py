"""From a CZI file's subblocks to images."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.files import stamp
from bigdataviewer.geometry import float3
from bigdataviewer.images.image import Image
from bigdataviewer.images.metadata import with_samples
from bigdataviewer.images.readers.czi import description
from bigdataviewer.images.readers.czi.planes import Planes, in_front_first
from bigdataviewer.images.readers.czi.segments import Subblock, document, subblocks, time_stamps
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.images.vendor import VendorFile, VendorStack
from bigdataviewer.spimdata import Attribute, parse_xml

_AXES = {
    "S": "scene",
    "M": "field",
    "V": "angle",
    "I": "illumination",
    "R": "rotation",
    "H": "phase",
    "B": "block",
}
_BLOCK_SIDE = 1024

_Key: TypeAlias = tuple[int, ...]
"""An index for each of `_AXES`, -1 where there is none. The first two are the tile."""


class Contents:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = VendorFile(path, _open, stamp(path))
        with self._file.opened() as file:
            every = sorted(subblocks(file), key=lambda block: block.position)
            self._blocks = [block for block in every if block.shrunk <= 1]
            if not self._blocks:
                raise ValueError("it holds no pixels")
            if any(block.shrunk < 1 for block in self._blocks):
                raise ValueError("its pixels are finer than its grid, as in a PALM image")
            self._stamps = time_stamps(file)
            self._stage = description.stage_position(self._blocks[0].metadata(file))
            self._levels = 1 + round(np.log2(max(block.shrunk for block in every)))
            self._root = parse_xml(document(file), f"The metadata of {path}")
        self._size, self._unit = description.voxel_size(self._root, str(path))
        self._stored = dict(sorted({block.at.get("C", 0): block for block in self._blocks}.items()))
        self._frames = sorted({block.at.get("T", 0) for block in self._blocks})  # a scene may lack some
        self._lowest = min(block.at.get("Z", 0) for block in self._blocks)
        self._dtype = np.result_type(*(block.dtype for block in self._stored.values()))
        self._parts = [(c, s) for c, block in self._stored.items() for s in reversed(range(block.samples))]
        self._channels = with_samples(
            [description.channel(self._root, c, block.dtype) for c, block in self._stored.items()],
            [block.samples for block in self._stored.values()],
            self._dtype,
        )
        self._fields, self._scenes = _grouped(self._blocks, fields=True), _grouped(self._blocks, fields=False)
        self._pyramids = _grouped([block for block in every if block.shrunk > 1], fields=False)
        self._steady = all(len({block.box for block in blocks}) == 1 for blocks in self._fields.values())

    def images(self, *, fields: bool | None) -> list[Image]:
        """By default, fields that overlap are tiles, unless that would lose a pyramid."""
        overlap = fields is None and self._overlap()
        found = self._images(fields=bool(fields or (overlap and self._levels == 1)))
        if overlap and self._levels > 1:  # no note, since `check` would call a sound file incomplete
            advice = (
                f"{self._path} has a pyramid, so its fields come composed and hide each other's margins; "
                f"for single ones, open {self._path.name}:fields"
            )
            warnings.warn(advice, BigDataViewerWarning, stacklevel=2)
        return [found[key] for key in sorted(found)]

    def series(self, size_xy: tuple[int, int] | None) -> list[list[Image]]:
        """The axis that changes first in the file counts fastest."""
        mosaic = len(self._fields) > len(self._scenes)
        images = self._images(fields=mosaic and any(block.box[2:] == size_xy for block in self._blocks))
        first, *later = images
        changes = [i for key in later for i in range(len(key)) if key[i] != first[i]]
        names = list(_AXES.values())
        order = [i for i in dict.fromkeys(changes) if names[i] != "illumination"][::-1]
        if {"rotation", "phase"} & {names[i] for i in order} or {0, 1} <= set(order):
            raise BigDataViewerError(
                f"{self._path} has rotations, phases or several mosaics, so it is not certain which series a "
                "project means; open the file itself, or resave the project in Fiji"
            )
        series = defaultdict(list)
        for key in sorted(images):
            series[tuple(key[i] for i in order)].append(images[key])
        return [series[key] for key in sorted(series)]

    def _overlap(self) -> bool:
        if not self._steady:
            return False
        for blocks in self._scenes.values():
            boxes = np.array(sorted({block.box for block in blocks}), np.int64)
            low, high = boxes[:, :2], boxes[:, :2] + boxes[:, 2:]
            for i, stop in enumerate(np.searchsorted(low[:, 0], high[:, 0])):
                near = slice(i + 1, stop)  # the later ones that begin left of this one's right edge
                if ((low[near, 1] < high[i, 1]) & (high[near, 1] > low[i, 1])).any():
                    return True
        return False

    def _images(self, *, fields: bool) -> dict[_Key, Image]:
        """In the file's order."""
        if fields and not self._steady:
            raise BigDataViewerError(
                f"{self._path}: its fields have no numbers or move between planes, so they cannot be read singly"
            )
        groups = self._fields if fields else self._scenes
        varying = [i for i in range(len(_AXES)) if len({key[i] for key in groups}) > 1]
        tiles = {tile: index for index, tile in enumerate(sorted({key[:2] for key in groups}))}
        names, scenes = list(_AXES.values()), description.scene_names(self._root)
        images = {}
        for key, blocks in groups.items():
            words = {i: (i == 0 and scenes.get(key[0])) or f"{names[i]} {key[i]}" for i in varying}
            attributes: dict[str, int | Attribute] = {names[i]: key[i] for i in varying if i > 1}
            if len(tiles) > 1:
                tile = Attribute(tiles[key[:2]], " ".join(words[i] for i in varying if i < 2))
                attributes = {"tile": tile, **attributes}
            title = ", ".join(words.values()) or None
            images[key] = replace(self._image(key, blocks, fields), title=title, attributes=attributes)
        return images

    def _image(self, key: _Key, blocks: list[Subblock], single: bool) -> Image:
        planes = _by_plane(blocks)
        coarser = None if single else self._pyramids.get(key)
        layers = _by_plane(blocks + coarser) if coarser else planes
        frames, slices = self._frames, [z for _, _, z in planes]
        depths = range(min(slices), max(slices) + 1)
        boxes = np.array([block.box for block in blocks], np.int64)
        left, top = boxes[:, :2].min(axis=0).tolist()
        right, bottom = (boxes[:, :2] + boxes[:, 2:]).max(axis=0).tolist()
        stacks: list[VendorStack] = []
        for factor in (2**level for level in range(1 if single else self._levels)):
            height, width = (bottom - top) // factor, (right - left) // factor
            if not stacks or min(height, width) >= 64:
                read = Planes(frames, self._parts, depths, layers if stacks else planes, (left, top), factor)
                shape = (len(frames), len(self._parts), len(depths), height, width)
                whole = single or height * width <= 4 * _BLOCK_SIDE**2
                block = (1, height, width) if whole else (1, _BLOCK_SIDE, _BLOCK_SIDE)
                stacks.append(VendorStack(self._file, shape, self._dtype, block, read))
        views = {plane[:2] for plane in planes}
        origin = np.multiply((left, top, depths.start - self._lowest), self._size or 1.0)
        (x, y, width, height), z = self._blocks[0].box, self._blocks[0].at.get("Z", 0) - self._lowest
        to_centre = np.multiply((x + width / 2, y + height / 2, z), self._size or 1.0)
        return stack_image(
            stacks[0],
            str(self._path),
            coarser=stacks[1:],
            voxel_size_xyz=self._size,
            unit=self._unit,
            origin_xyz=float3(origin),
            stage_xyz=self._size and self._stage and float3(origin + self._stage - to_centre),
            channels=self._channels,
            notes=list(self._gaps(planes, depths)),
            missing=frozenset(
                (i, j)
                for i, t in enumerate(frames)
                for j, (c, _) in enumerate(self._parts)
                if (t, c) not in views
            ),
            **description.timing(self._root, self._stamps, frames),
        )

    def _gaps(self, planes: dict[tuple[int, int, int], list[Subblock]], depths: range) -> Iterator[str]:
        if self._steady and len({len({one.box for one in plane}) for plane in planes.values()}) > 1:
            yield f"{self._path} lacks some fields in some planes, which are 0 there"
        counts = Counter(plane[:2] for plane in planes)
        if short := sorted(view for view, count in counts.items() if count < len(depths)):
            t, c = self._frames.index(short[0][0]), [c for c, _ in self._parts].index(short[0][1])
            yield (
                f"{self._path} lacks some planes, first in frame {t}, channel {c}. Reading those is an error, "
                "so choose other timepoints or channels to convert it"
            )


def _grouped(blocks: list[Subblock], *, fields: bool) -> dict[_Key, list[Subblock]]:
    groups = defaultdict(list)
    for block in blocks:
        groups[tuple(block.at.get(a, -1) if fields or a != "M" else -1 for a in _AXES)].append(block)
    return groups


def _by_plane(blocks: list[Subblock]) -> dict[tuple[int, int, int], list[Subblock]]:
    planes = defaultdict(list)
    for block in in_front_first(blocks):
        planes[block.at.get("T", 0), block.at.get("C", 0), block.at.get("Z", 0)].append(block)
    return dict(planes)


def _open(path: Path) -> BinaryIO:
    return path.open("rb")
