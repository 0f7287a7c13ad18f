"""A projection of each volume of a fused image, computed when it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.geometry import Int3, float3, int3
from bigdataviewer.images import Image
from bigdataviewer.images.image import Shape
from bigdataviewer.images.stacks import StackLevels, stack_image
from bigdataviewer.processing.fused_images import FusedStack
from bigdataviewer.processing.projection import Box, Projection, check_projection, reduce_boxes, result_type


def projected_image(
    image: Image, axis: str, projection: Projection, single: bool, advance: Callable[[float], None]
) -> Image:
    """`image` is one of `fused_images`. Voxels that no view covers do not count.

    The other two axes keep their order: rows are y or else z, and columns x or else y. With `single`, a mean or a
    sum is float32 if that holds the voxels, as in ImageJ. Any thread may tell `advance` a further share of the work.
    """
    assert isinstance(image.levels, StackLevels) and isinstance(image.levels.stack, FusedStack)
    check_projection(image.name, image.dtype, projection, image.channel(0).labels)
    index = "zyx".index(axis)
    order = [*(each for each in range(3) if each != 2 - index), 2 - index]
    rows, columns = np.delete(image.shape[2:], index).tolist()
    dtype = result_type(image.dtype, projection)
    if single and projection in ("mean", "sum"):
        dtype = np.promote_types(image.dtype, np.float32)
    shape = *image.shape[:2], 1, rows, columns
    plane = stack_image(
        _ProjectedStack(shape, dtype, image.levels.stack, index, projection, advance), image.name
    )
    return replace(
        image,
        axes=plane.axes,
        shape=plane.shape,
        dtype=plane.dtype,
        levels=plane.levels,
        voxel_size_xyz=image.voxel_size_xyz and float3(np.take(image.voxel_size_xyz, order)),
        origin_xyz=float3(np.take(image.origin_xyz, order)),
        channels=[
            replace(each, display_range=None) if projection == "sum" else each for each in image.channels
        ],
    )


@dataclass(frozen=True, eq=False)
class _ProjectedStack:
    shape: Shape
    dtype: np.dtype[Any]
    fused: FusedStack
    axis: int
    projection: Projection
    advance: Callable[[float], None] | None

    @property
    def block_shape(self) -> Int3:
        return 1, 1, 1

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, /) -> Voxels:
        volume, axis = self.fused.volume(frame, channel), self.axis
        if volume is None:
            return np.zeros(np.subtract(stop, start), self.dtype)
        low, high = np.insert(start[1:], axis, 0), np.insert(stop[1:], axis, volume.shape[axis])

        def corners(box: Box) -> tuple[Int3, Int3]:
            return int3(low + [side.start for side in box]), int3(low + [side.stop for side in box])

        def read(box: Box) -> Voxels:
            voxels = volume.read(*corners(box))
            if self.advance:
                self.advance(voxels.size / prod(self.fused.shape))
            return voxels

        plane = reduce_boxes(
            read,
            (high - low).tolist(),
            volume.dtype,
            volume.block_shape,
            low.tolist(),
            axis,
            self.projection,
            lambda box: volume.covered(*corners(box)),
        )
        return plane.astype(self.dtype, copy=False)[None]

    def for_worker(self, frame: int, channel: int) -> tuple["_ProjectedStack", int, int]:
        return replace(self, fused=self.fused.for_worker(frame, channel)[0], advance=None), frame, channel
