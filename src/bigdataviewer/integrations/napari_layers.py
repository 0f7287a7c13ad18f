"""Setups in the form that napari takes. Nothing here imports napari."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bigdataviewer import units
from bigdataviewer.cache import RGBA, CachedVolume
from bigdataviewer.dataset.dataset import Dataset
from bigdataviewer.dataset.lazy import lazy_variable
from bigdataviewer.dataset.stack import Stack
from bigdataviewer.display.first_picture import Look
from bigdataviewer.geometry import Matrix
from bigdataviewer.integrations.looks import looks_of
from bigdataviewer.integrations.pyramids import Pyramid, Survey, survey, time_axis
from bigdataviewer.renderer.colormaps import colormap_table
from bigdataviewer.spimdata import setup_label

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_MOST_LAYERS = 32
_ZYX = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])


def image_arguments(dataset: Dataset, timepoint: int, setup: int) -> dict[str, Any]:
    """The keyword arguments of `napari.Viewer.add_image` for one view, in global coordinates."""
    levels = dataset.levels(timepoint=timepoint, setup=setup)
    affine = dataset.registration(timepoint=timepoint, setup=setup) @ levels[0].transform
    if _keeps_planes(affine) or levels[0].volume.dtype == RGBA:
        views = (dataset.view(timepoint=timepoint, setup=setup, level=n) for n in range(len(levels)))
        # napari would take a scale from the coordinates, on top of the registration, which holds it already.
        arrays = [view.drop_vars(list(view.coords)) for view in views]
    else:
        (pyramid,) = survey(dataset, [setup], [timepoint]).registered([[setup]])
        arrays, affine = _arrays(pyramid, [timepoint]), pyramid.grids[0].to_global
    data, multiscale = _shrinking(arrays)
    return {
        "data": data,
        "multiscale": multiscale,
        "affine": affine[_ZYX],
        "name": setup_label(dataset.setups[setup]),
        "rgb": "rgba" in arrays[0].dims,
    }


def dataset_layers(dataset: Dataset) -> list[LayerData]:
    """What a reader returns: the images, and over them the labels."""
    found = survey(dataset)
    looks = looks_of(dataset)
    hidden = set(found.covered(list(found.views)))
    layers = [
        _layer(found, name, setups, looks[setups[0]], not hidden.issuperset(setups))
        for name, setups in _groups(found)
    ]
    return sorted(layers, key=lambda layer: layer[2] == "labels")


def _groups(found: Survey) -> list[tuple[str, list[int]]]:
    """The name and the setups of each layer.

    Tiles are fused, unless they lie on each other. Angles and illuminations are fused only if they are too many.
    """
    setups = found.dataset.setups
    groups: list[tuple[str, list[int]]] = []
    for name, members in found.channels():
        sides: dict[str, list[int]] = {}
        keys = [
            k for k in ("angle", "illumination") if len({setups[s].attributes.get(k) for s in members}) > 1
        ]
        for setup in members:
            attributes = setups[setup].attributes
            words = [name, *(f"{key} {attributes[key].name}" for key in keys if key in attributes)]
            sides.setdefault(", ".join(words), []).append(setup)
        for side, tiles in sides.items():
            apart = found.covered(tiles)
            groups.append((side, [setup for setup in tiles if setup not in apart]))
            groups += [(f"{side}, setup {setup}", [setup]) for setup in apart]
    if len(groups) > _MOST_LAYERS:
        return found.placed_channels("Dataset.to_napari gives each")
    return [(found.own_name(members) or name, members) for name, members in groups]


def _layer(found: Survey, name: str, setups: Sequence[int], look: Look, visible: bool) -> LayerData:
    dataset, (pyramid,) = found.dataset, found.registered([setups])
    data, multiscale = _shrinking(_arrays(pyramid, dataset.timepoints))
    grid, seconds = pyramid.grids[0], time_axis(dataset)
    start, step = seconds or (0.0, 1.0)
    first = 0 if len(dataset.timepoints) > 1 else 1
    arguments: dict[str, Any] = {
        "name": name,
        "visible": visible,
        "multiscale": multiscale,
        "axis_labels": tuple("tzyx")[first:],
        "scale": (step, *grid.voxel_size_xyz[::-1])[first:],
        "translate": (start, *grid.origin_xyz[::-1])[first:],
        "units": ("second" if seconds else "pixel", *[units.ome_name(grid.unit) or "pixel"] * 3)[first:],
        "metadata": {"setups": list(setups), "timepoints": list(dataset.timepoints)},
    }
    if pyramid.labels:
        return data, arguments, "labels"
    low, high = look.display_range
    arguments |= {"blending": "additive", "rgb": pyramid.dtype == RGBA}
    arguments["contrast_limits"] = (low, high if high > low else low + 1)
    if pyramid.dtype != RGBA:
        arguments |= {"colormap": _colormap(look), "gamma": look.gamma}
    return data, arguments, "image"


def _colormap(look: Look) -> dict[str, Any]:
    table = colormap_table(look.colormap) if look.colormap else np.array([(0, 0, 0), look.color])
    name = f"bdv {look.colormap or '#' + bytes(look.color).hex()}"
    return {"name": name, "colors": np.c_[table / 255, np.ones(len(table))]}


def _arrays(pyramid: Pyramid, timepoints: Sequence[int]) -> list[xr.DataArray]:
    """A lazy array for each level, with an axis t if there are several timepoints. A missing view is black."""
    arrays = []
    for level, grid in enumerate(pyramid.grids):
        volume_at = partial(_volume_at, pyramid, timepoints, level)
        # Not the stored chunks, which only dask would ask for: finding them plans the fusion of every level.
        stack = Stack(volume_at, (len(timepoints),), grid.shape, grid.shape, pyramid.dtype, fill_value=0)
        array = xr.DataArray(lazy_variable([*"tzyx", *["rgba"] * stack.is_color], stack))
        arrays.append(array if len(timepoints) > 1 else array[0])
    return arrays


def _volume_at(pyramid: Pyramid, timepoints: Sequence[int], level: int, frame: int) -> CachedVolume:
    return pyramid.volume(timepoints[frame], level)


def _shrinking(arrays: Sequence[xr.DataArray]) -> tuple[Any, bool]:
    """napari's `data` and `multiscale`. It insists that each level is smaller than the last."""
    kept = [arrays[0]]
    for array in arrays[1:]:
        if math.prod(array.shape) < math.prod(kept[-1].shape):
            kept.append(array)
    return (kept, True) if len(kept) > 1 else (kept[0], False)


def _keeps_planes(affine: Matrix) -> bool:
    """napari turns and shears within the plane, but slices only along an array's own axes."""
    mixed = np.abs([*affine[2, :2], *affine[:2, 2]])
    return bool(mixed.max() <= 1e-9 * np.abs(affine[:3, :3]).max())
