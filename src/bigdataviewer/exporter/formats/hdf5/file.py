"""Writing one HDF5 file in BigDataViewer's layout, without ever letting HDF5 see a failure."""

import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.exporter.formats.hdf5.deflating import DEFLATE_LEVEL
from bigdataviewer.exporter.formats.hdf5.encoding import Chunk
from bigdataviewer.exporter.inputs.volume import box_slices
from bigdataviewer.exporter.plan import SetupPlan
from bigdataviewer.geometry import Int3

T = TypeVar("T")

_QUEUED_BATCHES = 2
_BUFFER_BYTES = 2**18


def cells_name(timepoint: int, setup: int, level: int) -> str:
    return f"t{timepoint:05d}/s{setup:02d}/{level}/cells"


@contextmanager
def new_h5_file(path: Path) -> Iterator["H5File"]:
    """Create the file. If the block ends without an error, the file is complete and on the disk."""
    with _QuietFile(path) as storage, ThreadPoolExecutor(1, thread_name_prefix="bdv-export-write") as thread:
        file = H5File(storage, thread)
        try:
            file.open()
            yield file
            file.wait()
        finally:
            thread.submit(file.close)
        thread.shutdown()
        storage.finish()


class H5File:
    """Runs every HDF5 call on one thread of its own, where it overlaps with encoding and Ctrl-C cannot cut it off."""

    def __init__(self, storage: "_QuietFile", thread: ThreadPoolExecutor) -> None:
        self._storage, self._thread = storage, thread
        self._queued: deque[Future[Any]] = deque()
        self._file: Any = None
        self._levels: dict[str, Any] = {}

    def open(self) -> None:
        def create() -> None:
            # Every Java version reads the 1.8 format.
            self._file = h5py.File(self._storage, "w", libver=("earliest", "v108"))

        self._later(create)

    def describe_setup(self, setup: int, plan: SetupPlan) -> None:
        def describe() -> None:
            group = self._file.create_group(f"s{setup:02d}")
            group["resolutions"] = np.multiply(
                plan.pyramid.factors_xyz, plan.input_factors_xyz, dtype=np.float64
            )
            group["subdivisions"] = np.array(plan.pyramid.chunks_xyz, np.int32)
            if plan.dtype != np.uint16:
                group.attrs["dataType"] = np.bytes_(plan.dtype.name)
            if plan.value_range:
                group.attrs["valueRange"] = plan.value_range

        self._later(describe)

    def link(self, names: Sequence[str], file_name: str) -> None:
        """Make these levels links to the same names in a file beside this one."""

        def link() -> None:
            for name in names:
                self._file[name] = h5py.ExternalLink(file_name, name)

        self._later(link)

    def create_level(self, name: str, shape: Int3, chunks: Int3, dtype: np.dtype[Any], deflate: bool) -> None:
        def create() -> None:
            self._levels[name] = self._file.create_dataset(
                name,
                shape,
                np.int16 if dtype == np.uint16 else dtype,  # what Java expects of a setup without a dataType
                chunks=chunks,
                maxshape=tuple(None if chunk > n else n for chunk, n in zip(chunks, shape, strict=True)),
                shuffle=deflate and dtype.itemsize > 1,
                compression="gzip" if deflate else None,
                compression_opts=DEFLATE_LEVEL if deflate else None,
            )

        self._later(create)

    def write(self, name: str, chunks: Sequence[Chunk]) -> None:
        def write() -> None:
            write_chunk = self._levels[name].id.write_direct_chunk
            for origin, data in chunks:
                write_chunk(origin, data)
                self._storage.check()

        self._later(write)

    def read(self, name: str, dtype: np.dtype[Any], start: Int3, stop: Int3) -> Voxels:
        stored: Voxels = self._submit(lambda: self._levels[name][box_slices(start, stop)]).result()
        return stored.view(dtype)

    def end_view(self) -> None:
        """Close the levels created so far, so that memory does not grow with the number of views."""
        self._later(self._levels.clear)

    def wait(self) -> None:
        while self._queued:
            self._queued.popleft().result()

    def close(self) -> None:
        self._levels.clear()
        if self._file is not None:
            self._file.close()

    def _later(self, work: Callable[[], object]) -> None:
        self._queued.append(self._submit(work))
        if len(self._queued) > _QUEUED_BATCHES:
            self._queued.popleft().result()

    def _submit(self, work: Callable[[], T]) -> Future[T]:
        def checked() -> T:
            self._storage.check()
            try:
                return work()
            finally:
                self._storage.check()

        return self._thread.submit(checked)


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
