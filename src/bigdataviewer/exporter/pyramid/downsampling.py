"""Making a coarser level from a finer one. Triples are z, y, x."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.pyramid.kernels import average_blocks, average_exactly, vote_blocks
from bigdataviewer.geometry import Int3, int3, reduced_shape
from bigdataviewer.threads import for_each, shares

_TASK_VOXELS = 2**19, 2**23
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


def downsample(
    voxels: Voxels, ratio: Int3, labels: bool, allocate: Callable[[Int3, np.dtype[Any]], Voxels] = np.empty
) -> Voxels:
    """Replace each block by its mean or, for labels, by its most frequent value."""
    if ratio == (1, 1, 1):
        return voxels
    ratio, block, kind = int3(ratio), math.prod(ratio), voxels.dtype
    out = allocate(reduced_shape(voxels.shape, ratio), kind)
    bits = f"u{kind.itemsize}" if labels else kind
    source, target, width = voxels.view(bits), out.view(bits), out.shape[2] * ratio[2]
    source.flags.writeable = False  # or numba would compile twice, for writable inputs and for others

    def fill(rows: range) -> None:
        task = source, target, ratio, rows.start, rows.stop
        if labels:
            vote_blocks(*task, np.empty((2, math.prod(map(min, ratio, voxels.shape))), np.int64))
        elif kind.kind in "iu" and block.bit_count() == 1 and block << 8 * kind.itemsize <= _EXACT_IN_FLOAT32:
            average_exactly(*task, np.empty((2, width), np.int32), block.bit_length() - 1)
        else:
            real = np.float32 if np.can_cast(kind, np.float32) else np.float64
            average_blocks(
                *task, np.empty((4, width), real), tuple(real(1 / r) for r in ratio), _largest(kind)
            )

    lengths = (limit // (out.shape[2] * block) for limit in _TASK_VOXELS)
    for_each(fill, shares(range(out.shape[0] * out.shape[1]), *lengths))
    return out


def _largest(kind: np.dtype[Any]) -> float:
    if kind.kind == "f":
        return math.inf
    return float(np.iinfo(kind).max) if kind.itemsize < 8 else math.nextafter(np.iinfo(kind).max, 0)
