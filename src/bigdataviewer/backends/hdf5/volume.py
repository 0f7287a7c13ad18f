"""One HDF5 dataset as a chunked volume."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import h5py
import numpy as np

from bigdataviewer.backends.hdf5 import layout
from bigdataviewer.backends.hdf5.faults import CAUSES
from bigdataviewer.backends.hdf5.links import H5PY_ERRORS, Found, h5py_cause, hdf5_files
from bigdataviewer.backends.volumes import chunk_error, require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3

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
    stamp: tuple[int, int, int]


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

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels], *, fill: bool = True) -> None:
        """Without `fill`, the cells of chunks that were never written may stay as they are."""
        if not cells:
            return
        try:
            descriptor = os.open(self.path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        except OSError as error:
            raise chunk_error(self, positions[0], f"{self.path}: {error.strerror}") from error
        try:
            storage = self._current(_stamp(descriptor))
            if storage.tree is None or storage.coding is None:
                self._load_through_h5py(storage.coding, positions, cells)
                return
            from bigdataviewer.backends.hdf5.batch import load_from_file

            outcomes = load_from_file(descriptor, storage.tree, storage.coding, positions, cells)
        finally:
            os.close(descriptor)
        self._raise_for_fault(positions, outcomes)
        if fill and 0 in outcomes:
            for cell, outcome in zip(cells, outcomes, strict=True):
                if outcome == 0:
                    cell.view(storage.dtype).fill(storage.fill)

    def _raise_for_fault(self, positions: Sequence[Int3], outcomes: list[int]) -> None:
        if (fault := min(outcomes)) < 0:
            raise chunk_error(self, positions[outcomes.index(fault)], CAUSES[fault])

    def _current(self, stamp: tuple[int, int, int]) -> _Storage:
        """Addresses hold only for the file that they were read from. One that merely grew is read anew."""
        old = self._storage
        if stamp[1:] == old.stamp[1:]:
            return old
        with hdf5_files() as files:
            found = files.find(self.path, self._inner_name) if stamp[0] == old.stamp[0] else None
            new = found and _describe(found, self.name)
        if not new or (new.shape, new.chunk, new.dtype) != (old.shape, old.chunk, old.dtype):
            raise BigDataViewerError(f"{self.name}: the file was replaced; open the dataset again")
        self._storage = new
        return new

    def _load_through_h5py(
        self, coding: layout.Coding | None, positions: Sequence[Int3], cells: Sequence[Voxels]
    ) -> None:
        """With a coding, h5py only fetches the stored bytes, and we decode them outside its lock."""
        with hdf5_files() as files:
            dataset = files.root(self.path)[self._inner_name]
            chunks = [
                self._fetch(dataset, at, cell, coding) for at, cell in zip(positions, cells, strict=True)
            ]
        if coding:
            from bigdataviewer.backends.hdf5.batch import load_from_memory

            self._raise_for_fault(positions, load_from_memory(chunks, coding, cells))

    def _fetch(
        self, dataset: h5py.Dataset, position: Int3, cell: Voxels, coding: layout.Coding | None
    ) -> tuple[int, bytes]:
        """A chunk's filter mask and stored bytes, or no bytes once h5py has filled the cell."""
        region, part = chunk_slices(self, position)
        if coding:
            try:
                mask, stored = dataset.id.read_direct_chunk(tuple(axis.start for axis in region))
                return mask, stored
            except (*H5PY_ERRORS, MemoryError):
                pass  # never written, or damaged: an ordinary read tells which
        try:
            cell.view(self.stored_dtype)[part] = dataset[region]
        except (*H5PY_ERRORS, MemoryError) as error:
            raise chunk_error(self, position, h5py_cause(error)) from error
        return 0, b""


def _stamp(descriptor: int) -> tuple[int, int, int]:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns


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
        stamp = _stamp(file.fileno())
        # While this process has the file open for writing, only HDF5 knows its true content.
        if chunk and properties.get_sizes() == (8, 8) and not owner.get_intent() & h5py.h5f.ACC_RDWR:
            base = properties.get_userblock()
            message = layout.read_layout_message(file, base, found.header)
            if layout.filters_every_chunk(message):
                coding = layout.read_coding(dataset, pipeline)
                tree = layout.read_btree(file, base, message, shape, chunk)
    chunk = chunk or tuple(map(min, _UNCHUNKED_BLOCK, shape))
    return _Storage(shape, chunk, dtype, dtype.type(_fill_value(dataset)), coding, tree, stamp)


def _fill_value(dataset: h5py.Dataset) -> Any:
    defined = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    return dataset.fillvalue if defined else 0


def _require_filters(codes: Sequence[int], name: str) -> None:
    for code in codes:
        if not h5py.h5z.filter_avail(code):
            import_module("hdf5plugin")  # registers its filters, which takes a while
        if not h5py.h5z.filter_avail(code):
            raise BigDataViewerError(f"{name}: HDF5 filter {code} is in neither h5py nor hdf5plugin")
