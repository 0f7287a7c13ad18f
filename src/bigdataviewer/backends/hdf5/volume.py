"""One HDF5 dataset as a chunked volume."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bigdataviewer.backends.hdf5 import absence, layout
from bigdataviewer.backends.hdf5.faults import CAUSES
from bigdataviewer.backends.hdf5.links import H5PY_ERRORS, H5PY_LOCK, Files, Found, h5py_cause, hdf5_files
from bigdataviewer.backends.volumes import chunk_error, require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.files import Stamp, changed_error, stamp
from bigdataviewer.geometry import Int3
from bigdataviewer.threads import imported

_KERNELS = "bigdataviewer.backends.hdf5.batch"
_KERNEL_BATCH_BYTES = 32 * 2**20  # each batch costs about a millisecond under the GIL
_H5PY_BATCH_BYTES = 2**20  # other threads wait for h5py's lock meanwhile
_UNCHUNKED_BLOCK = (16, 64, 256)  # long rows read quickly; a slice of any direction still needs few blocks


@dataclass(frozen=True, slots=True)
class _Storage:
    """What one state of the file says about a dataset. Without a coding or tree, h5py does that part."""

    shape: Int3
    chunk: Int3
    dtype: np.dtype[Any]
    fill: np.generic
    coding: layout.Coding | None
    tree: layout.BTree | None
    stamp: Stamp | None


class Hdf5Volume:
    """A 3D dataset. A loader may crop `shape`, and set `dtype` to another type with the same bits."""

    def __init__(self, found: Found, name: str) -> None:
        self.name = name
        self.path = found.path
        self._storage = _describe(found, name)
        self._inner_name: str = found.item.name
        self.shape = self._storage.shape
        self.chunk_shape = self._storage.chunk
        self.stored_dtype = self._storage.dtype
        self.dtype = self.stored_dtype
        self.files = {self.path}
        self.is_written_here = _has_intent(found.item, h5py.h5f.ACC_RDWR)
        self._gaps_judged = False
        in_kernel = self._storage.tree and self._storage.coding
        self.batch = (_KERNEL_BATCH_BYTES if in_kernel else _H5PY_BATCH_BYTES) // (
            math.prod(self.chunk_shape) * self.dtype.itemsize
        )

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels], *, fill: bool = True) -> None:
        """Without `fill`, the cells of chunks that were never written may stay as they are."""
        if not cells:
            return
        try:
            descriptor = os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        except OSError as error:
            raise chunk_error(self, positions[0], f"{self.path}: {error.strerror}") from error
        try:
            storage = self._current(stamp(descriptor))
            if storage.tree is None or storage.coding is None:
                self._load_through_h5py(storage.coding, positions, cells)
                if fill:
                    self._warn_if_unfinished()
                return
            outcomes = imported(_KERNELS).load_from_file(
                descriptor, storage.tree, storage.coding, positions, cells
            )
        finally:
            os.close(descriptor)
        self._raise_for_fault(positions, outcomes)
        if fill and 0 in outcomes:
            self._warn_if_unfinished()
            for cell, outcome in zip(cells, outcomes, strict=True):
                if outcome == 0:
                    cell.view(storage.dtype).fill(storage.fill)

    def written_beyond(self, path: Path, size: int) -> bool:
        """Whether any voxels lie beyond where a file of theirs once ended, and so are newer."""
        if path != self.path:
            return True
        with hdf5_files() as files:
            dataset = self._dataset(files)
            if not dataset.chunks:
                return bool((dataset.id.get_offset() or 0) >= size)
            return bool(dataset.id.chunk_iter(lambda chunk: chunk.byte_offset + chunk.size > size or None))

    def lost_sources(self) -> list[str]:
        """Why voxels that lie in other files cannot be read."""
        if self._storage.tree is not None:
            return []
        with hdf5_files() as files:
            whole = [slice(0, length) for length in self.shape]
            lost = absence.lost_sources(files, self.path, self._dataset(files), [whole], set())
            return list(dict.fromkeys(cause for _, cause in lost))

    def unfinished(self) -> str | None:
        with hdf5_files() as files:
            return absence.unfinished(self._dataset(files))

    def _dataset(self, files: Files) -> h5py.Dataset:
        return files.root(self.path)[self._inner_name]

    def _warn_if_unfinished(self) -> None:
        judged, self._gaps_judged = self._gaps_judged, True
        if not judged and (gap := self.unfinished()):
            warnings.warn(
                f"{self.name}: {gap}; what is absent reads as 0", BigDataViewerWarning, stacklevel=2
            )

    def _raise_for_fault(self, positions: Sequence[Int3], outcomes: list[int]) -> None:
        if (fault := min(outcomes)) < 0:
            raise chunk_error(self, positions[outcomes.index(fault)], CAUSES[fault])

    def _current(self, now: Stamp | None) -> _Storage:
        """Addresses hold only for the file that they were read from. One that was written to is read anew."""
        old = self._storage
        if now == old.stamp:
            return old
        if not now or not old.stamp or now.inode != old.stamp.inode:
            raise changed_error(self.name, "replaced")
        with hdf5_files() as files:
            found = files.find(self.path, self._inner_name)
            new = found and _describe(found, self.name)
        if not new or (new.shape, new.chunk, new.dtype) != (old.shape, old.chunk, old.dtype):
            raise changed_error(self.name)
        self._storage = new
        return new

    def _load_through_h5py(
        self, coding: layout.Coding | None, positions: Sequence[Int3], cells: Sequence[Voxels]
    ) -> None:
        """With a coding, h5py only fetches the stored bytes, and we decode them outside its lock."""
        with hdf5_files() as files:
            dataset = self._dataset(files)
            boxes, used = [chunk_slices(self, at)[0] for at in positions], set[Path]()
            for number, cause in absence.lost_sources(files, self.path, dataset, boxes, used):
                raise chunk_error(self, positions[number], cause)
            self.files = self.files | used
            if dataset.chunks and _has_intent(dataset, h5py.h5f.ACC_SWMR_READ):
                self._require_written(dataset, positions)
            chunks = [
                self._fetch(dataset, at, cell, coding) for at, cell in zip(positions, cells, strict=True)
            ]
        if coding:
            self._raise_for_fault(positions, imported(_KERNELS).load_from_memory(chunks, coding, cells))

    def _require_written(self, dataset: h5py.Dataset, positions: Sequence[Int3]) -> None:
        size = os.path.getsize(self.path)
        for position in positions:
            chunk = dataset.id.get_chunk_info_by_coord(
                tuple(np.multiply(position, self.chunk_shape).tolist())
            )
            if not chunk.size or chunk.byte_offset + chunk.size > size:
                raise chunk_error(self, position, "the program that writes this file has not stored it yet")

    def _fetch(
        self, dataset: h5py.Dataset, position: Int3, cell: Voxels, coding: layout.Coding | None
    ) -> tuple[int, bytes]:
        """A chunk's filter mask and stored bytes, or no bytes once h5py has filled the cell."""
        region, part = chunk_slices(self, position)
        if coding:
            try:
                with H5PY_LOCK:
                    mask, stored = dataset.id.read_direct_chunk(tuple(axis.start for axis in region))
                if stored:
                    return mask, stored
            except (*H5PY_ERRORS, MemoryError):
                pass  # never written, or damaged: an ordinary read tells which
        try:
            cell.view(self.stored_dtype)[part] = dataset[region]
        except (*H5PY_ERRORS, MemoryError) as error:
            raise chunk_error(self, position, h5py_cause(error)) from error
        return 0, b""


def _has_intent(dataset: h5py.Dataset, intent: int) -> bool:
    return bool(h5py.h5i.get_file_id(dataset.id).get_intent() & intent)


def _describe(found: Found, name: str) -> _Storage:
    dataset = found.item
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim != 3 or 0 in dataset.shape:
        raise BigDataViewerError(f"{name}: {dataset.name} is not a 3D dataset with voxels")
    dtype, shape, chunk = voxel_type(dataset.dtype, name), dataset.shape, dataset.chunks
    require_chunk_fits(chunk or (), dtype, name)
    pipeline = layout.filter_pipeline(dataset)
    _require_filters([code for code, _ in pipeline], name)
    coding = tree = None
    owner = h5py.h5i.get_file_id(dataset.id)
    properties = owner.get_create_plist()
    with open(found.path, "rb", buffering=0) as file:
        state = stamp(file.fileno())
        # While this process has the file open for writing, only HDF5 knows its true content.
        if chunk and properties.get_sizes() == (8, 8) and not owner.get_intent() & h5py.h5f.ACC_RDWR:
            base = properties.get_userblock()
            message = layout.read_layout_message(file, base, found.header)
            if layout.filters_every_chunk(message):
                coding = layout.read_coding(dataset, pipeline)
                tree = layout.read_btree(file, base, message, shape, chunk)
    chunk = chunk or tuple(map(min, _UNCHUNKED_BLOCK, shape))
    return _Storage(shape, chunk, dtype, dtype.type(_fill_value(dataset)), coding, tree, state)


def _fill_value(dataset: h5py.Dataset) -> Any:
    defined = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    return dataset.fillvalue if defined else 0


def _require_filters(codes: Sequence[int], name: str) -> None:
    for code in codes:
        if not h5py.h5z.filter_avail(code):
            imported("hdf5plugin")  # registers its filters, which takes a while
        if not h5py.h5z.filter_avail(code):
            raise BigDataViewerError(f"{name}: HDF5 filter {code} is in neither h5py nor hdf5plugin")
