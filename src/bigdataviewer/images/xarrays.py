"""What an xarray says about itself: its axes, calibration, channels and times."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bigdataviewer import units
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Matrix, as_affine, float3, scaling, translation
from bigdataviewer.images.image import Channel
from bigdataviewer.spimdata import values

# With pyimagej's names, which are scikit-image's, and ImageJ2's.
_AXES = {
    **{letter: letter for letter in "tczyx"},
    "time": "t",
    "ch": "c",
    "channel": "c",
    "pln": "z",
    "row": "y",
    "col": "x",
}


def is_labelled(array: Any) -> bool:
    """Whether this is an xarray that names its axes, rather than leaving them as dim_0 and so on."""
    return hasattr(array, "isel") and not all(str(dim).startswith("dim_") for dim in array.dims)


def name_of(array: Any) -> str:
    return str(array.name) if hasattr(array, "isel") and array.name else "array"


def axes_of(array: Any, name: str) -> str:
    letters = "".join(_letter(dim) or "?" for dim in array.dims)
    if len(set(letters)) < len(letters) or not set("yx") <= set(letters) <= set("tczyx"):
        raise BigDataViewerError(
            f"{name} has the dimensions {array.dims}; it needs y and x, and may have t, c and z. "
            "Rename them, or say what they are with axes="
        )
    return letters


def placed(array: Any, to_global: Matrix) -> Any:
    """An array that says how its coordinates lead to global ones. As a coordinate, that outlasts arithmetic."""
    return array.assign_coords(to_global=values.spell_affine(to_global))


def note_channels(
    array: Any,
    channels: Mapping[int, Channel],
    time_step: float | None,
    times: Mapping[int, float] | None = None,
) -> None:
    """By setup id. The encoding outlasts indexing but not arithmetic, after which ranges and labels do not hold."""
    array.encoding.update(channels=dict(channels), time_step=time_step, times=dict(times or {}))


def describe(array: Any, axes: str, name: str) -> dict[str, Any]:
    """Fields of `Image`."""
    coords = {letter: array.coords[key] for key in array.coords if (letter := _letter(key))}
    coords = {letter: coord for letter, coord in coords.items() if coord.ndim == 0}
    for letter, dim in zip(axes, array.dims, strict=True):
        own = _letter(dim) or letter
        # Numbers along time or channels are no positions, and the reverse, whatever `axes` makes of them.
        if dim in array.coords and (own == letter or {own, letter} <= set("zyx")):
            coords[letter] = array.coords[dim]
    channels = array.shape[axes.index("c")] if "c" in axes else 1
    described = _space(array, coords, name) | {"channels": _channels(array, coords.get("c"), channels)}
    return described | (_time(array, coords["t"]) if "t" in axes and "t" in coords else {})


def _letter(dim: object) -> str | None:
    return _AXES.get(str(dim).lower())


def _space(array: Any, coords: Mapping[str, Any], name: str) -> dict[str, Any]:
    origin, steps, stated = [0.0] * 3, [0.0] * 3, list[str | None]([None] * 3)
    for i, axis in enumerate("xyz"):
        if axis in coords and coords[axis].dtype.kind in "iuf":
            along = np.atleast_1d(coords[axis].values).astype(np.float64)
            origin[i], stated[i] = along[0], _text(coords[axis].attrs.get("units"))
            steps[i] = float(coords[axis].attrs.get("step", 1.0))  # all that a single voxel has
            if len(along) > 1:
                steps[i] = float(along[-1] - along[0]) / (len(along) - 1)
                if not steps[i] or not np.allclose(np.diff(along), steps[i], rtol=1e-2, atol=0):
                    raise BigDataViewerError(f"{name} has {axis} coordinates that are not evenly spaced")
    size, unit = units.in_one_unit(steps, stated, name)
    # The origin is converted as the step was.
    origin = [
        at * new / step if step else 0.0 for at, new, step in zip(origin, size or [0] * 3, steps, strict=True)
    ]
    if len(set(stated) - {None}) < 2:
        unit = _text(array.attrs.get("unit")) or unit
    described: dict[str, Any] = {"voxel_size_xyz": size, "unit": unit, "origin_xyz": float3(origin)}
    if "to_global" in array.coords:
        to_global = as_affine(str(array.coords["to_global"].values).split(), f"{name}: to_global")
        described["registrations"] = [to_global @ translation(origin) @ scaling(size or 1.0)]
    return described


def _channels(array: Any, coord: Any, count: int) -> list[Channel]:
    noted = array.encoding.get("channels", {})
    ids = (
        np.atleast_1d(coord.values).tolist() if "setup_name" in array.coords and coord is not None else noted
    )
    channels = [noted[id_] for id_ in ids if id_ in noted]
    if len(channels) != count:
        channels = [Channel()] * count
    for names in (array.coords.get("setup_name"), coord):
        if names is not None and names.dtype.kind in "UO" and names.size == count:
            texts = np.atleast_1d(names.values)
            return [replace(one, name=str(text) or None) for one, text in zip(channels, texts, strict=True)]
    return channels


def _time(array: Any, coord: Any) -> dict[str, Any]:
    """Integers are timepoint ids. Dates, durations and other numbers with a unit are times."""
    along = coord.values
    unit = units.seconds(1, _text(coord.attrs.get("units")))
    described: dict[str, Any] = {}
    if along.dtype.kind in "iu":
        described = {
            "timepoints": tuple(along.tolist()),
            "time_step": unit or array.encoding.get("time_step"),
        }
        if not unit and (times := array.encoding.get("times", {})).keys() >= set(along.tolist()):
            described["times"] = [times[id_] for id_ in along.tolist()]
    elif along.dtype.kind in "mM":
        described["times"] = ((along - along[0]) / np.timedelta64(1, "s")).tolist()
    elif along.dtype.kind == "f" and unit:
        described["times"] = (along * unit).tolist()
    return described


def _text(value: object) -> str | None:
    return value if isinstance(value, str) else None
