"""Stages that combine a block's `colors`: with those of the same group, and into the picture's block, `mixed`."""

import numpy as np

from bigdataviewer.native.arithmetic import most
from bigdataviewer.native.instructions import add_128_bytes
from bigdataviewer.native.records import address_of, items, pointer
from bigdataviewer.renderer.records import BLOCK, Record


def add(work: Record) -> int:
    for first in range(0, 4 * BLOCK, 128):
        add_128_bytes(address_of(items(work, "mixed")) + first, address_of(items(work, "colors")) + first)
    return 0


def brighten(work: Record) -> int:
    mixed, colors = pointer(items(work, "mixed"), np.uint8), pointer(items(work, "colors"), np.uint8)
    for i in range(4 * BLOCK):
        mixed[i] = most(mixed[i], colors[i])
    return 0


def lay_over(work: Record) -> int:
    mixed, colors = items(work, "mixed"), items(work, "colors")
    for i in range(BLOCK):
        under, over, result = mixed[i], colors[i], 0xFF000000
        alpha = over >> 24
        for shift in range(0, 24, 8):
            total = (under >> shift & 255) * (255 - alpha) + (over >> shift & 255) * alpha + 128
            result |= (total + (total >> 8)) >> 8 << shift  # total / 255, rounded
        mixed[i] = result
    return 0


def merge_average(work: Record, member: int, last: int) -> int:
    """Weighted by alpha, and rounded down. After the last member, `colors` is the result."""
    sums, colors = items(work, "sums"), items(work, "colors")
    for i in range(0 if member else 4 * BLOCK):
        sums[i] = 0
    for i in range(BLOCK):
        color = colors[i]
        alpha = color >> 24
        sums[3 * BLOCK + i] += alpha
        for part in range(3):
            sums[part * BLOCK + i] += (color >> 8 * part & 255) * alpha
    for i in range(BLOCK if last else 0):
        share, color = 1 / (np.int32(sums[3 * BLOCK + i]) + 1e-9), 0
        for part in range(3):
            color |= (
                np.int32((np.int32(sums[part * BLOCK + i]) + 0.5) * share * (sums[3 * BLOCK + i] > 0))
                << 8 * part
            )
        colors[i] = color
    return 0


def merge_brightest(work: Record, member: int, last: int) -> int:
    sums, colors = pointer(items(work, "sums"), np.uint8), pointer(items(work, "colors"), np.uint8)
    for i in range(4 * BLOCK):
        sums[i] = colors[i] = most(sums[i], colors[i]) if member else colors[i]
    return 0
