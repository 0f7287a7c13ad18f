"""Registered views, resampled onto one isotropic grid in global coordinates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bigdataviewer.cache import RGBA, CachedVolume, Voxels, chunk_slices
from bigdataviewer.dataset.dataset import Dataset
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3, Matrix, apply, box_corners, invert, scaling, translation
from bigdataviewer.renderer.api import check_interpolation, choose_sources
from bigdataviewer.renderer.scene import Interpolation
from bigdataviewer.source import GridSource, Level, is_grid

if TYPE_CHECKING:
    import xarray as xr

_TILE = 256
_LONGEST_SIDE = 2**24
_View = tuple[Sequence[Level[CachedVolume]], Matrix]


def reslice(
    dataset: Dataset,
    *,
    timepoint: int | None = None,
    setups: Sequence[int] | None = None,
    voxel_size: float | None = None,
    bounds_xyz: ArrayLike | None = None,
    interpolation: Interpolation = "linear",
    fusion: Literal["mean", "max"] = "mean",
) -> "xr.DataArray":
    """A lazy (z, y, x) xarray of registered views on an isotropic grid. Its coordinates are global.

    timepoint: An id. Default: the first.
    setups: The ids to fuse. Default: all that have this timepoint.
    voxel_size: The grid's step in global units. Default: the shortest voxel edge of any view. A larger step
        reads a coarser level.
    bounds_xyz: The lowest and the highest corner, in global coordinates. Default: around all the views.
    fusion: What becomes of a voxel that several views cover. One that none covers is 0.
    """
    from bigdataviewer.dataset.arrays import Calibration, volume_array

    check_interpolation(interpolation)
    if fusion not in ("mean", "max"):
        raise BigDataViewerError(f"The fusion must be 'mean' or 'max', not {fusion!r}")
    chosen, timepoint = choose_sources(dataset, setups, timepoint)
    sources = [source for source in chosen if is_grid(source) and source.is_present(timepoint)]
    if not sources:
        raise MissingViewError(f"{dataset.location} has none of these setups at timepoint {timepoint}")
    views = [(source.levels(timepoint), source.registration(timepoint)) for source in sources]
    for levels, registration in views:
        invert(registration, f"The registration of {levels[0].volume.name}")
    step = min(_edges(registration).min() for _, registration in views) if voxel_size is None else voxel_size
    if not isinstance(step, int | float | np.number) or not 0 < step < np.inf:
        raise BigDataViewerError(f"The voxel size must be one positive number, not {voxel_size!r}")
    low, high = _bounds(views) if bounds_xyz is None else _checked_bounds(bounds_xyz)
    size = np.floor((high - low) / step + 1e-6) + 1
    if size.max() > _LONGEST_SIDE:
        raise BigDataViewerError(f"A voxel size of {step:g} gives {size.max():.0f} voxels on one axis")
    nx, ny, nz = size.astype(int).tolist()
    to_grid = scaling(1 / step) @ translation(-low)
    resliced = _Resliced(
        f"{dataset.location}, resliced",
        (nz, ny, nx),
        [(levels, to_grid @ registration) for levels, registration in views],
        interpolation == "linear",
        fusion == "max",
    )
    volume = CachedVolume(resliced, views[0][0][0].volume.cache)
    unit = _global_unit(sources[0], timepoint)
    array = volume_array(
        lambda: volume, Calibration(tuple(low.tolist()), (float(step),) * 3, unit), "resliced"
    )
    return array.assign_attrs(timepoint=int(timepoint))


class _Resliced:
    def __init__(self, name: str, shape: Int3, views: Sequence[_View], linear: bool, maximum: bool) -> None:
        self.name, self.shape = name, shape
        self.chunk_shape = (1, min(shape[1], _TILE), min(shape[2], _TILE))
        self._views, self._linear, self._maximum = views, linear, maximum
        types = {levels[0].volume.dtype for levels, _ in views}
        if RGBA in types:
            raise BigDataViewerError(f"{name}: colour voxels cannot be resliced")
        self.dtype: np.dtype[Any] = np.result_type(*types)
        self._wide_integers = any(dtype.kind in "iu" and dtype.itemsize == 8 for dtype in types)

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        from bigdataviewer.renderer.resampling import fused_slice

        for position, cell in zip(positions, cells, strict=True):
            (z, y, x), part = chunk_slices(self, position)
            to_tile = translation((-x.start, -y.start, -z.start))
            views = [(levels, to_tile @ to_grid) for levels, to_grid in self._views]
            values = fused_slice(views, (x.stop - x.start, y.stop - y.start), self._linear, self._maximum)
            if self._wide_integers and np.abs(values).max() >= 2**53:
                raise BigDataViewerError(f"{self.name}: integers from 2^53 on cannot be resampled exactly")
            cell[part] = values if self.dtype.kind == "f" else np.trunc(values + np.copysign(0.5, values))


def _edges(registration: Matrix) -> NDArray[np.float64]:
    edges: NDArray[np.float64] = np.linalg.norm(registration[:3, :3], axis=0)
    return edges


def _bounds(views: Sequence[_View]) -> NDArray[np.float64]:
    corners = np.concatenate(
        [
            apply(
                registration @ levels[0].transform, box_corners(0, np.array(levels[0].volume.shape[::-1]) - 1)
            )
            for levels, registration in views
        ]
    )
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _checked_bounds(given: ArrayLike) -> NDArray[np.float64]:
    try:
        bounds = np.array(given, np.float64)
        if bounds.shape == (2, 3) and np.isfinite(bounds).all() and (bounds[0] <= bounds[1]).all():
            return bounds
    except (TypeError, ValueError):
        pass
    raise BigDataViewerError(f"bounds_xyz must be the lowest and the highest corner, not {given!r}")


def _global_unit(source: GridSource, timepoint: int) -> str | None:
    """The voxel size's unit, if the registration scales by the voxel size. BigStitcher's scales to pixels."""
    if source.voxel_size_xyz is None:
        return None
    calibrated = np.allclose(_edges(source.registration(timepoint)), source.voxel_size_xyz, rtol=0.05, atol=0)
    return source.unit if calibrated else None
