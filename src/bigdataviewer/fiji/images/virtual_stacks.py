"""ImageJ images whose planes come from the cache."""

from functools import cache
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA, Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.hyperstack import Hyperstack, Ids, select
from bigdataviewer.fiji.jvm.buffers import to_java_array
from bigdataviewer.fiji.jvm.java import JavaObject, callback, generated_class, java_class
from bigdataviewer.fiji.jvm.launch import ensure_java

STACK_CLASS = "ij.BdvVirtualStack"

# What ImageJ shows each voxel type as. Every small signed integer is exact in float32.
_SHOWN_AS: dict[np.dtype[Any], tuple[np.dtype[Any], str, int]] = {
    np.dtype(np.uint8): (np.dtype(np.uint8), "ByteProcessor", 8),
    np.dtype(np.uint16): (np.dtype(np.uint16), "ShortProcessor", 16),
    np.dtype(np.int8): (np.dtype(np.float32), "FloatProcessor", 32),
    np.dtype(np.int16): (np.dtype(np.float32), "FloatProcessor", 32),
    np.dtype(np.float32): (np.dtype(np.float32), "FloatProcessor", 32),
    RGBA: (RGBA, "ColorProcessor", 24),
}
_LONGEST_JAVA_ARRAY = 2**31 - 9
_SCROLLING_THREAD = "zSelector"

# `planes` lists the planes that are left, since a user may delete or reorder slices.
_STACK_MEMBERS = (
    "private java.util.function.Function pixels;",
    "private java.util.function.IntFunction labeller;",
    "private int[] planes;",
    """public BdvVirtualStack(int width, int height, int size,
            java.util.function.Function pixels, java.util.function.IntFunction labeller) {
        super(width, height);
        this.pixels = pixels;
        this.labeller = labeller;
        planes = new int[size];
        for (int i = 0; i < size; i++) planes[i] = i;
    }""",
    "public int getSize() { return planes.length; }",
    """private int plane(int n) {
        if (n < 1 || n > planes.length) throw new IllegalArgumentException("No slice " + n);
        return planes[translate(n) - 1];
    }""",
    """private ij.process.ImageProcessor box(int n, int x, int y, int width, int height) {
        return (ij.process.ImageProcessor) pixels.apply(new int[] {plane(n), x, y, width, height});
    }""",
    """public ij.process.ImageProcessor getProcessor(int n) {
        ij.process.ImageProcessor processor = box(n, 0, 0, getWidth(), getHeight());
        if (cTable != null) processor.setCalibrationTable(cTable);
        processor.setSliceNumber(n);
        return processor;
    }""",
    """public float[] getVoxels(int x, int y, int z, int w, int h, int d, float[] voxels, int band) {
        if (x < 0 || y < 0 || z < 0 || x + w > getWidth() || y + h > getHeight() || z + d > getSize())
            throw new IndexOutOfBoundsException("The box is not within the stack");
        if (voxels == null || voxels.length != w * h * d) voxels = new float[w * h * d];
        for (int k = 0; k < d; k++) {
            ij.process.ImageProcessor part = box(z + k + 1, x, y, w, h);
            if (band >= 0) part = part.toFloat(band, null);
            for (int i = 0; i < w * h; i++) voxels[k * w * h + i] = part.getf(i);
        }
        return voxels;
    }""",
    """public float[] getVoxels(int x, int y, int z, int w, int h, int d, float[] voxels) {
        return getVoxels(x, y, z, w, h, d, voxels, -1);
    }""",
    "public String getSliceLabel(int n) { return (String) labeller.apply(plane(n)); }",
    "public String getFileName(int n) { return getSliceLabel(n); }",
    """public void deleteSlice(int n) {
        plane(n);
        int[] kept = new int[planes.length - 1];
        for (int i = 0; i < kept.length; i++) kept[i] = plane(i + 1 < n ? i + 1 : i + 2);
        setIndexes(null);
        planes = kept;
    }""",
)


def virtual_stack(data: object, *, timepoint: Ids = None, setup: Ids = None, level: int = 0) -> JavaObject:
    """An `ij.ImagePlus` that loads each plane when ImageJ asks for it, calibrated for its level.

    `data` is an open dataset, or an array such as `bdv.reslice` returns. `timepoint` and `setup` are each an id,
    a list of ids, or None for all; several make a hyperstack with timepoints as frames and setups as channels.
    uint8, uint16, float32 and colour keep their type, int8 and int16 become 32-bit, and others are refused.
    """
    hyperstack = select(data, timepoint, setup, level)
    ensure_java()
    return image_of(hyperstack, virtual=True)


def image_of(hyperstack: Hyperstack, *, virtual: bool) -> JavaObject:
    planes = _Planes(hyperstack)
    depth, height, width = hyperstack.shape
    size = hyperstack.frames * hyperstack.channels * depth
    if max(height * width, size) > _LONGEST_JAVA_ARRAY:
        raise BigDataViewerError(
            f"{hyperstack.title} has {size} planes of {width}×{height}, more than ImageJ can hold; "
            "choose a coarser level"
        )
    stack = _stack_class()(
        width,
        height,
        size,
        callback("java.util.function.Function", "apply", lambda box: planes.for_imagej(*box)),
        callback("java.util.function.IntFunction", "apply", planes.label),
    )
    stack.setBitDepth(planes.bit_depth)
    planes.processor(0, 0, 0, width, height)  # so that a first plane that fails raises our error, not Java's
    image = java_class("ij.ImagePlus")(hyperstack.title, stack if virtual else _in_memory(planes, stack))
    image.setDimensions(hyperstack.channels, depth, hyperstack.frames)
    _calibrate(image.getCalibration(), hyperstack)
    if hyperstack.channels > 1 and hyperstack.dtype != RGBA:
        image = java_class("ij.CompositeImage")(image, java_class("ij.IJ").COMPOSITE)
    image.setOpenAsHyperStack(hyperstack.channels > 1 or hyperstack.frames > 1)
    return image


class _Planes:
    """A hyperstack as numbered planes, in ImageJ's order: channel fastest, then z, then frame."""

    def __init__(self, hyperstack: Hyperstack) -> None:
        if hyperstack.dtype not in _SHOWN_AS:
            raise BigDataViewerError(
                f"{hyperstack.title} holds {hyperstack.dtype}, which no ImageJ image type keeps without loss. "
                "fiji.imglib_image takes every type"
            )
        self._hyperstack = hyperstack
        self._shown, processor, self.bit_depth = _SHOWN_AS[hyperstack.dtype]
        self._processor_class = java_class(f"ij.process.{processor}")
        self._spare: list[Voxels] = []  # fresh memory would cost more in page faults than the copy does

    def label(self, plane: int) -> str | None:
        frame, _, channel = self._position(plane)
        return "missing view" if (frame, channel) in self._hyperstack.missing else None

    def processor(self, plane: int, x: int, y: int, width: int, height: int) -> JavaObject:
        frame, z, channel = self._position(plane)
        try:
            voxels = self._spare.pop()
        except IndexError:
            voxels = None
        if voxels is None or voxels.shape != (1, height, width):
            voxels = np.empty((1, height, width), self._hyperstack.dtype)
        self._hyperstack.read(frame, channel, (z, y, x), voxels)
        pixels = to_java_array(voxels.astype(self._shown, copy=False))
        self._spare.append(voxels)
        if self._shown == RGBA:
            return self._processor_class(width, height, pixels)
        return self._processor_class(width, height, pixels, None)

    def for_imagej(self, plane: int, x: int, y: int, width: int, height: int) -> JavaObject:
        """An error would end a window's scrolling for good, so there the plane shows the error instead."""
        try:
            return self.processor(plane, x, y, width, height)
        except BigDataViewerError as error:
            if java_class("java.lang.Thread").currentThread().getName() != _SCROLLING_THREAD:
                raise
            java_class("ij.IJ").log(str(error))
            notice = self._processor_class(width, height)
            notice.setColor(0xFFFFFF if self._shown == RGBA else 0xFFFF)
            notice.drawString("Cannot read this plane;\nsee the Log window", 2, 16)
            return notice

    def _position(self, plane: int) -> tuple[int, int, int]:
        rest, channel = divmod(plane, self._hyperstack.channels)
        frame, z = divmod(rest, self._hyperstack.shape[0])
        return frame, z, channel


@cache
def _stack_class() -> JavaObject:
    return generated_class(STACK_CLASS, "ij.VirtualStack", _STACK_MEMBERS)


def _in_memory(planes: _Planes, virtual: JavaObject) -> JavaObject:
    ij = java_class("ij.IJ")
    width, height, size = virtual.getWidth(), virtual.getHeight(), virtual.getSize()
    needed = width * height * size * {8: 1, 16: 2}.get(planes.bit_depth, 4)
    if needed > (limit := java_class("java.lang.Runtime").getRuntime().maxMemory()):
        raise BigDataViewerError(
            f"The image takes {needed >> 20} MiB, and ImageJ may use {limit >> 20} MiB. Open it as a virtual stack"
        )
    stack = java_class("ij.ImageStack")(width, height)
    try:
        for plane in range(size):
            stack.addSlice(planes.label(plane), planes.processor(plane, 0, 0, width, height))
            ij.showProgress(plane, size)
    finally:
        ij.showProgress(1.0)
    return stack


def _calibrate(calibration: JavaObject, hyperstack: Hyperstack) -> None:
    if hyperstack.voxel_size_xyz is None:
        return
    calibration.pixelWidth, calibration.pixelHeight, calibration.pixelDepth = hyperstack.voxel_size_xyz
    # ImageJ's origin is the voxel at which the coordinates are 0.
    origin = 0.0 - np.divide(hyperstack.origin_xyz, hyperstack.voxel_size_xyz)
    calibration.xOrigin, calibration.yOrigin, calibration.zOrigin = origin.tolist()
    if hyperstack.unit:
        calibration.setUnit(hyperstack.unit)
