"""Converting values to 16 bit."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.inputs.boxes import box_shape, read_boxes
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.options import ValueRange
from bigdataviewer.exporter.pyramid.kernels import frozen, stretch_to_uint16
from bigdataviewer.geometry import Int3


def extremes(volumes: Iterable[Volume], on_read: Callable[[int], object]) -> ValueRange:
    """The least and the greatest finite value; (inf, −inf) without any. `on_read` gets each box's voxel count."""
    low, high = math.inf, -math.inf
    for volume in volumes:
        with closing(read_boxes(volume, box_shape(volume, (1, 1, 1)))) as boxes:
            for _, voxels in boxes:
                for plane in voxels:
                    finite = plane if np.isfinite(plane).all() else plane[np.isfinite(plane)]
                    if finite.size:
                        low, high = min(low, float(finite.min())), max(high, float(finite.max()))
                on_read(voxels.size)
    return low, high


def common_range(ranges: Iterable[ValueRange]) -> ValueRange:
    lows, highs = zip(*ranges, strict=True)
    return (min(lows), max(highs)) if min(lows) <= max(highs) else (0.0, 0.0)


def converted(volume: Volume, value_range: ValueRange) -> Volume:
    """The volume with `value_range` stretched over 0 to 65535."""
    low, high = value_range

    def reader(start: Int3, stop: Int3) -> Voxels:
        voxels = volume.read(start, stop)
        out = np.empty(voxels.shape, np.uint16)
        stretch_to_uint16(frozen(voxels).reshape(-1), out.reshape(-1), low, high - low)
        return out

    return replace(volume, dtype=np.dtype(np.uint16), reader=reader, source_itemsize=volume.dtype.itemsize)
