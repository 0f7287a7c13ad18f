"""Luxendo's .lux.h5: one stack with its pyramid, or a main file that links to those of an experiment."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Matrix, as_affine, float3, scaling
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.metadata import positive
from bigdataviewer.images.readers import has_suffix, split_part
from bigdataviewer.images.readers.numbered.names import in_order
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Attribute

KIND = "Luxendo"


def takes(location: Location) -> bool:
    file, name = split_part(location)
    return has_suffix(file, ".lux.h5") and (name or "Data").strip("/") == "Data"


def read(location: Location) -> list[Image]:
    """An image for each channel of each view, since the channels of a view may be placed differently."""
    from bigdataviewer.backends.hdf5.links import hdf5_files

    path = Path(split_part(location)[0])
    with hdf5_files() as files:
        root = files.root(path)
        if "Data" in list(root):
            return [_image(path, [""])]
        timepoints = in_order(name for name in root if name.startswith("timepoint_"))
        groups: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for timepoint in timepoints:
            for channel in root[timepoint]:
                for view in root[timepoint][channel]:
                    groups[view, channel][timepoint] = f"{timepoint}/{channel}/{view}/"
        if not groups:
            raise BigDataViewerError(f"{path} has neither the dataset Data nor groups of timepoints")
        views, channels = (in_order(key[i] for key in groups) for i in range(2))
        images = []
        for view, channel in sorted(groups, key=lambda key: (views.index(key[0]), channels.index(key[1]))):
            image = _image(path, [groups[view, channel].get(timepoint) for timepoint in timepoints])
            name = image.channel(0).name or channel.removeprefix("channel_")
            look = Channel(
                name, attribute=Attribute(channels.index(channel), channel.removeprefix("channel_"))
            )
            tile = Attribute(views.index(view), view)
            images.append(
                replace(image, channels=[look], title=f"{view} {channel}", attributes={"tile": tile})
            )
        return images


def _image(path: Path, groups: list[str | None]) -> Image:
    """`groups` has the group of each frame."""
    described = [None if group is None else _metadata(path, group) for group in groups]
    frame, first = next(((i, one) for i, one in enumerate(described) if one is not None), (0, {}))
    levels = _Levels(path, groups)
    finest = levels(frame, 0)[0].volume
    sizes = [positive((first.get("voxel_size_um") or {}).get(key)) for key in ("width", "height", "depth")]
    size, unit = units.in_one_unit(sizes, ["µm"] * 3, str(path))
    return Image(
        name=str(path),
        axes="tzyx" if len(groups) > 1 else "zyx",
        shape=(len(groups), 1, *finest.shape),
        dtype=finest.dtype,
        levels=levels,
        voxel_size_xyz=size,
        unit=unit,
        registrations=[_registration(one or first, size, path) for one in described],
        channels=[Channel(str(first.get("channel_description") or "") or None)],
        missing=frozenset((frame, 0) for frame, one in enumerate(described) if one is None),
        files=[path],
    )


def _metadata(path: Path, group: str) -> dict[str, Any] | None:
    """None if the file that holds the view is absent."""
    from bigdataviewer.backends.hdf5.links import hdf5_files

    with hdf5_files() as files:  # an experiment has more files than may be open at once
        try:
            found = files.find(path, f"{group}metadata")
            text = b"{}" if found is None else np.ravel(found.item[()])[0]
            return dict(json.loads(text).get("processingInformation", {}))
        except MissingViewError:
            return None
        except (ValueError, TypeError, AttributeError, IndexError) as error:
            raise BigDataViewerError(f"{path}: {group}metadata is not Luxendo's JSON: {error}") from error


def _registration(metadata: Mapping[str, Any], size: Any, path: Path) -> Matrix:
    """The transforms include the voxel size, and the first acts first."""
    steps = metadata.get("affine_to_sample")
    matrix = np.eye(4) if steps else scaling(size or 1.0)
    try:
        for step in steps or ():
            matrix = (
                as_affine(np.column_stack([step["matrix"], step["translation"]]), f"{path}: affine_to_sample")
                @ matrix
            )
    except (KeyError, TypeError, ValueError) as error:
        raise BigDataViewerError(
            f"{path}: affine_to_sample is not a list of matrices with translations"
        ) from error
    return matrix


@dataclass(frozen=True)
class _Levels:
    path: Path
    groups: list[str | None]

    def __call__(self, frame: int, _: int) -> list[Level[ChunkedVolume]]:
        from bigdataviewer.backends.hdf5.links import hdf5_files
        from bigdataviewer.backends.hdf5.volume import Hdf5Volume

        group = self.groups[frame]
        levels: list[Level[ChunkedVolume]] = []
        with hdf5_files() as files:
            for name in () if group is None else files.root(self.path)[group or "/"]:
                match = re.fullmatch(r"Data(?:_([1-9]\d{0,5})_([1-9]\d{0,5})_([1-9]\d{0,5}))?", name)
                if match and (found := files.find(self.path, f"{group}{name}")):
                    volume = Hdf5Volume(found, f"{found.path}:/{name}")
                    levels.append(Level(volume, float3(match.groups("1"))))
        levels.sort(key=lambda level: float(np.prod(level.factors_xyz)))
        if not levels or levels[0].factors_xyz != (1, 1, 1):
            raise MissingViewError(f"{self.path} has no dataset {group or ''}Data for frame {frame}")
        return levels
