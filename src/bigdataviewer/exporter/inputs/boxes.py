"""Cutting a volume into boxes that fit in memory. Triples are z, y, x; pairs are y, x.

A volume is read in columns, each from its first plane to its last. Usually one column covers the whole plane.
"""

import math
import time
from collections.abc import Generator
from functools import lru_cache
from itertools import product

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.inputs.volume import Box, Volume
from bigdataviewer.geometry import Int3
from bigdataviewer.memory import usable_memory
from bigdataviewer.threads import helper_thread

BOX_BYTES = 2**28
"""What one box may hold, unless the input's own blocks call for more, or memory is short."""

_SMALL_BOX_BYTES = 2**26  # thinner slabs are read several at a time


def box_shape(volume: Volume, grain: Int3) -> Int3:
    """A box at least `grain[0]` deep, whose sides are multiples of the grain's, and that cuts few input blocks."""
    limit = _byte_limit(volume, grain[0])
    covering = _covering(volume, grain)
    aligned = (
        covering[0],
        math.lcm(volume.block_shape[1], grain[1]),
        math.lcm(volume.block_shape[2], grain[2]),
    )
    depth, unit_y, unit_x = next((box for box in (aligned, covering) if _bytes(volume, box) <= limit), grain)
    _, height, width = volume.shape
    if (slab := _bytes(volume, (depth, height, width))) <= limit:
        return depth * max(1, min(_SMALL_BOX_BYTES, _box_bytes()) // slab), height, width
    width = unit_x * max(1, limit // _bytes(volume, (depth, unit_y, unit_x)))
    return depth, unit_y * max(1, limit // _bytes(volume, (depth, unit_y, width))), width


def fits_in_memory(volume: Volume, grain: Int3) -> bool:
    """Whether boxes of this grain fit, without being smaller than the input's blocks if those fit."""
    limit = _byte_limit(volume, grain[0])
    blocks_fit = _bytes(volume, _covering(volume, (grain[0], 1, 1))) <= limit
    return _bytes(volume, _covering(volume, grain) if blocks_fit else grain) <= limit


def boxes(volume: Volume, shape: Int3) -> list[Box]:
    """The boxes of one column after another."""
    depth, height, width = volume.shape
    return [
        ((z, y, x), (min(z + shape[0], depth), min(y + shape[1], height), min(x + shape[2], width)))
        for y, x, z in product(
            range(0, height, shape[1]), range(0, width, shape[2]), range(0, depth, shape[0])
        )
    ]


def read_boxes(volume: Volume, shape: Int3) -> Generator[tuple[Box, Voxels], None, None]:
    """Read the boxes in turn. Unless they are very large, the next is read while the caller works on one."""
    order = boxes(volume, shape)
    if len(order) == 1 or _bytes(volume, shape) > _box_bytes():
        for box in order:
            yield box, volume.read(*box)
        return
    with helper_thread("bdv-export-read") as reader:
        ahead = reader.submit(volume.read, *order[0])
        for box, following in zip(order, [*order[1:], None], strict=True):
            voxels = ahead.result()
            if following:
                ahead = reader.submit(volume.read, *following)
            yield box, voxels


def _byte_limit(volume: Volume, depth: int) -> int:
    """Cutting through the input's blocks means reading them again, so large ones get room to be rounded up."""
    wanted = 2 * _bytes(volume, _covering(volume, (depth, 1, 1)))
    return _box_bytes() if wanted <= _box_bytes() else min(wanted, _quarter_of_memory())


def _box_bytes() -> int:
    """Two boxes are held at a time, with the coarser planes that are made from them."""
    return min(BOX_BYTES, _quarter_of_memory() // 2)


def _quarter_of_memory() -> int:
    return _quarter_at(int(time.monotonic()))


@lru_cache(1)
def _quarter_at(second: int) -> int:
    """Asking the system takes as long as exporting a small view."""
    return usable_memory() // 4


def _covering(volume: Volume, grain: Int3) -> Int3:
    """The smallest box that holds a block, and is whole blocks deep and whole grains high and wide."""
    block = volume.block_shape
    return _round_up(grain[0], block[0]), _round_up(block[1], grain[1]), _round_up(block[2], grain[2])


def _bytes(volume: Volume, box: Int3) -> int:
    return math.prod(map(min, box, volume.shape)) * max(volume.dtype.itemsize, volume.source_itemsize)


def _round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
