"""A box of voxels that the user adjusts on the slice."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bigdataviewer.cache import CachedVolume
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, Matrix, apply, box_corners, invert, scaling, translation
from bigdataviewer.source import GridSource, Level, is_grid
from bigdataviewer.viewer.model.navigation import Point

if TYPE_CHECKING:
    import xarray as xr

_REACH = 7.0  # pixels


@dataclass(frozen=True, eq=False)
class Subvolume:
    """A box of full-resolution voxels, as `Viewer.select_box` returns it."""

    data: "xr.DataArray"
    """Lazy, (z, y, x), with physical coordinates."""
    timepoint: int
    start_xyz: Int3
    stop_xyz: Int3
    """Exclusive."""
    transform: Matrix
    """Voxel x, y, z of `data` to global coordinates."""


@dataclass(frozen=True)
class Grip:
    """What a press took hold of: some faces as (axis, 0 for start or 1 for stop), or with none the whole box."""

    faces: tuple[tuple[int, int], ...]
    pressed_at: Point


@dataclass(frozen=True, eq=False)
class Selection:
    """A box within one view. Triples are x, y, z."""

    source: GridSource
    level: Level[CachedVolume]
    timepoint: int
    to_global: Matrix
    start: Int3
    stop: Int3

    @classmethod
    def propose(cls, state: ViewerState) -> "Selection":
        """The middle half of the current source, or else of the first with voxels. This may block on I/O."""
        for entry in (state.sources[index] for index in state.present(range(len(state.sources)))):
            if is_grid(source := entry.source):
                break
        else:
            raise BigDataViewerError(f"No source has voxels to select at timepoint {state.timepoint}")
        level = source.levels(state.timepoint)[0]
        to_global = entry.to_global(state.timepoint) @ level.transform
        size = np.array(level.volume.shape[::-1])
        return cls(source, level, state.timepoint, to_global, _int3(size // 4), _int3(size - size // 4))

    @property
    def size(self) -> Int3:
        """Of the whole view."""
        return self.level.volume.shape[::-1]

    def corners(self, view: Matrix) -> Matrix:
        return apply(view @ self.to_global, box_corners(self.start, self.stop) - 0.5)

    def grip(self, view: Matrix, pointer: Point) -> Grip | None:
        to_voxels = invert(view @ self.to_global)
        at = apply(to_voxels, (*pointer, 0)) + 0.5
        reach = _REACH * np.linalg.norm(to_voxels[:3, :2], axis=1)
        if (at < self.start - reach).any() or (at > self.stop + reach).any():
            return None
        distances = np.abs(at - np.array([self.start, self.stop]))
        near = [axis for axis in range(3) if distances[:, axis].min() < reach[axis]]
        return Grip(tuple((axis, int(distances[:, axis].argmin())) for axis in near), pointer)

    def dragged(self, view: Matrix, grip: Grip, pointer: Point) -> "Selection":
        shift = np.rint(invert(view @ self.to_global)[:3, :2] @ np.subtract(pointer, grip.pressed_at))
        if not grip.faces:
            shift = shift.clip(np.negative(self.start), np.subtract(self.size, self.stop))
            return replace(self, start=_int3(self.start + shift), stop=_int3(self.stop + shift))
        moved = self
        for axis, side in grip.faces:
            moved = moved.with_face(axis, side, (self.start, self.stop)[side][axis] + shift[axis])
        return moved

    def with_face(self, axis: int, side: int, position: float) -> "Selection":
        """Move one face as far as the view and the opposite face allow."""
        ends = np.array([self.start, self.stop])
        limits = (self.start[axis] + 1, self.size[axis]) if side else (0, self.stop[axis] - 1)
        ends[side, axis] = np.clip(position, *limits)
        return replace(self, start=_int3(ends[0]), stop=_int3(ends[1]))

    def subvolume(self) -> Subvolume:
        from bigdataviewer.dataset.arrays import Calibration, volume_array

        source, volume = self.source, self.level.volume
        physical = scaling(source.voxel_size_xyz or 1.0) @ self.level.transform
        origin, step = tuple(physical[:3, 3].tolist()), tuple(physical.diagonal()[:3].tolist())
        whole = volume_array(lambda: volume, Calibration(origin, step, source.unit), source.name)
        data = whole.isel(dict(zip("xyz", map(slice, self.start, self.stop), strict=True)))
        return Subvolume(
            data, self.timepoint, self.start, self.stop, self.to_global @ translation(self.start)
        )


def _int3(values: Any) -> Int3:
    x, y, z = map(int, values)
    return x, y, z
