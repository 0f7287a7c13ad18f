"""Reading any selection of voxels, loading only the chunks that hold one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.threads import CORES, for_each, sheltered

T = TypeVar("T")

Indices: TypeAlias = NDArray[np.int64]
Picks: TypeAlias = range | Indices
"""Positions along one axis: within it, not negative, in any order and maybe repeated."""

_BOX_SIDE = 256  # a sparse selection is read in boxes of about this side at most


def read_grid(volume: CachedVolume, picks_zyx: Sequence[Picks], out: Voxels) -> None:
    """Fill `out` with every combination of the picks, of which there is at least one."""
    ranges = [
        picks for picks in picks_zyx if isinstance(picks, range) and (picks.step == 1 or len(picks) == 1)
    ]
    if len(ranges) == 3:
        volume.read([picks[0] for picks in ranges], [picks[-1] + 1 for picks in ranges], out)
        return

    def read_box(runs: Sequence[tuple[Indices, Indices]]) -> None:
        start = [int(at[0]) for _, at in runs]
        box = volume.read(start, [int(at[-1]) + 1 for _, at in runs])
        out[_outer([places for places, _ in runs])] = box[_outer([at - at[0] for _, at in runs])]

    boxes = list(itertools.product(*map(_runs, picks_zyx, volume.chunk_shape)))
    _read_each(volume, read_box, boxes)


def read_points(volume: CachedVolume, points_zyx: Sequence[Indices]) -> Voxels:
    """The voxels at a list of points."""
    out = np.empty(len(points_zyx[0]), volume.dtype)
    positions = [at // size for at, size in zip(points_zyx, volume.chunk_shape, strict=True)]

    def read_chunk(members: Indices) -> None:
        points = np.array([at[members] for at in points_zyx])
        start = points.min(axis=1)
        out[members] = volume.read(start.tolist(), (points.max(axis=1) + 1).tolist())[
            tuple(points - start[:, None])
        ]

    _read_each(volume, read_chunk, groups(np.ravel_multi_index(positions, volume.grid_shape)))
    return out


def groups(keys: Indices) -> list[Indices]:
    """For each distinct key, where it occurs."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _runs(picks: Picks, chunk: int) -> Iterator[tuple[Indices, Indices]]:
    """Cut ascending picks where they skip a chunk or leave a box. Gives their places in `picks`, and themselves."""
    picks = np.asarray(picks)
    places = np.argsort(picks, kind="stable")
    chunks = picks[places] // chunk
    cuts = np.flatnonzero((np.diff(chunks) > 1) | (np.diff(chunks // max(1, _BOX_SIDE // chunk)) > 0)) + 1
    return zip(np.split(places, cuts), np.split(picks[places], cuts), strict=True)


def _outer(axes: Sequence[Indices]) -> tuple[slice | Indices, ...]:
    """An index for every combination. Evenly spaced positions become slices, which copy many times faster."""
    keys = [_as_slice(at) or at for at in axes]
    return tuple(keys) if sum(not isinstance(key, slice) for key in keys) < 2 else np.ix_(*axes)


def _as_slice(at: Indices) -> slice | None:
    step = int(at[1] - at[0]) if len(at) > 1 else 1
    if step == 0 or (len(at) > 2 and (np.diff(at) != step).any()):
        return None
    stop = int(at[-1]) + step
    return slice(int(at[0]), stop if stop >= 0 else None, step)


def _read_each(volume: CachedVolume, read: Callable[[T], None], parts: Sequence[T]) -> None:
    """Sheltered, so that Ctrl+C does not have to wait for a helper whose load has stalled."""
    threads = min(getattr(volume.volume, "threads", CORES), 2 * CORES + 4)  # each holds a box
    (sheltered(for_each) if len(parts) > 1 else for_each)(read, parts, threads)
