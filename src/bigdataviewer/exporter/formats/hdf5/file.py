"""Writing one HDF5 file in BigDataViewer's layout.

HDF5 would take the chunks one by one, under its lock and the GIL. So we append them and their index ourselves, while
HDF5 has the file closed. It then adds the groups and the datasets, as empty ones, and each is pointed at its index.
"""

import math
import os
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.backlog import Backlog
from bigdataviewer.exporter.formats.encoding import chunks_of, decode, encode
from bigdataviewer.exporter.formats.hdf5.deflating import DEFLATE_LEVEL, Packed, deflated, inflated, plain
from bigdataviewer.exporter.formats.hdf5.index import NODE_BYTES, ChunkIndex
from bigdataviewer.exporter.formats.hdf5.quiet import QuietFile
from bigdataviewer.exporter.formats.scratch import Scratch
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import View

T = TypeVar("T")

_UNLISTED_LEVELS = 256
# The oldest superblock and object headers, which every Java version reads, have no checksums.
_SUPERBLOCK, _END_OF_FILE_AT = b"\x89HDF\r\n\x1a\n\0", 40
_HEADER, _HEADER_BYTES = b"\1\0", 512
_LAYOUT = b"\3\2\4"  # version 3, in chunks, with four axes; the address of the index follows


@contextmanager
def new_h5_file(
    path: Path, setups: Mapping[int, SetupPlan], deflate: bool, base: bytes = b""
) -> Iterator["H5File"]:
    """Create the file, as a copy of `base` if given. If the block ends well, it is complete and on the disk."""
    with QuietFile(path) as storage, ThreadPoolExecutor(1, thread_name_prefix="bdv-export-write") as thread:
        file = H5File(storage, thread, setups, deflate, path.parent)
        try:
            storage.write(base)
            file.later(file.describe_setups)
            yield file
            file.later(file.list_levels)
            file.backlog.wait()
        finally:
            thread.submit(file.close)
        thread.shutdown()
        storage.finish()


class H5File:
    """Only one thread of its own touches the file. That overlaps with encoding, and Ctrl-C cannot cut HDF5 off."""

    def __init__(
        self,
        storage: QuietFile,
        thread: ThreadPoolExecutor,
        setups: Mapping[int, SetupPlan],
        deflate: bool,
        folder: Path,
    ) -> None:
        self.storage, self.deflate, self.scratch = storage, deflate, Scratch()
        self._thread, self._setups, self._folder = thread, setups, folder
        self.backlog = Backlog()
        self._open: set[ChunkIndex] = set()
        self._unlisted: list[tuple[_Cells, Int3, int]] = []

    def describe_setups(self) -> None:
        with self._hdf5() as file:
            for setup, plan in self._setups.items():
                _describe(file.create_group(_freed(file, f"s{setup:02d}")), plan)

    def link(self, views: Mapping[View, str]) -> None:
        """Make the levels of these views links to the same names, each in the named file beside this one."""

        def link() -> None:
            with self._hdf5() as file:
                for view, file_name in views.items():
                    for level in range(len(self._setups[view[1]].pyramid.factors_xyz)):
                        name = _cells_name(view, level)
                        file[_freed(file, name)] = h5py.ExternalLink(file_name, name)

        self.later(link)

    def create_level(self, view: View, level: int, shape: Int3) -> "_Cells":
        plan = self._setups[view[1]]
        self._open.add(index := ChunkIndex(shape, plan.chunk_shape(level), plan.dtype.itemsize, self._folder))
        return _Cells(self, _cells_name(view, level), plan.chunk_shape(level), plan.dtype, index)

    def end_level(self, cells: "_Cells", shape: Int3) -> None:
        self.storage.append(cells.index.tree(shape[0], self.storage.seek(0, os.SEEK_END)))
        self._unlisted.append((cells, shape, self.storage.tell() - NODE_BYTES))
        cells.index.close()
        self._open.remove(cells.index)
        if len(self._unlisted) == _UNLISTED_LEVELS:
            self.list_levels()

    def list_levels(self) -> None:
        """Make datasets of the levels that have ended."""
        levels, self._unlisted, storage = self._unlisted, [], self.storage
        if not levels:
            return
        _require_known(storage.read_at(0, len(_SUPERBLOCK)) == _SUPERBLOCK)
        storage.write_at(_END_OF_FILE_AT, struct.pack("<q", storage.seek(0, os.SEEK_END)))
        with self._hdf5() as file:
            headers = [h5py.h5o.get_info(cells.create(file, shape).id).addr for cells, shape, _ in levels]
        for (cells, _, root), address in zip(levels, headers, strict=True):
            header = storage.read_at(address, _HEADER_BYTES)
            at = header.find(_LAYOUT + struct.pack("<q4I", -1, *cells.chunk_shape, cells.dtype.itemsize))
            _require_known(
                header.startswith(_HEADER) and 0 < at < 16 + int.from_bytes(header[8:12], "little")
            )
            storage.write_at(address + at + len(_LAYOUT), struct.pack("<q", root))

    def close(self) -> None:
        while self._open:
            with suppress(OSError):
                self._open.pop().close()

    def later(self, work: Callable[[], None], size: int = 0) -> None:
        self.backlog.add(self.submit(work), size)

    def submit(self, work: Callable[[], T]) -> Future[T]:
        def checked() -> T:
            self.storage.check()
            try:
                return work()
            finally:
                self.storage.check()

        return self._thread.submit(checked)

    def _hdf5(self) -> h5py.File:
        mode = "r+" if self.storage.seek(0, os.SEEK_END) else "w"
        return h5py.File(self.storage, mode, libver=("earliest", "v108"))


@dataclass(frozen=True)
class _Cells:
    """A level."""

    file: H5File
    name: str
    chunk_shape: Int3
    dtype: np.dtype[Any]
    index: ChunkIndex

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        compress = deflated if self.file.deflate else plain
        cell_bytes = math.prod(self.chunk_shape) * self.dtype.itemsize
        for positions, runs in encode(
            voxels, origin, self.chunk_shape, compress, self.file.scratch, shuffle=self.file.deflate
        ):
            self.file.later(partial(self._store, positions, runs), len(positions) * cell_bytes)
            yield len(positions)

    def read(self, start: Int3, stop: Int3) -> Voxels:
        wanted, storage = chunks_of(start, stop, self.chunk_shape), self.file.storage
        stored = self.file.submit(
            lambda: {at: storage.read_at(*self.index.place(at)) for at in wanted}
        ).result()

        def cell_at(position: Int3) -> Voxels:
            return (inflated if self.file.deflate else np.frombuffer)(stored.pop(position), self.dtype)

        return decode(start, stop, self.chunk_shape, self.dtype, cell_at)

    def close(self, shape: Int3) -> None:
        self.file.later(partial(self.file.end_level, self, shape))

    def create(self, file: h5py.File, shape: Int3) -> h5py.Dataset:
        deflate, dtype = self.file.deflate, self.dtype
        return file.create_dataset(
            self.name,
            shape,
            np.int16 if dtype == np.uint16 else dtype,  # what Java expects of a setup without a dataType
            chunks=self.chunk_shape,
            maxshape=tuple(
                None if chunk > n else n for chunk, n in zip(self.chunk_shape, shape, strict=True)
            ),
            shuffle=deflate and dtype.itemsize > 1,
            compression="gzip" if deflate else None,
            compression_opts=DEFLATE_LEVEL if deflate else None,
            track_order=False,  # which would take a newer header
        )

    def _store(self, positions: Voxels, runs: Sequence[Packed]) -> None:
        address = self.file.storage.append(run.content for run in runs)
        self.index.add(positions, address, np.concatenate([run.sizes for run in runs]))


def _require_known(known: bool) -> None:
    if not known:
        raise OSError(f"HDF5 {h5py.version.hdf5_version} does not write its oldest format when asked to")


def _freed(file: h5py.File, name: str) -> str:
    with suppress(KeyError):
        del file[name]
    return name


def _cells_name(view: View, level: int) -> str:
    return f"t{view[0]:05d}/s{view[1]:02d}/{level}/cells"


def _describe(group: Any, plan: SetupPlan) -> None:
    group["resolutions"] = plan.resolutions_xyz
    group["subdivisions"] = np.array(plan.pyramid.chunks_xyz, np.int32)
    if plan.dtype != np.uint16:
        group.attrs["dataType"] = np.bytes_(plan.dtype.name)
    if plan.value_range:
        group.attrs["valueRange"] = plan.value_range
