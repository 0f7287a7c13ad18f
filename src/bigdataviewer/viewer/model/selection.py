"""A box of voxels that the user adjusts on the slice."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bigdataviewer.cache import CachedVolume
from bigdataviewer.display.framing import extents
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, Matrix, apply, box_corners, int3, invert, scaling, translation
from bigdataviewer.source import GridSource, Level, is_grid
from bigdataviewer.viewer.model.navigation import Point

if TYPE_CHECKING:
    import xarray as xr

_REACH = 7.0  # pixels


@dataclass(frozen=True, eq=False)
class Subvolume:
    """A box of full-resolution voxels, as `Viewer.select_box` returns it."""

    data: "xr.DataArray"
    """Lazy, (z, y, x), with physical coordinates. Given to `export` or `add`, it keeps its place in space."""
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
    """A box along the voxels of one view. Triples are x, y, z."""

    source: GridSource
    level: Level[CachedVolume]
    timepoint: int
    to_global: Matrix
    start: Int3
    stop: Int3
    limits: tuple[Int3, Int3]
    """The least start and the greatest stop."""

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
        limits = (0, 0, 0), int3(size)
        return cls(source, level, state.timepoint, to_global, int3(size // 4), int3(size - size // 4), limits)

    @classmethod
    def propose_crop(cls, state: ViewerState) -> "Selection":
        """The middle of what is in view, as deep as it is wide. It can reach as far as any source does."""
        box = cls.propose(state)
        to_voxels = invert(box.to_global)
        everything = (
            apply(to_voxels, extents(state, range(len(state.sources))).boxes(state).reshape(-1, 3)) + 0.5
        )
        low, high = np.floor(everything.min(axis=0) + 1e-6), np.ceil(everything.max(axis=0) - 1e-6)
        centre, reach = np.array([*state.centre, 0]), 0.3 * np.array([*state.size, min(state.size)])
        seen = apply(to_voxels @ invert(state.transform), box_corners(centre - reach, centre + reach))
        start = np.rint(seen.min(axis=0)).clip(low, high - 1)
        stop = np.rint(seen.max(axis=0)).clip(start + 1, high)
        return replace(box, start=int3(start), stop=int3(stop), limits=(int3(low), int3(high)))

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
            shift = shift.clip(*np.subtract(self.limits, (self.start, self.stop)))
            return replace(self, start=int3(self.start + shift), stop=int3(self.stop + shift))
        moved = self
        for axis, side in grip.faces:
            moved = moved.with_face(axis, side, (self.start, self.stop)[side][axis] + shift[axis])
        return moved

    def with_face(self, axis: int, side: int, position: float) -> "Selection":
        """Move one face as far as the view and the opposite face allow."""
        ends = np.array([self.start, self.stop])
        limits = (
            (self.start[axis] + 1, self.limits[1][axis])
            if side
            else (self.limits[0][axis], self.stop[axis] - 1)
        )
        ends[side, axis] = np.clip(position, *limits)
        return replace(self, start=int3(ends[0]), stop=int3(ends[1]))

    def with_typed_face(self, axis: int, side: int, position: int) -> "Selection":
        """Put one face within the limits, pushing the opposite one ahead if need be."""
        ends = np.array([self.start, self.stop])
        ends[side, axis] = position
        if ends[0, axis] >= ends[1, axis]:
            ends[1 - side, axis] = position + 1 - 2 * side
        return replace(self, start=int3(ends[0]), stop=int3(ends[1]))

    def subvolume(self) -> Subvolume:
        from bigdataviewer.dataset.arrays import Calibration, volume_array
        from bigdataviewer.images.xarrays import placed

        source, volume = self.source, self.level.volume
        physical = scaling(source.voxel_size_xyz or 1.0) @ self.level.transform
        origin, step = tuple(physical[:3, 3].tolist()), tuple(physical.diagonal()[:3].tolist())
        whole = volume_array(lambda: volume, Calibration(origin, step, source.unit), source.name)
        data = whole.isel(dict(zip("xyz", map(slice, self.start, self.stop), strict=True)))
        if not np.allclose(self.to_global, physical, rtol=1e-12, atol=0):
            data = placed(data, self.to_global @ invert(physical))
        return Subvolume(
            data, self.timepoint, self.start, self.stop, self.to_global @ translation(self.start)
        )
