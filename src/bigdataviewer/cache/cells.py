"""The cache proper: which cells exist, who is loading them, and who waits.

The main thread may be interrupted anywhere, so all it does here is pin and release, each of which is one store.
Everything else is for other threads, or is sheltered.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache.chunked import Cells
from bigdataviewer.cache.fetchers import Fetchers
from bigdataviewer.cache.slots import LOADING, NO_SLOTS, READY, SLAB_BYTES, Directory, Hold, Indices, Slots
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.memory import usable_memory
from bigdataviewer.threads import after_fork, sheltered

_Directories: TypeAlias = Directory | Iterator[Directory]

_SHARE_OF_MEMORY = 0.25
_REVIEW_SECONDS = 5.0


class CellCache:
    """Holds up to `limit_bytes` of cells for any number of volumes. Use it through `CachedVolume`.

    A pinned cell keeps its content and its address. Pinned cells alone can exceed the limit. Without a limit, it
    takes a share of the usable memory, and follows that as it changes.
    """

    def __init__(self, limit_bytes: int | None = None) -> None:
        self._reviewed = (time.monotonic(), 0) if limit_bytes is None else None
        if limit_bytes is None:
            limit_bytes = int(usable_memory() * _SHARE_OF_MEMORY)
        if not isinstance(limit_bytes, int | float | np.number) or not 1 <= limit_bytes < float("inf"):
            raise BigDataViewerError(
                f"The cache size must be a positive number of bytes, not {limit_bytes!r}"
            )
        self._slots = Slots(int(limit_bytes))
        self.fetchers = Fetchers(leftover_bytes=self.limit_bytes // 8)
        self.orphans: deque[Directory] = deque()
        """Directories of collected volumes. A finalizer cannot take the lock, so the next load drops them."""
        self._new_lock()
        after_fork(self._after_fork)

    @property
    def limit_bytes(self) -> int:
        return self._slots.limit_bytes

    @property
    @sheltered
    def used_bytes(self) -> int:
        with self.lock:
            return self._slots.used_bytes()

    @property
    def reserved_bytes(self) -> int:
        """The memory held, including free slots and the records of all."""
        return self._slots.reserved_bytes

    def pin_ready(self, directories: _Directories, indices: Indices) -> tuple[Hold, Indices]:
        """Pin those of the chunks that are loaded, given one directory or one each. Gives every address, or else 0."""
        addresses = np.zeros(len(indices), np.int64)
        try:
            with self.lock:
                slots = _look_up(directories, indices)
                ready = slots >= 0
                ready[ready] = self._slots.state[slots[ready]] == READY
                hold = self._slots.pin(slots[ready])
                addresses[ready] = self._slots.address[hold.slots]
        except BaseException:
            with suppress(RuntimeError):  # it is still ours only if an interrupt cut into the end of `with`
                self.lock.release()
            raise
        return hold, addresses

    def release(self, hold: Hold) -> None:
        hold.slots = NO_SLOTS
        if self._slots.is_untidy():
            self._tidy()

    def claim(self, directory: Directory, indices: Indices, size: int) -> tuple[Hold, NDArray[np.bool_]]:
        """Pin a slot for each distinct chunk. The caller must load and `settle` those that are marked new."""
        self._review_limit()
        with self.lock:
            while self.orphans:
                self._drop_all(self.orphans.pop())
            slots = _look_up(directory, indices)
            new = slots < 0
            hold = self._slots.pin(slots[~new])
            try:
                slots[new] = self._slots.take(directory, indices[new], size)
            except BaseException:
                hold.slots = NO_SLOTS
                raise
            hold.slots = slots
        return hold, new

    def cells(self, slots: Indices, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Cells:
        with self.lock:
            return self._slots.cells(slots, shape, dtype)

    def settle(self, slots: Indices, *, loaded: bool) -> None:
        """End the loading of claimed slots. Slots that are settled already stay as they are."""
        with self.lock:
            slots = slots[self._slots.state[slots] == LOADING]
            if not len(slots):
                return
            if loaded:
                self._slots.state[slots] = READY
            else:
                self._slots.drop(slots)
            self._changed.notify_all()
            for watcher in self._watchers.copy():
                watcher.set()

    def wait_for(self, slots: Indices) -> Indices | None:
        """The addresses of pinned slots once all are loaded, or None if another thread's load failed."""
        with self.lock:
            self._changed.wait_for(lambda: not (self._slots.state[slots] == LOADING).any())
            return self._slots.address[slots] if (self._slots.state[slots] == READY).all() else None

    @sheltered
    def forget(self, directory: Directory) -> None:
        with self.lock:
            self._drop_all(directory)
            self._changed.notify_all()

    @contextmanager
    def watching(self, event: threading.Event) -> Iterator[None]:
        """Set `event` whenever a load ends."""
        watchers = self._watchers
        watchers.append(event)
        try:
            yield
        finally:
            watchers.remove(event)

    @sheltered
    def close(self) -> None:
        """End the background loads and release all memory that is not pinned."""
        self.fetchers.stop()
        with self.lock:
            self._slots.drop(self._slots.occupied())
            self._slots.release_empty_slabs()
            self._changed.notify_all()

    @sheltered
    def _tidy(self) -> None:
        with self.lock:
            self._slots.tidy()

    def _drop_all(self, directory: Directory) -> None:
        if directory:
            self._slots.drop(np.fromiter(directory.values(), np.int64))
            self._slots.release_empty_slabs()

    def _review_limit(self) -> None:
        if self._reviewed is not None:
            then, reserved = self._reviewed
            if self.reserved_bytes >= reserved + SLAB_BYTES or time.monotonic() > then + _REVIEW_SECONDS:
                self._reviewed = time.monotonic(), self.reserved_bytes
                self._slots.limit_bytes = int(usable_memory() * _SHARE_OF_MEMORY)

    def _new_lock(self) -> None:
        self.lock = threading.RLock()  # which knows its owner; it is never entered twice
        self._changed = threading.Condition(self.lock)
        self._watchers: list[threading.Event] = []

    def _after_fork(self) -> None:
        """The cells stay, unless a thread that is now gone was at work on them."""
        if not self.lock.acquire(blocking=False) or (self._slots.state == LOADING).any():
            self._slots = self._slots.abandoned()
        self._new_lock()


def _look_up(directories: _Directories, indices: Indices) -> Indices:
    if isinstance(directories, dict):
        slots = map(directories.get, indices.tolist(), repeat(-1))
    else:
        slots = map(dict.get, directories, indices.tolist(), repeat(-1))
    return np.fromiter(slots, np.int64, len(indices))


_shared: dict[None, CellCache] = {}


def shared_cache() -> CellCache:
    """The cache of everything that was not given its own."""
    return _shared.get(None) or _shared.setdefault(None, CellCache())
