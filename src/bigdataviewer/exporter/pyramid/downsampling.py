"""Making a coarser level from a finer one. Triples are z, y, x."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.pyramid.kernels import (
    as_unsigned,
    average_blocks,
    average_exactly,
    frozen,
    vote_blocks,
)
from bigdataviewer.geometry import Int3, reduced_shape
from bigdataviewer.threads import for_each

_TASK_VOXELS = 2**20
_EXACT_IN_FLOAT32 = 2**24


def feeding_level(factors: Sequence[Int3], level: int) -> int | None:
    """The stored level that Java averages to get this one, or None for the input.

    That is the nearest earlier level whose factors divide this one's, if it is at least 8 times smaller than the
    input. The choice shows in the result, because stored levels are rounded.
    """
    for earlier in reversed(range(level)):
        if all(f % e == 0 for f, e in zip(factors[level], factors[earlier], strict=True)):
            return earlier if math.prod(factors[earlier]) >= 8 else None
    return None


def downsample(voxels: Voxels, ratio: Int3, labels: bool) -> Voxels:
    """Replace each block by its mean or, for labels, by its most frequent value."""
    if ratio == (1, 1, 1):
        return voxels
    out = np.empty(reduced_shape(voxels.shape, ratio), voxels.dtype)
    ratios, block = np.array(ratio, np.int64), math.prod(ratio)
    if labels:
        work = partial(vote_blocks, frozen(as_unsigned(voxels)), as_unsigned(out), ratios)
    elif (
        voxels.dtype.kind in "iu"
        and block.bit_count() == 1
        and block << 8 * voxels.itemsize <= _EXACT_IN_FLOAT32
    ):
        work = partial(average_exactly, frozen(voxels), out, ratios, block.bit_length() - 1)
    else:
        scale = (1 / ratios).astype(np.float32 if np.can_cast(voxels.dtype, np.float32) else np.float64)
        work = partial(average_blocks, frozen(voxels), out, ratios, scale, _rounding_limits(voxels))
    depth, height, width = out.shape
    step = max(1, _TASK_VOXELS // (width * block))

    def fill(task: tuple[int, int]) -> None:
        z, y = task
        work(z, y, min(y + step, height))

    for_each(fill, list(product(range(depth), range(0, height, step))))
    return out


def _rounding_limits(voxels: Voxels) -> Voxels:
    if voxels.dtype.kind == "f":
        return np.empty(0)
    largest = int(np.iinfo(voxels.dtype).max)
    return np.array([largest if voxels.itemsize < 8 else math.nextafter(largest, 0)], np.float64)
