"""Memory for cells: slabs cut into equal slots, and reuse of the least recently used slot.

Slot records are columns of arrays, so that thousands of cells are pinned or touched without a Python loop.
Nothing here locks; `CellCache` does.
"""

import ctypes
import mmap
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.int64]
Directory: TypeAlias = dict[int, int]
"""The cells of one volume: flat chunk index to slot."""

FREE, LOADING, READY, DROPPED = range(4)
"""States of a slot. A dropped slot is in no directory, and becomes free with its last pin."""

_SLAB_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class _Slab:
    memory: NDArray[np.uint8]
    """(slots, bytes per slot)."""
    slots: Indices


def _map_memory(size: int) -> NDArray[np.uint8]:
    """Memory that returns to the system when released. Huge pages spare the renderer most TLB misses."""
    if size < 2**16:
        return np.empty(size, np.uint8)
    mapping = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapping, np.uint8)


class Slots:
    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.reserved_bytes = 0
        self.address = np.zeros(0, np.int64)
        self.state = np.zeros(0, np.int8)
        self.pins = np.zeros(0, np.int64)
        self._last_use = np.zeros(0, np.int64)
        self._index = np.zeros(0, np.int64)
        self._size = np.zeros(0, np.int64)
        self._directory = np.zeros(0, object)
        self._slab = np.zeros(0, object)
        self._clock = 0
        self._slabs: dict[int, list[_Slab]] = defaultdict(list)  # by slot size
        self._free: dict[int, list[int]] = defaultdict(list)  # by slot size
        self._unused_records: list[int] = []
        self._victims: list[tuple[int, int]] = []  # slot and last use when listed; the oldest is last

    def take(self, directory: Directory, indices: Indices, size: int) -> Indices:
        """Give each chunk a pinned slot in the state LOADING. Exceeds the limit only if all else is pinned."""
        free = self._free[size]
        per_slab = max(1, min(_SLAB_BYTES, self.limit_bytes // 32) // size)
        while len(free) < len(indices):
            if self.reserved_bytes + per_slab * size <= self.limit_bytes:
                self._add_slab(size, per_slab)
            elif not self._release_spare_slab(keep_size=size) and not self._evict(len(indices) - len(free)):
                self._add_slab(size, min(per_slab, len(indices) - len(free)))
        taken = [free.pop() for _ in range(len(indices))]
        directory.update(zip(indices.tolist(), taken, strict=True))
        slots = np.array(taken, np.int64)
        self.state[slots], self.pins[slots], self._index[slots] = LOADING, 1, indices
        self._directory[slots] = [directory]
        return slots

    def memory(self, slot: int) -> NDArray[np.uint8]:
        slab: _Slab = self._slab[slot]
        row: NDArray[np.uint8] = slab.memory[
            (self.address[slot] - self.address[slab.slots[0]]) // slab.memory.shape[1]
        ]
        return row

    def unpin(self, slots: Indices) -> None:
        """Release distinct slots, which counts as a use."""
        self._clock += 1
        self._last_use[slots] = self._clock
        self.pins[slots] -= 1
        self._free_dropped(slots)
        while self.reserved_bytes > self.limit_bytes and (self._release_spare_slab() or self._evict(1)):
            pass

    def drop(self, slots: Indices) -> None:
        """Forget what the slots hold."""
        slots = slots[self.state[slots] != DROPPED]
        for directory, index in zip(self._directory[slots], self._index[slots].tolist(), strict=True):
            del directory[index]
        self._directory[slots] = None
        self.state[slots] = DROPPED
        self._free_dropped(slots)

    def release_empty_slabs(self) -> None:
        for slabs in self._slabs.values():
            for slab in [slab for slab in slabs if (self.state[slab.slots] == FREE).all()]:
                self._release(slab)

    def occupied(self) -> Indices:
        return np.flatnonzero(self.state != FREE)

    def used_bytes(self) -> int:
        return int(self._size[self.occupied()].sum())

    def _free_dropped(self, slots: Indices) -> None:
        slots = slots[self.state[slots] == DROPPED]
        if len(slots):
            slots = slots[self.pins[slots] == 0]
            self.state[slots] = FREE
            for slot, size in zip(slots.tolist(), self._size[slots].tolist(), strict=True):
                self._free[size].append(slot)

    def _evict(self, count: int) -> bool:
        """Drop up to `count` of the least recently used cells; false if all are pinned.

        The sorted list of victims stays right as it ages, because any use makes a cell newer than all on it.
        """
        while True:
            if not self._victims:
                idle = np.flatnonzero((self.state == READY) & (self.pins == 0))
                if not len(idle):
                    return False
                oldest = idle[np.argsort(self._last_use[idle], kind="stable")[: max(64, len(idle) // 8)]][
                    ::-1
                ]
                self._victims = list(zip(oldest.tolist(), self._last_use[oldest].tolist(), strict=True))
            slots, listed_use = np.array(self._victims[-count:]).T
            del self._victims[-count:]
            idle_since = (self._last_use[slots] == listed_use) & (self.pins[slots] == 0)
            slots = slots[idle_since & (self.state[slots] == READY)]
            if len(slots):
                self.drop(slots)
                return True

    def _add_slab(self, size: int, count: int) -> None:
        memory = _map_memory(size * count).reshape(count, size)
        if len(self._unused_records) < count:
            old = len(self.state)
            more = max(count, old)
            for name in ("address", "state", "pins", "_last_use", "_index", "_size", "_directory", "_slab"):
                column = getattr(self, name)
                setattr(self, name, np.concatenate([column, np.zeros(more, column.dtype)]))
            self._unused_records.extend(range(old + more - 1, old - 1, -1))
        slab = _Slab(memory, np.array([self._unused_records.pop() for _ in range(count)], np.int64))
        self.address[slab.slots] = memory.ctypes.data + size * np.arange(count)
        self._size[slab.slots] = size
        self._slab[slab.slots] = [slab]
        self._slabs[size].append(slab)
        self._free[size].extend(slab.slots[::-1].tolist())
        self.reserved_bytes += memory.nbytes

    def _release_spare_slab(self, keep_size: int = 0) -> bool:
        """Give up an unpinned slab whose cells fit into the free slots of its peers."""
        for size, slabs in self._slabs.items():
            spare = len(self._free[size])
            if size == keep_size or not spare:
                continue
            fitting = [s for s in slabs if len(s.slots) <= spare and not self.pins[s.slots].any()]
            if fitting:
                self._release(min(fitting, key=lambda slab: np.count_nonzero(self.state[slab.slots])))
                return True
        return False

    def _release(self, slab: _Slab) -> None:
        size = slab.memory.shape[1]
        leaving = set(slab.slots.tolist())
        free = self._free[size]
        free[:] = [slot for slot in free if slot not in leaving]
        for old in slab.slots[self.state[slab.slots] == READY].tolist():
            new = free.pop()
            ctypes.memmove(int(self.address[new]), int(self.address[old]), size)
            for column in (self.state, self._last_use, self._index, self._directory):
                column[new] = column[old]
            self._directory[new][int(self._index[new])] = new
            self._victims.clear()
        self.state[slab.slots] = FREE
        self._slab[slab.slots] = self._directory[slab.slots] = None
        self._unused_records.extend(leaving)
        self._slabs[size].remove(slab)
        self.reserved_bytes -= slab.memory.nbytes
