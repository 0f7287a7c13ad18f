"""A fused volume for each channel and timepoint of a dataset, all on one grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset.dataset import Dataset, pixels_of
from bigdataviewer.errors import MissingViewError
from bigdataviewer.geometry import Int3, Matrix
from bigdataviewer.images import Image
from bigdataviewer.images.image import Shape
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.processing.fused_volume import FusedVolume
from bigdataviewer.processing.fusion import (
    Fusion,
    Recipe,
    check_arguments,
    common_type,
    extent_of,
    joint_channel,
    setup_ids,
)
from bigdataviewer.processing.grid import Extent, plan_grid
from bigdataviewer.processing.mosaics import common_plane, in_plane, warn_of_piles
from bigdataviewer.renderer.api import choose_sources
from bigdataviewer.renderer.scene import Interpolation
from bigdataviewer.spimdata import Setup

_KEPT_VOLUMES = 16


def fused_images(
    dataset: Dataset,
    *,
    timepoints: Sequence[int] | None = None,
    setups: Sequence[int] | None = None,
    voxel_size_xyz: Sequence[float] | Literal["native"] | None = None,
    downsampling: float = 1,
    bounds_xyz: ArrayLike | None = None,
    interpolation: Interpolation = "linear",
    fusion: Fusion = "blend",
    labels: bool = False,
    one_channel: bool = False,
) -> list[Image]:
    """One image with all channels of intensities, then one for each kind of labels, since their types differ.

    Tiles, angles and illuminations are fused, and with `one_channel` channels too. A mosaic of 2D tiles gives one
    plane. `downsampling` multiplies the step. The other arguments are those of `reslice`. No voxel is read yet.
    """
    check_arguments(dataset, interpolation, fusion)
    frames = sorted(set(dataset.timepoints if timepoints is None else timepoints))
    for timepoint in frames:
        choose_sources(dataset, setups, timepoint)
    extents = {id_: _extents(dataset, id_, frames) for id_ in setup_ids(dataset, setups)}
    present = [dataset.setups[id_] for id_, found in extents.items() if found]
    if not present:
        raise MissingViewError(f"{dataset.location} has none of these setups at these timepoints")
    groups = _by_channel(present, one_channel)
    volumes = [
        [extents[s.id][t] for s in members if t in extents[s.id]] for t, members in product(frames, groups)
    ]
    warn_of_piles(str(dataset.location), volumes)
    if (z := common_plane(volumes)) is not None:
        extents = {id_: {t: in_plane(each, z) for t, each in found.items()} for id_, found in extents.items()}
        bounds_xyz = None if bounds_xyz is None else np.where((True, True, False), bounds_xyz, z)
    every = [extent for found in extents.values() for extent in found.values()]
    grid = plan_grid(every, None, voxel_size_xyz, bounds_xyz, downsampling)
    name, times = f"{dataset.location}, fused", dataset.times

    def image(channels: Sequence[Sequence[Setup]]) -> Image:
        marked = channels[0][0].labels
        recipe = Recipe(
            name, pixels_of(dataset), grid, interpolation, fusion, labels or marked, labels and not marked
        )
        views = {
            (frame, channel): {
                s.id: extents[s.id][timepoint].registration for s in members if timepoint in extents[s.id]
            }
            for (frame, timepoint), (channel, members) in product(enumerate(frames), enumerate(channels))
        }
        types = [
            dataset.levels(timepoint=min(extents[setup.id]), setup=setup.id)[0].volume.dtype
            for members in channels
            for setup in members
        ]
        shape = (len(frames), len(channels), *grid.shape)
        (frame, _), members = next(each for each in views.items() if each[1])
        block = recipe.volume(frames[frame], members).block_shape
        return stack_image(
            FusedStack(shape, common_type(name, types, recipe.labels), block, recipe, frames, views),
            name,
            voxel_size_xyz=grid.voxel_size_xyz,
            unit=grid.unit,
            origin_xyz=grid.origin_xyz,
            channels=[joint_channel(members, recipe.labels) for members in channels],
            timepoints=frames,
            time_step=dataset.time_step,
            times=[times[timepoint] for timepoint in frames] if times else None,
            missing=frozenset(view for view, found in views.items() if not found),
        )

    intensities = [members for members in groups if not members[0].labels]
    return [
        image(each) for each in [intensities, *([members] for members in groups if members[0].labels)] if each
    ]


def _by_channel(setups: Sequence[Setup], one_channel: bool) -> list[list[Setup]]:
    groups: dict[Any, list[Setup]] = {}
    for setup in setups:
        channel = setup.attributes.get("channel")
        # Several label images can belong to one channel.
        name = setup.channel_name if setup.labels or channel is None else None
        groups.setdefault(setup.labels if one_channel else (channel, name, setup.labels), []).append(setup)
    return list(groups.values())


def _extents(dataset: Dataset, setup: int, timepoints: Sequence[int]) -> dict[int, Extent]:
    """By timepoint, of those that have a view. Each is opened, since a later one may be larger than the XML says."""
    present = filter(dataset.source(setup).is_present, timepoints)
    return {timepoint: extent_of(dataset, timepoint, setup) for timepoint in present}


@dataclass(frozen=True, eq=False)
class FusedStack:
    shape: Shape
    dtype: np.dtype[Any]
    block_shape: Int3
    recipe: Recipe
    timepoints: Sequence[int]
    views: Mapping[tuple[int, int], Mapping[int, Matrix]]
    """By frame and channel, the registration of each setup."""
    volumes: dict[tuple[int, int], FusedVolume] = field(default_factory=dict)
    """The latest few."""

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, /) -> Voxels:
        """A missing volume is zeros, for the formats that cannot leave it out."""
        volume = self.volume(frame, channel)
        return volume.read(start, stop) if volume else np.zeros(np.subtract(stop, start), self.dtype)

    def for_worker(self, frame: int, channel: int) -> tuple["FusedStack", int, int]:
        view, volume = (frame, channel), self.volume(frame, channel)
        return replace(self, views={view: self.views[view]}, volumes={view: volume} if volume else {}), *view

    def volume(self, frame: int, channel: int) -> FusedVolume | None:
        if not self.views[frame, channel]:
            return None
        with suppress(KeyError):
            return self.volumes[frame, channel]
        if len(self.volumes) >= _KEPT_VOLUMES:
            self.volumes.clear()
        volume = self.recipe.volume(self.timepoints[frame], self.views[frame, channel], self.dtype)
        return self.volumes.setdefault((frame, channel), volume)
