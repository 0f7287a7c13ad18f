"""What every reader says about an image."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.colors import Color
from bigdataviewer.files import Stamp
from bigdataviewer.geometry import Float3, Matrix, float3, scaling, translation
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Attribute

Shape = tuple[int, int, int, int, int]
"""t, c, z, y, x."""


@dataclass(frozen=True)
class Channel:
    """What the input leaves out is None."""

    name: str | None = None
    color: Color | None = None
    display_range: tuple[float, float] | None = None
    labels: bool = False
    """The values are ids, which are never averaged."""
    attribute: Attribute | None = None
    """What joins it with the same channel of other images. By default that is its number, from 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """Frames × channels of volumes that share a place. An input with several tiles or series gives several."""

    name: str
    """For messages: the file, or what kind of object it is."""
    axes: str
    """Those of t, c, z, y, x that the input has. Without t, it can be shown at any timepoint."""
    shape: Shape
    dtype: np.dtype[Any]
    levels: Callable[[int, int], Sequence[Level[ChunkedVolume]]]
    """The pyramid of a frame and a channel, finest first. It holds no open file, and pickles for a cluster.

    A volume that can give any box may offer `read(start_zyx, stop_zyx)` and `block_shape`, which exports prefer.
    """
    voxel_size_xyz: Float3 | None = None
    """Negative where the coordinates fall along an axis."""
    unit: str | None = None
    origin_xyz: Float3 = (0.0, 0.0, 0.0)
    """Where the centre of the first voxel lies, in `unit`."""
    stage_xyz: Float3 | None = None
    """The origin on the stage, where `origin_xyz` counts from the file's own corner. It places files as tiles."""
    laid_out: bool = False
    """The origin is not measured but a place in a grid, so it follows a change of the voxel size."""
    registrations: Sequence[Matrix] = ()
    """Voxel to global, for each frame or one for all, where a voxel size and an origin cannot say it."""
    channels: Sequence[Channel] = ()
    """One for each channel, or none."""
    timepoints: Sequence[int] | None = None
    """The ids of the frames, if they do not count from 0."""
    time_step: float | None = None
    """Seconds from one id to the next."""
    times: Sequence[float] | None = None
    """Seconds since the start, for each frame, where they were measured."""
    missing: frozenset[tuple[int, int]] = frozenset()
    """The pairs of frame and channel that have no voxels."""
    title: str | None = None
    """Tells it from the other images of its input, such as "series 2"."""
    attributes: Mapping[str, int | str | Attribute] = field(default_factory=dict)
    """Such as its tile or angle."""
    files: Sequence[Path] = ()
    """HDF5 files that it reads, and that an export must not replace."""
    stamps: Sequence[Stamp | None] = ()
    """Of its files, if it has several. By them another process tells that it opens the same voxels."""
    notes: Sequence[str] = ()
    """What the input holds and the image does not show, or what had to be assumed. Each becomes a warning."""

    @property
    def ids(self) -> Sequence[int]:
        return self.timepoints or range(self.shape[0])

    def channel(self, index: int) -> Channel:
        return self.channels[index] if self.channels else Channel()

    def registration(self, frame: int = 0) -> Matrix:
        if self.registrations:
            return self.registrations[frame if len(self.registrations) > 1 else 0]
        return translation(self.origin_xyz) @ scaling(self.voxel_size_xyz or 1.0)

    def moved_to(self, origin_xyz: ArrayLike) -> "Image":
        """With the first voxel of the first frame there."""
        shift = translation(float3(np.subtract(origin_xyz, self.registration()[:3, 3])))
        registrations = [shift @ matrix for matrix in self.registrations]
        return replace(self, origin_xyz=float3(np.asarray(origin_xyz)), registrations=registrations)

    def seconds(self, frame: int) -> float | None:
        if self.times:
            return self.times[frame]
        return self.time_step and self.time_step * self.ids[frame]
