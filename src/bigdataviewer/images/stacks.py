"""Inputs that can give any box of voxels, such as arrays and planes, as images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bigdataviewer.backends.volumes import chunk_error, level_factor
from bigdataviewer.cache import Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, float3, int3
from bigdataviewer.images.image import Image, Shape
from bigdataviewer.source import Level

_LARGEST_OWN_CHUNK = 2**24  # voxels


class Stack(Protocol):
    """With a method `for_worker(frame, channel)`, it can go to a cluster without the other views' voxels."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def block_shape(self) -> Int3:
        """The smallest box worth reading, z, y, x: (1, height, width) for planes, (1, 1, 1) for any."""

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, /) -> Voxels:
        """The voxels of a box, z, y, x, which the caller does not modify. Several threads call this at once."""


def stack_image(stack: Stack, name: str, *, coarser: Sequence[Stack] = (), **description: Any) -> Image:
    """`coarser` has the further levels, if there are any, and `description` has further fields of `Image`."""
    t, c, z, y, x = map(int, stack.shape)
    if min(t, c, z, y, x) < 1:
        raise BigDataViewerError(f"{name} is empty: its t, c, z, y, x are {t, c, z, y, x}")
    description.setdefault("axes", "t" * (t > 1) + "c" * (c > 1) + "z" * (z > 1) + "yx")
    dtype = stored_type(stack.dtype, name)
    return Image(
        name=name, shape=(t, c, z, y, x), dtype=dtype, levels=StackLevels(stack, name, coarser), **description
    )


def stored_type(given: Any, name: str) -> np.dtype[Any]:
    """The type that holds these values in the cache and in a dataset."""
    dtype: np.dtype[Any] = np.dtype(given).newbyteorder("=")
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise BigDataViewerError(f"{name} holds {dtype}; only real numbers of up to 64 bits are supported")
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(np.float32) if dtype == np.float16 else dtype


@dataclass(frozen=True)
class StackLevels:
    stack: Stack
    name: str
    coarser: Sequence[Stack] = ()

    def __call__(self, frame: int, channel: int) -> list[Level["StackVolume"]]:
        several = self.stack.shape[0] > 1 or self.stack.shape[1] > 1
        name = f"{self.name} (frame {frame}, channel {channel})" if several else self.name
        return [
            Level(
                StackVolume(f"{name}, level {level}" if level else name, stack, frame, channel),
                float3(map(level_factor, self.stack.shape[:1:-1], stack.shape[:1:-1])),
            )
            for level, stack in enumerate((self.stack, *self.coarser))
        ]


class StackVolume:
    """The cache loads its chunks. An export reads boxes, and so needs no cache."""

    def __init__(self, name: str, stack: Stack, frame: int, channel: int) -> None:
        self.name, self._stack, self._view = name, stack, (frame, channel)
        self.shape, self.block_shape = int3(stack.shape[2:]), int3(stack.block_shape)
        self.dtype = stored_type(stack.dtype, name)
        side = 256 if self.shape[0] == 1 else 64
        own = 1 < math.prod(self.block_shape) <= _LARGEST_OWN_CHUNK  # those are computed or read whole anyway
        self.chunk_shape = self.block_shape if own else int3(map(min, self.shape, (32, side, side)))

    def read(self, start: Int3, stop: Int3) -> Voxels:
        return self._stack.read(*self._view, start, stop)

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        for position, cell in zip(positions, cells, strict=True):
            box, part = chunk_slices(self, position)
            try:
                voxels = self.read(int3(axis.start for axis in box), int3(axis.stop for axis in box))
            except BigDataViewerError as error:
                raise chunk_error(self, position, error) from error
            if voxels.shape != cell[part].shape:  # NumPy would spread a smaller box over the cell
                raise chunk_error(self, position, f"it has the shape {voxels.shape}")
            cell[part] = voxels

    def __reduce__(self) -> tuple[Any, ...]:
        lighter = getattr(self._stack, "for_worker", None)
        return StackVolume, (self.name, *(lighter(*self._view) if lighter else (self._stack, *self._view)))


class RenamedAxes:
    """A stack whose frames, channels or slices mean something else. `axes` leaves out those of length 1."""

    def __init__(self, stack: Stack, axes: str, name: str) -> None:
        self._stack = stack
        lengths = [length for length in stack.shape[:3] if length > 1]
        letters = checked_axes(axes, (*lengths, *stack.shape[3:]), name)
        if not letters.endswith("yx"):
            raise BigDataViewerError(f"{name} comes in planes, so its axes must end in yx, unlike {axes!r}")
        order = letters[:-2] + "".join(axis for axis in "tcz" if axis not in letters)
        numbers = np.arange(np.prod(stack.shape[:3])).reshape(lengths + [1] * (3 - len(lengths)))
        self._planes = numbers.transpose([order.index(axis) for axis in "tcz"])
        frames, channels, depth = self._planes.shape
        self.shape = frames, channels, depth, stack.shape[3], stack.shape[4]
        self.block_shape = 1, stack.block_shape[1], stack.block_shape[2]
        self.dtype = stack.dtype

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        places = np.unravel_index(self._planes[frame, channel, start[0] : stop[0]], self._stack.shape[:3])
        return np.concatenate(
            [
                self._stack.read(t, c, (z, *start[1:]), (z + 1, *stop[1:]))
                for t, c, z in np.transpose(places).tolist()
            ]
        )


def checked_axes(axes: str, shape: tuple[int, ...], name: str) -> str:
    letters = str(axes).lower()
    if not len(set(letters)) == len(letters) == len(shape) or not set("yx") <= set(letters) <= set("tczyx"):
        raise BigDataViewerError(
            f"The axes {axes!r} do not fit {name} of shape {shape}: "
            "give one letter of t, c, z, y, x for each dimension, with y and x among them"
        )
    return letters
