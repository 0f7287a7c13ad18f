"""Imaris files: HDF5 in another layout, with numbers stored as text."""

import math
import re
from itertools import product
from pathlib import Path

import h5py

from bigdataviewer import geometry
from bigdataviewer.backends.hdf5.links import Files, attribute_text, hdf5_files
from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from bigdataviewer.backends.volumes import spell_size, volume_name
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Attribute, Setup, SpimData, add_path, list_ids, new_loader, values

_IMAGE = "DataSetInfo/Image"
_FINEST = "DataSet/ResolutionLevel 0"


class ImarisLoader:
    """The formats `ims` and `bdv.imaris`."""

    def __init__(self, spimdata: SpimData) -> None:
        tag = "hdf5" if values.find(spimdata.loader, "hdf5") is not None else "ims"
        self._path = spimdata.resolve_path(values.child(spimdata.loader, tag))

    def levels(self, timepoint: int, setup: int) -> list[Level[Hdf5Volume]]:
        path = self._path
        levels: list[Level[Hdf5Volume]] = []
        with hdf5_files() as files:
            full = _size(_group(files, path, _IMAGE), "", path)
            for level in _numbered(files, path, "DataSet", "ResolutionLevel"):
                channel = f"DataSet/ResolutionLevel {level}/TimePoint {timepoint}/Channel {setup}"
                data = files.find(path, f"{channel}/Data")
                if data is None or level != len(levels):
                    break
                name = volume_name(data.path, timepoint, setup, level)
                volume = Hdf5Volume(data, name)
                size = _size(_group(files, path, channel), "ImageSize", path)
                if any(wanted > stored for wanted, stored in zip(size[::-1], volume.shape, strict=True)):
                    raise BigDataViewerError(
                        f"{name} claims {spell_size(size[::-1])}, but stores {spell_size(volume.shape)}"
                    )
                volume.shape = size[::-1]  # the data is padded to whole chunks
                x, y, z = (float(max(1, whole // part)) for whole, part in zip(full, size, strict=True))
                levels.append(Level(volume, (x, y, z)))
            if not levels:
                timepoints, channels = _views(files, path)
                raise MissingViewError(
                    f"{path} has no timepoint {timepoint} of channel {setup}; it holds timepoints "
                    f"{list_ids(timepoints)} and channels {list_ids(channels)}"
                )
        return levels

    def close(self) -> None:
        """No file is open between calls."""


def describe_imaris(path: Path) -> SpimData | None:
    """The XML that the file would have, or None if it is some other HDF5 file."""
    with hdf5_files() as files:
        if files.find(path, "DataSet") is None:
            return None
        image = _group(files, path, _IMAGE)
        size = _size(image, "", path)
        x, y, z = (
            (_number(image, f"ExtMax{axis}", path) - _number(image, f"ExtMin{axis}", path)) / size[axis]
            or 1.0
            for axis in range(3)
        )
        unit = attribute_text(image, "Unit") or "um"
        timepoints, channels = _views(files, path)
        setups = []
        for channel in channels:
            info = files.find(path, f"DataSetInfo/Channel {channel}")
            name = (attribute_text(info.item, "Name") if info else None) or f"channel {channel}"
            setups.append(Setup(channel, name, size, (x, y, z), unit, {"channel": Attribute(channel, name)}))
    loader = new_loader("ims")
    add_path(loader, "ims", path)
    registrations = dict.fromkeys(product(timepoints, channels), geometry.scaling((x, y, z)))
    return SpimData.new(
        path, setups=setups, timepoints=timepoints, registrations=registrations, loader=loader
    )


def _views(files: Files, path: Path) -> tuple[list[int], list[int]]:
    timepoints = _numbered(files, path, _FINEST, "TimePoint")
    return timepoints, _numbered(files, path, f"{_FINEST}/TimePoint {timepoints[0]}", "Channel")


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
