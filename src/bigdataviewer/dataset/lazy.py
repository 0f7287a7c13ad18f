"""A `Stack` as the data of an xarray variable. All use of xarray's indexing machinery is here."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.core import indexing

from bigdataviewer.cache import Voxels
from bigdataviewer.dataset.gather import Indices, Picks
from bigdataviewer.dataset.stack import Stack


def lazy_variable(dims: Sequence[str], stack: Stack) -> xr.Variable:
    whole = _Selection(stack, tuple(map(range, stack.shape)), tuple(range(len(stack.shape))))
    return xr.Variable(dims, indexing.CopyOnWriteArray(whole))


class _Selection(indexing.ExplicitlyIndexedNDArrayMixin):
    """Some positions on each axis of a stack, with the axes in any order.

    xarray's own lazy wrapper lists every point of a transposed array, which a large volume does not allow.
    """

    __slots__ = ("_axes", "_picks", "_stack")

    def __init__(self, stack: Stack, picks: tuple[Picks, ...], axes: tuple[int, ...]) -> None:
        """`axes` are the stack's axes that remain, in the order shown. The others have one pick."""
        self._stack, self._picks, self._axes = stack, picks, axes

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self._picks[axis]) for axis in self._axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._stack.dtype

    def get_duck_array(self) -> Voxels:
        dropped = [axis for axis in range(len(self._picks)) if axis not in self._axes]
        return self._stack.read_grid(self._picks).transpose(*self._axes, *dropped).reshape(self.shape)

    async def async_get_duck_array(self) -> Voxels:
        return self.get_duck_array()

    def transpose(self, order: Sequence[int]) -> Self:
        return type(self)(self._stack, self._picks, tuple(self._axes[i] for i in order))

    def __getitem__(self, indexer: indexing.ExplicitIndexer) -> Self:
        picks, axes = list(self._picks), []
        for axis, key in zip(self._axes, indexer.tuple, strict=True):
            if isinstance(key, slice):
                picks[axis] = picks[axis][key]
            else:
                chosen = self._take(axis, np.atleast_1d(key))
                picks[axis] = range(chosen[0], chosen[0] + 1) if len(chosen) == 1 else chosen
            if isinstance(key, slice) or np.ndim(key):
                axes.append(axis)
        return type(self)(self._stack, tuple(picks), tuple(axes))

    def _oindex_get(self, indexer: indexing.OuterIndexer) -> Self:
        return self[indexer]

    def _vindex_get(self, indexer: indexing.VectorizedIndexer) -> Any:
        # xarray composes further indexing of the points, and hands them to `_Points` to be read.
        return indexing.LazilyVectorizedIndexedArray(_Points(self), indexer)

    def read_points(self, keys: Sequence[Indices]) -> Voxels:
        chosen = {axis: self._take(axis, key) for axis, key in zip(self._axes, keys, strict=True)}
        points = np.broadcast_arrays(*(chosen.get(axis, picks[:1]) for axis, picks in enumerate(self._picks)))
        return self._stack.read_points([along.ravel() for along in points]).reshape(points[0].shape)

    def _take(self, axis: int, key: Indices) -> Indices:
        picks = self._picks[axis]
        if (outside := (key < -len(picks)) | (key >= len(picks))).any():
            raise IndexError(
                f"index {key[outside].flat[0]} is out of bounds for an axis of size {len(picks)}"
            )
        key = np.where(key < 0, key + len(picks), key).astype(np.int64)
        return picks.start + picks.step * key if isinstance(picks, range) else picks[key]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"lazy {self.dtype} array of shape {self.shape}"


class _Points(indexing.ExplicitlyIndexedNDArrayMixin):
    """A selection that answers a list of points with their values."""

    __slots__ = ("array",)

    def __init__(self, selection: _Selection) -> None:
        self.array = selection

    def __getitem__(self, indexer: indexing.ExplicitIndexer) -> Any:
        return self.array[indexer]

    def _oindex_get(self, indexer: indexing.OuterIndexer) -> Any:
        return self.array[indexer]

    def _vindex_get(self, indexer: indexing.VectorizedIndexer) -> Voxels:
        return self.array.read_points(indexer.tuple)  # type: ignore[no-any-return]
