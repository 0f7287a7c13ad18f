"""Imaris files: HDF5 in another layout, with numbers stored as text."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bigdataviewer.backends.hdf5.links import Files, attribute_text, hdf5_files
from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from bigdataviewer.backends.volumes import Pyramid, spell_size, volume_name
from bigdataviewer.colors import Color
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3, Int3, float3, int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, list_ids, values


class ImarisLoader:
    """The formats `ims` and `bdv.imaris`, which know a file's first image only."""

    def __init__(self, spimdata: SpimData) -> None:
        tag = "hdf5" if values.find(spimdata.loader, "hdf5") is not None else "ims"
        self._path = spimdata.resolve_path(values.child(spimdata.loader, tag))

    def levels(self, timepoint: int, setup: int) -> list[Level[Hdf5Volume]]:
        return _levels(self._path, 0, timepoint, setup)

    def close(self) -> None:
        """No file is open between calls."""


@dataclass(frozen=True)
class ImarisChannel:
    name: str | None = None
    color: Color | None = None
    display_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class ImarisImage:
    size_xyz: Int3
    dtype: np.dtype[Any]
    voxel_size_xyz: Float3
    corner_xyz: Float3
    """The outer corner of the first voxel."""
    unit: str
    timepoints: list[int]
    times: list[float] | None
    channels: dict[int, ImarisChannel]


def describe(path: Path) -> list[ImarisImage]:
    """The images in the groups DataSet, DataSet1 and so on."""
    with hdf5_files() as files:
        count = 1
        while files.find(path, _top("DataSet", count)) is not None:
            count += 1
        return [_describe(files, path, image) for image in range(count)]


def levels_by_position(
    path: Path, image: int, timepoints: Sequence[int], channels: Sequence[int], frame: int, channel: int
) -> list[Level[Hdf5Volume]]:
    return _levels(path, image, timepoints[frame], channels[channel])


def _levels(path: Path, image: int, timepoint: int, channel: int) -> list[Level[Hdf5Volume]]:
    levels = Pyramid[Hdf5Volume]()
    top = _top("DataSet", image)
    with hdf5_files() as files:
        declared = _numbered(files, path, top, "ResolutionLevel")
        levels.declared = len(declared)
        for level in declared:
            group = f"{top}/ResolutionLevel {level}/TimePoint {timepoint}/Channel {channel}"
            data = files.find(path, f"{group}/Data")
            if data is None or level != len(levels):
                break
            name = volume_name(data.path, timepoint, channel, level)
            volume = Hdf5Volume(data, name)
            size = _size(_group(files, path, group), "ImageSize", path)
            if any(wanted > stored for wanted, stored in zip(size[::-1], volume.shape, strict=True)):
                raise BigDataViewerError(
                    f"{name} claims {spell_size(size[::-1])}, but stores {spell_size(volume.shape)}"
                )
            volume.shape = size[::-1]  # the data is padded to whole chunks
            full = levels[0].volume.shape[::-1] if levels else size
            levels.append(
                Level(volume, float3(max(1, n // part) for n, part in zip(full, size, strict=True)))
            )
        if not levels:
            timepoints, channels = _views(files, path, image)
            raise MissingViewError(
                f"{path} has no timepoint {timepoint} of channel {channel}; it holds timepoints "
                f"{list_ids(timepoints)} and channels {list_ids(channels)}"
            )
    return levels


def _describe(files: Files, path: Path, image: int) -> ImarisImage:
    info = _top("DataSetInfo", image)
    timepoints, channels = _views(files, path, image)
    first = _levels(path, image, timepoints[0], channels[0])[0].volume
    group = _group(files, path, f"{info}/Image")
    size = _size(group, "", path) if "X" in group.attrs else int3(first.shape[::-1])
    low, high = ([_number(group, f"Ext{end}{axis}", path) for axis in range(3)] for end in ("Min", "Max"))
    found = {number: files.find(path, f"{info}/Channel {number}") for number in channels}
    timing = files.find(path, f"{info}/TimeInfo")
    return ImarisImage(
        size,
        first.dtype,
        float3((b - a) / n or 1.0 for a, b, n in zip(low, high, size, strict=True)),
        float3(low),
        attribute_text(group, "Unit") or "um",
        timepoints,
        _times(timing.item, timepoints) if timing else None,
        {number: _channel(one.item) if one else ImarisChannel() for number, one in found.items()},
    )


def _channel(group: h5py.Group) -> ImarisChannel:
    """How it looks is no reason to refuse a file."""
    color = display_range = None
    with suppress(ValueError):
        components = [float(word) for word in (attribute_text(group, "Color") or "").split()]
        if all(0 <= component <= 1 for component in components) and any(components):
            color = int3(round(255 * component) for component in components)
    with suppress(ValueError):
        low, high = map(float, (attribute_text(group, "ColorRange") or "").split())
        display_range = (low, high) if 0 < high - low < math.inf else None
    name = attribute_text(group, "Name")
    return ImarisChannel(None if name == "(name not specified)" else name, color, display_range)


def _times(group: h5py.Group, timepoints: Sequence[int]) -> list[float] | None:
    try:
        dates = [datetime.fromisoformat(attribute_text(group, f"TimePoint{t + 1}") or "") for t in timepoints]
        return [(date - dates[0]).total_seconds() for date in dates]
    except (ValueError, TypeError):
        return None


def _top(name: str, image: int) -> str:
    return f"{name}{image or ''}"


def _views(files: Files, path: Path, image: int) -> tuple[list[int], list[int]]:
    finest = f"{_top('DataSet', image)}/ResolutionLevel 0"
    timepoints = _numbered(files, path, finest, "TimePoint")
    return timepoints, _numbered(files, path, f"{finest}/TimePoint {timepoints[0]}", "Channel")


def _group(files: Files, path: Path, name: str) -> h5py.Group:
    found = files.find(path, name)
    if found is None or not isinstance(found.item, h5py.Group):
        raise BigDataViewerError(f"{path} is not a whole Imaris file: it lacks the group {name}")
    return found.item


def _numbered(files: Files, path: Path, parent: str, kind: str) -> list[int]:
    numbers = []
    for name in _group(files, path, parent):
        if not (match := re.fullmatch(f"{kind} ([0-9]{{1,9}})", str(name))):
            raise BigDataViewerError(f"{path}: {parent} holds {name!r} where a {kind} should be")
        numbers.append(int(match[1]))
    if not numbers:
        raise BigDataViewerError(f"{path}: {parent} holds no {kind}")
    return sorted(numbers)


def _number(group: h5py.Group, key: str, path: Path) -> float:
    text = attribute_text(group, key)
    try:
        if math.isfinite(number := float(text or "")):
            return number
    except ValueError:
        pass
    raise BigDataViewerError(f"{path}: the attribute {key} of {group.name} is {text!r}, not a number")


def _size(group: h5py.Group, prefix: str, path: Path) -> Int3:
    """x, y, z."""
    x, y, z = (int(_number(group, prefix + axis, path)) for axis in "XYZ")
    if min(x, y, z) < 1:
        raise BigDataViewerError(f"{path}: {group.name} has the size {x}×{y}×{z}")
    return x, y, z
