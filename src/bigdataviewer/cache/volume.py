"""A chunked volume seen through the cache."""

import ctypes
import math
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bigdataviewer.cache.cells import CellCache
from bigdataviewer.cache.chunked import MAX_CHUNK_BYTES, MAX_CHUNK_SIDE, ChunkedVolume, Voxels
from bigdataviewer.cache.fetchers import Request
from bigdataviewer.cache.slots import Directory, Indices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3, reduced_shape
from bigdataviewer.threads import CORES, for_each

_BATCH_BYTES = 2**20
_COPY_BYTES_PER_THREAD = 2**20

RETRY_SECONDS = (0.5, 1.0, 2.0, 4.0)
"""The pauses after successive failures to read. The last one repeats."""


@dataclass(frozen=True)
class Failure:
    """A background load that failed."""

    message: str
    attempts: int
    retry_at: float
    """On the clock of `time.monotonic`."""


class CachedVolume:
    """Blocking and non-blocking access to a volume. Shapes are z, y, x; a chunk's index is flat, x fastest."""

    def __init__(self, volume: ChunkedVolume, cache: CellCache) -> None:
        self.volume = volume
        self.cache = cache
        self.name = volume.name
        self.shape = _int3(volume.shape)
        self.chunk_shape = _int3(volume.chunk_shape)
        self.dtype = np.dtype(volume.dtype)
        self.cell_bytes = math.prod(self.chunk_shape) * self.dtype.itemsize
        if min(*self.shape, *self.chunk_shape) < 1:
            raise BigDataViewerError(f"{self.name} is empty: shape {self.shape}, chunks {self.chunk_shape}")
        if self.cell_bytes > MAX_CHUNK_BYTES:
            raise BigDataViewerError(
                f"{self.name} has chunks of {self.cell_bytes} bytes; the limit is {MAX_CHUNK_BYTES}"
            )
        if max(self.chunk_shape) > MAX_CHUNK_SIDE:
            raise BigDataViewerError(
                f"{self.name} has chunks of shape {self.chunk_shape}; the limit for a side is {MAX_CHUNK_SIDE}"
            )
        self.grid_shape = reduced_shape(self.shape, self.chunk_shape)
        if math.prod(self.grid_shape) >= 2**63:
            raise BigDataViewerError(f"{self.name} has too many chunks: its shape is {self.shape}")
        self.loads = 0
        """How many chunks were loaded so far."""
        self._threads: int = getattr(volume, "threads", CORES)
        wanted: int = getattr(volume, "batch", _BATCH_BYTES // self.cell_bytes)
        self._batch = max(1, min(wanted, cache.limit_bytes // (4 * self._threads * self.cell_bytes)))
        self._directory: Directory = {}
        self._failures: dict[int, Failure] = {}
        self._lock = threading.Lock()
        weakref.finalize(self, cache.orphans.append, self._directory).atexit = False

    def read(self, start_zyx: Sequence[int], stop_zyx: Sequence[int], out: Voxels | None = None) -> Voxels:
        """Copy out a box, loading what is absent. The box may be far larger than the cache."""
        from bigdataviewer.cache.copying import copy_cells

        start, stop = np.array(start_zyx, np.int64), np.array(stop_zyx, np.int64)
        if (start < 0).any() or (stop > self.shape).any() or (stop < start).any():
            raise BigDataViewerError(f"The box {start.tolist()} to {stop.tolist()} is not within {self.name}")
        shape = tuple((stop - start).tolist())
        if out is None:
            out = np.empty(shape, self.dtype)
        elif out.shape != shape or out.dtype != self.dtype or not out.flags.writeable:
            raise ValueError(f"out must be a writable {self.dtype} array of shape {shape}")
        elif not out.flags.c_contiguous:
            out[...] = self.read(start_zyx, stop_zyx)
            return out
        if not out.size:
            return out
        z, y, x = map(np.arange, start // self.chunk_shape, (stop - 1) // self.chunk_shape + 1)
        indices = ((z[:, None, None] * self.grid_shape[1] + y[:, None]) * self.grid_shape[2] + x).ravel()
        layout = np.array([start, stop, self.chunk_shape, self.grid_shape], np.int64)
        copy = partial(copy_cells, out.reshape(-1).view(np.uint8), layout, self.dtype.itemsize)

        def load_and_copy(batch: Indices) -> None:
            with self._loaded(batch, threads=1) as addresses:
                copy(batch, addresses)

        with self.pinned_if_ready(indices) as addresses:
            ready = np.flatnonzero(addresses)
            parts = min(CORES, len(ready) * (out.nbytes // len(indices)) // _COPY_BYTES_PER_THREAD)
            for_each(lambda part: copy(indices[part], addresses[part]), np.array_split(ready, max(1, parts)))
        for_each(load_and_copy, self._batches(indices[addresses == 0], self._threads), self._threads)
        return out

    def peek(self, voxel_zyx: Sequence[int]) -> Any:
        """A voxel's value, or None if it is outside the volume or not in the cache. Never loads."""
        if not all(0 <= at < n for at, n in zip(voxel_zyx, self.shape, strict=True)):
            return None
        position, within = np.divmod(voxel_zyx, self.chunk_shape)
        index = np.ravel_multi_index(tuple(position), self.grid_shape)
        with self.pinned_if_ready(np.array([index], np.int64)) as (address,):
            if not address:
                return None
            offset = np.ravel_multi_index(tuple(within), self.chunk_shape) * self.dtype.itemsize
            return np.frombuffer(ctypes.string_at(int(address + offset), self.dtype.itemsize), self.dtype)[0]

    @contextmanager
    def pinned(self, indices: Indices) -> Iterator[Indices]:
        """Load distinct chunks, and yield the addresses of their cells, which hold until the block ends."""
        with self.pinned_if_ready(indices) as addresses:
            absent = addresses == 0
            if not absent.any():
                yield addresses
                return
            with self._loaded(indices[absent], self._threads) as addresses[absent]:
                yield addresses

    @contextmanager
    def pinned_if_ready(self, indices: Indices) -> Iterator[Indices]:
        """Like `pinned`, but loads nothing: an absent cell has the address 0."""
        slots, addresses = self.cache.pin_ready(self._directory, indices)
        try:
            yield addresses
        finally:
            self.cache.unpin(slots)

    def request(self, indices: Indices, priority: int = 0) -> None:
        """Have distinct chunks loaded in the background. One that failed is tried again only after a pause."""
        now = time.monotonic()
        resting = [index for index, failure in self.failures(indices).items() if failure.retry_at > now]
        if resting:
            indices = indices[~np.isin(indices, resting)]
        requests = [
            Request(self, partial(self._fetch, batch), len(batch) * self.cell_bytes)
            for batch in self._batches(indices, self._threads, _BATCH_BYTES // self.cell_bytes)
        ]
        self.cache.fetchers.submit(requests, priority, self._threads)

    def failures(self, indices: Indices) -> dict[int, Failure]:
        """Those of the chunks whose last background load failed."""
        with self._lock:
            if not self._failures:
                return {}
            return {index: self._failures[index] for index in self._failures.keys() & indices.tolist()}

    def release(self) -> None:
        """End this volume's background loads and drop its cells."""
        self.cache.fetchers.cancel(self)
        self.cache.forget(self._directory)

    def _batches(self, indices: Indices, threads: int, longest: int = sys.maxsize) -> list[Indices]:
        size = max(1, min(self._batch, longest, -(-len(indices) // threads)))
        return [indices[first : first + size] for first in range(0, len(indices), size)]

    @contextmanager
    def _loaded(self, indices: Indices, threads: int) -> Iterator[Indices]:
        """Load the chunks that nobody else is loading, wait for the others, and yield all addresses."""
        while True:
            slots, new = self.cache.claim(self._directory, indices, self.cell_bytes)
            try:
                try:
                    self._load_in_batches(indices, slots, np.flatnonzero(new), threads)
                except BaseException:
                    self.cache.settle(slots[new], loaded=False)
                    raise
                addresses = self.cache.wait_for(slots)
                if addresses is not None:
                    yield addresses
                    return
            finally:
                self.cache.unpin(slots)

    def _load_in_batches(self, indices: Indices, slots: Indices, chosen: Indices, threads: int) -> None:
        # Threads work far apart: two that touch one fresh huge page at once would each have it zeroed.
        batches = self._batches(chosen, threads)
        share = -(-len(batches) // threads)
        apart = [batch for first in range(share) for batch in batches[first::share]]
        for_each(lambda part: self._load(indices[part], slots[part]), apart, threads)

    def _load(self, indices: Indices, slots: Indices) -> None:
        z, y, x = (axis.tolist() for axis in np.unravel_index(indices, self.grid_shape))
        positions = list(zip(z, y, x, strict=True))
        cells = [np.ndarray(self.chunk_shape, self.dtype, memory) for memory in self.cache.memory(slots)]
        try:
            self.volume.load(positions, cells)
        except (BigDataViewerError, MemoryError):
            raise
        except Exception as error:
            raise BigDataViewerError(
                f"Cannot load {self.name} near chunk x, y, z = {positions[0][::-1]}: {error!r}"
            ) from error
        with self._lock:
            self.loads += len(indices)
            for index in self._failures.keys() & indices.tolist() if self._failures else ():
                del self._failures[index]
        self.cache.settle(slots, loaded=True)

    def _fetch(self, indices: Indices) -> None:
        try:
            slots, new = self.cache.claim(self._directory, indices, self.cell_bytes)
        except Exception as error:
            self._note_failure(indices, error)
            return
        try:
            self._load_what_loads(indices[new], slots[new])
        finally:
            self.cache.settle(slots[new], loaded=False)
            self.cache.unpin(slots)

    def _load_what_loads(self, indices: Indices, slots: Indices) -> None:
        """Halve a batch that fails, so that one bad chunk does not take its neighbours with it."""
        if not len(indices):
            return
        try:
            self._load(indices, slots)
        except Exception as error:
            if len(indices) == 1 or isinstance(error.__cause__, ConnectionError | TimeoutError):
                self._note_failure(indices, error)
                return
            half = len(indices) // 2
            self._load_what_loads(indices[:half], slots[:half])
            self._load_what_loads(indices[half:], slots[half:])

    def _note_failure(self, indices: Indices, error: Exception) -> None:
        with self._lock:
            for index in indices.tolist():
                attempts = self._failures[index].attempts + 1 if index in self._failures else 1
                pause = RETRY_SECONDS[min(attempts, len(RETRY_SECONDS)) - 1]
                self._failures[index] = Failure(str(error) or repr(error), attempts, time.monotonic() + pause)


def _int3(values: Sequence[int]) -> Int3:
    z, y, x = values
    return int(z), int(y), int(x)
