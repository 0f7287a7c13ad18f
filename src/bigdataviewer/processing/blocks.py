"""Choosing the shape of the blocks that the fusion kernels work in. Triples are x, y, z."""

from functools import lru_cache
from itertools import product

import numpy as np

from bigdataviewer.geometry import Int3, int3
from bigdataviewer.processing.layout import LANES, WIDEST

_SIDES = np.array([sides for sides in product(2 ** np.arange(9), repeat=3) if np.prod(sides) <= 2**14])
_SIDES = _SIDES[(_SIDES[:, 0] >= LANES) & (_SIDES[:, 0] <= WIDEST)]
_LARGEST_BOX = 2**15  # voxels; with the block's own, they stay in the processor's second cache

# Nanoseconds, roughly.
_PER_BLOCK, _PER_BOX_ROW, _PER_BOX_VOXEL, _PER_ROW, _PER_SAMPLE = 400, 4, 0.3, 30, 2


@lru_cache(256)
def block_shape(rates: tuple[float, ...], size: Int3, shifted: bool) -> tuple[Int3, int]:
    """The sides that are cheapest for a box of this size, and the most voxels of a view that such a block needs.

    `rates` is a 3×3 matrix: the most voxels of any view that a step on the grid passes. A cube suits turned views,
    long rows suit shifted ones, and a coarse grid gets blocks so small that they skip what lies between its voxels.
    """
    spans = (np.minimum(_SIDES, size) - 1) @ np.reshape(rates, (3, 3)).T
    width, height, depth = (np.ceil(spans) + 2).T
    x, y, z = _SIDES.T
    boxes = width * height * depth
    each = _PER_BLOCK + _PER_BOX_ROW * height * depth + _PER_BOX_VOXEL * boxes + _PER_SAMPLE * x * y * z
    costs = (each + (_PER_ROW if shifted else _PER_ROW / 6) * y * z) * np.ceil(np.divide(size, _SIDES)).prod(
        axis=1
    )
    best = np.where(boxes <= _LARGEST_BOX, costs, np.inf).argmin()
    return int3(_SIDES[best]), int((np.ceil(spans[best]) + 4).prod())
