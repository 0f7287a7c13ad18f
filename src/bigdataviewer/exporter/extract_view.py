"""`extract`: one view, level or crop as an ImageJ TIFF."""

import math
import os
from collections.abc import Generator, Sequence
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bigdataviewer.cache import RGBA, Voxels
from bigdataviewer.dataset import Dataset, user_of
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.inputs.boxes import BOX_BYTES
from bigdataviewer.exporter.inputs.datasets import StoredViews, opened
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.job import output_path
from bigdataviewer.exporter.progress import ProgressCallback, Reporter
from bigdataviewer.files import replacing
from bigdataviewer.geometry import Int3, scaling

_IMAGEJ_TYPES = (np.uint8, np.uint16, np.int16, np.float32)
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_BYTES_PER_PAGE_HEADER = 256


def extract(
    dataset: Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    timepoint: int | None = None,
    setup: int | None = None,
    level: int = 0,
    start_xyz: Sequence[int] | None = None,
    stop_xyz: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
) -> Path:
    """Write one view as a calibrated ImageJ TIFF, streaming, and return its path. The registration is not applied.

    The default is the first setup at its first timepoint. `start_xyz` and `stop_xyz` crop, in voxels of the level;
    the stop is excluded. A type that ImageJ lacks becomes float32, unless that would change a value.
    """
    target = output_path(path, ".tif", ".tiff")
    with opened(dataset) as source:
        if user := user_of([target]):
            raise BigDataViewerError(f"Cannot replace {target}: the open dataset {user} uses it")
        if os.path.lexists(target) and not overwrite:
            raise BigDataViewerError(f"{target} exists; to replace it, pass overwrite=True or --overwrite")
        view = source.view(timepoint=timepoint, setup=setup, level=level)
        timepoint, setup = int(view.attrs["timepoint"]), int(view.attrs["setup"])
        volume = StoredViews(source).volume(timepoint, setup, level)
        start, stop = _crop(volume, start_xyz, stop_xyz)
        described = source.setups[setup]
        level_transform = source.levels(timepoint=timepoint, setup=setup)[level].transform
        to_space = scaling(np.abs(described.voxel_size_xyz or 1.0)) @ level_transform
        step = to_space.diagonal()[:3]
        # ImageJ's: the voxel at which coordinates are 0.
        origin = -(to_space[:3, 3] / step + start[::-1]) + 0.0
        metadata = {"spacing": float(step[2]), "unit": _ascii(described.unit or "pixel")}
        metadata |= dict(zip(("xorigin", "yorigin", "zorigin"), origin.tolist(), strict=True))
        with replacing(target) as temporary:
            _write(temporary, volume, start, stop, (1 / step[0], 1 / step[1]), metadata, progress)
    return Path(os.path.expanduser(path))


def _write(
    path: Path,
    volume: Volume,
    start: Int3,
    stop: Int3,
    resolution: tuple[float, float],
    metadata: dict[str, Any],
    progress: ProgressCallback | None,
) -> None:
    is_color = volume.dtype == RGBA
    shape = tuple(high - low for low, high in zip(start, stop, strict=True)) + (3,) * is_color
    wider = np.int16 if volume.dtype == np.int8 else np.float32
    dtype = np.dtype(np.uint8 if is_color else volume.dtype if volume.dtype in _IMAGEJ_TYPES else wider)
    size = math.prod(shape) * dtype.itemsize + shape[0] * _BYTES_PER_PAGE_HEADER
    with closing(_planes(volume, start, stop, dtype, Reporter(progress, shape[0]))) as planes:
        tifffile.imwrite(
            path,
            planes,
            shape=shape,
            dtype=dtype,
            imagej=True,
            # As ImageJ does, describe only the first plane of a large stack.
            truncate=size > _CLASSIC_TIFF_BYTES,
            photometric="rgb" if is_color else "minisblack",
            resolution=resolution,
            metadata={"axes": "ZYXS" if is_color else "ZYX", **metadata},
        )


def _planes(
    volume: Volume, start: Int3, stop: Int3, dtype: np.dtype[Any], reporter: Reporter
) -> Generator[bytes, None, None]:
    plane_bytes = (stop[1] - start[1]) * (stop[2] - start[2]) * volume.dtype.itemsize
    depth = max(1, min(volume.block_shape[0], 2 * BOX_BYTES // plane_bytes))
    for z in range(start[0] // depth * depth, stop[0], depth):
        slab = volume.read((max(z, start[0]), *start[1:]), (min(z + depth, stop[0]), *stop[1:]))
        for plane in slab:
            yield _for_imagej(plane, dtype, volume.name).tobytes()  # NumPy's own writing hides why it failed
        reporter.advance(len(slab))


def _for_imagej(plane: Voxels, dtype: np.dtype[Any], name: str) -> Voxels:
    if plane.dtype == RGBA:
        return np.stack([plane[colour] for colour in "rgb"], axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = plane.astype(dtype)
        if dtype != plane.dtype and not np.array_equal(narrow.astype(plane.dtype), plane, equal_nan=True):
            raise BigDataViewerError(
                f"{name} is {plane.dtype}, with values that ImageJ's float32 cannot hold"
            )
    return narrow


def _crop(
    volume: Volume, start_xyz: Sequence[int] | None, stop_xyz: Sequence[int] | None
) -> tuple[Int3, Int3]:
    size = volume.shape[::-1]
    low = (0, 0, 0) if start_xyz is None else tuple(np.atleast_1d(start_xyz).tolist())
    high = size if stop_xyz is None else tuple(np.atleast_1d(stop_xyz).tolist())
    whole = len(low) == len(high) == 3 and all(isinstance(end, Integral) for end in (*low, *high))
    if not whole or not all(0 <= a < b <= n for a, b, n in zip(low, high, size, strict=True)):
        raise BigDataViewerError(f"The crop from {low} to {high} is not a box within {volume.name}: {size}")
    return (low[2], low[1], low[0]), (high[2], high[1], high[0])


def _ascii(unit: str) -> str:
    """TIFF descriptions are ASCII. ImageJ reads Java's escapes."""
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in unit)
