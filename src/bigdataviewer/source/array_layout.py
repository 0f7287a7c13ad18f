"""What an array says about itself: its axes, type, chunks and calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Float3

BARE_AXES = {2: "yx", 3: "zyx", 4: "czyx", 5: "tczyx"}


def is_labelled(array: Any) -> bool:
    """Whether this is an xarray that names its axes, rather than leaving them as dim_0 and so on."""
    return hasattr(array, "isel") and not all(str(dim).startswith("dim_") for dim in array.dims)


def name_of(array: Any) -> str:
    return str(array.name) if hasattr(array, "isel") and array.name else "array"


def axes_of(array: Any, bare: dict[int, str], name: str) -> str:
    if 0 in array.shape:
        raise BigDataViewerError(f"The array '{name}' is empty: its shape is {array.shape}")
    if is_labelled(array):
        if not {"y", "x"} <= set(array.dims) <= set("tczyx"):
            raise BigDataViewerError(
                f"The array '{name}' has the dimensions {array.dims}; it needs y and x, and may have t, c and z"
            )
        return "".join(array.dims)
    if len(array.shape) not in bare:
        raise BigDataViewerError(
            f"The array '{name}' has {len(array.shape)} dimensions, not 2 to {max(bare)}"
        )
    return bare[len(array.shape)]


def voxel_type(given: Any, name: str) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(given).newbyteorder("=")
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    if dtype.kind not in "iu":
        raise BigDataViewerError(f"The array '{name}' holds {dtype}; only real numbers are supported")
    return dtype


def own_chunks(array: Any) -> tuple[int, ...] | None:
    chunks = getattr(array, "chunks", None)
    return tuple(max(size) if isinstance(size, tuple) else size for size in chunks) if chunks else None


def calibration(array: Any) -> tuple[Float3, Float3 | None]:
    """Origin and spacing from an xarray's coordinates."""
    if not is_labelled(array) or not any(axis in array.coords for axis in "xyz"):
        return (0.0, 0.0, 0.0), None
    origin, spacing = [0.0] * 3, [1.0] * 3
    for i, axis in enumerate("xyz"):
        if axis in array.coords and array.coords[axis].dtype.kind in "iuf":
            values = np.atleast_1d(array.coords[axis].values).astype(np.float64)
            origin[i] = float(values[0])
            spacing[i] = float(array.coords[axis].attrs.get("step", 1.0))  # all that a single voxel has
            if len(values) > 1:
                spacing[i] = float(values[-1] - values[0]) / (len(values) - 1)
                if not np.allclose(np.diff(values), spacing[i], rtol=1e-2, atol=0):
                    raise BigDataViewerError(
                        f"The {axis} coordinates of '{name_of(array)}' are not evenly spaced"
                    )
    return (origin[0], origin[1], origin[2]), (spacing[0], spacing[1], spacing[2])


def timepoint_ids(array: Any, axes: str) -> Sequence[int] | None:
    if "t" not in axes:
        return None
    if is_labelled(array) and "t" in array.coords and array.coords["t"].dtype.kind in "iu":
        return tuple(array.coords["t"].values.tolist())
    return range(array.shape[axes.index("t")])
