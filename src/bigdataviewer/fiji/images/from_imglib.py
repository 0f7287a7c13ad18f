"""An ImgLib2 image or an ImageJ2 `Dataset` as an image that the exporter and the viewer take."""

from typing import Any

import jpype
import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.images.from_imagej import reading
from bigdataviewer.fiji.images.imglib import imglib_type
from bigdataviewer.fiji.jvm.buffers import from_java_array, new_java_array, primitive_of
from bigdataviewer.fiji.jvm.java import JavaObject, is_instance, java_class
from bigdataviewer.geometry import Int3, float3
from bigdataviewer.images import Image
from bigdataviewer.images.stacks import stack_image

_AXIS_LABELS = {"X": "x", "Y": "y", "Z": "z", "Channel": "c", "Time": "t"}
_REAL_TYPES = [np.dtype(code) for code in ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]]
_VOXELS_PER_COPY = 2**24


def read_imglib(image: JavaObject) -> Image:
    """Axes go by name where the image has them, and are otherwise x, y, z, channel, time."""
    named = is_instance(image, "net.imagej.Dataset") or is_instance(image, "net.imagej.ImgPlus")
    title = str(image.getName() or "without a name") if named else "from ImgLib2"
    sizes = [int(image.dimension(d)) for d in range(image.numDimensions())]
    axes = [image.axis(d) for d in range(len(sizes))] if named else []
    letters = _axis_letters(axes, sizes, title)
    calibration = _calibration(dict(zip(letters, axes, strict=True)), f"The image {title}") if named else {}
    return stack_image(_Boxes(image, title, letters, sizes), f"The image {title}", **calibration)


def _calibration(axes: dict[str, JavaObject], name: str) -> dict[str, Any]:
    steps = [float(axes[letter].averageScale(0, 1)) if letter in axes else 0.0 for letter in "xyz"]
    stated = [str(axes[letter].unit() or "") or None if letter in axes else None for letter in "xyz"]
    size, unit = units.in_one_unit(steps, stated, name)
    in_voxels = [
        axes[letter].calibratedValue(0) / step if step else 0.0
        for letter, step in zip("xyz", steps, strict=True)
    ]
    time = axes.get("t")
    return {
        "voxel_size_xyz": size,
        "unit": unit or "px",
        "origin_xyz": float3(np.multiply(in_voxels, size or 1.0)),
        "time_step": time and units.seconds(float(time.averageScale(0, 1)), str(time.unit())),
    }


class _Boxes:
    def __init__(self, image: JavaObject, title: str, letters: list[str], sizes: list[int]) -> None:
        self._image, self._title, self._letters = image, title, letters
        t, c, z, y, x = (dict(zip(letters, sizes, strict=True)).get(axis, 1) for axis in "tczyx")
        self.shape = (t, c, z, y, x)
        self.block_shape = (1, 1, 1)
        with reading(title):
            self.dtype = _dtype_of(java_class("net.imglib2.util.Util").getTypeFromInterval(image), title)

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        planes = max(1, _VOXELS_PER_COPY // out[0].size)  # keeps the copy in Java small
        with reading(self._title):
            for z in range(0, len(out), planes):
                self._copy((frame, channel, start[0] + z, start[1], start[2]), out[z : z + planes])
        return out

    def _copy(self, low_tczyx: tuple[int, ...], out: Voxels) -> None:
        longs = jpype.JArray(jpype.JLong)
        low, extent = dict(zip("tczyx", low_tczyx, strict=True)), dict(zip("zyx", out.shape, strict=True))
        offset = [self._image.min(d) + low.get(axis, 0) for d, axis in enumerate(self._letters)]
        size = [extent.get(axis, 1) for axis in self._letters]
        box = java_class("net.imglib2.view.Views").offsetInterval(self._image, longs(offset), longs(size))
        array = new_java_array(self.dtype, out.size)
        primitives = f"{primitive_of(self.dtype)}s"
        wrap = f"unsigned{primitives}" if self.dtype.kind == "u" else primitives.lower()
        target = getattr(java_class("net.imglib2.img.array.ArrayImgs"), wrap)(array, longs(size))
        java_class("net.imglib2.converter.RealTypeConverters").copyFromTo(box, target)
        order = [axis for axis in reversed(self._letters) if axis in extent]
        copied = np.empty([extent[axis] for axis in order], self.dtype)
        from_java_array(array, copied)
        out[...] = copied.transpose([order.index(axis) for axis in "zyx" if axis in order])


def _axis_letters(axes: list[JavaObject], sizes: list[int], title: str) -> list[str]:
    """One of t, c, z, y, x for each dimension, or "" for one of length 1 that is none of them."""
    labels = [str(axis.type().getLabel()) for axis in axes]
    if not set(labels) & {"Z", "Channel", "Time"} and all(label == "Unknown" for label in labels[2:]):
        labels = [*labels[:2], *list(_AXIS_LABELS)[len(labels[:2]) :], *["Unknown"] * len(sizes)][
            : len(sizes)
        ]
    letters = [_AXIS_LABELS.get(label, "") for label in labels]
    used = [letter for letter, size in zip(letters, sizes, strict=True) if letter or size > 1]
    if "" in used or len(set(used)) < len(used) or not {"x", "y"} <= set(used):
        raise BigDataViewerError(
            f"The image {title} has the axes {', '.join(labels)}; it needs X and Y, and may have Z, Channel and Time"
        )
    return letters


def _dtype_of(voxel: JavaObject, title: str) -> np.dtype[Any]:
    """The voxel's own type, or for one such as `BitType`, the smallest that holds its values."""
    for dtype in _REAL_TYPES:
        if is_instance(voxel, imglib_type(dtype)):
            return dtype
    if is_instance(voxel, "net.imglib2.type.numeric.IntegerType"):
        for dtype in _REAL_TYPES[:6]:
            if np.iinfo(dtype).min <= voxel.getMinValue() and voxel.getMaxValue() <= np.iinfo(dtype).max:
                return dtype
    raise BigDataViewerError(
        f"The image {title} holds {voxel.getClass().getSimpleName()}; only real numbers are supported"
    )
