"""Lazy ImgLib2 images and ImageJ2 datasets, for ImageJ Ops."""

import math
from typing import Any

import jpype
import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.images.hyperstack import Hyperstack, Ids, select
from bigdataviewer.fiji.jvm.buffers import primitive_of, to_java_array
from bigdataviewer.fiji.jvm.java import JavaObject, callback, java_class
from bigdataviewer.fiji.jvm.launch import ensure_java

_CELL = "net.imglib2.img.cell."


def imglib_image(
    data: object, *, timepoint: Ids = None, setup: Ids = None, level: int = 0, cache_bytes: int | None = None
) -> JavaObject:
    """An ImgLib2 `Img` of the same voxel type that loads cells as they are touched. Treat it as read-only.

    It takes what `virtual_stack` takes. The dimensions are x, y, z; then channel, if there are several channels
    or frames; then time, if there are several frames. Java keeps up to `cache_bytes` of cells, by default a
    quarter of its memory, and reads those without calling Python.
    """
    return _lazy_image(select(data, timepoint, setup, level), cache_bytes)


def imagej_dataset(
    gateway: JavaObject,
    data: object,
    *,
    timepoint: Ids = None,
    setup: Ids = None,
    level: int = 0,
    cache_bytes: int | None = None,
) -> JavaObject:
    """`imglib_image` as an ImageJ2 `Dataset` with calibrated axes. `gateway` is what `start` returns."""
    if not hasattr(gateway, "dataset"):
        raise BigDataViewerError(
            "An ImageJ2 Dataset needs a gateway, which plain ImageJ lacks: give fiji.start a Fiji, or set FIJI_HOME"
        )
    hyperstack = select(data, timepoint, setup, level)
    image = _lazy_image(hyperstack, cache_bytes)
    kinds, linear = java_class("net.imagej.axis.Axes"), java_class("net.imagej.axis.DefaultLinearAxis")
    axes = [
        linear(kind, hyperstack.unit, float(step), float(origin))
        for kind, step, origin in zip(
            (kinds.X, kinds.Y, kinds.Z),
            hyperstack.voxel_size_xyz or (1, 1, 1),
            hyperstack.origin_xyz,
            strict=True,
        )
    ]
    interval = hyperstack.frame_interval
    time = linear(kinds.TIME, "s", interval) if interval else linear(kinds.TIME)
    axes += [linear(kinds.CHANNEL), time][: image.numDimensions() - 3]
    calibrated = jpype.JArray(java_class("net.imagej.axis.CalibratedAxis"))(axes)
    return gateway.dataset().create(java_class("net.imagej.ImgPlus")(image, hyperstack.title, calibrated))


def imglib_type(dtype: np.dtype[Any]) -> str:
    """The name of the ImgLib2 class for a voxel type."""
    if dtype == RGBA:
        return "net.imglib2.type.numeric.ARGBType"
    package = {"f": "real.", "i": "integer.", "u": "integer.Unsigned"}[dtype.kind]
    return f"net.imglib2.type.numeric.{package}{primitive_of(dtype)}Type"


def _lazy_image(hyperstack: Hyperstack, cache_bytes: int | None) -> JavaObject:
    if cache_bytes is not None and not cache_bytes > 0:
        raise BigDataViewerError(f"cache_bytes must be positive, not {cache_bytes}")
    ensure_java()
    rank = 5 if hyperstack.frames > 1 else 4 if hyperstack.channels > 1 else 3
    size = np.array([*hyperstack.shape[::-1], hyperstack.channels, hyperstack.frames], np.int64)
    cell = np.minimum([*hyperstack.chunk_shape[::-1], 1, 1], size)
    grid = -(-size // cell)
    access = java_class(f"net.imglib2.img.basictypeaccess.array.{primitive_of(hyperstack.dtype)}Array")
    ints, longs = jpype.JArray(jpype.JInt), jpype.JArray(jpype.JLong)

    def load(index: int) -> JavaObject:
        low = cell * np.array(np.unravel_index(index, grid, order="F"))
        extent = np.minimum(cell, size - low).tolist()
        x, y, z, channel, frame = start = low.tolist()
        voxels = np.empty(extent[2::-1], hyperstack.dtype)
        hyperstack.read(frame, channel, (z, y, x), voxels)
        return java_class(_CELL + "Cell")(
            ints(extent[:rank]), longs(start[:rank]), access(to_java_array(voxels))
        )

    limit = cache_bytes or java_class("java.lang.Runtime").getRuntime().maxMemory() // 4
    capacity = max(1, int(limit) // (math.prod(cell.tolist()) * hyperstack.dtype.itemsize))
    cells = java_class("BdvCells")(callback("java.util.function.LongFunction", "apply", load), capacity)
    voxel_type = java_class(imglib_type(hyperstack.dtype))
    cell_size = ints(cell[:rank].tolist())
    layout = java_class(_CELL + "CellGrid")(longs(size[:rank].tolist()), cell_size)
    factory = java_class(_CELL + "CellImgFactory")(voxel_type(), cell_size)
    return java_class("BdvImg")(layout, voxel_type(), cells, factory)
