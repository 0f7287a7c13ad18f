"""An N5 or Zarr array of any number of axes, and a volume within it."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigdataviewer.backends.chunked.codecs import DAMAGE, Decoder, stored_limit
from bigdataviewer.backends.chunked.shards import Position, Sharding
from bigdataviewer.backends.chunked.stores import Bytes, Place
from bigdataviewer.backends.volumes import chunk_error, require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3

_MAX_AXES = 32
_BATCH_BYTES = 4 * 2**20
_WIDENED: dict[str, np.dtype[Any]] = {"b1": np.dtype("u1"), "f2": np.dtype("f4")}


@dataclass(frozen=True, eq=False)
class Array:
    """Axes are in C order, the slowest first, also for N5."""

    place: Place
    metadata: str
    """The name of the file that describes it."""
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    """In a sharded array, those within a shard."""
    stored_type: np.dtype[Any]
    fill: Any
    key_formats: list[str]
    """Each formats the grid position of a file. Of several, the first to find a chunk is kept."""
    decoder: Decoder
    sharding: Sharding | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return _WIDENED.get(self.stored_type.str[1:], self.stored_type.newbyteorder("="))

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * self.stored_type.itemsize

    def key(self, position: Position) -> str:
        return self.place.prefix + self.key_formats[0].format(*position)

    def contents(self, positions: Sequence[Position]) -> Iterator[tuple[int, Bytes | None]]:
        """The stored bytes of each chunk, with its index among the positions. Use none unless this ends well."""
        store, limit, absent = self.place.store, stored_limit(self.chunk_bytes), list[str]()
        if self.sharding:
            yield from self.sharding.contents(store, self.key, positions, limit, absent)
        else:
            for i, position in enumerate(positions):
                yield i, self._content(position, limit, absent)
        store.confirm(self.place.prefix + self.metadata, absent)

    def _content(self, position: Position, limit: int, absent: list[str]) -> Bytes | None:
        keys = {form: self.place.prefix + form.format(*position) for form in self.key_formats.copy()}
        for form, key in keys.items():
            if (content := self.place.store.read(key, limit)) is not None:
                self.key_formats[:] = [form]
                return content
        absent += keys.values()
        return None


@contextmanager
def describing(name: object) -> Iterator[None]:
    """A wrong structure met in metadata becomes an error that names it."""
    try:
        yield
    except KeyError as error:
        raise BigDataViewerError(f"{name}: its metadata lacks {error}") from error
    except ValueError as error:
        raise BigDataViewerError(f"{name}: {error}") from error
    except (TypeError, IndexError, AttributeError, ArithmeticError, RecursionError) as error:
        raise BigDataViewerError(f"{name}: its metadata is not understood ({error!s:.100})") from error


def sizes(value: Any, what: str, axes: int | None = None) -> tuple[int, ...]:
    if not (
        isinstance(value, list)
        and 0 < len(value) <= _MAX_AXES
        and len(value) == (axes or len(value))
        and all(type(n) in (int, float) and 0 < n < 2**53 and n == int(n) for n in value)
    ):
        raise ValueError(f"{what} must be a positive whole number for each axis, not {value!r:.60}")
    return tuple(map(int, value))


def stored_type(spelling: Any, what: str, chunks: tuple[int, ...], name: str) -> np.dtype[Any]:
    """The type, if it is one of numbers and a chunk of it fits in memory."""
    try:
        dtype = np.dtype(spelling if isinstance(spelling, str) and "," not in spelling else "O")
        wide = _WIDENED.get(dtype.str[1:]) or voxel_type(dtype, name)
    except (TypeError, ValueError, SyntaxError, BigDataViewerError):
        raise ValueError(f"voxels of the {what} {spelling!s:.40} are not supported") from None
    require_chunk_fits(chunks, wide, name)
    return dtype


class ArrayVolume:
    """`axes` are the array's z, y and x, with None for one that it lacks. `index` picks along all the others."""

    def __init__(
        self, array: Array, name: str, axes: Sequence[int | None], index: dict[int, int] | None = None
    ) -> None:
        self.name, self.dtype = name, array.dtype
        self.shape, self.chunk_shape = _along(array.shape, axes), _along(array.chunks, axes)
        self._array = array
        self._axes = [(own, axis) for own, axis in enumerate(axes) if axis is not None]
        places = [divmod((index or {}).get(axis, 0), size) for axis, size in enumerate(array.chunks)]
        self._position = [chunk for chunk, _ in places]
        self._within = [within for _, within in places]
        self._pick = tuple(slice(None) if axis in axes else at for axis, at in enumerate(self._within))
        kept = [axis for _, axis in self._axes]
        self._order = tuple(sorted(kept).index(axis) for axis in kept)
        self._spread = tuple(None if axis is None else slice(None) for axis in axes)
        self._direct = (
            array.decoder.plain
            and array.stored_type.newbyteorder("=") == self.dtype
            and kept == sorted(kept)
            and math.prod(array.chunks) == math.prod(self.chunk_shape)
        )
        self.batch = max(1, _BATCH_BYTES // array.chunk_bytes)
        if requests := array.place.store.requests:
            row = _along(array.sharding.grid, axes)[2] if array.sharding else 1  # what one request can bring
            self.threads, self.batch = requests, min(row, self.batch)

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        array = self._array
        room = None if self._direct else np.empty(array.chunk_bytes, np.uint8)
        for i, content in array.contents([self._in_array(position) for position in positions]):
            cell = cells[i]
            if content is None:
                cell.fill(array.fill)
                continue
            try:
                chunk = array.decoder.decode(
                    content, cell.reshape(-1).view(np.uint8) if room is None else room
                )
            except DAMAGE as error:
                array.place.store.confirm(array.place.prefix + array.metadata, ())
                raise chunk_error(self, positions[i], error) from error
            if chunk.shape == array.chunks and room is None:
                # NumPy skips this for a chunk that was decoded in place. Only flat, it swaps bytes without a copy.
                cell.reshape(-1)[:] = chunk.reshape(-1)
            elif chunk.shape == array.chunks:
                cell[...] = self._picked(chunk)
            else:
                self._fill_from_cut(cell, chunk.copy() if room is None else chunk)

    def unfinished(self) -> str:
        """For `check`. Single chunks may be left out on purpose, and only a folder can be listed."""
        with suppress(OSError, ValueError):
            if all(
                name.startswith(".") or name.endswith(".json") for name in os.listdir(str(self._array.place))
            ):
                return "no chunk is stored, so all voxels read as the fill value"
        return ""

    def _in_array(self, position: Int3) -> Position:
        full = self._position.copy()
        for own, axis in self._axes:
            full[axis] = position[own]
        return tuple(full)

    def _picked(self, chunk: Voxels) -> Voxels:
        return chunk[self._pick].transpose(self._order)[self._spread]

    def _fill_from_cut(self, cell: Voxels, block: Voxels) -> None:
        """An N5 block can be smaller than its place in the grid."""
        cell.fill(0)
        if all(at < size for at, size in zip(self._within, block.shape, strict=True)):
            part = self._picked(block)
            cell[tuple(map(slice, part.shape))] = part


def _along(lengths: Sequence[int], axes: Sequence[int | None]) -> Int3:
    z, y, x = (1 if axis is None else lengths[axis] for axis in axes)
    return z, y, x
