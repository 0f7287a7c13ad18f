"""Putting a view on the grid: which level to read, and how to describe it to the kernels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume
from bigdataviewer.geometry import Matrix
from bigdataviewer.processing.grid import Grid
from bigdataviewer.processing.layout import TYPES, VIEW, axes_of
from bigdataviewer.source import Level

BLEND_RANGE = 40
"""Over how many voxels of the grid the weight of a view rises from its faces. It is BigStitcher's default."""

_COARSEST = 0.6  # voxels per step: a level that has fewer along an axis would blur what a finer one holds


def best_level(levels: Sequence[Level[CachedVolume]], to_voxel: Matrix) -> int:
    """The level whose voxels per step are nearest to 1 in a plane; of equals, the finer."""
    factors = np.array([level.factors_xyz for level in levels])
    rates = np.linalg.norm(to_voxel[:3, :3] / factors[:, :, None], axis=1)
    sharp = (rates >= _COARSEST * np.minimum(rates[0], 1)).all(axis=1)
    return int(np.where(sharp, ((rates[:, :2] - 1) ** 2).sum(axis=1), np.inf).argmin())


def describe_views(
    volumes: Sequence[CachedVolume], to_voxels: NDArray[np.float64], grid: Grid, blended: bool
) -> NDArray[np.void]:
    """A `VIEW` for each volume, given the matrices from the grid's voxels to its own."""
    lasts = np.array([volume.shape[::-1] for volume in volumes]) - 1.0
    matrices = _tidied(to_voxels)
    if grid.around_views and not lasts[:, 2].all():
        _catch_planes(matrices, lasts, grid.shape[0])
    to_grid = np.linalg.inv(matrices)
    middle = (to_grid[:, :3, :3] * lasts[:, None] / 2).sum(axis=2) + to_grid[:, :3, 3]
    reach = (np.abs(to_grid[:, :3, :3]) * (lasts[:, None] / 2 + 1)).sum(axis=2)
    per_range = np.linalg.norm(to_grid[:, :3, :3], axis=1) / BLEND_RANGE * (lasts > 0) * blended
    rows, size = matrices[:, :3], grid.shape[::-1]
    cells = np.array([volume.grid_shape[::-1] for volume in volumes])
    views = np.zeros(len(volumes), VIEW)
    axes = axes_of(views)
    axes["per_x"], axes["per_y"], axes["per_z"], axes["origin"] = rows.transpose(2, 0, 1)
    axes["doubt"] = 1e-6 * (rows * 1024 % 1 != 0).any(axis=2)  # sums of short binary fractions are exact
    axes["last"], axes["per_range"] = lasts, per_range
    np.divide(1 + 1e-9, per_range, out=axes["margin"], where=per_range > 0)
    axes["chunk"] = [volume.chunk_shape[::-1] for volume in volumes]
    axes["indices"] = cells.cumprod(axis=1) // cells
    axes["grid_start"] = np.floor(middle - reach).clip(0, size)
    axes["grid_stop"] = (np.floor(middle + reach) + 1).clip(0, size)
    views["kind"] = [TYPES.index(volume.dtype) for volume in volumes]
    views["itemsize"] = [volume.dtype.itemsize for volume in volumes]
    views["shifted"] = (rows[:, 0, :3] == (1, 0, 0)).all(axis=1) & (rows[:, 1:, 0] == 0).all(axis=1)
    return views


def _tidied(matrices: NDArray[np.float64]) -> NDArray[np.float64]:
    """Without the error of inverting: a view that lies on the grid is then copied, and takes the quick way."""
    near = np.round(matrices * 1024) / 1024
    return np.where(np.abs(matrices - near) < (1e-12, 1e-12, 1e-12, 1e-8), near, matrices)


def _catch_planes(matrices: NDArray[np.float64], lasts: NDArray[np.float64], depth: int) -> None:
    """Move each 2D tile that falls between the grid's planes, or behind the last, into the nearest."""
    flat = (lasts[:, 2] == 0) & (matrices[:, 2, :2] == 0).all(axis=1)
    per_z, origin = matrices[flat, 2, 2], matrices[flat, 2, 3]
    nearest = np.clip(np.round(-origin / per_z), 0, depth - 1)
    matrices[flat, 2, 3] = np.where(np.abs(per_z * nearest + origin) < 0.5, origin, -per_z * nearest)
