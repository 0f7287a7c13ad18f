"""`reslice`, and `fused_image` for all channels and timepoints: registered views, resampled onto one grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import RGBA, CachedVolume, Voxels, shared_cache
from bigdataviewer.dataset.dataset import Dataset, pixels_of
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Matrix, float3, invert, scaling
from bigdataviewer.images import Channel
from bigdataviewer.images.xarrays import note_channels, placed
from bigdataviewer.processing.fused_volume import FusedVolume, is_wide
from bigdataviewer.processing.grid import Extent, Grid, plan_grid
from bigdataviewer.processing.layout import LABEL, LARGEST_LABEL, MAX, MEAN
from bigdataviewer.processing.placing import best_level, describe_views
from bigdataviewer.renderer.api import check_interpolation, choose_sources
from bigdataviewer.renderer.scene import Interpolation
from bigdataviewer.spimdata import Setup
from bigdataviewer.threads import imported

if TYPE_CHECKING:
    import xarray as xr

Fusion = Literal["mean", "max", "blend"]


def reslice(
    dataset: Dataset,
    *,
    timepoint: int | None = None,
    setups: Sequence[int] | None = None,
    voxel_size: float | None = None,
    voxel_size_xyz: Sequence[float] | Literal["native"] | None = None,
    bounds_xyz: ArrayLike | None = None,
    interpolation: Interpolation = "linear",
    fusion: Fusion = "mean",
    labels: bool = False,
    dask: bool = False,
) -> "xr.DataArray":
    """A lazy (z, y, x) xarray of registered views on one grid. It can be pickled.

    Its coordinates are global ones times `attrs["global_scale"]`. That is 1, unless the registrations count in
    pixels, as BigStitcher's do: then it is the pixel size, which makes the coordinates physical.

    timepoint: An id. Default: the first.
    setups: The ids to fuse. Default: all that have this timepoint, but for labels if there are others.
    voxel_size: The grid's step in global units. Default: the shortest voxel edge of any view. A larger step
        reads a coarser level.
    voxel_size_xyz: In its place, a step for each axis, or "native" to keep the views' own.
    bounds_xyz: The lowest and the highest corner, in global coordinates. Default: around all the views.
    fusion: What becomes of a voxel that several views cover; "blend" is a mean whose weights fall towards each
        view's faces. One that none covers is 0.
    labels: Treat the values as ids, which are neither interpolated nor averaged, also if the setups do not say so.
    dask: Make computations on the array lazy too.
    """
    imported("bigdataviewer.dataset.arrays")
    from bigdataviewer.dataset.arrays import Calibration, volume_array, with_dask

    check_arguments(dataset, interpolation, fusion)
    _, timepoint = choose_sources(dataset, setups, timepoint)
    ids = [id_ for id_ in setup_ids(dataset, setups) if dataset.source(id_).is_present(timepoint)]
    if setups is None:
        ids = [id_ for id_ in ids if not dataset.setups[id_].labels] or ids
    if not ids:
        raise MissingViewError(f"{dataset.location} has none of these setups at timepoint {timepoint}")
    marked = {dataset.setups[id_].labels for id_ in ids}
    if len(marked) > 1 and not labels:
        raise BigDataViewerError(
            f"{dataset.location}: labels cannot be fused with intensities; choose setups"
        )
    extents = [extent_of(dataset, timepoint, id_) for id_ in ids]
    grid = plan_grid(extents, voxel_size, voxel_size_xyz, bounds_xyz)
    recipe = Recipe(
        f"{dataset.location}, resliced",
        pixels_of(dataset),
        grid,
        interpolation,
        fusion,
        labels or all(marked),
        finest=labels and not all(marked),
    )
    volume = recipe.volume(timepoint, {extent.setup.id: extent.registration for extent in extents})
    if volume.linear and fusion != "blend" and volume.is_lone_and_turned:
        volume = replace(
            volume, fades=True
        )  # the soft edge that it has in the viewer hides the grid's staircase
    calibration = Calibration(grid.origin_xyz, grid.voxel_size_xyz, grid.unit)
    array = volume_array(partial(Uncached, volume), calibration, "resliced")
    array.attrs.update(timepoint=int(timepoint), global_scale=grid.scale)
    if grid.scale != 1:
        array = placed(array, scaling(1 / grid.scale))
    channel = joint_channel([dataset.setups[id_] for id_ in ids], recipe.labels)
    note_channels(array, {ids[0]: channel}, dataset.time_step)
    return with_dask(array) if dask else array


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to fuse some setups, at any timepoint."""

    name: str
    pixels: Pixels
    grid: Grid
    interpolation: Interpolation
    fusion: Fusion
    labels: bool
    finest: bool
    """Read no coarser level: that of a setup which is not marked as labels holds means."""

    def volume(
        self, timepoint: int, registrations: Mapping[int, Matrix], dtype: np.dtype[Any] | None = None
    ) -> FusedVolume:
        """`registrations` are by setup. The type is by default the views' common one."""
        sources: list[Callable[[], CachedVolume]] = []
        volumes, matrices, to_global = [], [], self.grid.to_global
        for setup, registration in registrations.items():
            levels = self.pixels.levels(timepoint, setup)
            to_voxel = invert(registration) @ to_global
            level = 0 if self.finest or len(levels) == 1 else best_level(levels, to_voxel)
            sources.append(partial(_volume_of, self.pixels, timepoint, setup, level))
            volumes.append(levels[level].volume)
            matrices.append(invert(levels[level].transform) @ to_voxel)
        own = common_type(self.name, [volume.dtype for volume in volumes], self.labels)
        if dtype is not None and not np.can_cast(own, dtype):
            raise BigDataViewerError(
                f"{self.name} is {dtype}, but its views at timepoint {timepoint} are {own}"
            )
        linear, lone = self.interpolation == "linear" and not self.labels, len(volumes) == 1
        if self.labels:
            mode = LARGEST_LABEL if self.fusion == "max" else LABEL
        else:
            mode = MAX if lone or self.fusion == "max" else MEAN
        blended = mode == LABEL or (mode == MEAN and self.fusion == "blend")
        views = describe_views(volumes, np.array(matrices), self.grid, blended)
        return FusedVolume(self.name, self.grid.shape, dtype or own, sources, views, mode, linear)


class Uncached(CachedVolume):
    """Fusing a box again costs little more than copying it, so the cache is left to the views' cells."""

    def __init__(self, volume: FusedVolume) -> None:
        super().__init__(volume, shared_cache())
        self._fused = volume

    def read(self, start_zyx: Sequence[int], stop_zyx: Sequence[int], out: Voxels | None = None) -> Voxels:
        return self._fused.read(start_zyx, stop_zyx, out)


def check_arguments(dataset: Dataset, interpolation: Interpolation, fusion: Fusion) -> None:
    if not isinstance(dataset, Dataset):
        raise BigDataViewerError(f"Cannot fuse a {type(dataset).__name__}: open it with bdv.open first")
    check_interpolation(interpolation)
    if fusion not in ("mean", "max", "blend"):
        raise BigDataViewerError(f"The fusion must be 'mean', 'blend' or 'max', not {fusion!r}")


def setup_ids(dataset: Dataset, setups: Any) -> list[int]:
    return list(dataset.setups) if setups is None else [int(id_) for id_ in np.atleast_1d(setups)]


def joint_channel(members: Sequence[Setup], labels: bool) -> Channel:
    """How the fusion of some setups looks. Views of different channels give it no name or colour."""
    if len({setup.attributes.get("channel") for setup in members}) > 1:
        return Channel(labels=labels)
    attribute = members[0].attributes.get("channel")
    names = [
        *(setup.channel_name for setup in members),
        attribute.name if attribute and not attribute.name.isdigit() else None,
        members[0].name if len(members) == 1 else None,
    ]
    ranges = [setup.display_range for setup in members if setup.display_range]
    return Channel(
        next(filter(None, names), None),
        next((setup.color for setup in members if setup.color), None),
        (min(low for low, _ in ranges), max(high for _, high in ranges)) if ranges else None,
        labels,
        attribute,
    )


def extent_of(dataset: Dataset, timepoint: int, setup: int) -> Extent:
    """By the size that the file has, since the XML's may be wrong."""
    source = dataset.source(setup)
    finest, registration = source.levels(timepoint)[0], source.registration(timepoint)
    invert(registration, f"The registration of {finest.volume.name}")
    size = (np.array(finest.volume.shape[::-1]) - 1) * finest.factors_xyz
    return Extent(dataset.setups[setup], registration.copy(), float3(size), float3(finest.transform[:3, 3]))


def common_type(name: str, given: Sequence[np.dtype[Any]], labels: bool) -> np.dtype[Any]:
    types = set(given)
    if RGBA in types:
        raise BigDataViewerError(f"{name}: colour voxels cannot be resliced")
    dtype: np.dtype[Any] = np.result_type(*types)
    if labels and len(types) > 1 and any(map(is_wide, types)):
        listed = " and ".join(sorted(map(str, types)))
        raise BigDataViewerError(
            f"{name}: 64-bit ids cannot join another type, as in {listed}; choose setups"
        )
    return dtype


def _volume_of(pixels: Pixels, timepoint: int, setup: int, level: int) -> CachedVolume:
    return pixels.level(timepoint, setup, level).volume
