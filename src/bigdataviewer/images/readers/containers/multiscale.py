"""From the levels and axes that a container declares to an `Image`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from bigdataviewer import units
from bigdataviewer.backends.chunked.array import Array, ArrayVolume
from bigdataviewer.backends.chunked.nodes import Node
from bigdataviewer.backends.volumes import level_factor, pyramid
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.geometry import Float3, float3
from bigdataviewer.images.image import Image
from bigdataviewer.images.stacks import checked_axes
from bigdataviewer.source import Level

Vector: TypeAlias = tuple[float, ...]
"""A number for each axis of the array, the slowest first."""

_MAX_VOLUMES = 2**22
_NAMES = {"time": "t", "channel": "c", "channels": "c", "ch": "c", "c'": "c", "c^": "c"}
_TYPES = {"time": "t", "channel": "c"}


@dataclass(frozen=True)
class Axis:
    name: str = ""
    type: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Scale:
    """A level, as it is declared."""

    path: str
    scale: Vector | None = None
    translation: Vector | None = None


@dataclass(frozen=True)
class Multiscale:
    group: Node
    scales: Sequence[Scale]
    axes: Sequence[Axis] = ()
    calibrated: bool = True
    """False if the scales only compare the levels."""
    nodes: dict[str, Node | None] = field(default_factory=dict)
    """The levels that were looked up so far, by path."""

    def look_up(self, count: int | None = None) -> None:
        paths = [scale.path for scale in self.scales[:count] if scale.path not in self.nodes]
        found = self.group.place.map(lambda path: self.group.child(path, "array"), paths)
        self.nodes.update(zip(paths, found, strict=True))

    def array(self, level: int) -> Array | None:
        node = self.nodes[self.scales[level].path]
        return node.array() if node else None

    def image(self) -> Image:
        """Only the finest level is opened."""
        name = str(self.group.place)
        self.look_up(1)
        array, finest = self.array(0), self.scales[0]
        if array is None:
            raise MissingViewError(f"{name} lacks the array {finest.path!r} of its finest level")
        letters = _letters(self.axes, array.shape, name)
        for vector in (v for scale in self.scales for v in (scale.scale, scale.translation) if v):
            if len(vector) != len(letters):
                raise BigDataViewerError(
                    f"{name} has {len(letters)} axes, but a scale or translation for {len(vector)}"
                )
        t, c, z, y, x = (array.shape[letters.index(axis)] if axis in letters else 1 for axis in "tczyx")
        if t * c > _MAX_VOLUMES:
            raise BigDataViewerError(
                f"{name} claims {t} timepoints of {c} channels; the limit is {_MAX_VOLUMES} volumes"
            )
        unit_of = {letter: axis.unit for letter, axis in zip(letters, self.axes, strict=False)}
        units_xyz = [
            units.symbol(unit) or (unit if units.is_unit(unit) else None) for unit in map(unit_of.get, "xyz")
        ]
        scale = dict(zip(letters, finest.scale or (), strict=False)) if self.calibrated else {}
        size, unit = units.in_one_unit([scale.get(axis) for axis in "xyz"], units_xyz, name)
        in_voxels = _xyz(finest.translation, letters, 0) / _xyz(finest.scale, letters, 1)
        return Image(
            name=name,
            axes="".join(axis for axis in "tczyx" if axis in letters),
            shape=(t, c, z, y, x),
            dtype=array.dtype,
            levels=_Pyramid(self, letters),
            voxel_size_xyz=size,
            unit=unit,
            origin_xyz=float3([float(f"{at:.15g}") for at in in_voxels * (size or 1)]),
            time_step=units.seconds(abs(scale.get("t", 0)) or None, unit_of.get("t")),
        )


def vector(value: Any) -> Vector:
    """Some writers put numbers in quotes."""
    if not isinstance(value, list | tuple) or not 0 < len(value) <= 32:
        raise ValueError(f"expected a number for each axis, not {value!r:.60}")
    numbers = tuple(map(float, value))
    if not all(abs(number) < 1e100 for number in numbers):
        raise ValueError(f"expected finite numbers, not {value!r:.60}")
    return numbers


def _letters(axes: Sequence[Axis], shape: Sequence[int], name: str) -> str:
    """What each axis of an array is: one of t, c, z, y, x, or ? for one of length 1 that is none of them."""
    if not 2 <= len(shape) <= 5 and not (axes and len(shape) > 5):
        raise BigDataViewerError(f"{name} has {len(shape)} axes; an image has 2 to 5")
    if not axes:
        return "tczyx"[-len(shape) :]
    if len(axes) != len(shape):
        raise BigDataViewerError(f"{name} declares {len(axes)} axes, but its array has {len(shape)}")
    names = [_NAMES.get(axis.name.lower(), axis.name.lower()) for axis in axes]
    letters, space = ["?"] * len(axes), []
    for i, (axis, called) in enumerate(zip(axes, names, strict=True)):
        if axis.type == "space" or (axis.type is None and called in ("x", "y", "z")):
            space.append(i)
        else:
            letter = _TYPES.get(axis.type, "") if axis.type else called
            if letter in ("t", "c") and letter not in letters:
                letters[i] = letter
    if not space and not any(axis.type for axis in axes):  # names such as dim_0 say nothing
        space = [i for i, letter in enumerate(letters) if letter == "?"][-3:]
    if not 2 <= len(space) <= 3:
        raise BigDataViewerError(f"{name} has {len(space)} axes in space; an image has 2 or 3")
    own = [names[i] for i in space]
    by_name = sorted(own) == list("xyz"[: len(own)])
    for i, letter in zip(space, own if by_name else "zyx"[-len(space) :], strict=True):
        letters[i] = letter
    for i in reversed([i for i, letter in enumerate(letters) if letter == "?" and shape[i] > 1]):
        if "c" in letters:
            raise BigDataViewerError(
                f"{name} has the axis {axes[i].name!r} of length {shape[i]}, beside time, channel and space"
            )
        letters[i] = "c"
    return "".join(letters)


def _xyz(values: Sequence[float] | None, letters: str, default: float) -> np.ndarray[Any, Any]:
    """Zero counts as unknown: writers give it as the scale of a single plane."""
    known = dict(zip(letters, values or (), strict=False))
    return np.array([known.get(axis) or default for axis in "xyz"], np.float64)


class _Pyramid:
    """Opens the coarser levels when the first view is asked for, which a plate does for few of its wells."""

    def __init__(self, multiscale: Multiscale, letters: str) -> None:
        self._multiscale, self._letters = multiscale, letters
        self._levels: list[tuple[Array, Float3, Float3 | None]] = []

    def __call__(self, frame: int, channel: int) -> list[Level[ArrayVolume]]:
        opened = self._levels = self._levels or self._open()
        shape = opened[0][0].shape
        chosen = {"t": frame, "c": channel}
        index = {i: chosen[axis] for i, axis in enumerate(self._letters) if axis in chosen and shape[i] > 1}
        axes = [self._letters.index(axis) if axis in self._letters else None for axis in "zyx"]
        which = ", ".join(f"{self._letters[i]} = {at}" for i, at in index.items())

        def volume(level: int) -> ArrayVolume | None:
            if level >= len(opened):
                return None
            array = opened[level][0]
            return ArrayVolume(array, f"{array.place}{which and f' ({which})'}", axes, index)

        levels = pyramid([(1, 1, 1)] * len(self._multiscale.scales), volume)
        levels[:] = [Level(level.volume, *placed[1:]) for level, placed in zip(levels, opened, strict=True)]
        return levels

    def with_axes(self, image: Image, letters: str) -> Image:
        """The image with the axes that a user names."""
        known = self._multiscale
        letters = checked_axes(letters, (self._levels or self._open())[0][0].shape, image.name)
        if image.unit or image.title:
            raise BigDataViewerError(f"{image.name} names its own axes, so none can be given")
        new = replace(known, axes=[Axis(letter) for letter in letters]).image()
        channels = image.channels if new.shape[1] == image.shape[1] else ()
        return replace(image, axes=new.axes, shape=new.shape, levels=new.levels, channels=channels)

    def _open(self) -> list[tuple[Array, Float3, Float3 | None]]:
        multiscale, letters, arrays = self._multiscale, self._letters, list[Array]()
        multiscale.look_up()

        def others(array: Array) -> list[int]:
            return [
                len(array.shape),
                *(n for n, axis in zip(array.shape, letters, strict=False) if axis not in "zyx"),
            ]

        for array in map(multiscale.array, range(len(multiscale.scales))):
            if array is None or (arrays and others(array) != others(arrays[0])):
                break  # such as at one with fewer frames
            arrays.append(array)
        return [(array, *self._placement(level, array, arrays[0])) for level, array in enumerate(arrays)]

    def _placement(self, level: int, array: Array, full: Array) -> tuple[Float3, Float3 | None]:
        """Factors and offset. Without a translation, a level is centred on the voxels that it covers."""
        letters, scale, finest = self._letters, self._multiscale.scales[level], self._multiscale.scales[0]
        whole, size = _xyz(full.shape, letters, 1), _xyz(array.shape, letters, 1)
        if scale.scale and (finest.scale or not self._multiscale.calibrated):
            step = _xyz(finest.scale, letters, 1)
            factors = _xyz(scale.scale, letters, 1) / step
            if ((size - 1) * factors < 1.5 * whole).all() and (whole < 1.5 * (size + 1) * factors).all():
                factors = np.where(abs(factors - factors.round()) < 1e-4 * factors, factors.round(), factors)
                if scale.translation is None:
                    return float3(factors), None
                offset = (_xyz(scale.translation, letters, 0) - _xyz(finest.translation, letters, 0)) / step
                return float3(factors), float3(offset.round(6))
            message = f"{array.place} has a scale that does not fit its size, so the size counts"
            warnings.warn(message, BigDataViewerWarning, stacklevel=2)
        return float3([level_factor(int(a), int(b)) for a, b in zip(whole, size, strict=True)]), None
