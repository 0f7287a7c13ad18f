"""The cache proper: which cells exist, who is loading them, and who waits."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache.fetchers import Fetchers
from bigdataviewer.cache.slots import LOADING, READY, Directory, Indices, Slots
from bigdataviewer.errors import BigDataViewerError

_SHARE_OF_RAM = 0.25


class CellCache:
    """Holds up to `limit_bytes` of cells for any number of volumes. Use it through `CachedVolume`.

    A pinned cell keeps its content and its address. Pinned cells alone can exceed the limit.
    """

    def __init__(self, limit_bytes: int | None = None) -> None:
        if limit_bytes is None:
            import psutil

            limit_bytes = int(psutil.virtual_memory().total * _SHARE_OF_RAM)
        if not isinstance(limit_bytes, int | float | np.number) or not 1 <= limit_bytes < float("inf"):
            raise BigDataViewerError(
                f"The cache size must be a positive number of bytes, not {limit_bytes!r}"
            )
        self.limit_bytes = int(limit_bytes)
        self.fetchers = Fetchers(leftover_bytes=self.limit_bytes // 8)
        self.orphans: deque[Directory] = deque()
        """Directories of collected volumes. A finalizer cannot take the lock, so the next load drops them."""
        self._slots = Slots(self.limit_bytes)
        self._changed = threading.Condition(threading.Lock())
        self._watchers: list[threading.Event] = []

    @property
    def used_bytes(self) -> int:
        with self._changed:
            return self._slots.used_bytes()

    @property
    def reserved_bytes(self) -> int:
        """The memory held, including free slots."""
        return self._slots.reserved_bytes

    def pin_ready(self, directory: Directory, indices: Indices) -> tuple[Indices, Indices]:
        """Pin those of the distinct chunks that are loaded. Gives their slots, and every address or else 0."""
        addresses = np.zeros(len(indices), np.int64)
        with self._changed:
            slots = _look_up(directory, indices)
            ready = slots >= 0
            ready[ready] = self._slots.state[slots[ready]] == READY
            slots = slots[ready]
            self._slots.pins[slots] += 1
            addresses[ready] = self._slots.address[slots]
        return slots, addresses

    def claim(self, directory: Directory, indices: Indices, size: int) -> tuple[Indices, NDArray[np.bool_]]:
        """Pin a slot for each distinct chunk. The caller must load and `settle` those that are marked new."""
        with self._changed:
            while self.orphans:
                self._drop_all(self.orphans.pop())
            slots = _look_up(directory, indices)
            new = slots < 0
            known = slots[~new]
            self._slots.pins[known] += 1
            try:
                slots[new] = self._slots.take(directory, indices[new], size)
            except BaseException:
                self._slots.unpin(known)
                raise
        return slots, new

    def memory(self, slots: Indices) -> list[NDArray[np.uint8]]:
        with self._changed:
            return [self._slots.memory(slot) for slot in slots.tolist()]

    def settle(self, slots: Indices, *, loaded: bool) -> None:
        """End the loading of claimed slots. Slots that are settled already stay as they are."""
        with self._changed:
            slots = slots[self._slots.state[slots] == LOADING]
            if not len(slots):
                return
            if loaded:
                self._slots.state[slots] = READY
            else:
                self._slots.drop(slots)
            self._changed.notify_all()
            for watcher in self._watchers:
                watcher.set()

    def wait_for(self, slots: Indices) -> Indices | None:
        """The addresses of pinned slots once all are loaded, or None if another thread's load failed."""
        with self._changed:
            self._changed.wait_for(lambda: not (self._slots.state[slots] == LOADING).any())
            return self._slots.address[slots] if (self._slots.state[slots] == READY).all() else None

    def unpin(self, slots: Indices) -> None:
        with self._changed:
            self._slots.unpin(slots)

    def forget(self, directory: Directory) -> None:
        with self._changed:
            self._drop_all(directory)
            self._changed.notify_all()

    @contextmanager
    def watching(self, event: threading.Event) -> Iterator[None]:
        """Set `event` whenever a load ends."""
        with self._changed:
            self._watchers.append(event)
        try:
            yield
        finally:
            with self._changed:
                self._watchers.remove(event)

    def close(self) -> None:
        """End the background loads and release all memory that is not pinned."""
        self.fetchers.stop()
        with self._changed:
            self._slots.drop(self._slots.occupied())
            self._slots.release_empty_slabs()
            self._changed.notify_all()

    def _drop_all(self, directory: Directory) -> None:
        if directory:
            self._slots.drop(np.fromiter(directory.values(), np.int64))
            self._slots.release_empty_slabs()


def _look_up(directory: Directory, indices: Indices) -> Indices:
    return np.fromiter(map(directory.get, indices.tolist(), repeat(-1)), np.int64, len(indices))


_shared: dict[int, CellCache] = {}


def shared_cache() -> CellCache:
    """The cache of everything that was not given its own: a quarter of the RAM, one per process."""
    return _shared.get(os.getpid()) or _shared.setdefault(os.getpid(), CellCache())
