"""ImageJ images whose planes come from the cache. `java/imagej/BdvStack.java` is the other side."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bigdataviewer.cache import RGBA
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.images.hyperstack import ChannelLook, Hyperstack, Ids, select
from bigdataviewer.fiji.jvm.java import JavaObject, bridge, callback, java_class, message_of
from bigdataviewer.fiji.jvm.trays import Tray, as_argb
from bigdataviewer.renderer.colormaps import colormap_table

# What ImageJ shows each voxel type as, and the bit depth of that. Every small signed integer is exact in float32.
_SHOWN_AS: dict[np.dtype[Any], tuple[np.dtype[Any], int]] = {
    np.dtype(np.uint8): (np.dtype(np.uint8), 8),
    np.dtype(np.uint16): (np.dtype(np.uint16), 16),
    np.dtype(np.int8): (np.dtype(np.float32), 32),
    np.dtype(np.int16): (np.dtype(np.float32), 32),
    np.dtype(np.float32): (np.dtype(np.float32), 32),
    RGBA: (np.dtype(np.uint32), 24),
}
_LONGEST_JAVA_ARRAY = 2**31 - 9
_VOXELS_PER_STEP = 2**24  # of a copy, between reports of progress

_lanes: defaultdict[int, Tray] = defaultdict(Tray)


def virtual_stack(data: object, *, timepoint: Ids = None, setup: Ids = None, level: int = 0) -> JavaObject:
    """A read-only `ij.ImagePlus` that loads each plane when ImageJ asks for it, calibrated for its level.

    `data` is a dataset, or whatever `bdv.open` takes. `timepoint` and `setup` are each an id, a list of ids, or None
    for all; several make a hyperstack with timepoints as frames and setups as channels.
    uint8, uint16, float32 and colour keep their type, int8 and int16 become 32-bit, and others are refused.
    """
    from bigdataviewer.fiji.jvm.launch import ensure_java

    hyperstack = select(data, timepoint, setup, level)
    ensure_java()
    return image_of(hyperstack, lazy_stack(hyperstack))


def lazy_stack(hyperstack: Hyperstack, key: str = "") -> JavaObject:
    """`key` is what `BdvStack.isShown` finds it by."""
    if hyperstack.dtype not in _SHOWN_AS:
        raise BigDataViewerError(
            f"{hyperstack.title} holds {hyperstack.dtype}, which no ImageJ image type keeps without loss. "
            "fiji.imglib_image takes every type"
        )
    depth, height, width = hyperstack.shape
    size = hyperstack.frames * hyperstack.channels * depth
    if max(height * width, size) > _LONGEST_JAVA_ARRAY:
        raise BigDataViewerError(
            f"{hyperstack.title} has {size} planes of {width}×{height}, more than ImageJ can hold; "
            "choose a coarser level"
        )
    names = bridge().array("java.lang.String", [look.name for look in hyperstack.looks])
    voxels = callback("BdvVoxels", "read", partial(_read, hyperstack))
    bit_depth = _SHOWN_AS[hyperstack.dtype][1]
    stack = java_class("BdvStack")(key, width, height, depth, hyperstack.frames, names, bit_depth, voxels)
    for frame, channel in hyperstack.missing:
        stack.markMissing(frame, channel)
    return stack


def copied_stack(hyperstack: Hyperstack, report: Callable[[float], None]) -> JavaObject:
    """An ordinary stack, in ImageJ's memory. `report` gets the fraction done, and may raise."""
    lazy, (_, height, width) = lazy_stack(hyperstack), hyperstack.shape
    size = int(lazy.getSize())
    needed = width * height * size * _SHOWN_AS[hyperstack.dtype][0].itemsize
    if needed > (limit := java_class("java.lang.Runtime").getRuntime().maxMemory()):
        raise BigDataViewerError(
            f"The image takes {needed >> 20} MiB, and ImageJ may use {limit >> 20} MiB. Open it as a virtual stack"
        )
    stack, step = java_class("ij.ImageStack")(width, height), max(1, _VOXELS_PER_STEP // (width * height))
    for done in range(0, size, step):
        report(done / size)
        _in_java(lazy.copyInto, stack, done + 1, min(done + step, size))
    return stack


def image_of(hyperstack: Hyperstack, stack: JavaObject) -> JavaObject:
    image = _in_java(java_class("ij.ImagePlus"), hyperstack.title, stack)  # reads the first plane
    image.setDimensions(hyperstack.channels, hyperstack.shape[0], hyperstack.frames)
    _calibrate(image.getCalibration(), hyperstack)
    if hyperstack.channels > 1 and hyperstack.dtype != RGBA:
        composite = java_class("ij.CompositeImage")
        image = _in_java(composite, image, composite.COMPOSITE)
    if hyperstack.dtype != RGBA:
        for channel, look in enumerate(hyperstack.looks, 1):
            _apply(look, image, channel, hyperstack.channels > 1)
    image.setOpenAsHyperStack(hyperstack.channels > 1 or hyperstack.frames > 1)
    return image


def _read(hyperstack: Hyperstack, lane: int, plane: int, x: int, y: int, width: int, height: int) -> object:
    """Planes are in ImageJ's order: channel fastest, then z, then frame."""
    rest, channel = divmod(int(plane), hyperstack.channels)
    frame, z = divmod(rest, hyperstack.shape[0])
    try:
        tray = _lanes[int(lane)]
        shown = tray.voxels((1, height, width), _SHOWN_AS[hyperstack.dtype][0])
        voxels = shown if shown.dtype == hyperstack.dtype else np.empty(shown.shape, hyperstack.dtype)
        hyperstack.read(frame, channel, (z, int(y), int(x)), voxels)
        if voxels is not shown:
            shown[...] = as_argb(voxels) if voxels.dtype == RGBA else voxels
    except Exception as error:
        return message_of(error)
    return tray.buffer


def _in_java(function: Callable[..., JavaObject], *arguments: object) -> JavaObject:
    """So that a plane that fails raises our error, not Java's."""
    try:
        return function(*arguments)
    except bridge().error as error:
        raise BigDataViewerError(message_of(error)) from error


def _calibrate(calibration: JavaObject, hyperstack: Hyperstack) -> None:
    size = hyperstack.voxel_size_xyz or (1.0, 1.0, 1.0)
    # ImageJ's origin is the voxel at which the coordinates are 0.
    origin = 0.0 - np.divide(hyperstack.origin_xyz, size)
    names = ("pixelWidth", "pixelHeight", "pixelDepth", "xOrigin", "yOrigin", "zOrigin", "frameInterval")
    for name, value in zip(names, (*size, *origin, hyperstack.frame_interval or 0), strict=True):
        bridge().set_field(calibration, name, float(value))
    if hyperstack.unit and hyperstack.voxel_size_xyz:
        calibration.setUnit(hyperstack.unit)


def _apply(look: ChannelLook, image: JavaObject, channel: int, composite: bool) -> None:
    if look.color is None and look.colormap is None and look.display_range is None:
        return
    lut = image.getChannelLut(channel) if composite else image.getProcessor().getLut()
    low, high = look.display_range or (bridge().get_field(lut, "min"), bridge().get_field(lut, "max"))
    if look.color is not None or look.colormap is not None:
        ramp = np.linspace(0, 1, 256) ** look.gamma
        if look.colormap is None:
            table = np.rint(np.outer(ramp, look.color or (255, 255, 255))).astype(np.uint8)
        else:
            table = colormap_table(look.colormap)[np.rint(ramp * 255).astype(int)]
        lut = java_class("ij.process.LUT")(*(band.tobytes() for band in table.T))
    bridge().set_field(lut, "min", float(low))
    bridge().set_field(lut, "max", float(high))
    if composite:
        image.setChannelLut(lut, channel)
    else:
        image.setLut(lut)
    if channel == 1:  # the current one, whose range the processor holds too
        image.setDisplayRange(float(low), float(high))
