"""Slices as voxel values rather than colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import CachedVolume
from bigdataviewer.geometry import Matrix
from bigdataviewer.native import kernel, subroutine
from bigdataviewer.renderer.drawing import Rectangle
from bigdataviewer.renderer.painting import pieces
from bigdataviewer.renderer.placement import best_level, place
from bigdataviewer.renderer.sampling import (
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    INSIDE,
    LENGTH,
    ORIGIN,
    PER_X,
    PER_Y,
    Floats,
    Table,
    misses_volume,
    new_block,
    sample_block,
)
from bigdataviewer.source import Level


def fused_slice(
    views: Sequence[tuple[Sequence[Level[CachedVolume]], Matrix]],
    size: tuple[int, int],
    linear: bool,
    maximum: bool,
) -> Floats:
    """The mean or maximum of the views that cover each pixel, else 0. A view is its levels and its transform."""
    total, weight = np.zeros((2, size[1], size[0]))
    for levels, to_screen in views:
        placement = place(levels[best_level(levels, to_screen)], to_screen, size)
        for rectangle, cells in pieces(placement, placement.rectangle, linear) if placement else ():
            with cells.volume.pinned(cells.indices) as addresses:
                _accumulate(
                    total, weight, rectangle, cells.like, cells.axes, cells.table(addresses), linear, maximum
                )
    fused: Floats = total if maximum else total / np.maximum(weight, 1)
    return fused


@kernel
def _accumulate(
    total: Floats,
    weight: Floats,
    rectangle: Rectangle,
    like: NDArray[Any],
    axes: Floats,
    table: Table,
    linear: bool,
    maximum: bool,
) -> None:
    left, top, right, bottom = rectangle
    block = new_block(like)
    for x0 in range(left, right, BLOCK_WIDTH):
        for y0 in range(top, bottom, BLOCK_HEIGHT):
            if misses_volume(axes, x0, y0):
                continue
            sample_block(block, axes, table, linear, False, 0, x0, y0)
            for y in range(y0, min(y0 + BLOCK_HEIGHT, bottom)):
                for x in range(x0, min(x0 + BLOCK_WIDTH, right)):
                    i = (y - y0) * BLOCK_WIDTH + x - x0
                    if block.outcomes[i] == INSIDE:
                        if maximum and weight[y, x] > 0:
                            total[y, x] = max(total[y, x], block.values[i])
                        else:
                            total[y, x] += block.values[i]
                        weight[y, x] += _coverage(axes, x, y) if linear else 1.0


@subroutine
def _coverage(axes: Floats, x: int, y: int) -> float:
    """How far a trilinear sample has faded at the volume's edge. Weighting by it leaves no seams in a mean."""
    coverage = 1.0
    for a in range(3):
        position = axes[a, PER_X] * x + axes[a, PER_Y] * y + axes[a, ORIGIN]
        coverage *= min(1.0, position + 1, axes[a, LENGTH] - position)
    return coverage
