"""From anything that a user passes to the images in it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Float3, float3
from bigdataviewer.images.arrays import ArrayStack, array_image, is_array
from bigdataviewer.images.grid import laid_out
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import location_of
from bigdataviewer.images.readers import require_reader
from bigdataviewer.images.stacks import RenamedAxes, StackLevels, stack_image

_ARRAY_PACKAGES = ("numpy", "dask", "xarray", "h5py")


@dataclass(frozen=True)
class Options:
    """What a user says about an input, in place of what it says itself."""

    axes: str | None = None
    voxel_size_xyz: Sequence[float] | None = None
    unit: str | None = None
    grid: str | None = None

    @property
    def given(self) -> list[str]:
        return [key for key, value in vars(self).items() if value is not None]


def read_images(data: Any, options: Options = Options()) -> list[Image]:
    """The images in a file, folder, pattern, URL, array, or object that an adapter knows. No pixels are read."""
    if (location := location_of(data)) is not None:
        images = [_with_axes(image, options.axes) for image in require_reader(location).read(location)]
    elif (image := adapted(data)) is not None:
        images = [_with_axes(image, options.axes)]
    elif is_array(data):
        images = [array_image(data, options.axes)]
    else:
        raise BigDataViewerError(f"Cannot read a {type(data).__name__}: it is neither an array nor a path")
    for note in dict.fromkeys(note for image in images for note in image.notes):
        warnings.warn(note, BigDataViewerWarning, stacklevel=2)
    images = [_calibrated(image, options, in_mosaic=len(images) > 1) for image in images]
    return images if options.grid is None else laid_out(images, options.grid)


def checked_voxel_size(given: Any) -> Float3:
    try:
        sizes = np.asarray(given, np.float64)
        if sizes.shape == (3,) and (np.isfinite(sizes) & (sizes > 0)).all():
            return float3(sizes)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BigDataViewerError(f"The voxel size must be three positive numbers, x, y, z, not {given!r}")


def adapted(data: Any) -> Image | None:
    """Another library's image. It is asked for first: pyimagej gives Java images slicing, but in x, y, z order."""
    if isinstance(data, Image):
        return data
    if type(data).__module__.partition(".")[0] in _ARRAY_PACKAGES:
        return None
    if hasattr(data, "block_shape") and hasattr(data, "read"):
        calibration: dict[str, Any] = {key: getattr(data, key, None) for key in ("voxel_size_xyz", "unit")}
        return stack_image(data, "the input", **calibration)
    return next((adapted(found) for adapt in _adapters() if (found := adapt(data)) is not None), None)


@cache
def _adapters() -> list[Callable[[object], Image | None]]:
    """Front ends that lie above this layer announce theirs as entry points."""
    from importlib.metadata import entry_points

    return [entry.load() for entry in entry_points(group="bigdataviewer.inputs")]


def _with_axes(image: Image, axes: str | None) -> Image:
    if not axes:
        return image
    if rename := getattr(image.levels, "with_axes", None):
        return rename(image, axes)  # type: ignore[no-any-return]
    if not isinstance(image.levels, StackLevels) or image.missing:
        raise BigDataViewerError(f"{image.name} names its own axes, so none can be given")
    if isinstance(stack := image.levels.stack, ArrayStack):
        new = array_image(stack.array, axes, image.name)
    else:
        new = stack_image(RenamedAxes(stack, axes, image.name), image.name)
    image = replace(
        image,
        axes=new.axes,
        levels=new.levels,
        channels=image.channels if new.shape[1] == image.shape[1] else (),
    )
    if new.shape[0] != image.shape[0]:
        image = replace(image, timepoints=None, times=None, registrations=image.registrations[:1])
    return replace(image, shape=new.shape)


def _calibrated(image: Image, options: Options, *, in_mosaic: bool) -> Image:
    """A new voxel size puts a single image at the origin. Tiles stay where the stage was."""
    unit = options.unit or image.unit
    if options.voxel_size_xyz is None:
        return replace(image, unit=unit)
    size = checked_voxel_size(options.voxel_size_xyz)
    ratio = None if image.laid_out else units.factor(image.unit, unit)
    scale = ratio or size / np.abs(image.voxel_size_xyz or 1.0)
    origin = image.registration()[:3, 3] * scale
    return replace(
        image,
        voxel_size_xyz=size,
        unit=unit,
        origin_xyz=float3(origin * in_mosaic),
        stage_xyz=float3(np.multiply(image.stage_xyz, scale) if image.stage_xyz else origin),
        registrations=(),
    )
