"""Kernels that turn samples into pixels.

A picture is a uint32 array whose bytes are red, green, blue and alpha. A rectangle is left, top, right, bottom.
A palette has a row for each channel of a voxel: the display minimum, then red, green and blue per unit above it.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.native import kernel, subroutine
from bigdataviewer.native.instructions import add_128_bytes, clamp
from bigdataviewer.renderer.sampling import (
    ABSENT,
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    INSIDE,
    OUTSIDE,
    SLACK,
    Floats,
    Table,
    aligned,
    misses_volume,
    new_block,
    sample_block,
)

Picture: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.uint8]
Rectangle: TypeAlias = tuple[int, int, int, int]

NO_MASK = np.zeros((0, 0), np.uint8)


@kernel
def draw(
    picture: Picture,
    origin: tuple[int, int],
    rectangle: Rectangle,
    mask: Mask,
    rank: int,
    like: NDArray[Any],
    axes: Floats,
    table: Table,
    linear: bool,
    palette: Floats,
) -> None:
    """Draw a rectangle of the screen into a picture whose top left pixel is at `origin`.

    Without a mask the samples are added to the picture. With one, a sample replaces a pixel whose mask is above
    `rank`, unless its cell is absent, and the mask becomes `rank`: so a pixel only ever improves.
    """
    left, top, right, bottom = rectangle
    block = new_block(like)
    colors = aligned(np.empty(BLOCK + SLACK, np.uint32))
    for x in range(left, right, BLOCK_WIDTH):
        for y in range(top, bottom, BLOCK_HEIGHT):
            width, height = min(BLOCK_WIDTH, right - x), min(BLOCK_HEIGHT, bottom - y)
            column, row = x - origin[0], y - origin[1]
            if mask.size and not _any_above(mask, rank, column, row, width, height):
                continue
            for i in range(BLOCK):
                colors[i] = 0
            if not misses_volume(axes, x, y):
                for channel in range(len(palette)):
                    sample_block(block, axes, table, linear, mask.size > 0, channel, x, y)
                    _shade(colors, block.values, block.outcomes, palette, channel)
            elif mask.size:
                for i in range(BLOCK):
                    block.outcomes[i] = OUTSIDE
            else:
                continue
            if mask.size:
                _improve(picture, mask, rank, colors, block.outcomes, column, row, width, height)
            else:
                _add_block(picture, colors, column, row, width, height)


@kernel
def add_values(picture: Picture, values: Floats, palette: Floats) -> None:
    """Colour values of the picture's shape, and add them to it."""
    height, width = picture.shape
    colors, outcomes = np.empty(width, np.uint32), np.full(width, INSIDE, np.int32)
    for row in range(height):
        colors[:] = 0
        _shade(colors, values[row], outcomes, palette, 0)
        _add_run(picture, row, 0, colors, 0, width)


@kernel
def add_picture(picture: Picture, part: Picture, origin: tuple[int, int]) -> None:
    height, width = part.shape
    colors = part.reshape(-1)
    for row in range(height):
        _add_run(picture, origin[1] + row, origin[0], colors, row * width, width)


@subroutine
def _component(above: float, gain: float) -> Any:
    return np.int32(clamp(above * gain + 0.5, 0.0, 255.0))


@subroutine
def _shade(
    colors: Picture, values: Floats, outcomes: NDArray[np.int32], palette: Floats, channel: int
) -> None:
    low, red, green, blue = palette[channel, 0], palette[channel, 1], palette[channel, 2], palette[channel, 3]
    gain = max(red, green, blue)
    if red in (0.0, gain) and green in (0.0, gain) and blue in (0.0, gain):  # white, magenta and the like
        components = (red > 0) | (green > 0) << 8 | (blue > 0) << 16
        for i in range(len(colors)):
            color = _component(values[i] - low, gain) * components
            colors[i] |= np.uint32(color) if outcomes[i] == INSIDE else np.uint32(0)
        return
    for i in range(len(colors)):
        above = values[i] - low
        color = _component(above, red) | _component(above, green) << 8 | _component(above, blue) << 16
        colors[i] |= np.uint32(color) if outcomes[i] == INSIDE else np.uint32(0)


@subroutine
def _add_block(picture: Picture, colors: Picture, column: int, row: int, width: int, height: int) -> None:
    for line in range(height):
        if width == BLOCK_WIDTH:
            target = np.int64(picture.ctypes.data) + (row + line) * picture.strides[0] + 4 * column
            add_128_bytes(target, np.int64(colors.ctypes.data) + 4 * BLOCK_WIDTH * line)
        else:
            _add_run(picture, row + line, column, colors, line * BLOCK_WIDTH, width)


@subroutine
def _add_run(picture: Picture, row: int, column: int, colors: Picture, first: int, count: int) -> None:
    """Add per byte, stopping at 255."""
    for i in range(count):
        at = np.uint64(row), np.uint64(column + i)
        old, new = picture[at], colors[np.uint64(first + i)]
        low_bits = np.uint32((old & 0x7F7F7F7F) + (new & 0x7F7F7F7F))
        carries = np.uint32((old & new | (old | new) & low_bits) & 0x80808080)
        picture[at] = low_bits | (old | new) & 0x80808080 | np.uint32(carries >> 7) * 255


@subroutine
def _any_above(mask: Mask, rank: int, column: int, row: int, width: int, height: int) -> bool:
    for line in range(height):
        for i in range(width):
            if mask[np.uint64(row + line), np.uint64(column + i)] > rank:
                return True
    return False


@subroutine
def _improve(
    picture: Picture,
    mask: Mask,
    rank: int,
    colors: Picture,
    outcomes: NDArray[np.int32],
    column: int,
    row: int,
    width: int,
    height: int,
) -> None:
    for line in range(height):
        for i in range(width):
            at, sample = (np.uint64(row + line), np.uint64(column + i)), np.uint64(line * BLOCK_WIDTH + i)
            old, new, had = picture[at], colors[sample], mask[at]
            better = (had > rank) & (outcomes[sample] != ABSENT)
            picture[at] = new if better else old
            mask[at] = np.uint8(rank) if better else had
