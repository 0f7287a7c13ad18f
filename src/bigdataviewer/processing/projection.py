"""`project`: the maximum, minimum, mean or sum along an axis, of more voxels than fit in memory."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache import Voxels, passing_through
from bigdataviewer.errors import BigDataViewerError, TooLargeError
from bigdataviewer.memory import usable_memory
from bigdataviewer.threads import CORES, for_each, imported, sheltered, stop_if_interrupted

if TYPE_CHECKING:
    import xarray as xr

Projection = Literal["max", "min", "mean", "sum"]
Box = tuple[slice, ...]

_REDUCERS: dict[str, np.ufunc] = {"max": np.maximum, "min": np.minimum, "mean": np.add, "sum": np.add}
_BOX_BYTES = 2**23


def project(array: "xr.DataArray | Any", axis: str = "z", projection: Projection = "max") -> "xr.DataArray":
    """Reduce an axis of a view, a resliced volume, or any other array, holding only a few boxes of it at a time.

    The result is in memory, and keeps the other coordinates. "max" and "min" keep the type. "sum" gives 64-bit
    integers, but float64 for floats and for integers that have 64 bits already. "mean" gives float64, or for
    float32 that. The axes of a bare array are the last of t, c, z, y, x.
    """
    imported("bigdataviewer.dataset.arrays")
    import xarray as xr

    given: Any = array
    if isinstance(array, np.ma.MaskedArray):
        raise BigDataViewerError("Cannot project a masked array: fill it first, or use its own max or mean")
    if not isinstance(array, xr.DataArray):
        if not hasattr(array, "dtype") or not 1 <= len(getattr(array, "shape", ())) <= 5:
            raise BigDataViewerError(
                f"Cannot project a {type(array).__name__}: give an array, such as ds.view() or bdv.reslice(ds)"
            )
        array = xr.DataArray(np.broadcast_to(0, given.shape), dims=list("tczyx"[-len(given.shape) :]))
    else:
        given = array.variable
    name = str(array.name or "the array")
    if axis not in array.dims:
        raise BigDataViewerError(
            f"Cannot project {name} along {axis!r}: it has {', '.join(map(str, array.dims))}"
        )
    if not array.sizes[axis]:
        raise BigDataViewerError(f"Cannot project {name}: it is empty along {axis}")
    check_projection(name, given.dtype, projection, _holds_labels(array))
    chunks, offsets = _chunking(array, given)
    values = reduce_boxes(
        lambda box: np.asarray(given[box]),
        array.shape,
        np.dtype(given.dtype),
        chunks,
        offsets,
        array.dims.index(axis),
        projection,
    )
    coords = {key: coord for key, coord in array.coords.items() if axis not in coord.dims}
    result = xr.DataArray(
        values, coords, [dim for dim in array.dims if dim != axis], array.name, dict(array.attrs)
    )
    if projection != "sum" and axis != "c":  # colours and ranges still hold
        result.encoding = {
            key: array.encoding[key] for key in ("channels", "time_step") if key in array.encoding
        }
    return result


def check_projection(name: str, dtype: np.dtype[Any], projection: Any, labels: bool) -> None:
    if not isinstance(projection, str) or projection not in _REDUCERS:
        raise BigDataViewerError(f"The projection must be 'max', 'min', 'mean' or 'sum', not {projection!r}")
    if np.dtype(dtype).kind not in "biuf":
        raise BigDataViewerError(f"Cannot project {name}: it holds {dtype}, not real numbers")
    if labels and projection in ("mean", "sum"):
        raise BigDataViewerError(f"{name} holds labels, which have no {projection}; take their 'max'")


def _holds_labels(array: "xr.DataArray") -> bool:
    noted = array.encoding.get("channels", {})
    chosen = np.atleast_1d(array.coords["c"].values).tolist() if "c" in array.coords else noted
    return any(noted[id_].labels for id_ in chosen if id_ in noted)


def result_type(given: np.dtype[Any], projection: Projection) -> np.dtype[Any]:
    if projection == "mean":
        return np.dtype("f4" if (given.kind, given.itemsize) == ("f", 4) else "f8")
    if projection == "sum":
        return np.dtype(
            "f8" if given.kind == "f" or given.itemsize == 8 else "i8" if given.kind == "i" else "u8"
        )
    return given.newbyteorder("=")


def _chunking(array: "xr.DataArray", given: Any) -> tuple[list[int], list[int]]:
    """The stored chunks, and where the array starts among them as far as its coordinates tell."""
    if own := getattr(given, "chunks", None):  # of dask, Zarr or h5py
        return [max(sizes) if isinstance(sizes, tuple) else sizes for sizes in own], [0] * array.ndim
    stored = array.encoding.get("preferred_chunks", {})
    offsets = []
    for dim in array.dims:
        step = array.coords[dim].attrs.get("step") if dim in array.coords and array.sizes[dim] else None
        offsets.append(math.floor(array.coords[dim].values[0] / step + 1e-6) if step else 0)
    return [size if isinstance(size := stored.get(dim), int) else 1 for dim in array.dims], offsets


@sheltered
def reduce_boxes(
    read: Callable[[Box], Voxels],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    chunks: Sequence[int],
    offsets: Sequence[int],
    axis: int,
    projection: Projection,
    covered: Callable[[Box], NDArray[np.bool_]] | None = None,
) -> Voxels:
    """`covered` tells which voxels count; the others are 0. A line without any gives 0.

    Each thread takes a column of boxes in order, so a sum of floats is the same in every run.
    """
    reducer, adds = _REDUCERS[projection], projection in ("mean", "sum")
    work_type = result_type(dtype, "sum" if adds else projection)
    if projection == "sum" or (projection == "max" and dtype.kind == "u"):
        covered = None  # zeros change nothing
    out = _allocate([*shape[:axis], 1, *shape[axis + 1 :]], result_type(dtype, projection))
    sides = _box_shape(shape, chunks, dtype.itemsize, axis)
    cuts = [
        [slice(*ends) for ends in pairwise([0, *range(side - offset % chunk, length, side), length])]
        for length, side, chunk, offset in zip(shape, sides, chunks, offsets, strict=True)
    ]
    along, cuts[axis] = cuts[axis], [slice(None)]

    def column(place: Box) -> None:
        total: Any = None
        count: Any = 0
        for span in along:
            stop_if_interrupted()
            box = (*place[:axis], span, *place[axis + 1 :])
            with passing_through():
                voxels = read(box)
            if covered and not voxels.all():
                count = count + (counts := covered(box)).sum(axis, keepdims=True)
                voxels = voxels if adds else np.where(counts, voxels, _loser(dtype, projection))
            else:
                count = count + voxels.shape[axis]
            part = reducer.reduce(voxels, axis, work_type, keepdims=True)
            total = part if total is None else reducer(total, part, out=total)
        if np.ndim(count):
            total[count == 0] = 0
        out[place] = np.divide(total, np.maximum(count, 1)) if projection == "mean" else total

    for_each(column, list(product(*cuts)) if out.size else [])
    return out.squeeze(axis)


def _loser(dtype: np.dtype[Any], projection: Projection) -> Any:
    """The value that changes no maximum, or no minimum."""
    lowest, highest = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(lowest if projection == "max" else highest)


def _allocate(shape: Sequence[int], dtype: np.dtype[Any]) -> Voxels:
    """The system may grant more than there is, and kill the process once that is filled."""
    size = math.prod(shape) * dtype.itemsize
    if size > _BOX_BYTES and size > usable_memory():
        raise TooLargeError(
            f"A projection of {size / 2**30:,.1f} GiB does not fit into memory; "
            "index a part first, take a coarser level, or write it to a file with the command bdv project"
        )
    return np.empty(shape, dtype)


def _box_shape(shape: Sequence[int], chunks: Sequence[int], itemsize: int, axis: int) -> list[int]:
    """Whole chunks, in a box that is stout, as turned views like it, but for long rows, as NumPy likes it."""
    sides = list(chunks)

    def columns() -> int:
        return math.prod(-(-shape[each] // sides[each]) for each in range(len(shape)) if each != axis)

    def size() -> int:
        return math.prod(map(min, sides, shape)) * itemsize

    while size() < _BOX_BYTES:
        # Small arrays are not worth the threads; in large ones, each should have a few columns.
        free = columns() >= 8 * CORES or size() < _BOX_BYTES // 8
        growing = [each for each in range(len(shape)) if sides[each] < shape[each] and (free or each == axis)]
        if not growing:
            break
        sides[min(growing, key=lambda each: sides[each] / (8 if each == len(shape) - 1 else 1))] *= 2
    # Chunks that are whole planes leave one column. The threads then share each box's chunks.
    sides[axis] = max(sides[axis], chunks[axis] * (CORES // max(1, columns())))
    return sides
