"""Writing one HDF5 file in BigDataViewer's layout, without ever letting HDF5 see a failure."""

import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from bigdataviewer.backends.hdf5.links import H5PY_LOCK
from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.encoding import Chunk, encode, uncompressed
from bigdataviewer.exporter.formats.hdf5.deflating import DEFLATE_LEVEL, deflated
from bigdataviewer.exporter.inputs.volume import box_slices
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import View

T = TypeVar("T")

_QUEUED_BATCHES = 2
_BUFFER_BYTES = 2**18


@contextmanager
def new_h5_file(
    path: Path, setups: Mapping[int, SetupPlan], deflate: bool, base: bytes = b""
) -> Iterator["H5File"]:
    """Create the file, as a copy of `base` if given. If the block ends well, it is complete and on the disk."""
    with _QuietFile(path) as storage, ThreadPoolExecutor(1, thread_name_prefix="bdv-export-write") as thread:
        file = H5File(storage, thread, setups, deflate)
        try:
            storage.write(base)
            file.open("r+" if base else "w")
            yield file
            file.wait()
        finally:
            thread.submit(file.close)
        thread.shutdown()
        storage.finish()


class H5File:
    """Runs every HDF5 call on one thread of its own, where it overlaps with encoding and Ctrl-C cannot cut it off."""

    def __init__(
        self,
        storage: "_QuietFile",
        thread: ThreadPoolExecutor,
        setups: Mapping[int, SetupPlan],
        deflate: bool,
    ) -> None:
        self._storage, self._thread, self._setups, self.deflate = storage, thread, setups, deflate
        self._queued: deque[Future[Any]] = deque()
        self._file: Any = None
        self.levels: dict[str, Any] = {}
        """The open datasets, for the file's thread alone."""

    def open(self, mode: str) -> None:
        def create() -> None:
            # Every Java version reads the 1.8 format.
            self._file = h5py.File(self._storage, mode, libver=("earliest", "v108"))
            for setup, plan in self._setups.items():
                _describe(self._file.create_group(self._freed(f"s{setup:02d}")), plan)

        self.later(create)

    def link(self, views: Sequence[View], file_name: str) -> None:
        """Make the levels of these views links to the same names in a file beside this one."""

        def link() -> None:
            for view in views:
                for level in range(len(self._setups[view[1]].pyramid.factors_xyz)):
                    name = _cells_name(view, level)
                    self._file[self._freed(name)] = h5py.ExternalLink(file_name, name)

        self.later(link)

    def create_level(self, view: View, level: int, shape: Int3) -> "_Cells":
        plan, name = self._setups[view[1]], _cells_name(view, level)
        dtype, chunks = plan.dtype, plan.chunk_shape(level)

        def create() -> None:
            self.levels[name] = self._file.create_dataset(
                name,
                shape,
                np.int16 if dtype == np.uint16 else dtype,  # what Java expects of a setup without a dataType
                chunks=chunks,
                maxshape=tuple(None if chunk > n else n for chunk, n in zip(chunks, shape, strict=True)),
                shuffle=self.deflate and dtype.itemsize > 1,
                compression="gzip" if self.deflate else None,
                compression_opts=DEFLATE_LEVEL if self.deflate else None,
            )

        self.later(create)
        return _Cells(self, name, chunks, dtype)

    def write(self, name: str, chunks: Sequence[Chunk]) -> None:
        write_chunk = self.levels[name].id.write_direct_chunk
        for origin, data in chunks:
            with H5PY_LOCK:
                write_chunk(origin, data)
            self._storage.check()

    def wait(self) -> None:
        while self._queued:
            self._queued.popleft().result()

    def close(self) -> None:
        self.levels.clear()
        if self._file is not None:
            self._file.close()

    def _freed(self, name: str) -> str:
        with suppress(KeyError):
            del self._file[name]
        return name

    def later(self, work: Callable[[], object]) -> None:
        self._queued.append(self.submit(work))
        if len(self._queued) > _QUEUED_BATCHES:
            self._queued.popleft().result()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        def checked() -> T:
            self._storage.check()
            try:
                return work()
            finally:
                self._storage.check()

        return self._thread.submit(checked)


@dataclass(frozen=True)
class _Cells:
    """A level. Its chunks are encoded outside HDF5 and its global lock."""

    file: H5File
    name: str
    chunk_shape: Int3
    dtype: np.dtype[Any]

    def write(self, origin: Int3, voxels: Voxels) -> Iterator[int]:
        compress = deflated if self.file.deflate else uncompressed
        for chunks in encode(voxels, origin, self.chunk_shape, compress, shuffle=self.file.deflate):
            self.file.later(partial(self.file.write, self.name, chunks))
            yield len(chunks)

    def read(self, start: Int3, stop: Int3) -> Voxels:
        stored: Voxels = self.file.submit(
            lambda: self.file.levels[self.name][box_slices(start, stop)]
        ).result()
        return stored.view(self.dtype)

    def close(self, shape: Int3) -> None:
        def close() -> None:
            if (cells := self.file.levels.pop(self.name)).shape != shape:
                cells.resize(shape)

        self.file.later(close)


def _cells_name(view: View, level: int) -> str:
    return f"t{view[0]:05d}/s{view[1]:02d}/{level}/cells"


def _describe(group: Any, plan: SetupPlan) -> None:
    group["resolutions"] = plan.resolutions_xyz
    group["subdivisions"] = np.array(plan.pyramid.chunks_xyz, np.int32)
    if plan.dtype != np.uint16:
        group.attrs["dataType"] = np.bytes_(plan.dtype.name)
    if plan.value_range:
        group.attrs["valueRange"] = plan.value_range


class _QuietFile(io.RawIOBase):
    """A file that keeps its first error for `check` and then pretends to work.

    After a failed write HDF5 cannot close a file: it floods stderr, leaks the handle, and may crash at exit.
    """

    def __init__(self, path: Path) -> None:
        self._error: OSError | None = None
        self._position = self._written_to = self._size = 0
        self._file = io.BufferedRandom(io.FileIO(path, "xb+"), _BUFFER_BYTES)

    def check(self) -> None:
        if self._error:
            raise self._error

    def finish(self) -> None:
        self.check()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()

    def close(self) -> None:
        with suppress(OSError, AttributeError):  # the file is being discarded, or was never opened
            self._file.close()
        super().close()

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        count = len(buffer)
        try:
            if not self._error:
                if self._position != self._written_to:  # a seek would flush the buffer
                    self._file.seek(self._position)
                self._file.write(buffer)
        except OSError as error:
            self._error = error.with_traceback(None)  # a traceback would keep HDF5's buffer in reach
        self._position = self._written_to = self._position + count
        self._size = max(self._size, self._position)
        return count

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer)
        target[:] = bytes(len(target))
        self._written_to = -1
        try:
            self._file.seek(self._position)
            self._file.readinto(target)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        self._position += len(target)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size
