"""A chunked volume seen through the cache."""

import ctypes
import math
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, repeat
from typing import Any, TypeAlias, cast

import numpy as np

from bigdataviewer.cache.cells import CellCache
from bigdataviewer.cache.chunked import MAX_CHUNK_BYTES, MAX_CHUNK_SIDE, Cells, ChunkedVolume, Voxels
from bigdataviewer.cache.fetchers import Request
from bigdataviewer.cache.slots import RECORD_BYTES, Directory, Hold, Indices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import int3, reduced_shape
from bigdataviewer.threads import CORES, for_each, imported, sheltered, stop_if_interrupted

_BATCH_BYTES = 2**20
_BATCH_CELLS = 1024
_BULK_BYTES = 2**27
_COPY_BYTES_PER_THREAD = 2**20
_CHUNKS_AT_ONCE = 2**17  # bounds the lists that a read makes, however tiny its chunks
_LOADING_BYTES = 256 * 2**20  # may be in use for loads at once, however small the cache

_Copy: TypeAlias = Callable[[Indices, Indices], None]

_passing = ContextVar("passing", default=False)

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
        self.shape = int3(volume.shape)
        self.chunk_shape = int3(volume.chunk_shape)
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
        cost = 4 * (self.cell_bytes + RECORD_BYTES)  # with a decoder's scratch space
        room = max(1, max(cache.limit_bytes, _LOADING_BYTES) // cost)
        self._threads: int = min(getattr(volume, "threads", CORES), room)
        wanted: int = getattr(volume, "batch", _BATCH_BYTES // self.cell_bytes)
        self._batch = max(1, min(wanted, _BATCH_CELLS, cache.limit_bytes // (self._threads * cost)))
        self._read_in_bulk: set[tuple[int, ...]] = set()
        self._directory: Directory = {}
        self._failures: dict[int, Failure] = {}
        weakref.finalize(self, cache.orphans.append, self._directory).atexit = False

    def read(self, start_zyx: Sequence[int], stop_zyx: Sequence[int], out: Voxels | None = None) -> Voxels:
        """Copy out a box, loading what is absent. The box may be far larger than the cache."""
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
        layout = np.array([start, stop, self.chunk_shape, self.grid_shape], np.int64)
        copy = partial(_copier(), out.reshape(-1).view(np.uint8), layout, self.dtype.itemsize)
        first = (start // self.chunk_shape).tolist()
        counts = ((stop - 1) // self.chunk_shape + 1 - first).tolist()
        total = math.prod(counts)
        keep = not (_passing.get() or self._is_new_bulk((*first, *counts), out.nbytes))
        for done in range(0, total, _CHUNKS_AT_ONCE):
            z, y, x = np.unravel_index(np.arange(done, min(total, done + _CHUNKS_AT_ONCE)), counts)
            corner = (first[0] * self.grid_shape[1] + first[1]) * self.grid_shape[2] + first[2]
            indices = (z * self.grid_shape[1] + y) * self.grid_shape[2] + x + corner
            if len(absent := self._copy_ready(copy, indices, out.nbytes // total)):
                self._load_and_copy(copy, absent, keep)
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
            hold, addresses[absent] = self._loaded(indices[absent], self._threads)
            try:
                yield addresses
            finally:
                self.cache.release(hold)

    @contextmanager
    def pinned_if_ready(self, indices: Indices) -> Iterator[Indices]:
        """Like `pinned`, but loads nothing: an absent cell has the address 0."""
        hold, addresses = self.cache.pin_ready(self._directory, indices)
        try:
            yield addresses
        finally:
            self.cache.release(hold)

    def request(self, indices: Indices, priority: int = 0) -> None:
        """Have distinct chunks loaded in the background. One that failed is tried again only after a pause."""
        now = time.monotonic()
        resting = [index for index, failure in self.failures(indices).items() if failure.retry_at > now]
        if resting:
            indices = indices[~np.isin(indices, resting)]
        batch = self._batch_length(len(indices), self._threads, _BATCH_BYTES // self.cell_bytes)
        request = Request(self, self._fetch, indices.copy(), batch, self.cell_bytes)
        self.cache.fetchers.submit(request, priority, self._threads)

    def failures(self, indices: Indices) -> dict[int, Failure]:
        """Those of the chunks whose last background load failed."""
        if not self._failures:
            return {}
        failures = self._failures.copy()
        return {index: failures[index] for index in failures.keys() & indices.tolist()}

    def release(self) -> None:
        """End this volume's background loads and drop its cells."""
        self.cache.fetchers.cancel(self)
        self.cache.forget(self._directory)

    def _batch_length(self, chunks: int, threads: int, longest: int = sys.maxsize) -> int:
        """For batches of even sizes, and as many for each thread, so that all end together."""
        rounds = max(1, -(-chunks // (threads * max(1, min(self._batch, longest)))))
        return max(1, -(-chunks // (threads * rounds)))

    def _batches(self, indices: Indices, threads: int) -> list[Indices]:
        """Threads work far apart: two that touch one fresh huge page at once would each have it zeroed."""
        size = self._batch_length(len(indices), threads)
        batches = [indices[first : first + size] for first in range(0, len(indices), size)]
        share = -(-len(batches) // threads)
        return [batch for first in range(share) for batch in batches[first::share]]

    def _is_new_bulk(self, chunks: tuple[int, ...], nbytes: int) -> bool:
        """Whether a large read takes its chunks nearly whole, for the first time, and not from a server.

        Fresh memory for a second copy of those costs as much as decoding them again.
        """
        if nbytes < _BULK_BYTES or 2 * nbytes <= math.prod(chunks[3:]) * self.cell_bytes:
            return False
        new = chunks not in self._read_in_bulk
        self._read_in_bulk.add(chunks)
        return new and not hasattr(self.volume, "threads")

    def _copy_ready(self, copy: _Copy, indices: Indices, bytes_each: int) -> Indices:
        """Gives the chunks that are absent."""
        with self.pinned_if_ready(indices) as addresses:
            ready = np.flatnonzero(addresses)
            parts = min(CORES, len(ready) * bytes_each // _COPY_BYTES_PER_THREAD)
            shares = np.array_split(ready, parts) if parts > 1 else [ready]
            for_each(lambda part: copy(indices[part], addresses[part]), shares)
        absent: Indices = indices[addresses == 0]
        return absent

    @sheltered
    def _load_and_copy(self, copy: _Copy, indices: Indices, keep: bool) -> None:
        spare: list[Voxels] = []

        def through_cache(batch: Indices) -> None:
            hold, addresses = self._loaded(batch, threads=1)
            try:
                stop_if_interrupted()  # the caller may have put its array to another use
                copy(batch, addresses)
            finally:
                self.cache.release(hold)

        def past_cache(batch: Indices) -> None:
            try:
                memory = spare.pop()
            except IndexError:
                memory = np.empty((max(map(len, batches)), *self.chunk_shape), self.dtype)
            addresses = memory.ctypes.data + self.cell_bytes * np.arange(len(batch), dtype=np.int64)
            self._fill(batch, Cells(memory[: len(batch)], addresses))
            stop_if_interrupted()
            copy(batch, addresses)
            spare.append(memory)

        batches = self._batches(indices, self._threads)
        if len(batches) > self._threads and len(batches[-1]) * self.cell_bytes > 4 * _BATCH_BYTES:
            # Long batches end unevenly, so the last of each thread tapers off.
            last = [np.split(b, [len(b) * n // 8 for n in (4, 6, 7)]) for b in batches[-self._threads :]]
            batches[-self._threads :] = filter(len, chain.from_iterable(zip(*last, strict=True)))
        for_each(through_cache if keep else past_cache, batches, self._threads)

    @sheltered
    def _loaded(self, indices: Indices, threads: int) -> tuple[Hold, Indices]:
        """Load the chunks that nobody else is loading, wait for the others, and give all addresses."""
        while True:
            hold, new = self.cache.claim(self._directory, indices, self.cell_bytes)
            try:
                self._load_in_batches(indices, hold.slots, np.flatnonzero(new), threads)
                if (addresses := self.cache.wait_for(hold.slots)) is not None:
                    return hold, addresses
            except BaseException:
                self.cache.settle(hold.slots[new], loaded=False)
                self.cache.release(hold)
                raise
            self.cache.release(hold)

    def _load_in_batches(self, indices: Indices, slots: Indices, chosen: Indices, threads: int) -> None:
        for_each(lambda part: self._load(indices[part], slots[part]), self._batches(chosen, threads), threads)

    def _load(self, indices: Indices, slots: Indices) -> None:
        self._fill(indices, self.cache.cells(slots, self.chunk_shape, self.dtype))
        self.cache.settle(slots, loaded=True)

    def _fill(self, indices: Indices, cells: Cells) -> None:
        z, y, x = (axis.tolist() for axis in np.unravel_index(indices, self.grid_shape))
        positions = list(zip(z, y, x, strict=True))
        try:
            self.volume.load(positions, cells)
        except (BigDataViewerError, MemoryError):
            raise
        except Exception as error:
            raise BigDataViewerError(
                f"Cannot load {self.name} near chunk x, y, z = {positions[0][::-1]}: {error!r}"
            ) from error
        with self.cache.lock:
            self.loads += len(indices)
            for index in self._failures.keys() & indices.tolist() if self._failures else ():
                del self._failures[index]

    def _fetch(self, indices: Indices) -> None:
        try:
            hold, new = self.cache.claim(self._directory, indices, self.cell_bytes)
        except Exception as error:
            self._note_failure(indices, error)
            return
        try:
            self._load_what_loads(indices[new], hold.slots[new])
        finally:
            self.cache.settle(hold.slots[new], loaded=False)
            self.cache.release(hold)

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
        with self.cache.lock:
            for index in indices.tolist():
                attempts = self._failures[index].attempts + 1 if index in self._failures else 1
                pause = RETRY_SECONDS[min(attempts, len(RETRY_SECONDS)) - 1]
                self._failures[index] = Failure(str(error) or repr(error), attempts, time.monotonic() + pause)


@contextmanager
def pinned_together(
    volumes: Sequence[CachedVolume], indices: Indices, counts: Sequence[int]
) -> Iterator[Indices]:
    """`pinned_if_ready` for many volumes, whose chunks lie end to end in `indices`. Any may come twice."""
    addresses = np.zeros(len(indices), np.int64)
    with ExitStack() as holds:
        for owner in {volume.cache for volume in volumes}:
            own = [volume._directory if volume.cache is owner else {} for volume in volumes]
            hold, found = owner.pin_ready(chain.from_iterable(map(repeat, own, counts)), indices)
            holds.callback(owner.release, hold)
            addresses += found
        yield addresses


@contextmanager
def passing_through() -> Iterator[None]:
    """Within this, what the thread's `read` calls load is not kept: it would only push out cells of more use."""
    token = _passing.set(True)
    try:
        yield
    finally:
        _passing.reset(token)


@cache
@sheltered
def _copier() -> Callable[..., None]:
    """The compiled kernel. An interrupt would leave numba half imported, or its compiler locked."""
    copying = imported("bigdataviewer.cache.copying")
    copying.warm_up()
    return cast(Callable[..., None], copying.copy_cells)
