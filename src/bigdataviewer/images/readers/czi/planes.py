"""Reading a rectangle of a plane from the subblocks that cover it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.images.readers.czi.segments import Subblock


@dataclass(frozen=True)
class Planes:
    """One level of a field or of a scene."""

    frames: list[int]
    parts: list[tuple[int, int]]
    """The stored channel and the sample of each of ours."""
    depths: range
    blocks: dict[tuple[int, int, int], list[Subblock]]
    """By frame, channel and depth, and each `in_front_first`."""
    corner_xy: tuple[int, int]
    factor: int

    def __call__(self, file: BinaryIO, t: int, c: int, z: int, rows: slice, columns: slice) -> Voxels:
        """What no subblock covers is 0. One that is hidden is not read."""
        channel, sample = self.parts[c]
        every = self.blocks.get((self.frames[t], channel, self.depths[z]))
        if not every:
            raise ValueError(f"it lacks plane {z} of frame {t}, channel {c}")
        step = self.factor
        across, down = (
            range(corner + step * span.start + step // 2, corner + step * span.stop, step)
            for corner, span in zip(self.corner_xy, (columns, rows), strict=True)
        )
        out = np.zeros((len(down), len(across)), np.result_type(*{block.dtype for block in every}))
        empty = np.ones(out.shape, bool)
        for block in every:
            left, top, width, height = block.box
            if not (left < across.stop and left + width > across.start):
                continue
            where = y, x = _within(down, top, height), _within(across, left, width)
            if block.shrunk > 1.05 * step or not empty[where].any():  # stored sizes are rounded
                continue
            pixels = block.pixels(file)[..., sample]
            pixels = pixels[_nearest(down[y], top, height, pixels.shape[0])]
            pixels = pixels[:, _nearest(across[x], left, width, pixels.shape[1])]
            if pixels.shape == out.shape and pixels.dtype == out.dtype and empty.all():
                return pixels
            np.copyto(out[where], pixels, where=empty[where])
            empty[where] = False
        return out


def in_front_first(blocks: Sequence[Subblock]) -> list[Subblock]:
    """A later field hides an earlier one, as in ZEN. Finer layers of a pyramid fill what coarser ones leave open."""
    return sorted(
        blocks, key=lambda one: (round(one.shrunk), one.at.get("M", -1), one.position), reverse=True
    )


def _within(places: range, start: int, length: int) -> slice:
    first, stop = (max(0, -((places.start - edge) // places.step)) for edge in (start, start + length))
    return slice(first, stop)


def _nearest(places: range, start: int, length: int, stored: int) -> slice | Voxels:
    if stored == length:
        return slice(places.start - start, places.stop - start, places.step)
    return (np.arange(places.start, places.stop, places.step) - start) * stored // length
