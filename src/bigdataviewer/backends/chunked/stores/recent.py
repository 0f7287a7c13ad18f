"""A small memory for what many threads want at once, such as the index of a shard."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from bigdataviewer.threads import after_fork

T = TypeVar("T")

_ENTRY_BYTES = 1024


class _Entry(Generic[T]):
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.value: list[T] = []
        self.size = 0


class Recent(Generic[T]):
    """Makes each value once, and keeps the latest up to a total size. A pickled or forked copy starts empty."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit = limit_bytes
        self.clear()
        after_fork(self.clear)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recent, (self._limit,)

    def clear(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, _Entry[T]] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable, make: Callable[[], tuple[T, int]]) -> T:
        """`make` gives the value and its size in bytes."""
        with self._lock:
            entry = self._entries.setdefault(key, _Entry())
            self._entries.move_to_end(key)
        with entry.lock:
            if not entry.value:
                value, size = make()
                entry.value.append(value)
                self._count(key, entry, size + _ENTRY_BYTES)
            return entry.value[0]

    def _count(self, key: Hashable, entry: _Entry[T], size: int) -> None:
        with self._lock:
            if self._entries.get(key) is entry:
                entry.size = size
                self._size += size
            while self._size > self._limit and len(self._entries) > 1:
                self._size -= self._entries.popitem(last=False)[1].size
