"""Views, and whole datasets, as lazy xarrays with physical coordinates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bigdataviewer.cache import RGBA, CachedVolume
from bigdataviewer.dataset.lazy import lazy_variable
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.dataset.stack import Stack, holds
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.extras import require_extra
from bigdataviewer.geometry import Float3, scaling
from bigdataviewer.images import Channel
from bigdataviewer.images.xarrays import note_channels
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Setup, SpimData, setup_label

_DASK_BLOCK_BYTES = 64 * 2**20
_LONGEST_LISTED_AXIS = 2**22  # the coordinates of a longer one are computed when they are asked for


@dataclass(frozen=True)
class Calibration:
    """Voxel i lies at origin + i·step."""

    origin_xyz: Float3
    step_xyz: Float3
    unit: str | None


def volume_array(volume_at: Callable[[], CachedVolume], calibration: Calibration, name: str) -> xr.DataArray:
    """One volume as (z, y, x). The array can be pickled if `volume_at` can."""
    volume = volume_at()
    return _labelled(Stack(volume_at, (), volume.shape, volume.chunk_shape, volume.dtype), calibration, name)


def view_array(pixels: Pixels, timepoint: int, setup: int, level: int) -> xr.DataArray:
    calibration = _calibration(pixels.level(timepoint, setup, level), pixels.data.setups[setup])
    volume_at = partial(_volume_at, pixels, (timepoint,), (setup,), level, 0, 0)
    array = volume_array(volume_at, calibration, setup_label(pixels.data.setups[setup]))
    array.attrs.update(timepoint=int(timepoint), setup=int(setup), level=int(level))
    _note(array, pixels.data, [timepoint], [setup])
    return array


def dataset_array(
    pixels: Pixels, setups: Sequence[int], level: int, fill_value: float | None
) -> xr.DataArray:
    """(t, c, z, y, x). One view per setup is looked at now, and each other when it is read."""
    data = pixels.data
    samples = _samples(pixels, setups, level)
    volumes = {setup: sample.volume for setup, sample in samples.items()}
    first = next(iter(volumes.values()))
    types = {volume.dtype for volume in volumes.values()}
    dtype = first.dtype if RGBA in types else np.result_type(*types)
    if any(volume.shape != first.shape or not holds(dtype, volume.dtype) for volume in volumes.values()):
        kinds = {(volume.dtype, volume.shape): setup for setup, volume in reversed(volumes.items())}
        listed = [f"setup {setup} is {kind} of shape {shape}" for (kind, shape), setup in kinds.items()]
        raise BigDataViewerError(
            f"The setups of {data.location} do not fit one array ({', '.join(listed[::-1][:4])}); "
            "choose some with setups=, or take each view by itself"
        )
    if fill_value is not None:
        _check_fill(fill_value, np.dtype(np.uint8) if dtype == RGBA else dtype)
    calibrations = {_calibration(sample, data.setups[setup]) for setup, sample in samples.items()}
    volume_at = partial(_volume_at, pixels, data.timepoints, tuple(setups), level)
    stack = Stack(
        volume_at, (len(data.timepoints), len(setups)), first.shape, first.chunk_shape, dtype, fill_value
    )
    array = _labelled(stack, calibrations.pop() if len(calibrations) == 1 else None, "image")
    array.attrs["level"] = int(level)
    described = [data.setups[setup] for setup in setups]
    coords: dict[str, Any] = {"t": list(data.timepoints), "c": list(setups)}
    coords["setup_name"] = ("c", [setup_label(setup) for setup in described])
    for key in ("angle", "channel", "illumination", "tile"):
        if all(key in setup.attributes for setup in described):
            coords[key] = ("c", [setup.attributes[key].name for setup in described])
    _note(array, data, data.timepoints, setups)
    return array.assign_coords(coords)


def _note(array: xr.DataArray, data: SpimData, timepoints: Sequence[int], setups: Sequence[int]) -> None:
    """What an export of the array keeps, and whether it would lose a registration, judging by both ends in time."""
    described = [data.setups[setup] for setup in setups]
    channels = {s.id: Channel(None, s.color, s.display_range, s.labels) for s in described}
    note_channels(array, channels, data.timing.step, data.timing.stamps)
    if any(_is_moved(data, t, setup) for t in {timepoints[0], timepoints[-1]} for setup in described):
        array.encoding["registered"] = True


def _is_moved(data: SpimData, timepoint: int, setup: Setup) -> bool:
    """Whether the registration says more than the voxel size does, in whatever unit."""
    try:
        rest = data.registration(timepoint, setup.id)[:3] / (*(setup.voxel_size_xyz or (1, 1, 1)), 1)
    except BigDataViewerError:  # it is not affine
        return True
    return data.has_view(timepoint, setup.id) and not np.allclose(rest, abs(rest[0, 0]) * np.eye(3, 4))


def with_dask(array: xr.DataArray) -> xr.DataArray:
    """An array from this module in dask blocks that each hold whole stored chunks."""
    require_extra("cluster", "A dask array")
    blocks = dict(array.encoding["preferred_chunks"])
    while growing := [axis for axis in "xyz" if blocks[axis] < array.sizes[axis]]:
        if 2 * math.prod(blocks.values()) * array.dtype.itemsize > _DASK_BLOCK_BYTES:
            break
        axis = min(growing, key=blocks.__getitem__)
        blocks[axis] = min(2 * blocks[axis], array.sizes[axis])
    return array.chunk(blocks)


def _volume_at(
    pixels: Pixels, timepoints: Sequence[int], setups: Sequence[int], level: int, t: int, c: int
) -> CachedVolume:
    return pixels.level(timepoints[t], setups[c], level).volume


def _samples(pixels: Pixels, setups: Sequence[int], level: int) -> dict[int, Level[CachedVolume]]:
    """This level of one view for each setup that has a view."""
    samples, lacking = {}, None
    for setup in setups:
        try:
            samples[setup] = pixels.level(pixels.first_stored(setup), setup, level)
        except MissingViewError as error:
            lacking = error
    if not samples:
        raise lacking or BigDataViewerError(f"No setup of {pixels.data.location} was chosen")
    return samples


def _check_fill(value: float, dtype: np.dtype[Any]) -> None:
    if dtype.kind != "f" and not (
        np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value == int(value)
    ):
        raise BigDataViewerError(f"The fill value {value} does not fit {dtype}")


def _calibration(level: Level[CachedVolume], setup: Setup) -> Calibration:
    matrix = scaling(setup.voxel_size_xyz or 1.0) @ level.transform
    origin, step = tuple(matrix[:3, 3].tolist()), tuple(matrix.diagonal()[:3].tolist())
    return Calibration(origin, step, setup.unit if setup.voxel_size_xyz else None)


def _labelled(stack: Stack, calibration: Calibration | None, name: str) -> xr.DataArray:
    dims = [*"tc"[: len(stack.leading_shape)], *"zyx", *["rgba"] * stack.is_color]
    coords: dict[Any, Any] = {}
    indexes: dict[Any, Any] = {}
    attrs, computed = {}, []
    if calibration is not None:
        units = {"units": calibration.unit} if calibration.unit else {}
        attrs = {"unit": calibration.unit} if calibration.unit else {}
        axes = zip(
            "zyx", stack.volume_shape, calibration.origin_xyz[::-1], calibration.step_xyz[::-1], strict=True
        )
        for axis, length, origin, step in axes:
            if length <= _LONGEST_LISTED_AXIS:
                indexes[axis] = xr.indexes.PandasIndex(origin + step * np.arange(length), axis)
                coords |= indexes[axis].create_variables()
                coords[axis].attrs = {**units, "step": step}
                coords[axis].encoding = {}  # else it appears on first use, and changes the pickle
            else:
                index = xr.indexes.RangeIndex.linspace(
                    origin, origin + step * length, length, False, dim=axis
                )
                computed.append(xr.Coordinates.from_xindex(index))
                computed[-1][axis].attrs.update(units, step=step)
    # Without `fastpath`, xarray copies and checks the coordinates thrice, which doubles the time.
    array = xr.DataArray(lazy_variable(dims, stack), coords, name=name, indexes=indexes, fastpath=True)
    if stack.is_color:
        array = array.assign_coords(rgba=list("rgba"))
    for along in computed:
        array = array.assign_coords(along)
    array.attrs = attrs
    chunks = (*(1 for _ in stack.leading_shape), *map(min, stack.chunk_shape, stack.volume_shape), 4)
    array.encoding["preferred_chunks"] = dict(zip(dims, chunks, strict=False))
    return array


# With its first array, xarray imports dask and SciPy. As part of this module's import, that is safe from Ctrl+C.
xr.DataArray(np.zeros(1), {"x": np.zeros(1)})
