"""Finding the voxels that a dataset lacks. HDF5 gives its fill value for them, without a word."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from bigdataviewer.backends.hdf5.links import H5PY_ERRORS, H5PY_LOCK, Files, hdf5_files
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import reduced_shape

Box: TypeAlias = Sequence[slice]

_MAX_NESTING = 8


def lost_sources(
    files: Files, path: Path, dataset: h5py.Dataset, boxes: Sequence[Box], used: set[Path], depth: int = 0
) -> Iterator[tuple[int, str]]:
    """For voxels that lie in other files: the number of each box that lacks some, and why. Notes the files used."""
    if dataset.external:
        yield from _short_raw_files(dataset, boxes, used)
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_virtual_count() if dataset.is_virtual else 0):
        mapped = _bounds(properties.get_virtual_vspace(index))
        # A mapping without end reaches only as far as its sources do.
        touched = [number for number, box in enumerate(boxes) if mapped and _overlap(box, mapped)]
        if touched and (cause := _lost_source(files, path, dataset, properties, index, used, depth)):
            yield from ((number, cause) for number in touched)


def require_sources(dataset: h5py.Dataset, key: Sequence[int | slice]) -> None:
    """Before reading `dataset[key]` with h5py, given an index or a range for every axis."""
    for cause in _lost(dataset, [at if isinstance(at, slice) else slice(at, at + 1) for at in key]):
        raise BigDataViewerError(f"{dataset.file.filename}:{dataset.name} lacks voxels: {cause}")


def lacks(dataset: h5py.Dataset) -> list[str]:
    """All reasons why a dataset of any shape would read as its fill value."""
    gap = unfinished(dataset) if dataset.size else None
    return [gap] if gap else _lost(dataset, [slice(0, length) for length in dataset.shape])


def _lost(dataset: h5py.Dataset, box: Box) -> list[str]:
    if not (dataset.is_virtual or dataset.external):
        return []
    with hdf5_files() as files:
        lost = lost_sources(files, Path(dataset.file.filename).absolute(), dataset, [box], set())
        return list(dict.fromkeys(cause for _, cause in lost))


def unfinished(dataset: h5py.Dataset) -> str | None:
    """Says so if writing seems to have stopped early. Chunks that are left out here and there are by design."""
    chosen_fill = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    if dataset.is_virtual or dataset.external or (chosen_fill and dataset.fillvalue != 0):
        return None
    if dataset.chunks and _has_last_chunk(dataset):  # which spares most datasets a walk through their index
        return None
    if not dataset.id.get_storage_size():
        return "no voxel was ever written"
    if not dataset.chunks:
        return None
    _, *across = reduced_shape(dataset.shape, dataset.chunks)
    layers: Counter[int] = Counter()
    dataset.id.chunk_iter(lambda chunk: layers.update(chunk.chunk_offset[:1]))
    last, step = max(layers), dataset.chunks[0]
    if last + step < dataset.shape[0] and all(layers[z] == math.prod(across) for z in range(0, last, step)):
        return f"planes {last + step} to {dataset.shape[0] - 1} were never written"
    return None


def _has_last_chunk(dataset: h5py.Dataset) -> bool:
    corner = tuple((n - 1) // size * size for n, size in zip(dataset.shape, dataset.chunks, strict=True))
    try:
        with H5PY_LOCK:
            return bool(dataset.id.read_direct_chunk(corner)[1])
    except (*H5PY_ERRORS, MemoryError):
        return False


def _lost_source(
    files: Files,
    holder: Path,
    dataset: h5py.Dataset,
    properties: Any,
    index: int,
    used: set[Path],
    depth: int,
) -> str | None:
    written = properties.get_virtual_filename(index).replace("%%", "%")
    name = properties.get_virtual_dsetname(index).replace("%%", "%")
    prefix = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
    path = holder if written == "." else _source_file(holder, Path(written), prefix)
    if path is None:
        return f"its source file {holder.parent / written} does not exist"
    try:
        found = files.find(path, name)
    except BigDataViewerError as error:
        return f"its source cannot be read: {error}"
    if found is None or not isinstance(source := found.item, h5py.Dataset):
        return f"its source file {path} has no dataset {name}"
    used.add(found.path)
    whole = [slice(0, length) for length in source.shape]
    wanted = _bounds(properties.get_virtual_srcspace(index)) or whole
    if source.size < properties.get_virtual_vspace(index).get_select_npoints() or any(
        axis.stop > length for axis, length in zip(wanted, source.shape, strict=False)
    ):
        return f"its source {name} in {path} is smaller than the part that is mapped"
    if depth == _MAX_NESTING:
        return "its virtual sources form a loop"
    return next((why for _, why in lost_sources(files, found.path, source, [wanted], used, depth + 1)), None)


def _source_file(holder: Path, written: Path, prefix: str) -> Path | None:
    """Where HDF5 will find it."""
    relative = Path(written.name) if written.is_absolute() else written
    folders = [
        *map(Path, filter(None, prefix.split(os.pathsep))),
        holder.parent,
        Path(),
        holder.resolve().parent,
    ]
    candidates = [written] * written.is_absolute() + [folder / relative for folder in folders]
    return next((path.absolute() for path in candidates if os.path.exists(path)), None)


def _short_raw_files(
    dataset: h5py.Dataset, boxes: Sequence[Box], used: set[Path]
) -> Iterator[tuple[int, str]]:
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    width, begin = dataset.dtype.itemsize, 0
    spans = [
        np.ravel_multi_index([(axis.start, axis.stop - 1) for axis in box], dataset.shape) * width
        for box in boxes
    ]
    for name, offset, size in dataset.external:
        path, end = Path(prefix, name).absolute(), min(begin + size, dataset.size * width)
        used.add(path)
        stored = begin + max(0, os.path.getsize(path) - offset) if path.is_file() else begin
        for number, (first, last) in enumerate(spans):
            if stored < end and first < end and last + width > stored:
                yield number, f"its raw file {path} {'is too short' if path.is_file() else 'does not exist'}"
        begin = end


def _bounds(space: Any) -> Box | None:
    try:
        if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
            _, _, counts, blocks = space.get_regular_hyperslab()
            if h5py.h5s.UNLIMITED in (*counts, *blocks):
                return None
        return [slice(low, high + 1) for low, high in zip(*space.get_select_bounds(), strict=True)]
    except H5PY_ERRORS:  # "all" of a source is stored without its shape
        return None


def _overlap(one: Box, other: Box) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(one, other, strict=True))
