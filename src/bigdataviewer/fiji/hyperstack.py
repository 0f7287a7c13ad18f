"""Choosing the voxels to hand to ImageJ: some views of a dataset, or an array. Knows no Java."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer.backends.volumes import spell_size
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.dataset import Dataset, open
from bigdataviewer.dataset.array_source import array_sources
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3, Int3
from bigdataviewer.source import GridSource, Level

Ids: TypeAlias = int | Sequence[int] | None


@dataclass(frozen=True)
class Hyperstack:
    """Volumes of one shape and type, by frame and channel. Shapes are z, y, x."""

    title: str
    frames: int
    channels: int
    shape: Int3
    chunk_shape: Int3
    dtype: np.dtype[Any]
    voxel_size_xyz: Float3 | None
    unit: str | None
    origin_xyz: Float3
    """Where the first voxel lies, in `unit`."""
    missing: frozenset[tuple[int, int]]
    """The (frame, channel) pairs that the XML declares missing. They read as zeros."""
    read: Callable[[int, int, Int3, Voxels], None]
    """Takes a frame, a channel and the start of a box, and fills the array. Thread-safe."""


def select(data: object, timepoint: Ids, setup: Ids, level: int) -> Hyperstack:
    """Timepoints become frames and setups channels. None selects all."""
    if isinstance(data, str | os.PathLike):
        data = open(data)
    if isinstance(data, Dataset):
        timepoints, setups = _ids(timepoint, data.timepoints), _ids(setup, list(data.setups))
        title = PurePath(data.location).name
        if unknown := set(timepoints) - set(data.timepoints):
            data.levels(timepoint=min(unknown), setup=setups[0])  # raises, naming the ids that exist
        sources = [data.source(id_) for id_ in setups]
        return _join(title, timepoints, sources, level, (0.0, 0.0, 0.0))
    if timepoint is not None or setup is not None:
        raise BigDataViewerError("timepoint and setup select from a dataset; index an array instead")
    channels = array_sources(data)
    x, y, z = channels[0].registration(0)[:3, 3].tolist()
    title = str(getattr(data, "name", None) or "array")
    return _join(title, channels[0].timepoints or [0], channels, level, (x, y, z))


def _ids(chosen: Ids, known: Sequence[int]) -> list[int]:
    ids: Any = known if chosen is None else chosen if np.iterable(chosen) else [chosen]
    if not len(ids) or not all(isinstance(id_, Integral) for id_ in ids):
        raise BigDataViewerError(f"Give an id or a list of ids, not {chosen!r}")
    return [int(id_) for id_ in ids]


def _join(
    title: str, timepoints: Sequence[int], sources: Sequence[GridSource], level: int, origin_xyz: Float3
) -> Hyperstack:
    def level_of(frame: int, channel: int) -> Level[CachedVolume]:
        levels = sources[channel].levels(timepoints[frame])
        if not isinstance(level, Integral) or not 0 <= level < len(levels):
            raise BigDataViewerError(
                f"{title}: '{sources[channel].name}' has no level {level!r}, only 0 to {len(levels) - 1}"
            )
        return levels[level]

    def matching(frame: int, channel: int) -> CachedVolume:
        volume = level_of(frame, channel).volume
        if (volume.shape, volume.dtype) != (first.volume.shape, first.volume.dtype):
            raise BigDataViewerError(
                f"{_describe(volume)}, but {_describe(first.volume)}. They cannot share one image; select one"
            )
        return volume

    def read(frame: int, channel: int, start: Int3, out: Voxels) -> None:
        if (frame, channel) in missing:
            out[...] = 0
        else:
            matching(frame, channel).read(start, np.add(start, out.shape).tolist(), out)

    views = [(frame, channel) for frame in range(len(timepoints)) for channel in range(len(sources))]
    missing = frozenset(view for view in views if not sources[view[1]].is_present(timepoints[view[0]]))
    # Later frames are checked when they are read, since each may be in a file of its own.
    first_frames = {view[1]: view[0] for view in reversed(views) if view not in missing}
    if not first_frames:
        level_of(0, 0)  # raises, saying which view is missing
        raise MissingViewError(f"{title} has no pixels for this selection")
    lead = min(first_frames)
    first = level_of(first_frames[lead], lead)
    for channel, frame in first_frames.items():
        matching(frame, channel)

    voxel_size = sources[lead].voxel_size_xyz
    if voxel_size is not None or first.factors_xyz != (1, 1, 1):
        x, y, z = np.multiply(voxel_size or 1.0, first.factors_xyz).tolist()
        voxel_size = (x, y, z)
    volume = first.volume
    return Hyperstack(
        title=title,
        frames=len(timepoints),
        channels=len(sources),
        shape=volume.shape,
        chunk_shape=volume.chunk_shape,
        dtype=volume.dtype,
        voxel_size_xyz=voxel_size,
        unit=sources[lead].unit,
        origin_xyz=origin_xyz,
        missing=missing,
        read=read,
    )


def _describe(volume: CachedVolume) -> str:
    return f"{volume.name} is {spell_size(volume.shape)} {volume.dtype}"
