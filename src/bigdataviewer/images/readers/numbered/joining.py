"""Joining the images of many files, by the fields in their names. A file is opened when it is first read."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.backends.volumes import spell_size
from bigdataviewer.cache import ChunkedVolume, Voxels
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.files import Stamp, as_of, opening_time, require_unchanged, stamp
from bigdataviewer.geometry import Int3
from bigdataviewer.images.image import Channel, Image, Shape
from bigdataviewer.images.readers import require_reader, tiff
from bigdataviewer.images.readers.numbered.names import NUMBER, Fields, in_order, is_even
from bigdataviewer.images.stacks import StackLevels, stack_image
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Attribute

_PLACES = ("tile", "angle", "illumination")


@dataclass(frozen=True)
class File:
    path: Path
    state: Stamp | None
    opened_ns: int = field(default_factory=opening_time)
    """The stamp of a Zarr or N5 folder does not show that its chunks were written."""

    @property
    def image(self) -> Image:
        require_unchanged(self.path, self.state)
        with as_of(self.opened_ns):
            return _only_image(self)


def join(found: Mapping[Path, Fields], where: Path) -> list[Image]:
    """An image for each tile, angle and illumination. The files' own frames and channels count fastest."""
    axes = {
        key: in_order(fields.get(key, "") for fields in found.values()) for key in ("t", "c", "z", *_PLACES)
    }
    ranks = {key: {value: rank for rank, value in enumerate(along)} for key, along in axes.items()}
    groups: dict[tuple[int, ...], dict[Int3, File]] = defaultdict(dict)
    for path, fields in found.items():
        t, c, z, *rest = (ranks[key][fields.get(key, "")] for key in axes)
        if (other := groups[tuple(rest)].setdefault((t, c, z), File(path, stamp(path)))).path != path:
            raise BigDataViewerError(f"{where} does not tell {other.path.name} from {path.name}; add a field")
    images = []
    for place in sorted(groups):
        named = {key: axes[key][rank] for key, rank in zip(_PLACES, place, strict=True) if axes[key][rank]}
        image = _image(groups[place], axes, str(where))
        title = ", ".join(f"{key} {value}" for key, value in named.items()) or None
        attributes = {key: _attribute(value, axes[key]) for key, value in named.items()}
        origin = (image.stage_xyz if "tile" in named else None) or image.origin_xyz
        images.append(replace(image, title=title, attributes=attributes, origin_xyz=origin))
    return images


def planes_image(paths: Sequence[Path], name: str) -> Image:
    """A file for each z, in the order given."""
    files = {(0, 0, z): File(path, stamp(path)) for z, path in enumerate(paths)}
    return _image(files, {"t": [""], "c": [""], "z": [str(z) for z in range(len(paths))]}, name)


def _image(files: Mapping[Int3, File], axes: Mapping[str, list[str]], name: str) -> Image:
    first = files[min(files)].image
    own_frames, own_channels, depth, height, width = first.shape
    counts = [len(axes[key]) for key in "tcz"]
    shape = (counts[0] * own_frames, counts[1] * own_channels, counts[2] * depth, height, width)
    by_view: dict[tuple[int, int], dict[int, File]] = defaultdict(dict)
    for (t, c, z), file in sorted(files.items()):
        by_view[t, c][z] = file
    joined = _Joined(dict(by_view), first.shape, shape, first.dtype, name)
    if counts[2] == 1:
        image = replace(first, name=name, shape=shape, levels=joined.levels, axes="tczyx")
    elif depth > 1 or not isinstance(first.levels, StackLevels):
        raise BigDataViewerError(
            f"{files[min(files)].path} holds {depth} planes, so the files are not the planes of one stack. "
            "Say what they are with a pattern that has {t}, {c} or {tile} in place of the number"
        )
    else:
        planes = stack_image(replace(joined, block_shape=first.levels.stack.block_shape), name)
        image = replace(
            first, name=name, shape=shape, levels=planes.levels, axes=planes.axes, registrations=()
        )
    firsts = {c: next(iter(by_view[t, c].values())) for t, c in sorted(by_view, reverse=True)}
    views = [(t, c) for t in range(shape[0]) for c in range(shape[1])]
    numbered = own_frames == 1 and _are_ids(axes["t"])
    return replace(
        image,
        channels=[
            _channel(firsts[c].image if c in firsts else None, axes["c"], c, index, own_channels)
            for c in range(counts[1])
            for index in range(own_channels)
        ],
        timepoints=[int(value) for value in axes["t"]]
        if numbered
        else first.timepoints
        if counts[0] == 1
        else None,
        times=first.times if counts[0] == 1 else None,
        registrations=image.registrations[: None if counts[0] == 1 else 1],
        missing=frozenset(v for v in views if (v[0] // own_frames, v[1] // own_channels) not in by_view),
        stamps=[file.state for file in files.values()],
        notes=[
            *first.notes,
            *_notes(by_view, axes["z"], name),
            *([] if numbered else _closed_up(axes["t"], name)),
            *_unlike(first, firsts.values()),
        ],
    )


def _notes(by_view: Mapping[Any, Mapping[int, File]], depths: Sequence[str], name: str) -> list[str]:
    if short := next((planes for planes in by_view.values() if len(planes) < len(depths)), None):
        lacking = next(value for z, value in enumerate(depths) if z not in short)
        return [f"{name} has no file for z = {lacking} beside {next(iter(short.values())).path.name}"]
    if len(depths) > 1 and not all(re.fullmatch(NUMBER, value) for value in depths):
        return [
            f"The files of {name} are not numbered, and are taken as z by name. For channels, use {{c}} in a pattern"
        ]
    if len(depths) > 2 and not is_even([float(value) for value in depths]):
        return [
            f"The planes of {name} are not evenly numbered, but are taken as evenly spaced; is a file absent?"
        ]
    return []


def _closed_up(times: Sequence[str], name: str) -> list[str]:
    if len(times) > 2 and _are_ids(times) and not is_even([float(value) for value in times]):
        return [f"The files of {name} are not evenly numbered, but their frames are joined; is one absent?"]
    return []


def _unlike(first: Image, channels: Iterable[File]) -> list[str]:
    return [
        f"{file.path} has another voxel size than {first.name}, but is shown with that; open them as a list"
        for file in channels
        if file.image.voxel_size_xyz
        and not np.allclose(
            np.multiply(file.image.voxel_size_xyz, units.factor(file.image.unit, first.unit) or 1),
            first.voxel_size_xyz or 1,
            rtol=1e-3,
            atol=0,
        )
    ]


def _channel(image: Image | None, values: Sequence[str], c: int, index: int, own_channels: int) -> Channel:
    own = image.channel(index) if image and image.shape[1] == own_channels else Channel()
    if not (text := values[c]):
        return own
    name = f"channel {text}" if text.isdecimal() else text
    if own_channels > 1:
        return replace(own, name=f"{name}, {own.name or index + 1}", attribute=None)
    return replace(
        own, name=own.name if own.name and text.isdecimal() else name, attribute=_attribute(text, values)
    )


def _attribute(value: str, values: Sequence[str]) -> Attribute:
    return (
        Attribute(int(value), str(int(value))) if _are_ids(values) else Attribute(values.index(value), value)
    )


def _are_ids(values: Sequence[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,9}", v) for v in values) and len(set(map(int, values))) == len(values)


@dataclass(frozen=True, eq=False)
class _Joined:
    files: Mapping[tuple[int, int], Mapping[int, File]]
    """By the t and c in their names, then by z."""
    file_shape: Shape
    shape: Shape
    dtype: np.dtype[Any]
    name: str
    block_shape: Int3 = (1, 1, 1)

    def levels(self, frame: int, channel: int) -> Sequence[Level[ChunkedVolume]]:
        """With a whole stack in each file, which keeps its pyramid and may have any depth."""
        image, *view = self._find(frame, channel, 0)
        return image.levels(*view)

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        for z, plane in enumerate(out, start[0]):
            image, *view = self._find(frame, channel, z)
            if image.shape != self.file_shape or not isinstance(image.levels, StackLevels):
                raise self._misfit(image)
            plane[...] = image.levels.stack.read(view[0], view[1], (0, *start[1:]), (1, *stop[1:]))[0]
        return out

    def _find(self, frame: int, channel: int, z: int) -> tuple[Image, int, int]:
        (t, own_frame), (c, own_channel) = (
            divmod(frame, self.file_shape[0]),
            divmod(channel, self.file_shape[1]),
        )
        if (t, c) not in self.files:
            raise MissingViewError(f"{self.name} has no file for frame {frame}, channel {channel}")
        if z not in self.files[t, c]:
            raise BigDataViewerError(
                f"{self.name} has no file for plane {z} of frame {frame}, channel {channel}"
            )
        image = self.files[t, c][z].image
        if image.shape[:2] != self.file_shape[:2] or (
            image.dtype != self.dtype and self.shape[2] > self.file_shape[2]
        ):
            raise self._misfit(image)
        return image, own_frame, own_channel

    def _misfit(self, image: Image) -> BigDataViewerError:
        return BigDataViewerError(
            f"{image.name} holds {spell_size(image.shape)} {image.dtype} voxels (x, y, z, c, t), but the first "
            f"file holds {spell_size(self.file_shape)} {self.dtype}"
        )


@lru_cache(64)
def _only_image(file: File) -> Image:
    """Of the files used last, so that memory does not grow with their number."""
    images = (
        tiff.read(file.path, alone=True)
        if tiff.takes(file.path)
        else require_reader(file.path).read(file.path)
    )
    if len(images) > 1:
        raise BigDataViewerError(f"{file.path} holds {len(images)} images, so open it by itself")
    return images[0]
