"""A `Stack` as the data of an xarray variable. All use of xarray's indexing machinery is here.

xarray's own lazy wrappers do not serve: they list every point of a transposed array, which a large volume does
not allow, and they fail on a single value out of a pointwise selection.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset.gather import Indices, Picks
from bigdataviewer.dataset.stack import Stack


def lazy_variable(dims: Sequence[str], stack: Stack) -> Any:
    """An `xr.Variable`, which is generic in some versions of xarray and not in others."""
    whole = _Grid(stack, tuple(map(range, stack.shape)), tuple(range(len(stack.shape))))
    return xr.Variable(dims, indexing.CopyOnWriteArray(whole))  # type: ignore[arg-type]


class _Selection(indexing.ExplicitlyIndexedNDArrayMixin):
    """Part of a stack, not read yet. It never changes."""

    __slots__ = ("_stack",)
    _stack: Stack

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._stack.dtype

    async def async_get_duck_array(self) -> Any:
        return self.get_duck_array()  # type: ignore[no-untyped-call]

    def _oindex_get(self, indexer: indexing.OuterIndexer) -> Any:
        return self[indexer]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"lazy {self.dtype} array of shape {self.shape}"


class _Grid(_Selection):
    """Every combination of some positions on each axis, with the axes in any order."""

    __slots__ = ("_axes", "_picks")

    def __init__(self, stack: Stack, picks: tuple[Picks, ...], axes: tuple[int, ...]) -> None:
        """`axes` are the stack's axes that remain, in the order shown. The others have one pick."""
        self._stack, self._picks, self._axes = stack, picks, axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self._picks[axis]) for axis in self._axes)

    def get_duck_array(self) -> Voxels:
        return self._arranged(self._stack.read_grid(self._picks))

    def transpose(self, order: Sequence[int]) -> Self:
        return type(self)(self._stack, self._picks, tuple(self._axes[i] for i in order))

    def __getitem__(self, indexer: indexing.ExplicitIndexer) -> Self:
        picks, axes = list(self._picks), []
        for axis, key in zip(self._axes, indexer.tuple, strict=True):
            picks[axis] = (
                picks[axis][key] if isinstance(key, slice) else _take(picks[axis], np.atleast_1d(key))
            )
            if isinstance(key, slice) or np.ndim(key):
                axes.append(axis)
        return type(self)(self._stack, tuple(picks), tuple(axes))

    def _vindex_get(self, indexer: indexing.VectorizedIndexer) -> "_Points":
        keys = indexer.tuple
        # The axes that slices leave come after those of the index arrays, which all have equally many.
        sliced = [at for at, key in enumerate(keys) if isinstance(key, slice)]
        positions = {axis: np.array(picks[0]) for axis, picks in enumerate(self._picks) if len(picks) == 1}
        for at, (axis, key) in enumerate(zip(self._axes, keys, strict=True)):
            picks = self._picks[axis]
            if isinstance(key, slice):
                along, later = np.asarray(picks[key], np.int64), len(sliced) - 1 - sliced.index(at)
            else:
                along, later = np.asarray(_take(picks, key.ravel())).reshape(key.shape), len(sliced)
            positions[axis] = along[(..., *[None] * later)]
        return _Points(self._stack, np.broadcast_arrays(*(positions[axis] for axis in sorted(positions))))

    def _arranged(self, grid: Voxels) -> Voxels:
        """From all axes in the stack's order to those shown."""
        dropped = [axis for axis in range(grid.ndim) if axis not in self._axes]
        return grid.transpose(*dropped, *self._axes).squeeze(tuple(range(len(dropped))))


class _Points(_Selection):
    """An array of any points, as one array of positions per axis of the stack."""

    __slots__ = ("_points",)

    def __init__(self, stack: Stack, points: Sequence[Indices]) -> None:
        self._stack, self._points = stack, points

    @property
    def shape(self) -> tuple[int, ...]:
        return self._points[0].shape

    def get_duck_array(self) -> Voxels:
        return self._stack.read_points([along.ravel() for along in self._points]).reshape(self.shape)

    def transpose(self, order: Sequence[int]) -> Self:
        return type(self)(self._stack, [along.transpose(order) for along in self._points])

    def __getitem__(self, indexer: indexing.ExplicitIndexer) -> Self:
        chosen = (indexing.apply_indexer(indexing.as_indexable(along), indexer) for along in self._points)  # type: ignore[no-untyped-call]
        return type(self)(self._stack, [np.asarray(along) for along in chosen])

    def _vindex_get(self, indexer: indexing.VectorizedIndexer) -> Self:
        return self[indexer]


def _take(picks: Picks, key: Indices) -> Picks:
    if (outside := (key < -len(picks)) | (key >= len(picks))).any():
        raise IndexError(f"index {key[outside][0]} is out of bounds for an axis of size {len(picks)}")
    key = np.where(key < 0, key + len(picks), key).astype(np.int64)
    chosen = picks.start + picks.step * key if isinstance(picks, range) else picks[key]
    return range(chosen[0], chosen[0] + 1) if len(chosen) == 1 else chosen
