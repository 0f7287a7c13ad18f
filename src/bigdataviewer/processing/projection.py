"""`project`: the maximum, minimum, mean or sum along an axis, of more voxels than fit in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bigdataviewer.cache import Voxels, passing_through
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, float3
from bigdataviewer.images import Image
from bigdataviewer.images.image import Shape
from bigdataviewer.images.stacks import stack_image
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
    _check(name, given.dtype, projection, _holds_labels(array))
    chunks, offsets = _chunking(array, given)
    values = _reduce(
        lambda box: np.asarray(given[box]),
        array.shape,
        given.dtype,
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


def projected_image(image: Image, axis: str, projection: Projection) -> Image:
    """A plane for each volume of an image whose volumes can be `read`, computed when it is read.

    The other two axes keep their order: rows are y or else z, and columns x or else y.
    """
    _check(image.name, image.dtype, projection, any(channel.labels for channel in image.channels))
    index = "zyx".index(axis)
    order = [*(each for each in range(3) if each != 2 - index), 2 - index]
    rows, columns = np.delete(image.shape[2:], index).tolist()
    dtype = _types(image.dtype, projection)[1]
    stack = _ProjectedStack((*image.shape[:2], 1, rows, columns), dtype, image.levels, index, projection)
    plane = stack_image(stack, image.name)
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
    levels: Callable[[int, int], Any]
    axis: int
    projection: Projection

    @property
    def block_shape(self) -> Int3:
        return 1, 1, 1

    def read(self, frame: int, channel: int, start: Int3, stop: Int3, /) -> Voxels:
        volume = self.levels(frame, channel)[0].volume
        low, high = (
            np.insert(start[1:], self.axis, 0),
            np.insert(stop[1:], self.axis, volume.shape[self.axis]),
        )

        def read(box: Box) -> Any:
            return volume.read(low + [side.start for side in box], low + [side.stop for side in box])

        shape, offsets = (high - low).tolist(), low.tolist()
        return _reduce(read, shape, volume.dtype, volume.chunk_shape, offsets, self.axis, self.projection)[
            None
        ]

    def for_worker(self, frame: int, channel: int) -> tuple["_ProjectedStack", int, int]:
        return replace(self, levels=partial(_only, self.levels(frame, channel))), frame, channel


def _only(levels: Any, frame: int, channel: int) -> Any:
    return levels


def _check(name: str, dtype: np.dtype[Any], projection: Any, labels: bool) -> None:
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


def _types(dtype: np.dtype[Any], projection: Projection) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """The type to work in, and that of the result."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if projection in ("max", "min"):
        return dtype, dtype
    exact = dtype.kind != "f" and dtype.itemsize < 8
    wide = np.dtype(("i8" if dtype.kind == "i" else "u8") if exact else "f8")
    return wide, wide if projection == "sum" else np.dtype("f4" if dtype == np.float32 else "f8")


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
def _reduce(
    read: Callable[[Box], Voxels],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    chunks: Sequence[int],
    offsets: Sequence[int],
    axis: int,
    projection: Projection,
) -> Voxels:
    """Each thread takes a column of boxes in order, so a sum of floats is the same in every run."""
    reducer, (work_type, result_type) = _REDUCERS[projection], _types(dtype, projection)
    out = np.empty([*shape[:axis], 1, *shape[axis + 1 :]], result_type)
    sides = _box_shape(shape, chunks, np.dtype(dtype).itemsize, axis)
    cuts = [
        [slice(*ends) for ends in pairwise([0, *range(side - offset % chunk, length, side), length])]
        for length, side, chunk, offset in zip(shape, sides, chunks, offsets, strict=True)
    ]
    along, cuts[axis] = cuts[axis], [slice(None)]

    def column(place: Box) -> None:
        total: Any = None
        for span in along:
            stop_if_interrupted()
            with passing_through():
                box = read((*place[:axis], span, *place[axis + 1 :]))
            part = reducer.reduce(box, axis, work_type, keepdims=True)
            total = part if total is None else reducer(total, part, out=total)
        out[place] = np.divide(total, shape[axis]) if projection == "mean" else total

    for_each(column, list(product(*cuts)) if out.size else [])
    return out.squeeze(axis)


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
