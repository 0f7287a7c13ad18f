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
from bigdataviewer.geometry import Int3
from bigdataviewer.images.conversion import finite_extremes, stretched


def extremes(volumes: Iterable[Volume], on_read: Callable[[int], object]) -> ValueRange:
    """The least and the greatest finite value; (inf, −inf) without any. `on_read` gets each box's voxel count."""
    low, high = math.inf, -math.inf
    for volume in volumes:
        with closing(read_boxes(volume, box_shape(volume, (1, 1, 1)))) as boxes:
            for _, voxels in boxes:
                least, greatest = finite_extremes(voxels)
                low, high = min(low, least), max(high, greatest)
                on_read(voxels.size)
    return low, high


def common_range(ranges: Iterable[ValueRange]) -> ValueRange:
    lows, highs = zip(*ranges, strict=True)
    return (min(lows), max(highs)) if min(lows) <= max(highs) else (0.0, 0.0)


def converted(volume: Volume, value_range: ValueRange) -> Volume:
    """The volume with `value_range` stretched over 0 to 65535."""

    def reader(start: Int3, stop: Int3) -> Voxels:
        return stretched(volume.read(start, stop), value_range)

    return replace(volume, dtype=np.dtype(np.uint16), reader=reader, source_itemsize=volume.dtype.itemsize)
