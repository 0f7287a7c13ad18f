"""Java images as inputs of the exporter and the viewer."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jpype
import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.images.imglib import imglib_type
from bigdataviewer.fiji.jvm.buffers import from_java_array, new_java_array, primitive_of
from bigdataviewer.fiji.jvm.java import JavaObject, is_instance, java_class, message_of
from bigdataviewer.geometry import Float3, Int3
from bigdataviewer.images.stacks import Stack

_AXIS_LABELS = {"X": "x", "Y": "y", "Z": "z", "Channel": "c", "Time": "t"}
_REAL_TYPES = [np.dtype(code) for code in ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]]
_VOXELS_PER_COPY = 2**24


def adapt(image: object) -> Stack | None:
    """An `ImagePlus`, an ImageJ2 `Dataset` or an ImgLib2 image as an input; None for anything else."""
    if is_instance(image, "ij.ImagePlus"):
        return ImagePlusInput(image)
    if is_instance(image, "net.imglib2.RandomAccessibleInterval"):
        return _ImgLibInput(image)
    return None


class ImagePlusInput:
    """Reads plane by plane, so a virtual stack of any size passes through.

    ImageJ keeps signed 16-bit values raised by 32768. They are read as int16 unless `raw` is true.
    """

    def __init__(self, image: JavaObject, *, raw: bool = False) -> None:
        self._title = str(image.getTitle())
        if image.getProcessor() is None:
            raise BigDataViewerError(f"The image {self._title} has been closed")
        if image.getType() not in (image.GRAY8, image.GRAY16, image.GRAY32):
            raise BigDataViewerError("Only 8, 16, 32-bit images are supported currently!")
        width, height, channels, depth, frames = map(int, image.getDimensions())
        calibration = image.getCalibration()
        self._signed = not raw and image.getBitDepth() == 16 and calibration.isSigned16Bit()
        self._stack = image.getImageStack()
        self._lock = threading.Lock()  # virtual stacks of other makers are not thread-safe
        self.shape = (frames, channels, depth, height, width)
        self.dtype = np.dtype("i2" if self._signed else {8: "u1", 16: "u2", 32: "f4"}[image.getBitDepth()])
        self.block_shape = (1, height, width)
        size, self.unit = units.in_one_unit(
            [float(calibration.pixelWidth), float(calibration.pixelHeight), float(calibration.pixelDepth)],
            [str(unit) for unit in (calibration.getXUnit(), calibration.getYUnit(), calibration.getZUnit())],
            f"The image {self._title}",
        )
        self.voxel_size_xyz = size or (1.0, 1.0, 1.0)

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        _, channels, depth, height, width = self.shape
        out = np.empty(np.subtract(stop, start), self.dtype)
        whole = out.shape[1:] == (height, width)
        scratch = np.empty((0, 0) if whole else (height, width), self.dtype)
        for z, target in enumerate(out, start[0]):
            with self._lock, _reading(self._title):
                pixels = self._stack.getPixels((frame * depth + z) * channels + channel + 1)
                if pixels is None or len(pixels) != height * width:
                    raise BigDataViewerError(
                        f"The image {self._title} was closed or resized while it was read"
                    )
                from_java_array(pixels, target if whole else scratch)
            if not whole:
                target[...] = scratch[start[1] : stop[1], start[2] : stop[2]]
        if self._signed:
            out ^= np.int16(-32768)
        return out


class _ImgLibInput:
    """Axes go by name where the image has them, and are otherwise x, y, z, channel, time."""

    def __init__(self, image: JavaObject) -> None:
        named = is_instance(image, "net.imagej.Dataset") or is_instance(image, "net.imagej.ImgPlus")
        self._title = str(image.getName() or "without a name") if named else "from ImgLib2"
        self._image = image
        self._sizes = [int(image.dimension(d)) for d in range(image.numDimensions())]
        axes = [image.axis(d) for d in range(len(self._sizes))] if named else []
        self._letters = _axis_letters(axes, self._sizes, self._title)
        t, c, z, y, x = (dict(zip(self._letters, self._sizes, strict=True)).get(axis, 1) for axis in "tczyx")
        self.shape = (t, c, z, y, x)
        self.block_shape = (1, 1, 1)
        self.voxel_size_xyz: Float3 | None = None
        self.unit: str | None = None
        if named:
            by_letter = dict(zip(self._letters, axes, strict=True))
            dx, dy, dz = (float(by_letter[a].averageScale(0, 1)) if a in by_letter else 1.0 for a in "xyz")
            self.voxel_size_xyz = (dx, dy, dz)
            self.unit = str(by_letter["x"].unit() or "px")
        with _reading(self._title):
            self.dtype = _dtype_of(
                java_class("net.imglib2.util.Util").getTypeFromInterval(image), self._title
            )

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        out = np.empty(np.subtract(stop, start), self.dtype)
        planes = max(1, _VOXELS_PER_COPY // out[0].size)  # keeps the copy in Java small
        with _reading(self._title):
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


@contextmanager
def _reading(title: str) -> Iterator[None]:
    try:
        yield
    except jpype.JException as error:
        raise BigDataViewerError(f"Cannot read the image {title}: {message_of(error)}") from error
