"""Putting a view on the grid: which level to read, and how to describe it to the kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume
from bigdataviewer.geometry import Matrix
from bigdataviewer.processing.grid import Grid
from bigdataviewer.processing.layout import TYPES, VIEW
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
    if grid.around_views:
        _catch_planes(matrices, lasts, grid.shape[0])
    to_grid = np.linalg.inv(matrices)
    middle = np.einsum("nij,nj->ni", to_grid[:, :3, :3], lasts / 2) + to_grid[:, :3, 3]
    reach = np.einsum("nij,nj->ni", np.abs(to_grid[:, :3, :3]), lasts / 2 + 1)
    per_range = np.linalg.norm(to_grid[:, :3, :3], axis=1) / BLEND_RANGE * (lasts > 0) * blended
    rows, size = matrices[:, :3], grid.shape[::-1]
    columns: dict[str, Any] = {
        **dict(zip(("per_x", "per_y", "per_z", "origin"), np.moveaxis(rows, 2, 0), strict=True)),
        "doubt": 1e-6 * (rows * 1024 % 1 != 0).any(axis=2),  # sums of short binary fractions are exact
        "last": lasts,
        "per_range": per_range,
        "margin": np.divide(1 + 1e-9, per_range, out=np.zeros_like(lasts), where=per_range > 0),
        "chunk": np.array([volume.chunk_shape[::-1] for volume in volumes]),
        "grid_start": np.clip(np.floor(middle - reach), 0, size),
        "grid_stop": np.clip(np.floor(middle + reach) + 1, 0, size),
    }
    views = np.zeros(len(volumes), VIEW)
    for name, values in columns.items():
        views["x"][name], views["y"][name], views["z"][name] = values.T
    views["kind"] = [TYPES.index(volume.dtype) for volume in volumes]
    views["itemsize"] = [volume.dtype.itemsize for volume in volumes]
    views["shifted"] = (rows[:, 0, :3] == (1, 0, 0)).all(axis=1) & (rows[:, 1:, 0] == 0).all(axis=1)
    return views


def is_oblique(to_voxel: Matrix) -> bool:
    return bool(np.count_nonzero(_tidied(to_voxel)[:3, :3]) > 3)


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
