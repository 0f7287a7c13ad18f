"""Nikon's ND2, through the nd2 package. Stage positions become tiles."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Float3, float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.metadata import as_tiles, camera_position, positive, with_samples
from bigdataviewer.images.readers import has_suffix
from bigdataviewer.images.stacks import stack_image
from bigdataviewer.images.vendor import VendorFile, VendorStack

KIND = "ND2"


def takes(location: Location) -> bool:
    return has_suffix(location, ".nd2")


def read(location: Location) -> list[Image]:
    handle = VendorFile.at(Path(location), _open)
    with handle.opened() as file:
        sizes = dict(file.sizes)
        loops = {axis: length for axis, length in sizes.items() if axis not in "CYXS"}
        if set(loops) - set("PTZ"):
            raise BigDataViewerError(
                f"{location} has the axes {''.join(sizes)}; only P, T, Z, C, Y, X and S can be read"
            )
        # The number of each frame in the file, by position, time and z.
        numbers = np.arange(math.prod(loops.values())).reshape([*loops.values(), *[1] * (3 - len(loops))])
        order = [*loops, *(axis for axis in "PTZ" if axis not in loops)]
        numbers = numbers.transpose([order.index(axis) for axis in "PTZ"])
        stated = file.metadata.channels or []
        channels = [Channel(one.channel.name or None, _color(one.channel.color)) for one in stated]
        channels = with_samples(channels, sizes.get("S", 1), file.dtype)
        shape = (
            numbers.shape[1],
            sizes.get("C", 1) * sizes.get("S", 1),
            numbers.shape[2],
            sizes.get("Y", 1),
            sizes.get("X", 1),
        )
        calibrated = stated and stated[0].volume.axesCalibrated[0]
        size = float3(positive(step) or 1.0 for step in file.voxel_size()) if calibrated else None
        written = file.attributes.sequenceCount
        images = []
        for planes in numbers:
            rectangle = partial(_rectangle, planes, shape[1:], sizes.get("S", 1))
            stack = VendorStack(handle, shape, file.dtype, (1, *shape[3:]), rectangle)
            frames = [_frame(file, number) for number in planes[:, 0].tolist() if number < written]
            frames = frames if all(frames) else []
            stage = _origin(frames[0]) if size and frames else None
            images.append(
                stack_image(
                    stack,
                    str(location),
                    voxel_size_xyz=size,
                    unit=size and "µm",
                    origin_xyz=stage if stage and len(numbers) > 1 else (0.0, 0.0, 0.0),
                    stage_xyz=stage,
                    channels=channels if len(channels) == shape[1] else (),
                    times=[one.time.relativeTimeMs / 1000 for one in frames]
                    if len(frames) == shape[0]
                    else None,
                    missing=frozenset(
                        (t, c) for t in range(shape[0]) for c in range(shape[1]) if planes[t, 0] >= written
                    ),
                    title=frames[0].position.name or None if frames else None,
                )
            )
    return as_tiles(images, "position")


def _open(path: Path) -> Any:
    import nd2

    return nd2.ND2File(path)


def _frame(file: Any, number: int) -> Any:
    """The metadata of its first channel. Old files have none."""
    return next(iter(getattr(file.frame_metadata(number), "channels", None) or ()), None)


def _origin(frame: Any) -> Float3:
    """The camera's matrix is for a y axis that points up."""
    a, b, c, d = frame.volume.cameraTransformationMatrix
    stage = frame.position.stagePositionUm
    return camera_position((stage.x, stage.y, stage.z), (a, b, -c, -d))


def _color(color: Any) -> tuple[int, int, int] | None:
    return (color.r, color.g, color.b) if color.r or color.g or color.b else None


def _rectangle(
    numbers: Voxels,
    shape: tuple[int, ...],
    samples: int,
    file: Any,
    t: int,
    c: int,
    z: int,
    rows: slice,
    columns: slice,
) -> Voxels:
    if (number := int(numbers[t, z])) >= file.attributes.sequenceCount:
        raise ValueError(f"the acquisition ended before plane {z} of frame {t}")
    frame = file.read_frame(number).reshape(-1, *shape[2:], samples)
    # Colour is stored as blue, green, red. The copy outlives the file's mapping.
    return np.array(frame[c // samples, rows, columns, samples - 1 - c % samples])
