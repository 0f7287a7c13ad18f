"""Choosing the voxels to hand to ImageJ, with their place, timing and looks. Knows no Java."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer import dataset
from bigdataviewer.backends.volumes import spell_size
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.colors import Color
from bigdataviewer.dataset.array_source import array_sources
from bigdataviewer.display import setup_looks
from bigdataviewer.display.settings import find_settings
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.geometry import Float3, Int3, Matrix, float3
from bigdataviewer.source import GridSource, Level

Ids: TypeAlias = int | Sequence[int] | None

_EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class ChannelLook:
    """What is None is left to ImageJ."""

    name: str | None = None
    color: Color | None = None
    display_range: tuple[float, float] | None = None
    colormap: str | None = None
    gamma: float = 1.0


@dataclass(frozen=True)
class Hyperstack:
    """Volumes of one shape and type, by frame and channel. Shapes are z, y, x."""

    title: str
    frames: int
    looks: Sequence[ChannelLook]
    shape: Int3
    chunk_shape: Int3
    dtype: np.dtype[Any]
    voxel_size_xyz: Float3 | None
    unit: str | None
    origin_xyz: Float3
    """Where the first voxel lies, in `unit`."""
    frame_interval: float | None
    """In seconds."""
    missing: frozenset[tuple[int, int]]
    """The (frame, channel) pairs that the XML declares missing. They read as zeros."""
    read: Callable[[int, int, Int3, Voxels], None]
    """Takes a frame, a channel and the start of a box, and fills the array. Thread-safe."""

    @property
    def channels(self) -> int:
        return len(self.looks)


def select(data: object, timepoint: Ids, setup: Ids, level: int, *, estimate: bool = False) -> Hyperstack:
    """Timepoints become frames and setups channels. None selects all, but labels only if they are alone.

    With `estimate`, a few chunks of a dataset are read to find the display ranges that nothing states.
    """
    if hasattr(data, "shape"):
        if timepoint is not None or setup is not None:
            raise BigDataViewerError("timepoint and setup select from a dataset; index an array instead")
        channels = array_sources(data)
        title = str(getattr(data, "name", None) or "array")
        return join(title, channels[0].timepoints or [0], channels, level)
    opened = data if isinstance(data, dataset.Dataset) else dataset.open(data)
    intensities = [id_ for id_, each in opened.setups.items() if not each.labels]
    timepoints, setups = _ids(timepoint, opened.timepoints), _ids(setup, intensities or list(opened.setups))
    if unknown := set(timepoints) - set(opened.timepoints):
        opened.levels(timepoint=min(unknown), setup=setups[0])  # raises, naming the ids that exist
    hyperstack = join(
        PurePath(opened.location).name, timepoints, [opened.source(id_) for id_ in setups], level
    )
    return with_display(hyperstack, opened, setups, timepoints[0], estimate=estimate)


def with_display(
    hyperstack: Hyperstack,
    data: dataset.Dataset,
    setups: Sequence[int],
    timepoint: int,
    *,
    estimate: bool,
    among: Sequence[int] | None = None,
) -> Hyperstack:
    """With the looks that the viewer would give these setups, if it showed all those `among` which they are."""
    try:
        has_settings = find_settings(data.location) is not None
    except BigDataViewerError:
        has_settings = True  # so that the display warns of them
    if not (has_settings or estimate):
        return hyperstack
    shown, looks = setup_looks(data, among or setups, timepoint=timepoint), []
    for id_, stated in zip(setups, hyperstack.looks, strict=True):
        look = ChannelLook(
            stated.name, shown[id_].color, shown[id_].display_range, shown[id_].colormap, shown[id_].gamma
        )
        # Where nothing says otherwise, ImageJ's users expect a lone channel in grey, and 8 bits as they are.
        if not has_settings and len(setups) == 1:
            look = replace(look, color=stated.color)
        if not has_settings and hyperstack.dtype == np.uint8 and not shown[id_].labels:
            look = replace(look, display_range=stated.display_range)
        looks.append(look)
    return replace(hyperstack, looks=looks)


def narrowed(hyperstack: Hyperstack) -> Hyperstack:
    """Types that ImageJ lacks as float32, as it opens such TIFFs. Integers may be labels, so none is rounded."""
    title, dtype = hyperstack.title, hyperstack.dtype
    if dtype.kind not in "iuf" or dtype.itemsize < 4 or dtype == np.float32:
        return hyperstack
    if dtype.kind == "f":
        warnings.warn(
            f"{title} holds {dtype}, which is rounded to 32 bits", BigDataViewerWarning, stacklevel=2
        )

    def read(frame: int, channel: int, start: Int3, out: Voxels) -> None:
        hyperstack.read(frame, channel, start, wide := np.empty(out.shape, dtype))
        if dtype.kind != "f" and (extreme := max(int(wide.max()), -int(wide.min()))) > _EXACT_IN_FLOAT32:
            raise BigDataViewerError(
                f"{title} holds {dtype} values as large as {extreme}, "
                f"and ImageJ's 32-bit images are exact only up to {_EXACT_IN_FLOAT32}"
            )
        out[...] = wide

    return replace(hyperstack, dtype=np.dtype(np.float32), read=read)


def _ids(chosen: Ids, known: Sequence[int]) -> list[int]:
    ids: Any = known if chosen is None else chosen if np.iterable(chosen) else [chosen]
    if not len(ids) or not all(isinstance(id_, Integral) for id_ in ids):
        raise BigDataViewerError(f"Give an id or a list of ids, not {chosen!r}")
    return [int(id_) for id_ in ids]


def join(title: str, timepoints: Sequence[int], sources: Sequence[GridSource], level: int) -> Hyperstack:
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

    source, volume = sources[lead], first.volume
    voxel_size = source.voxel_size_xyz
    if voxel_size is not None or first.factors_xyz != (1, 1, 1):
        voxel_size = float3(np.multiply(voxel_size or 1.0, first.factors_xyz))
    return Hyperstack(
        title=title,
        frames=len(timepoints),
        looks=[_stated_look(each) for each in sources],
        shape=volume.shape,
        chunk_shape=volume.chunk_shape,
        dtype=volume.dtype,
        voxel_size_xyz=voxel_size,
        unit=source.unit,
        origin_xyz=_origin(source.registration(timepoints[first_frames[lead]]), source.voxel_size_xyz),
        frame_interval=_interval(source, timepoints),
        missing=missing,
        read=read,
    )


def _stated_look(source: GridSource) -> ChannelLook:
    name = getattr(source, "channel_name", None)
    attribute = getattr(source, "attributes", {}).get("channel")
    if name is None and attribute is not None and attribute.name != str(attribute.id):
        name = attribute.name
    return ChannelLook(name, getattr(source, "color", None), getattr(source, "display_range", None))


def _origin(registration: Matrix, voxel_size_xyz: Float3 | None) -> Float3:
    """A view that is turned has no origin that ImageJ could hold. Global units need not be those of the voxel size.

    It is the same at every level, since ImageJ counts from a pixel's corner.
    """
    steps = np.diag(registration)[:3]
    if not steps.all() or not np.allclose(registration[:3, :3] / steps, np.eye(3), atol=1e-3):
        return 0.0, 0.0, 0.0
    return float3(registration[:3, 3] / steps * (voxel_size_xyz or 1.0))


def _interval(source: GridSource, timepoints: Sequence[int]) -> float | None:
    """The mean, as ImageJ has only one."""
    times = getattr(source, "times", None) or {}
    if len(timepoints) < 2 or not {timepoints[0], timepoints[-1]} <= times.keys():
        return None
    interval = (times[timepoints[-1]] - times[timepoints[0]]) / (len(timepoints) - 1)
    return float(f"{interval:.12g}") if interval > 0 else None


def _describe(volume: CachedVolume) -> str:
    return f"{volume.name} is {spell_size(volume.shape)} {volume.dtype}"
