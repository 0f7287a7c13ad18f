"""An OME-Zarr image that is on no disk: prepared documents, and chunks that are cut from the cache when asked for."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.display.first_picture import Look
from bigdataviewer.errors import MissingViewError
from bigdataviewer.exporter.formats.chunked.codecs import Codec
from bigdataviewer.exporter.formats.chunked.zarr import Zarr, label_folder, multiscales, omero
from bigdataviewer.exporter.formats.scratch import Scratch
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.exporter.pyramid.proposal import Pyramid as Levels
from bigdataviewer.geometry import Int3, int3, reduced_shape
from bigdataviewer.integrations.pyramids import Pyramid, common_type, time_axis

_ZARR = Zarr(2, Codec.parse("blosc-zstd"))  # OME-Zarr 0.4, which more programs read than 0.5
_CHUNK_VOXELS = 2**18
_CHUNK = re.compile(r"(.*/)?([0-9]{1,3})((?:/[0-9]{1,18}){5})")
_COLORS = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}

Typing = Callable[[np.dtype[Any], bool], np.dtype[Any]]
"""The type to serve, given the stored one and whether it holds labels."""


@dataclass(frozen=True)
class Channel:
    name: str
    look: Look
    pyramid: Pyramid
    component: str | None = None
    """A field of `RGBA`."""


@dataclass(frozen=True)
class Group:
    """The arrays of the image, or of one of its label images."""

    channels: Sequence[Channel]
    dtype: np.dtype[Any]
    chunk_shapes: Sequence[Int3]

    @property
    def labels(self) -> bool:
        return self.channels[0].pyramid.labels


class ZarrImage:
    """Its channels share their grids. Labels lie below `labels/`, unless there is nothing else."""

    def __init__(self, name: str, channels: Sequence[Channel], typing: Typing | None = None) -> None:
        self.channels = channels
        root = [channel for channel in channels if not channel.pyramid.labels] or channels[:1]
        self.groups = {"": _group(root, typing)}
        for number, channel in enumerate(each for each in channels if each not in root):
            self.groups[label_folder(channel.name, number, self.groups)] = _group([channel], typing)
        documents: dict[str, Any] = {}
        for path, group in self.groups.items():
            documents |= _documents(path, group.channels[0].name if path else name, group)
        if labels := [path.split("/")[1] for path in self.groups if path]:
            documents |= _ZARR.group("labels/", {"labels": labels})
        # So that a client learns in one request what there is.
        documents[".zmetadata"] = {"zarr_consolidated_format": 1, "metadata": dict(documents)}
        self.documents = {path: json.dumps(document).encode() for path, document in documents.items()}

    def entries(self, folder: str) -> list[str]:
        """The documents and folders in a folder, which end in a slash. Chunks are not listed."""
        prefix = folder and folder.removesuffix("/") + "/"
        within = (path.removeprefix(prefix) for path in self.documents if path.startswith(prefix))
        return sorted({"".join(path.partition("/")[:2]) for path in within})

    def chunk(self, key: str) -> bytes | None:
        """None if there is no such chunk, or its view is missing, which to a client means zeros. It may block."""
        match = _CHUNK.fullmatch(key)
        group = match and self.groups.get(match[1] or "")
        if not match or not group or (level := int(match[2])) >= len(group.chunk_shapes):
            return None
        frame, number, *position = map(int, match[3][1:].split("/"))
        first, chunk_shape = group.channels[0].pyramid, group.chunk_shapes[level]
        shape, timepoints = first.grids[level].shape, first.dataset.timepoints
        counts = len(timepoints), len(group.channels), *reduced_shape(shape, chunk_shape)
        if any(index >= count for index, count in zip((frame, number, *position), counts, strict=True)):
            return None
        channel, start = group.channels[number], np.multiply(position, chunk_shape)
        try:
            volume = channel.pyramid.volume(timepoints[frame], level)
        except MissingViewError:
            return None
        voxels = volume.read(start.tolist(), np.minimum(start + chunk_shape, shape).tolist())
        cell = np.zeros(chunk_shape, group.dtype.newbyteorder("<"))
        with np.errstate(over="ignore"):
            cell[tuple(map(slice, voxels.shape))] = voxels[channel.component] if channel.component else voxels
        return bytes(_ZARR.codec.compress(cell.reshape(1, -1), Scratch())[0])


def _group(channels: Sequence[Channel], typing: Typing | None) -> Group:
    first = channels[0].pyramid
    dtype = common_type(first.dataset, [channel.pyramid.dtype for channel in channels])
    if dtype == RGBA:
        dtype = np.dtype(np.uint8)
        channels = [
            Channel(name, Look(color, channel.look.display_range), channel.pyramid, name[0])
            for channel in channels
            for name, color in _COLORS.items()
        ]
    chunk_shapes = list(map(partial(_chunk_shape, first), range(len(first.grids))))
    return Group(channels, typing(dtype, first.labels) if typing else dtype, chunk_shapes)


def _chunk_shape(pyramid: Pyramid, level: int) -> Int3:
    """Stored chunks, joined or split until one is worth a request and still comes quickly."""
    volume = pyramid.volume(pyramid.timepoints[0], level)
    sides = list(map(min, getattr(volume.volume, "block_shape", volume.chunk_shape), volume.shape))
    while math.prod(sides) > _CHUNK_VOXELS:
        axis = sides.index(max(sides))
        sides[axis] = -(-sides[axis] // 2)
    while 2 * math.prod(sides) <= _CHUNK_VOXELS and (
        short := [a for a in (2, 1, 0) if sides[a] < volume.shape[a]]
    ):
        axis = min(short, key=sides.__getitem__)
        sides[axis] = min(2 * sides[axis], volume.shape[axis])
    return int3(sides)


def _documents(path: str, name: str, group: Group) -> Mapping[str, Any]:
    dataset, grids = group.channels[0].pyramid.dataset, group.channels[0].pyramid.grids
    finest = grids[0]
    factors: Any = tuple(tuple(np.divide(grid.step_xyz, finest.step_xyz).tolist()) for grid in grids)
    levels = Levels(factors, tuple(shape[::-1] for shape in group.chunk_shapes))
    plan = SetupPlan(levels, group.dtype, group.labels, (1.0, 1.0, 1.0))
    ome = multiscales(name, plan, finest.voxel_size_xyz, finest.unit, finest.origin_xyz, time_axis(dataset))
    del ome["multiscales"][0]["type"]  # how stored levels were made is not known
    documents: dict[str, Any] = {}
    for level, (grid, entry) in enumerate(zip(grids, ome["multiscales"][0]["datasets"], strict=True)):
        # Nor are all levels centred.
        entry["coordinateTransformations"][1]["translation"][2:] = grid.origin_xyz[::-1]
        shape = len(dataset.timepoints), len(group.channels), *grid.shape
        documents |= _ZARR.array(f"{path}{level}/", shape, plan, level, grid.shape)
    if group.labels:
        ome["image-label"] = {"source": {"image": "../../"}} if path else {}
    else:
        looks = [(channel.name, channel.look.color, channel.look.display_range) for channel in group.channels]
        ome["omero"] = omero(looks, group.dtype, finest.shape[0])
    return documents | dict(_ZARR.group(path, ome))
